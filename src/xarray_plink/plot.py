"""Matplotlib figures of results. Each function returns its Figure.

Needs the `plot` extra.
"""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from .kernels.jit import Array
from .stats import inputs

if TYPE_CHECKING:
    import dask.dataframe as dd

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
except ImportError as error:
    raise ImportError("xarray_plink.plot needs Matplotlib: install the `plot` extra") from error

__all__ = ["kinship", "ld", "pca", "qc"]

_DEGREES = {
    "duplicate": 2**-1.5,
    "1st degree": 2**-2.5,
    "2nd degree": 2**-3.5,
    "3rd degree": 2**-4.5,
}
_MOST_CATEGORIES = 20
_MOST_GROUPS = 38  # each with its own colour
_LEGEND_ROWS = 20
_LONGEST_LABEL = 24
_MARKERS = "o^sD"
_MANY_POINTS = 2000
_MOST_LABELLED_VARIANTS = 30
_MOST_PLOTTED_CELLS = 25_000_000


def _axes(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    ax = ax or plt.subplots(figsize=size, layout="constrained")[1]
    return cast(Figure, ax.figure), ax


def _require_small(matrix: xr.DataArray, advice: str) -> None:
    if matrix.size > _MOST_PLOTTED_CELLS:
        raise ValueError(
            f"a {matrix.shape[0]:,} by {matrix.shape[1]:,} matrix is too large to plot. {advice}"
        )


def _shortened(label: str) -> str:
    """Both ends are kept, since similar labels tend to differ there."""
    half = _LONGEST_LABEL // 2
    label = " ".join(label.split())
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _point_style(count: int) -> dict[str, Any]:
    """Crowded points are small, faint, and one image in a PDF or SVG."""
    crowding = max(count / _MANY_POINTS, 1)
    return {
        "s": max(16 / crowding**0.6, 1.5),
        "alpha": max(0.8 / crowding**0.15, 0.4),
        "linewidths": 0,
        "rasterized": count > _MANY_POINTS,
    }


def _scatter_groups(ax: Axes, x: Array, y: Array, values: Array, title: str) -> None:
    """Each group has its own look, and smaller ones lie on top."""
    codes, names = inputs.as_groups(values)
    sizes = np.bincount(codes[codes >= 0], minlength=len(names))
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_GROUPS])
    full = [f"{name:g}" if isinstance(name, float) else str(name) for name in names[shown]]
    labels = [_shortened(label) for label in full]
    labels = [
        f"{label} ({k + 1})" if labels.count(label) > 1 else label for k, label in enumerate(labels)
    ]
    paired = plt.get_cmap("tab20")(range(20)).tolist()
    palette = [*paired[::2], *paired[1::2], *plt.get_cmap("tab20b")(range(20)).tolist()]
    colours = [colour for colour in palette if len(set(colour[:3])) > 1]  # grey is for the rest
    groups = [
        (label, codes == code, colours[k], _MARKERS[k // 10])
        for k, (code, label) in enumerate(zip(shown, labels, strict=True))
    ]
    if len(shown) < len(names):
        groups.append(
            (
                f"{len(names) - len(shown)} smaller groups",
                (codes >= 0) & ~np.isin(codes, shown),
                "0.55",
                "o",
            )
        )
    if (codes < 0).any():
        groups.append(("unknown", codes < 0, "0.75", "o"))
    keys = []
    for k, (_, members, colour, marker) in enumerate(groups):
        depth = 2 - members.mean() if k < len(shown) else 0.9
        ax.scatter(
            x[members],
            y[members],
            color=colour,
            marker=marker,
            zorder=depth,
            **_point_style(len(x)),
        )
        keys.append(Line2D([], [], color=colour, marker=marker, linestyle="", markersize=5))
    n_columns = -(-len(groups) // _LEGEND_ROWS)
    legend = ax.legend(
        keys,
        [group[0] for group in groups],
        title=title,
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=n_columns,
        fontsize="small" if len(groups) > 10 else None,
        labelspacing=0.3,
        handletextpad=0.2,
        columnspacing=0.8,
    )
    for entry in (*legend.get_texts(), legend.get_title()):
        entry.set_parse_math(False)


def pca(
    result: xr.Dataset,
    color: inputs.Values | None = None,
    *,
    components: tuple[int, int] = (1, 2),
    ax: Axes | None = None,
) -> Figure:
    """Samples on two principal components.

    Parameters
    ----------
    result : xarray.Dataset
        From `xarray_plink.pca`.
    color : array-like or str, optional
        A sample column such as `ds.sample_POPULATION`, or the name of one in `result`. Text and
        a few distinct numbers get a legend, of at most 40 entries; other
        numbers get a colour bar.
    components : (int, int)
        Which two to show, counted from 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    chosen = result[["scores", "eigenvalues"]].sel(components=list(components)).compute()
    x, y = chosen["scores"].values.T
    values = None if color is None else inputs.per_sample(result, color, "color")
    title = str(
        color if isinstance(color, str) else getattr(color, "name", None) or ""
    ).removeprefix("sample_")
    title, is_own_figure, style = _shortened(title), ax is None, _point_style(len(x))
    figure, ax = _axes(ax, (6, 4.5))
    if values is None:
        ax.scatter(x, y, **style)
    elif values.dtype.kind in "iuf" and len(pd.unique(values)) > _MOST_CATEGORIES:
        palette = plt.get_cmap("viridis").with_extremes(bad="0.7")
        bar = figure.colorbar(
            ax.scatter(x, y, c=values, cmap=palette, plotnonfinite=True, **style), ax=ax
        )
        bar.set_label(title, parse_math=False)
        bar.solids.set_alpha(1)  # type: ignore[union-attr]
    else:
        _scatter_groups(ax, x, y, values, title)
        if is_own_figure and (legend := ax.get_legend()):  # the legend takes no room from the axes
            figure.set_figwidth(5.2 + legend.get_window_extent().width / figure.dpi)
    titles = [
        f"PC{k} (eigenvalue {value:.3g})"
        for k, value in zip(components, chosen["eigenvalues"].values, strict=True)
    ]
    ax.set(xlabel=titles[0], ylabel=titles[1])
    ax.locator_params(nbins=6)
    return figure


def ld(result: xr.Dataset, *, signed: bool = False, ax: Axes | None = None) -> Figure:
    """A heat map of r², or with `signed` of r, from `xarray_plink.ld_matrix`. NaN is grey."""
    _require_small(result["r"], "Select a smaller region.")
    r = result["r"].values
    figure, ax = _axes(ax, (7, 6))
    palette = plt.get_cmap("RdBu_r" if signed else "Reds").with_extremes(bad="0.8")
    image = ax.imshow(r if signed else r**2, cmap=palette, vmin=-1 if signed else 0, vmax=1)
    figure.colorbar(image, ax=ax, label="r" if signed else "r²", shrink=0.8)
    for axis, k in ((ax.yaxis, 0), (ax.xaxis, 1)):
        n, is_named = r.shape[k], r.shape[k] <= _MOST_LABELLED_VARIANTS
        ticks = np.arange(n) if is_named else np.linspace(0, n - 1, 6).round().astype(int)
        if (name := f"variant_{'id' if is_named else 'position'}_{k}") in result.coords:
            labels = [
                _shortened(str(value)) if is_named else f"{value / 1e3:,.0f}"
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


def kinship(
    result: "xr.Dataset | pd.DataFrame | dd.DataFrame", *, ax: Axes | None = None
) -> Figure:
    """Kinship against IBS0, with the thresholds between degrees of relationship.

    `result` is from `xarray_plink.king` or, for a large cohort, `xarray_plink.related_pairs`.
    Among first-degree pairs, a parent and child have no IBS0, and siblings have some.
    """
    names = ["kinship", "ibs0", "variant_count"]
    if isinstance(result, xr.Dataset):
        _require_small(result["kinship"], "Plot the table from related_pairs().")
        matrices = result[names].compute()
        is_pair = np.tri(
            matrices["kinship"].shape[0], matrices["kinship"].shape[1], -1, dtype=bool
        ) | bool(result.attrs.get("two_cohorts"))
        pairs = pd.DataFrame({name: matrices[name].values[is_pair] for name in names})
    else:
        pairs = result[names].compute() if hasattr(result, "compute") else result
    figure, ax = _axes(ax, (6, 4.5))
    share, is_related = (
        pairs["ibs0"] / pairs["variant_count"],
        pairs["kinship"] >= min(_DEGREES.values()),
    )
    ax.scatter(
        share[~is_related],
        pairs["kinship"][~is_related],
        s=4,
        color="0.6",
        linewidths=0,
        rasterized=True,
    )
    ax.scatter(share[is_related], pairs["kinship"][is_related], **_point_style(is_related.sum()))
    for name, threshold in _DEGREES.items():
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


def qc(*results: xr.Dataset) -> Figure:
    """Histograms from any results of `variant_stats`, `sample_stats` and `hardy_weinberg`."""
    titles = {
        "maf": "minor allele frequency",
        "call_rate": "call rate",
        "inbreeding": "inbreeding coefficient",
        "log10_p": "Hardy-Weinberg -log10 p",
    }
    panels: list[xr.DataArray] = []
    for result in results:
        shown = (
            result[[name for name in titles if name in result]].reset_coords(drop=True).compute()
        )
        panels += shown.data_vars.values()
    if not panels:
        raise ValueError("expected results of variant_stats(), sample_stats() or hardy_weinberg()")
    n_columns = min(3, len(panels))
    n_rows = -(-len(panels) // n_columns)
    figure = plt.figure(figsize=(3.4 * n_columns, 2.8 * n_rows), layout="constrained")
    for k, panel in enumerate(panels, 1):
        ax, values = (
            figure.add_subplot(n_rows, n_columns, k),
            panel.values[np.isfinite(panel.values)],
        )
        is_p = panel.name == "log10_p"
        distinct = np.unique(values)
        # Rates take few values in a small cohort, and more bins than values would leave gaps.
        bins = (
            40
            if len(distinct) < 2
            else min(40, round(np.ptp(distinct) / np.diff(distinct).min()) + 1)
        )
        ax.hist(-values if is_p else values, bins=bins, log=is_p and len(values) > 0)
        ax.set(xlabel=titles[str(panel.name)], ylabel=str(panel.dims[0]))
    return figure
