"""PLINK 2's QC reports, all from one pass over the calls."""

import pandas as pd
import xarray as xr

from ..dataset import metadata
from ..dataset.writing import companions
from ..stats.qc.one_pass import QcResults
from .samples import LACKS
from .streaming import Order
from .writing import orders_for


def qc_orders(ds: xr.Dataset, results: QcResults, with_counts: bool) -> list[Order]:
    """Here the .smiss also says who lacks each phenotype."""
    variables = metadata.tidy(ds)
    lacks = {
        column: pd.isna(values := variables[name].values) | (values == "")
        for column, name in companions.phenotype_names(variables).items()
    }
    if "PHENO1" in lacks and lacks["PHENO1"].all():  # a .fam's placeholder
        del lacks["PHENO1"]
    by_sample = results.samples.assign(
        {LACKS + name: ("samples", own) for name, own in lacks.items()}
    )
    by_variant = [".afreq", ".gcount", ".vmiss", *[".acount"] * with_counts]
    return [
        *orders_for(results.variants, by_variant),
        *orders_for(results.hardy_weinberg),
        *orders_for(by_sample),
    ]
