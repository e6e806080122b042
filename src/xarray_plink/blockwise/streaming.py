"""Hand task results to this process as they finish, so that workers need no access to its disk."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler

from .graph import Graph, Ref
from .memory import active_client


def stream(graph: Graph, results: Sequence[Ref], consume: Callable[[int, Any], None]) -> None:
    """Call `consume(k, value of results[k])` in any order, possibly from several threads."""
    if not results:
        return
    if client := active_client():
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
        return
    get = get_scheduler() or dask.threaded.get
    if get is dask.multiprocessing.get:
        get = dask.threaded.get
    get(*graph.optimized([graph.add("write", k, consume, k, ref) for k, ref in enumerate(results)]))
