"""PLINK 2's QC reports, all from one pass over the calls."""

import numpy as np
import pandas as pd
import xarray as xr

from ..blockwise.graph import Graph
from ..blockwise.streaming import stream
from ..blockwise.summaries import Pass, Summary
from ..dataset import metadata
from ..dataset.writing import companions, rows
from ..stats import inputs
from ..stats.contigs import Autosomes, Kind
from ..stats.ploidy import Ploidy
from ..stats.qc.one_pass import missingness, variant_qc
from ..stats.qc.sample_stats import SAMPLE_STATS
from ..storage.location import PathLike
from ..storage.staging import OrderedFile, staged
from ..text import columns as text
from . import variant_reports

_SMISS = {"MISSING_CT": "n_missing", "OBS_CT": "n_carriers", "F_MISS": "missing_rate"}
_HET = {
    "O(HOM)": "observed_hom",
    "E(HOM)": "expected_hom",
    "OBS_CT": "n_inbreeding",
    "F": "inbreeding",
}


def _sample_reports(ds: xr.Dataset, stats: Summary) -> dict[str, bytes]:
    ids, variables = companions.id_columns(ds), metadata.tidy(ds)
    lacks = {
        column: np.where(pd.isna(values := variables[name].values) | (values == ""), "Y", "N")
        for column, name in companions.phenotype_names(variables).items()
    }
    if "PHENO1" in lacks and (lacks["PHENO1"] == "Y").all():  # a .fam's placeholder
        del lacks["PHENO1"]
    stats = stats | missingness(stats)
    return {
        ".smiss": text.table(ids | lacks | {title: stats[name] for title, name in _SMISS.items()}),
        ".het": text.table(ids | {title: stats[name] for title, name in _HET.items()}),
    }


def write_stats(
    ds: xr.Dataset, prefix: PathLike, *, nonfounders: bool, autosomes: Autosomes, overwrite: bool
) -> list[str]:
    """Returns the endings of the files written."""
    keep, _ = inputs.placed_variants(ds)
    genotypes = inputs.genotypes_of(ds, keep, dosage=None, by_allele=True, with_hard_calls=True)
    run, ploidy = Pass(genotypes, Graph.for_writing()), Ploidy.of(ds, nonfounders, autosomes)
    graph, variables = run.graph, metadata.tidy(ds)
    contigs = graph.constant("contigs", text.as_fields(variables["contig_id"].values, "contig_id"))
    used = {name: variables[name] for name in ("variant_contig", "variant_id", "variant_allele")}
    tables = rows.rows_by_chunk(graph, used, genotypes.lengths)
    by_variant = run.summarise(ploidy.applied_to(variant_qc(ds)))
    parts = [
        graph.add(
            "report",
            batch.number,
            variant_reports.report_lines,
            qc,
            contigs,
            tables[batch.number],
            batch.keep,
        )
        for batch, qc in zip(run.batches, by_variant, strict=True)
    ]
    by_sample = run.total(ploidy.applied_to(SAMPLE_STATS))
    headers = dict(variant_reports.HEADERS)
    if not (ploidy.kinds == Kind.X).any():
        del headers[".hardy.x"]
    with staged(prefix, [*headers, ".smiss", ".het"], overwrite) as folder:
        files = [
            OrderedFile(folder / ending, text.header_line(names))
            for ending, names in headers.items()
        ]

        def receive(number: int, result: list[text.Piece] | Summary) -> None:
            if isinstance(result, dict):
                for ending, content in _sample_reports(ds, result).items():
                    (folder / ending).write_bytes(content)
            else:
                for file, piece in zip(files, result, strict=False):
                    file.put(number, piece)

        stream(graph, [*parts, by_sample], receive)
    return [*headers, ".smiss", ".het"]
