"""Tell whether unedited call variables make the same selection from the same files.

Each variable's selection is described in a form that leaves out a whole ploidy axis. Whatever is
not understood gets a description that equals no other, so doubt only costs reading more.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from .provenance import OPENED_LAYER, SELECTION_LAYER, is_whole, origin, wrappers


def _index(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.astype(np.int64).tobytes()
    if isinstance(value, slice):
        return "slice", value.start, value.stop, value.step
    if isinstance(value, tuple):
        return tuple(map(_index, value[:2] if len(value) == 3 and is_whole(value[2], 2) else value))
    return value if isinstance(value, int | np.integer) else object()


def _blocks(array: da.Array, numbers: dict[Hashable, int]) -> list[Hashable]:
    """How each block is made. `numbers` keeps descriptions short, and is shared between arrays."""
    layers = [layer for name, layer in array.dask.layers.items() if SELECTION_LAYER.fullmatch(name)]
    tasks = {key: task for layer in layers for key, task in layer.items()}
    known: dict[Any, int] = {}

    def block(key: Any) -> Hashable:
        if key not in tasks and (opened := OPENED_LAYER.fullmatch(key[0])):
            return opened["files"], opened["chunks"], key[1:3], any(key[3:])
        if key not in known:
            known[key] = numbers.setdefault(describe(tasks.get(key)), len(numbers))
        return "block", known[key]

    def describe(node: Any) -> Hashable:
        if isinstance(node, TaskRef | Alias):
            return block(node.key if isinstance(node, TaskRef) else node.target)
        if isinstance(node, tuple) and node and isinstance(node[0], str):
            return block(node)
        if isinstance(node, List):
            return "list", *map(describe, node.args)
        if isinstance(node, Task):
            return object() if node.kwargs else (node.func, *map(describe, node.args))
        if isinstance(node, list):  # how many pieces a merge joins on each axis
            return _index(tuple(node[:2] if node[2:] == [1] else node))
        return _index(node.value if isinstance(node, DataNode) else node)

    return [block((array.name, *index)) for index in np.ndindex(array.numblocks)]


def are_aligned(ds: xr.Dataset, names: Sequence[str]) -> bool:
    """Whether variables that each have an `origin` are proved to describe the same calls."""
    numbers: dict[Hashable, int] = {}

    def selection(name: str) -> Any:
        data: Any = ds.variables[name]._data
        if not isinstance(data, da.Array):
            return [_index(part.key.tuple) for part in wrappers(data) if hasattr(part, "key")]
        return "all" if OPENED_LAYER.fullmatch(data.name) else _blocks(data, numbers)

    found = [(origin(ds, name), ds.variables[name].dims[:2], selection(name)) for name in names]
    return all(other == found[0] for other in found[1:])
