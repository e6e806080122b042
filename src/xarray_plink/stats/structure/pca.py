"""Principal components of the samples."""

import operator
from typing import Any, Literal

import numpy as np
import xarray as xr

from ...blockwise import memory
from ...blockwise.graph import Graph
from ...blockwise.packing import Packed
from ...blockwise.reductions import Summary, add_summaries, on_variants, whole_arrays
from ...blockwise.tiles import batches
from ...kernels.jit import Array
from .. import inputs, labels
from ..contigs import Autosomes
from ..linear import Centred, row_of_allele
from ..relatedness.grm import grm
from ..relatedness.pairwise import require_same_variants
from ..standardization import allele_moments, unit_variance_scales
from . import eigen

_MOST_SAMPLES_FOR_EXACT = 5_000
_VARIANTS_PER_TASK = 4096


def _standardize(packed: Packed, founders: Array | None) -> Centred:
    mean, heterozygosity, share = allele_moments(packed, None, founders)
    return Centred(packed, mean, unit_variance_scales(heterozygosity, share))


def _loadings(centred: Centred, solution: Summary, n_variants: int, n_alleles: int) -> Summary:
    packed, n = centred.packed, centred.packed.n_variants
    eigenvalues = solution["eigenvalues"]
    norms = np.sqrt(n_variants * np.where(eigenvalues > 1e-9 * eigenvalues[0], eigenvalues, np.nan))
    loadings = centred.times(np.ascontiguousarray(solution["scores"])) / norms
    if packed.allele.max() >= n_alleles:
        raise ValueError(
            "loadings of multiallelic calls need variant_allele, with all their alleles"
        )
    # The first row counts all ALT alleles, which is REF with its sign changed.
    is_main = packed.allele == 0
    weights = np.zeros((n, n_alleles, len(norms)))
    weights[packed.variant, packed.allele] = (
        loadings / norms * np.where(is_main, -centred.scale, centred.scale)[:, None]
    )
    frequency = np.zeros((n, n_alleles))
    frequency[:, 1] = centred.mean[:n] / 2
    frequency[packed.variant, packed.allele] = np.where(
        is_main, 1 - centred.mean / 2, centred.mean / 2
    )
    return {"loadings": loadings[:n], "allele_weights": weights, "allele_frequency": frequency}


def _project_chunk(packed: Packed, weights: Array, frequency: Array) -> Summary:
    """The sum over called alleles of `weights * (copies - 2 * frequency)`."""
    variant, allele = np.indices(frequency.shape).reshape(2, -1)
    rows, slope, intercept = row_of_allele(packed, variant, allele)
    weights = weights.reshape(len(rows), -1)
    per_copy, per_call = np.zeros((2, len(packed.variant), weights.shape[1]))
    np.add.at(per_copy, rows, slope[:, None] * weights)
    np.add.at(per_call, rows, (intercept - 2 * frequency.ravel())[:, None] * weights)
    # A missing call is 0 in both matrices, so their difference marks the calls that were made.
    ones = np.ones(len(per_copy))
    copies, copies_plus_one = Centred(packed, 0 * ones, ones), Centred(packed, -ones, ones)
    return {
        "scores": copies.transposed_times(per_copy - per_call)
        + copies_plus_one.transposed_times(per_call)
    }


def _project(ds: xr.Dataset, reference: xr.Dataset, dosage: bool | None) -> xr.Dataset:
    if not isinstance(reference, xr.Dataset) or "allele_weights" not in reference:
        raise ValueError("reference must be a result of pca(), with its allele_weights")
    if "components" not in reference.dims:
        raise ValueError("reference has no components dimension. Select with a list to keep it.")
    inputs.require_calls(ds)
    require_same_variants(ds, reference, "reference")
    keep = reference["is_used"].values
    genotypes = inputs.genotypes_of(ds, keep, dosage=dosage, by_allele=True)
    given = [
        reference[name].transpose("variants", "alleles", ...).data
        for name in ("allele_weights", "allele_frequency")
    ]
    graph = Graph(genotypes, given)
    chunks = list(genotypes.chunks(graph))
    shares = [genotypes.per_chunk(graph, values, chunks) for values in given]
    parts = [
        graph.add("pca-project", chunk.number, _project_chunk, chunk.packed, *own)
        for chunk, *own in zip(chunks, *shares, strict=True)
    ]
    shape = ds.sizes["samples"], reference.sizes["components"]
    scores = whole_arrays(
        graph, graph.reduce("pca-sum", parts, add_summaries), {"scores": (np.float64, *shape)}
    )
    coordinates = labels.sample_labels(ds) | {"components": reference["components"].values}
    variables = {
        "scores": (("samples", "components"), scores["scores"]),
        "eigenvalues": reference["eigenvalues"].variable,
    }
    return labels.result(variables, coordinates, reference.attrs | {"method": "projection"})


def pca(
    ds: xr.Dataset,
    n_components: int = 10,
    *,
    method: Literal["auto", "exact", "randomized"] = "auto",
    mean_impute: bool = False,
    seed: int = 0,
    iterations: int = 15,
    reference: xr.Dataset | None = None,
    dosage: bool | None = None,
    nonfounders: bool = False,
    autosomes: Autosomes = None,
) -> xr.Dataset:
    """Principal components, as `plink2 --pca`: the leading eigenvectors of `grm(ds)`.

    Each component's largest score is positive. The variables read are those of `grm`.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes, usually pruned and without rare variants.
    n_components : int
        How many components to find.
    method : {"auto", "exact", "randomized"}
        "exact" forms the GRM. "randomized" is block Krylov iteration on the packed calls, as
        `--pca approx`, and always gives missing calls their mean. "auto" is exact up to 5,000
        samples.
    mean_impute : bool
        Give missing calls their mean in the exact method too.
    seed, iterations : int
        The random start, and the number of passes, of the randomized method.
    reference : xarray.Dataset, optional
        An earlier result, at the same variants. The samples of `ds` are then projected onto its
        components, with its allele frequencies, and missing calls given their mean.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    nonfounders : bool
        Take frequencies from all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.

    Returns
    -------
    xarray.Dataset
        Lazy `scores` on (samples, components), each of unit length; `eigenvalues`; `loadings` of
        the standardized ALT count on (variants, components); and the `allele_weights` and
        `allele_frequency` that projection uses. The randomized method adds `residuals`,
        `|G u - lambda u| / lambda`, which are near 0 for components that have converged.
        A projection has only `scores` and the reference's `eigenvalues`.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> ds = xp.open_plink(xp.example_path())
    >>> components = xp.pca(ds.isel(samples=slice(0, 250)), 2).compute()
    >>> xp.pca(ds.isel(samples=slice(250, None)), reference=components).scores.shape
    (50, 2)
    """
    if reference is not None:
        return _project(ds, reference, dosage)
    if method not in ("auto", "exact", "randomized"):
        raise ValueError(f"method must be 'auto', 'exact' or 'randomized', found {method!r}")
    keep, attrs = inputs.autosomal_variants(ds, autosomes)
    n_samples, n_variants, count = (
        ds.sizes["samples"],
        int(keep.sum()),
        operator.index(n_components),
    )
    if not 1 <= count <= min(n_samples, n_variants):
        raise ValueError(
            f"n_components must be from 1 to the number of samples ({n_samples}) and of autosomal "
            f"variants ({n_variants}), found {count}"
        )
    if operator.index(iterations) < 1:
        raise ValueError(f"iterations must be at least 1, found {iterations}")
    if method == "auto":
        method = "exact" if n_samples <= _MOST_SAMPLES_FOR_EXACT else "randomized"

    genotypes = inputs.genotypes_of(ds, keep, dosage=dosage, by_allele=True)
    founders, n_alleles = (
        inputs.founders(ds, nonfounders=nonfounders),
        max(ds.sizes.get("alleles", 2), 2),
    )
    graph = Graph(
        genotypes, founders, count, method, mean_impute, operator.index(seed), iterations, n_alleles
    )
    chunks = list(genotypes.chunks(graph))
    shared = None if founders is None else graph.constant("founders", founders)
    centred = [
        graph.add("pca-prepare", chunk.number, _standardize, chunk.packed, shared)
        for chunk in chunks
    ]
    outputs: dict[str, tuple[Any, ...]] = {
        "scores": (np.float64, n_samples, count),
        "eigenvalues": (np.float64, count),
    }
    if method == "exact":
        memory.require_fits(
            24 * n_samples**2, f"exact PCA of {n_samples:,} samples", 'Pass method="randomized".'
        )
        options: dict[str, Any] = {
            "dtype": "float64",
            "nonfounders": nonfounders,
            "autosomes": autosomes,
        }
        matrix = grm(ds, "gcta", mean_impute, dosage, **options).relationship.data.rechunk(
            -1, method="tasks"
        )
        solution = graph.add("pca-solve", 0, eigen.exact, graph.block(matrix, 0), count)
    else:
        sized = [(chunk.n_variants, ref) for chunk, ref in zip(chunks, centred, strict=True)]
        groups = [group for _, group in batches(sized, _VARIANTS_PER_TASK)]
        solution = eigen.randomized(graph, groups, (n_variants, n_samples), count, iterations, seed)
        outputs["residuals"] = (np.float64, count)

    by_variant = [
        (
            chunk,
            graph.add(
                "pca-loadings", chunk.number, _loadings, ref, solution, n_variants, n_alleles
            ),
        )
        for chunk, ref in zip(chunks, centred, strict=True)
    ]
    sizes = {
        "loadings": (count,),
        "allele_weights": (n_alleles, count),
        "allele_frequency": (n_alleles,),
    }
    arrays = whole_arrays(graph, solution, outputs)
    arrays |= on_variants(
        graph, genotypes, by_variant, {name: (np.float64, *size) for name, size in sizes.items()}
    )
    dims = {
        "scores": ("samples", "components"),
        "loadings": ("variants", "components"),
        "allele_weights": ("variants", "alleles", "components"),
        "allele_frequency": ("variants", "alleles"),
    }
    coordinates = labels.sample_labels(ds) | labels.variant_labels(ds, with_alleles=True)
    coordinates |= {"components": np.arange(1, count + 1), "is_used": ("variants", keep)}
    settings = {"method": method, "mean_impute": int(mean_impute or method == "randomized")}
    return labels.result(
        {name: (dims.get(name, "components"), array) for name, array in arrays.items()},
        coordinates,
        settings | attrs,
    )
