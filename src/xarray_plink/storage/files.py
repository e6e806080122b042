"""A file as it was when opened. Reads return that version's bytes, or raise."""

import errno
import os
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..errors import FormatError
from ..kernels.jit import Array
from . import http
from .location import Location

T = TypeVar("T")

RETRY_DELAYS = (0.1, 0.3, 1.0, 3.0)
_FINAL = (FileNotFoundError, PermissionError, IsADirectoryError, http.NoRangeSupport)
_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "VersionId", "CRC"),
    *("mtime", "LastModified", "last_modified", "updated", "modify", "created"),
)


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


def _describe(location: Location) -> tuple[int, str, Any]:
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
    inode: Any = field(default=None, repr=False)
    host: str = field(default="", repr=False, compare=False)

    @classmethod
    def open(cls, location: Location) -> "StoredFile":
        size, version, inode = _with_retries(location, lambda: _describe(location))
        return cls(location, size, version, inode, socket.gethostname())

    def __str__(self) -> str:
        return str(self.location)

    @property
    def identity(self) -> tuple[Any, ...]:
        """Differs between versions of the file, and holds no credential that could be renewed."""
        return str(self.location), self.size, self.version, self.inode

    def _require_same(self, size: int, version: str, inode: Any) -> None:
        swapped = inode != self.inode and self.host == socket.gethostname()
        if size != self.size or version != self.version or swapped:
            raise FormatError(f"{self} has changed since it was opened. Open it again.")

    def require_unchanged(self) -> None:
        _with_retries(self.location, lambda: self._require_same(*_describe(self.location)))

    def _fetch(self, spans: list[tuple[int, int]]) -> list[bytes]:
        pieces = []
        if self.location.is_http:
            for start, stop in spans:
                piece, size, version = http.get_range(self.location, start, stop)
                self._require_same(size, version, None)
                pieces.append(piece)
        else:
            filesystem, path = self.location.filesystem()
            try:
                pieces = [filesystem.cat_file(path, start=a, end=b) for a, b in spans]
            finally:
                # Checked afterwards, so that a swap in mid-read cannot slip through.
                self._require_same(*_describe(self.location))
        for k, (start, stop) in enumerate(spans):
            if len(pieces[k]) == self.size:  # the store ignored the range
                pieces[k] = pieces[k][start:stop]
            if len(pieces[k]) != stop - start:
                raise OSError(f"asked for {stop - start} bytes and got {len(pieces[k])}")
        return pieces

    def _read_all(self, spans: list[tuple[int, int]]) -> bytes:
        for _, stop in spans:
            if stop > self.size:
                raise FormatError(
                    f"{self} is truncated: expected at least {stop} bytes, found {self.size}."
                )
        spans = [(start, stop) for start, stop in spans if start < stop]
        return b"".join(_with_retries(self.location, lambda: self._fetch(spans)))

    def read(self, start: int, stop: int) -> bytes:
        return self._read_all([(start, stop)])

    def read_records(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """Read ascending byte ranges, joining near ones. Returns bytes, and each range's offset."""
        gap = 1 << 14 if self.location.is_local else 1 << 20
        is_first = np.concatenate([[True], starts[1:] - stops[:-1] > gap])
        span_starts, span_stops = starts[is_first], stops[np.roll(is_first, -1)]
        data = self._read_all(list(zip(span_starts.tolist(), span_stops.tolist(), strict=True)))
        shifts = np.cumsum(span_stops - span_starts) - span_stops
        return np.frombuffer(data, np.uint8), starts + shifts[np.cumsum(is_first) - 1]
