"""The figure of kinship."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import new_axes, point_style, require_small

if TYPE_CHECKING:
    import dask.dataframe as dd
DEGREES = {
    "duplicate": 2**-1.5,
    "1st degree": 2**-2.5,
    "2nd degree": 2**-3.5,
    "3rd degree": 2**-4.5,
}


def kinship(
    result: "xr.Dataset | pd.DataFrame | dd.DataFrame", *, ax: Axes | None = None
) -> Figure:
    """Kinship against IBS0, with the thresholds between degrees of relationship.

    `result` is from `xarray_plink.king` or, for a large cohort, `xarray_plink.related_pairs`.
    Among first-degree pairs, a parent and child have no IBS0, and siblings have some.
    """
    names = ["kinship", "ibs0", "variant_count"]
    if isinstance(result, xr.Dataset):
        require_small(result["kinship"], "Plot the table from related_pairs().")
        matrices = result[names].compute()
        is_pair = np.tri(
            matrices["kinship"].shape[0], matrices["kinship"].shape[1], -1, dtype=bool
        ) | bool(result.attrs.get("two_cohorts"))
        pairs = pd.DataFrame({name: matrices[name].values[is_pair] for name in names})
    else:
        pairs = result[names].compute() if hasattr(result, "compute") else result
    figure, ax = new_axes(ax, (6, 4.5))
    share, is_related = (
        pairs["ibs0"] / pairs["variant_count"],
        pairs["kinship"] >= min(DEGREES.values()),
    )
    ax.scatter(
        share[~is_related],
        pairs["kinship"][~is_related],
        s=4,
        color="0.6",
        linewidths=0,
        rasterized=True,
    )
    ax.scatter(share[is_related], pairs["kinship"][is_related], **point_style(is_related.sum()))
    for name, threshold in DEGREES.items():
        ax.axhline(threshold, color="0.4", linestyle="--", linewidth=0.7)
        ax.text(
            0.99,
            threshold,
            name,
            transform=ax.get_yaxis_transform(),
            ha="right",
            va="bottom",
            fontsize=8,
            color="0.3",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
        )
    ax.set(xlabel="IBS0 (share of variants with opposite homozygotes)", ylabel="KING kinship")
    return figure
