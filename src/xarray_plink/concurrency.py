"""Work shared between the threads of one process."""

import functools
import itertools
import operator
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import cachetools
import dask.threaded
from dask.system import CPU_COUNT

T = TypeVar("T")
Item = TypeVar("Item")
_MOST_JOBS_AHEAD = 32  # each holds some MB


def run_together(jobs: Iterable[Callable[[], T]], threads: int | None = None) -> list[T]:
    """Run `jobs` on this process's Dask threads, whichever scheduler is active."""
    jobs = list(jobs)
    if len(jobs) < 2 or dask.config.get("scheduler", None) in ("sync", "synchronous"):
        return [job() for job in jobs]
    graph = {("job", k): (functools.partial(operator.call, job),) for k, job in enumerate(jobs)}
    count = min(len(jobs), threads or dask.config.get("num_workers", None) or CPU_COUNT)
    # Dask's own pool does not survive a fork, and the user's may be one of processes. These tasks
    # are no part of a user's computation, so progress bars must not see them.
    with ThreadPoolExecutor(count) as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool, callbacks=[]))


def map_ahead(function: Callable[[Item], T], items: Iterable[Item], batch: int) -> list[T]:
    """`function` of each item, in parallel, while the next `batch` of items is being produced."""
    remaining = iter(items)

    def take() -> list[Item]:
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


def in_order(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    """The results of `jobs`, which are taken and run a few for each thread at a time."""
    remaining, count = iter(jobs), 3 * (dask.config.get("num_workers", None) or CPU_COUNT)
    while batch := list(itertools.islice(remaining, min(count, _MOST_JOBS_AHEAD))):
        yield from run_together(batch)


def remembered(capacity: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Keep a function's last few results. Threads that want the same one wait for the first."""

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @functools.cache
        def for_process(_: int) -> Callable[..., T]:
            cache: cachetools.LRUCache[Hashable, T] = cachetools.LRUCache(capacity)
            return cachetools.cached(cache, condition=threading.Condition())(function)

        # A forked process must share neither its parent's open files nor its locks.
        return functools.wraps(function)(lambda *args: for_process(os.getpid())(*args))

    return decorate
