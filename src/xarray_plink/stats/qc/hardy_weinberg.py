"""The exact test of Hardy-Weinberg equilibrium."""

import math

import numpy as np
import xarray as xr

from ...blockwise.summaries import Output, Summary, VariantStatistic
from ...kernels.exact import hardy_weinberg_log_p
from ...kernels.jit import Array
from .. import engines, inputs
from ..contigs import Autosomes, Kind
from ..ploidy import Ploidy, SexedBatch

_OUTPUTS = {
    "p_value": Output(np.float64, "Hardy-Weinberg exact p-value"),
    "log10_p": Output(np.float64, "log10 of the p-value"),
    "observed_heterozygosity": Output(np.float64, "observed share of heterozygotes"),
    "expected_heterozygosity": Output(np.float64, "expected share of heterozygotes"),
    "n_hom_ref": Output(np.int64, "tested calls with two REF alleles"),
    "n_het": Output(np.int64, "tested calls with one REF allele"),
    "n_hom_alt": Output(np.int64, "tested calls with no REF allele"),
}


def tested_counts(batch: SexedBatch) -> Array:
    """For each row, how many of the samples to test have 0, 1 and 2 copies."""
    calls, groups = batch.calls, batch.groups
    kinds = batch.kinds[calls.variant]
    counts = calls.code_counts(groups.founders)[:, :3]
    if (on_x := kinds == Kind.X).any():
        counts[on_x] = calls.code_counts(groups.founders & groups.female)[on_x, :3]
    counts[kinds > Kind.X] = 0
    return counts


def run_test(counts: Array, kinds: Array, midp: bool) -> Summary:
    log_p, called = hardy_weinberg_log_p(np.ascontiguousarray(counts), midp), counts.sum(axis=1)
    frequency = (counts[:, 1] + 2 * counts[:, 2]) / np.maximum(2 * called, 1)
    # An autosomal variant with no calls gets PLINK's p of 1.
    is_untested = (kinds != Kind.DIPLOID) & (called == 0)
    log_p[is_untested] = frequency[is_untested] = np.nan
    with np.errstate(invalid="ignore", under="ignore"):
        rates = (
            np.exp(log_p),
            log_p / math.log(10),
            counts[:, 1] / called,
            2 * frequency * (1 - frequency),
        )
    return dict(zip(_OUTPUTS, [*rates, *counts.T], strict=True))


def _summarise(batch: SexedBatch, midp: bool) -> Summary:
    return run_test(tested_counts(batch)[: batch.calls.n_variants], batch.kinds, midp)


def hardy_weinberg(
    ds: xr.Dataset, midp: bool = False, *, nonfounders: bool = False, autosomes: Autosomes = None
) -> xr.Dataset:
    """The exact test of Hardy-Weinberg equilibrium, as `plink2 --hardy`.

    `p_value` is the probability, given the allele counts, of all numbers of heterozygotes that
    are no likelier than the one observed. It tests REF against all other alleles, in the
    founders. On X only females are tested, where PLINK 2 uses males too; Y and MT give NaN.

    Reads the hard calls, the contigs, `sample_sex` and the parent IDs.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    midp : bool
        Count half of the observed table's probability, and of any that ties with it.
    nonfounders : bool
        Test all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.

    Returns
    -------
    xarray.Dataset
        Lazy, on variants: `p_value`; `log10_p`, which stays right where `p_value` underflows;
        `observed_heterozygosity` and `expected_heterozygosity`; and the `n_hom_ref`, `n_het` and
        `n_hom_alt` that were tested.

    References
    ----------
    Wigginton et al. (2005), Am J Hum Genet 76:887-893. Graffelman and Moreno (2013), Stat Appl
    Genet Mol Biol 12:433-448, for the mid-p.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> test = xp.hardy_weinberg(xp.open_plink(xp.example_path())).compute()
    >>> bool(test.p_value.max() <= 1)
    True
    """
    genotypes = inputs.genotypes_of(ds, inputs.all_variants(ds), by_allele=True, counts_only=True)
    statistic = VariantStatistic(
        name="hardy-weinberg", summarise=_summarise, outputs=_OUTPUTS, settings={"midp": bool(midp)}
    )
    ploidy = Ploidy.of(ds, nonfounders, autosomes)
    return engines.per_variant(ds, ploidy.applied_to(statistic), genotypes).assign_attrs(
        midp=int(midp), sex_chromosomes="X: females only; Y and MT: not tested"
    )
