"""The figure of a sex check."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import new_axes, point_style, shortened

_RECORDED = {1: ("male", "C0"), 2: ("female", "C1"), 0: ("unknown", "0.5")}
_MOST_NAMED = 10


def sex(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Inbreeding on X, coloured by the sex on record, with the thresholds.

    `result` is from `xarray_plink.check_sex`. The other axis is the call rate on Y, if there are Y
    variants. Samples whose two sexes differ are ringed, and named if they are few.
    """
    if not isinstance(result, xr.Dataset) or "inbreeding_x" not in result:
        raise ValueError("expected the result of check_sex()")
    result, (figure, ax) = result.compute(), new_axes(ax, (6.5, 4))
    f, height, recorded = (
        result[name].values for name in ("inbreeding_x", "call_rate_y", "recorded_sex")
    )
    if np.isnan(height).all():
        height = np.random.default_rng(0).uniform(-0.3, 0.3, len(f)) + recorded
        ax.set_yticks(list(_RECORDED), [name for name, _ in _RECORDED.values()])
        ax.set(ylabel="sex on record", ylim=(recorded.min() - 0.6, 2.6))
    else:
        ax.set_ylabel("call rate on Y")
    for code, (name, colour) in _RECORDED.items():
        if (own := recorded == code).any():
            ax.scatter(
                f[own], height[own], color=colour, label=f"{name} on record", **point_style(len(f))
            )
    wrong = np.flatnonzero(result["is_mismatch"].values & (recorded > 0) & ~np.isnan(f))
    if len(wrong):
        ring = {"facecolors": "none", "edgecolors": "C3", "rasterized": len(wrong) > 2000}
        ax.scatter(f[wrong], height[wrong], 70, label="mismatch", **ring)  # type: ignore[arg-type]
    for k in wrong if len(wrong) <= _MOST_NAMED and "sample_id" in result.coords else ():
        name, side = shortened(str(result["sample_id"].values[k])), -1 if f[k] > 0.5 else 1
        ax.annotate(
            name,
            (f[k], height[k]),
            (7 * side, 4),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            fontsize=8,
            parse_math=False,
        )
    for name in ("max_female_f", "min_male_f"):
        if name in result.attrs:
            ax.axvline(result.attrs[name], color="0.4", linestyle="--", linewidth=0.7)
    ax.set_xlabel("inbreeding coefficient F on X")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=8)
    return figure
