"""What a run says, on the screen and in its log."""

import contextlib
import datetime
import importlib.metadata
import os
import platform
import re
import shlex
from collections.abc import Sequence

import click

ENDING = ".xarray-plink.log"
_PACKAGES = ("xarray-plink", "xarray", "dask", "numpy", "numba")


def _now() -> str:
    return datetime.datetime.now().astimezone().isoformat(" ", "seconds")


def _as_one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", lambda found: repr(found[0])[1:-1], text)


def _make_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        reason = "a file has its name" if isinstance(error, FileExistsError) else error.strerror
        raise OSError(f"cannot make the folder {folder}: {reason}") from None


class Journal:
    """Lines wait until `begin`, so that a mistyped command leaves no file behind."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        self.is_quiet = False
        self._arguments, self._path, self._started = arguments, "", _now()
        self._waiting: list[str] = []

    def say(self, line: str, always: bool = False) -> None:
        line = _as_one_line(line)
        if always or not self.is_quiet:
            click.echo(line, err=True)
        self._waiting.append(line)
        if self._path and "://" not in self._path:
            self._append()

    def begin(self, prefix: str) -> None:
        from ..storage.location import redact

        if self._path:
            return
        versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
        path = os.path.expanduser(prefix) + ENDING
        if "://" not in path:
            _make_folder(os.path.dirname(path) or ".")
        self._path = path
        self._waiting[:0] = [
            f"Started {self._started}",
            f"{versions}, Python {platform.python_version()}",
            _as_one_line(shlex.join(["xarray-plink", *map(redact, self._arguments)])),
        ]
        if "://" not in self._path:
            self._append()

    def end(self) -> None:
        if self._path:
            self._waiting += [f"Ended {_now()}", ""]
            self._append()

    def _append(self) -> None:
        lines, self._waiting = self._waiting, []
        content = "".join(line + "\n" for line in lines).encode(errors="backslashreplace")
        try:
            if "://" in self._path:
                self._upload(content)
            else:
                with open(self._path, "ab") as log:
                    log.write(content)
        except (OSError, ValueError) as error:  # the results matter more
            self._path = ""
            with contextlib.suppress(OSError):
                click.echo(f"Warning: the log cannot be written: {error}", err=True)

    def _upload(self, content: bytes) -> None:
        """Object stores cannot append."""
        from ..storage import objects
        from ..storage.location import Location

        log = Location.of(self._path)
        objects.require_writable(log)
        objects.write_whole(
            log, (objects.read_whole(log) if objects.exists(log) else b"") + content
        )
