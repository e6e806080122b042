"""Whole files and folders, local or remote, by their literal names.

fsspec's rm, mv, cat, copy, get, put and open expand `*`, `?` and `[]`, so writing chr*.vcz could
delete chr1.vcz; and its exists takes any failure for absence. Nothing else calls them.
"""

import contextlib
import ftplib
import functools
import glob
import inspect
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import fsspec

from ..concurrency import remembered, run_together
from . import http, layers
from .files import StoredFile
from .location import Location, natural_key
from .retries import with_retries

_REQUESTS_AT_ONCE = 16
WILDCARD = re.compile(r"[*?\[]")


def inside(folder: Location, name: str) -> Location:
    return folder.renamed(
        f"{folder.name}/{name}" if not folder.name.endswith("/") else folder.name + name
    )


def _uncached(location: Location) -> Location:
    while location.layer and not location.is_archived:
        location = location.holder
    return location


def _filesystem(location: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """With its listings as they are now."""
    location = _uncached(location)
    if location.is_archived:
        held = layers.archive(str(location.layer), StoredFile.open(location.holder))
        return held.members, layers.member_path(location)
    filesystem, path = location.filesystem()
    filesystem.invalidate_cache()
    return filesystem, path


def require_writable(location: Location) -> None:
    if location.is_http or location.layer or location.name != location.url:
        raise ValueError(
            f"cannot write {location}: output goes to a local path or an object store, and not "
            "over HTTP, into an archive or cache, or to a URL with a query"
        )
    path = location.url.partition("://")[2].lstrip("/")
    if not location.is_local and ("//" in path or "::" in path):
        raise ValueError(f"cannot write {location}: remote names cannot hold // or ::")


def exists(location: Location) -> bool:
    """Whether there is a file or folder. A failure to find out is an error."""
    if location.is_local:
        return os.path.lexists(location.url)

    def look() -> object:
        if _uncached(location).is_http:
            return http.describe(_uncached(location))
        filesystem, path = _filesystem(location)
        return filesystem.info(path)

    try:
        with_retries(location, look, "reach")
    except FileNotFoundError:
        return False
    return True


@remembered(8)
def _takes_concurrency(kind: type[fsspec.AbstractFileSystem]) -> bool:
    return (
        "s3" in kind.protocol and "max_concurrency" in inspect.signature(kind._cat_file).parameters
    )


def read_whole(location: Location) -> bytes:
    """A file that is in no archive or cache."""
    if location.is_local:
        return Path(location.url).read_bytes()
    if location.is_http:
        return with_retries(location, lambda: http.get(location).body)
    filesystem, path = location.filesystem()
    filesystem.invalidate_cache(path)  # s3fs would trust an old listing
    # Otherwise s3fs first asks for the size, to fetch parts of the file at once.
    at_once = {"max_concurrency": 1} if _takes_concurrency(type(filesystem)) else {}

    def read() -> bytes:
        try:
            return bytes(filesystem.cat_file(path, **at_once))
        except FileNotFoundError as error:  # which fsspec makes of any failure over FTP
            if isinstance(cause := error.__cause__, ftplib.Error) and not str(cause).startswith(
                "550"
            ):
                raise OSError(str(cause)) from None
            raise

    return with_retries(location, read)


def write_whole(location: Location, content: bytes) -> None:
    """In one step: no reader sees a part of it."""
    if location.is_local:
        os.makedirs(os.path.dirname(location.url), exist_ok=True)
        Path(location.url + ".tmp").write_bytes(content)
        os.replace(location.url + ".tmp", location.url)
        return
    filesystem, path = location.filesystem()

    def write() -> None:
        if not filesystem.async_impl:  # object stores have no folders, and this would make a bucket
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        filesystem.pipe_file(path, content)

    with_retries(location, write, "write")


def upload(source: Path, target: Location) -> None:
    filesystem, path = target.filesystem()
    with_retries(target, lambda: filesystem.put_file(str(source), path), "write")


def names_in(folder: Location) -> list[str]:
    """Of the files and folders directly inside; none if there is no such folder."""

    def names() -> list[str]:
        filesystem, path = _filesystem(folder)
        try:
            listed = filesystem.ls(path, detail=False)
        except Exception as error:
            if getattr(error, "status", None) in (401, 403):  # from aiohttp
                raise PermissionError("listing is forbidden") from None
            raise
        # S3 lists the marker of a folder inside it, and a web page links to other views of itself.
        found = [name.rstrip("/").rpartition("/")[2] for name in listed if name != f"{path}/"]
        return [
            name
            for name in found
            if not (_uncached(folder).is_http and name.startswith(("?", "#")))
        ]

    try:
        return with_retries(folder, names, "list")
    except FileNotFoundError:
        return []


def _walk(filesystem: fsspec.AbstractFileSystem, path: str) -> Iterator[str]:
    """fsspec's own walk passes over a folder that it fails to list."""
    for entry in filesystem.ls(path, detail=True):
        if entry["type"] != "directory":
            yield entry["name"]
        elif entry["name"].rstrip("/") != path.rstrip("/"):
            yield from _walk(filesystem, entry["name"])


def files_under(folder: Location) -> list[str]:
    """Their paths from `folder` on."""

    def paths() -> list[str]:
        filesystem, path = _filesystem(folder)
        start = path.rstrip("/") + "/" if path else ""
        is_flat = filesystem.async_impl or _uncached(folder).is_archived
        found = filesystem.find(path) if is_flat or not exists(folder) else _walk(filesystem, path)
        # Not the folder's own marker, which some versions of s3fs take for the file of that name.
        return [name[len(start) :] for name in found if name.startswith(start) and name != start]

    return with_retries(folder, paths, "list")


def for_each(action: Callable[[str], object], names: Iterable[str]) -> None:
    run_together((functools.partial(action, name) for name in names), _REQUESTS_AT_ONCE)


def copy_file(source: Location, target: Location) -> None:
    """Within one remote store."""
    filesystem, path = target.filesystem()

    def copy() -> None:
        if not filesystem.async_impl:
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        try:
            filesystem.cp_file(source.filesystem()[1], path)
        except NotImplementedError:  # FTP, SFTP and SMB
            with tempfile.TemporaryDirectory() as folder:
                filesystem.get_file(source.filesystem()[1], copied := os.path.join(folder, "copy"))
                filesystem.put_file(copied, path)

    with_retries(target, copy, "write")


def remove_file(location: Location) -> None:
    filesystem, path = location.filesystem()
    if not filesystem.async_impl and not exists(location):  # FTP has its own error for that
        return
    with contextlib.suppress(FileNotFoundError):
        with_retries(location, lambda: filesystem.rm_file(path), "remove")


def remove_tree(folder: Location) -> None:
    if folder.is_local:
        if os.path.isdir(folder.url) and not os.path.islink(folder.url):
            shutil.rmtree(folder.url)
        else:
            remove_file(folder)
        return
    filesystem, path = _filesystem(folder)

    def remove(name: str) -> None:  # as it was listed: a URL made of it could mean another file
        with contextlib.suppress(FileNotFoundError):
            own = folder.filesystem()[0]  # a connection may serve one thread only
            with_retries(folder, lambda: own.rm_file(f"{path.rstrip('/')}/{name}"), "remove")

    for_each(remove, files_under(folder))
    if not filesystem.async_impl:
        with folder.scrubbed("remove"), contextlib.suppress(FileNotFoundError):
            for name in sorted({path, *filesystem.find(path, withdirs=True)}, reverse=True):
                filesystem.rmdir(name)


def _literal_start(pattern: Location) -> int:
    """How much of the name is a folder that exists, although its name looks like a pattern."""
    name = pattern.name
    for slash in reversed([found.start() for found in re.finditer("/", name)]):
        if WILDCARD.search(name[:slash]) and exists(pattern.renamed(name[:slash])):
            return slash
    return 0


def matching(pattern: Location) -> list[Location]:
    """The files that match, in natural order (chr2 before chr10)."""
    name, literal = pattern.name, _literal_start(pattern)
    found = WILDCARD.search(name, literal)
    head, tail = (name[: found.start()], name[found.start() :]) if found else (name, "")

    def matches() -> list[str]:
        filesystem, path = _filesystem(pattern)
        fixed = path.removesuffix(pattern.query).removesuffix(tail)
        # Keep the URL as it was written up to the first wildcard: it may hold a host or a login.
        return [head + match[len(fixed) :] for match in filesystem.glob(glob.escape(fixed) + tail)]

    names = with_retries(pattern, matches, "list")
    return [pattern.renamed(name) for name in sorted(names, key=natural_key)]
