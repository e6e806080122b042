"""Hand task results to this process as they finish, so that workers need no access to its disk."""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import dask.local
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback

from .graph import Graph, Key, Ref
from .memory import active_client

if TYPE_CHECKING:
    from distributed import Client

Consumer = Callable[[int, Any], None]


class _Gate:
    """Lets tasks call `consume` until it is closed, and then waits for those that are in it.

    After a failure or an interrupt, tasks that have started run on. They must not write into a
    folder that is being removed.
    """

    def __init__(self, consume: Consumer) -> None:
        self._consume, self._change = consume, threading.Condition()
        self._inside, self._is_open = 0, True

    def __call__(self, number: int, value: object) -> None:
        with self._change:
            if not self._is_open:
                return
            self._inside += 1
        try:
            self._consume(number, value)
        finally:
            with self._change:
                self._inside -= 1
                self._change.notify_all()

    def close(self) -> None:
        with self._change:
            self._is_open = False
            self._change.wait_for(lambda: not self._inside)


def _from_cluster(
    client: "Client", graph: Graph, results: Sequence[Ref], consume: Consumer
) -> None:
    from distributed import as_completed

    tasks, keys = graph.optimized(results)
    numbers = {key: k for k, key in enumerate(keys)}
    pending = as_completed(client.get(tasks, keys, sync=False), loop=client.loop)
    try:
        for future in pending:
            consume(numbers[future.key], future.result())
            future.release()
    finally:
        client.cancel(list(pending.futures))


def _from_elsewhere(
    get: Callable[..., Any], graph: Graph, results: Sequence[Ref], consume: Consumer
) -> None:
    """For a scheduler that may run tasks in other processes, such as any Executor."""
    tasks, keys = graph.optimized(results)
    numbers = {key: k for k, key in enumerate(keys)}

    def on_finished(key: Key, value: object, _: object, state: dict[str, Any], *__: object) -> None:
        if key in numbers:
            consume(numbers.pop(key), value)
            state["cache"][key] = None  # or every result would be held until the end

    with Callback(posttask=on_finished):
        values = get(tasks, keys)
    for key, value in zip(keys, values, strict=True):
        if key in numbers:  # this scheduler has no callbacks
            consume(numbers[key], value)


def stream(graph: Graph, results: Sequence[Ref], consume: Consumer) -> None:
    """Call `consume(k, value of results[k])` in any order, possibly from several threads."""
    if not results:
        return
    if client := active_client():
        _from_cluster(client, graph, results, consume)
        return
    get, pool = get_scheduler() or dask.threaded.get, dask.config.get("pool", None)
    if get is dask.multiprocessing.get and pool is None:
        get = dask.threaded.get  # kernels release the GIL, so processes would only add copies
    if get not in (dask.threaded.get, dask.local.get_sync) or pool is not None:
        _from_elsewhere(get, graph, results, consume)
        return
    gate = _Gate(consume)
    try:
        get(
            *graph.optimized([graph.add("write", k, gate, k, ref) for k, ref in enumerate(results)])
        )
    finally:
        gate.close()
