"""Local copies for `simplecache::`, `filecache::` and `blockcache::` URLs.

fsspec's caches know a file by its path alone, keep a download that was cut short, show one that is
under way, and take a failure for absence. Here a copy is named by its version, and appears whole.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from ..concurrency import remembered
from .location import Location


@remembered(1)
def _temporary_folder() -> str:
    folder, owner = tempfile.mkdtemp(prefix="xarray-plink-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder


@remembered(4096)
def _lock_of(path: Path) -> threading.Lock:
    return threading.Lock()


def option(location: Location, name: str) -> object:
    """A setting of the cache that `location` starts with."""
    own = location.options.get(str(location.layer))
    return (own if isinstance(own, Mapping) else location.options).get(name)


def local_copy(
    location: Location, version: object, is_lasting: bool, fill: Callable[[BinaryIO], object]
) -> Path:
    """The copy of this `version`, which `fill` writes if there is none yet.

    It outlives the process if it `is_lasting` and the user has given `cache_storage`.
    """
    given = option(location, "cache_storage")
    given = given[-1] if isinstance(given, list | tuple) else given
    folder = Path(
        str(given) if is_lasting and given not in (None, "TMP") else _temporary_folder()
    ).expanduser()
    path = folder / hashlib.sha256(repr(version).encode()).hexdigest()
    with _lock_of(path):
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                with open(unfinished, "wb") as file:
                    fill(file)
                os.replace(unfinished, path)
            finally:
                unfinished.unlink(missing_ok=True)
    return path
