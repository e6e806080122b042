"""How often each sample has each kind of call."""

import numpy as np

from ...blockwise.packed import Packed
from ...kernels.cooccurrence import column_totals
from ...kernels.jit import Array
from ...kernels.planes import MISSING, ONE, TWO


def total(calls: Packed, rows: Array, code: int) -> Array:
    """For each sample, how many of the rows that the mask `rows` marks have `code`."""
    if not rows.any():
        return np.zeros(calls.n_samples, np.int64)
    return column_totals(calls.planes, np.flatnonzero(rows), code)[: calls.n_samples].astype(
        np.int64
    )


def code_totals(calls: Packed, variants: Array) -> tuple[Array, ...]:
    """For each sample, over `variants`: REF/REF, REF/ALT, one ALT twice, two ALTs, and missing."""
    rows, is_main = variants[calls.variant], calls.allele == 0
    ones, twos, missing = (total(calls, rows & is_main, code) for code in (ONE, TWO, MISSING))
    same = twos if is_main.all() else total(calls, rows & (is_main != calls.is_multiallelic), TWO)
    return variants.sum() - ones - twos - missing, ones, same, twos - same, missing
