"""Call rates, genotype counts and inbreeding of samples."""

import numpy as np
import xarray as xr

from ...blockwise.reductions import Summary, add_summaries, whole_arrays
from ...kernels.cooccurrence import column_totals
from ...kernels.jit import Array
from ...kernels.planes import MISSING, ONE, TWO, sum_by_sample
from .. import inputs, labels
from ..contigs import Autosomes, Kind
from ..ploidy import SexedChunk, sexed_chunks, strata
from ..standardization import allele_moments
from .variant_stats import COUNTS

_MONOMORPHIC = 2.0**-35


def _code_totals(chunk: SexedChunk, variants: Array) -> tuple[Array, ...]:
    """For each sample, over `variants`: REF/REF, REF/ALT, one ALT twice, two ALTs, and missing."""
    calls = chunk.calls

    def total(rows: Array, code: int) -> Array:
        return column_totals(calls.planes, np.flatnonzero(rows), code)[: calls.n_samples].astype(
            np.int64
        )

    rows, is_main = variants[calls.variant], calls.allele == 0
    ones, twos, missing = (total(rows & is_main, code) for code in (ONE, TWO, MISSING))
    same = twos if is_main.all() else total(rows & (is_main != calls.is_multiallelic), TWO)
    return variants.sum() - ones - twos - missing, ones, same, twos - same, missing


def _homozygosity(chunk: SexedChunk) -> Summary:
    calls, n = chunk.calls, chunk.calls.n_variants
    heterozygosity = allele_moments(chunk.values, None, chunk.groups.founders)[1][:n]
    used = (chunk.kinds == Kind.DIPLOID) & (heterozygosity > _MONOMORPHIC)
    zeros, _, same, _, missing = _code_totals(chunk, used)
    expected = (1 - heterozygosity) * used
    lost = sum_by_sample(calls.planes[:n], expected[:, None] * [0, 0, 1])[: calls.n_samples]
    return {
        "observed_hom": zeros + same,
        "expected_hom": expected.sum() - lost,
        "n_inbreeding": used.sum() - missing,
    }


def _summarise(chunk: SexedChunk) -> Summary:
    counts = np.zeros((len(COUNTS), chunk.calls.n_samples), np.int64)
    for kind in np.unique(chunk.kinds):
        zeros, ones, same, mixed, missing = _code_totals(chunk, chunk.kinds == kind)
        diploid, haploid = strata(kind, chunk.groups.male, chunk.groups.everyone)
        counts[:3] += diploid * np.stack([zeros, ones, same + mixed])
        counts[3:6] += haploid * np.stack([zeros, same, ones + mixed])
        counts[6] += (diploid | haploid) * missing
    return dict(zip(COUNTS, counts, strict=True)) | _homozygosity(chunk)


def _finish(sums: Summary) -> Summary:
    carried = sum(sums[name] for name in COUNTS)
    expected = np.where(sums["n_inbreeding"] > 0, sums["expected_hom"], 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return sums | {
            "call_rate": (carried - sums["n_missing"]) / carried,
            "expected_hom": expected,
            "inbreeding": (sums["observed_hom"] - expected) / (sums["n_inbreeding"] - expected),
        }


def sample_stats(
    ds: xr.Dataset,
    *,
    dosage: bool | None = None,
    nonfounders: bool = False,
    autosomes: Autosomes = None,
) -> xr.Dataset:
    """Call rates, counts and inbreeding, as `plink2 --missing --het`.

    Counts follow the ploidy rules of `variant_stats`, so Y does not lower a female's call rate.
    `inbreeding = (observed_hom - expected_hom) / (n_inbreeding - expected_hom)`, over the
    `n_inbreeding` autosomal variants that are called in the sample and vary in the founders.
    Each adds the sum of its squared allele frequencies to `expected_hom`.

    Reads the hard calls, `call_dosage` if it is used, the contigs and positions, `sample_sex`
    and the parent IDs.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    dosage : bool, optional
        Take frequencies from `call_dosage`. By default, if `has_dosage` says there are dosages.
    nonfounders : bool
        Take frequencies from all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.

    Returns
    -------
    xarray.Dataset
        Lazy, on samples: `call_rate`, the seven counts of `variant_stats`, `inbreeding`,
        `observed_hom`, `expected_hom` and `n_inbreeding`.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> stats = xp.sample_stats(xp.open_plink(xp.example_path())).compute()
    >>> bool(stats.call_rate.min() > 0.9)
    True
    """
    keep, attrs = inputs.placed_variants(ds)
    graph, _, chunks = sexed_chunks(ds, keep, dosage, nonfounders, autosomes, "sample_stats")
    parts = [graph.add("sample-stats", chunk.number, _summarise, sexed) for chunk, sexed in chunks]
    summary = graph.add(
        "sample-rates", 0, _finish, graph.reduce("sample-sums", parts, add_summaries)
    )
    n = ds.sizes["samples"]
    outputs = {
        "call_rate": (np.float64, n),
        **dict.fromkeys((*COUNTS, "observed_hom", "n_inbreeding"), (np.int64, n)),
        **dict.fromkeys(("expected_hom", "inbreeding"), (np.float64, n)),
    }
    variables = {
        name: ("samples", array) for name, array in whole_arrays(graph, summary, outputs).items()
    }
    return labels.result(variables, labels.sample_labels(ds), attrs)
