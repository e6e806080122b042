"""A base for Dask arrays that know something more about themselves."""

import dask.array as da


class _SameTypeAsArray(type):
    def __eq__(cls, other: object) -> bool:
        return other is da.Array or isinstance(other, _SameTypeAsArray)

    def __hash__(cls) -> int:
        return hash(da.Array)


class ArraySubclass(da.Array, metaclass=_SameTypeAsArray):
    """Its class compares equal to Dask's: xarray refuses to compute arrays of two types at once."""
