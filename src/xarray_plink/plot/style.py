"""What all figures share."""

from typing import Any, cast

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_LONGEST_LABEL = 24
_MANY_POINTS = 2000
_MOST_PLOTTED_CELLS = 25_000_000


def new_axes(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    ax = ax or plt.subplots(figsize=size, layout="constrained")[1]
    return cast(Figure, ax.figure), ax


def require_small(matrix: xr.DataArray, advice: str) -> None:
    if matrix.size > _MOST_PLOTTED_CELLS:
        raise ValueError(
            f"a {matrix.shape[0]:,} by {matrix.shape[1]:,} matrix is too large to plot. {advice}"
        )


def shortened(label: str) -> str:
    """Both ends are kept, since similar labels tend to differ there."""
    half = _LONGEST_LABEL // 2
    label = " ".join(label.split())
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def point_style(count: int) -> dict[str, Any]:
    """Crowded points are small, faint, and one image in a PDF or SVG."""
    crowding = max(count / _MANY_POINTS, 1)
    return {
        "s": max(16 / crowding**0.6, 1.5),
        "alpha": max(0.8 / crowding**0.15, 0.4),
        "linewidths": 0,
        "rasterized": count > _MANY_POINTS,
    }
