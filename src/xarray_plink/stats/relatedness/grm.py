"""The genomic relationship matrix."""

import operator
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ...blockwise.packing import Genotypes, Packed
from ...blockwise.panels import Panel
from ...blockwise.tiles import PairStatistic, Sums
from ...kernels.blas import single_blas_thread
from ...kernels.genotypes import standardize
from ...kernels.jit import Array
from .. import inputs
from ..contigs import Autosomes
from ..standardization import allele_moments, unit_variance_scales
from . import pair_counts
from .pairwise import Pairs

_METHODS = ("gcta", "vanraden", "cov")
_VARIANTS_PER_PRODUCT = 2048


def _prepare(method: str, packed: Packed, given: Array | None, founders: Array | None) -> Panel:
    mean, heterozygosity, share = allele_moments(packed, given, founders)
    scale = unit_variance_scales(heterozygosity, share) if method == "gcta" else np.sqrt(share)
    builder = pair_counts.PanelBuilder(packed)
    if packed.dosages is None:
        centred = np.arange(4) - np.where(builder.is_swapped, 2 - mean, mean)[:, None]
        z = centred * scale[:, None] * [1, 1, 1, 0]
        builder.add_table("product", z[:, :, None] * z[:, None, :])
    else:
        builder.by_variant.update(mean=mean, scale=scale)
    if method == "vanraden":
        weights = np.where(packed.allele == 0, heterozygosity, 0)
        builder.add_shared_weight("heterozygosity", weights)
        builder.totals["heterozygosity"] = weights.sum()
    return builder.panel()


def _standardized(panel: Panel, rows: slice, precision: type) -> Array:
    assert panel.dosages is not None
    z: Array = np.empty(panel.dosages[rows].shape, precision)
    standardize(
        panel.dosages[rows], panel.by_variant["mean"][rows], panel.by_variant["scale"][rows], z
    )
    return z


def _dosage_products(left: Panel, right: Panel, is_same: bool, precision: type) -> Array:
    total = np.zeros((left.n_samples, right.n_samples))
    with single_blas_thread():
        for start in range(0, len(left.planes), _VARIANTS_PER_PRODUCT):
            rows = slice(start, start + _VARIANTS_PER_PRODUCT)
            z = _standardized(left, rows, precision)
            # NumPy sees the shared operand and computes one triangle.
            total += z.T @ (z if is_same else _standardized(right, rows, precision))
    return total


def _accumulate(
    mean_impute: bool, precision: type, left: Panel, right: Panel, is_same: bool
) -> Sums:
    n_variants = left.totals["variants"]
    if left.dosages is not None:
        products = _dosage_products(left, right, is_same, precision)
    else:
        # Rounding grows with all variants, but is divided by those that a pair shares.
        most_lost = left.by_sample["missing"].max() + right.by_sample["missing"].max()
        is_patchy = most_lost > 0.75 * n_variants and not mean_impute
        products = pair_counts.table_sums(
            left, right, is_same, "product", np.float64 if is_patchy else precision
        )
    sums = {"product": products}
    if mean_impute:
        sums["variant_count"] = np.full((1, 1), n_variants, np.int32)
    else:
        sums["variant_count"] = pair_counts.variant_counts(left, right, is_same)
    if "heterozygosity" in left.totals:
        sums["all_heterozygosity"] = np.full((1, 1), left.totals["heterozygosity"])
        if not mean_impute:
            sums["heterozygosity"] = pair_counts.shared_weight(
                left, right, is_same, "heterozygosity"
            )
    return sums


def _relationship(dtype: Any, sums: Sums) -> Array:
    divisor = sums.get("heterozygosity", sums.get("all_heterozygosity", sums["variant_count"]))
    out = np.divide(sums["product"], divisor, out=np.empty(sums["product"].shape, dtype))
    # A weighted divisor is found by subtraction, so "none" comes out as rounding noise.
    is_undefined = divisor <= 1e-13 * sums.get("all_heterozygosity", 0)
    if is_undefined.any():
        np.copyto(out, np.nan, where=is_undefined)
    return out


def grm_statistic(
    pairs: Pairs,
    method: str = "gcta",
    mean_impute: bool = False,
    dosage: bool | None = None,
    frequencies: Any = None,
    dtype: Any = "float32",
    nonfounders: bool = False,
) -> tuple[Genotypes, PairStatistic, inputs.Attrs]:
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, found {method!r}")
    if (precision := np.dtype(dtype).type) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, found {dtype!r}")
    if frequencies is not None:
        frequencies = inputs.per_variant(pairs.ds, frequencies, "frequencies", n_dims=(1, 2))
    # One frequency a variant says nothing of separate ALT alleles.
    genotypes, attrs = pairs.genotypes(
        dosage, by_allele=frequencies is None or frequencies.ndim == 2
    )
    statistic = PairStatistic(
        "grm",
        partial(_prepare, method),
        partial(_accumulate, bool(mean_impute), precision),
        {
            "relationship": (partial(_relationship, precision), precision),
            "variant_count": (operator.itemgetter("variant_count"), np.int32),
        },
        frequencies,
        pairs.founders(nonfounders),
    )
    settings = {
        "method": method,
        "mean_impute": int(mean_impute),
        "dosage": int(genotypes.dosages is not None),
    }
    return genotypes, statistic, settings | attrs


def grm(
    ds: xr.Dataset,
    method: Literal["gcta", "vanraden", "cov"] = "gcta",
    mean_impute: bool = False,
    dosage: bool | None = None,
    frequencies: Any = None,
    dtype: Any = "float32",
    *,
    other: xr.Dataset | None = None,
    nonfounders: bool = False,
    autosomes: Autosomes = None,
    tile_size: int | None = None,
) -> xr.Dataset:
    """The genomic relationship matrix, as `plink2 --make-rel`.

    With `x = g - 2p` and `h = 2p(1 - p)`, summed over the autosomal variants called in both
    samples, an entry is `mean(x_i x_j / h)` for "gcta", `sum(x_i x_j) / sum(h)` for "vanraden",
    and `mean(x_i x_j)` for "cov". Under "gcta" a monomorphic variant adds 0 and still counts. A
    multiallelic variant adds half of `x_i x_j` for each allele, with `h = 1 - sum(p^2)`.

    Reads the hard calls or `call_dosage`, the contigs and positions, and the parent IDs.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes.
    method : {"gcta", "vanraden", "cov"}
        The estimator.
    mean_impute : bool
        Give missing calls `x = 0`, and sum over all variants.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    frequencies : array-like, optional
        `p` for each variant (all ALT alleles together), or (variants, alleles) with REF first.
        Where it is NaN, and by default, `p` is that of the founders.
    dtype : {"float32", "float64"}
        The precision of the result and of partial sums.
    other : xarray.Dataset, optional
        Other samples at the same variants, to pair with those of `ds`. The result is then that
        block of the two cohorts' joint matrix: frequencies come from both.
    nonfounders : bool
        Take frequencies from all samples.
    autosomes : int or list of str, optional
        The number of autosomes, or contigs to treat as autosomes.
    tile_size : int, optional
        Samples on each side of a tile.

    Returns
    -------
    xarray.Dataset
        Lazy `relationship` and `variant_count` on (samples_0, samples_1). A pair with no shared
        call gives NaN.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> result = xp.grm(xp.open_plink(xp.example_path())).compute()
    >>> round(float(result.relationship.values.diagonal().mean()), 2)
    1.04
    """
    pairs = Pairs(ds, other, autosomes, tile_size)
    return pairs.matrices(
        *grm_statistic(pairs, method, mean_impute, dosage, frequencies, dtype, nonfounders)
    )
