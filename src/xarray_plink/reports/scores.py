"""The reports of scores, for samples and for variants."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import xarray as xr

from .report import SITE, Columns, Report, Rows, id_variables, ids, site


def _names(result: xr.Dataset) -> list[str]:
    return ["_".join(str(name).split()) for name in result["scores"].values]


def _sample_columns(rows: Rows, names: list[str]) -> Columns:
    columns = ids(rows) | {
        "ALLELE_CT": rows["n_alleles_called"],
        "NAMED_ALLELE_DOSAGE_SUM": pa.array(rows["effect_allele_sum"].round(3)),
    }
    for suffix, variable in (("_AVG", "score"), ("_SUM", "score_sum")):
        columns |= {name + suffix: rows[variable][:, k] for k, name in enumerate(names)}
    return columns


def _variant_columns(rows: Rows, names: list[str]) -> Columns:
    if taken := set(names) & set(SITE):
        raise ValueError(f"a .vscore file has a column {taken.pop()} already. Rename that score.")
    return site(rows, *SITE) | dict(zip(names, rows["score"].T, strict=True))


def score_reports(result: xr.Dataset) -> Iterator[Report]:
    if "samples" in result.dims:
        names = [
            *id_variables(result),
            "score",
            "score_sum",
            "n_alleles_called",
            "effect_allele_sum",
        ]
        yield Report(".sscore", names, partial(_sample_columns, names=_names(result)), True)
    else:
        yield Report(
            ".vscore",
            [*SITE.values(), "score"],
            partial(_variant_columns, names=_names(result)),
            True,
        )
