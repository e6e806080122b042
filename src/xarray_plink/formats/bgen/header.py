"""The header of a BGEN file, and the sample IDs in it."""

import struct
from dataclasses import dataclass

from ...errors import FormatError
from ...storage.files import StoredFile

NONE, ZLIB, ZSTD = range(3)
# The most that either codec is taken to shrink a variant by. zlib cannot pass 1,032.
MOST_SHRINKAGE = 40_000
_SHORTEST_VARIANT = 16


@dataclass(frozen=True)
class Header:
    file: StoredFile
    n_variants: int
    n_samples: int
    layout: int
    compression: int
    sample_block: int | None  # where it starts
    first_variant: int

    @classmethod
    def read(cls, file: StoredFile) -> "Header":
        head = file.read(0, min(20, file.size))
        if len(head) < 20 or head[16:] not in (b"bgen", bytes(4)):
            raise FormatError(f"{file} is no BGEN file, or is truncated in its header.")
        offset, length, n_variants, n_samples = struct.unpack_from("<4I", head)
        if not 20 <= length <= offset:
            raise FormatError(f"{file} is damaged: its header claims {length} of {offset} bytes.")
        (flags,) = struct.unpack("<I", file.read(length, length + 4))
        layout, compression, room = flags >> 2 & 15, flags & 3, file.size - offset - 4
        if layout not in (1, 2) or compression > (ZLIB if layout == 1 else ZSTD):
            raise FormatError(
                f"{file} has layout {layout} and compression {compression}, which are not those of "
                f"BGEN 1.1 to 1.3."
            )
        if (
            room < n_variants * _SHORTEST_VARIANT
            or n_samples > max(room // max(n_variants, 1), 32) * MOST_SHRINKAGE
        ):
            raise FormatError(
                f"{file} is truncated or damaged: its {file.size} bytes cannot hold the "
                f"{n_variants} "
                f"variants of {n_samples} samples that its header claims."
            )
        return cls(
            file,
            n_variants,
            n_samples,
            layout,
            compression,
            length + 4 if flags >> 31 else None,
            offset + 4,
        )

    def sample_ids(self) -> list[str] | None:
        if self.sample_block is None:
            return None
        data, at = self.file.read(self.sample_block, self.first_variant), 8
        ids: list[str] = []
        if (
            len(data) >= 8 + 2 * self.n_samples
            and struct.unpack_from("<I", data, 4)[0] == self.n_samples
        ):
            while len(ids) < self.n_samples and at + 2 <= len(data):
                start, at = at + 2, at + 2 + (data[at] | data[at + 1] << 8)
                ids.append(data[start:at].decode(errors="replace"))
        if len(ids) < self.n_samples or at > len(data):
            raise FormatError(
                f"{self.file} is damaged: its block of IDs does not hold {self.n_samples} samples."
            )
        return ids
