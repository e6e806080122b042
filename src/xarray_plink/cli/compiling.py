"""The command that fills the kernel cache."""

import os
import tempfile
import warnings
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import xarray as xr


def _cohorts(folder: str) -> list["xr.Dataset"]:
    """Small files of every format and track, each whole and filtered."""
    import numpy as np

    from ..dataset.importing import import_genotypes
    from ..dataset.opening import example_path, open_bgen, open_plink, open_vcz
    from ..dataset.writing.exports import export_genotypes
    from ..dataset.writing.plink import to_bed, to_pgen
    from ..dataset.writing.vcz import to_zarr

    calls = open_plink(example_path()).isel(variants=slice(300)).compute()
    blur = np.where(np.arange(calls.sizes["samples"]) % 5, 1, 0.9).astype(np.float32)
    imputed = calls.assign(call_dosage=calls["call_dosage"].fillna(1) * blur).assign_attrs(
        has_dosage=1
    )
    phased = calls.assign(call_genotype_phased=calls["call_alt_count"] >= 0)
    to_bed(calls, f"{folder}/calls", multiallelic="drop")
    to_pgen(phased.assign_attrs(has_phase=1), f"{folder}/phased")
    to_pgen(imputed, f"{folder}/imputed")
    to_zarr(imputed, f"{folder}/imputed.vcz")
    whole = [open_plink(f"{folder}/{name}") for name in ("calls", "phased", "imputed")]
    for ending in ("bgen", "vcf.gz", "bcf"):
        export_genotypes(whole[2], f"{folder}/other.{ending}")
    for ending in ("vcf.gz", "bcf"):
        import_genotypes(f"{folder}/other.{ending}", f"{folder}/other.pgen", overwrite=True)
    whole.append(open_bgen(f"{folder}/other.bgen"))
    whole.append(open_vcz(f"{folder}/imputed.vcz"))
    subsets = [np.arange(1, 300, 2), np.arange(299, 0, -1), np.flatnonzero(np.arange(300) % 9)]
    return [*whole, *(whole[2].isel(samples=samples) for samples in subsets)]


def _use(ds: "xr.Dataset", prefix: str) -> None:
    import dask
    import numpy as np

    import xarray_plink as xp

    ds.compute()
    is_case = np.arange(ds.sizes["samples"]) % 2 + 1
    for statistic in (
        xp.variant_stats,
        xp.sample_stats,
        xp.hardy_weinberg,
        xp.ld_matrix,
        xp.ld_score,
        xp.ld_pairs,
        xp.ld_prune,
        xp.pca,
    ):
        statistic(ds).compute()
    dask.compute(
        xp.pca(ds, method="randomized", iterations=2),
        xp.score(ds, np.ones(ds.sizes["variants"])),
        xp.association(ds, is_case, permutations=10),
        xp.glm(
            ds,
            [
                is_case,
                np.where(np.arange(len(is_case)) % 20, np.sin(np.arange(len(is_case))), np.nan),
            ],
        ),
        xp.glm(ds.isel(variants=slice(20)), is_case, model="genotypic", firth="always"),
        xp.clump(ds, xp.association(ds, is_case), p1=0.05),
        xp.ld_prune(ds, window_variants=3),
        xp.ld_pairs(ds, window_variants=3),
    )
    xp.related_pairs(ds, 0.1, tile_size=128).compute()
    xp.write_grm(xp.grm(ds, tile_size=128), prefix, overwrite=True)
    xp.write_king(xp.king(ds, tile_size=128), prefix, overwrite=True)
    xp.write_distance(xp.distance(ds, tile_size=128), prefix, overwrite=True)
    xp.to_pgen(ds, prefix, overwrite=True)
    on_x = ds.assign(contig_id=("contigs", np.full(ds.sizes["contigs"], "X", object)))
    for result in (
        xp.variant_stats(xp.merge([ds, ds], duplicates="rename")),
        xp.hardy_weinberg(on_x, x_males=True),
        xp.check_sex(on_x),
        xp.sample_diff(ds, ds["sample_id"].values[:4].reshape(2, 2)),
        xp.variant_score(ds, is_case),
    ):
        xp.write_table(result, prefix, overwrite=True)


def _use_routes_of_large_data() -> None:
    import numpy as np
    import xarray as xr

    import xarray_plink as xp

    from ..stats.relatedness.rounded_products import LEAST_VARIANTS

    rng = np.random.default_rng(0)
    for shares in ([0.01, 0.5, 0.39, 0.1], [0.001, 0.989, 0.01, 0]):
        counts = rng.choice(np.arange(-1, 3, dtype=np.int8), (LEAST_VARIANTS, 200), p=shares)
        ds = xr.Dataset({"call_alt_count": (("variants", "samples"), counts)})
        xp.grm(ds, tile_size=128).compute()
        ds["variant_position"] = "variants", np.arange(LEAST_VARIANTS)
        xp.ld_prune(ds).compute()


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, for a container or a cluster.

    They are kept beside the package, or in NUMBA_CACHE_DIR, and are for this kind of CPU.
    """
    from ..kernels.jit import CompilationNotice
    from ..kernels.planes import count_codes

    CompilationNotice.is_wanted = False
    cache = getattr(count_codes, "stats").cache_path  # noqa: B009
    if not cache:
        raise OSError("no folder for compiled kernels is writable. Set NUMBA_CACHE_DIR to one.")
    click.echo("Compiling, which takes a few minutes the first time.", err=True)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for ds in _cohorts(folder):
            _use(ds, f"{folder}/out")
        _use_routes_of_large_data()
    folder = os.environ.get("NUMBA_CACHE_DIR") or os.path.dirname(os.path.dirname(cache))
    click.echo(f"The kernels are in {folder}", err=True)
