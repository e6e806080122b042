"""Decode each variant chunk once, into the packed form that every statistic starts from."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.sizeof import sizeof

from ..kernels import planes
from ..kernels.genotypes import count_alleles, sum_dosages
from ..kernels.jit import Array, as_input
from .graph import Graph, Ref


@dataclass(frozen=True)
class Packed:
    """A row of non-REF counts for each variant, then a row per ALT of multiallelic variants."""

    n_variants: int
    n_samples: int
    planes: Array  # with dosages, these only mark the missing ones
    counts: Array  # of each code in each row
    dosages: Array | None
    variant: Array  # of each row
    allele: Array  # of each row; 0 for "any ALT"
    # Code 1 or 2 where a phased call has the row's allele on the first or second haplotype only.
    phase_planes: Array | None = None

    @property
    def is_multiallelic(self) -> Array:
        """For each row, whether its variant has per-allele rows."""
        return np.bincount(self.variant)[self.variant] > 1

    @property
    def even_frequencies(self) -> Array:
        """For each row, what PLINK assumes where no founder is called: all alleles are alike."""
        n_alleles = np.maximum(np.bincount(self.variant), 2)[self.variant]
        return np.where(self.allele == 0, n_alleles - 1, 1) / n_alleles

    def code_counts(self, samples: Array | None = None) -> Array:
        """For each row, how many of `samples` (a mask; default all) have each code."""
        if samples is None or samples.all():
            return self.counts.copy()
        return planes.count_codes(self.planes, planes.sample_mask(samples))

    def allele_sums(self, samples: Array | None = None) -> tuple[Array, Array]:
        """For each row, the sum of calls or dosages over `samples`, and how many there are."""
        if self.dosages is None:
            counts = self.code_counts(samples).astype(np.float64)
            return counts[:, planes.ONE] + 2 * counts[:, planes.TWO], counts[:, :3].sum(axis=1)
        chosen = np.ones(self.n_samples, bool) if samples is None else samples
        sums = sum_dosages(self.dosages, chosen)
        return sums[:, 0], sums[:, 1]

    def frequencies(self, samples: Array | None = None) -> Array:
        """Each row's allele frequency among `samples`; NaN if none has a call."""
        total, called = self.allele_sums(samples)
        with np.errstate(invalid="ignore"):
            return total / (2 * called)


def size_of_fields(value: Any) -> int:
    """Workers spill and move results by their size, which Dask cannot see in a dataclass."""
    return sum(sizeof(getattr(value, field.name)) for field in dataclasses.fields(value))


sizeof.register(Packed)(size_of_fields)


def _per_allele_rows(genotypes: Array, n_alleles: Array | None) -> tuple[Array, Array, Array]:
    highest = genotypes.max(axis=(1, 2), initial=0)
    highest = highest if n_alleles is None else np.maximum(highest, n_alleles - 1)
    rows = [(v, a) for v in np.flatnonzero(highest > 1) for a in range(1, highest[v] + 1)]
    counts = np.empty((len(rows), genotypes.shape[1]), np.int8)
    for row, (variant, allele) in enumerate(rows):
        counts[row] = count_alleles(genotypes[variant], allele)
    places = np.array(rows, np.int64).reshape(-1, 2)
    return counts, places[:, 0], places[:, 1]


def _checked_dosages(dosages: Array) -> Array:
    # VCF Zarr's missing value is a signalling NaN, which NumPy's fmin and fmax do not skip.
    dosages = np.where(np.isnan(dosages), np.float32(np.nan), dosages)
    dosages = as_input(dosages, np.float32)
    for extreme in (np.fmin, np.fmax):
        value = extreme.reduce(dosages, axis=None, initial=1)
        if not -1e-3 <= value <= 2 + 1e-3:
            raise ValueError(f"expected call_dosage from 0 to 2, or NaN if missing; found {value}")
    return dosages


def _phase_planes(genotypes: Array, phased: Array, variant: Array, allele: Array) -> Array:
    calls, wanted = genotypes[variant], allele[:, None, None]
    carries = np.where(wanted == 0, calls > 0, calls == wanted).view(np.int8)
    codes = (carries[..., 0] + 2 * carries[..., 1]) % 3 * (phased[variant] == 1)
    return planes.pack(codes, np.arange(len(codes)))


def pack(
    keep: Array | None,
    n_alleles: Array | None,
    counts: Array | None,
    genotypes: Array | None,
    dosages: Array | None,
    phased: Array | None,
) -> Packed:
    """Pack the variants of one chunk that the bits of `keep` mark, or all of them."""
    n_stored = len(next(block for block in (counts, genotypes, dosages) if block is not None))
    rows = np.arange(n_stored) if keep is None else np.flatnonzero(np.unpackbits(keep))
    chosen = slice(None) if keep is None else rows
    variant, allele = np.arange(len(rows)), np.zeros(len(rows), np.int64)
    if dosages is not None:
        dosages = _checked_dosages(dosages[chosen])
    if genotypes is not None:
        genotypes = genotypes[chosen]
        extra, extra_variant, extra_allele = _per_allele_rows(genotypes, n_alleles)
        variant, allele = np.append(variant, extra_variant), np.append(allele, extra_allele)
        if dosages is None:
            counts = np.concatenate([count_alleles(genotypes), extra])
        else:
            is_missing = (extra < 0) | np.isnan(dosages[extra_variant])
            dosages = np.concatenate([dosages, np.where(is_missing, np.float32(np.nan), extra)])
    if dosages is not None:
        counts = -np.isnan(dosages).view(np.int8)
    assert counts is not None
    is_as_stored = dosages is None and genotypes is None
    packed = planes.pack(counts, rows if is_as_stored else np.arange(len(counts)))
    phase = None
    if phased is not None and genotypes is not None:
        phase = _phase_planes(genotypes, phased[chosen], variant, allele)
    totals = planes.count_all_codes(packed, counts.shape[1])
    return Packed(len(rows), counts.shape[1], packed, totals, dosages, variant, allele, phase)


def read_packed(files: Any, stored: slice, keep: Array | None, with_phase: bool) -> Packed:
    """What `pack` gives for biallelic hard calls, straight from the files."""
    rows = _kept(np.arange(stored.start, stored.stop), keep)
    packed, phase = (
        files.read_phased_planes(rows) if with_phase else (files.read_planes(rows), None)
    )
    n, n_samples = len(rows), files.shape[1]
    totals = planes.count_all_codes(packed, n_samples)
    return Packed(n, n_samples, packed, totals, None, np.arange(n), np.zeros(n, np.int64), phase)


@dataclass(frozen=True)
class Chunk:
    number: int
    stored: slice  # its variants' place in the Dataset
    keep: Array | None  # packed bits over `stored`, unless all are kept
    n_variants: int
    packed: Ref


@dataclass(frozen=True)
class Genotypes:
    """What a statistic reads: arrays with the same variant chunks, and all samples in each."""

    keep: Array  # on variants
    counts: da.Array | None = None
    dosages: da.Array | None = None
    # Read only for chunks with a variant that is not known from `n_alleles` to be biallelic.
    genotypes: da.Array | None = None
    n_alleles: Array | None = None
    phased: da.Array | None = None  # needs `genotypes` for every chunk
    stored: Any = None  # an array with `read_planes` that is known to equal `counts`
    stored_phase: bool = False  # read the phase from `stored` as well

    @property
    def values(self) -> da.Array:
        array = self.counts if self.dosages is None else self.dosages
        assert array is not None
        return array

    @property
    def n_samples(self) -> int:
        return int(self.values.shape[1])

    @property
    def n_variants(self) -> int:
        return int(self.keep.sum())

    @property
    def bytes_per_call(self) -> float:
        return 0.25 if self.dosages is None else 4.25

    def __dask_tokenize__(self) -> str:
        masks = np.packbits(self.keep), self.n_alleles
        route = self.stored is None, self.stored_phase
        return tokenize(self.counts, self.dosages, self.genotypes, self.phased, masks, route)

    def chunks(self, graph: Graph) -> Iterator[Chunk]:
        """Add a packing task for each chunk that has a variant to keep."""
        graph, stop = graph.with_identity(self), 0
        files = None if self.stored is None else graph.constant("files", self.stored)
        for number, length in enumerate(self.values.chunks[0]):
            stored, stop = slice(stop, stop + length), stop + length
            keep = self.keep[stored]
            if not (n_variants := int(keep.sum())):
                continue
            listed = None if self.n_alleles is None else self.n_alleles[stored][keep]
            if listed is not None and listed.max() == 2:
                listed, by_allele = None, self.phased is not None
            else:
                by_allele = self.genotypes is not None
            arrays = (
                None if by_allele or self.dosages is not None else self.counts,
                self.genotypes if by_allele else None,
                self.dosages,
                self.phased,
            )
            bits = None if n_variants == length else np.packbits(keep)
            if files and arrays[0] is not None:
                arguments = files, stored, bits, self.stored_phase
                packed = graph.add("read-calls", number, read_packed, *arguments)
            else:
                blocks = [None if array is None else graph.block(array, number) for array in arrays]
                packed = graph.add("pack", number, pack, bits, listed, *blocks)
            yield Chunk(number, stored, bits, n_variants, packed)

    def per_chunk(self, graph: Graph, values: Any, chunks: Sequence[Chunk]) -> list[Any]:
        """Each chunk's share of per-variant `values`, which may be NumPy, Dask or None."""
        if values is None:
            return [None] * len(chunks)
        if not isinstance(values, da.Array):
            return [_kept(values[chunk.stored], chunk.keep) for chunk in chunks]
        values = values.rechunk((self.values.chunks[0], *values.shape[1:]), method="tasks")
        name = f"subset-{values.name}"
        return [
            graph.add(name, chunk.number, _kept, graph.block(values, chunk.number), chunk.keep)
            for chunk in chunks
        ]


def _kept(values: Array, keep: Array | None) -> Array:
    return values if keep is None else values[np.flatnonzero(np.unpackbits(keep))]
