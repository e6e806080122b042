"""A file as it was when opened. Reads return that version's bytes, or raise."""

import errno
import os
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import FormatError
from ..kernels.jit import Array
from . import http
from .location import Location
from .ranges import LOCAL_GAPS, REMOTE_GAPS, HeldBytes, join_ranges

T = TypeVar("T")

RETRY_DELAYS = (0.1, 0.3, 1.0, 3.0)
_FINAL = (FileNotFoundError, PermissionError, IsADirectoryError, http.NoRangeSupport)
_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "VersionId", "CRC"),
    *("mtime", "LastModified", "last_modified", "updated", "modify", "created"),
)


class Piece(NamedTuple):
    """A place in a file, and the memory that its bytes go to."""

    start: int
    target: memoryview

    @property
    def stop(self) -> int:
        return self.start + len(self.target)


def _with_retries(location: Location, action: Callable[[], T]) -> T:
    for delay in (*RETRY_DELAYS, None):
        try:
            return action()
        except (FormatError, MemoryError, ImportError):
            raise
        except Exception as error:
            kind = next((kind for kind in _FINAL if isinstance(error, kind)), OSError)
            cause = location.scrub(str(error) or type(error).__name__)
            is_final = kind is not OSError or isinstance(error, ValueError | TypeError)
        if is_final or delay is None:
            break
        time.sleep(delay)
    # Raised out here, so that no chained exception carries the credentials.
    attempts = "" if is_final else f" in {len(RETRY_DELAYS) + 1} attempts"
    raise kind(f"cannot read {location}{attempts}: {cause}")


def _describe(location: Location) -> tuple[int, str, int | None]:
    """A file's size, a version that changes when it is rewritten, and its inode if it has one."""
    if location.is_http:
        return *http.get_range(location, 0, 1)[1:], None
    filesystem, path = location.filesystem()
    filesystem.invalidate_cache(path)
    try:
        info = filesystem.info(os.path.realpath(path) if location.is_local else path)
    except OSError as error:
        if error.errno in (errno.ENOTDIR, errno.ENAMETOOLONG):
            raise FileNotFoundError(str(error)) from None
        raise
    if info["type"] == "directory":
        raise IsADirectoryError("it is a folder")
    version = next((str(info[name]) for name in _VERSION_FIELDS if info.get(name)), "")
    return int(info["size"]), version, info.get("ino")


@dataclass(frozen=True)
class StoredFile:
    location: Location
    size: int
    version: str
    # Inode numbers reveal a swapped file with a preserved date, but only on one machine.
    inode: int | None = field(default=None, repr=False)
    host: str = field(default="", repr=False, compare=False)

    @classmethod
    def open(cls, location: Location) -> "StoredFile":
        size, version, inode = _with_retries(location, lambda: _describe(location))
        return cls(location, size, version, inode, socket.gethostname())

    def __str__(self) -> str:
        return str(self.location)

    @property
    def identity(self) -> tuple[object, ...]:
        """Differs between versions of the file, and holds no credential that could be renewed."""
        return str(self.location), self.size, self.version, self.inode

    def _require_same(self, size: int, version: str, inode: int | None) -> None:
        swapped = inode != self.inode and self.host == socket.gethostname()
        if size != self.size or version != self.version or swapped:
            raise FormatError(f"{self} has changed since it was opened. Open it again.")

    def require_unchanged(self) -> None:
        _with_retries(self.location, lambda: self._require_same(*_describe(self.location)))

    def _fill_from_disk(self, pieces: list[Piece]) -> None:
        with open(self.location.url, "rb", buffering=0) as file:
            for start, target in pieces:
                file.seek(start)
                while len(target):  # one system call reads at most 2 GB
                    if not (count := file.readinto(target)):
                        raise OSError("the file ended early")
                    target = target[count:]

    def _fill_from_reply(self, piece: Piece, reply: bytes) -> None:
        start, target = piece
        if len(reply) == self.size:  # the store ignored the range
            reply = reply[start : start + len(target)]
        if len(reply) != len(target):
            raise OSError(f"asked for {len(target)} bytes and got {len(reply)}")
        target[:] = reply

    def _fetch(self, pieces: list[Piece]) -> None:
        if self.location.is_http:
            for piece in pieces:
                reply, size, version = http.get_range(self.location, piece.start, piece.stop)
                self._require_same(size, version, None)
                self._fill_from_reply(piece, reply)
            return
        try:
            if self.location.is_local:
                self._fill_from_disk(pieces)
                return
            filesystem, path = self.location.filesystem()
            for piece in pieces:
                reply = filesystem.cat_file(path, start=piece.start, end=piece.stop)
                self._fill_from_reply(piece, reply)
        finally:
            # Checked afterwards, so that a swap in mid-read cannot slip through.
            self._require_same(*_describe(self.location))

    def _read_all(self, starts: list[int], stops: list[int]) -> Array:
        if (end := max(stops)) > self.size:
            raise FormatError(
                f"{self} is truncated: expected at least {end} bytes, found {self.size}."
            )
        data = np.empty(sum(stops) - sum(starts), np.uint8)
        pieces, free = [], data.data
        for start, stop in zip(starts, stops, strict=True):
            if start < stop:
                pieces.append(Piece(start, free[: stop - start]))
                free = free[stop - start :]
        _with_retries(self.location, lambda: self._fetch(pieces))
        return data

    def read(self, start: int, stop: int) -> bytes:
        return self._read_all([start], [stop]).tobytes()

    def hold(self, starts: Array, stops: Array) -> HeldBytes:
        """Read ascending byte ranges, joining near ones."""
        gaps = LOCAL_GAPS if self.location.is_local else REMOTE_GAPS
        starts, stops = join_ranges(starts, stops, gaps)
        return HeldBytes(starts, stops, self._read_all(starts.tolist(), stops.tolist()))

    def read_records(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """The bytes of ascending ranges, and each range's offset in them."""
        return self.hold(starts, stops).locate(starts)
