"""A Zarr store as it was when opened. Reads return that version's values, or raise."""

from dataclasses import dataclass

import numpy as np
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from ...errors import FormatError
from ...kernels.jit import Array
from ...storage.files import StoredFile
from ...storage.location import Location
from . import folders
from .folders import FORMAT_ATTRIBUTE, inside

_METADATA_FILES = (".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json")


class _MissingChunk(Exception):
    pass


class _EveryChunk(WrapperStore[Store]):
    """Zarr fills in for an absent chunk, which would turn a partial copy into REF calls."""

    is_strict = False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._store.get(key, prototype, byte_range)
        if found is None and self.is_strict and not key.endswith(_METADATA_FILES):
            raise _MissingChunk(key)
        return found


@dataclass(frozen=True, repr=False)
class StoredArray:
    location: Location
    stamp: StoredFile  # the group's attributes, which a new store always rewrites
    array: zarr.Array

    @property
    def dims(self) -> tuple[str, ...]:
        named = getattr(self.array.metadata, "dimension_names", None)
        return tuple(named or self.array.attrs.asdict().get("_ARRAY_DIMENSIONS", ()))  # type: ignore[arg-type]

    def read(self, *index: slice | Array) -> Array:
        with self.location.scrubbed("read"):
            try:
                values, absent = self.array.oindex[index] if index else self.array[...], None
            except _MissingChunk as error:
                values, absent = None, str(error)
        self.stamp.require_unchanged()
        if absent:
            raise FormatError(f"{self.location} is incomplete: it has no chunk {absent}.")
        return np.asarray(values)


@dataclass(frozen=True)
class OpenedStore:
    location: Location
    stamp: StoredFile
    attrs: dict[str, object]
    arrays: dict[str, StoredArray]


def _format_of(location: Location) -> folders.ZarrFormat:
    if zarr_format := folders.zarr_format_of(location):
        return zarr_format
    beside = location.renamed(location.name + folders.UNFINISHED_ENDING)
    if any(inside(folder, folders.PROGRESS_FOLDER).exists() for folder in (location, beside)):
        raise FormatError(
            f"{location} is an unfinished conversion. Finish it with to_zarr(..., resume=True)."
        )
    if location.exists():
        raise FormatError(f"{location} is not a Zarr store: it has no .zgroup or zarr.json.")
    raise FileNotFoundError(f"no Zarr store found at {location}")


def open_store(location: Location) -> OpenedStore:
    zarr_format = _format_of(location)
    names = [".zattrs", ".zgroup"] if zarr_format == 2 else ["zarr.json"]
    stamp = StoredFile.open(next(filter(Location.exists, (inside(location, n) for n in names))))
    is_consolidated = zarr_format == 2 and inside(location, ".zmetadata").exists()
    with location.scrubbed("read"):
        store = _EveryChunk(
            LocalStore(location.url, read_only=True)
            if location.is_local
            else FsspecStore.from_url(location.url, dict(location.options), read_only=True)
        )
        group = zarr.open_group(
            store, mode="r", zarr_format=zarr_format, use_consolidated=is_consolidated
        )
        arrays = {name: StoredArray(location, stamp, array) for name, array in group.arrays()}
    # Other writers leave out the chunks that hold only the fill value.
    store.is_strict = FORMAT_ATTRIBUTE in group.attrs
    return OpenedStore(location, stamp, dict(group.attrs), dict(sorted(arrays.items())))
