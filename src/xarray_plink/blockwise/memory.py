"""Refuse, before any work starts, what cannot fit in memory."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NoReturn, cast

import dask.array as da
from dask.base import get_scheduler
from dask.utils import format_bytes
from numpy.typing import DTypeLike

from ..errors import Message
from .graph import Graph
from .subclassing import ArraySubclass

if TYPE_CHECKING:
    from distributed import Client

_ALWAYS_FITS = 512 << 20  # below this, the limits are not worth looking up


def active_client() -> "Client | None":
    """The distributed Client that a compute would run on, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def _limits() -> dict[str, int]:
    from distributed.system import MEMORY_LIMIT

    limits = {"this machine": MEMORY_LIMIT}
    if client := active_client():
        workers = client.scheduler_info()["workers"].values()
        if workers and all(sizes := [worker["memory_limit"] for worker in workers]):
            limits["a worker"] = max(sizes)
    return limits


def require_fits(needed: int, what: str, alternative: str) -> None:
    """Raise unless one task can have `needed` bytes."""
    if needed > _ALWAYS_FITS:
        holder, limit = list(_limits().items())[-1]
        if needed > limit:
            raise MemoryError(_message(needed, what, holder, limit, alternative))


def _message(needed: int, what: str, holder: str, limit: int, alternative: str) -> str:
    shortfall = f"needs {format_bytes(needed)}, and {holder} has {format_bytes(limit)}"
    return Message(f"{what} {shortfall}. ", alternative)


class _Refusal:
    """Arguments of the step that joins tiles into one array, which raise when they are unpacked.

    Dask asks for that step when persisting too, but only a compute goes on to build it.
    """

    def __init__(self, message: str) -> None:
        self.message = message

    def __iter__(self) -> NoReturn:
        raise MemoryError(self.message)


class _GuardedArray(ArraySubclass):
    """A matrix that checks its size when it is gathered whole. Its slices are plain arrays."""

    alternative = ""

    def __dask_postcompute__(self) -> tuple[Callable[..., object], Iterable[object]]:
        join, arguments = super().__dask_postcompute__()
        needed = 2 * int(self.nbytes)  # the tiles, and the matrix that they are copied into
        for holder, limit in _limits().items() if needed > _ALWAYS_FITS else ():
            if needed > limit:
                what = f"gathering this {self.shape[0]:,} by {self.shape[1]:,} matrix"
                return join, _Refusal(_message(needed, what, holder, limit, self.alternative))
        return join, arguments


def guarded(
    graph: Graph, name: str, chunks: Sequence[Sequence[int]], dtype: DTypeLike, alternative: str
) -> da.Array:
    array = cast(_GuardedArray, graph.array(name, chunks, dtype, _GuardedArray))
    array.alternative = alternative
    return array
