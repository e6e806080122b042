"""Rows without a peer: start-up, memory bounds, and growth with size and with workers.

Each yields (what was measured, the value, the target).
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import cohorts
import comparison_rows
import dask
import distributed
import jobs
import measure
import study_cohorts

import xarray_plink as xp

_FIRST_CHUNK = """
import time, xarray, dask.array, distributed, numba, pyarrow.compute, fsspec, filelock
start = time.perf_counter()
import xarray_plink as xp
xarray.open_dataset(xp.example_path(), chunks={}).call_genotype.data.blocks[0].compute()
print(time.perf_counter() - start)
"""
_GUESS = """
import time, xarray
start = time.perf_counter()
from xarray_plink.dataset.entrypoint import PlinkBackendEntrypoint
PlinkBackendEntrypoint().guess_can_open("x.nc")
print(time.perf_counter() - start)
"""
_FIRST_GRM = "import xarray_plink as xp; xp.grm(xp.open_plink(xp.example_path())).compute()"


def _seconds_printed(program):
    runs = [subprocess.check_output([sys.executable, "-c", program]) for _ in range(5)]
    return statistics.median(map(float, runs))


def _timed(function, *args):
    start = time.perf_counter()
    function(*args)
    return time.perf_counter() - start


def _array(data, samples=comparison_rows.SAMPLES, variants=comparison_rows.VARIANTS):
    return cohorts.simulated(data, "array", samples, variants)


def _gb(size):
    return f"{size / 1e9:.2f} GB"


def start_up(data):
    with tempfile.TemporaryDirectory() as cache:
        for state, target in [("with no compiled kernel", "under 30 s"), ("with a warm cache", "")]:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = _timed(
                lambda env=environment: subprocess.check_call(
                    [sys.executable, "-c", _FIRST_GRM], env=env
                )
            )
            yield f"New process to the example's GRM, {state}", f"{seconds:.1f} s", target
    imports = [sys.executable, "-c", "import xarray, dask.array, numba"]
    command = [
        sys.executable,
        "-m",
        "xarray_plink",
        "grm",
        xp.example_path(),
        "--quiet",
        "--overwrite",
        "--out",
        Path(data) / "out" / "start",
    ]
    runs = [
        [_timed(subprocess.check_call, words) for words in (command, imports)] for _ in range(5)
    ]
    yield (
        "The command `grm` on the example, against importing xarray, dask.array and numba",
        f"{statistics.median(a / b for a, b in runs):.2f}x; "
        f"{statistics.median(a for a, _ in runs):.1f} s",
        "1.4x",
    )
    yield (
        "Open the example and read a chunk, beyond importing dependencies",
        f"{_seconds_printed(_FIRST_CHUNK):.2f} s",
        "under 1 s",
    )
    yield (
        "Added to another engine's `open_dataset`",
        f"{1000 * _seconds_printed(_GUESS):.0f} ms",
        "under 50 ms",
    )


def _growth(job, small, large, out, warm_up, rounds):
    """The median ratio of times for two inputs, run alternately, and the last run of each."""
    pairs = [
        [measure.python_job(job, path, out, warm_up) for path in (small, large)]
        for _ in range(rounds)
    ]
    return statistics.median(b["wall"] / a["wall"] for a, b in pairs), *pairs[-1]


def ten_times_the_variants(data):
    out = Path(data) / "out" / "scale"
    small, large, warm_up = (f"{cohorts.long_table(data, n)}.pgen" for n in (10**6, 10**7, 10**4))
    ratio, before, after = _growth("region", small, large, out, warm_up, 3)
    value = f"{ratio:.1f}x the time; adds {_gb(before['added'])}, then {_gb(after['added'])}"
    yield "Open and query, from 1 to 10 million variants", value, "10x; 1 GB"
    paths = [
        f"{prefix}.bed"
        for prefix in (_array(data), cohorts.repeated(_array(data), 10), _array(data, 600, 2_000))
    ]
    for job, name, target in [
        ("ld_pairs", "LD pairs", "11x; 1.5 GB"),
        ("ld_prune", "LD pruning", "11x; 1.5 GB"),
        ("to_zarr", ".bed to Zarr", "1.5 GB"),
    ]:
        ratio, _, after = _growth(job, *paths[:2], out, paths[2], 3 if job == "ld_prune" else 1)
        yield (
            f"{name}, from 100,000 to 1,000,000 variants",
            f"{ratio:.1f}x the time; peak {_gb(after['peak'])}",
            target,
        )


@contextlib.contextmanager
def _cluster(data, n_workers=2):
    """Warm one-thread workers limited to 1.5 GB. Yields a function that gives their peak memory."""
    options = {
        "threads_per_worker": 1,
        "memory_limit": "1.5GB",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=n_workers, **options) as cluster,
        cluster.get_client() as client,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Sending large graph")
        small = xp.open_plink(_array(data, 600, 2_000), chunks={"variants": 100})
        xp.grm(small, tile_size=128).compute()
        xp.related_pairs(small, 0.3, tile_size=128).compute()
        processes = client.run(os.getpid)
        yield lambda: max(client.run(jobs.peak_bytes).values())
        assert client.run(os.getpid) == processes, "a worker was restarted"


def bounded_memory(data):
    out, path = Path(data) / "out" / "scale", f"{cohorts.unlinked(data, 25_000, 20_000)}.bed"
    with _cluster(data) as peak:
        seconds = _timed(jobs.grm, path, out)
        assert Path(f"{out}.grm.bin").stat().st_size == 4 * 25_000 * 25_001 // 2
        yield (
            "GRM of 25,000 x 20,000 to disk, two workers",
            f"{seconds:.0f} s; worker peak {_gb(peak())}",
            "1.5 GB",
        )
    path = cohorts.unlinked(data, 100_000, 5_000, duplicates=10)
    with _cluster(data) as peak:
        start, pairs = time.perf_counter(), xp.related_pairs(xp.open_plink(path), 0.354).compute()
        value = f"{time.perf_counter() - start:.0f} s; worker peak {_gb(peak())}"
        assert pairs[["i", "j"]].values.tolist() == [[k, 99_990 + k] for k in range(10)]
        yield "Ten duplicates found in 100,000 x 5,000, two workers", value, "1.5 GB"
    peaks = []
    for prefix in (_array(data), cohorts.repeated(_array(data), 10)):
        with _cluster(data) as peak:
            jobs.grm(f"{prefix}.bed", out)
            peaks.append(peak())
    value = f"{_gb(peaks[0])}, then {_gb(peaks[1])} ({peaks[1] / peaks[0] - 1:+.0%})"
    yield "Worker peak for the GRM, from 100,000 to 1,000,000 variants", value, "under +25%"


def two_workers(data):
    path = f"{cohorts.unlinked(data, 20_000, 30_000)}.bed"

    def seconds(n_workers):
        with _cluster(data, n_workers):
            return _timed(jobs.grm, path, Path(data) / "out" / "scale")

    one, two = seconds(1), seconds(2)
    yield (
        "GRM of 20,000 x 30,000, two worker processes against one",
        f"{one / two:.2f}x; {one:.0f} s, then {two:.0f} s",
        "1.7x",
    )


def ten_times_for_studies(data):
    """One cohort at a tenth of its variants, and whole."""
    for name, job, label in [
        ("imputed", "variant_stats", "Frequencies"),
        ("imputed", "score", "Five scores"),
        ("imputed", "grm", "GRM"),
        ("wide", "ld_pairs", "LD pairs"),
        ("pruned", "pca", "Randomized PCA"),
    ]:
        design = study_cohorts.DESIGNS[name]
        sizes = (design.samples, design.variants // 10), (), (600, 2_000)
        small, large, warm_up = (f"{study_cohorts.study(data, name, *size)}.pgen" for size in sizes)
        ratio, before, after = _growth(job, small, large, Path(data) / "out" / "scale", warm_up, 1)
        value = f"{ratio:.1f}x the time; peak {_gb(before['peak'])}, then {_gb(after['peak'])}"
        yield f"{label} of `{name}`, from a tenth of its variants to all", value, "11x; 2 GB"


def merging(data):
    out, prefixes = Path(data) / "out" / "scale", [_array(data), _array(data, 600, 2_000)]
    for prefix in prefixes:
        cohorts.halves(prefix)
    path, warm_up = (f"{prefix}.bed" for prefix in prefixes)
    for name, plain, lazy, rounds in [
        ("variant_stats", "variant_stats", "qc_of_a_merge", 5),
        ("grm", "grm", "grm_of_a_merge", 3),
    ]:
        runs = [
            [measure.python_job(job, path, out, warm_up)["wall"] for job in (plain, lazy)]
            for _ in range(rounds)
        ]
        ratio = statistics.median(b / a for a, b in runs)
        yield (
            f"`{name}` of two halves of `array` merged, matching included, against one file",
            f"{ratio:.2f}x the time",
            "1.5x",
        )
    sides = jobs.opened(path), jobs.merged(path)
    with dask.config.set(num_workers=measure.THREADS):
        runs = [[_timed(xp.variant_stats(ds).compute) for ds in sides] for _ in range(8)][1:]
    ratio = statistics.median(b / a for a, b in runs)
    yield (
        "`variant_stats` of that merge against one file, once both are open",
        f"{ratio:.2f}x the time",
        "1.5x",
    )
    large, small = (f"{cohorts.long_table(data, n)}.pgen" for n in (10**7, 10**4))
    run = measure.python_job("harmonize", large, out, small)
    yield (
        "Open and harmonize two tables of 10 million variants",
        f"{run['wall']:.0f} s; peak {_gb(run['peak'])}",
        "30 s; 4 GB",
    )


def other_formats(data):
    out = Path(data) / "out" / "scale"
    for job, name, ending, prefixes in [
        (
            "variant_stats",
            "Frequencies from BGEN of `imputed`",
            ".bgen",
            [
                study_cohorts.study(data, "imputed", *size)
                for size in [(), (5_000, 400_000), (600, 2_000)]
            ],
        ),
        (
            "import_to_pgen",
            "Import VCF of `array`",
            ".vcf.gz",
            [_array(data), cohorts.repeated(_array(data), 10), _array(data, 600, 2_000)],
        ),
    ]:
        for prefix in prefixes:
            cohorts.exported(prefix, ending)
        small, large, warm_up = (f"{prefix}{ending}" for prefix in prefixes)
        ratio, before, after = _growth(job, small, large, out, warm_up, 1)
        yield (
            f"{name}, with ten times the variants",
            f"{ratio:.1f}x the time; peak {_gb(before['peak'])}, then {_gb(after['peak'])}",
            "1.5 GB",
        )
    prefixes = [cohorts.long_table(data, n) for n in (10**6, 10**4)]
    for prefix in prefixes:
        cohorts.exported(prefix, ".bgen")
    run = measure.python_job("region", f"{prefixes[0]}.bgen", out, f"{prefixes[1]}.bgen")
    yield (
        "Open and query a BGEN of a million variants, with its .bgi",
        f"{run['wall']:.1f} s",
        "5 s",
    )


def qc_report(data):
    path, start = Path(data) / "out" / "wide.html", time.perf_counter()
    xp.plot.qc_report(xp.open_plink(study_cohorts.study(data, "wide")), path, overwrite=True)
    yield (
        "QC report of `wide`",
        f"{path.stat().st_size / 1e6:.2f} MB; {time.perf_counter() - start:.0f} s",
        "5 MB",
    )


def large_pca(data):
    path, warm_up = cohorts.unlinked(data, 100_000, 20_000), _array(data, 600, 2_000)
    run = measure.python_job("pca", f"{path}.bed", Path(data) / "out" / "scale", f"{warm_up}.bed")
    yield (
        "Randomized PCA of 100,000 x 20,000",
        f"{run['wall']:.0f} s; peak {_gb(run['peak'])}",
        "3 GB",
    )


def biobank_graph(data):
    path, start = cohorts.hollow(data, 500_000, 100_000), time.perf_counter()
    tasks = len(xp.king(xp.open_plink(path)).__dask_graph__())
    yield (
        "Open 500,000 x 100,000 and build its KING graph",
        f"{time.perf_counter() - start:.1f} s; {tasks:,} tasks",
        "10 s; 100,000",
    )


CHECKS = [
    start_up,
    ten_times_the_variants,
    bounded_memory,
    two_workers,
    ten_times_for_studies,
    merging,
    other_formats,
    qc_report,
    large_pca,
    biobank_graph,
]
