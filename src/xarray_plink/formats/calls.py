"""The per-call arrays that a genotype file can give, and their form without any extra track."""

import enum
from typing import Protocol

import numpy as np

from ..kernels import tracks
from ..kernels.jit import Array


class Calls(enum.Enum):
    ALT_COUNT = enum.auto()
    GENOTYPE = enum.auto()
    MASK = enum.auto()
    PHASED = enum.auto()
    DOSAGE = enum.auto()
    HAPLOTYPE_DOSAGE = enum.auto()

    @property
    def is_per_haplotype(self) -> bool:
        return self in (Calls.GENOTYPE, Calls.MASK, Calls.HAPLOTYPE_DOSAGE)


class GenotypeReader(Protocol):
    @property
    def n_variants(self) -> int: ...

    @property
    def n_samples(self) -> int: ...

    def read(self, calls: Calls, variants: Array, out: Array) -> None:
        """Fill `out` with all samples of `variants`, which ascend within one block."""


def counts_buffer(calls: Calls, out: Array) -> Array:
    """Where to decode ALT counts: straight into `out` when they are the result."""
    return out if calls is Calls.ALT_COUNT else np.empty(out.shape[:2], np.int8)


def derive_from_counts(calls: Calls, counts: Array, out: Array) -> None:
    """Fill `out` as for unphased biallelic hard calls."""
    if calls is Calls.GENOTYPE:
        tracks.expand_alleles(counts, out)
    elif calls is Calls.MASK:
        np.multiply(counts < 0, np.uint16(0x0101), out=out.view(np.uint16)[..., 0])
    elif calls is Calls.PHASED:
        out[...] = False
    elif calls is Calls.DOSAGE:
        tracks.expand_dosages(counts, out)
    elif calls is Calls.HAPLOTYPE_DOSAGE:
        out[...] = np.where(counts < 0, np.float32(np.nan), counts * np.float32(0.5))[..., None]
