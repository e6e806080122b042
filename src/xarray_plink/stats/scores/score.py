"""Linear scores, such as polygenic risk scores."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...blockwise.summaries import (
    Output,
    RowsByVariant,
    SampleStatistic,
    Summary,
)
from .. import engines, inputs
from ..contigs import Autosomes, Kind
from ..linear import Centred, row_of_allele
from ..ploidy import Ploidy, SexedBatch
from .weights import WeightsLike, match_weights


def _score_batch(batch: SexedBatch, weighted: RowsByVariant) -> Summary:
    variant, (allele, weights) = weighted
    packed, male = batch.values, batch.groups.male
    copies, observed = batch.allele_copies(batch.groups.founders)
    mean = np.divide(2 * copies, observed, out=2 * packed.even_frequencies, where=observed > 0)
    rows, slope, intercept = row_of_allele(packed, variant, allele)
    kinds = batch.kinds[variant]
    ploidy = np.where(kinds > Kind.X, 1, 2)
    weights = weights * (ploidy / 2)[:, None]
    total, n_alleles = (
        np.zeros((packed.n_samples, weights.shape[1])),
        np.zeros(packed.n_samples, np.int64),
    )
    for chosen, carriers in ((kinds != Kind.Y, np.ones_like(male)), (kinds == Kind.Y, male)):
        if chosen.any():
            by_row = np.zeros((len(mean), weights.shape[1]))
            np.add.at(by_row, rows[chosen], (slope[:, None] * weights)[chosen])
            at_mean = ((intercept + slope * mean[rows])[:, None] * weights)[chosen].sum(axis=0)
            total += carriers[:, None] * (
                Centred(packed, mean, np.ones(len(mean))).transposed_times(by_row) + at_mean
            )
            n_alleles += carriers * ploidy[chosen].sum()
    return {"score_sum": total, "n_alleles": n_alleles}


def _average(sums: Summary) -> Summary:
    with np.errstate(invalid="ignore"):
        return sums | {"score": sums["score_sum"] / sums["n_alleles"][:, None]}


def score(
    ds: xr.Dataset,
    weights: WeightsLike,
    *,
    columns: Sequence[str] | None = None,
    dosage: bool | None = None,
    nonfounders: bool = False,
    autosomes: Autosomes = None,
) -> xr.Dataset:
    """Weighted sums of allele counts, for many scores in one pass, as `plink2 --score`.

    `score_sum` is the sum of weight times copies of the effect allele, where a missing call has
    the founders' mean. `score` is that sum divided by the number of alleles, which is PLINK's
    default output. Males count 0 to 2 on X; calls count 0 to 1 on MT, and on Y, in males only.

    Reads the hard calls or `call_dosage` of the weighted variants, the variants' IDs, alleles,
    contigs and positions, `sample_sex` and the parent IDs.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    weights : pandas.DataFrame, path or array-like
        A table with `variant_id`, `effect_allele` and a column for each score. `ID`, `SNP` and
        `A1` are understood too, and otherwise the first two columns are used. An `other_allele`
        column must match as well. Or an array of ALT weights, with a row for each variant.
    columns : list of str, optional
        The table's columns to use as scores.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    nonfounders : bool
        Take frequencies from all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.

    Returns
    -------
    xarray.Dataset
        Lazy `score` and `score_sum` on (samples, scores), and `n_alleles`. Attributes count the
        weights used (`n_matched`), and those left out because they match no variant
        (`n_unmatched`) or several (`n_ambiguous`). Strands are never flipped; `n_palindromic`
        counts the A/T and C/G variants used.

    References
    ----------
    International Schizophrenia Consortium (2009), Nature 460:748-752.

    Examples
    --------
    >>> import pandas as pd, xarray_plink as xp
    >>> ds = xp.open_plink(xp.example_path())
    >>> ids, alts = ds.variant_id.values[:3], ds.variant_allele.values[:3, 1]
    >>> table = pd.DataFrame({"variant_id": ids, "effect_allele": alts})
    >>> xp.score(ds, table.assign(height=[0.1, -0.2, 0.3])).score.shape
    (300, 1)
    """
    placed, attrs = inputs.placed_variants(ds)
    matched = match_weights(ds, weights, columns, placed)
    keep = np.zeros(len(placed), bool)
    keep[matched.variant] = True
    by_score = {"scores": len(matched.names)}
    statistic = SampleStatistic(
        name="score-batch",
        summarise=_score_batch,
        finish=_average,
        per_variant={"weighted": RowsByVariant(matched.variant, (matched.allele, matched.values))},
        outputs={
            "score": Output(np.float64, "score per allele", by_score),
            "score_sum": Output(np.float64, "sum of weighted allele counts", by_score),
            "n_alleles": Output(np.int64, "alleles behind the score"),
        },
    )
    genotypes = inputs.genotypes_of(ds, keep, dosage=dosage, by_allele=True)
    ploidy = Ploidy.of(ds, nonfounders, autosomes)
    result = engines.per_sample(ds, ploidy.applied_to(statistic), genotypes)
    result.attrs = attrs | {"variants_used": int(keep.sum())} | matched.report
    return result.assign_coords(scores=np.array(matched.names, object))
