"""Run one side of a comparison in its own process, and report its time and memory."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

THREADS = 2
FILTERED = "BENCHMARK_IS_FILTERED"  # set in the environment of a job that filters first
# No AVX-512, whatever the machine has.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+bmi,+bmi2,+fma,+lzcnt,+popcnt",
}


def environment(threads=THREADS, **extra):
    # These two force an old BLAS kernel on some machines, which would slow either side.
    kept = {
        k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    }
    return kept | {"OPENBLAS_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)} | extra


def touch_memory():
    """Use and free 1 GB, so that the next pages we are given are not cold.

    A virtual machine hands idle pages back to its host. Touching one again then costs ten times
    as much, which would swamp the short jobs on either side.
    """
    subprocess.check_call([sys.executable, "-c", "import numpy; numpy.ones(1 << 30, 'i1')"])


def python_job(name, path, out, warm_up, threads=THREADS, **extra):
    """From opening the file to the finished result, after imports and with warm kernels."""
    command = [
        sys.executable,
        Path(__file__).with_name("jobs.py"),
        name,
        path,
        out,
        str(threads),
        warm_up,
    ]
    return json.loads(subprocess.check_output(command, env=environment(threads, **extra)))


def program(command, out, **extra):
    """The whole run of another program. GNU time counts its worker processes too."""
    touch_memory()
    usage, start = f"{out}.usage", time.perf_counter()
    timed = ["/usr/bin/time", "-f", "%U %S %M", "-o", usage, *map(str, command)]
    done = subprocess.run(timed, env=environment(**extra), capture_output=True, text=True)
    wall = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
    user, system, kilobytes = map(float, Path(usage).read_text().split())
    return {"wall": wall, "cpu": user + system, "peak": 1024 * kilobytes}


def installed_commit(commit, folder):
    """The environment in which a job imports xarray-plink as it was at `commit`."""
    target = Path(folder) / f"xarray-plink-{commit}"
    if not target.exists():
        repository = Path(__file__).resolve().parent.parent
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target]
        subprocess.check_call([*install, f"git+file://{repository}@{commit}"])
    return {"PYTHONPATH": str(target)}
