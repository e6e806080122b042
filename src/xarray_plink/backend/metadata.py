"""Sample and variant variables of any Dataset, as NumPy arrays.

`Dataset.where` and `xarray.concat` broadcast these variables to extra dimensions, and `where`
puts NaN in them. The values are recovered here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernels.jit import Array

_ROWS_AT_ONCE = 1 << 18


def _values(variable: xr.Variable) -> Array:
    values = variable.values
    if values.dtype.kind == "S":
        return np.char.decode(values).astype(object)
    return values.astype(object) if values.dtype.kind in "UT" else values


def recover(variable: xr.Variable, dims: tuple[str, ...], fill: Any) -> Array:
    """`variable` on `dims` alone: the first value that is not NaN along any others."""
    extra = [dim for dim in variable.dims if dim not in dims]
    variable = variable.transpose(*dims, *extra)
    if any(variable.sizes[dim] == 0 for dim in extra):
        return np.full(variable.shape[: len(dims)], fill, type(fill) if fill != "" else object)
    values = _values(variable.isel(dict.fromkeys(extra, 0)))
    if fill is None or values.dtype.kind not in "fO" or not pd.isna(values).any():
        return values
    if extra:
        everything = _values(variable).reshape(*values.shape, -1)
        first = pd.notna(everything).argmax(axis=-1)
        values = np.take_along_axis(everything, first[..., None], axis=-1)[..., 0]
    return np.where(pd.isna(values), fill, values)


def column(ds: xr.Dataset, name: str, fill: Any = "") -> Array | None:
    """A `sample_*` or `variant_*` variable on its own dimension, or None if it is absent."""
    if name not in ds.variables:
        return None
    dim = "samples" if name.startswith("sample_") else "variants"
    return recover(ds.variables[name], (dim,), fill)


def required(ds: xr.Dataset, name: str, fill: Any = "") -> Array:
    if (values := column(ds, name, fill)) is None:
        raise ValueError(f"this needs the variable {name}, which the Dataset does not have")
    return values


def positions(ds: xr.Dataset) -> Array:
    return required(ds, "variant_position", 0).astype(np.int64, copy=False)


def family_ids(ds: xr.Dataset) -> Array:
    """Each sample's FID, which PLINK takes to be "0" where there is none."""
    values = column(ds, "sample_family_id", "0")
    return np.full(ds.sizes["samples"], "0", object) if values is None else values


def sexes(ds: xr.Dataset) -> Array:
    values = column(ds, "sample_sex", 0)
    return np.zeros(ds.sizes["samples"], np.int8) if values is None else values.astype(np.int8)


def contigs(ds: xr.Dataset) -> tuple[Array, list[str]]:
    """Each variant's contig number, and the contigs' names."""
    codes = column(ds, "variant_contig", 0)
    if codes is None:
        return np.zeros(ds.sizes["variants"], np.int32), ["0"]
    if "contig_id" not in ds.variables:
        raise ValueError(
            "the Dataset has variant_contig but not contig_id, so its contigs have no names. "
            "Keep contig_id when you select variables."
        )
    codes, names = codes.astype(np.int32, copy=False), ds.variables["contig_id"]
    if "variants" not in names.dims:
        return codes, list(map(str, recover(names, ("contigs",), "")))
    # Concatenated Datasets number their contigs separately.
    table = recover(names, ("variants", "contigs"), "")
    codes, distinct = pd.factorize(table[np.arange(len(codes)), codes])
    return codes, list(map(str, distinct))


def alleles(ds: xr.Dataset, rows: Any = slice(None)) -> Array:
    if "variant_allele" not in ds.variables:
        raise ValueError("this needs the variable variant_allele, which the Dataset does not have")
    return recover(ds.variables["variant_allele"].isel(variants=rows), ("variants", "alleles"), "")


def variant_batches(ds: xr.Dataset) -> Iterator[slice]:
    """Slices small enough that their strings take little memory."""
    total = ds.sizes["variants"]
    return (slice(k, min(k + _ROWS_AT_ONCE, total)) for k in range(0, total, _ROWS_AT_ONCE))


def allele_counts(ds: xr.Dataset) -> Array | None:
    """How many alleles each variant lists (at least 2), or None if the Dataset does not say."""
    if "variant_allele" not in ds.variables:
        return None
    counts = np.full(ds.sizes["variants"], 2, np.int16)
    if ds.sizes["alleles"] > 2:
        for batch in variant_batches(ds):
            counts[batch] += (alleles(ds, batch)[:, 2:] != "").sum(axis=1, dtype=np.int16)
    return counts
