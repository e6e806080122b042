"""The work that is timed in Python. Each measurement runs this file in a new process.

jobs.py JOB INPUT OUTPUT_PREFIX THREADS WARM_UP_INPUT
"""

import gc
import json
import os
import resource
import sys
import time
from pathlib import Path

import dask
import measure
import numpy as np
import xarray as xr

import xarray_plink as xp

WINDOW_KB, R2, PERMUTATIONS = 500, 0.2, 10_000


def usual_filter(n_variants, n_samples):
    """A random 90% of the variants and 95% of the samples."""
    rng = np.random.default_rng(0)
    return {"variants": rng.random(n_variants) < 0.9, "samples": rng.random(n_samples) < 0.95}


def opened(path):
    ds = xp.open_vcz(path) if path.endswith(".vcz") else xr.open_dataset(path, chunks={})
    if os.environ.get(measure.FILTERED):
        return ds.isel(usual_filter(ds.sizes["variants"], ds.sizes["samples"]))
    return ds


def decode(path, out):
    return xr.open_dataset(path).call_alt_count.values


def decode_with_pgenlib(path, out):
    import pgenlib

    with pgenlib.PgenReader(path.encode()) as reader:
        counts = np.empty((reader.get_variant_ct(), reader.get_raw_sample_ct()), np.int8)
        reader.read_range(0, len(counts), counts)
    return counts


def decode_with_bed_reader(path, out):
    import bed_reader

    return bed_reader.open_bed(path).read(dtype="int8", num_threads=1).T


def region(path, out):
    return xp.select(opened(path), region="2:1000-2000000").variant_id.values.astype(str)


def grm(path, out):
    xp.write_grm(xp.grm(opened(path)), out, overwrite=True)


def king(path, out):
    xp.write_king(xp.king(opened(path)), out, format="king.bin", overwrite=True)


def ibs(path, out):
    xp.write_distance(xp.distance(opened(path), "flat"), out, format="mibs.bin", overwrite=True)


def ld_pairs(path, out, region=None):
    pairs = xp.ld_pairs(xp.select(opened(path), region), WINDOW_KB, min_r2=R2)
    pairs.to_parquet(f"{out}.parquet", overwrite=True, write_index=False)


def ld_pairs_on_one_contig(path, out):
    ld_pairs(path, out, "1")


def ld_prune(path, out, region=None):
    return xp.ld_prune(xp.select(opened(path), region), WINDOW_KB, r2=R2).keep.values


def ld_prune_on_two_contigs(path, out):
    return ld_prune(path, out, ["1", "2"])


def ld_prune_200_kb(path, out):
    return xp.ld_prune(opened(path), 200, r2=R2).keep.values


def variant_stats(path, out):
    stats = xp.variant_stats(opened(path)).compute()
    return np.stack([stats.alt_frequency, stats.n_missing])


def sample_stats(path, out):
    stats = xp.sample_stats(opened(path)).compute()
    return np.stack([stats.inbreeding, stats.n_missing])


def to_zarr(path, out):
    xp.to_zarr(opened(path), f"{out}.vcz", overwrite=True)


def to_pgen(path, out):
    xp.to_pgen(opened(path), out, overwrite=True)


def qc(path, out):
    ds = opened(path)
    stats, test = dask.compute(xp.variant_stats(ds), xp.hardy_weinberg(ds))
    return np.stack([stats.alt_frequency, stats.n_missing, test.p_value])


def pca(path, out):
    return (
        xp.pca(opened(path), method="randomized")[["scores", "eigenvalues"]]
        .compute()
        .eigenvalues.values
    )


def score(path, out):
    return xp.score(opened(path), Path(path).with_suffix(".weights")).score.values


def _glm(path, out, phenotypes):
    ds = xp.add_sample_data(opened(path), Path(path).with_suffix(".pheno"), columns=phenotypes)
    ds = xp.add_sample_data(ds, Path(path).with_suffix(".cov"))
    xp.write_table(xp.glm(ds, phenotypes, [f"C{k + 1}" for k in range(10)]), out, overwrite=True)


def linear(path, out):
    _glm(path, out, ["Q1"])


def eight_linear(path, out):
    _glm(path, out, [f"Q{k + 1}" for k in range(8)])


def logistic(path, out):
    _glm(path, out, ["B1"])


def import_to_pgen(path, out):
    xp.import_genotypes(path, f"{out}.pgen", overwrite=True)


def import_to_zarr(path, out):
    xp.import_genotypes(path, f"{out}.vcz", overwrite=True)


def merged(path):
    return xp.merge([opened(path.replace(".bed", f"_half{k}.bed")) for k in (1, 2)])


def merge(path, out):
    xp.to_pgen(merged(path), out, overwrite=True)


def qc_of_a_merge(path, out):
    xp.variant_stats(merged(path)).compute()


def grm_of_a_merge(path, out):
    xp.write_grm(xp.grm(merged(path)), out, overwrite=True)


def harmonize(path, out):
    ds = opened(path)
    shared, _ = xp.harmonize(opened(path).isel(variants=slice(None, None, -1)), ds)
    assert shared.sizes["variants"] == ds.sizes["variants"]


def fst(path, out):
    xp.write_table(xp.fst(opened(path), "POP"), out, overwrite=True)


def sample_counts(path, out):
    xp.write_table(xp.sample_counts(opened(path)), out, overwrite=True)


def permutations(path, out):
    result = xp.association(opened(path), "sample_sex", permutations=PERMUTATIONS).compute()
    return np.stack([result.p_value, result.p_empirical])


def peak_bytes():
    # Unlike ru_maxrss, this does not start from the parent process's peak.
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])


def main(name, path, out, threads, warm_up):
    job = globals()[name]
    with dask.config.set(num_workers=int(threads)):
        job(warm_up, f"{out}-warm-up")  # loads the compiled kernels and the lazy imports
        gc.collect()  # of what those left, which takes 0.3 s and would come at any moment
        measure.touch_memory()
        before, wall, cpu = peak_bytes(), time.perf_counter(), time.process_time()
        result = job(path, out)
        usage = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    print(json.dumps(usage | {"peak": peak_bytes(), "added": peak_bytes() - before}))
    if result is not None:
        np.save(f"{out}.npy", result)


if __name__ == "__main__":
    main(*sys.argv[1:])
