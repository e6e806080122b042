"""The bytes of a .pgen file, from blocks of calls."""

import struct
from dataclasses import dataclass

import numpy as np

from ...kernels import planes
from ...kernels.jit import Array, as_input
from ..signatures import MAGIC
from ..two_bit import OVERRUN
from . import encoding
from . import index as pgen_index
from .index import BLOCK_VARIANTS
from .tracks import DOSAGE_UNIT, NO_DOSAGE, NO_DOSAGE_PHASE

MOST_PGEN_ALLELES = 255  # PLINK's limit


def _refuse(first: int, is_wrong: Array, problem: str) -> None:
    if is_wrong.any():
        variant, sample = np.argwhere(is_wrong)[0]
        raise ValueError(f"variant {first + variant}, sample {sample}: {problem}")


def require_listed_alleles(first: int, genotypes: Array, n_alleles: Array) -> None:
    if (genotypes.max(axis=(1, 2), initial=0) >= n_alleles).any():
        is_unlisted = genotypes.max(axis=2) >= n_alleles[:, None]
        _refuse(first, is_unlisted, "a call has an allele that variant_allele does not list")


def contradicted_calls(bits: Array, dosages: Array) -> Array:
    """Where a hard call is more than 0.5 from its dosage, which PGEN cannot store."""
    counts = planes.as_counts(bits, dosages.shape[1])
    return (counts >= 0) & (np.abs(np.rint(dosages * DOSAGE_UNIT) / DOSAGE_UNIT - counts) > 0.5)


def _stored_dosages(
    first: int,
    counts: Array,
    n_alleles: Array,
    dosages: Array,
    haplotypes: Array | None,
    left_is_alt: Array | None,
) -> tuple[Array, Array]:
    """The 16-bit dosages and their phases, where the hard calls do not already imply them."""
    is_called, is_absent = counts >= 0, np.isnan(dosages)
    _refuse(first, (dosages < 0) | (dosages > 2), "a dosage must be from 0 to 2")
    units = np.rint(np.where(is_absent, 0, dosages) * DOSAGE_UNIT).astype(np.int32)
    offset = units - counts.astype(np.int32) * DOSAGE_UNIT
    _refuse(
        first,
        is_called & (is_absent | (np.abs(offset) > DOSAGE_UNIT // 2)),
        "PGEN cannot store a hard call whose dosage is missing or more than 0.5 away. If you "
        "edited call_dosage or the hard calls, edit or drop the other too",
    )
    is_stored = ~is_absent & (~is_called | (offset != 0))
    phases = np.empty((len(counts), 0), np.uint16)
    if haplotypes is not None:
        # Each haplotype's dosage is rounded on its own, so their sum can be off by a unit.
        is_consistent = np.abs(haplotypes.sum(axis=2) - dosages) <= 2 / DOSAGE_UNIT
        _refuse(
            first,
            ~is_absent & ~(is_consistent & ((haplotypes >= 0) & (haplotypes <= 1)).all(axis=2)),
            "call_haplotype_dosage must be from 0 to 1, and sum to call_dosage. If you edited one "
            "of them, edit the other too, or drop call_haplotype_dosage",
        )
        difference = np.rint(np.nan_to_num(haplotypes[..., 0] - haplotypes[..., 1]) * DOSAGE_UNIT)
        implied = (
            0 if left_is_alt is None else left_is_alt * (DOSAGE_UNIT - np.abs(units - DOSAGE_UNIT))
        )
        is_explicit = ~is_absent & (difference != implied)
        phases = np.where(
            is_explicit, difference.astype(np.int16).view(np.uint16), np.uint16(NO_DOSAGE_PHASE)
        )
        is_stored |= is_explicit
    _refuse(first, is_stored & (n_alleles > 2)[:, None], "PGEN does not define multiallelic dosage")
    return np.where(is_stored, units, NO_DOSAGE).astype(np.uint16), phases


@dataclass(frozen=True)
class PgenLayout:
    """What decides the size of the header, which must be known before any record is."""

    n_variants: int
    n_samples: int
    max_alleles: int
    has_phase: bool
    has_dosage: bool
    provisional_storage: int

    @property
    def longest_record(self) -> int:
        per_sample = 2 + 2 * self.has_phase + 35 * self.has_dosage + 19 * (self.max_alleles > 2)
        return self.n_samples * per_sample // 8 + 1 + 8 * (per_sample > 2)

    @property
    def control(self) -> int:
        length_bytes = (self.longest_record.bit_length() + 7) // 8
        return (
            length_bytes - 1
            | 4 * (self.has_phase or self.has_dosage)
            | self.provisional_storage << 6
        )

    @property
    def header_bytes(self) -> int:
        return pgen_index.header_position(
            pgen_index.STANDARD_MODE, self.control, self.n_variants, self.n_variants
        )

    def records(
        self,
        first: int,
        n_alleles: Array,
        bits: Array,
        code_counts: Array,
        phase_planes: Array | None,
        genotypes: Array | None,
        phased: Array | None,
        dosages: Array | None,
        haplotypes: Array | None,
    ) -> tuple[Array, Array, Array]:
        """The bytes, types and lengths of the records of the variants from `first` on."""
        n = len(bits)
        if genotypes is not None:
            require_listed_alleles(first, genotypes, n_alleles)
        phased = (
            None if phased is None else as_input(phased == 1 if phased.dtype != bool else phased)
        )
        stored = phases = np.empty((n, 0), np.uint16)
        if dosages is not None:
            counts, left_is_alt = planes.as_counts(bits, self.n_samples), None
            if phased is not None and genotypes is not None and haplotypes is not None:
                left_is_alt = phased * (
                    (genotypes[..., 0] > 0).astype(np.int8) - (genotypes[..., 1] > 0)
                )
            stored, phases = _stored_dosages(
                first, counts, n_alleles, dosages, haplotypes, left_is_alt
            )
        everyone = planes.mask_of_all(self.n_samples)
        out = np.empty(n * self.longest_record + self.n_samples + OVERRUN, np.uint8)
        types, ends = encoding.encode_pgen(
            (self.n_samples, bits, code_counts, everyone),
            np.arange(first, first + n) % BLOCK_VARIANTS == 0,
            n_alleles.astype(np.int64),
            np.empty((n, 0, 2), np.int8) if genotypes is None else as_input(genotypes),
            np.empty((n, 0), bool) if phased is None else phased,
            planes.empty_planes(n, 0) if phase_planes is None else as_input(phase_planes),
            np.ascontiguousarray(stored),
            np.ascontiguousarray(phases),
            out,
        )
        return out[: ends[-1]], types, np.diff(ends, prepend=0).astype(np.uint32)

    def header(self, types: Array, lengths: Array, provisional: Array | None) -> bytes:
        starts = self.header_bytes + np.cumsum(lengths, dtype=np.int64) - lengths
        parts = [
            MAGIC
            + struct.pack(
                "<BIIB", pgen_index.STANDARD_MODE, self.n_variants, self.n_samples, self.control
            ),
            starts[::BLOCK_VARIANTS].astype("<u8").tobytes(),
        ]
        for first in range(0, self.n_variants, BLOCK_VARIANTS):
            block = slice(first, first + BLOCK_VARIANTS)
            stored = types[block]
            if not self.control & 4:
                stored = np.append(stored, np.zeros(len(stored) % 2, np.uint8))
                stored = stored[::2] | stored[1::2] << 4
            sizes = (
                lengths[block]
                .astype("<u4")
                .view(np.uint8)
                .reshape(-1, 4)[:, : (self.control & 3) + 1]
            )
            parts += [stored.tobytes(), sizes.tobytes()]
            if (
                provisional is not None
                and self.provisional_storage == pgen_index.PROVISIONAL_LISTED
            ):
                parts.append(np.packbits(provisional[block], bitorder="little").tobytes())
        return b"".join(parts)


def provisional_storage(flags: Array | None) -> int:
    if flags is None:
        return pgen_index.PROVISIONAL_UNSTATED
    if not flags.any():
        return pgen_index.PROVISIONAL_NONE
    return pgen_index.PROVISIONAL_ALL if flags.all() else pgen_index.PROVISIONAL_LISTED
