"""Open a VCF Zarr store as the same Dataset that a fileset gives."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from xarray.core.indexing import LazilyIndexedArray

from ..errors import FormatError
from ..formats.vcz import folders as zarr_location
from ..formats.vcz.folders import FINGERPRINT_ATTRIBUTE, FORMAT_ATTRIBUTE, FORMAT_VERSION
from ..formats.vcz.store import OpenedStore, open_store
from ..kernels.genotypes import as_diploid, as_dosages, count_alleles
from ..kernels.jit import Array
from ..storage.location import Location
from .arrays import RowArray, StoredCalls
from .metadata import values_of
from .names import CALL_DIMS, CALL_VARIABLES, COORDINATES, HARD_CALLS, is_on_calls
from .provenance import opened_name
from .selecting import as_indexer

_REQUIRED = (
    "call_genotype",
    "contig_id",
    "sample_id",
    "variant_allele",
    "variant_contig",
    "variant_position",
)
_STORE_ONLY = ("region_index", "variant_id_mask", "variant_length")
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

    def __init__(self, store: OpenedStore, name: str, variable: xr.Variable) -> None:
        self._store, self._name, self._variable = store, name, variable
        self.shape = variable.shape
        self.dtype = np.dtype(object) if variable.dtype.kind in "OUTS" else variable.dtype
        if name in COORDINATES and self.dtype.kind == "i":
            self.dtype = np.promote_types(self.dtype, np.int32)

    def read(self, rows: Array, columns: Array | None) -> Array:
        stored = self._store.read(self._variable[as_indexer(rows)])
        values = _quiet_nans(values_of(stored)).astype(self.dtype, copy=False)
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


def _as_float32(dosages: Array) -> Array:
    return dosages.astype(np.float32, copy=False)


class _StoredBlocks(StoredCalls):
    """A call variable of the store, for Dask to take blocks from."""

    def __init__(self, store: OpenedStore, stored: xr.Dataset, name: str) -> None:
        self._store, self._variable = store, stored.variables[name]
        self.shape, self.dtype = self._variable.shape, self._variable.dtype
        self.ndim, self.sources = len(self.shape), [store.stamp]
        self.has_dosage, self.has_phase = map(bool, _tracks(stored).values())
        self.most_alleles = stored["variant_allele"].shape[1]

    def __getitem__(self, key: Any) -> Array:
        return _quiet_nans(self._store.read(self._variable[key]))


def _tracks(stored: xr.Dataset) -> dict[str, int]:
    variables = {"has_dosage": "call_dosage", "has_phase": "call_genotype_phased"}
    return {key: stored.attrs.get(key, int(name in stored)) for key, name in variables.items()}


def _call_variables(store: OpenedStore, stored: xr.Dataset) -> dict[str, xr.Variable]:
    chunks = dict(zip(CALL_DIMS[:2], stored["call_genotype"].encoding["chunks"], strict=False))
    if chunks["variants"] * stored.sizes["samples"] <= _MOST_CALLS_PER_CHUNK:
        chunks["samples"] = -1
    arrays = {
        str(name): da.from_array(
            _StoredBlocks(store, stored, str(name)),
            tuple(chunks.get(str(dim), -1) for dim in variable.dims),
            name=f"zarr-{name}-{tokenize(store.stamp.identity)}",
            fancy=False,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
        for name, variable in stored.variables.items()
        if is_on_calls(name, variable)
    }

    def derive(
        name: str, function: Callable[..., Array], dtype: Any, *given: da.Array | None
    ) -> da.Array:
        n_dims = 2 + CALL_VARIABLES[name].is_per_haplotype
        inputs = [array for array in given if array is not None]
        return da.blockwise(
            function,
            "vsp"[:n_dims],
            *(item for array in inputs for item in (array, "vsp"[: array.ndim])),
            name=opened_name(name, [store.stamp], inputs[0].chunks[:2]),
            concatenate=True,
            adjust_chunks={"p": 2} if n_dims == 3 else None,
            meta=np.empty((0,) * n_dims, dtype),
        )

    genotypes, phased = arrays["call_genotype"], arrays.get("call_genotype_phased")
    if FORMAT_ATTRIBUTE in stored.attrs:
        genotypes = derive("call_genotype", np.asarray, genotypes.dtype, genotypes)
        phased = derive("call_genotype_phased", np.asarray, bool, phased)
    else:
        dtype = np.int8 if genotypes.dtype == np.int8 else np.int16
        genotypes = derive("call_genotype", _in_plink_order, dtype, genotypes, phased)
        phased = derive("call_genotype_phased", _phased_calls, bool, genotypes, phased)
    counts = derive("call_alt_count", count_alleles, np.int8, genotypes)
    standard = {
        "call_genotype": genotypes,
        "call_genotype_mask": derive("call_genotype_mask", _is_missing, bool, genotypes),
        "call_genotype_phased": phased,
        "call_alt_count": counts,
        "call_dosage": derive("call_dosage", as_dosages, np.float32, counts),
    }
    for name in {"call_dosage", "call_haplotype_dosage"} & set(arrays):
        standard[name] = derive(name, _as_float32, np.float32, arrays[name])
    # Plain xarray saves all three, and with them any edit. None is then derived from another.
    if "call_alt_count" in arrays:
        standard |= {name: arrays[name] for name in HARD_CALLS if name in arrays}
    variables = {
        name: xr.Variable(stored[name].dims, array, stored[name].attrs)
        for name, array in arrays.items()
        if name not in standard
    }
    return {
        name: xr.Variable(CALL_DIMS[: array.ndim], array) for name, array in standard.items()
    } | variables


def _require_genotypes(location: Location, stored: xr.Dataset) -> None:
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
    opened, stored = open_store(location)
    _require_genotypes(location, stored)
    stored = stored.drop_vars(_STORE_ONLY, errors="ignore")
    for variable in stored.variables.values():
        given = variable.attrs.items()
        variable.attrs = {key: value for key, value in given if value is not None and key[0] != "_"}
    variables = _call_variables(opened, stored)
    for name, variable in stored.variables.items():
        if not is_on_calls(name, variable):
            is_lazy = variable.dims[:1] == ("variants",) and variable.ndim <= 2
            data = (
                LazilyIndexedArray(_StoredColumn(opened, str(name), variable))
                if is_lazy
                else _quiet_nans(values_of(opened.read(variable)))
            )
            variables[str(name)] = xr.Variable(variable.dims, data, variable.attrs)
    variables.setdefault(
        "variant_id", xr.Variable("variants", np.full(stored.sizes["variants"], ".", object))
    )
    variables.setdefault(
        "sample_sex", xr.Variable("samples", np.zeros(stored.sizes["samples"], np.int8))
    )
    attrs = _tracks(stored) | stored.attrs
    for name in (FORMAT_ATTRIBUTE, FINGERPRINT_ATTRIBUTE, "vcf_zarr_version", "source"):
        attrs.pop(name, None)
    ds = xr.Dataset(variables, attrs=attrs).set_coords(COORDINATES).set_xindex("sample_id")
    ds.encoding["source"] = str(location)
    return ds.drop_vars(
        [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ()),
        errors="ignore",
    )
