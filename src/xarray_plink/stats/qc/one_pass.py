"""What PLINK's QC reports hold beyond `variant_stats` and `sample_stats`."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...blockwise.summaries import BatchStatistic, Summary
from ...dataset import metadata
from ...kernels import planes
from ...kernels.jit import Array
from ..linear import row_of_allele
from ..ploidy import SexedBatch, strata
from . import hardy_weinberg
from .variant_stats import COUNTS, summarise


class AlleleTests(NamedTuple):
    """Hardy-Weinberg tests: one for a biallelic variant, and one for each allele of others."""

    variant: Array
    allele: Array
    kinds: Array
    results: Summary  # as of `hardy_weinberg`, with the tested allele in the place of REF


class VariantQc(NamedTuple):
    n_alleles: Array
    stats: Summary
    multiallelic_counts: dict[int, tuple[Array, ...]]
    allele_tests: AlleleTests


def _multiallelic_counts(batch: SexedBatch, variant: int, n_alleles: int) -> tuple[Array, ...]:
    """The REF/ALT, ALT/ALT and haploid ALT counts, each in VCF order."""
    own, slope, _ = row_of_allele(batch.calls, np.full(n_alleles, variant), np.arange(n_alleles))
    copies = (
        planes.as_counts(batch.calls.planes[own], batch.calls.n_samples) * np.abs(slope)[:, None]
    )
    diploid, haploid = strata(batch.kinds[variant], batch.groups.male, batch.groups.everyone)
    single = (copies[:, diploid] == 1).astype(np.float64)
    pairs = (single @ single.T).astype(np.int64)
    np.fill_diagonal(pairs, (copies[:, diploid] == 2).sum(axis=1))
    return (
        pairs[0, 1:],
        pairs[1:, 1:][np.tril_indices(n_alleles - 1)],
        (copies[1:, haploid] == 2).sum(axis=1),
    )


def _allele_tests(batch: SexedBatch, n_alleles: Array) -> AlleleTests:
    is_tested = np.arange(n_alleles.max()) < np.where(n_alleles > 2, n_alleles, 1)[:, None]
    variant, allele = np.nonzero(is_tested)
    own, slope, _ = row_of_allele(batch.calls, variant, allele)
    counts, kinds = hardy_weinberg.tested_counts(batch)[own], batch.kinds[variant]
    counts[slope > 0] = counts[slope > 0, ::-1]
    counts[slope == 0] = counts[slope == 0].sum(axis=1, keepdims=True) * [0, 0, 1]
    return AlleleTests(variant, allele, kinds, hardy_weinberg.run_test(counts, kinds, midp=False))


def missingness(stats: Summary) -> Summary:
    """From the seven counts of variants or samples: how many calls there could be, and are not."""
    carriers = np.sum([stats[name] for name in COUNTS], axis=0).astype(np.int64)
    with np.errstate(invalid="ignore"):
        return {"n_carriers": carriers, "missing_rate": stats["n_missing"] / carriers}


def _summarise(batch: SexedBatch, n_alleles: Array, most_alleles: int) -> VariantQc:
    stats = summarise(batch, batch.groups.everyone, most_alleles)
    stats |= missingness(stats)
    stats["n_unusable"] = (stats["n_missing"] + stats["n_hap_het"]).astype(np.int64)
    multiallelic = {
        variant: _multiallelic_counts(batch, variant, n_alleles[variant])
        for variant in np.flatnonzero(n_alleles > 2).tolist()
    }
    return VariantQc(n_alleles, stats, multiallelic, _allele_tests(batch, n_alleles))


def variant_qc(ds: xr.Dataset) -> BatchStatistic:
    """Gives a VariantQc for each SexedBatch."""
    n_alleles = metadata.allele_counts(ds)
    assert n_alleles is not None
    return BatchStatistic(
        name="variant-qc",
        summarise=_summarise,
        settings={"most_alleles": ds.sizes["alleles"]},
        per_variant={"n_alleles": n_alleles.astype(np.int64)},
    )
