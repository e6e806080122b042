"""A Dask graph built task by task, with readable names and keys that derive from its content."""

import uuid
from collections import UserDict, defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Self, cast

import dask.array as da
import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import DTypeLike

from .. import progress

if TYPE_CHECKING:
    import dask.dataframe as dd

Ref = TaskRef
Key = tuple[str | int, ...]
Index = int | tuple[int, ...]


def _named(names: tuple[str, ...], *values: object) -> dict[str, object]:
    return dict(zip(names, values, strict=True))


def _as_argument(value: object) -> object:
    """Lists and dicts may hold references, which Dask must be told to resolve."""
    if isinstance(value, list) and any(isinstance(item, Ref) for item in value):
        return List(*value)
    if isinstance(value, dict) and any(isinstance(item, Ref) for item in value.values()):
        return Task(None, _named, tuple(value), *value.values())
    return value


def _prefix(key: object) -> str:
    return str(cast(Key, key)[0])


class _NamedTasks(UserDict[Key, Task]):
    """Tasks that their keys identify, which saves Dask from hashing every one."""

    def __init__(self, tasks: dict[Key, Task], keys: list[Key]) -> None:
        self.data, self._keys = tasks, keys

    def __dask_tokenize__(self) -> list[Key]:
        return self._keys


class Graph:
    """Each layer's keys cover all that was declared before it: every declaration, constant, input
    array and function, with the settings that a `functools.partial` binds.

    So a task's other arguments may only be references, and its place in what was declared.
    """

    def __init__(self, *declarations: object) -> None:
        progress.follow_computations()
        self._token, self._is_used_once = tokenize(*declarations), False
        self._names: dict[str, str] = {}
        self._layers: dict[str, dict[Key, Task | DataNode]] = defaultdict(dict)
        self._layer_of: dict[str, str] = {}  # by the keys' prefix
        self._needs: dict[str, set[str]] = defaultdict(set)
        self._inputs: dict[str, HighLevelGraph] = {}

    @classmethod
    def for_writing(cls) -> Self:
        """A graph whose tasks have effects, and so are never taken for another run's."""
        graph = cls(uuid.uuid4())
        graph._is_used_once = True
        return graph

    def declare(self, *declarations: object) -> None:
        if not self._is_used_once:
            self._token = tokenize(self._token, *declarations)

    def _input(self, name: str, tasks: HighLevelGraph) -> None:
        if name not in self._inputs:
            self._inputs[name], self._layer_of[name] = tasks, name
            self.declare(name)

    def block(self, array: da.Array, *index: int) -> Ref:
        """A block of an existing array. Axes that `index` leaves out must be one chunk."""
        self._input(array.name, array.dask)
        return Ref((array.name, *index, *[0] * (array.ndim - len(index))))

    def partitions(self, frame: "dd.DataFrame") -> list[Ref]:
        """The partitions of an existing Dask DataFrame."""
        frame = frame.optimize()
        keys = frame.__dask_keys__()
        name = _prefix(keys[0])
        self._input(name, HighLevelGraph.from_collections(name, dict(frame.dask)))
        return [Ref(key) for key in keys]

    def constant(self, name: str, value: object) -> Ref:
        """A value that many tasks use, stored in the graph once."""
        layer = f"{name}-{tokenize(value)}"
        self.declare(layer)
        self._layers[layer][layer, 0] = DataNode((layer, 0), value)
        self._layer_of[layer] = layer
        return Ref((layer, 0))

    def _put(self, layer: str, key: Key, function: Callable[..., object], *args: object) -> Ref:
        task = self._layers[layer][key] = Task(key, function, *map(_as_argument, args))
        self._needs[layer].update(self._layer_of[_prefix(needed)] for needed in task.dependencies)
        return Ref(key)

    def add(self, name: str, index: Index, function: Callable[..., object], *args: object) -> Ref:
        if (layer := self._names.get(name)) is None:
            self.declare(function)
            layer = f"{name}-{self._token}"
            if layer in self._layer_of:  # a name in its second use, where nothing is declared
                layer = f"{name}-{uuid.uuid4().hex}"
            self._names[name] = layer
            self._layer_of[layer] = layer
        key: Key = (layer, *index) if isinstance(index, tuple) else (layer, index)
        assert key not in self._layers[layer], f"two tasks are both {key}"
        return self._put(layer, key, function, *args)

    def add_shared(self, key: Key, function: Callable[..., object], *args: object) -> Ref:
        """A task whose `key` says all about its result, so that other graphs can share it."""
        layer = self._layer_of.setdefault(_prefix(key), f"{_prefix(key)}-{self._token}")
        return self._put(layer, key, function, *args)

    def reduce(self, name: str, parts: list[Ref], combine: Callable[..., object]) -> Ref:
        """Combine lists of `parts` in a tree, so that few of them are alive at once."""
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
        ours = HighLevelGraph({layer: self._layers[layer] for layer in own}, own)  # type: ignore[misc]
        return HighLevelGraph.merge(ours, *inputs)

    def array(
        self,
        name: str,
        chunks: Sequence[Sequence[int]],
        dtype: DTypeLike,
        kind: type[da.Array] = da.Array,
    ) -> da.Array:
        """The array whose blocks are the tasks added under `name`, which is then free again."""
        layer, meta = self._names.pop(name), np.empty((0,) * len(chunks), dtype)
        return kind(self._with_ancestors({layer}), layer, tuple(map(tuple, chunks)), meta=meta)

    def optimized(self, refs: Sequence[Ref]) -> tuple[dict[Key, Task], list[Key]]:
        """The tasks that `refs` need, with each read fused into its first use, and their keys."""
        keys = [cast(Key, ref.key) for ref in refs]
        tasks = self._with_ancestors({self._layer_of[_prefix(key)] for key in keys})
        return dict(da.optimize(tasks, keys)), keys

    def frame(self, name: str, partitions: Sequence[Ref], meta: pd.DataFrame) -> "dd.DataFrame":
        """The Dask DataFrame with these `partitions`."""
        import dask.dataframe as dd  # slow to import, and only tables need it

        tasks, keys = self.optimized(partitions)
        return dd.from_graph(_NamedTasks(tasks, keys), meta, (None,) * (len(keys) + 1), keys, name)
