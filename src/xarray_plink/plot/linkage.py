"""The figure of linkage disequilibrium."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import new_axes, require_small, shortened

_MOST_LABELLED_VARIANTS = 30


def ld(result: xr.Dataset, *, signed: bool = False, ax: Axes | None = None) -> Figure:
    """A heat map of r², or with `signed` of r, from `xarray_plink.ld_matrix`. NaN is grey."""
    require_small(result["r"], "Select a smaller region.")
    r = result["r"].values
    figure, ax = new_axes(ax, (7, 6))
    palette = plt.get_cmap("RdBu_r" if signed else "Reds").with_extremes(bad="0.8")
    image = ax.imshow(r if signed else r**2, cmap=palette, vmin=-1 if signed else 0, vmax=1)
    figure.colorbar(image, ax=ax, label="r" if signed else "r²", shrink=0.8)
    for axis, k in ((ax.yaxis, 0), (ax.xaxis, 1)):
        n, is_named = r.shape[k], r.shape[k] <= _MOST_LABELLED_VARIANTS
        ticks = np.arange(n) if is_named else np.linspace(0, n - 1, 6).round().astype(int)
        if (name := f"variant_{'id' if is_named else 'position'}_{k}") in result.coords:
            labels = [
                shortened(str(value)) if is_named else f"{value / 1e3:,.0f}"
                for value in result[name].values[ticks]
            ]
            axis.set_ticks(
                ticks,
                labels,
                rotation=90 if is_named and k else 0,
                parse_math=False,
                fontsize=7 if is_named and n > 12 else 9,
            )
            axis.set_label_text("" if is_named else "variants in order, by position (kb)")
    return figure
