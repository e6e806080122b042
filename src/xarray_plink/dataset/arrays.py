"""Lazy arrays over the genotype files and variant tables of a cohort."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from ..formats.calls import CallKind, GenotypeReader
from ..formats.companions.variants import VariantFile, VariantTable
from ..formats.pgen.index import BLOCK_VARIANTS
from ..formats.plink.fileset import Fileset
from ..kernels.jit import Array
from ..storage.files import StoredFile

_CALLS_PER_READ = 1 << 25


def _positions(key: Any, size: int) -> Array:
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    positions = np.atleast_1d(key).astype(np.int64)
    if ((positions < -size) | (positions >= size)).any():
        raise IndexError(f"index out of bounds for a dimension of size {size}")
    return np.where(positions < 0, positions + size, positions)


def _is_everything(positions: Array, size: int) -> bool:
    return len(positions) == size and bool((positions == np.arange(size)).all())


class RowArray(BackendArray):
    """An array that is read by ascending rows. It answers every kind of indexer."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, rows: Array, columns: Array | None) -> Array:
        """The distinct ascending `rows`, with `columns` of the second axis, or all if None."""
        raise NotImplementedError

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        if isinstance(key, indexing.VectorizedIndexer):
            support = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)
        return self._outer(key.tuple)

    def _outer(self, key: tuple[Any, ...]) -> Array:
        rows, *others = axes = [_positions(*pair) for pair in zip(key, self.shape, strict=True)]
        if not all(map(len, axes)):
            values = np.empty([len(axis) for axis in axes], self.dtype)
        else:
            is_whole = [_is_everything(*pair) for pair in zip(others, self.shape[1:], strict=True)]
            columns = None if is_whole[:1] != [False] else others[0]
            is_forward = isinstance(key[0], slice) and (key[0].step or 1) > 0
            if is_forward or (rows[1:] > rows[:-1]).all():
                values = self.read(rows, columns)
            else:
                distinct, order = np.unique(rows, return_inverse=True)
                values = self.read(distinct, columns)[order]
            if is_whole[1:] == [False]:
                values = values[:, :, others[1]]
        squeeze = (0 if isinstance(k, int | np.integer) else slice(None) for k in key)
        return values[(*squeeze, ...)]


def _by_file(rows: Array, lengths: Sequence[int]) -> Iterator[tuple[int, slice, Array]]:
    """For each file that `rows` touch: its number, their place in `rows`, and its own rows."""
    firsts = np.cumsum([0, *lengths])
    for file, (start, stop) in enumerate(itertools.pairwise(np.searchsorted(rows, firsts))):
        if start < stop:
            own = rows[start:stop]
            yield file, slice(start, stop), own - firsts[file] if firsts[file] else own


class StoredCalls:
    """What is known of the fileset or store behind a lazy call variable."""

    sources: list[StoredFile]
    has_dosage: bool
    has_phase: bool
    most_alleles: int


class CallArray(RowArray, StoredCalls):
    """One per-call variable. It holds addresses and offsets only, so tasks can carry it."""

    def __init__(self, filesets: Sequence[Fileset], calls: CallKind, dtype: Any) -> None:
        readers = [fileset.genotypes for fileset in filesets]
        self._readers, self.calls, self.dtype = readers, calls, np.dtype(dtype)
        self.sources = [source for fileset in filesets for source in fileset.sources]
        self.has_dosage = any(fileset.has_dosage for fileset in filesets)
        self.has_phase = any(fileset.has_phase for fileset in filesets)
        self.most_alleles = max(fileset.variants.table.max_alleles for fileset in filesets)
        n_variants = sum(reader.n_variants for reader in readers)
        self.shape = (n_variants, readers[0].n_samples, 2)[: 2 + calls.is_per_haplotype]

    def _reads(self, rows: Array) -> Iterator[tuple[GenotypeReader, Array, slice]]:
        """Split `rows` by file, block and size: a reader, its variants, and their place."""
        step = max(1, _CALLS_PER_READ // max(self.shape[1], 1))
        for file, place, variants in _by_file(rows, [r.n_variants for r in self._readers]):
            block_starts = np.flatnonzero(np.diff(variants // BLOCK_VARIANTS)) + 1
            cuts = sorted({*range(0, len(variants), step), *block_starts, len(variants)})
            for start, stop in itertools.pairwise(cuts):
                yield (
                    self._readers[file],
                    variants[start:stop],
                    slice(place.start + start, place.start + stop),
                )

    def read(self, rows: Array, columns: Array | None) -> Array:
        width = self.shape[1] if columns is None else len(columns)
        out = np.empty((len(rows), width, *self.shape[2:]), self.dtype)
        for reader, variants, place in self._reads(rows):
            if columns is None:
                reader.read(self.calls, variants, out[place])
            else:
                whole = np.empty((len(variants), *self.shape[1:]), self.dtype)
                reader.read(self.calls, variants, whole)
                np.take(whole, columns, axis=1, out=out[place], mode="clip")
        return out

    def read_planes(self, rows: Array) -> Array:
        """The non-REF counts of ascending `rows`, packed without ever being expanded."""
        parts = [reader.read_planes(variants) for reader, variants, _ in self._reads(rows)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def read_phased_planes(self, rows: Array) -> tuple[Array, ...]:
        """The same for biallelic files, and the planes of the phase."""
        parts = [reader.read_phased_planes(variants) for reader, variants, _ in self._reads(rows)]
        return tuple(np.concatenate(planes) for planes in zip(*parts, strict=True))


ColumnReader = Callable[[VariantTable, Array], Array]


class TableArray(RowArray):
    """One variable of the variant tables, made into NumPy values only when it is read."""

    def __init__(
        self, files: Sequence[VariantFile], readers: Sequence[ColumnReader], dtype: Any, *width: int
    ) -> None:
        self._files, self._readers, self.dtype = files, readers, np.dtype(dtype)
        self._lengths = [len(file.table) for file in files]
        self.shape = (sum(self._lengths), *width)

    def __deepcopy__(self, memo: Any) -> "TableArray":
        return self  # it is read-only, and a copy would let go of the parsed tables

    def read(self, rows: Array, columns: Array | None) -> Array:
        out = np.empty((len(rows), *self.shape[1:]), self.dtype)
        for file, place, variants in _by_file(rows, self._lengths):
            out[place] = self._readers[file](self._files[file].table, variants)
        return out if columns is None else out[:, columns]
