"""Work shared between the threads of one process."""

import functools
import itertools
import operator
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

import dask.threaded

T = TypeVar("T")


def run_together(jobs: Iterable[Callable[[], T]], threads: int | None = None) -> list[T]:
    """Run `jobs` on this process's Dask threads, whichever scheduler is active."""
    jobs = list(jobs)
    if len(jobs) < 2 or dask.config.get("scheduler", None) in ("sync", "synchronous"):
        return [job() for job in jobs]
    graph = {("job", k): (functools.partial(operator.call, job),) for k, job in enumerate(jobs)}
    # These tasks are no part of a user's computation, so progress bars must not see them.
    return list(dask.threaded.get(graph, list(graph), num_workers=threads, callbacks=[]))


def map_ahead(function: Callable[[Any], T], items: Iterable[Any], batch: int) -> list[T]:
    """`function` of each item, in parallel, while the next `batch` of items is being produced."""
    remaining = iter(items)

    def take() -> list[Any]:
        return list(itertools.islice(remaining, batch))

    results: list[T] = []
    pending = take()
    while pending:
        jobs: list[Callable[[], Any]] = [functools.partial(function, item) for item in pending]
        if len(pending) < batch:
            return results + run_together(jobs)
        finished: list[Any] = run_together([take, *jobs])
        pending, results = finished[0], results + finished[1:]
    return results


class RecentValues(Generic[T]):
    """The last few values computed. Threads that want the same one wait for the first."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[T]]] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            lock, value = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._capacity:
                self._slots.popitem(last=False)
        with lock:
            if not value:
                value.append(compute())
            return value[0]
