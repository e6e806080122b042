"""What every statistic asks of its input: which calls, which variants, and which samples."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..backend import metadata
from ..backend.calls import Calls, require_dataset
from ..blockwise.packing import Genotypes
from ..errors import warn
from ..kernels.jit import Array
from .contigs import Autosomes, Kind, variant_kinds

Attrs = dict[str, Any]
_MOST_VARIANTS = 1_000_000_000  # twice this must fit the int32 counts


def require_calls(ds: xr.Dataset) -> None:
    require_dataset(ds)
    for dim in ("variants", "samples"):
        if not ds.sizes[dim]:
            raise ValueError(f"the selection is empty: it has no {dim}")
    if ds.sizes["variants"] > _MOST_VARIANTS:
        raise ValueError(f"at most {_MOST_VARIANTS:,} variants can be used at once")


def placed_variants(ds: xr.Dataset) -> tuple[Array, Attrs]:
    """The variants that PLINK would load: a negative position tells it to skip one."""
    require_calls(ds)
    position = metadata.column(ds, "variant_position", 0)
    keep = np.ones(ds.sizes["variants"], bool) if position is None else position >= 0
    if not keep.any():
        raise ValueError("no variant is left: all have a negative position, which means 'skip'")
    used = int(keep.sum())
    return keep, {"variants_used": used, "excluded_negative_position": len(keep) - used}


def autosomal_variants(ds: xr.Dataset, autosomes: Autosomes) -> tuple[Array, Attrs]:
    """The variants that relate samples to each other, and attributes that say what is left out."""
    placed, attrs = placed_variants(ds)
    kinds, left_out = variant_kinds(ds, autosomes)
    keep = placed & (kinds == Kind.DIPLOID)
    if not keep.any():
        raise ValueError(
            f"no autosomal variant is left: the selection is all on {', '.join(left_out)}. "
            "Name a contig in autosomes=[...] to treat it as one."
        )
    return keep, attrs | {
        "variants_used": int(keep.sum()),
        "excluded_non_autosomal": int((placed & ~keep).sum()),
        "excluded_contigs": ", ".join(left_out),
    }


def _has_no_parents(ds: xr.Dataset) -> Array:
    chosen = np.ones(ds.sizes["samples"], bool)
    for name in ("sample_paternal_id", "sample_maternal_id"):
        if (parents := metadata.column(ds, name, "0")) is not None:
            chosen &= (parents == "0") | (parents == "")
    return chosen


def founders(*cohorts: xr.Dataset, nonfounders: bool) -> Array | None:
    """The samples with no parent listed, or None for everyone."""
    if nonfounders:
        return None
    chosen = np.concatenate([_has_no_parents(ds) for ds in cohorts])
    if not chosen.any():
        warn("Every sample has a parent listed, so all are used in place of the founders.")
    return chosen if chosen.any() and not chosen.all() else None


def genotypes_of(
    ds: xr.Dataset, keep: Array, *, dosage: bool | None = False, by_allele: bool = False
) -> Genotypes:
    """The calls to read. With `by_allele`, multiallelic variants get a row for each ALT."""
    calls = Calls(ds)
    multiallelic = None
    if by_allele and calls.has_genotypes:
        listed = metadata.allele_counts(ds)
        multiallelic = np.ones(len(keep), bool) if listed is None else listed > 2
    uses_dosage = calls.uses_dosage(dosage)
    return Genotypes(
        keep,
        counts=None if uses_dosage else calls.alt_counts(),
        dosages=calls.array("call_dosage") if uses_dosage else None,
        genotypes=None if multiallelic is None else calls.genotypes(),
        multiallelic=multiallelic,
    )


def per_variant(ds: xr.Dataset, values: Any, name: str, n_dims: tuple[int, ...] = (1,)) -> Any:
    """A user's value for each variant, as a float64 NumPy or Dask array."""
    if isinstance(values, str):
        values = ds[values]
    labels = values.coords if isinstance(values, xr.DataArray) else {}
    if isinstance(values, xr.DataArray):
        values = values.transpose("variants", ..., missing_dims="ignore").data
    values = values.astype(np.float64) if isinstance(values, da.Array) else np.asarray(values, np.float64)
    if values.ndim not in n_dims or values.shape[0] != ds.sizes["variants"]:
        raise ValueError(
            f"{name} must have a value for each of the {ds.sizes['variants']} variants, "
            f"found shape {values.shape}"
        )
    for label in ("variant_position", "variant_id"):
        if label in labels and label in ds.variables and not labels[label].variable.equals(ds.variables[label]):
            raise ValueError(f"{name} is labelled with other variants: its {label} differs")
    return values
