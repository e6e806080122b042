"""Read a PLINK 1 .bed file, in any of its layouts."""

from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..kernels import records
from ..kernels.jit import Array
from .calls import Calls, counts_buffer, derive_from_counts
from .signatures import MAGIC
from .source import Source

SAMPLE_MAJOR, VARIANT_MAJOR = 0x00, 0x01


@dataclass(frozen=True)
class BedLayout:
    header_bytes: int
    is_sample_major: bool

    def size(self, n_variants: int, n_samples: int) -> int:
        rows, columns = (n_samples, n_variants) if self.is_sample_major else (n_variants, n_samples)
        return self.header_bytes + rows * ((columns + 3) // 4)


def possible_layouts(head: bytes) -> list[BedLayout]:
    """The layouts that can start with `head`. Those before PLINK 1.0 have no magic number."""
    if head.startswith(MAGIC):
        return [BedLayout(3, head[2] == SAMPLE_MAJOR)]
    with_mode_byte = [BedLayout(1, head[0] == SAMPLE_MAJOR)] if head[:1] in (b"\0", b"\1") else []
    return [*with_mode_byte, BedLayout(0, True)]


@dataclass(frozen=True)
class BedReader:
    source: Source
    layout: BedLayout
    n_variants: int
    n_samples: int

    def read(self, calls: Calls, variants: Array, out: Array) -> None:
        counts = counts_buffer(calls, out)
        if self.layout.is_sample_major:
            self._read_sample_major(variants, counts)
        else:
            self._read_variant_major(variants, counts)
        derive_from_counts(calls, counts, out)

    def _read_variant_major(self, variants: Array, counts: Array) -> None:
        width = (self.n_samples + 3) // 4
        starts = self.layout.header_bytes + variants * width
        data, offsets = self.source.read_records(starts, starts + width)
        records.decode_bed(data, offsets, counts)
        if used_bits := 2 * (self.n_samples % 4):
            padding = data[offsets + width - 1] >> used_bits
            # A size check cannot see up to three lost samples. Constant padding is just a habit.
            if padding.min() != padding.max():
                warn(
                    f"{self.source} has calls after its last sample. Its sample file may have "
                    "lost a line, which would put calls under the wrong IDs."
                )

    def _read_sample_major(self, variants: Array, counts: Array) -> None:
        first, last = int(variants[0]) // 4, int(variants[-1]) // 4
        stride = (self.n_variants + 3) // 4
        starts = self.layout.header_bytes + first + np.arange(self.n_samples) * stride
        # Near ranges are read with the gaps between them, so bound the span of each read.
        step = max(1, (32 << 20) // max(stride, 4 * (last + 1 - first)))
        for low in range(0, self.n_samples, step):
            batch = starts[low : low + step]
            data, offsets = self.source.read_records(batch, batch + last + 1 - first)
            by_sample = np.empty((len(batch), 4 * (last + 1 - first)), np.int8)
            records.decode_bed(data, offsets, by_sample)
            counts[:, low : low + step] = by_sample[:, variants - 4 * first].T
