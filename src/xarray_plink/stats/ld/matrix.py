"""The matrix of linkage disequilibrium between all pairs of variants."""

import dataclasses
import operator

import numpy as np
import xarray as xr

from ...blockwise import memory
from ...blockwise.bands import VariantPanels
from ...blockwise.panels import Panel
from ...blockwise.tiles import spans_of
from ...dataset import metadata
from ...dataset.calls import Calls
from ...dataset.selecting import as_indexer
from ...kernels import cooccurrence, planes
from ...kernels.jit import Array
from ...kernels.planes import ONE, TWO, ZERO
from ...kernels.tiles import mirror_lower
from .. import inputs, labels
from . import correlation, correlators
from .haplotypes import haplotype_ld

_LARGEST_TILE = 1024


def _genotype_tile(
    left: Panel, right: Panel, is_diagonal: bool, mean_impute: bool
) -> dict[str, Array]:
    shape = len(left.planes), len(right.planes)
    tile: dict[str, Array] = {"r": np.empty(shape), "sample_count": np.empty(shape, np.int32)}
    stops = np.arange(1, shape[0] + 1) if is_diagonal else np.full(shape[0], shape[1])
    for (rows, _, _), r, shared in correlators.batches(
        left, right, 0 * stops, stops, None, mean_impute
    ):
        tile["r"][rows], tile["sample_count"][rows] = (
            r[: len(rows), : shape[1]],
            shared[: len(rows), : shape[1]],
        )
    return tile


def _code_table(left: Array, right: Array, codes: tuple[int, ...], n_samples: int) -> Array:
    """(codes, codes, left, right): how many samples have each pair of codes."""
    everyone = planes.sample_mask(np.ones(n_samples, bool))
    width = 64 * planes.words_for(len(right))
    table = planes.aligned_zeros((len(codes), len(codes), len(left), width), np.int32)
    for b, other in enumerate(codes):
        vectors = cooccurrence.as_sample_vectors(right, other, n_samples)
        for a, code in enumerate(codes):
            cooccurrence.add_product(
                planes.bits_with_code(left, code, everyone), vectors, table[a, b]
            )
    return table[..., : len(right)]


def _haplotype_tile(left: Panel, right: Panel, contigs: tuple[Array, Array]) -> dict[str, Array]:
    table = _code_table(left.planes, right.planes, (ZERO, ONE, TWO), left.n_samples)
    cis = trans = np.zeros(table.shape[2:], np.int32)
    if "phase" in left.by_variant:
        sides = _code_table(
            left.by_variant["phase"], right.by_variant["phase"], (ONE, TWO), left.n_samples
        )
        sides *= contigs[0][:, None] == contigs[1]  # phase means nothing between contigs
        cis, trans = sides[0, 0] + sides[1, 1], sides[0, 1] + sides[1, 0]
    signs = np.outer(*(panel.by_variant["moments"][:, correlation.SIGN] for panel in (left, right)))
    r, dprime = np.empty(signs.shape), np.empty(signs.shape)
    haplotype_ld(table, cis, trans, signs, r, dprime)
    # For a variant with only heterozygous calls, both signs of r are equally likely.
    is_constant = ~np.outer(left.by_variant["varies"], right.by_variant["varies"])
    r[is_constant] = dprime[is_constant] = np.nan
    return {"r": r, "dprime": dprime, "sample_count": table.sum(axis=(0, 1), dtype=np.int32)}


def _tile(
    left: Panel,
    right: Panel,
    is_diagonal: bool,
    mean_impute: bool,
    contigs: tuple[Array, Array] | None,
) -> dict[str, Array]:
    if contigs is None:
        tile = _genotype_tile(left, right, is_diagonal, mean_impute)
    else:
        tile = _haplotype_tile(left, right, contigs)
    if is_diagonal:
        for values in tile.values():
            mirror_lower(values)
        for values in (tile[name] for name in ("r", "dprime") if name in tile):
            np.fill_diagonal(values, np.where(np.isnan(values.diagonal()), np.nan, 1))
    return tile


def ld_matrix(
    ds: xr.Dataset,
    phased: bool = False,
    mean_impute: bool = False,
    dosage: bool | None = None,
    *,
    nonfounders: bool = False,
) -> xr.Dataset:
    """Signed correlation between every two variants, as `plink1.9 --r square`.

    `r` is Pearson's correlation of ALT counts over the founders called at both variants. At a
    multiallelic variant the commonest allele is set against the rest: the count is of that
    allele if it is an ALT, and of all ALT alleles if it is REF.

    Reads the hard calls or `call_dosage`, the positions and parent IDs, and with `phased`,
    `call_genotype` and `call_genotype_phased`.

    Parameters
    ----------
    ds : xarray.Dataset
        Genotypes, usually of one region.
    phased : bool
        Give the correlation between haplotypes, and `dprime`, as `plink2 --ld`. Stored phase is
        used within a contig; other double heterozygotes are resolved by maximum likelihood.
    mean_impute : bool
        Give missing calls their variant's mean. The matrix is then positive semidefinite.
    dosage : bool, optional
        Use `call_dosage`. By default, if the `has_dosage` attribute says there are dosages.
    nonfounders : bool
        Use all samples.

    Returns
    -------
    xarray.Dataset
        Lazy `r` and `sample_count`, and with `phased` the absolute `dprime`, on
        (variants_0, variants_1), with IDs and alleles on both. A variant that does not vary
        gives NaN.

    Examples
    --------
    >>> import xarray_plink as xp
    >>> region = xp.select(xp.open_plink(xp.example_path()), region="1:1-100000")
    >>> xp.ld_matrix(region).r.shape
    (8, 8)
    """
    if phased and (mean_impute or dosage):
        raise ValueError(
            "phased=True works on hard calls as they are: leave out mean_impute and dosage"
        )
    keep, attrs = inputs.placed_variants(ds)
    genotypes = inputs.genotypes_of(ds, keep, dosage=False if phased else dosage, by_allele=True)
    calls = Calls(ds)
    if phased and calls.has_phase:
        genotypes = dataclasses.replace(genotypes, phased=calls.array("call_genotype_phased"))
    contig = metadata.contigs(ds)[0][keep] if phased else None
    founders = inputs.founders(ds, nonfounders=nonfounders)
    panels = VariantPanels(genotypes, correlators.prepare, founders, "matrix", mean_impute, contig)

    spans = spans_of(0, genotypes.n_variants, min(panels.most_rows, _LARGEST_TILE))
    outputs = {"r": np.float64, "sample_count": np.int32} | (
        {"dprime": np.float64} if phased else {}
    )
    for row, rows in enumerate(spans):
        for column, columns in enumerate(spans[: row + 1]):
            contigs = None if contig is None else (contig[slice(*rows)], contig[slice(*columns)])
            tile = panels.add(
                "ld-tile",
                (row, column),
                _tile,
                rows,
                columns,
                row == column,
                bool(mean_impute),
                contigs,
            )
            for name in outputs:
                block = panels.graph.add(f"ld-{name}", (row, column), operator.getitem, tile, name)
                if row != column:
                    panels.graph.add(f"ld-{name}", (column, row), np.transpose, block)

    chunks = [[stop - start for start, stop in spans]] * 2
    advice = "Select a region, keep close pairs with ld_pairs(), or stream it with .to_zarr()."
    variables = {
        name: (
            ("variants_0", "variants_1"),
            memory.guarded(panels.graph, f"ld-{name}", chunks, dtype, advice),
        )
        for name, dtype in outputs.items()
    }
    kept = ds.isel(variants=as_indexer(np.flatnonzero(keep)))
    coordinates = labels.variant_labels(kept, "_0", True) | labels.variant_labels(kept, "_1", True)
    settings = {
        "phased": int(phased),
        "mean_impute": int(mean_impute),
        "dosage": int(genotypes.dosages is not None),
    }
    return labels.result(variables, coordinates, settings | attrs)
