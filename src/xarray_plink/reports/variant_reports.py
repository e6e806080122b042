"""PLINK 2's per-variant reports, formatted a chunk at a time."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ..dataset.metadata import listed_alleles
from ..dataset.writing import rows
from ..dataset.writing.companions import allele_columns
from ..kernels import planes
from ..kernels.jit import Array
from ..stats.contigs import Kind
from ..stats.linear import row_of_allele
from ..stats.ploidy import SexedChunk, strata
from ..stats.qc import hardy_weinberg
from ..stats.qc.variant_stats import summarise
from ..text import columns as text

_SITE = ("CHROM", "ID", "REF", "ALT")
HEADERS = {
    ".afreq": (*_SITE, "ALT_FREQS", "OBS_CT"),
    ".gcount": (
        *_SITE,
        "HOM_REF_CT",
        "HET_REF_ALT_CTS",
        "TWO_ALT_GENO_CTS",
        "HAP_REF_CT",
        "HAP_ALT_CTS",
        "MISSING_CT",
    ),
    ".vmiss": ("CHROM", "ID", "MISSING_CT", "OBS_CT", "F_MISS"),
    ".hardy": (
        "CHROM",
        "ID",
        "A1",
        "AX",
        "HOM_A1_CT",
        "HET_A1_CT",
        "TWO_AX_CT",
        "O(HET_A1)",
        "E(HET_A1)",
        "P",
    ),
    ".hardy.x": (
        *("CHROM", "ID", "A1", "AX", "FEMALE_HOM_A1_CT", "FEMALE_HET_A1_CT", "FEMALE_TWO_AX_CT"),
        *("O(FEMALE_HET_A1)", "E(FEMALE_HET_A1)", "FEMALE_ONLY_P"),
    ),
}


def _multiallelic_counts(chunk: SexedChunk, variant: int, n_alleles: int) -> list[str]:
    """The REF/ALT, ALT/ALT and haploid ALT counts, each in VCF order."""
    own, slope, _ = row_of_allele(chunk.calls, np.full(n_alleles, variant), np.arange(n_alleles))
    copies = (
        planes.as_counts(chunk.calls.planes[own], chunk.calls.n_samples) * np.abs(slope)[:, None]
    )
    diploid, haploid = strata(chunk.kinds[variant], chunk.groups.male, chunk.groups.everyone)
    single = (copies[:, diploid] == 1).astype(np.float64)
    pairs = (single @ single.T).astype(np.int64)
    np.fill_diagonal(pairs, (copies[:, diploid] == 2).sum(axis=1))
    groups = (
        pairs[0, 1:],
        pairs[1:, 1:][np.tril_indices(n_alleles - 1)],
        (copies[1:, haploid] == 2).sum(axis=1),
    )
    return [",".join(map(str, group)) for group in groups]


def _genotype_counts(chunk: SexedChunk, stats: Mapping[str, Array], n_alleles: Array) -> list[Any]:
    lists = np.stack([stats[name].astype(np.int64) for name in ("n_het", "n_hom_alt", "n_hap_alt")])
    if (multiallelic := np.flatnonzero(n_alleles > 2)).size:
        lists = lists.astype(str).astype(object)
        for variant in multiallelic.tolist():
            lists[:, variant] = _multiallelic_counts(chunk, variant, n_alleles[variant])
    unusable = (stats["n_missing"] + stats["n_hap_het"]).astype(np.int64)
    return [stats["n_hom_ref"], lists[0], lists[1], stats["n_hap_ref"], lists[2], unusable]


def _hardy_weinberg(
    chunk: SexedChunk, contig: pa.Array, ids: pa.Array, alleles: Array, n_alleles: Array
) -> list[Any]:
    """Autosomal and X lines: one for a biallelic variant, and one for each allele of others."""
    is_tested = np.arange(alleles.shape[1]) < np.where(n_alleles > 2, n_alleles, 1)[:, None]
    variant, allele = np.nonzero(is_tested)
    own, slope, _ = row_of_allele(chunk.calls, variant, allele)
    counts = hardy_weinberg.tested_counts(chunk)[own]
    counts[slope > 0] = counts[slope > 0, ::-1]
    counts[slope == 0] = counts[slope == 0].sum(axis=1, keepdims=True) * [0, 0, 1]
    test = hardy_weinberg.run_test(counts, chunk.kinds[variant], False)
    is_other = (np.arange(alleles.shape[1]) < n_alleles[variant, None]) & (
        np.arange(alleles.shape[1]) != allele[:, None]
    )
    columns = [
        *(contig.take(variant), ids.take(variant), alleles[variant, allele]),
        text.joined(alleles[variant][is_other], n_alleles[variant] - 1, ","),
        *counts.T,
        *(test[name] for name in ("observed_heterozygosity", "expected_heterozygosity", "p_value")),
    ]
    strings = list(map(text.as_strings, columns))
    return [
        text.lines(column.filter(chunk.kinds[variant] == kind) for column in strings)
        for kind in (Kind.DIPLOID, Kind.X)
    ]


def report_lines(chunk: SexedChunk, contigs: pa.Array, table: Any, keep: Array | None) -> list[Any]:
    """The chunk's part of each file in HEADERS."""
    kept = slice(None) if keep is None else np.flatnonzero(np.unpackbits(keep))
    table = {name: values[kept] for name, values in rows.loaded(table).items()}
    alleles = table["variant_allele"]
    n_alleles, stats = (
        listed_alleles(alleles),
        summarise(chunk, chunk.groups.everyone, alleles.shape[1]),
    )
    contig, ids = (
        contigs.take(table["variant_contig"]),
        text.as_fields(table["variant_id"], "variant_id"),
    )
    site = [contig, ids, *allele_columns(alleles, ".")]
    is_alt = np.arange(1, alleles.shape[1]) < n_alleles[:, None]
    frequencies = text.joined(stats["allele_frequency"][:, 1:][is_alt], n_alleles - 1, ",")
    carried = sum(values for name, values in stats.items() if name.startswith(("n_h", "n_missing")))
    with np.errstate(invalid="ignore"):
        missing = [stats["n_missing"], np.asarray(carried, np.int64), stats["n_missing"] / carried]
    reports = [
        [*site, frequencies, stats["n_alleles_observed"].astype(np.int64)],
        [*site, *_genotype_counts(chunk, stats, n_alleles)],
        [contig, ids, *missing],
    ]
    return list(
        itertools.chain(
            map(text.lines, reports), _hardy_weinberg(chunk, contig, ids, alleles, n_alleles)
        )
    )
