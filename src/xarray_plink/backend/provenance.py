"""Tell whether a variable still holds what was opened.

Attributes and encodings survive edits, so they prove nothing. The evidence here is structural:
the variable reads its own stored array, through nothing but selections.
"""

import re

import dask.array as da
import xarray as xr

from .arrays import CallArray

DERIVED_PREFIX = "derive"  # names the tasks that make one call variable from the stored ones
_SELECTION = re.compile(r"(getitem|shuffle|take|rechunk-\w+|concatenate|copy)-\w{32}")


def _reads_a_file(variable: xr.Variable) -> bool:
    # A wrapper that has been loaded or written to holds a NumPy array at the bottom instead.
    data = variable._data
    while hasattr(data, "array"):
        data = data.array
    return isinstance(data, CallArray)


def is_as_opened(ds: xr.Dataset, name: str) -> bool:
    variable = ds.variables[name]
    if variable.chunks is None:
        return _reads_a_file(variable)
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
