"""The per-call arrays that a genotype file can give, and their form without any extra track."""

import enum
from typing import Any, Protocol

import numpy as np

from ..kernels import planes
from ..kernels.jit import Array


class CallKind(enum.Enum):
    ALT_COUNT = enum.auto()
    GENOTYPE = enum.auto()
    MASK = enum.auto()
    PHASED = enum.auto()
    DOSAGE = enum.auto()
    HAPLOTYPE_DOSAGE = enum.auto()

    @property
    def is_per_haplotype(self) -> bool:
        return self in (CallKind.GENOTYPE, CallKind.MASK, CallKind.HAPLOTYPE_DOSAGE)


class GenotypeReader(Protocol):
    @property
    def n_variants(self) -> int: ...

    @property
    def n_samples(self) -> int: ...

    def read_planes(self, variants: Array) -> Array:
        """The non-REF counts of `variants`, which ascend within one block, as bit planes."""

    def read_phased_planes(self, variants: Array) -> tuple[Array, Array]:
        """Those, and planes with code 1 or 2 where ALT is on the first or second haplotype only.

        Every variant of the file must be biallelic.
        """

    def read(self, calls: CallKind, variants: Array, out: Array) -> None:
        """Fill `out` with all samples of such `variants`."""


# The value of each call variable for 0, 1 and 2 ALT alleles, and for a missing call.
_BY_CODE: dict[CallKind, Any] = {
    CallKind.ALT_COUNT: [0, 1, 2, -1],
    CallKind.GENOTYPE: [[0, 0], [0, 1], [1, 1], [-1, -1]],
    CallKind.MASK: [[False, False]] * 3 + [[True, True]],
    CallKind.PHASED: [False] * 4,
    CallKind.DOSAGE: [0, 1, 2, np.nan],
    CallKind.HAPLOTYPE_DOSAGE: [[0, 0], [0.5, 0.5], [1, 1], [np.nan, np.nan]],
}


def fill_by_code(values: Any, bits: Array, out: Array) -> None:
    # One call's bytes, both haplotypes included, are handled as one integer.
    table = np.array(values, out.dtype).reshape(4, -1)
    whole = np.dtype(f"i{table[0].nbytes}")
    planes.expand(bits, table.view(whole).ravel(), out.reshape(len(out), -1).view(whole))


def fill_unphased(calls: CallKind, bits: Array, out: Array) -> None:
    """Fill `out` from bit planes, as for unphased biallelic hard calls."""
    fill_by_code(_BY_CODE[calls], bits, out)
