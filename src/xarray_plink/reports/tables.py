"""The report files of the command line, with PLINK 2's names and columns."""

import uuid
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.streaming import stream
from ..dataset import metadata
from ..dataset.writing import companions, rows
from ..errors import warn
from ..stats import inputs
from ..stats.contigs import Autosomes, Kind, variant_kinds
from ..stats.ploidy import sexed_chunks
from ..stats.qc.sample_stats import sample_stats
from ..stats.qc.variant_stats import COUNTS
from ..storage.staging import OrderedFile, staged
from ..text import columns as text
from . import variant_reports


def _sample_reports(ds: xr.Dataset, stats: xr.Dataset) -> dict[str, bytes]:
    ids, variables = text.id_columns(ds), metadata.tidy(ds)
    lacks = {
        column: np.where(pd.isna(values := variables[name].values) | (values == ""), "Y", "N")
        for column, name in companions.phenotype_names(variables).items()
    }
    if "PHENO1" in lacks and (lacks["PHENO1"] == "Y").all():  # a .fam's placeholder
        del lacks["PHENO1"]
    carried = sum(stats[name] for name in COUNTS)
    missing = {
        "MISSING_CT": stats["n_missing"],
        "OBS_CT": carried,
        "F_MISS": stats["n_missing"] / carried,
    }
    het = {
        "O(HOM)": "observed_hom",
        "E(HOM)": "expected_hom",
        "OBS_CT": "n_inbreeding",
        "F": "inbreeding",
    }
    return {
        ".smiss": text.table(
            ids | lacks | {column: np.asarray(values) for column, values in missing.items()}
        ),
        ".het": text.table(ids | {column: stats[name].values for column, name in het.items()}),
    }


def write_stats(
    ds: xr.Dataset, prefix: Any, nonfounders: bool, autosomes: Autosomes, overwrite: bool
) -> list[str]:
    """Returns the endings of the files written."""
    keep, _ = inputs.placed_variants(ds)
    graph, genotypes, chunks = sexed_chunks(ds, keep, None, nonfounders, autosomes, uuid.uuid4())
    variables = metadata.tidy(ds)
    contigs = graph.constant("contigs", text.as_fields(variables["contig_id"].values, "contig_id"))
    used = {name: variables[name] for name in ("variant_contig", "variant_id", "variant_allele")}
    tables = rows.rows_by_chunk(graph, used, genotypes.values.chunks[0])
    parts = [
        graph.add(
            "report",
            chunk.number,
            variant_reports.report_lines,
            sexed,
            contigs,
            tables[chunk.number],
            chunk.keep,
        )
        for chunk, sexed in chunks
    ]
    headers = dict(variant_reports.HEADERS)
    if not (variant_kinds(ds, autosomes)[0] == Kind.X).any():
        del headers[".hardy.x"]
    with staged(prefix, [*headers, ".smiss", ".het"], overwrite) as folder:
        files = [
            OrderedFile(folder / ending, text.header_line(names))
            for ending, names in headers.items()
        ]

        def receive(number: int, pieces: list[Any]) -> None:
            for file, piece in zip(files, pieces, strict=False):
                file.put(number, piece)

        stream(graph, parts, receive)
        by_sample = sample_stats(ds, nonfounders=nonfounders, autosomes=autosomes).compute()
        for ending, content in _sample_reports(ds, by_sample).items():
            (folder / ending).write_bytes(content)
    return [*headers, ".smiss", ".het"]


def write_pca(result: xr.Dataset, prefix: Any, overwrite: bool) -> None:
    with staged(prefix, [".eigenvec", ".eigenval"], overwrite) as folder:
        ids, result = text.id_columns(result), result[["scores", "eigenvalues"]].compute()
        components = {f"PC{k}": scores for k, scores in enumerate(result["scores"].values.T, 1)}
        (folder / ".eigenvec").write_bytes(text.table(ids | components))
        (folder / ".eigenval").write_bytes(text.lines([result["eigenvalues"].values]))


def _vcor_lines(pairs: pd.DataFrame, measure: str, compression: str | None) -> Any:
    names = [name for side in "ij" for name in ("contig", f"position_{side}", f"variant_id_{side}")]
    return text.compress(
        text.lines([*(pa.array(pairs[name]) for name in names), pairs[measure].to_numpy()]),
        compression,
    )


def write_ld(
    pairs: Any, prefix: Any, signed: bool, compression: str | None, overwrite: bool
) -> None:
    ending, measure = ".vcor" + text.compressed_ending(compression), "r" if signed else "r2"
    names = [f"{column}_{side}" for side in "AB" for column in ("CHROM", "POS", "ID")]
    graph = Graph(uuid.uuid4())
    parts = [
        graph.add("vcor", k, _vcor_lines, part, measure, compression)
        for k, part in enumerate(graph.partitions(pairs))
    ]
    with staged(prefix, [ending], overwrite) as folder:
        header = text.compress(
            text.header_line([*names, f"UNPHASED_{measure.upper()}"]), compression
        )
        stream(graph, parts, OrderedFile(folder / ending, header).put)


def write_prune(result: xr.Dataset, prefix: Any, overwrite: bool) -> None:
    with staged(prefix, [".prune.in", ".prune.out"], overwrite) as folder:
        ids = text.as_fields(result["variant_id"].values, "variant_id")
        if len(ids.unique()) < len(ids):
            warn("Some variants share an ID, so the two lists cannot tell them apart.")
        keep, is_placed = result["keep"].values, result["variant_position"].values >= 0
        for ending, chosen in ((".prune.in", keep), (".prune.out", ~keep & is_placed)):
            (folder / ending).write_bytes(text.lines([ids.filter(chosen)]))
