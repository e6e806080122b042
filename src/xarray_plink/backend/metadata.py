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
_OWN_DIMENSION = {
    "variant": "variants",
    "sample": "samples",
    "contig": "contigs",
    "filter": "filters",
}
# Types that masking turns into floats.
_FIXED_TYPES = {
    "variant_contig": np.int32,
    "variant_position": np.int64,
    "variant_filter": np.bool_,
    "variant_provisional_ref": np.bool_,
    "contig_length": np.int64,
    "sample_sex": np.int8,
}


def values_of(variable: xr.Variable | Array) -> Array:
    """In memory, with any kind of strings as Python objects."""
    values = np.asarray(variable)
    if values.dtype.kind == "S":
        return np.char.decode(values).astype(object)
    return values.astype(object) if values.dtype.kind in "UT" else values


def recover(variable: xr.Variable, dims: tuple[Any, ...], fill: Any) -> Array:
    """`variable` on `dims` alone: the first value that is not NaN along any others."""
    extra = [dim for dim in variable.dims if dim not in dims]
    variable = variable.transpose(*dims, *extra)
    if any(variable.sizes[dim] == 0 for dim in extra):
        return np.full(variable.shape[: len(dims)], fill, type(fill) if fill != "" else object)
    values = values_of(variable.isel(dict.fromkeys(extra, 0)))
    if fill is None or values.dtype.kind not in "fO" or not pd.isna(values).any():
        return values
    if extra:
        everything = values_of(variable).reshape(*values.shape, -1)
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
    own = table[np.arange(len(codes)), codes]
    # A variant that was masked whole has lost its row of names; other rows still have them.
    usual = table[(table != "").argmax(axis=0), np.arange(table.shape[1])]
    codes, distinct = pd.factorize(np.where(own == "", usual[codes], own))
    return codes, list(map(str, distinct))


def alleles(ds: xr.Dataset, rows: Any = slice(None)) -> Array:
    if "variant_allele" not in ds.variables:
        raise ValueError("this needs the variable variant_allele, which the Dataset does not have")
    return recover(ds.variables["variant_allele"].isel(variants=rows), ("variants", "alleles"), "")


def variant_batches(ds: xr.Dataset) -> Iterator[slice]:
    """Slices small enough that their strings take little memory."""
    total = ds.sizes["variants"]
    return (slice(k, min(k + _ROWS_AT_ONCE, total)) for k in range(0, total, _ROWS_AT_ONCE))


def listed_alleles(rows: Array) -> Array:
    """How many alleles each row of `variant_allele` has, counting a missing ALT as one."""
    return 2 + (rows[:, 2:] != "").sum(axis=1)


def allele_counts(ds: xr.Dataset) -> Array | None:
    """How many alleles each variant lists (at least 2), or None if the Dataset does not say."""
    if "variant_allele" not in ds.variables:
        return None
    counts = np.full(ds.sizes["variants"], 2, np.int16)
    if ds.sizes["alleles"] > 2:
        for batch in variant_batches(ds):
            counts[batch] = listed_alleles(alleles(ds, batch))
    return counts


def tidy(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Every variable but the calls, on its own dimensions. Those that already are stay lazy."""
    variables = {}
    for name, variable in ds.variables.items():
        prefix = str(name).partition("_")[0]
        own = _OWN_DIMENSION.get(prefix)
        if prefix == "call" or name in ds.dims:
            continue
        foreign = {"variants", "samples", "ploidy"} - {own} if own else set()
        dtype = _FIXED_TYPES.get(str(name))
        if foreign & set(variable.dims) or (dtype and variable.dtype.kind == "f"):
            dims = (own, *(dim for dim in variable.dims if dim not in foreign and dim != own))
            fill = 0 if dtype else "" if variable.dtype.kind in "OUT" else np.nan
            values = recover(variable, dims, fill)
            variable = xr.Variable(dims, values.astype(dtype or values.dtype), variable.attrs)
        variables[str(name)] = variable.to_base_variable().transpose(
            *[own] * (own in variable.dims), ...
        )
    if "contig_id" in ds.variables and "variants" in ds.variables["contig_id"].dims:
        codes, names = contigs(ds)
        variables["variant_contig"] = xr.Variable("variants", codes.astype(np.int32))
        variables["contig_id"] = xr.Variable("contigs", np.array(names, object))
        variables.pop("contig_length", None)
    return variables
