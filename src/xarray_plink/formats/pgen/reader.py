"""Read the records of a .pgen file."""

from dataclasses import dataclass

import numpy as np

from ...errors import FormatError
from ...kernels.jit import Array
from ...kernels.planes import empty_planes
from ..calls import CallKind, fill_by_code, fill_unphased
from ..companions.variants import VariantFile
from . import records, tracks
from .index import BLOCK_VARIANTS, PgenIndex, is_ld_compressed

# The tracks without which the main one says all there is to say.
_TRACKS_THAT_MATTER = {
    CallKind.GENOTYPE: records.MULTIALLELIC | records.PHASE,
    CallKind.PHASED: records.PHASE,
    CallKind.DOSAGE: records.DOSAGE,
    CallKind.HAPLOTYPE_DOSAGE: records.DOSAGE | records.PHASE,
}


@dataclass(frozen=True)
class _Records:
    """Records in memory. `cursors` shows how far into each the decoding has got."""

    name: str
    variants: Array
    data: Array
    cursors: Array
    ends: Array
    types: Array

    @property
    def arguments(self) -> tuple[Array, ...]:
        return self.data, self.cursors, self.ends, self.types

    def subset(self, keep: Array | slice) -> "_Records":
        columns = (self.cursors[keep], self.ends[keep], self.types[keep])
        return _Records(self.name, self.variants[keep], self.data, *columns)

    def check(self, finished_tracks: int) -> None:
        """Raise for a fault code, or for bytes left after a record's last track."""
        is_finished = self.types & ~np.uint8(finished_tracks) == 0
        self.cursors[is_finished & (self.cursors >= 0) & (self.cursors < self.ends)] = (
            records.TOO_LONG
        )
        if (faulty := np.flatnonzero(self.cursors < 0)).size:
            first = faulty[0]
            raise FormatError(
                f"{self.name}, variant {self.variants[first]} (record type "
                f"{self.types[first]:#04x}): {records.FAULTS[int(self.cursors[first])]}."
            )


@dataclass(frozen=True)
class PgenReader:
    index: PgenIndex
    # Allele counts are in the variant file, which only multiallelic filesets need to consult.
    multiallelic_variants: VariantFile | None

    @property
    def n_variants(self) -> int:
        return self.index.n_variants

    @property
    def n_samples(self) -> int:
        return self.index.n_samples

    def read_planes(self, variants: Array) -> Array:
        return self._read_main_tracks(variants)[1]

    def read_phased_planes(self, variants: Array) -> tuple[Array, Array]:
        assert self.multiallelic_variants is None
        fetched, bits = self._read_main_tracks(variants)
        phase, n = np.zeros_like(bits), len(bits)
        unused = np.empty((n, 0, 2), np.int8), np.empty((n, 0), bool)
        tracks.apply_phase(*fetched.arguments, bits, self.n_samples, *unused, phase)
        fetched.check(records.MAIN_TRACK | records.PHASE)
        return bits, phase

    def read(self, calls: CallKind, variants: Array, out: Array) -> None:
        fetched, bits = self._read_main_tracks(variants)
        if (fetched.types & _TRACKS_THAT_MATTER.get(calls, 0)).any():
            self._read_other_tracks(fetched, calls, bits, out)
        else:
            fill_unphased(calls, bits, out)

    def _read_main_tracks(self, variants: Array) -> tuple[_Records, Array]:
        block_number = int(variants[0]) // BLOCK_VARIANTS
        block, first = self.index.block(block_number), block_number * BLOCK_VARIANTS
        wanted = variants - first
        bases = np.flatnonzero(~is_ld_compressed(block.types[: wanted[-1] + 1]))
        is_needed = np.zeros(wanted[-1] + 1, bool)
        is_needed[wanted] = is_needed[bases[np.searchsorted(bases, wanted, "right") - 1]] = True
        needed = np.flatnonzero(is_needed)

        starts, stops = block.offsets[needed], block.offsets[needed + 1]
        data, cursors = self.index.records.read_records(starts, stops)
        columns = (cursors, cursors + stops - starts, block.types[needed])
        fetched = _Records(str(self.index.records), first + needed, data, *columns)
        bits = empty_planes(len(needed), self.n_samples)
        records.decode_pgen(*fetched.arguments, self.n_samples, bits)
        if self.multiallelic_variants is None:
            fetched.cursors[fetched.types & records.MULTIALLELIC != 0] = records.NO_SECOND_ALT
        fetched.check(records.MAIN_TRACK)
        # The other records were only read as the bases of LD-compressed ones.
        extra = len(needed) - len(wanted)
        rows = slice(extra, None) if needed[extra] == wanted[0] else np.searchsorted(needed, wanted)
        return fetched.subset(rows), bits[rows]

    def _allele_counts(self, variants: Array) -> Array:
        assert self.multiallelic_variants
        column = self.multiallelic_variants.table.columns["n_alleles"]
        nearby = column.slice(variants[0], variants[-1] + 1 - variants[0]).to_numpy()
        return nearby[variants - variants[0]].astype(np.int64)

    def _read_other_tracks(
        self, fetched: _Records, calls: CallKind, bits: Array, out: Array
    ) -> None:
        is_dosage = calls in (CallKind.DOSAGE, CallKind.HAPLOTYPE_DOSAGE)
        has_patches = (fetched.types & records.MULTIALLELIC).any()
        n_alleles = np.full(len(bits), 2)
        if self.multiallelic_variants and (has_patches or is_dosage):
            n_alleles = self._allele_counts(fetched.variants)
        undefined = fetched.variants[(n_alleles > 2) & (fetched.types & records.DOSAGE != 0)]
        if is_dosage and undefined.size:
            raise FormatError(
                f"{fetched.name}, variant {undefined[0]}: PGEN does not define multiallelic "
                "dosage, so it cannot be read. Use the hard calls, or leave the variant out."
            )

        def buffer(own: CallKind, is_needed: bool, dtype: type) -> Array:
            """`out` if it is this variable; otherwise a temporary, with no samples if unused."""
            shape = (len(bits), self.n_samples * is_needed, 2)[: 2 + own.is_per_haplotype]
            return out if calls is own else np.empty(shape, dtype)

        is_split = calls is CallKind.HAPLOTYPE_DOSAGE
        allele_type = np.int8 if n_alleles.max() <= 128 else np.int16
        alleles = buffer(CallKind.GENOTYPE, bool(has_patches) or is_split, allele_type)
        phased = buffer(CallKind.PHASED, is_split, np.bool_)
        if alleles.size:
            fill_unphased(CallKind.GENOTYPE, bits, alleles)
        if phased.size:
            fill_by_code([True, True, True, False], bits, phased)
        if has_patches:
            tracks.apply_patches(*fetched.arguments, n_alleles, bits, alleles)
            fetched.check(records.MAIN_TRACK | records.MULTIALLELIC)
        no_planes = empty_planes(len(bits), 0)
        tracks.apply_phase(*fetched.arguments, bits, self.n_samples, alleles, phased, no_planes)
        fetched.check(records.MAIN_TRACK | records.MULTIALLELIC | records.PHASE)
        if is_dosage:
            dosages = buffer(CallKind.DOSAGE, True, np.float32)
            haplotypes = buffer(CallKind.HAPLOTYPE_DOSAGE, False, np.float32)
            fill_unphased(CallKind.DOSAGE, bits, dosages)
            tracks.apply_dosages(*fetched.arguments, alleles, phased, dosages, haplotypes)
            fetched.check(0xFF)
