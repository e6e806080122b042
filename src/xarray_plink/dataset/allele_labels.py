"""REF and ALT as one string for each variant, made from `variant_allele` when they are read."""

import numpy as np
import xarray as xr

from ..formats.names import ALLELE_LABELS
from ..formats.source import LazyColumn
from ..kernels.jit import Array
from . import metadata
from .internals import is_in_memory
from .lazy_arrays import ColumnArray
from .selecting import as_indexer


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


def allele_labels(ds: xr.Dataset) -> dict[str, xr.Variable]:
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
