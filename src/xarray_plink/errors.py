"""The package's exceptions, and warnings that point at the caller's line."""

import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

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
