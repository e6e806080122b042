"""A text file as UTF-8 blocks of whole lines, whatever its compression and encoding."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ..errors import FormatError, warn
from ..storage.files import StoredFile

BLOCK_BYTES = 2 << 20
_REMOTE_READ_BYTES = 16 << 20
_LONGEST_LINE_BYTES = 1 << 30

_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"}
_UNSUPPORTED = {"bzip2": rb"BZh\d1AY", "xz": rb"\xfd7zXZ", "zip or Excel": rb"PK\x03\x04"}
_WIDE_ENCODINGS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"[^\0]\0[^\0]\0",
    "utf-16-be": rb"\0[^\0]\0[^\0]",
}


def _recognise(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, pattern in signatures.items() if re.match(pattern, head)), None)


class _PieceReader(io.RawIOBase):
    """An iterator of bytes as a file. It keeps a failure, which Arrow would otherwise disguise."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")
        self.failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            self._rest = self._rest or memoryview(next(self._pieces, b""))
        except Exception as error:
            self.failure = error
            raise
        length = min(len(buffer), len(self._rest))
        buffer[:length], self._rest = self._rest[:length], self._rest[length:]
        return length


def _stored_bytes(source: StoredFile) -> Iterator[bytes]:
    step = BLOCK_BYTES if source.location.is_local else _REMOTE_READ_BYTES
    for start in range(0, source.size, step):
        yield source.read(start, min(start + step, source.size))


def decompressed(source: StoredFile) -> Iterator[bytes]:
    pieces = _stored_bytes(source)
    head = next(pieces, b"")
    pieces = itertools.chain([head], pieces)
    if kind := _recognise(_UNSUPPORTED, head):
        raise FormatError(f"{source}: expected plain, gzip or zstd text, found a {kind} file.")
    if not (compression := _recognise(_COMPRESSIONS, head)):
        yield from pieces
        return
    reader = _PieceReader(pieces)
    try:
        with pa.CompressedInputStream(pa.PythonFile(reader, mode="r"), compression) as stream:
            while piece := stream.read_buffer(BLOCK_BYTES).to_pybytes():  # read leaks if it fails
                yield piece
    except (OSError, pa.ArrowException) as error:
        raise reader.failure or FormatError(
            f"{source}: the {compression} data is damaged or truncated ({error})."
        ) from None


def _narrowed(source: StoredFile) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, and any other bytes as they are."""
    pieces = decompressed(source)
    head = next(pieces, b"")
    pieces = itertools.chain([head.removeprefix(codecs.BOM_UTF8)], pieces)
    if not (encoding := _recognise(_WIDE_ENCODINGS, head)):
        yield from pieces
        return
    try:
        yield from (text.encode() for text in codecs.iterdecode(pieces, encoding))
    except UnicodeDecodeError as error:
        raise FormatError(f"{source}: not valid {encoding} text ({error.reason}).") from None


def _whole_lines(source: StoredFile) -> Iterator[bytes]:
    held: list[bytes] = []
    for piece in _narrowed(source):
        # A CR at the very end may be half of a CRLF.
        cut = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        if cut:
            yield b"".join([*held, memoryview(piece)[:cut]])
            held.clear()
        held.append(piece[cut:])
        if sum(map(len, held)) > _LONGEST_LINE_BYTES:
            raise FormatError(f"{source}: a line is longer than {_LONGEST_LINE_BYTES} bytes.")
    if any(held):
        yield b"".join([*held, b"\n"])


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("xarray_plink.cp1252", _as_windows_1252)


def text_blocks(source: StoredFile) -> Iterator[bytes]:
    """Yield the file as valid UTF-8, in blocks that each end with a line."""
    warned = False
    for block in _whole_lines(source):
        if b"\0" in block:
            raise FormatError(f"{source}: expected text, found a zero byte.")
        if not block.isascii():
            try:
                text = block.decode(errors="xarray_plink.cp1252")
            except UnicodeDecodeError:
                raise FormatError(
                    f"{source}: the text is neither UTF-8 nor Windows-1252. Save it as UTF-8."
                ) from None
            if text.encode() != block and not warned:
                warn(f"{source} is not UTF-8, and was read as Windows-1252.")
                warned = True
            # Joining files leaves byte-order marks in the middle.
            block = text.replace("\ufeff", "").encode()
        yield block
