"""Products of centred genotypes with thin dense matrices, a cache-sized block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from dask.sizeof import sizeof

from ..blockwise.packed import Packed, size_of_fields
from ..kernels.blas import single_blas_thread
from ..kernels.genotypes import standardize
from ..kernels.jit import Array
from ..kernels.planes import unpack

_BLOCK_ROWS, _BLOCK_SAMPLES = 256, 512


@dataclass(frozen=True)
class Centred:
    """The (rows, samples) matrix `(call - mean) * scale`, with 0 for a missing call."""

    packed: Packed
    mean: Array
    scale: Array

    def _blocks(self, dtype: np.dtype) -> Iterator[tuple[slice, slice, Array]]:
        packed = self.packed
        values = ((np.arange(4) - self.mean[:, None]) * self.scale[:, None] * [1, 1, 1, 0]).astype(
            dtype
        )
        buffer = np.empty(_BLOCK_ROWS * _BLOCK_SAMPLES, dtype)
        for top in range(0, len(values), _BLOCK_ROWS):
            rows = slice(top, top + _BLOCK_ROWS)
            for first in range(0, packed.n_samples, _BLOCK_SAMPLES):
                samples = slice(first, min(first + _BLOCK_SAMPLES, packed.n_samples))
                height = len(values[rows])
                block = buffer[: height * (samples.stop - first)].reshape(height, -1)
                if packed.dosages is None:
                    unpack(packed.planes[rows], values[rows], first // 64, block)
                else:
                    standardize(
                        packed.dosages[rows, samples].copy(),
                        self.mean[rows],
                        self.scale[rows],
                        block,
                    )
                yield rows, samples, block

    def times(self, by_sample: Array) -> Array:
        """`self @ by_sample`, in the precision of `by_sample`."""
        out = np.zeros((len(self.mean), by_sample.shape[1]), by_sample.dtype)
        with single_blas_thread():
            for rows, samples, block in self._blocks(out.dtype):
                out[rows] += block @ by_sample[samples]
        return out

    def transposed_times(self, by_row: Array) -> Array:
        """`self.T @ by_row`, in the precision of `by_row`."""
        out = np.zeros((by_row.shape[1], self.packed.n_samples), by_row.dtype)
        with single_blas_thread():
            for rows, samples, block in self._blocks(out.dtype):
                out[:, samples] += by_row[rows].T @ block  # BLAS is faster this way round
        return out.T


sizeof.register(Centred)(size_of_fields)


def row_of_allele(packed: Packed, variant: Array, allele: Array) -> tuple[Array, Array, Array]:
    """A row, slope and intercept that give the copies of each allele; -1 is all ALT alleles.

    An allele that no sample has gets a slope of 0.
    """
    table = np.full((packed.n_variants, max(allele.max(), packed.allele.max(), 1) + 2), -1)
    table[:, [0, 1, -1]] = np.arange(packed.n_variants)[:, None]
    table[packed.variant, packed.allele] = np.arange(len(packed.variant))
    rows = table[variant, allele]
    return (
        np.where(rows < 0, variant, rows),
        np.where(allele == 0, -1.0, rows >= 0),
        2.0 * (allele == 0),
    )
