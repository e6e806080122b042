"""Write any result as PLINK's reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import pyarrow as pa
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.streaming import stream
from ..dataset import metadata
from ..dataset.writing import rows as row_chunks
from ..errors import some_of
from ..kernels.jit import Array
from ..storage.location import PathLike, StorageOptions, redact
from ..storage.staging import OrderedFile, Piece, staged
from ..text import columns as text
from . import association
from .report import SITE, Report, Rows, site_column

# A result is known by a variable that only its kind has.
_REPORTS: dict[str, Callable[[xr.Dataset], Iterator[Report]]] = {
    "error_code": association.glm_reports,
    "log10_p_adjusted": association.adjusted_reports,
    "is_lead": association.clump_reports,
    "case_frequency": association.case_control_reports,
}
_LEADING_DIMS = ("variants", "samples", "phenotypes", "alleles")
_ROWS_AT_ONCE = 1 << 13


def _reports_of(result: xr.Dataset) -> list[Report]:
    reports = [one for name, of in _REPORTS.items() if name in result for one in of(result)]
    if not reports:
        raise ValueError(f"PLINK has no report for a result with {some_of(list(result.data_vars))}")
    endings = [report.ending.lower() for report in reports]
    if twice := [ending for k, ending in enumerate(endings) if ending in endings[:k]]:
        raise ValueError(f"two reports would both end in {twice[0]}. Rename a phenotype or group.")
    for report in reports:
        if absent := [name for name in report.variables if name not in result.variables]:
            raise ValueError(
                f"a {report.ending} file needs {absent[0]}, which the result does not have"
            )
    return reports


def _loaded(rows: Mapping[str, xr.Variable | Array], contigs: pa.Array) -> Rows:
    loaded = row_chunks.loaded(rows)
    if "variant_contig" in loaded:
        loaded["variant_contig"] = contigs.take(loaded["variant_contig"])
    return loaded | {
        name: site_column(name, loaded[name]) for name in SITE.values() if name in loaded
    }


def _pieces(
    reports: Sequence[Report],
    rows: Mapping[str, xr.Variable | Array],
    contigs: pa.Array,
    is_first: bool,
    compression: str | None,
) -> list[Piece]:
    loaded, pieces = _loaded(rows, contigs), []
    for report in reports:
        columns = report.columns(loaded)
        piece = text.lines(columns.values())
        if is_first and report.header_mark is not None:
            header = report.header_mark + "\t".join(
                text.as_fields(list(columns), "a column's name").to_pylist()
            )
            piece = f"{header}\n".encode() + piece.to_pybytes()
        pieces.append(text.compress(piece, compression))
    return pieces


def _chunks(variables: Mapping[str, xr.Variable]) -> list[int]:
    """Within the result's own chunks, so that each waits for only one of them."""
    lazy = [variable.chunks[0] for variable in variables.values() if variable.chunks]
    lengths = max(lazy, key=len, default=[len(next(iter(variables.values())))])
    return [min(_ROWS_AT_ONCE, n - k) for n in lengths for k in range(0, n, _ROWS_AT_ONCE)] or [0]


def _write(
    result: xr.Dataset, reports: Sequence[Report], paths: Sequence[Path], compression: str | None
) -> None:
    variables = {
        name: result.variables[name]
        .to_base_variable()
        .transpose(*_LEADING_DIMS, ..., missing_dims="ignore")
        for report in reports
        for name in report.variables
    }
    contigs = text.as_strings(metadata.contigs(result)[1] if "variant_contig" in variables else [])
    if not all(report.is_streamed for report in reports):
        computed = xr.Dataset(
            {f"_{name}": variable for name, variable in variables.items()}
        ).compute()
        whole = {name: computed.variables[f"_{name}"] for name in variables}
        for path, piece in zip(
            paths, _pieces(reports, whole, contigs, True, compression), strict=True
        ):
            path.write_bytes(piece)
        return
    graph, files = Graph.for_writing(), [OrderedFile(path) for path in paths]
    shared, make = (
        graph.constant("contigs", contigs),
        partial(_pieces, reports, compression=compression),
    )
    parts = [
        graph.add("report", k, make, rows, shared, k == 0)
        for k, rows in enumerate(row_chunks.rows_by_chunk(graph, variables, _chunks(variables)))
    ]

    def receive(number: int, pieces: list[Piece]) -> None:
        for file, piece in zip(files, pieces, strict=True):
            file.put(number, piece)

    stream(graph, parts, receive)


def write_table(
    result: xr.Dataset,
    prefix: PathLike,
    *,
    compression: Literal["zstd", "gzip"] | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> list[str]:
    """Write a result as PLINK's report files, with PLINK's names and columns.

    A lazy result on variants is streamed, and so is never whole in memory. The files appear only
    when all of them are complete.

    Parameters
    ----------
    result : xarray.Dataset
        From any statistic that PLINK has a report for. docs/from-plink.md lists them.
    prefix : str or path
        The start of each file's name; local or any fsspec URL.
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
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"expected the result of a statistic, found {type(result).__name__}")
    if "phenotypes" in result.coords and "phenotypes" not in result.dims:  # one was selected
        regression = {
            name: ("phenotypes", [result[name].item()])
            for name in result.coords
            if name == "regression"
        }
        result = result.expand_dims("phenotypes").assign_coords(regression)
    reports = _reports_of(result)
    endings = [report.ending + text.compressed_ending(compression) for report in reports]
    with staged(prefix, endings, overwrite, storage_options) as folder:
        _write(result, reports, [folder / ending for ending in endings], compression)
    return [redact(str(prefix)) + ending for ending in endings]
