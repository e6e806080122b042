"""Tell whether variables still hold what was opened.

Attributes and encodings survive edits, so they prove nothing. The evidence here is structural:
a variable reads its own stored array, through nothing but selections.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode

from ..storage.files import StoredFile
from .arrays import CallArray, StoredCalls
from .names import CALL_DIMS, CALL_VARIABLES

SELECTION_LAYER = re.compile(r"(getitem|shuffle|take|rechunk-\w+|concatenate|copy)-\w{32}")
OPENED_LAYER = re.compile(r"read-(?P<name>call_\w+)-(?P<files>\w{32})-(?P<chunks>\w{32})")


def _versions(sources: Iterable[StoredFile]) -> str:
    return tokenize([source.identity for source in sources])


def opened_name(
    name: str, sources: Iterable[StoredFile], chunks: tuple[tuple[int, ...], ...]
) -> str:
    """The Dask name of a call variable as opened. Variables of one Dataset share its ending."""
    splits = [*chunks[:2], *(sizes for sizes in chunks[2:] if len(sizes) > 1)]
    return f"read-{name}-{_versions(sources)}-{tokenize(splits)}"


def wrappers(data: Any) -> Iterator[Any]:
    """xarray's lazy wrappers, then what they wrap: a NumPy array if it was loaded or written to."""
    yield data
    while not isinstance(data, StoredCalls) and hasattr(data, "array"):
        yield (data := data.array)


def _originals(array: da.Array, *layers: str) -> list[Any]:
    """The lazy arrays in these layers. Persisting keeps an array's name but drops them."""
    nodes = [node for name in layers for node in array.dask.layers.get(name, {}).values()]
    return [node.value if isinstance(node, DataNode) else node for node in nodes]


def stored_arrays(variable: xr.Variable) -> list[StoredCalls]:
    """The opened filesets and stores that a variable reads, whatever it does with them."""
    lazy = [data := variable._data]
    if isinstance(data, da.Array):
        lazy = _originals(data, *(name for name in data.dask.layers if name.startswith("original")))
    return [part for one in lazy for part in wrappers(one) if isinstance(part, StoredCalls)]


def source_files(ds: xr.Dataset) -> list[StoredFile]:
    """The files that the Dataset's calls come from, as far as they can still be traced."""
    arrays = [array for variable in ds.variables.values() for array in stored_arrays(variable)]
    return list(dict.fromkeys(source for array in arrays for source in array.sources))


def origin(ds: xr.Dataset, name: str) -> frozenset[str] | None:
    """Tokens of the files that a call variable selects from; None if it may have been edited."""
    data = ds.variables[name]._data
    if not isinstance(data, da.Array):
        *_, stored = wrappers(data)
        is_own = isinstance(stored, CallArray) and stored.calls is CALL_VARIABLES[name]
        return frozenset([_versions(stored.sources)]) if is_own else None
    files, pending, seen = set(), {data.name}, set()
    while pending:
        seen.add(layer := pending.pop())
        if (opened := OPENED_LAYER.fullmatch(layer)) and opened["name"] == name:
            files.add(opened["files"])
        elif (parents := data.dask.dependencies.get(layer)) and SELECTION_LAYER.fullmatch(layer):
            pending |= parents - seen
        else:
            return None
    return frozenset(files)


def is_whole(index: Any, size: int) -> bool:
    return isinstance(index, slice) and index.indices(size) == (0, size, 1)


def whole_stored_array(variable: xr.Variable) -> CallArray | None:
    """The stored array that a variable equals in full and in order, if that can be proved."""
    data: Any = variable._data
    if isinstance(data, da.Array):
        if not OPENED_LAYER.fullmatch(data.name):
            return None
        data = next(iter(_originals(data, f"original-{data.name}")), None)
    *outer, data = wrappers(data)
    for wrapper in (wrapper for wrapper in outer if hasattr(wrapper, "key")):
        if not all(map(is_whole, wrapper.key.tuple, wrapper.array.shape)):
            return None
    is_stored = isinstance(data, CallArray) and variable.dims == CALL_DIMS[: len(data.shape)]
    return data if is_stored else None
