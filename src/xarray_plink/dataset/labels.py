"""Label results with the IDs of their input."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..formats.names import ALLELE_LABELS, VARIANT_COORDINATES
from ..formats.source import LazyColumn
from ..kernels.jit import Array
from . import metadata
from .internals import as_given, is_in_memory
from .lazy_arrays import ColumnArray
from .schema import LONG_NAMES, with_id_index
from .selecting import as_indexer

SAMPLE_LABELS = ("sample_id", "sample_family_id", "sample_source_id")
Coordinates = dict[str, xr.Variable]


def sample_labels(ds: xr.Dataset, suffix: str = "") -> Coordinates:
    return {
        name + suffix: as_given(f"samples{suffix}", values, {"long_name": LONG_NAMES[name]})
        for name in SAMPLE_LABELS
        if (values := metadata.column(ds, name)) is not None
    }


class _AlleleLabels(LazyColumn):
    """Each variant's REF, or its ALT alleles with commas between them."""

    def __init__(self, alleles: xr.Variable, is_ref: bool) -> None:
        self._alleles, self._is_ref = alleles, is_ref
        self.shape, self.dtype = (alleles.sizes["variants"],), np.dtype(object)

    def read(self, rows: Array) -> Array:
        wanted = {
            "variants": as_indexer(rows),
            "alleles": slice(1) if self._is_ref else slice(1, None),
        }
        is_from_file = not self._alleles.chunks and not is_in_memory(self._alleles)  # so has no NaN
        alleles = metadata.recover(
            self._alleles.isel(wanted), ("variants", "alleles"), None if is_from_file else ""
        )
        labels = alleles[:, 0].copy() if alleles.shape[1] > 1 else alleles[:, 0]
        for column in alleles.T[1:]:
            labels[column != ""] += "," + column[column != ""]
        return labels


def _allele_labels(ds: xr.Dataset) -> Coordinates:
    if "variant_allele" not in ds.variables or ds.sizes.get("alleles", 0) < 2:
        return {}
    alleles = ds.variables["variant_allele"]
    return {
        name: xr.Variable(
            "variants", ColumnArray(_AlleleLabels(alleles, is_ref)).lazy(), {"long_name": meaning}
        )
        for name, meaning, is_ref in zip(
            ALLELE_LABELS, ("REF allele", "ALT alleles"), (True, False), strict=True
        )
    }


def variant_labels(ds: xr.Dataset, suffix: str = "", with_alleles: bool = False) -> Coordinates:
    """The variants' coordinates, as lazy as they are in `ds`."""
    labels: Coordinates = {}
    for name in VARIANT_COORDINATES:
        if name not in ds.variables:
            continue
        variable = ds.variables[name]
        if variable.dims != ("variants",):
            variable = xr.Variable("variants", metadata.column(ds, name, "" if "id" in name else 0))
        labels[name + suffix] = label = variable.to_base_variable()
        label.dims, label.encoding = (f"variants{suffix}",), {}
    if with_alleles and "variant_allele" in ds.variables:
        alleles = ds.variables["variant_allele"]
        if alleles.dims != ("variants", "alleles"):
            alleles = xr.Variable(("variants", "alleles"), metadata.alleles(ds))
        labels["variant_allele" + suffix] = label = alleles.to_base_variable()
        label.dims, label.encoding = (f"variants{suffix}", "alleles"), {}
    if not suffix:
        labels |= _allele_labels(ds)
    if "contig_id" in ds.variables and "variant_contig" in ds.variables:
        # An attribute, because a contigs dimension would repeat every row of `to_dataframe`.
        codes, names = metadata.contigs(ds)
        labels["variant_contig" + suffix] = xr.Variable(
            f"variants{suffix}",
            codes,
            {"long_name": LONG_NAMES["variant_contig"], "contig_id": names},
        )
    return labels


def result(
    variables: Mapping[str, object], labels: Mapping[str, object], attrs: Mapping[str, object]
) -> xr.Dataset:
    """A Dataset in which sample IDs can be selected by value."""
    ds = xr.Dataset(variables, coords=labels, attrs=attrs)
    for name in ("sample_id", "sample_id_0", "sample_id_1"):
        if name in labels:
            ds = with_id_index(ds, name)
    return ds
