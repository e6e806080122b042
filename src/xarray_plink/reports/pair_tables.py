"""The reports of components, LD and pruning, with PLINK 2's names and columns."""

from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.streaming import stream
from ..dataset.writing import companions
from ..errors import warn
from ..kernels.jit import Array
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


def _vcor_lines(pairs: pd.DataFrame, alleles: Array | None, compression: str | None) -> text.Piece:
    names = [name for side in "ij" for name in ("contig", f"position_{side}", f"variant_id_{side}")]
    columns = [
        *(pa.array(pairs[name]) for name in names),
        pairs["r2" if alleles is None else "r"].to_numpy(),
    ]
    if alleles is not None:
        for side in "ij":
            columns += companions.allele_columns(alleles[pairs[side].to_numpy()], ".")
    return text.compress(text.lines(columns), compression)


def write_ld(
    pairs: "dd.DataFrame",
    prefix: PathLike,
    alleles: Array | None,
    compression: str | None,
    overwrite: bool,
) -> None:
    """r², or with each variant's REF and counted `alleles`, r."""
    ending = ".vcor" + text.compressed_ending(compression)
    names = [f"{column}_{side}" for side in "AB" for column in ("CHROM", "POS", "ID")]
    names += (
        ["UNPHASED_R2"] if alleles is None else ["UNPHASED_R", "REF_A", "ALT_A", "REF_B", "ALT_B"]
    )
    graph = Graph.for_writing()
    shared = graph.constant("alleles", alleles)
    parts = [
        graph.add("vcor", k, _vcor_lines, part, shared, compression)
        for k, part in enumerate(graph.partitions(pairs))
    ]
    with staged(prefix, [ending], overwrite) as folder:
        header = text.compress(text.header_line(names), compression)
        stream(graph, parts, OrderedFile(folder / ending, header).put)


def write_prune(result: xr.Dataset, prefix: PathLike, overwrite: bool) -> None:
    with staged(prefix, [".prune.in", ".prune.out"], overwrite) as folder:
        ids = text.as_fields(result["variant_id"].values, "variant_id")
        if len(ids.unique()) < len(ids):
            warn("Some variants share an ID, so the two lists cannot tell them apart.")
        keep, is_placed = result["keep"].values, result["variant_position"].values >= 0
        for ending, chosen in ((".prune.in", keep), (".prune.out", ~keep & is_placed)):
            (folder / ending).write_bytes(text.lines([ids.filter(chosen)]))
