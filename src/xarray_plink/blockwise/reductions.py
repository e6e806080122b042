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

_CHUNKS_PER_BLOCK = 16  # a summary is far smaller than its chunk, and each task has a cost


def _spread(
    summaries: list[Any],
    keeps: list[Any],
    lengths: tuple[int, ...],
    name: str,
    sizes: list[int],
    dtype: Any,
) -> Array:
    out = np.full((sum(lengths), *sizes), np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
    for summary, keep, part in zip(
        summaries, keeps, np.split(out, np.cumsum(lengths)), strict=False
    ):
        if summary is not None:
            part[slice(None) if keep is None else np.flatnonzero(np.unpackbits(keep))] = summary[
                name
            ]
    return out


def on_variants(
    graph: Graph,
    genotypes: Genotypes,
    summaries: Sequence[tuple[Chunk, Ref]],
    outputs: Mapping[str, tuple[Any, ...]],
) -> dict[str, da.Array]:
    """Arrays over all variants, NaN for those left out. `outputs` has dtypes and further sizes."""
    lengths = genotypes.values.chunks[0]
    refs: list[Any] = [None] * len(lengths)
    keeps: list[Any] = [None] * len(lengths)
    for chunk, ref in summaries:
        refs[chunk.number], keeps[chunk.number] = ref, chunk.keep
    groups = [slice(k, k + _CHUNKS_PER_BLOCK) for k in range(0, len(lengths), _CHUNKS_PER_BLOCK)]
    arrays = {}
    for name, (dtype, *sizes) in outputs.items():
        for k, group in enumerate(groups):
            parts = refs[group], keeps[group], lengths[group]
            graph.add(name, (k, *[0] * len(sizes)), _spread, *parts, name, sizes, dtype)
        chunks = [[sum(lengths[group]) for group in groups], *([size] for size in sizes)]
        arrays[name] = graph.array(name, chunks, dtype)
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
