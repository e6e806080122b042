"""Write any result as PLINK's reports."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import some_of
from ..storage.location import PathLike, StorageOptions
from ..storage.staging import files_written
from . import association, linkage, matrices, pair_tables, samples, scores, structure, variants
from .report import Report, as_ending
from .streaming import Order, write_reports
from .tables import require_rows

if TYPE_CHECKING:
    import dask.dataframe as dd


def _keep_reports(result: xr.Dataset) -> Iterator[Report]:
    return (samples.cutoff_reports if "samples" in result.dims else linkage.prune_reports)(result)


# A result is known by a variable that only its kind has.
_REPORTS: dict[str, Callable[[xr.Dataset], Iterator[Report]]] = {
    "error_code": association.glm_reports,
    "log10_p_adjusted": association.adjusted_reports,
    "is_lead": association.clump_reports,
    "case_frequency": association.case_control_reports,
    "n_alleles_observed": variants.frequency_reports,
    "observed_heterozygosity": variants.hardy_reports,
    "inbreeding": samples.sample_reports,
    "hom_ref_ct": samples.count_reports,
    "inbreeding_x": samples.sex_reports,
    "diff_ct": samples.difference_reports,
    "variant_errors": samples.mendel_reports,
    "keep": _keep_reports,
    "r": linkage.ld_matrix_reports,
    "ld_score": linkage.ld_score_reports,
    "score": scores.score_reports,
    "eigenvalues": structure.component_reports,
    "fst": structure.fst_reports,
}
_MATRICES: dict[str, tuple[Callable[..., None], str]] = {
    "relationship": (matrices.write_grm, "grm.bin"),
    "kinship": (matrices.write_king, "kin0"),
    "distance": (matrices.write_distance, "dist"),
}


def _chosen(reports: list[Report], wanted: list[str] | None) -> list[Report]:
    if wanted is None:
        return [report for report in reports if report.is_default]
    for ending in wanted:
        if not any(report.ending.endswith(ending) for report in reports):
            known = [report.ending for report in reports]
            raise ValueError(f"this result has no {ending} report, but {some_of(known, 8)}")
    return [report for report in reports if report.ending.endswith(tuple(wanted))]


def _with_selected_dimensions(result: xr.Dataset) -> xr.Dataset:
    """Selecting one phenotype, score or component takes its dimension away."""
    for dim, variable in (("phenotypes", None), ("scores", "score"), ("components", "scores")):
        if dim in result.coords and dim not in result.dims:
            names = [
                name
                for name in result.data_vars
                if variable is None
                or str(name).startswith((variable, "eigenvalues", "allele_weights"))
            ]
            expanded = result[names].expand_dims(dim, axis=-1)
            result = result.drop_vars([dim, *names]).assign(expanded.data_vars)
    if "regression" in result.coords and not result["regression"].dims:
        result = result.assign_coords(regression=("phenotypes", [result["regression"].item()]))
    return result


def orders_for(
    result: xr.Dataset, wanted: list[str] | None = None, bins: Sequence[float] | None = None
) -> list[Order]:
    if "groups" in result.dims:  # as PLINK's --loop-cats
        return [
            Order(
                own,
                [dataclasses.replace(one, ending=as_ending(name) + one.ending) for one in reports],
            )
            for k, name in enumerate(result["groups"].values)
            for own, reports in orders_for(result.isel(groups=k), wanted, bins)
        ]
    require_rows(result)
    result = _with_selected_dimensions(result)
    # PLINK skips a negative position. Clumps refer to variants by place, so they keep all.
    if (
        "variant_position" in result.coords
        and "variants" in result.dims
        and "is_lead" not in result
    ):
        is_placed = result["variant_position"].values >= 0
        result = result if is_placed.all() else result.isel(variants=np.flatnonzero(is_placed))
    reports = [one for name, of in _REPORTS.items() if name in result for one in of(result)]
    if not reports:
        names = some_of(list(result.data_vars))
        raise ValueError(f"PLINK has no report for a result with {names}. Use to_table.")
    reports = _chosen(reports, wanted) + ([] if bins is None else list(variants.bin_reports(bins)))
    for report in reports:
        if absent := [name for name in report.variables if name not in result.variables]:
            raise ValueError(
                f"a {report.ending} file needs {absent[0]}, which the result does not have"
            )
    return [Order(result, reports)]


def write_table(
    result: "xr.Dataset | pd.DataFrame | dd.DataFrame",
    prefix: PathLike,
    *,
    reports: str | Sequence[str] | None = None,
    bins: Sequence[float] | None = None,
    compression: Literal["zstd", "gzip"] | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> list[str]:
    """Write a result as PLINK's report files, with PLINK's names and columns.

    A lazy result on variants is streamed, and so is never whole in memory. The files appear only
    when all of them are complete.

    Parameters
    ----------
    result : xarray.Dataset or DataFrame
        From any statistic that PLINK has a report for. docs/from-plink.md lists them.
    prefix : str or path
        The start of each file's name; local or any fsspec URL.
    reports : str or list of str, optional
        The endings to write, in place of the usual ones: ".acount", ".fst.var" and so on.
    bins : list of float, optional
        For `variant_stats`: also count the variants between these frequencies.
    compression : {"zstd", "gzip"}, optional
        Adds `.zst` or `.gz`.
    overwrite : bool
        Replace existing files.
    storage_options : dict, optional
        Passed to the fsspec filesystem.

    Returns
    -------
    list of str
        The files written.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> ds = xp.open_plink(xp.example_path())
    >>> xp.write_table(xp.glm(ds, "sample_PHENO1", "sample_sex"), "study")
    ['study.PHENO1.glm.logistic.hybrid']
    """
    listed = [reports] if isinstance(reports, str) else reports
    wanted = None if listed is None else ["." + ending.lstrip(".") for ending in listed]
    if wanted == [] and bins is None:
        raise ValueError("reports is empty, so there is nothing to write")
    if isinstance(result, xr.DataArray) and result.name == "keep":
        result = result.to_dataset()
    is_table = isinstance(result, pd.DataFrame) or hasattr(result, "npartitions")
    if not (is_table or isinstance(result, xr.Dataset)):
        raise TypeError(f"expected the result of a statistic, found {type(result).__name__}")
    with files_written() as files:
        if not isinstance(result, xr.Dataset):
            if wanted not in (None, [ending := pair_tables.report_of(result)[0]]):
                raise ValueError(f"the only report of this table is {ending}")
            pair_tables.write_frame(result, prefix, compression, overwrite, storage_options)
        elif measures := [
            name for name in _MATRICES if name in result and "samples_0" in result.dims
        ]:
            writer, usual = _MATRICES[measures[0]]
            formats = [ending[1:] for ending in wanted] if wanted else usual
            writer(
                result,
                prefix,
                format=formats,
                compression=compression,
                overwrite=overwrite,
                storage_options=storage_options,
            )
        else:
            write_reports(
                orders_for(result, wanted, bins), prefix, compression, overwrite, storage_options
            )
    return files
