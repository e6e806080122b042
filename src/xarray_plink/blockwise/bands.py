"""Graphs over pairs of variants: tiles that cover only the band inside a window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.jit import Array
from . import panels
from .graph import Graph, Ref
from .packing import Genotypes
from .panels import Panel
from .tiles import spans_of

_PANEL_BYTES = 64 << 20
_MOST_ROWS = 4096
_LEAST_ROWS = 64
_COLUMNS_PER_ROW = 4

Span = tuple[int, int]


@dataclass(frozen=True)
class Band:
    """A tile's place among the kept variants, and each row's columns, counted within the tile."""

    rows: Span
    columns: Span
    reach: Array  # how far past each row its window ends
    includes_earlier: bool = False  # whether rows pair with the columns before them too

    def limits(self) -> tuple[Array, Array]:
        rows, width = np.arange(*self.rows) - self.columns[0], self.columns[1] - self.columns[0]
        starts = np.zeros_like(rows) if self.includes_earlier else np.clip(rows + 1, 0, width)
        return starts, np.clip(rows + self.reach, starts, width)


def _gather(pieces: list[Panel], offset: int, span: Span) -> Panel:
    parts = []
    for piece in pieces:
        parts.append(panels.variants_of(piece, max(span[0] - offset, 0), span[1] - offset))
        offset += len(piece.planes)
    return panels.join(parts)


def _on_panels(
    function: Callable[..., Any], rows: list[Any], columns: list[Any], *args: Any
) -> Any:
    return function(_gather(rows[2:], *rows[:2]), _gather(columns[2:], *columns[:2]), *args)


class VariantPanels:
    """Prepares each chunk once, and gives tasks any two ranges of the kept variants."""

    def __init__(
        self,
        genotypes: Genotypes,
        prepare: Callable[..., Panel],
        founders: Array | None,
        *identity: Any,
    ) -> None:
        self.graph = graph = Graph(genotypes, prepare, founders, identity)
        chunks = list(genotypes.chunks(graph))
        shared = None if founders is None else graph.constant("founders", founders)
        self._panels = [
            graph.add("ld-prepare", chunk.number, prepare, chunk.packed, shared) for chunk in chunks
        ]
        self._firsts = np.cumsum([0, *(chunk.n_variants for chunk in chunks)])
        # Dosages are multiplied as three float64 arrays.
        variant_bytes = genotypes.n_samples * (0.25 if genotypes.dosages is None else 6)
        self.most_rows = int(np.clip(_PANEL_BYTES / variant_bytes, _LEAST_ROWS, _MOST_ROWS))

    def _covering(self, span: Span) -> list[Any]:
        first = int(np.searchsorted(self._firsts, span[0], "right")) - 1
        return [
            int(self._firsts[first]),
            span,
            *self._panels[first : np.searchsorted(self._firsts, span[1])],
        ]

    def add(
        self,
        name: str,
        index: Any,
        function: Callable[..., Any],
        rows: Span,
        columns: Span,
        *args: Any,
    ) -> Ref:
        """A task that calls `function(left panel, right panel, *args)`."""
        return self.graph.add(
            name, index, _on_panels, function, self._covering(rows), self._covering(columns), *args
        )

    def bands(self, ends: Array) -> list[list[Band]]:
        """Tiles for windows that end at `ends`, as a list for each segment of rows.

        They depend on the data's size alone, never on its chunks. A segment stops where no
        window crosses if it can, so that contigs are independent.
        """
        breaks = np.flatnonzero(ends == np.arange(1, len(ends) + 1)) + 1
        segments, start = [], 0
        while start < len(ends):
            stop = min(start + self.most_rows, len(ends))
            before = np.searchsorted(breaks, stop, "right")
            if before and breaks[before - 1] > start:
                stop = int(breaks[before - 1])
            reach = ends[start:stop] - np.arange(start, stop)
            reach = reach.astype(np.min_scalar_type(reach.max()))
            columns = spans_of(start, int(ends[stop - 1]), _COLUMNS_PER_ROW * self.most_rows)
            segments.append([Band((start, stop), span, reach) for span in columns])
            start = stop
        return segments
