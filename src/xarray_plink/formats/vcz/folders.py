"""Folders that hold, or will hold, a Zarr store."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ...storage.location import Location, PathLike, StorageOptions

JSON = str | int | float | bool | Sequence["JSON"] | Mapping[str, "JSON"] | None

FORMAT_ATTRIBUTE, FORMAT_VERSION = "xarray_plink_format", 1
FINGERPRINT_ATTRIBUTE = "xarray_plink_fingerprint"
ZarrFormat = Literal[2, 3]
GROUP_FILES: dict[ZarrFormat, str] = {3: "zarr.json", 2: ".zgroup"}
UNFINISHED_ENDING = ".partial"
PROGRESS_FOLDER = ".xarray-plink-progress"


def store_location(store: PathLike, options: StorageOptions) -> Location:
    location = Location.of(
        getattr(store, "root", store) if type(store).__name__ == "LocalStore" else store, options
    )
    return location.renamed(location.name.rstrip("/"))


def inside(folder: Location, name: str) -> Location:
    return folder.renamed(f"{folder.name}/{name}")


def zarr_arguments(location: Location) -> dict[str, Any]:
    return {
        "store": location.url,
        "storage_options": None if location.is_local else dict(location.options) or None,
    }


def zarr_format_of(folder: Location) -> ZarrFormat | None:
    """2 or 3 if `folder` is a Zarr group."""
    return next(
        (number for number, name in GROUP_FILES.items() if inside(folder, name).exists()), None
    )
