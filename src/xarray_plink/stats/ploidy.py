"""PLINK 2's ploidy rules.

Males are haploid on X, only males have Y, and everyone is haploid on MT. A sample of unknown sex
is not male. Files store a haploid call as a homozygote.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.packing import Chunk, Genotypes, Packed
from ..dataset import metadata
from ..kernels.jit import Array
from . import inputs
from .contigs import Autosomes, variant_kinds


def strata(kind: int, male: Array, samples: Array) -> tuple[Array, Array]:
    """Which of `samples` are diploid, and which haploid, on one kind of contig."""
    nobody = np.zeros_like(samples)
    return [
        (samples, nobody),
        (samples & ~male, samples & male),
        (nobody, samples & male),
        (nobody, samples),
    ][kind]


@dataclass(frozen=True)
class SampleGroups:
    male: Array
    female: Array
    founders: Array

    @property
    def everyone(self) -> Array:
        return np.ones(len(self.male), bool)


@dataclass(frozen=True)
class SexedChunk:
    """A chunk's calls, with what decides their ploidy."""

    calls: Packed
    dosages: Packed | None
    kinds: Array  # on variants
    groups: SampleGroups

    def _by_ploidy(
        self, measure: Callable[[Array], Array], rows: Array, samples: Array, width: int
    ) -> Array:
        out = np.zeros((2, len(rows), width))
        for kind in np.flatnonzero(np.bincount(self.kinds)).tolist():
            chosen = (self.kinds[rows] == kind)[:, None]
            for values, stratum in zip(out, strata(kind, self.groups.male, samples), strict=True):
                if stratum.any():
                    np.copyto(values, measure(stratum), where=chosen)
        return out

    def code_counts(self, samples: Array) -> Array:
        """(2, rows, 4): the codes of the diploid and of the haploid `samples`."""
        return self._by_ploidy(self.calls.code_counts, self.calls.variant, samples, 4).astype(
            np.int64
        )

    @property
    def values(self) -> Packed:
        return self.dosages or self.calls

    def allele_copies(self, samples: Array) -> tuple[Array, Array]:
        """For each row of `values`, the copies of its allele in `samples`, and of all alleles."""
        packed = self.values
        diploid, haploid = self._by_ploidy(
            lambda s: np.column_stack(packed.allele_sums(s)), packed.variant, samples, 2
        )
        copies, calls = (diploid + haploid / 2).T
        return copies, 2 * calls


def sexed_chunks(
    ds: xr.Dataset,
    keep: Array,
    dosage: bool | None,
    nonfounders: bool,
    autosomes: Autosomes,
    *identity: Any,
    hard_calls: bool = True,
) -> tuple[Graph, Genotypes, list[tuple[Chunk, Any]]]:
    """A graph with a task that makes a SexedChunk of each chunk."""
    values = inputs.genotypes_of(ds, keep, dosage=dosage, by_allele=True)
    calls = values
    if hard_calls and values.dosages is not None:
        calls = inputs.genotypes_of(ds, keep, by_allele=True, warns=False)
    kinds, sex = variant_kinds(ds, autosomes)[0], metadata.sexes(ds)
    founders = inputs.founders(ds, nonfounders=nonfounders)
    groups = SampleGroups(
        sex == 1, sex == 2, np.ones(len(sex), bool) if founders is None else founders
    )
    graph = Graph(values, calls, kinds, vars(groups), identity)
    shared = graph.constant("groups", groups)
    chunks = list(calls.chunks(graph))
    dosages = (
        [None] * len(chunks)
        if calls is values
        else [chunk.packed for chunk in values.chunks(graph)]
    )
    parts = zip(chunks, dosages, calls.per_chunk(graph, kinds, chunks), strict=True)
    return (
        graph,
        values,
        [
            (
                chunk,
                graph.add(
                    "ploidy", chunk.number, SexedChunk, chunk.packed, stored, own_kinds, shared
                ),
            )
            for chunk, stored, own_kinds in parts
        ],
    )
