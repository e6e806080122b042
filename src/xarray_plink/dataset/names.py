"""Names of the Dataset's variables and dimensions."""

from collections.abc import Hashable

import xarray as xr

from ..formats.calls import CallKind

CALL_VARIABLES = {
    "call_genotype": CallKind.GENOTYPE,
    "call_genotype_mask": CallKind.MASK,
    "call_genotype_phased": CallKind.PHASED,
    "call_alt_count": CallKind.ALT_COUNT,
    "call_dosage": CallKind.DOSAGE,
    "call_haplotype_dosage": CallKind.HAPLOTYPE_DOSAGE,
}
HARD_CALLS = ("call_alt_count", "call_genotype", "call_genotype_mask")
CALL_DIMS = ("variants", "samples", "ploidy")
VARIANT_COORDINATES = ("variant_contig", "variant_position", "variant_id")
COORDINATES = (*VARIANT_COORDINATES, "sample_id")
SAMPLE_ID_VARIABLES = {
    "FID": "sample_family_id",
    "IID": "sample_id",
    "SID": "sample_source_id",
    "PAT": "sample_paternal_id",
    "MAT": "sample_maternal_id",
}
FIXED_SAMPLE_VARIABLES = (*SAMPLE_ID_VARIABLES.values(), "sample_sex")
FIXED_VARIANT_VARIABLES = (
    *VARIANT_COORDINATES,
    "variant_allele",
    "variant_cm",
    "variant_filter",
    "variant_id_mask",
    "variant_length",
    "variant_provisional_ref",
    "variant_quality",
)


def phenotype_variable(column: str) -> str:
    """`sample_<column>`, with a trailing underscore if that name already has a meaning."""
    name = f"sample_{column}"
    return name + "_" * (name in FIXED_SAMPLE_VARIABLES)


def info_variable(key: str) -> str:
    name = f"variant_{key}"
    return name + "_" * (name in FIXED_VARIANT_VARIABLES)


def info_attributes(name: str, variable: xr.Variable) -> dict[str, str]:
    """What the ##INFO line declared. A derived variable inherits that, but not its name."""
    return variable.attrs if info_variable(variable.attrs.get("info_key", "")) == name else {}


def is_on_calls(name: Hashable, variable: xr.Variable) -> bool:
    """Whether it has a value for each call. A result such as `call_rate` does not."""
    return str(name).startswith("call_") and set(CALL_DIMS[:2]) <= set(variable.dims)
