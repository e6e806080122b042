"""Open a VCF Zarr store as the same Dataset that a fileset gives."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from xarray.core.indexing import LazilyIndexedArray

from ..errors import FormatError
from ..formats import zarr_location
from ..formats.location import Location
from ..formats.source import Source
from ..formats.zarr_location import FINGERPRINT_ATTRIBUTE, FORMAT_ATTRIBUTE, FORMAT_VERSION, inside
from ..kernels.genotypes import as_diploid, as_dosages, count_alleles
from ..kernels.jit import Array
from .arrays import RowArray
from .metadata import values_of
from .names import CALL_DIMS, COORDINATES
from .provenance import DERIVED_PREFIX
from .selection import as_indexer

_REQUIRED = (
    "call_genotype",
    "contig_id",
    "sample_id",
    "variant_allele",
    "variant_contig",
    "variant_position",
)
_STORE_ONLY = ("region_index", "variant_id_mask", "variant_length", "call_genotype_mask")
_MOST_CALLS_PER_CHUNK = 1 << 27


def _quiet_nans(values: Array) -> Array:
    """VCF Zarr's missing floats are signalling NaNs, on which NumPy warns."""
    return (
        np.where(np.isnan(values), values.dtype.type(np.nan), values)
        if values.dtype.kind == "f"
        else values
    )


class _StoredColumn(RowArray):
    """A variant variable of the store, in the Dataset's types and conventions."""

    def __init__(self, name: str, variable: xr.Variable) -> None:
        self._name, self._variable, self.shape = name, variable, variable.shape
        self.dtype = np.dtype(object) if variable.dtype.kind in "OUTS" else variable.dtype
        if name in COORDINATES and self.dtype.kind == "i":
            self.dtype = np.promote_types(self.dtype, np.int32)

    def read(self, rows: Array, columns: Array | None) -> Array:
        values = _quiet_nans(values_of(self._variable[as_indexer(rows)])).astype(
            self.dtype, copy=False
        )
        if self._name == "variant_allele":
            first_two = values[:, :2]
            first_two[(first_two == "0") | (first_two == "")] = "."
        return values if columns is None else values[:, columns]


def _in_plink_order(genotypes: Array, phased: Array | None = None) -> Array:
    diploid = as_diploid(genotypes)
    ascending = np.stack(
        [np.minimum(*diploid.transpose(2, 0, 1)), np.maximum(*diploid.transpose(2, 0, 1))], axis=-1
    )
    return ascending if phased is None else np.where(phased[..., None], diploid, ascending)


def _phased_calls(genotypes: Array, phased: Array | None = None) -> Array:
    return (
        np.zeros(genotypes.shape[:2], bool) if phased is None else phased & (genotypes[..., 0] >= 0)
    )


def _is_missing(genotypes: Array) -> Array:
    return genotypes < 0


def _derive(
    name: str, function: Callable[..., Array], n_dims: int, dtype: Any, *arrays: da.Array | None
) -> da.Array:
    given = [array for array in arrays if array is not None]
    return da.blockwise(
        function,
        "vsp"[:n_dims],
        *(item for array in given for item in (array, "vsp"[: array.ndim])),
        name=f"{DERIVED_PREFIX}-{name}-{tokenize(*given)}",
        concatenate=True,
        adjust_chunks={"p": 2} if n_dims == 3 else None,
        meta=np.empty((0,) * n_dims, dtype),
    )


def _call_variables(stored: xr.Dataset, token: str) -> dict[str, xr.Variable]:
    chunks = dict(zip(CALL_DIMS[:2], stored["call_genotype"].encoding["chunks"], strict=False))
    if chunks["variants"] * stored.sizes["samples"] <= _MOST_CALLS_PER_CHUNK:
        chunks["samples"] = -1
    names = [str(name) for name in stored.variables if str(name).startswith("call_")]
    variables = dict(
        stored[names].chunk(chunks, name_prefix="open_dataset-", token=token).variables
    )
    arrays = {name: variables[name].data for name in names}
    genotypes, phased = arrays["call_genotype"], arrays.get("call_genotype_phased")
    if FORMAT_ATTRIBUTE not in stored.attrs:
        dtype = np.int8 if genotypes.dtype == np.int8 else np.int16
        genotypes = _derive("call_genotype", _in_plink_order, 3, dtype, genotypes, phased)
        phased = _derive("call_genotype_phased", _phased_calls, 2, bool, genotypes, phased)
    counts = _derive("call_alt_count", count_alleles, 2, np.int8, genotypes)
    standard = {
        "call_genotype": genotypes,
        "call_genotype_mask": _derive("call_genotype_mask", _is_missing, 3, bool, genotypes),
        "call_genotype_phased": phased,
        "call_alt_count": counts,
        "call_dosage": _derive("call_dosage", as_dosages, 2, np.float32, counts),
    }
    for name in {"call_dosage", "call_haplotype_dosage"} & set(arrays):
        standard[name] = _derive(name, _quiet_nans, arrays[name].ndim, np.float32, arrays[name])
    others = {name: variables[name] for name in names if name not in standard}
    return {
        name: xr.Variable(CALL_DIMS[: array.ndim], array) for name, array in standard.items()
    } | others


def _open_store(location: Location) -> tuple[xr.Dataset, str]:
    if not (zarr_format := zarr_location.zarr_format_of(location)):
        beside = location.renamed(location.name + zarr_location.UNFINISHED_ENDING)
        if any(
            inside(folder, zarr_location.PROGRESS_FOLDER).exists() for folder in (location, beside)
        ):
            raise FormatError(
                f"{location} is an unfinished conversion. Finish it with to_zarr(..., resume=True)."
            )
        if location.exists():
            raise FormatError(f"{location} is not a Zarr store: it has no .zgroup or zarr.json.")
        raise FileNotFoundError(f"no Zarr store found at {location}")
    identity = Source.open(inside(location, zarr_location.GROUP_FILES[zarr_format])).identity
    is_consolidated = zarr_format == 2 and inside(location, ".zmetadata").exists()
    options = zarr_location.zarr_arguments(location)["storage_options"]
    with location.scrubbed("read"):
        stored = xr.open_zarr(
            location.url,
            chunks=None,
            decode_cf=False,
            consolidated=is_consolidated,
            zarr_format=zarr_format,
            storage_options=options,
        )
    if absent := [name for name in _REQUIRED if name not in stored.variables]:
        raise FormatError(
            f"{location} is not a VCF Zarr store of genotypes: it has no {', '.join(absent)}."
        )
    if stored.attrs.get(FORMAT_ATTRIBUTE, 0) > FORMAT_VERSION:
        raise FormatError(
            f"{location} has format {stored.attrs[FORMAT_ATTRIBUTE]}, from a later xarray-plink. "
            "Upgrade to read it."
        )
    if (ploidy := stored["call_genotype"].shape[-1]) > 2:
        raise FormatError(
            f"{location} has ploidy {ploidy}; only haploid and diploid calls can be opened."
        )
    return stored, tokenize(identity, stored.attrs.get(FINGERPRINT_ATTRIBUTE))


def open_vcz(
    store: Any,
    *,
    storage_options: Mapping[str, Any] | None = None,
    drop_variables: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Open a VCF Zarr store, from `to_zarr` or bio2zarr, as a lazy, chunked Dataset.

    The variables that a store does not hold, such as `call_alt_count`, are derived. As in PLINK, a
    haploid call becomes a homozygote, and a half-missing call becomes missing.

    Parameters
    ----------
    store : str or path
        A local path or an fsspec URL.
    storage_options : dict, optional
        Passed to the fsspec filesystem.
    drop_variables : str or list of str, optional
        Variables to leave out.

    Returns
    -------
    xarray.Dataset
        With the names of `open_plink`.

    Raises
    ------
    FormatError
        The store is unfinished, is not VCF Zarr, or has a ploidy above 2.
    """
    location = zarr_location.store_location(store, storage_options)
    stored, token = _open_store(location)
    stored = stored.drop_vars(_STORE_ONLY, errors="ignore")
    for variable in stored.variables.values():
        given = variable.attrs.items()
        variable.attrs = {key: value for key, value in given if value is not None and key[0] != "_"}
    variables = _call_variables(stored, token)
    for name, variable in stored.variables.items():
        if not str(name).startswith("call_"):
            is_lazy = variable.dims[:1] == ("variants",) and variable.ndim <= 2
            data = (
                LazilyIndexedArray(_StoredColumn(str(name), variable))
                if is_lazy
                else _quiet_nans(values_of(variable))
            )
            variables[str(name)] = xr.Variable(variable.dims, data, variable.attrs)
    variables.setdefault(
        "variant_id", xr.Variable("variants", np.full(stored.sizes["variants"], ".", object))
    )
    variables.setdefault(
        "sample_sex", xr.Variable("samples", np.zeros(stored.sizes["samples"], np.int8))
    )
    attrs = {
        "has_dosage": int("call_dosage" in stored),
        "has_phase": int("call_genotype_phased" in stored),
    } | stored.attrs
    for name in (FORMAT_ATTRIBUTE, FINGERPRINT_ATTRIBUTE, "vcf_zarr_version", "source"):
        attrs.pop(name, None)
    ds = xr.Dataset(variables, attrs=attrs).set_coords(COORDINATES).set_xindex("sample_id")
    ds.encoding["source"] = str(location)
    return ds.drop_vars(
        [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ()),
        errors="ignore",
    )
