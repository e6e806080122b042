"""Correlations between two panels of variants, from hard calls or from dosages."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blockwise.packing import Packed
from ...blockwise.panels import Panel
from ...kernels import cooccurrence, planes
from ...kernels.blas import single_blas_thread
from ...kernels.genotypes import standardize, sum_dosages
from ...kernels.jit import Array
from ...kernels.planes import MISSING, ONE, TWO, VECTOR_BITS
from ...kernels.samples import SampleChoice
from . import correlation
from .correlation import Batch, Sides

_ROUNDING = 1e-12


def _major_allele_rows(packed: Packed, founders: Array | None) -> Array:
    """For each variant, the row that sets its commonest allele against the rest."""
    if len(packed.variant) == packed.n_variants:
        return packed.variant
    total, called = packed.allele_sums(founders)
    copies = np.where(packed.allele == 0, 2 * called - total, total)
    order = np.lexsort((packed.allele, -copies, packed.variant))
    return order[np.searchsorted(packed.variant[order], np.arange(packed.n_variants))]


def prepare(packed: Packed, founders: Array | None) -> Panel:
    """One row a variant, of the founders only."""
    rows = _major_allele_rows(packed, founders)
    n_samples = packed.n_samples if founders is None else int(founders.sum())
    choice = None if founders is None else SampleChoice(np.flatnonzero(founders), len(founders))

    def chosen(all_planes: Array) -> Array:
        kept = all_planes if len(rows) == len(all_planes) else all_planes[rows]
        return kept if choice is None else choice.take(kept)

    bits, counts, is_swapped = planes.to_minor_allele(chosen(packed.planes), n_samples)
    total, squares = counts[:, ONE] + 2 * counts[:, TWO], counts[:, ONE] + 4 * counts[:, TWO]
    called = n_samples - counts[:, MISSING]
    by_variant = {
        "moments": np.column_stack([total, squares, counts[:, MISSING], 1.0 - 2 * is_swapped]),
        "varies": called * squares > total * total,
    }
    dosages = None
    if packed.dosages is not None:
        dosages = (
            packed.dosages[rows]
            if founders is None
            else packed.dosages[rows].compress(founders, axis=1)
        )
        total = sum_dosages(dosages, np.ones(n_samples, bool))[:, 0]
        by_variant["varies"] = np.fmax.reduce(dosages, axis=1) > np.fmin.reduce(dosages, axis=1)
    by_variant["mean"] = total / np.maximum(called, 1)
    by_variant["maf"] = np.minimum(total, 2 * called - total) / np.maximum(2 * called, 1)
    if packed.phase_planes is not None:
        phase = chosen(packed.phase_planes)
        by_variant["phase"] = np.where(is_swapped[:, None, None], phase[:, ::-1], phase)
    return Panel(n_samples, bits, dosages, by_variant, {}, {})


class _CallCorrelator:
    rows_at_once = 32

    def __init__(self, left: Panel, right: Panel, mean_impute: bool) -> None:
        n_samples, moments = left.n_samples, right.by_variant["moments"]
        self.width = -(-len(moments) // VECTOR_BITS) * VECTOR_BITS
        padded = np.zeros((4, self.width))
        padded[:, : len(moments)] = moments.T
        has_missing = padded[correlation.ABSENT].reshape(-1, VECTOR_BITS).any(axis=1)
        ones, twos = (
            cooccurrence.as_sample_vectors(right.planes, code, n_samples) for code in (ONE, TWO)
        )
        absent = (
            cooccurrence.as_sample_vectors(right.planes, MISSING, n_samples)
            if has_missing.any()
            else twos
        )
        self.arguments = (
            (left.planes, left.by_variant["moments"]),
            ((ones, twos, absent), padded, has_missing),
            np.empty((self.rows_at_once, 3, n_samples + 32), np.uint32),
            cooccurrence.workspace(n_samples),
        )
        self._mean_impute = mean_impute

    def fill(self, batch: Batch, r: Array, shared: Array) -> None:
        correlation.correlate_calls(*self.arguments, batch, self._mean_impute, r, shared)


def _centred(panel: Panel, rows: Any) -> tuple[Array, Array | None]:
    """Dosages less their mean, 0 where missing; and 1 where called, unless all are."""
    assert panel.dosages is not None
    dosages, mean = panel.dosages[rows], panel.by_variant["mean"][rows]
    centred = np.empty(dosages.shape)
    standardize(dosages, mean, np.ones(len(mean)), centred)
    is_complete = not panel.by_variant["moments"][rows, correlation.ABSENT].any()
    return centred, None if is_complete else (~np.isnan(dosages)).astype(np.float64)


def _sums_where_called(values: Array, called: Array | None) -> Array:
    return values.sum(axis=1, keepdims=True) if called is None else values @ called.T


class _DosageCorrelator:
    rows_at_once = 256

    def __init__(self, left: Panel, right: Panel, mean_impute: bool) -> None:
        self._left, self._mean_impute, self.width = left, mean_impute, len(right.planes)
        self._y, self._y_called = _centred(right, slice(None))
        self._y_squared = self._y**2

    def fill(self, batch: Batch, r: Array, shared: Array) -> None:
        rows, starts, stops = batch
        columns = slice(starts.min(), stops.max())
        (x, x_called), y = _centred(self._left, rows), self._y[columns]
        y_called = None if self._y_called is None else self._y_called[columns]
        if self._mean_impute:
            x_called = y_called = None
        with single_blas_thread(), np.errstate(invalid="ignore", divide="ignore"):
            n = _sums_where_called(np.ones_like(x[:1]) if x_called is None else x_called, y_called)
            sx, sxx = _sums_where_called(x, y_called), _sums_where_called(x**2, y_called)
            sy, syy = (
                _sums_where_called(y, x_called).T,
                _sums_where_called(self._y_squared[columns], x_called).T,
            )
            x_spread, y_spread = sxx - sx * sx / n, syy - sy * sy / n
            values = (x @ y.T - sx * sy / n) / np.sqrt(x_spread * y_spread)
        is_perfect = np.abs(values) > 1 - _ROUNDING
        values[is_perfect] = np.sign(values[is_perfect])
        varies = (x_spread > _ROUNDING * sxx) & (y_spread > _ROUNDING * syy)
        r[: len(rows), columns] = np.where(varies, values, np.nan)
        shared[: len(rows), columns] = n


def batches(
    left: Panel,
    right: Panel,
    starts: Array,
    stops: Array,
    wanted: Array | None = None,
    mean_impute: bool = False,
) -> Iterator[tuple[Batch, Array, Array]]:
    """Yield each batch with its r and sample counts, in buffers that the next batch reuses.

    Only rows marked in `wanted` are computed, and the caller may unmark rows as it goes.
    """
    kind = _CallCorrelator if left.dosages is None else _DosageCorrelator
    pending = np.flatnonzero(stops > starts if wanted is None else (stops > starts) & wanted)
    if not len(pending):
        return
    correlator, step = kind(left, right, mean_impute), kind.rows_at_once
    r, shared = np.empty((step, correlator.width)), np.empty((step, correlator.width), np.int32)
    while len(pending):
        rows, pending = pending[:step], pending[step:]
        batch = rows, starts[rows], stops[rows]
        correlator.fill(batch, r, shared)
        yield batch, r, shared
        if wanted is not None:
            pending = pending[wanted[pending]]


def prune(
    left: Panel, right: Panel, starts: Array, stops: Array, limit: float, kept: Sides
) -> None:
    maf = left.by_variant["maf"], right.by_variant["maf"]
    if left.dosages is None:
        arguments = _CallCorrelator(left, right, False).arguments
        correlation.prune_calls(*arguments, starts, stops, limit, maf, kept)
        return
    for batch, r, _ in batches(left, right, starts, stops, kept[0]):
        correlation.prune(r, batch, limit, maf, kept)
