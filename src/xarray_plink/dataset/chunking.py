"""How an opened Dataset is chunked."""

from typing import Any

import xarray as xr

from ..formats.pgen.index import BLOCK_VARIANTS
from .names import CALL_VARIABLES
from .provenance import opened_name, whole_stored_array

_CALLS_PER_CHUNK = 1 << 25


def variants_per_chunk(n_samples: int) -> int:
    """A power of two, so that chunks nest in a .pgen's blocks, that gives tens of MB."""
    fitting = max(1, _CALLS_PER_CHUNK // max(n_samples, 1))
    return min(BLOCK_VARIANTS, 1 << (fitting.bit_length() - 1))


class PreferredChunks(dict[str, int]):
    """Default chunk sizes that a user may override without being warned.

    xarray looks them up with a default to choose chunks, and without one to warn that "stored
    chunks" are being split. A genotype file can be read from any variant at the same cost.
    """

    def get(self, key: Any, default: Any = None) -> Any:
        return None if default is None else super().get(key, default)


class Unchunked(xr.Variable):
    """A lazy variable that `open_dataset(chunks=...)` does not wrap in Dask.

    Metadata must stay out of Dask: `chunks="auto"` refuses strings, xarray refuses Dask masks
    as indexers, and coordinates would put the variant table into every graph. xarray leaves
    alone what is already in memory, so this claims to be, once, and is a plain Variable after.
    """

    __slots__ = ()

    @property
    def _in_memory(self) -> bool:
        self.__class__ = xr.Variable  # type: ignore[assignment]
        return self.chunks is None


class NamedByFiles(xr.Variable):
    """A lazy call variable whose Dask keys cover the version of every file behind it.

    xarray's own keys cover the path as it was typed, and its date if it is a local file. Two
    filesets opened by one prefix from different folders would share them.
    """

    __slots__ = ()

    def chunk(self, chunks: Any = None, *args: Any, **options: Any) -> Any:
        plain, chunks = self.to_base_variable(), {} if chunks is None else chunks
        chunked, given = plain.chunk(chunks, *args, **options), options.get("from_array_kwargs")
        if not (given and given.get("name") and (stored := whole_stored_array(self))):
            return chunked
        name = next(name for name, calls in CALL_VARIABLES.items() if calls is stored.calls)
        named = given | {"name": opened_name(name, stored.sources, chunked.data.chunks)}
        return plain.chunk(chunks, *args, **options | {"from_array_kwargs": named})
