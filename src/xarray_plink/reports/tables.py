"""The reports of components, LD and pruning, with PLINK 2's names and columns."""

from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.streaming import stream
from ..dataset.writing import companions
from ..errors import warn
from ..storage.location import PathLike
from ..storage.staging import OrderedFile, staged
from ..text import columns as text

if TYPE_CHECKING:
    import dask.dataframe as dd


def write_pca(result: xr.Dataset, prefix: PathLike, overwrite: bool) -> None:
    with staged(prefix, [".eigenvec", ".eigenval"], overwrite) as folder:
        ids, result = companions.id_columns(result), result[["scores", "eigenvalues"]].compute()
        components = {f"PC{k}": scores for k, scores in enumerate(result["scores"].values.T, 1)}
        (folder / ".eigenvec").write_bytes(text.table(ids | components))
        (folder / ".eigenval").write_bytes(text.lines([result["eigenvalues"].values]))


def _vcor_lines(pairs: pd.DataFrame, measure: str, compression: str | None) -> text.Piece:
    names = [name for side in "ij" for name in ("contig", f"position_{side}", f"variant_id_{side}")]
    return text.compress(
        text.lines([*(pa.array(pairs[name]) for name in names), pairs[measure].to_numpy()]),
        compression,
    )


def write_ld(
    pairs: "dd.DataFrame", prefix: PathLike, signed: bool, compression: str | None, overwrite: bool
) -> None:
    ending, measure = ".vcor" + text.compressed_ending(compression), "r" if signed else "r2"
    names = [f"{column}_{side}" for side in "AB" for column in ("CHROM", "POS", "ID")]
    graph = Graph.for_writing()
    parts = [
        graph.add("vcor", k, _vcor_lines, part, measure, compression)
        for k, part in enumerate(graph.partitions(pairs))
    ]
    with staged(prefix, [ending], overwrite) as folder:
        header = text.compress(
            text.header_line([*names, f"UNPHASED_{measure.upper()}"]), compression
        )
        stream(graph, parts, OrderedFile(folder / ending, header).put)


def write_prune(result: xr.Dataset, prefix: PathLike, overwrite: bool) -> None:
    with staged(prefix, [".prune.in", ".prune.out"], overwrite) as folder:
        ids = text.as_fields(result["variant_id"].values, "variant_id")
        if len(ids.unique()) < len(ids):
            warn("Some variants share an ID, so the two lists cannot tell them apart.")
        keep, is_placed = result["keep"].values, result["variant_position"].values >= 0
        for ending, chosen in ((".prune.in", keep), (".prune.out", ~keep & is_placed)):
            (folder / ending).write_bytes(text.lines([ids.filter(chosen)]))
