"""Correlations between variants, and what is done with each batch of them.

A batch is `r[k, j]` for some left variants `k`, defined for `starts[k] <= j < stops[k]` only.
"""

import numpy as np

from .cooccurrence import add_lines, list_word, pad_list
from .jit import Array, helper, kernel
from .planes import LINE_BITS, MISSING, ONE, TWO, with_code

# Rows of `moments`, each with a column per variant.
SUM, SQUARES, ABSENT, SIGN = range(4)
# Rows of the counts of one variant against a line of others.
_DOT, _ONE_ABSENT, _TWO_ABSENT, _ABSENT_ONE, _ABSENT_TWO, _BOTH_ABSENT = range(6)


@helper
def _finish_line(
    counts: Array, n_samples: int, x: Array, others: Array, first: int, mean_impute: bool, r: Array, shared: Array
) -> None:
    x_sum, x_squares, x_sign, x_called = x[SUM], x[SQUARES], x[SIGN], n_samples - x[ABSENT]
    y_sum, y_squares = others[SUM, first:], others[SQUARES, first:]
    y_absent, y_sign = others[ABSENT, first:], others[SIGN, first:]
    # Whole numbers below 2**53 are exact as floats, so only the last division rounds.
    for j in range(LINE_BITS):
        n = x_called - y_absent[j] + counts[_BOTH_ABSENT, j]
        sx = x_sum - counts[_ONE_ABSENT, j] - 2.0 * counts[_TWO_ABSENT, j]
        sy = y_sum[j] - counts[_ABSENT_ONE, j] - 2.0 * counts[_ABSENT_TWO, j]
        if mean_impute:
            y_called = n_samples - y_absent[j]
            x_mean, y_mean = x_sum / x_called, y_sum[j] / y_called
            covariance = counts[_DOT, j] - y_mean * sx - x_mean * sy + n * x_mean * y_mean
            spread = (x_squares - x_sum * x_mean) * (y_squares[j] - y_sum[j] * y_mean)
            value = min(max(covariance / np.sqrt(spread), -1.0), 1.0) if spread > 0 else np.nan
            n = n_samples
        else:
            sxx = x_squares - counts[_ONE_ABSENT, j] - 4.0 * counts[_TWO_ABSENT, j]
            syy = y_squares[j] - counts[_ABSENT_ONE, j] - 4.0 * counts[_ABSENT_TWO, j]
            spread = (n * sxx - sx * sx) * (n * syy - sy * sy)
            value = (n * counts[_DOT, j] - sx * sy) / np.sqrt(spread)
        r[j] = value * x_sign * y_sign[j] + 0.0  # adding zero removes the sign from -0.0
        shared[j] = n


@kernel
def correlate_calls(
    planes: Array,
    moments: Array,
    lines: tuple[Array, Array, Array],
    right_moments: Array,
    line_has_missing: Array,
    batch: tuple[Array, Array, Array],
    mean_impute: bool,
    r: Array,
    shared: Array,
    ids: Array,
    scratch: tuple[Array, ...],
) -> None:
    """Fill a batch of `r`, and of the number of samples behind it, from hard calls.

    The dot product of two ternary vectors comes from the counts of each pair of non-zero codes.
    `lines` has the right variants' codes 1, 2 and 3, transposed, and `moments` is by variant.
    """
    rows, starts, stops = batch
    n_samples = lines[0].shape[1] - 1
    counts = np.empty((6, LINE_BITS), np.int32)
    lengths = np.zeros(4, np.int64)
    for k, row in enumerate(rows):
        for code in range(ONE, MISSING + 1):
            length = 0
            for word in range(planes.shape[2] if code != MISSING or moments[row, ABSENT] else 0):
                bits = with_code(planes[row, 0, word], planes[row, 1, word], code)
                length = list_word(bits, 64 * word, ids[code - 1], length)
            pad_list(ids[code - 1], length, n_samples)
            lengths[code] = length
        for block in range(starts[k] // LINE_BITS, (stops[k] + LINE_BITS - 1) // LINE_BITS):
            counts[:] = 0
            for code in range(ONE, MISSING + 1):
                for other in range(ONE, (MISSING if line_has_missing[block] else TWO) + 1):
                    if code == MISSING:
                        target, weight = _ABSENT_ONE + other - 1, 1
                    elif other == MISSING:
                        target, weight = _ONE_ABSENT + code - 1, 1
                    else:
                        target, weight = _DOT, code * other
                    source = lines[other - 1][block]
                    add_lines(source, ids[code - 1], lengths[code], weight, counts[target], scratch)
            first = LINE_BITS * block
            line_r, line_shared = r[k, first:], shared[k, first:]
            _finish_line(counts, n_samples, moments[row], right_moments, first, mean_impute, line_r, line_shared)


@kernel
def collect_pairs(r: Array, batch: tuple[Array, Array, Array], min_r2: float) -> tuple[Array, Array, Array]:
    """The left row, right row and value of each entry with `r**2 >= min_r2`."""
    rows, starts, stops = batch
    total = 0
    for k in range(len(rows)):
        for value in r[k, starts[k] : stops[k]]:
            total += value * value >= min_r2
    lefts, rights, values = np.empty(total + 1, np.int64), np.empty(total + 1, np.int64), np.empty(total + 1)
    found = 0
    for k in range(len(rows)):
        for j in range(starts[k], stops[k]):
            value = r[k, np.uint64(j)]
            if value * value >= min_r2:
                lefts[found], rights[found], values[found] = rows[k], j, value
                found += 1
    return lefts[:total], rights[:total], values[:total]


@kernel
def add_scores(r: Array, shared: Array, batch: tuple[Array, Array, Array], left: Array, right: Array) -> None:
    """Add each pair's bias-adjusted r squared to the scores of both its variants."""
    rows, starts, stops = batch
    for k in range(len(rows)):
        span = slice(starts[k], stops[k])
        values, sizes, targets = r[k, span], shared[k, span], right[span]
        for j in range(len(values)):
            square = values[j] * values[j]
            is_defined = sizes[j] > 2 and not np.isnan(square)
            values[j] = square - (1 - square) / (sizes[j] - 2) if is_defined else 0.0
            targets[j] += values[j]
        for value in values:
            left[rows[k]] += value


@kernel
def prune(
    r: Array, batch: tuple[Array, Array, Array], limit: float, maf: tuple[Array, Array], kept: tuple[Array, Array]
) -> None:
    """Of each pair above `limit` that is still kept, drop the variant with the lower MAF.

    `maf` and `kept` hold the left and the right variants' values; the two `kept` may overlap.
    """
    rows, starts, stops = batch
    for k, row in enumerate(rows):
        for j in range(starts[k], stops[k] if kept[0][row] else 0):
            if r[k, np.uint64(j)] ** 2 > limit and kept[1][j]:
                if maf[0][row] < maf[1][j]:
                    kept[0][row] = False
                    break
                kept[1][j] = False


@kernel
def window_ends(contig: Array, coordinate: Array, reach: float) -> Array:
    """For each variant, one past the last later one on its contig that is within `reach`."""
    ends = np.empty(len(contig), np.int64)
    end = 0
    for k in range(len(contig)):
        end = max(end, k + 1)
        while end < len(contig) and contig[end] == contig[k] and coordinate[end] - coordinate[k] <= reach:
            end += 1
        ends[k] = end
    return ends
