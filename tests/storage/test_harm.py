"""Writing one thing never harms another, and reading one never gives another."""

import os
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from fsspec import AbstractFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from support.cohorts import assert_holds, simulate

import xarray_plink as xp
from xarray_plink.storage import objects, retries
from xarray_plink.storage.location import Location


@pytest.fixture
def cohort(tmp_path):
    made = simulate(60, 40)
    made.write_pgen(tmp_path / "x")
    return made


@pytest.mark.parametrize("name", ["chr*", "chr?", "chr[1]"])
@pytest.mark.parametrize("remote", [False, True])
def test_wildcards_in_an_output_are_just_letters(
    example, tmp_path, bucket, s3_options, name, remote
):
    folder, options = (bucket[0], {"storage_options": s3_options}) if remote else (tmp_path, {})
    first, second = example.isel(variants=slice(5)), example.isel(variants=slice(5, 8))
    xp.to_zarr(first, f"{folder}/chr1.vcz", **options)
    for _ in range(2):
        xp.to_zarr(second, f"{folder}/{name}.vcz", overwrite=True, **options)
    for stem, expected in (("chr1", first), (name, second)):
        stored = xp.open_vcz(f"{folder}/{stem}.vcz", **options)
        np.testing.assert_array_equal(stored.call_alt_count, expected.call_alt_count)


def test_retry_after_is_honoured(cohort, http, monkeypatch):
    waits = []
    monkeypatch.setattr(retries.time, "sleep", waits.append)
    http.faults += ["busy"]
    assert_holds(xp.open_plink(f"{http.url}/x.pgen"), cohort)
    assert max(waits) >= 7


def test_short_ranges_are_continued(cohort, http):
    http.longest_range = 50
    assert_holds(xp.open_plink(f"{http.url}/x.pgen"), cohort)


def test_the_query_and_the_content_tell_files_apart(cohort, http, tmp_path):
    http.sends_etag = False
    other = simulate(60, 40, 5)
    cohort.write_bed(tmp_path / "a"), other.write_bed(tmp_path / "b")
    companions = {"pvar": tmp_path / "a.bim", "psam": tmp_path / "a.fam"}
    a, b = (xp.open_plink(f"{http.url}/get.bed?file={k}.bed", **companions) for k in "ab")
    difference = a.call_alt_count.data - b.call_alt_count.data
    np.testing.assert_array_equal(difference, cohort.counts - other.counts)

    assert_holds(xp.open_plink(f"{http.url}/x.pgen"), cohort)
    other.write_pgen(tmp_path / "x")
    assert_holds(xp.open_plink(f"{http.url}/x.pgen"), other)


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
def test_a_cache_holds_whole_copies_of_the_current_version(
    cohort, http, tmp_path, monkeypatch, cache
):
    monkeypatch.setattr(retries, "RETRY_DELAYS", (0, 0, 0))
    options, url = {cache: {"cache_storage": str(tmp_path / "kept")}}, f"{cache}::{http.url}/x"
    for made in (cohort, simulate(60, 40, 5)):
        xp.to_zarr(
            xp.open_plink(made.write_pgen(tmp_path / "x")), tmp_path / "x.vcz", overwrite=True
        )
        for open_, ending in ((xp.open_plink, ".pgen"), (xp.open_vcz, ".vcz")):
            http.faults += [None, "cut", 503]
            ds = open_(url + ending, storage_options=options)
            http.faults += [503, "cut"]
            assert_holds(ds, made)
    http.requests.clear()
    assert_holds(xp.open_plink(url + ".pgen", storage_options=options), made)
    assert {size for _, size in http.requests} == {1}
    assert options == {cache: {"cache_storage": str(tmp_path / "kept")}}


def test_a_cache_serves_where_ranges_are_ignored(cohort, http, monkeypatch):
    http.honours_ranges = False
    monkeypatch.setattr("xarray_plink.storage.http.LARGEST_WITHOUT_RANGES", 100)
    assert_holds(xp.open_plink(f"simplecache::{http.url}/x.pgen?t=a::b"), cohort)


def test_folder_markers_and_namesakes_on_s3(example, bucket, s3_options):
    (url, filesystem), ds = bucket, example.isel(variants=slice(3))
    name, options = url.removeprefix("s3://"), {"storage_options": s3_options}
    filesystem.call_s3("put_object", Bucket=name, Key="x.vcz/")
    xp.to_zarr(ds, f"{url}/x.vcz", **options)
    filesystem.call_s3("put_object", Bucket=name, Key="x.vcz", Body=b"mine")
    xp.to_zarr(ds, f"{url}/x.vcz", overwrite=True, **options)
    assert filesystem.cat_file(f"{name}/x.vcz") == b"mine"
    for wrong in (url, f"{url}//y.vcz"):
        with pytest.raises(ValueError, match=r"whole bucket|cannot hold //"):
            xp.to_zarr(ds, wrong, **options)


def test_a_store_that_cannot_copy(example, monkeypatch, tmp_path):
    monkeypatch.setattr(MemoryFileSystem, "cp_file", AbstractFileSystem.cp_file)
    for n in (3, 5):
        xp.to_pgen(example.isel(variants=slice(n)), url := f"memory://{tmp_path}/x", overwrite=True)
    assert xp.open_plink(url).sizes["variants"] == 5


def test_a_listing_that_fails_loses_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr(retries, "RETRY_DELAYS", (0, 0, 0))
    folder, failures, listing = Location.of(f"memory://{tmp_path}/x"), [1], MemoryFileSystem.ls
    objects.write_whole(objects.inside(folder, "a/b"), b"1")

    def flaky(self, path, **options):
        if path.endswith("/a") and failures and failures.pop():
            raise TimeoutError
        return listing(self, path, **options)

    monkeypatch.setattr(MemoryFileSystem, "ls", flaky)
    assert (objects.files_under(folder), failures) == (["a/b"], [])


def test_an_archive_is_opened_once(cohort, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for ending in ("pgen", "pvar", "psam"):
            archive.write(tmp_path / f"x.{ending}", f"x.{ending}")
    opened, read_directory = [], zipfile.ZipFile._RealGetContents
    monkeypatch.setattr(
        zipfile.ZipFile, "_RealGetContents", lambda self: opened.append(read_directory(self))
    )
    assert_holds(xp.open_plink(f"zip://x.pgen::{tmp_path}/all.zip", chunks={"variants": 5}), cohort)
    assert len(opened) == 1


_STALLED = """
import signal, sys, time
from xarray_plink.cli.main import main
from xarray_plink.storage.staging import OrderedFile
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
def stall(*args):
    print("writing", flush=True)
    time.sleep(60)
OrderedFile.put = stall
sys.exit(main())
"""


LOG = "x.xarray-plink.log"


def stalled_run(folder, *flags):
    command = [
        sys.executable,
        "-c",
        _STALLED,
        "ld",
        xp.example_path(),
        "--out",
        folder / "x",
        *flags,
    ]
    run = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while (line := run.stdout.readline()) != "writing\n":
        assert line, run.stderr.read()
    return run


@pytest.mark.parametrize(
    ("sent", "flags"),
    [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--workers", "2"])],
)
def test_an_interrupt_gives_one_line_and_leaves_only_the_log(tmp_path, sent, flags):
    run = stalled_run(tmp_path, *flags)
    os.killpg(run.pid, sent)
    said = [
        line
        for line in run.communicate(timeout=50)[1].splitlines()
        if line and "variants" not in line and not line.startswith("Compiling kernels")
    ]
    assert (len(said), run.returncode, os.listdir(tmp_path)) == (1, 128 + sent, [LOG]), said
    assert (tmp_path / LOG).read_text().endswith("Error: interrupted\n")


def test_the_next_run_clears_up_after_a_killed_one(tmp_path):
    from xarray_plink.cli.main import main

    run = stalled_run(tmp_path)
    run.kill(), run.communicate()
    assert len(os.listdir(tmp_path)) == 2
    assert main(["ld", str(xp.example_path()), "--out", str(tmp_path / "x")]) == 0
    assert sorted(os.listdir(tmp_path)) == ["x.vcor", LOG]


_KERNEL = """
from xarray_plink.kernels.jit import kernel
from fsspec import AbstractFileSystem
from fsspec.implementations.memory import MemoryFileSystem
@kernel
def answer():
    return {}
"""


def test_a_failed_cache_write_leaves_no_older_code_in_use(tmp_path):
    def answer(before=""):
        code = f"{before}\nimport mine; print(mine.answer())"
        environment = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(tmp_path / "c"),
        }
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)

    (tmp_path / "mine.py").write_text(_KERNEL.format(1))
    assert answer() == b"1\n"
    (tmp_path / "mine.py").write_text(_KERNEL.format(22))
    small_files_only = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert (answer(small_files_only), answer()) == (b"22\n", b"22\n")
