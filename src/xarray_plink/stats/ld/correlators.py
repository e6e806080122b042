"""Correlations between two panels of variants, from hard calls or from dosages."""

from collections.abc import Iterator

import numpy as np

from ...kernels import cooccurrence
from ...kernels.blas import single_blas_thread
from ...kernels.genotypes import standardize
from ...kernels.jit import Array
from ...kernels.planes import MISSING, ONE, TWO, VECTOR_BITS
from . import correlation
from .correlation import Batch, Sides
from .panel import LdPanel

_ROUNDING = 1e-12


class _CallCorrelator:
    rows_at_once = 32

    def __init__(self, left: LdPanel, right: LdPanel, mean_impute: bool) -> None:
        n_samples, moments = left.n_samples, right.moments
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
            correlation.Left(left.planes, left.moments),
            correlation.Right((ones, twos, absent), padded, has_missing, n_samples),
            np.empty((self.rows_at_once, 3, n_samples + 32), np.uint32),
            cooccurrence.workspace(n_samples),
        )
        self._mean_impute = mean_impute

    def fill(self, batch: Batch, r: Array, shared: Array) -> None:
        correlation.correlate_calls(*self.arguments, batch, self._mean_impute, r, shared)


def _centred(panel: LdPanel, rows: slice | Array) -> tuple[Array, Array | None]:
    """Dosages less their mean, 0 where missing; and 1 where called, unless all are."""
    assert panel.dosages is not None
    dosages, mean = panel.dosages[rows], panel.mean[rows]
    centred = np.empty(dosages.shape)
    standardize(dosages, mean, np.ones(len(mean)), centred)
    is_complete = not panel.moments[rows, correlation.ABSENT].any()
    return centred, None if is_complete else (~np.isnan(dosages)).astype(np.float64)


def _sums_where_called(values: Array, called: Array | None) -> Array:
    return values.sum(axis=1, keepdims=True) if called is None else values @ called.T


class _DosageCorrelator:
    rows_at_once = 256

    def __init__(self, left: LdPanel, right: LdPanel, mean_impute: bool) -> None:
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
    left: LdPanel,
    right: LdPanel,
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
        batch = Batch(rows, starts[rows], stops[rows])
        correlator.fill(batch, r, shared)
        yield batch, r, shared
        if wanted is not None:
            pending = pending[wanted[pending]]


def prune(
    left: LdPanel, right: LdPanel, starts: Array, stops: Array, limit: float, kept: Sides
) -> None:
    maf = Sides(left.maf, right.maf)
    if left.dosages is None:
        arguments = _CallCorrelator(left, right, False).arguments
        correlation.prune_calls(*arguments, starts, stops, limit, maf, kept)
        return
    for batch, r, _ in batches(left, right, starts, stops, kept.left):
        correlation.prune(r, batch, limit, maf, kept)
