"""Output files that appear only when all of them are complete."""

import contextlib
import hashlib
import os
import re
import shutil
import socket
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import filelock
import pyarrow as pa

from ..errors import OVERWRITE, Message, warn
from . import objects
from .location import Location, PathLike, StorageOptions, redact

_LOCK, _OWNER = "lock", "owner"

Piece: TypeAlias = pa.Buffer  # or bytes, or a NumPy array of them: a part of a file


_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextlib.contextmanager
def files_written() -> Iterator[list[str]]:
    """Yield a list that gains the name of each file that is published meanwhile."""
    names: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), names))
    try:
        yield names
    finally:
        _LISTENERS.reset(token)


def announce(prefix: PathLike, endings: Sequence[str]) -> None:
    for names in _LISTENERS.get():
        names += [redact(os.fspath(prefix)) + ending for ending in endings]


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
    objects.require_writable(base)
    targets = {ending: base.renamed(base.name + ending) for ending in [*endings, *superseded]}
    refuse_to_replace_input(inputs, targets.values())
    parent = os.path.dirname(base.url) if base.is_local else tempfile.gettempdir()
    if not os.path.isdir(parent):
        raise FileNotFoundError(f"cannot write {base}: the folder {parent} does not exist")
    start = f".xarray-plink-{hashlib.sha256(_name_of(base).encode()).hexdigest()[:12]}-"
    _clear_abandoned(Path(parent), start)
    for target in filter(objects.exists, targets.values()):
        if not overwrite:
            raise FileExistsError(Message(f"{target} exists. Pass ", OVERWRITE, " to replace it."))
        if target.is_local and os.path.isdir(target.url):
            raise IsADirectoryError(f"{target} is a folder")
    folder = Path(parent, start + uuid.uuid4().hex[:8])
    try:
        folder.mkdir(mode=0o700)
        with _held(folder):
            yield folder
            files = {folder / ending: targets[ending] for ending in endings}
            _publish(files, [targets[ending] for ending in superseded])
            announce(prefix, endings)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _name_of(base: Location) -> str:
    return os.path.basename(base.url) if base.is_local else str(base)


@contextlib.contextmanager
def _held(folder: Path) -> Iterator[None]:
    """Lock a staging folder. The system lets go when this process ends, however it ends."""
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    with contextlib.suppress(OSError, NotImplementedError):  # some file systems have no locks
        lock.acquire()
        (folder / _OWNER).write_text(socket.gethostname())
    try:
        yield
    finally:
        lock.release()


def _clear_abandoned(parent: Path, start: str) -> None:
    """Remove what killed runs for this output have left. Locks are trusted on one machine only."""
    for folder in parent.glob(start + "*"):
        try:
            if (folder / _OWNER).read_text() == socket.gethostname():
                with filelock.FileLock(folder / _LOCK, timeout=0):
                    shutil.rmtree(folder)
                continue
        except filelock.Timeout:
            continue
        except (OSError, NotImplementedError):
            pass
        if folder.exists():
            warn(f"{folder} is from another run for this output. If that has ended, delete it.")


def _publish(files: dict[Path, Location], superseded: list[Location]) -> None:
    """The first file is removed first and replaced last, so it is never part of a mixed set."""
    first = next(iter(files.values()))
    # The next run uploads to the same names, and so clears what a killed one has left.
    uploads = {
        path: target.renamed(target.name + ".xarray-plink-upload") for path, target in files.items()
    }
    try:
        if not first.is_local:
            for path, upload in uploads.items():
                objects.upload(path, upload)
        for old in (first, *superseded):
            objects.remove_file(old)
        for path, target in reversed(files.items()):
            if target.is_local:
                os.replace(path, target.url)
            else:
                objects.copy_file(uploads[path], target)
    finally:
        if not first.is_local:
            for upload in uploads.values():
                with contextlib.suppress(OSError):
                    objects.remove_file(upload)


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
