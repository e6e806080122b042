"""A Zarr store as it was when opened. Reads return that version's values, or raise."""

from dataclasses import dataclass
from typing import Any

import xarray as xr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from ...errors import FormatError
from ...storage.files import StoredFile
from ...storage.location import Location
from . import folders as zarr_location
from .folders import FORMAT_ATTRIBUTE, inside

_METADATA_FILES = (".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json")


class _MissingChunk(Exception):
    pass


class _EveryChunk(WrapperStore[Any]):
    """Zarr fills in for an absent chunk, which would turn a partial copy into REF calls."""

    is_strict = False

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await self._store.get(key, prototype, byte_range)
        if found is None and self.is_strict and not key.endswith(_METADATA_FILES):
            raise _MissingChunk(key)
        return found


@dataclass(frozen=True)
class OpenedStore:
    location: Location
    stamp: StoredFile  # the group's attributes, which a new store always rewrites

    def read(self, variable: xr.Variable) -> Any:
        with self.location.scrubbed("read"):
            try:
                values, absent = variable.values, None
            except _MissingChunk as error:
                values, absent = None, str(error)
        self.stamp.require_unchanged()
        if absent:
            raise FormatError(f"{self.location} is incomplete: it has no chunk {absent}.")
        return values


def _format_of(location: Location) -> int:
    if zarr_format := zarr_location.zarr_format_of(location):
        return zarr_format
    beside = location.renamed(location.name + zarr_location.UNFINISHED_ENDING)
    if any(inside(folder, zarr_location.PROGRESS_FOLDER).exists() for folder in (location, beside)):
        raise FormatError(
            f"{location} is an unfinished conversion. Finish it with to_zarr(..., resume=True)."
        )
    if location.exists():
        raise FormatError(f"{location} is not a Zarr store: it has no .zgroup or zarr.json.")
    raise FileNotFoundError(f"no Zarr store found at {location}")


def open_store(location: Location) -> tuple[OpenedStore, xr.Dataset]:
    """The store, and its arrays as they are stored. Read them through `OpenedStore.read`."""
    zarr_format = _format_of(location)
    names = [".zattrs"] * (zarr_format == 2) + [zarr_location.GROUP_FILES[zarr_format]]
    stamp = StoredFile.open(
        next(filter(Location.exists, (inside(location, name) for name in names)))
    )
    is_consolidated = zarr_format == 2 and inside(location, ".zmetadata").exists()
    with location.scrubbed("read"):
        store = _EveryChunk(
            LocalStore(location.url, read_only=True)
            if location.is_local
            else FsspecStore.from_url(location.url, dict(location.options), read_only=True)
        )
        stored = xr.open_zarr(
            store,
            chunks=None,
            decode_cf=False,
            consolidated=is_consolidated,
            zarr_format=zarr_format,
        )
    # Other writers leave out the chunks that hold only the fill value.
    store.is_strict = FORMAT_ATTRIBUTE in stored.attrs
    return OpenedStore(location, stamp), stored
