"""Tell whether a variable still holds what was opened.

Attributes and encodings survive edits, so they prove nothing. The evidence here is structural:
the variable reads its own stored array, through nothing but selections.
"""

import re
from typing import Any

import dask.array as da
import xarray as xr
from dask.task_spec import DataNode

from ..formats.source import Source
from .arrays import CallArray
from .names import CALL_DIMS, CALL_VARIABLES

DERIVED_PREFIX = "derive"  # names the tasks that make one call variable from the stored ones
_SELECTION = re.compile(r"(getitem|shuffle|take|rechunk-\w+|concatenate|copy)-\w{32}")


def _unwrapped(data: Any) -> Any:
    # A wrapper that has been loaded or written to holds a NumPy array at the bottom instead.
    while not isinstance(data, CallArray) and hasattr(data, "array"):
        data = data.array
    return data


def stored_arrays(variable: xr.Variable) -> list[CallArray]:
    """The opened filesets that a variable reads, whatever it does with them."""
    found = [variable._data]
    if isinstance(variable._data, da.Array):
        layers = variable._data.dask.layers
        nodes = [
            node
            for name in layers
            if name.startswith("original-")
            for node in layers[name].values()
        ]
        found = [node.value if isinstance(node, DataNode) else node for node in nodes]
    return [array for array in map(_unwrapped, found) if isinstance(array, CallArray)]


def source_files(ds: xr.Dataset) -> list[Source]:
    """The files that the Dataset's calls come from, as far as they can still be traced."""
    arrays = [array for variable in ds.variables.values() for array in stored_arrays(variable)]
    return list(dict.fromkeys(source for array in arrays for source in array.sources))


def is_as_opened(ds: xr.Dataset, name: str) -> bool:
    variable = ds.variables[name]
    if variable.chunks is None:
        return any(array.calls is CALL_VARIABLES[name] for array in stored_arrays(variable))
    array = variable.data
    if not isinstance(array, da.Array):
        return False
    origins = (f"open_dataset-{name}-", f"{DERIVED_PREFIX}-{name}-")
    pending, seen = {array.name}, set()
    while pending:
        seen.add(layer := pending.pop())
        if not layer.startswith(origins):
            parents = array.dask.dependencies.get(layer)
            if not (parents and _SELECTION.fullmatch(layer)):
                return False
            pending |= parents - seen
    return True


def whole_stored_array(ds: xr.Dataset, name: str) -> CallArray | None:
    """The stored array that a variable equals in full and in order, if that can be proved."""
    data: Any = ds.variables[name]._data
    if isinstance(data, da.Array):
        if not data.name.startswith(f"open_dataset-{name}-"):
            return None
        # Persisting keeps the name but drops this layer, whose one node is the lazy array.
        node = data.dask.layers.get(f"original-{data.name}", {}).get(f"original-{data.name}")
        data = node.value if isinstance(node, DataNode) else node
    while not isinstance(data, CallArray) and hasattr(data, "array"):
        if hasattr(data, "key") and not all(
            isinstance(part, slice) and part.indices(size) == (0, size, 1)
            for part, size in zip(data.key.tuple, data.array.shape, strict=True)
        ):
            return None
        data = data.array
    is_same = isinstance(data, CallArray) and data.calls is CALL_VARIABLES[name]
    return data if is_same and ds.variables[name].dims == CALL_DIMS[: len(data.shape)] else None
