"""PLINK 2's per-variant reports, formatted a batch at a time."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import xarray as xr

from ..blockwise.genotypes import kept_of
from ..dataset.writing import rows
from ..dataset.writing.companions import allele_columns
from ..kernels.jit import Array
from ..stats.contigs import Kind
from ..stats.qc.one_pass import VariantQc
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


def _genotype_counts(qc: VariantQc) -> list[text.ColumnLike]:
    stats = qc.stats
    lists = np.stack([stats[name].astype(np.int64) for name in ("n_het", "n_hom_alt", "n_hap_alt")])
    if qc.multiallelic_counts:
        lists = lists.astype(str).astype(object)
        for variant, groups in qc.multiallelic_counts.items():
            lists[:, variant] = [",".join(map(str, group)) for group in groups]
    return [stats["n_hom_ref"], *lists[:2], stats["n_hap_ref"], lists[2], stats["n_unusable"]]


def _hardy_weinberg(
    qc: VariantQc, contig: pa.Array, ids: pa.Array, alleles: Array
) -> list[text.Piece]:
    """The autosomal lines, and those of X."""
    variant, allele, kinds, test = qc.allele_tests
    places = np.arange(alleles.shape[1])
    is_other = (places < qc.n_alleles[variant, None]) & (places != allele[:, None])
    columns = [
        *(contig.take(variant), ids.take(variant), alleles[variant, allele]),
        text.joined(alleles[variant][is_other], qc.n_alleles[variant] - 1, ","),
        *(test[name] for name in ("n_hom_ref", "n_het", "n_hom_alt")),
        *(test[name] for name in ("observed_heterozygosity", "expected_heterozygosity", "p_value")),
    ]
    strings = list(map(text.as_strings, columns))
    return [
        text.lines(column.filter(kinds == kind) for column in strings)
        for kind in (Kind.DIPLOID, Kind.X)
    ]


def report_lines(
    qc: VariantQc,
    contigs: pa.Array,
    lazy_table: Mapping[str, xr.Variable | Array],
    keep: Array | None,
) -> list[text.Piece]:
    """A batch's part of each file in HEADERS."""
    table = {name: kept_of(values, keep) for name, values in rows.loaded(lazy_table).items()}
    alleles, stats = table["variant_allele"], qc.stats
    contig = contigs.take(table["variant_contig"])
    ids = text.as_fields(table["variant_id"], "variant_id")
    site = [contig, ids, *allele_columns(alleles, ".")]
    is_alt = np.arange(1, alleles.shape[1]) < qc.n_alleles[:, None]
    frequencies = text.joined(stats["allele_frequency"][:, 1:][is_alt], qc.n_alleles - 1, ",")
    reports = [
        [*site, frequencies, stats["n_alleles_observed"].astype(np.int64)],
        [*site, *_genotype_counts(qc)],
        [contig, ids, stats["n_missing"], stats["n_carriers"], stats["missing_rate"]],
    ]
    return [*map(text.lines, reports), *_hardy_weinberg(qc, contig, ids, alleles)]
