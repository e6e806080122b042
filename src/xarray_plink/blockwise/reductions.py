"""Graphs that summarise each chunk of variants on its own."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np

from ..kernels.jit import Array
from .graph import Graph, Ref
from .packing import Chunk, Genotypes

Summary = dict[str, Array]


def _spread(
    summary: Summary | None, name: str, keep: Array | None, shape: tuple[int, ...], dtype: Any
) -> Array:
    if summary is not None and keep is None:
        return summary[name].astype(dtype, copy=False)
    out = np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
    if summary is not None and keep is not None:
        out[np.flatnonzero(np.unpackbits(keep))] = summary[name]
    return out


def on_variants(
    graph: Graph,
    genotypes: Genotypes,
    summaries: Sequence[tuple[Chunk, Ref]],
    outputs: Mapping[str, tuple[Any, ...]],
) -> dict[str, da.Array]:
    """Arrays over all variants, NaN for those left out. `outputs` gives a dtype and further sizes."""
    found = {chunk.number: (ref, chunk.keep) for chunk, ref in summaries}
    lengths, arrays = genotypes.values.chunks[0], {}
    for name, (dtype, *sizes) in outputs.items():
        for number, length in enumerate(lengths):
            ref, keep = found.get(number, (None, None))
            graph.add(
                name, (number, *[0] * len(sizes)), _spread, ref, name, keep, (length, *sizes), dtype
            )
        arrays[name] = graph.array(name, [lengths, *([size] for size in sizes)], dtype)
    return arrays


def add_summaries(parts: list[Summary]) -> Summary:
    return {name: sum((part[name] for part in parts[1:]), parts[0][name]) for name in parts[0]}


def whole_arrays(
    graph: Graph, summary: Ref, outputs: Mapping[str, tuple[Any, ...]]
) -> dict[str, da.Array]:
    """Arrays of one chunk each, from one summary. `outputs` gives a dtype and all sizes."""
    arrays = {}
    for name, (dtype, *sizes) in outputs.items():
        graph.add(name, (0,) * len(sizes), operator.getitem, summary, name)
        arrays[name] = graph.array(name, [[size] for size in sizes], dtype)
    return arrays
