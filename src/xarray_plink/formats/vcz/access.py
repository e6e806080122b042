"""Zarr's access to a store's files, through our own storage code.

Zarr's stores expand wildcards when they delete, append keys to a URL's query, do not retry, and
fill in for a lost chunk.
"""

import asyncio
import builtins
from collections.abc import AsyncIterator, Iterable

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.storage import LocalStore

from ...errors import FormatError
from ...storage import caches, layers, objects
from ...storage.files import StoredFile
from ...storage.location import Location
from ...storage.objects import inside
from ...storage.retries import with_retries

_METADATA_FILES = (".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json")


def _span(request: ByteRequest, size: int) -> tuple[int, int]:
    if isinstance(request, RangeByteRequest):
        return request.start, min(request.end, size)
    if isinstance(request, OffsetByteRequest):
        return request.offset, size
    return max(size - request.suffix, 0), size


class FolderStore(Store):
    """`stamp` is a file of the store as opened. With `has_every_chunk`, none may be absent."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, folder: Location, stamp: StoredFile | None = None) -> None:
        super().__init__(read_only=stamp is not None)
        self.folder, self._stamp, self.has_every_chunk = folder, stamp, False
        self.first_chunks: tuple[StoredFile, ...] = ()  # they show a new version too

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and other.folder == self.folder

    def __hash__(self) -> int:
        return hash(self.folder)

    def __repr__(self) -> str:
        return str(self.folder)

    def _archive(self, file: Location) -> layers.Archive:
        opened = self._stamp
        while opened and not opened.location.is_archived:
            opened = opened.holder
        assert opened
        return layers.archive(str(file.layer), opened.holder)

    def _read_whole(self, file: Location) -> bytes:
        if file.is_archived:
            held = self._archive(file)
            with held.lock:
                return with_retries(file, lambda: held.members.cat_file(layers.member_path(file)))
        if file.layer:
            assert self._stamp
            version, is_lasting = (
                ([one.identity for one in (self._stamp, *self.first_chunks)], file.name),
                self._stamp.has_version,
            )
            return caches.local_copy(
                file, version, is_lasting, lambda copy: copy.write(self._read_whole(file.holder))
            ).read_bytes()
        return objects.read_whole(file)

    def _is_absent(self, file: Location) -> bool:
        if not file.is_archived:
            return False
        return not self._archive(file).members.isfile(layers.member_path(file))

    def read(self, key: str, request: ByteRequest | None) -> bytes | None:
        file, is_metadata = inside(self.folder, key), key.endswith(_METADATA_FILES)
        try:
            if self._is_absent(file):
                raise FileNotFoundError(key)
            if request is None:
                return self._read_whole(file)
            stored = StoredFile.open(file)
            return stored.read(*_span(request, stored.size))
        except PermissionError:  # servers that forbid listing answer 403 for absent files
            if not (is_metadata and not self.folder.is_local):
                raise
        except (FileNotFoundError, NotADirectoryError):
            if self.has_every_chunk and not is_metadata:
                raise FormatError(f"{self.folder} is incomplete: it has no chunk {key}.") from None
        return None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self.read, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, request) for key, request in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(objects.exists, inside(self.folder, key))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(objects.write_whole, inside(self.folder, key), value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(objects.remove_file, inside(self.folder, key))

    def _below(self, prefix: str) -> Location:
        return inside(self.folder, prefix.strip("/")) if prefix.strip("/") else self.folder

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(objects.files_under, self._below(prefix)):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(objects.names_in, self._below(prefix)):
            yield name


def writable_store(folder: Location) -> Store:
    return LocalStore(folder.url) if folder.is_local else FolderStore(folder)
