"""Folders that hold, or will hold, a Zarr store."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from ...storage.location import Location, PathLike, StorageOptions
from ...storage.objects import exists, inside

JSON = str | int | float | bool | Sequence["JSON"] | Mapping[str, "JSON"] | None

FORMAT_ATTRIBUTE, FORMAT_VERSION = "xarray_plink_format", 1
FINGERPRINT_ATTRIBUTE = "xarray_plink_fingerprint"
# xarray, and so sgkit, copies attributes to a store that it saves again, apart from those whose
# name starts with _nc. So the first of these without the second shows that others wrote the chunks.
MARKED_ATTRIBUTE, MARK_ATTRIBUTE = "xarray_plink_marked", "_nc_chunks_by_xarray_plink"
ZarrFormat = Literal[2, 3]
GROUP_FILES: dict[ZarrFormat, str] = {3: "zarr.json", 2: ".zgroup"}
UNFINISHED_ENDING = ".partial"
PROGRESS_FOLDER = ".xarray-plink-progress"


def store_location(store: PathLike, options: StorageOptions) -> Location:
    location = Location.of(
        getattr(store, "root", store) if type(store).__name__ == "LocalStore" else store, options
    )
    return location.renamed(re.sub(r"(?<=[^:/])/+$", "", location.name))


def zarr_format_of(folder: Location) -> ZarrFormat | None:
    """2 or 3 if `folder` is a Zarr group."""
    denied = None
    for number, name in GROUP_FILES.items():
        try:
            if exists(inside(folder, name)):
                return number
        except PermissionError as error:  # stores that forbid listing answer 403 for absent files
            denied = error
    if denied:
        raise denied
    return None
