"""The reports that check samples."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ..stats.qc.variant_stats import COUNTS
from .report import Columns, Report, Rows, filtered, id_variables, ids, plink1_ids, site
from .variants import missing_columns

LACKS = "lacks_"  # the start of a variable's name that says who has no value for a phenotype
_HET = {
    "O(HOM)": "observed_hom",
    "E(HOM)": "expected_hom",
    "OBS_CT": "n_inbreeding",
    "F": "inbreeding",
}
_PARENTS = ["sample_paternal_id", "sample_maternal_id"]
_TRIO_ERRORS = ["paternal_errors", "maternal_errors", "trio_errors"]


def _named_columns(rows: Rows, names: Mapping[str, str]) -> Columns:
    return ids(rows) | {column: rows[name] for column, name in names.items()}


def _by_sample(result: xr.Dataset, ending: str, names: Mapping[str, str]) -> Report:
    return Report(
        ending, [*id_variables(result), *names.values()], partial(_named_columns, names=names), True
    )


def _smiss_columns(rows: Rows, lacks: list[str]) -> Columns:
    flags = {name.removeprefix(LACKS): np.where(rows[name], "Y", "N") for name in lacks}
    return {**ids(rows), **flags, **missing_columns(rows)}


def sample_reports(result: xr.Dataset) -> Iterator[Report]:
    lacks = [str(name) for name in result if str(name).startswith(LACKS)]
    yield Report(
        ".smiss",
        [*id_variables(result), *COUNTS, *lacks],
        partial(_smiss_columns, lacks=lacks),
        True,
    )
    yield _by_sample(result, ".het", _HET)


def count_reports(result: xr.Dataset) -> Iterator[Report]:
    yield _by_sample(
        result,
        ".scount",
        {str(name).upper(): str(name) for name in result if str(name).endswith("_ct")},
    )


def _sex_columns(rows: Rows) -> Columns:
    return plink1_ids(rows) | {
        "PEDSEX": rows["recorded_sex"],
        "SNPSEX": rows["inferred_sex"],
        "STATUS": np.where(rows["is_mismatch"], "PROBLEM", "OK"),
        "F": rows["inbreeding_x"],
    }


def _unconfirmed_columns(rows: Rows) -> Columns:
    return filtered(ids(rows), rows["is_mismatch"] & (rows["recorded_sex"] > 0))


def sex_reports(result: xr.Dataset) -> Iterator[Report]:
    names = [*id_variables(result), "recorded_sex", "inferred_sex", "is_mismatch", "inbreeding_x"]
    yield Report(".sexcheck", names, _sex_columns, header_mark="")
    yield Report(".sexcheck.id", names, _unconfirmed_columns, is_default=False)


def _cutoff_columns(rows: Rows, is_kept: bool) -> Columns:
    return filtered(ids(rows), rows["keep"] == is_kept)


def cutoff_reports(result: xr.Dataset) -> Iterator[Report]:
    for name, is_kept in (("in", True), ("out", False)):
        ending = f".{result.attrs.get('method', 'king')}.cutoff.{name}.id"
        yield Report(
            ending, [*id_variables(result), "keep"], partial(_cutoff_columns, is_kept=is_kept)
        )


def _difference_columns(rows: Rows, with_missing: bool) -> Columns:
    names = ids(rows) or ids(rows, "_i", "1") | ids(rows, "_j", "2")
    counts = ["obs_ct", *["halfmiss_ct"] * with_missing, "diff_ct"]
    return names | {name.upper(): rows[name] for name in counts}


def difference_reports(result: xr.Dataset) -> Iterator[Report]:
    is_of_pairs = "pairs" in result.dims
    names = (
        id_variables(result, "_i") + id_variables(result, "_j")
        if is_of_pairs
        else id_variables(result)
    )
    yield Report(
        ".sdiff.summary" if is_of_pairs else ".pdiff.summary",
        [*names, "obs_ct", "halfmiss_ct", "diff_ct"],
        partial(_difference_columns, with_missing=bool(result.attrs.get("include_missing"))),
    )


def _families(rows: Rows) -> Iterator[tuple[tuple[str, str, str], pd.DataFrame]]:
    """The FID and parents of each couple, with their children."""
    table = {name: np.asarray(values) for name, values in plink1_ids(rows).items()}
    children = pd.DataFrame(table | {name: rows[name] for name in (*_PARENTS, *_TRIO_ERRORS)})
    return iter(children[children["trio_errors"] >= 0].groupby(["FID", *_PARENTS], sort=False))


def _family_columns(rows: Rows) -> Columns:
    lines = [(*couple, len(own), own["trio_errors"].sum()) for couple, own in _families(rows)]
    return dict(zip(("FID", "PAT", "MAT", "CHLD", "N"), zip(*lines, strict=True), strict=True))


def _member_columns(rows: Rows) -> Columns:
    lines = []
    for (fid, *parents), own in _families(rows):
        lines += [
            (fid, iid, own[name].sum()) for iid, name in zip(parents, _TRIO_ERRORS[:2], strict=True)
        ]
        lines += own[["FID", "IID", "trio_errors"]].itertuples(index=False)
    return dict(zip(("FID", "IID", "N"), zip(*lines, strict=True), strict=True))


def _locus_columns(rows: Rows) -> Columns:
    own = site(rows, "CHROM", "ID")
    return {"CHR": own["CHROM"], "SNP": own["ID"], "N": rows["variant_errors"]}


def mendel_reports(result: xr.Dataset) -> Iterator[Report]:
    names = [*id_variables(result), *_PARENTS, *_TRIO_ERRORS]
    yield Report(
        ".lmendel", ["variant_contig", "variant_id", "variant_errors"], _locus_columns, True, ""
    )
    yield Report(".imendel", names, _member_columns, header_mark="")
    yield Report(".fmendel", names, _family_columns, header_mark="")
