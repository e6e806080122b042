"""Make the cohorts, run xarray-plink beside its peers, check the answers, and print the results."""

import argparse
import importlib.metadata
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# Before NumPy loads: see measure.environment.
for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)

import cohorts  # noqa: E402
import comparisons  # noqa: E402
import limits  # noqa: E402
import llvmlite.binding  # noqa: E402
import psutil  # noqa: E402
import report  # noqa: E402
import scale  # noqa: E402


def _machine():
    blas = Path("/usr/lib", f"{platform.machine()}-linux-gnu", "libblas.so.3")
    if blas.exists() and "openblas" not in str(blas.resolve()):
        sys.exit("PLINK would use the reference BLAS and look far too slow. Install libopenblas0.")
    plinks = [
        " ".join(subprocess.check_output([name, "--version"], text=True).split()[:2])
        for name in ("plink2", "plink1.9")
    ]
    packages = [
        f"{name} {importlib.metadata.version(name)}"
        for name in ("numba", "numpy", "dask", "xarray", "pgenlib", "bed-reader")
    ]
    return (
        f"{os.cpu_count()} virtual cores of a `{llvmlite.binding.get_host_cpu_name()}` CPU, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()}, "
        f"{', '.join(packages + plinks)}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(tempfile.gettempdir()) / "xarray-plink-benchmarks",
        help="where to keep the cohorts (about 10 GB)",
    )
    parser.add_argument(
        "--only", default="", help="run the rows whose name or cohort match this regular expression"
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=100,
        help="start no new round once a row's peer has run this long",
    )
    parser.add_argument(
        "--update-docs", action="store_true", help="write the results into docs/benchmarks.md"
    )
    options = parser.parse_args()
    if options.only and options.update_docs:
        parser.error("the docs come from one whole run, so --update-docs excludes --only")
    if absent := [
        name
        for name in ("plink2", "plink1.9", "plink2zarr", "/usr/bin/time")
        if not shutil.which(name)
    ]:
        sys.exit(f"Not installed: {', '.join(absent)}. See docs/benchmarks.md.")

    data = options.data.resolve()
    (data / "out").mkdir(parents=True, exist_ok=True)
    results = {"machine": _machine(), "comparisons": [], "scale": []}
    for row in comparisons.ROWS:
        if re.search(options.only, f"{row.name} {row.cohort}"):
            for line in comparisons.compare(row, data, options.seconds):
                results["comparisons"].append(line)
                print(*report.comparison_line(line), sep=" | ", file=sys.stderr, flush=True)
    for check in scale.CHECKS:
        for line in check(data) if re.search(options.only, check.__name__) else ():
            results["scale"].append(line)
            print(*line, sep=" | ", file=sys.stderr, flush=True)
    array = f"{cohorts.simulated(data, 'array')}.pgen"
    results |= {"rates": limits.rates(array), "codecs": list(limits.codecs(array))}
    shutil.rmtree(data / "out")
    (data / "results.json").write_text(json.dumps(results, indent=1))
    print(*report.tables(results).values(), sep="\n\n")
    if options.update_docs:
        report.update_docs(results)


if __name__ == "__main__":
    main()
