"""Read the records of a .pgen file."""

from dataclasses import dataclass

import numpy as np

from ..errors import FormatError
from ..kernels import records, tracks
from ..kernels.jit import Array
from .calls import Calls, counts_buffer, derive_from_counts
from .pgen_index import BLOCK_VARIANTS, PgenIndex, is_ld_compressed
from .variants import VariantFile

# The tracks without which the main one says all there is to say.
_TRACKS_THAT_MATTER = {
    Calls.GENOTYPE: records.MULTIALLELIC | records.PHASE,
    Calls.PHASED: records.PHASE,
    Calls.DOSAGE: records.DOSAGE,
    Calls.HAPLOTYPE_DOSAGE: records.DOSAGE | records.PHASE,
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

    def subset(self, keep: Array) -> "_Records":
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

    def read(self, calls: Calls, variants: Array, out: Array) -> None:
        counts = counts_buffer(calls, out)
        fetched = self._read_main_tracks(variants, counts)
        if (fetched.types & _TRACKS_THAT_MATTER.get(calls, 0)).any():
            self._read_other_tracks(fetched, calls, counts, out)
        else:
            derive_from_counts(calls, counts, out)

    def _read_main_tracks(self, variants: Array, counts: Array) -> _Records:
        block_number = int(variants[0]) // BLOCK_VARIANTS
        block, first = self.index.block(block_number), block_number * BLOCK_VARIANTS
        wanted = variants - first
        bases = np.flatnonzero(~is_ld_compressed(block.types[: wanted[-1] + 1]))
        is_needed = np.zeros(wanted[-1] + 1, bool)
        is_needed[wanted] = is_needed[bases[np.searchsorted(bases, wanted, "right") - 1]] = True
        needed = np.flatnonzero(is_needed)
        rows = np.full(len(needed), -1)
        rows[np.searchsorted(needed, wanted)] = np.arange(len(wanted))

        starts, stops = block.offsets[needed], block.offsets[needed + 1]
        data, cursors = self.index.records.read_records(starts, stops)
        columns = (cursors, cursors + stops - starts, block.types[needed])
        fetched = _Records(str(self.index.records), first + needed, data, *columns)
        records.decode_pgen(*fetched.arguments, rows, counts)
        if self.multiallelic_variants is None:
            fetched.cursors[fetched.types & records.MULTIALLELIC != 0] = records.NO_SECOND_ALT
        fetched.check(records.MAIN_TRACK)
        return fetched.subset(rows >= 0)

    def _allele_counts(self, variants: Array) -> Array:
        assert self.multiallelic_variants
        column = self.multiallelic_variants.table.columns["n_alleles"]
        nearby = column.slice(variants[0], variants[-1] + 1 - variants[0]).to_numpy()
        return nearby[variants - variants[0]].astype(np.int64)

    def _read_other_tracks(
        self, fetched: _Records, calls: Calls, counts: Array, out: Array
    ) -> None:
        is_dosage = calls in (Calls.DOSAGE, Calls.HAPLOTYPE_DOSAGE)
        has_patches = (fetched.types & records.MULTIALLELIC).any()
        n_alleles = np.full(len(counts), 2)
        if self.multiallelic_variants and (has_patches or is_dosage):
            n_alleles = self._allele_counts(fetched.variants)
        undefined = fetched.variants[(n_alleles > 2) & (fetched.types & records.DOSAGE != 0)]
        if is_dosage and undefined.size:
            raise FormatError(
                f"{fetched.name}, variant {undefined[0]}: PGEN does not define multiallelic "
                "dosage, so it cannot be read. Use the hard calls, or leave the variant out."
            )

        allele_type = np.int8 if n_alleles.max() <= 128 else np.int16
        alleles = out if calls is Calls.GENOTYPE else np.empty((*counts.shape, 2), allele_type)
        tracks.expand_alleles(counts, alleles)
        if has_patches:
            tracks.apply_patches(*fetched.arguments, n_alleles, counts, alleles)
            fetched.check(records.MAIN_TRACK | records.MULTIALLELIC)
        phased = out if calls is Calls.PHASED else np.empty(counts.shape, bool)
        phased[...] = False
        if (fetched.types & records.PHASE).any():
            tracks.apply_phase(*fetched.arguments, counts, alleles, phased)
            fetched.check(records.MAIN_TRACK | records.MULTIALLELIC | records.PHASE)
        if is_dosage:
            is_split = calls is Calls.HAPLOTYPE_DOSAGE
            dosages = np.empty(counts.shape, np.float32) if is_split else out
            haplotypes = out if is_split else np.empty((len(counts), 0, 2), np.float32)
            tracks.expand_dosages(counts, dosages)
            tracks.apply_dosages(*fetched.arguments, alleles, phased, dosages, haplotypes)
            fetched.check(0xFF)
