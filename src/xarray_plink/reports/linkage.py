"""The reports of pruning, LD scores and an LD matrix."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ..errors import warn
from ..text import columns as text
from .report import Columns, Report, Rows, filtered, site


def _prune_columns(rows: Rows, is_kept: bool) -> Columns:
    return filtered(site(rows, "ID"), rows["keep"] == is_kept)


def prune_reports(result: xr.Dataset) -> Iterator[Report]:
    if "variant_id" in result.variables:
        ids = text.as_strings(result["variant_id"].values)
        if len(ids.unique()) < len(ids):
            warn("Some variants share an ID, so the two lists cannot tell them apart.")
    for ending, is_kept in ((".prune.in", True), (".prune.out", False)):
        yield Report(
            ending,
            ["variant_id", "keep"],
            partial(_prune_columns, is_kept=is_kept),
            header_mark=None,
        )


def _square_columns(rows: Rows) -> Columns:
    r2 = rows["r"].astype(np.float64) ** 2
    return {"r2": text.joined(r2.ravel(), np.full(len(r2), r2.shape[1]), "\t")}


def ld_matrix_reports(result: xr.Dataset) -> Iterator[Report]:
    yield Report(".ld", ["r"], _square_columns, header_mark=None)


def _score_columns(rows: Rows) -> Columns:
    own = site(rows, "CHROM", "ID", "POS")
    return {"CHR": own["CHROM"], "SNP": own["ID"], "BP": own["POS"], "L2": rows["ld_score"]}


def ld_score_reports(result: xr.Dataset) -> Iterator[Report]:
    """PLINK has none, so this is LDSC's."""
    names = ["variant_contig", "variant_id", "variant_position", "ld_score"]
    yield Report(".l2.ldscore", names, _score_columns, True, "")
