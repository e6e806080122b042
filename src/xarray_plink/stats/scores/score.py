"""Linear scores, such as polygenic risk scores."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...blockwise.packed import Packed
from ...blockwise.summaries import (
    Output,
    PerVariant,
    RowsByVariant,
    SampleStatistic,
    Summary,
)
from ...errors import warn_from_task
from ...kernels.jit import Array
from ...storage.location import Location, PathLike
from .. import engines, inputs
from ..contigs import Autosomes, Kind, autosome_count
from ..linear import Centred, row_of_allele
from ..ploidy import Ploidy, SexedBatch
from ..standardization import given_frequencies
from .columns import ColumnKey, Named
from .frequency_files import read_frequencies
from .weights import Match, Model, WeightsLike, match_weights

_FEW_FOUNDERS = 20
_VALUES_AT_ONCE = 1 << 20
# What 0, 1 and 2 copies count for, by Model.
_BY_COPIES = np.array([[0, 1, 2], [0, 1, 1], [0, 0, 1], [0, 0, 0]], np.float64)


def _means(batch: SexedBatch, frequencies: Array | None) -> Array:
    """What a missing call counts as in each row."""
    packed, groups = batch.values, batch.groups
    copies, observed = batch.allele_copies(groups.founders)
    mean = np.divide(2 * copies, observed, out=2 * packed.even_frequencies, where=observed > 0)
    given = (
        np.full(len(mean), np.nan)
        if frequencies is None
        else given_frequencies(packed, frequencies)
    )
    if groups.founders.sum() < _FEW_FOUNDERS:
        on_y = batch.kinds[packed.variant] == Kind.Y
        called = np.where(
            on_y, packed.allele_sums(groups.male)[1], packed.allele_sums(groups.everyone)[1]
        )
        if (np.isnan(given) & (called < np.where(on_y, groups.male.sum(), packed.n_samples))).any():
            warn_from_task(
                f"Missing calls count as the mean of only {groups.founders.sum()} founders. Pass "
                "frequencies= from a larger cohort."
            )
    return np.where(np.isnan(given), mean, 2 * given)


def _additive_sums(
    packed: Packed, mean: Array, variant: Array, allele: Array, weights: Array
) -> Array:
    """The sum of weight times copies, for each sample and score."""
    rows, slope, intercept = row_of_allele(packed, variant, allele)
    by_row = np.zeros((len(mean), weights.shape[1]))
    np.add.at(by_row, rows, slope[:, None] * weights)
    calls = Centred(packed, mean, np.ones(len(mean)))
    return calls.uncentred_transposed_times(by_row, plus=intercept @ weights)


def _non_additive_sums(
    packed: Packed,
    mean: Array,
    variant: Array,
    allele: Array,
    model: Array,
    weights: Array,
    by_copies: Array,
) -> Array:
    """As `_additive_sums`, where 0, 1 and 2 copies each have a value, and dosages lie between.

    A missing call counts as the allele's frequency, as in PLINK's dominant and recessive models.
    With weights by copies, it has their mean under Hardy-Weinberg.
    """
    rows, slope, intercept = row_of_allele(packed, variant, allele)
    p = (intercept + slope * mean[rows]) / 2
    levels, if_missing = _BY_COPIES[model], p.copy()
    if (is_given := model == Model.BY_COPIES).any():
        levels[is_given] = by_copies[is_given]
        shares = np.column_stack([(1 - p) ** 2, 2 * p * (1 - p), p**2])
        if_missing[is_given] = (shares * levels).sum(axis=1)[is_given]
    total, step = (
        np.zeros((packed.n_samples, weights.shape[1])),
        1 + _VALUES_AT_ONCE // packed.n_samples,
    )
    for part in (slice(k, k + step) for k in range(0, len(rows), step)):
        copies = intercept[part, None] + slope[part, None] * packed.values_of(rows[part])
        none, one, two = levels[part].T[:, :, None]
        counted = (
            none + (one - none) * np.minimum(copies, 1) + (two - one) * np.maximum(copies - 1, 0)
        )
        total += np.where(np.isnan(copies), if_missing[part, None], counted).T @ weights[part]
    return total


def _score_batch(
    batch: SexedBatch, weighted: RowsByVariant, frequencies: Array | None = None
) -> Summary:
    variant, (allele, model, weights, by_copies) = weighted
    packed, male, mean = batch.values, batch.groups.male, _means(batch, frequencies)
    kinds = batch.kinds[variant]
    ploidy = np.where(kinds > Kind.X, 1, 2)
    parts = []
    for on_y in (False, True):
        chosen, sums = (kinds == Kind.Y) == on_y, []
        if (rows := chosen & (model == Model.ADDITIVE)).any():
            per_copy = weights[rows] * (ploidy[rows] / 2)[:, None]
            sums.append(_additive_sums(packed, mean, variant[rows], allele[rows], per_copy))
        if (rows := chosen & (model != Model.ADDITIVE)).any():
            terms = (values[rows] for values in (variant, allele, model, weights, by_copies))
            sums.append(_non_additive_sums(packed, mean, *terms))
        parts += [male[:, None] * one for one in sums] if on_y else sums
    n_alleles = ploidy[kinds != Kind.Y].sum() + male * (kinds == Kind.Y).sum()
    return {"score_sum": sum(parts[1:], parts[0]), "n_alleles": n_alleles}


def _average(sums: Summary) -> Summary:
    with np.errstate(invalid="ignore"):
        return sums | {"score": sums["score_sum"] / sums["n_alleles"][:, None]}


def score(
    ds: xr.Dataset,
    weights: WeightsLike,
    *,
    columns: Sequence[ColumnKey] | None = None,
    id_column: ColumnKey | None = None,
    allele_column: ColumnKey | None = None,
    other_allele_column: ColumnKey | None = None,
    match: Match = None,
    frequencies: inputs.Values | PathLike | None = None,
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
        A table with variant IDs or positions, effect alleles, and a column for each score, such
        as a PGS Catalog scoring file. Or an array of ALT weights, with a row for each variant.
    columns : list of str or int, optional
        The table's columns to use as scores. A column is a name, or its place from 0.
    id_column, allele_column, other_allele_column : str or int, optional
        Where the IDs, effect alleles and other alleles are, if their names do not say.
    match : {"id", "position"}, optional
        How rows find their variants. By default by ID, and by position where IDs fail.
    frequencies : array-like, str or path, optional
        ALT frequencies for missing calls, in place of the founders': as for `grm`, or the path
        of an .afreq or .frq file.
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
        weights used (`n_matched`), and those left out for each reason, such as `n_unmatched` and
        `n_ambiguous`. Strands are never flipped; `n_palindromic` counts the A/T and C/G variants
        used.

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
    scores = (
        [columns] if isinstance(columns, str | int) else None if columns is None else list(columns)
    )
    named = Named(scores, id_column, allele_column, other_allele_column)
    matched = match_weights(ds, weights, named, match, placed, autosome_count(ds, autosomes))
    terms = matched.allele, matched.model, matched.values, matched.by_copies
    per_variant: dict[str, PerVariant] = {"weighted": RowsByVariant(matched.variant, terms)}
    if isinstance(frequencies, os.PathLike) or (
        isinstance(frequencies, str) and frequencies not in ds
    ):
        per_variant["frequencies"] = read_frequencies(ds, Location.of(frequencies))
    elif frequencies is not None:
        per_variant["frequencies"] = inputs.per_variant(ds, frequencies, "frequencies", (1, 2))
    keep = np.zeros(len(placed), bool)
    keep[matched.variant] = True
    by_score = {"scores": len(matched.names)}
    statistic = SampleStatistic(
        name="score-batch",
        summarise=_score_batch,
        finish=_average,
        per_variant=per_variant,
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
