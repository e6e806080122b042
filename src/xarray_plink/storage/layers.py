"""Files inside an archive or behind a cache, each of which a process opens once.

fsspec keeps no instance of an archive, so it would fetch one again for every read.
"""

import io
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import fsspec
from fsspec.compression import compr
from fsspec.core import get_compression

from ..concurrency import remembered
from ..errors import FormatError
from . import caches, http
from .location import Location

_BUFFER_BYTES = 1 << 20
_BLOCK_BYTES = 4 << 20


class Holder(Protocol):
    """A `StoredFile`: one version of an archive, or of a file that is cached."""

    @property
    def location(self) -> Location: ...

    @property
    def size(self) -> int: ...

    @property
    def identity(self) -> tuple[object, ...]: ...

    @property
    def has_version(self) -> bool: ...

    def read(self, start: int, stop: int) -> bytes: ...

    def require_unchanged(self) -> None: ...


class _HolderStream(io.RawIOBase):
    def __init__(self, holder: Holder) -> None:
        self._holder, self._at = holder, 0
        self.name = holder.location.name  # a tar's compression is told by its name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(0, offset + (0, self._at, self._holder.size)[whence])
        return self._at

    def readinto(self, buffer: Any) -> int:
        stop = min(self._at + len(buffer), self._holder.size)
        data = self._holder.read(self._at, stop) if self._at < stop else b""
        buffer[: len(data)], self._at = data, self._at + len(data)
        return len(data)


class Archive:
    """Its members share one stream, so only one is read at a time."""

    def __init__(self, protocol: str, holder: Holder) -> None:
        self.lock = threading.RLock()
        stream = io.BufferedReader(_HolderStream(holder), _BUFFER_BYTES)
        try:
            self.members = fsspec.filesystem(protocol, fo=stream, skip_instance_cache=True)
            self.members.ls("")
        except (FormatError, ImportError, MemoryError, OSError):
            raise
        except Exception as error:
            problem = holder.location.scrub(str(error))
            raise FormatError(
                f"{holder.location} is not a whole {protocol} archive: {problem}"
            ) from None


@remembered(8)
def archive(protocol: str, holder: Holder) -> Archive:
    return Archive(protocol, holder)


def member_path(location: Location) -> str:
    return location.url.split("::")[0].partition("://")[2].strip("/")


class _Member:
    """Going back in a compressed stream starts it again, so what has been read is kept on disk."""

    def __init__(self, held: Archive, path: str) -> None:
        self._lock, self.size = held.lock, int(held.members.info(path)["size"])
        self._open = lambda: held.members.open(path, "rb")
        self._stream: io.BufferedIOBase | None = None
        self._copy, self._copied = tempfile.TemporaryFile(), 0  # noqa: SIM115
        weakref.finalize(self, self._copy.close)

    def _copy_up_to(self, stop: int) -> None:
        stream, self._stream = self._stream, None  # after a failure, it must be opened again
        if stream is None:
            stream = self._open()
            stream.seek(self._copied)
        self._copy.seek(self._copied)
        while self._copied < stop:
            if not (piece := stream.read(_BUFFER_BYTES)):
                raise OSError("the archive ends early")
            self._copied += self._copy.write(piece)
        self._stream = stream

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            if self._copied < stop:
                self._copy_up_to(stop)
            self._copy.seek(start)
            return self._copy.read(stop - start)


class _Cached:
    """A `blockcache` copies each block when it is first read, and other caches the whole file."""

    def __init__(self, location: Location, holder: Holder) -> None:
        self._location, self._holder = location, holder
        self._whole = None if location.layer == "blockcache" else self._copy(None, self._fill_whole)
        self.size = self._whole.stat().st_size if self._whole else holder.size

    def _copy(self, block: int | None, fill: Callable[[BinaryIO], object]) -> Path:
        version = self._holder.identity, block, caches.option(self._location, "compression")
        return caches.local_copy(self._location, version, self._holder.has_version, fill)

    def _fill_whole(self, file: BinaryIO) -> None:
        holder = self._holder
        if compression := caches.option(self._location, "compression"):
            name = get_compression(holder.location.name, compression)
            stream = compr[name](io.BufferedReader(_HolderStream(holder), _BLOCK_BYTES), mode="rb")
            shutil.copyfileobj(stream, file)
        elif holder.location.is_http:  # in one request, for servers that ignore ranges
            http.download(holder.location, file)
            holder.require_unchanged()
            if file.tell() != holder.size:
                raise OSError(f"expected {holder.size} bytes and got {file.tell()}")
        else:
            shutil.copyfileobj(_HolderStream(holder), file, 8 * _BLOCK_BYTES)

    def _block(self, number: int) -> Path:
        span = number * _BLOCK_BYTES, min((number + 1) * _BLOCK_BYTES, self.size)
        return self._copy(number, lambda file: file.write(self._holder.read(*span)))

    def read(self, start: int, stop: int) -> bytes:
        data = b""
        while (at := start + len(data)) < stop:
            with open(self._whole or self._block(at // _BLOCK_BYTES), "rb") as file:
                file.seek(at if self._whole else at % _BLOCK_BYTES)
                if not (piece := file.read(stop - at)):
                    raise OSError("its copy in the cache is cut short")
            data += piece
        return data


@remembered(128)
def layered_file(location: Location, holder: Holder) -> _Member | _Cached:
    """It has a `size`, and can `read(start, stop)`."""
    if not location.is_archived:
        return _Cached(location, holder)
    held = archive(str(location.layer), holder)
    path = member_path(location)
    if not held.members.exists(path) and held.members.exists(f"./{path}"):  # from `tar -C folder .`
        path = f"./{path}"
    if held.members.isdir(path):
        raise IsADirectoryError("it is a folder")
    return _Member(held, path)
