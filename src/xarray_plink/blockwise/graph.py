"""A Dask graph built task by task, with readable names."""

import copy
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, cast

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

Ref = TaskRef


def _named(names: tuple[str, ...], *values: Any) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))


def _as_argument(value: Any) -> Any:
    """Lists and dicts may hold references, which Dask must be told to resolve."""
    if isinstance(value, list) and any(isinstance(item, Ref) for item in value):
        return List(*value)
    if isinstance(value, dict) and any(isinstance(item, Ref) for item in value.values()):
        return Task(None, _named, tuple(value), *value.values())
    return value


class Graph:
    """`identity` must cover everything that the tasks' results depend on."""

    def __init__(self, *identity: Any) -> None:
        self._token = tokenize(*identity)
        self._layers: dict[str, dict[Any, Any]] = defaultdict(dict)
        self._needs: dict[str, set[str]] = defaultdict(set)
        self._inputs: dict[str, Any] = {}

    def _layer(self, name: str) -> str:
        return f"{name}-{self._token}"

    def with_identity(self, *identity: Any) -> "Graph":
        """A view that adds tasks under another identity, so that other graphs can share them."""
        view = copy.copy(self)
        view._token = tokenize(*identity)
        return view

    def block(self, array: da.Array, *index: int) -> Ref:
        """A block of an existing array. Axes that `index` leaves out must be one chunk."""
        self._inputs[array.name] = array.dask
        return Ref((array.name, *index, *[0] * (array.ndim - len(index))))

    def partitions(self, frame: Any) -> list[Ref]:
        """The partitions of an existing Dask DataFrame."""
        frame = frame.optimize()
        keys = frame.__dask_keys__()
        self._inputs[keys[0][0]] = HighLevelGraph.from_collections(keys[0][0], dict(frame.dask))
        return [Ref(key) for key in keys]

    def constant(self, name: str, value: Any) -> Ref:
        """A value that many tasks use, stored in the graph once."""
        key = (self._layer(name), 0)
        self._layers[key[0]][key] = DataNode(key, value)
        return Ref(key)

    def add(
        self, name: str, index: int | tuple[int, ...], function: Callable[..., Any], *args: Any
    ) -> Ref:
        layer = self._layer(name)
        key: Any = (layer, *index) if isinstance(index, tuple) else (layer, index)
        task = self._layers[layer][key] = Task(key, function, *map(_as_argument, args))
        self._needs[layer].update(cast(Any, needed)[0] for needed in task.dependencies)
        return Ref(key)

    def reduce(self, name: str, parts: list[Ref], combine: Callable[[list[Any]], Any]) -> Ref:
        """Combine `parts` in a tree, so that few of them are alive at once."""
        level = 0
        while len(parts) > 1 or not level:
            starts = range(0, len(parts), 4)
            parts = [self.add(name, (level, k), combine, parts[k : k + 4]) for k in starts]
            level += 1
        return parts[0]

    def _with_ancestors(self, layers: set[str]) -> HighLevelGraph:
        own: dict[str, set[str]] = {}
        inputs = []
        while layers:
            layer = layers.pop()
            if layer in self._inputs:
                inputs.append(self._inputs[layer])
            elif layer not in own:
                own[layer] = self._needs[layer] - {layer}
                layers |= own[layer]
        ours = HighLevelGraph({layer: self._layers[layer] for layer in own}, own)
        return HighLevelGraph.merge(ours, *inputs)

    def array(
        self, name: str, chunks: Sequence[Sequence[int]], dtype: Any, kind: type = da.Array
    ) -> da.Array:
        """The array whose blocks are the tasks added under `name`."""
        layer, meta = self._layer(name), np.empty((0,) * len(chunks), dtype)
        return kind(self._with_ancestors({layer}), layer, tuple(map(tuple, chunks)), meta=meta)

    def optimized(self, refs: Sequence[Ref]) -> tuple[dict[Any, Any], list[Any]]:
        """The tasks that `refs` need, with each read fused into its first use, and their keys."""
        keys: list[Any] = [ref.key for ref in refs]
        return dict(da.optimize(self._with_ancestors({key[0] for key in keys}), keys)), keys

    def frame(self, name: str, partitions: Sequence[Ref], meta: Any) -> Any:
        """The Dask DataFrame with these `partitions`."""
        import dask.dataframe as dd  # slow to import, and only tables need it

        tasks, keys = self.optimized(partitions)
        return dd.from_graph(tasks, meta, (None,) * (len(keys) + 1), keys, name)
