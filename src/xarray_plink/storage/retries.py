"""Try a remote operation again, and report its failure without credentials."""

import time
from collections.abc import Callable
from typing import TypeVar

from ..errors import FormatError
from .location import Location

T = TypeVar("T")

RETRY_DELAYS = (0.1, 0.3, 1.0, 3.0)
LONGEST_WAIT_SECONDS = 300


class FinalError(OSError):
    """Trying again would not help."""


class RetryLater(OSError):
    """The server has said how long to wait."""

    def __init__(self, message: str, seconds: float = 0) -> None:
        super().__init__(message)
        self.seconds = seconds


_FINAL = (FileNotFoundError, PermissionError, IsADirectoryError, FinalError)


def with_retries(location: Location, action: Callable[[], T], verb: str = "read") -> T:
    for delay in (*RETRY_DELAYS, None):
        try:
            return action()
        except (FormatError, MemoryError, ImportError):
            raise
        except Exception as error:
            kind = next((kind for kind in _FINAL if isinstance(error, kind)), None)
            cause = location.scrub(str(error) or type(error).__name__)
            asked = error.seconds if isinstance(error, RetryLater) else 0
            is_final = bool(kind) or isinstance(error, ValueError | TypeError | NotImplementedError)
        if asked > LONGEST_WAIT_SECONDS:
            is_final, cause = True, f"{cause}, and the server asks to wait {asked:.0f} s"
        if is_final or delay is None:
            break
        time.sleep(max(delay, asked))
    # Raised out here, so that no chained exception carries the credentials.
    attempts = "" if is_final else f" in {len(RETRY_DELAYS) + 1} attempts"
    raise (kind or FinalError)(f"cannot {verb} {location}{attempts}: {cause}")
