"""A Dask graph built task by task, with readable names."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

Ref = TaskRef


def _as_argument(value: Any) -> Any:
    is_list_of_refs = isinstance(value, list) and any(isinstance(item, Ref) for item in value)
    return List(*value) if is_list_of_refs else value


class Graph:
    """`identity` must cover everything that the tasks' results depend on."""

    def __init__(self, *identity: Any) -> None:
        self._token = tokenize(*identity)
        self._layers: dict[str, dict[Any, Any]] = defaultdict(dict)
        self._needs: dict[str, set[str]] = defaultdict(set)
        self._inputs: dict[str, da.Array] = {}

    def _layer(self, name: str) -> str:
        return f"{name}-{self._token}"

    def block(self, array: da.Array, *index: int) -> Ref:
        """A block of an existing array. Axes that `index` leaves out must be one chunk."""
        self._inputs[array.name] = array
        return Ref((array.name, *index, *[0] * (array.ndim - len(index))))

    def constant(self, name: str, value: Any) -> Ref:
        """A value that many tasks use, stored in the graph once."""
        key = (self._layer(name), 0)
        self._layers[key[0]][key] = DataNode(key, value)
        return Ref(key)

    def add(
        self, name: str, index: int | tuple[int, ...], function: Callable[..., Any], *args: Any
    ) -> Ref:
        layer = self._layer(name)
        key = (layer, *index) if isinstance(index, tuple) else (layer, index)
        task = self._layers[layer][key] = Task(key, function, *map(_as_argument, args))
        self._needs[layer].update(needed[0] for needed in task.dependencies)  # type: ignore[index,misc]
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
                inputs.append(self._inputs[layer].dask)
            elif layer not in own:
                own[layer] = self._needs[layer] - {layer}
                layers |= own[layer]
        ours = HighLevelGraph({layer: self._layers[layer] for layer in own}, own)  # type: ignore[misc]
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
