"""Allele frequencies, genotype counts and call rates of variants."""

from typing import Any

import numpy as np
import xarray as xr

from ...blockwise.reductions import Summary, on_variants
from ...kernels.jit import Array
from ...kernels.planes import MISSING, ONE, TWO, ZERO
from .. import inputs, labels
from ..contigs import Autosomes
from ..ploidy import SexedChunk, sexed_chunks

COUNTS = ("n_hom_ref", "n_het", "n_hom_alt", "n_hap_ref", "n_hap_alt", "n_hap_het", "n_missing")


def _allele_frequencies(chunk: SexedChunk, samples: Array, n_alleles: int) -> Summary:
    packed, (copies, observed) = chunk.values, chunk.allele_copies(samples)
    n = packed.n_variants
    observed, by_allele = observed[:n], np.zeros((max(n_alleles, 2, packed.allele.max() + 1), n))
    by_allele[0], by_allele[1] = observed - copies[:n], copies[:n]
    by_allele[packed.allele[n:], packed.variant[n:]] = copies[n:]
    with np.errstate(invalid="ignore"):
        return {
            "alt_frequency": copies[:n] / observed,
            # Subtracting copies, not frequencies, keeps a MAF exactly on a threshold it equals.
            "maf": (observed - by_allele.max(axis=0)) / observed,
            "allele_frequency": (by_allele[:n_alleles] / observed).T,
            "n_alleles_observed": observed,
        }


def summarise(chunk: SexedChunk, samples: Array, n_alleles: int) -> Summary:
    calls, n = chunk.calls, chunk.calls.n_variants
    diploid, haploid = chunk.code_counts(samples)
    # Two different ALT alleles are no more a haploid call than REF and ALT are.
    pure = np.bincount(calls.variant[n:], haploid[n:, TWO], n)
    hap_alt = np.where(calls.is_multiallelic[:n], pure, haploid[:n, TWO])
    both = diploid[:n] + haploid[:n]
    with np.errstate(invalid="ignore"):
        call_rate = both[:, :MISSING].sum(axis=1) / both.sum(axis=1)
    return {
        **_allele_frequencies(chunk, samples & chunk.groups.founders, n_alleles),
        "call_rate": call_rate,
        "n_hom_ref": diploid[:n, ZERO],
        "n_het": diploid[:n, ONE],
        "n_hom_alt": diploid[:n, TWO],
        "n_hap_ref": haploid[:n, ZERO],
        "n_hap_alt": hap_alt,
        "n_hap_het": haploid[:n, ONE] + haploid[:n, TWO] - hap_alt,
        "n_missing": both[:, MISSING],
    }


def _summarise_groups(chunk: SexedChunk, groups: Array | None, n_alleles: int) -> Summary:
    if groups is None:
        return summarise(chunk, chunk.groups.everyone, n_alleles)
    parts = [summarise(chunk, groups == group, n_alleles) for group in range(groups.max() + 1)]
    return {name: np.stack([part[name] for part in parts], axis=1) for name in parts[0]}


def _groups(ds: xr.Dataset, by: Any) -> tuple[Array, Array]:
    codes, names = inputs.as_groups(inputs.per_sample(ds, by, "by"))
    if not len(names):
        raise ValueError("by has no value for any sample")
    return codes, names


def variant_stats(
    ds: xr.Dataset,
    *,
    by: Any = None,
    dosage: bool | None = None,
    nonfounders: bool = False,
    autosomes: Autosomes = None,
) -> xr.Dataset:
    """Frequencies, counts and call rates, as `plink2 --freq --geno-counts --missing`.

    Frequencies are over the founders' non-missing calls or dosages. Counts and call rates are
    over everyone's hard calls, with REF against all other alleles. Males are haploid on X, only
    males count on Y, and everyone is haploid on MT.

    Reads the hard calls, `call_dosage` if it is used, the contigs, `sample_sex` and parent IDs.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    by : str or array-like, optional
        A sample variable, or a value for each sample. Results are then given for each of its
        values, along `groups`. Samples without a value are left out.
    dosage : bool, optional
        Take frequencies from `call_dosage`. By default, if `has_dosage` says there are dosages.
    nonfounders : bool
        Take frequencies from all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.

    Returns
    -------
    xarray.Dataset
        Lazy, on variants: `alt_frequency` (all ALT alleles together), `allele_frequency` (also on
        alleles), `maf` (all but the commonest allele), `n_alleles_observed` behind those, and
        `call_rate`; `n_hom_ref`, `n_het` and `n_hom_alt` of diploid calls; `n_hap_ref`,
        `n_hap_alt` and `n_hap_het` of haploid ones; and `n_missing`.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> stats = xp.variant_stats(xp.open_plink(xp.example_path()), by="sample_POPULATION")
    >>> stats.maf.sel(groups="west").shape
    (4000,)
    """
    inputs.require_calls(ds)
    codes, names = (None, None) if by is None else _groups(ds, by)
    n_alleles = ds.sizes.get("alleles", 2)
    keep = np.ones(ds.sizes["variants"], bool)
    graph, genotypes, chunks = sexed_chunks(
        ds, keep, dosage, nonfounders, autosomes, "variant_stats", codes, n_alleles
    )
    groups = None if codes is None else graph.constant("groups", codes)
    summaries = [
        (
            chunk,
            graph.add("variant-stats", chunk.number, _summarise_groups, sexed, groups, n_alleles),
        )
        for chunk, sexed in chunks
    ]
    sizes = () if names is None else (len(names),)
    outputs: dict[str, tuple[Any, ...]] = dict.fromkeys(
        ("alt_frequency", "maf", "call_rate"), (np.float64, *sizes)
    )
    outputs |= dict.fromkeys((*COUNTS, "n_alleles_observed"), (np.int64, *sizes))
    dims = ("variants", *["groups"] * len(sizes))
    variables = {
        name: (dims, array)
        for name, array in on_variants(graph, genotypes, summaries, outputs).items()
    }
    if "variant_allele" in ds.variables:
        by_allele = on_variants(
            graph, genotypes, summaries, {"allele_frequency": (np.float64, *sizes, n_alleles)}
        )
        variables["allele_frequency"] = (*dims, "alleles"), by_allele["allele_frequency"]
    coordinates = labels.variant_labels(ds) | ({} if names is None else {"groups": names})
    return labels.result(variables, coordinates, {"dosage": int(genotypes.dosages is not None)})
