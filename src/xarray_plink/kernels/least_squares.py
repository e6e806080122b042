"""Many small regressions, from their matrices of sums of products ("moments").

Such a matrix is over the intercept, the other predictors, and last the outcome. Only its lower
triangle is read.
"""

import numpy as np

from . import simd
from .jit import Array, helper, kernel
from .simd_math import reciprocal
from .simd_products import add_product, load_line, store_line

# What `solve` finds, from the least serious up.
SOLVED, ESTIMATES_CORRELATED, VIF_TOO_HIGH, SINGULAR, PREDICTORS_CORRELATED = range(5)
_LANES = 8
_MOST_CORRELATED_ESTIMATES = 0.99999
_WORDS_IN_CACHE = 64
_TILE_ROWS = 192


def repeated(moments: Array, count: int) -> Array:
    """`count` copies of a matrix, padded with zeros to whole vectors on both sides."""
    size = -(-len(moments) // _LANES) * _LANES
    padded = np.zeros((size, size))
    padded[: len(moments), : len(moments)] = moments
    return np.repeat(padded[None], count, axis=0)


@helper
def _subtract_tile(tile: Array, count: int, moments: Array) -> None:
    """`moments -= tile.T @ tile` over `count` rows, four rows of the result at a time."""
    runs, zero = len(moments) // _LANES, simd.splat(0.0, 8)
    for top in range(0, len(moments), 4):
        for run in range(top // _LANES + 1):
            a = b = c = d = zero
            for row in range(count):
                line, own = load_line(tile, row * runs + run), tile[row]
                a, b = add_product(a, line, own[top]), add_product(b, line, own[top + 1])
                c, d = add_product(c, line, own[top + 2]), add_product(d, line, own[top + 3])
            at = top * runs + run
            store_line(moments, at, load_line(moments, at) - a)
            store_line(moments, at + runs, load_line(moments, at + runs) - b)
            store_line(moments, at + 2 * runs, load_line(moments, at + 2 * runs) - c)
            store_line(moments, at + 3 * runs, load_line(moments, at + 3 * runs) - d)


@kernel
def subtract_missing(
    planes: Array, rows: Array, mask: Array, lines: Array, columns: Array, moments: Array
) -> None:
    """From `moments[k]`, take the products of the samples in `mask` that `rows[k]` lacks.

    `lines` is a table as in `thin_products`. Its `columns` are the first predictors, but for the
    last, which is the outcome and has the place `columns[-1]`. `moments` is from `repeated`.
    """
    table, n_first, outcome = lines.reshape(-1), len(columns) - 2, columns[-1]
    offsets = (columns // _LANES * lines[0].size + columns % _LANES).astype(np.uint64)
    tile = np.zeros((_TILE_ROWS, moments.shape[1]))
    for first in range(0, len(mask), _WORDS_IN_CACHE):
        for k, row in enumerate(rows):
            count = 0
            for word in range(first, min(first + _WORDS_IN_CACHE, len(mask))):
                bits = planes[row, 0, word] & planes[row, 1, word] & mask[word]
                while bits:
                    at, own = np.uint64(_LANES * (64 * word + simd.lowest_bit(bits))), tile[count]
                    for place in range(n_first):
                        own[place] = table[at + offsets[place]]
                    own[outcome] = table[at + offsets[n_first]]
                    count, bits = count + 1, bits & (bits - np.uint64(1))
                if count > _TILE_ROWS - 64:
                    _subtract_tile(tile, count, moments[k])
                    count = 0
            if count:
                _subtract_tile(tile, count, moments[k])


@helper
def _sweep(work: Array, pivot: int, column: Array) -> None:
    """Regress the other variables on one, in the (size, size, 8) lower triangles of `work`."""
    size = len(work)
    for i in range(size):
        store_line(column, i, load_line(work, max(i, pivot) * size + min(i, pivot)))
    inverse = reciprocal(load_line(column, pivot))
    for i in range(size):
        factor = load_line(column, i) * inverse * -1.0
        for j in range(i + 1):
            at = i * size + j
            store_line(work, at, add_product(load_line(work, at), load_line(column, j), factor))
    for i in range(size):
        store_line(work, max(i, pivot) * size + min(i, pivot), load_line(column, i) * inverse)
    store_line(work, pivot * size + pivot, inverse * -1.0)


@helper
def _flag_correlations(
    work: Array, first: int, limit: float, finding: int, scales: Array, findings: Array
) -> None:
    """`scales` are 1 over the diagonal, or 0 for a variable to leave out.

    PLINK objects to estimates only if they rise together, which makes their entry negative here.
    """
    for i in range(first + 1, len(work) - 1):
        for j in range(first, i):
            for lane in range(_LANES):
                square = work[i, j, lane] ** 2 * scales[i, lane] * scales[j, lane]
                counts = finding == PREDICTORS_CORRELATED or work[i, j, lane] < 0
                is_found = (square > limit * limit) & counts
                findings[lane] = max(findings[lane], finding if is_found else SOLVED)


@kernel
def solve(moments: Array, size: int, max_correlation: float, max_vif: float) -> Array:
    """Solve the leading `size` by `size` part of each matrix in place, and say what was found.

    The last row becomes the coefficients and the residual sum of squares, and the lower triangle
    above it minus the inverse of the predictors' moments. Eight matrices are swept side by side.
    Once the intercept is swept, the others are centred, and their correlations can be read off.
    """
    n, last = len(moments), size - 1
    findings = np.zeros(n + _LANES, np.int64)
    work, column = np.zeros((size, size, _LANES)), np.empty((size, _LANES))
    floors, scales = np.empty((size, _LANES)), np.empty((size, _LANES))
    for first in range(0, n, _LANES):
        found = findings[first : first + _LANES]
        for lane in range(_LANES):
            own = moments[min(first + lane, n - 1)]
            for i in range(size):
                floors[i, lane] = 1e-11 * own[i, i] + 4e-15 * own[0, 0]  # what rounding can leave
                for j in range(i + 1):
                    work[i, j, lane] = own[i, j]
        _sweep(work, np.int64(0), column)
        for i in range(1, last):
            for lane in range(_LANES):
                scales[i, lane] = 1 / work[i, i, lane] if work[i, i, lane] > floors[i, lane] else 0
        if max_correlation < 1:
            _flag_correlations(
                work, np.int64(1), max_correlation, np.int64(PREDICTORS_CORRELATED), scales, found
            )
        for i in range(1, last):
            for lane in range(_LANES):
                if not work[i, i, lane] > floors[i, lane]:
                    found[lane] = max(found[lane], SINGULAR)
            _sweep(work, i, column)
        for i in range(last):
            for lane in range(_LANES):
                if i and -work[i, i, lane] > max_vif * scales[i, lane]:
                    found[lane] = max(found[lane], VIF_TOO_HIGH)
                scales[i, lane] = 1 / work[i, i, lane]
        _flag_correlations(
            work,
            np.int64(0),
            _MOST_CORRELATED_ESTIMATES,
            np.int64(ESTIMATES_CORRELATED),
            scales,
            found,
        )
        for lane in range(min(_LANES, n - first)):
            own = moments[first + lane]
            for i in range(size):
                for j in range(i + 1):
                    own[i, j] = work[i, j, lane]
    return findings[:n]
