"""What a filter costs: in time, in bytes and requests, and in the size of a biobank's graphs.

Each check yields (what was measured, the value, the target).
"""

import contextlib
import functools
import re
import statistics
import threading
import time
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cohorts
import jobs
import measure
import numpy as np
import psutil
import study_cohorts

import xarray_plink as xp

BIOBANK = 488_377, 784_256
_JOBS = [
    ("variant_stats", "variant_stats", "wide"),
    ("sample_stats", "sample_stats", "wide"),
    ("ld_prune", "ld_prune_200_kb", "wide"),
    ("to_pgen", "to_pgen", "wide"),
    ("grm", "grm", "pruned"),
]


def filtered_against_whole(data):
    out = Path(data) / "out" / "filter"
    for name, job, cohort in _JOBS:
        path, warm_up = (
            f"{study_cohorts.study(data, cohort, *size)}.pgen" for size in [(), (600, 2_000)]
        )
        run = functools.partial(measure.python_job, job, path, out, warm_up)
        ratios = [run(**{measure.FILTERED: "1"})["wall"] / run()["wall"] for _ in range(5)]
        value = f"{statistics.median(ratios):.2f}x the time"
        yield f"`{name}` of `{cohort}`, filtered against whole", value, "1.25x"


class _RangeHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if not path.exists():
            self.send_error(404)
            return
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        body = np.fromfile(path, np.uint8, last + 1 - first, offset=first)
        self.server.sizes.append(len(body))
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{last}/{path.stat().st_size}")
        self.send_header("Content-Length", len(body))
        self.send_header("ETag", "1")
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def _served(folder):
    handler = functools.partial(_RangeHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.sizes = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def reads_follow_the_filter(data):
    path = study_cohorts.study(data, "wide").with_suffix(".pgen")
    ds, size = xp.open_plink(path), path.stat().st_size
    few = np.random.default_rng(0).random(ds.sizes["variants"]) < 0.01
    xp.variant_stats(ds.isel(variants=[0], samples=[0])).compute()  # loads the kernels
    before = psutil.Process().io_counters().read_chars
    xp.variant_stats(ds.isel(variants=few)).compute()
    on_disk = psutil.Process().io_counters().read_chars - before
    with _served(path.parent) as server:
        remote, sizes = xp.open_plink(f"http://127.0.0.1:{server.server_port}/{path.name}"), []
        for chosen in ({}, jobs.usual_filter(*ds.call_dosage.shape), {"variants": few}):
            server.sizes = []
            xp.variant_stats(remote.isel(chosen)).compute()
            sizes.append(server.sizes)
    value = f"{on_disk / size:.1%} from disk; {sum(sizes[2]) / size:.1%} over HTTP"
    yield "Bytes read for a random 1% of the variants of `wide`", value, "5%"
    yield (
        "HTTP requests for `wide`, filtered against whole",
        f"{len(sizes[1])} against {len(sizes[0])}",
        "2x",
    )


def filtered_biobank(data):
    import dask.dataframe  # noqa: F401  # imports are not timed

    ds = xp.open_plink(cohorts.hollow(data, *BIOBANK))
    chosen, start = jobs.usual_filter(*ds.call_dosage.shape), time.perf_counter()
    ds = ds.isel(chosen)
    yield "Filter 488,377 x 784,256", f"{time.perf_counter() - start:.2f} s", "1 s"
    tasks = len(xp.variant_stats(ds).__dask_graph__())
    yield "Its `variant_stats` graph", f"{tasks:,} tasks", "15,000"
    start = time.perf_counter()
    xp.related_pairs(ds, 0.0442)
    yield "Build its `related_pairs` graph", f"{time.perf_counter() - start:.1f} s", "15 s"


CHECKS = [filtered_against_whole, reads_follow_the_filter, filtered_biobank]
