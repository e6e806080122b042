"""Linear scores, such as polygenic risk scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...blockwise.reductions import Summary, add_summaries, whole_arrays
from ...kernels.jit import Array
from .. import inputs, labels
from ..contigs import Autosomes, Kind
from ..linear import Centred, row_of_allele
from ..ploidy import SexedChunk, sexed_chunks
from .weights import match_weights


def _score_chunk(chunk: SexedChunk, variant: Array, allele: Array, weights: Array) -> Summary:
    packed, male = chunk.values, chunk.groups.male
    copies, observed = chunk.allele_copies(chunk.groups.founders)
    mean = np.divide(2 * copies, observed, out=2 * packed.even_frequencies, where=observed > 0)
    rows, slope, intercept = row_of_allele(packed, variant, allele)
    kinds = chunk.kinds[variant]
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
    weights: Any,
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
    graph, _, chunks = sexed_chunks(
        ds, keep, dosage, nonfounders, autosomes, "score", vars(matched), hard_calls=False
    )
    parts = []
    for chunk, sexed in chunks:
        own = slice(*np.searchsorted(matched.variant, [chunk.stored.start, chunk.stored.stop]))
        variant = np.unique(matched.variant[own], return_inverse=True)[1]
        parts.append(
            graph.add(
                "score-chunk",
                chunk.number,
                _score_chunk,
                sexed,
                variant,
                matched.allele[own],
                matched.values[own],
            )
        )
    summary = graph.add(
        "score-average", 0, _average, graph.reduce("score-total", parts, add_summaries)
    )
    shape = ds.sizes["samples"], len(matched.names)
    outputs = {
        "score": (np.float64, *shape),
        "score_sum": (np.float64, *shape),
        "n_alleles": (np.int64, shape[0]),
    }
    variables = {
        name: (("samples", "scores")[: array.ndim], array)
        for name, array in whole_arrays(graph, summary, outputs).items()
    }
    coordinates = labels.sample_labels(ds) | {"scores": np.array(matched.names, object)}
    return labels.result(
        variables, coordinates, attrs | {"variants_used": int(keep.sum())} | matched.report
    )
