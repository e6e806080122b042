"""The figures of quality control."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure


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
