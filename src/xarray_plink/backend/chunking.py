"""How an opened Dataset is chunked."""

from typing import Any

import xarray as xr

from ..formats.pgen_index import BLOCK_VARIANTS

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
