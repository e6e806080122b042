"""Output files that appear only when all of them are complete."""

import contextlib
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

from .location import Location, PathLike, StorageOptions

Piece: TypeAlias = pa.Buffer  # or bytes, or a NumPy array of them: a part of a file


def _is_or_holds(target: Location, file: Location) -> bool:
    (kind, path), (other_kind, other_path) = target.address, file.address
    if kind != other_kind:
        return False
    holders = [other_path[: slash.start()] for slash in re.finditer("(?<=[^:/])/", other_path)]
    for name in (other_path, *holders):
        with contextlib.suppress(OSError):  # a link can give one file two names
            if name == path or (target.is_local and os.path.samefile(path, name)):
                return True
    return False


def refuse_to_replace_input(inputs: Sequence[Location], targets: Iterable[Location]) -> None:
    for target in targets:
        if any(_is_or_holds(target, file) for file in inputs):
            raise FileExistsError(
                f"{target} is an input of this Dataset, or holds one, and is never overwritten. "
                "Choose another name."
            )


@contextlib.contextmanager
def staged(
    prefix: PathLike,
    endings: Sequence[str],
    overwrite: bool,
    storage_options: StorageOptions = None,
    *,
    inputs: Sequence[Location] = (),
    superseded: Sequence[str] = (),
) -> Iterator[Path]:
    """Yield a folder in which to write a file named by each of `endings`, then publish them.

    Old files with a `superseded` ending, which readers would prefer to the new ones, are removed.
    """
    base = Location.of(prefix, storage_options)
    targets = {ending: base.renamed(base.name + ending) for ending in [*endings, *superseded]}
    refuse_to_replace_input(inputs, targets.values())
    for target in filter(Location.exists, targets.values()):
        if not overwrite:
            raise FileExistsError(f"{target} exists. Pass overwrite=True to replace it.")
        if target.is_local and os.path.isdir(target.url):
            raise IsADirectoryError(f"{target} is a folder")
    parent = os.path.dirname(base.url) if base.is_local else None
    if parent and not os.path.isdir(parent):
        raise FileNotFoundError(f"cannot write {base}: the folder {parent} does not exist")
    folder = Path(tempfile.mkdtemp(prefix=".xarray-plink-", dir=parent))
    try:
        yield folder
        _publish(
            folder,
            [(ending, targets[ending]) for ending in endings],
            [targets[ending] for ending in superseded],
        )
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _publish(folder: Path, files: list[tuple[str, Location]], superseded: list[Location]) -> None:
    """The first file is removed first and replaced last, so it is never part of a mixed set."""
    filesystem = files[0][1].filesystem()[0]
    waiting = []
    try:
        for ending, target in files:
            path = target.filesystem()[1]
            waiting.append((str(folder / ending) if target.is_local else path + folder.name, path))
            if not target.is_local:
                filesystem.put_file(str(folder / ending), waiting[-1][0])
        for old in filter(Location.exists, [files[0][1], *superseded]):
            filesystem.rm_file(old.filesystem()[1])
        for temporary, path in reversed(waiting):
            (os.replace if files[0][1].is_local else filesystem.mv)(temporary, path)
    except Exception as error:
        for temporary, _ in waiting:
            with contextlib.suppress(Exception):
                filesystem.rm_file(temporary)
        raise OSError(f"cannot write {files[0][1]}: {files[0][1].scrub(str(error))}") from None


class OrderedFile:
    """Appends numbered pieces in order. Those that come early wait on disk, not in memory."""

    def __init__(self, path: Path, head: bytes = b"") -> None:
        self._path, self._spool = path, path.with_name(path.name + ".spool")
        self._next = 0
        self._early: dict[int, tuple[int, int]] = {}
        self._lock = threading.Lock()
        path.write_bytes(head)

    def put(self, number: int, piece: Piece) -> None:
        with self._lock:
            if number != self._next:
                with self._spool.open("ab") as spool:
                    self._early[number] = spool.tell(), spool.write(piece)
                return
            with self._path.open("ab") as file:
                file.write(piece)
                self._next += 1
                while self._next in self._early:
                    start, length = self._early.pop(self._next)
                    with self._spool.open("rb") as spool:
                        spool.seek(start)
                        file.write(spool.read(length))
                    self._next += 1
