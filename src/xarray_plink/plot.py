"""Matplotlib figures of results. Each function returns its Figure.

Needs the `plot` extra.
"""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from .stats import inputs

if TYPE_CHECKING:
    import dask.dataframe as dd

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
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
        a few distinct numbers get a legend; other numbers get a colour bar.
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
    figure, ax = _axes(ax, (6, 4.5))
    style: dict[str, Any] = {"s": 16 if len(x) < 2000 else 3, "alpha": 0.8, "linewidths": 0}
    if values is None:
        ax.scatter(x, y, **style)
    elif values.dtype.kind in "iuf" and len(pd.unique(values)) > _MOST_CATEGORIES:
        palette = plt.get_cmap("viridis").with_extremes(bad="0.7")
        figure.colorbar(
            ax.scatter(x, y, c=values, cmap=palette, plotnonfinite=True, **style),
            ax=ax,
            label=title,
        )
    else:
        codes, names = inputs.as_groups(values)
        palette = plt.get_cmap("tab10" if len(names) <= 10 else "tab20")
        labels = {
            code: f"{name:g}" if isinstance(name, float) else str(name)
            for code, name in enumerate(names)
        }
        labels |= {-1: "unknown"} if (codes < 0).any() else {}
        points = [
            ax.scatter(
                x[codes == k],
                y[codes == k],
                color=palette(k % palette.N) if k >= 0 else "0.7",
                **style,
            )
            for k in labels
        ]
        legend = ax.legend(
            points,
            labels.values(),
            title=title,
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        for entry in legend.get_texts():
            entry.set_parse_math(False)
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
    figure, ax = _axes(ax, (6, 5))
    palette = plt.get_cmap("RdBu_r" if signed else "Reds").with_extremes(bad="0.8")
    image = ax.imshow(r if signed else r**2, cmap=palette, vmin=-1 if signed else 0, vmax=1)
    figure.colorbar(image, ax=ax, label="r" if signed else "r²", shrink=0.8)
    for axis, k in ((ax.yaxis, 0), (ax.xaxis, 1)):
        n, is_named = r.shape[k], r.shape[k] <= _MOST_LABELLED_VARIANTS
        ticks = np.arange(n) if is_named else np.linspace(0, n - 1, 6).round().astype(int)
        if (name := f"variant_{'id' if is_named else 'position'}_{k}") in result.coords:
            labels = [
                str(value) if is_named else f"{value / 1e3:,.0f}"
                for value in result[name].values[ticks]
            ]
            axis.set_ticks(ticks, labels, rotation=90 if is_named and k else 0, parse_math=False)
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
    ax.scatter(share[is_related], pairs["kinship"][is_related], s=18, alpha=0.7, linewidths=0)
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
