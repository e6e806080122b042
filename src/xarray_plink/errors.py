"""The package's exceptions, and warnings that point at the caller's line."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import NamedTuple

_PACKAGE_FOLDER = os.path.dirname(__file__)


class FormatError(ValueError):
    """A file is damaged, ambiguous, or inconsistent with the rest of its fileset.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> try:
    ...     xp.open_plink(xp.example_path(), psam=xp.example_path().with_suffix(".pvar"))
    ... except xp.FormatError as error:
    ...     print("example.pvar" in str(error))
    True
    """


class Argument(NamedTuple):
    """An argument that a message names, and perhaps the value to give it."""

    name: str
    value: object = None
    flag: str | None = None  # if it is not the name with hyphens

    def in_python(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}".removesuffix("''")

    def as_flag(self) -> str:
        flag = self.flag or "--" + self.name.replace("_", "-")
        return f"{flag} {self.value}" if self.value and self.value is not True else flag


class Usage(NamedTuple):
    """A step to take, as Python and as a command."""

    python: str
    command: str

    def in_python(self) -> str:
        return self.python

    def as_flag(self) -> str:
        return self.command


class Message(str):
    """Text that names arguments. It reads as in Python, and can be reworded for the command."""

    parts: tuple[str | Argument | Usage, ...]

    def __new__(cls, *parts: str | Argument | Usage) -> "Message":
        flat = [one for part in parts for one in getattr(part, "parts", [part])]
        self = super().__new__(
            cls, "".join(p if isinstance(p, str) else p.in_python() for p in flat)
        )
        self.parts = tuple(flat)
        return self

    def with_flags(self) -> str:
        return "".join(part if isinstance(part, str) else part.as_flag() for part in self.parts)


OVERWRITE, RESUME = Argument("overwrite", True), Argument("resume", True)
AUTOSOMES = Argument("autosomes", "")


def warn(message: str) -> None:
    """Issue a UserWarning, attributed to the nearest caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


class MissingIndexError(FormatError, FileNotFoundError):
    """A .pgen refers to a separate index that is not there: it is lost, or the .pgen is damaged."""


class NotFoundError(KeyError, ValueError):
    """A contig, ID or field that was asked for is not in the Dataset."""

    def __str__(self) -> str:
        return str(self.args[0])


def some_of(values: Sequence[object], most: int = 5) -> str:
    """The first few `values`, for a message."""
    shown = ", ".join(repr(value) for value in values[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "") or "none"


def warn_from_task(message: str) -> None:
    """As `warn`, but a worker of a cluster passes it on to the client."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # this is no worker
            distributed.get_worker()
            distributed.warn(message, UserWarning)
            return
    warn(message)
