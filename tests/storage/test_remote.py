"""Filesets behind HTTP and S3 servers that the tests start on loopback."""

import shutil
import traceback

import fsspec
import numpy as np
import pytest
import xarray as xr
from support.cohorts import assert_holds, simulate

import xarray_plink as xp
from xarray_plink.storage import http as http_reader
from xarray_plink.storage import retries


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "RETRY_DELAYS", (0, 0, 0))
    made = simulate(60, 40, phase=True, multiallelic=0.2)
    made.write_pgen(tmp_path / "x")
    return made


def test_a_chunk_over_http_takes_at_most_two_requests(cohort, http):
    ds = xr.open_dataset(f"{http.url}/x.pgen", chunks={"variants": 10})
    http.requests.clear()
    np.testing.assert_array_equal(ds.call_genotype[30:40], cohort.genotypes[30:40])
    assert 1 <= len(http.requests) <= 2
    assert_holds(ds, cohort)


def test_transient_failures_and_short_reads_are_retried(cohort, http):
    http.faults += [503, "cut"]
    ds = xp.open_plink(f"{http.url}/x")
    http.faults += ["short", 500, "cut"]
    np.testing.assert_array_equal(ds.call_alt_count, cohort.counts)
    http.faults += [503] * 10
    with pytest.raises(OSError, match=r"x\.pgen in 4 attempts: HTTP 503"):
        ds.call_alt_count.compute()
    assert len(http.faults) == 6


def test_a_server_that_ignores_ranges(cohort, http, monkeypatch):
    http.honours_ranges = False
    assert_holds(xp.open_plink(f"{http.url}/x.pgen", chunks={"variants": 25}), cohort)
    monkeypatch.setattr(http_reader, "LARGEST_WITHOUT_RANGES", 100)
    with pytest.raises(OSError, match="ignores Range"):
        xp.open_plink(f"{http.url}/x.pgen")


def test_a_file_replaced_behind_http(tmp_path, http):
    simulate(20, 12, 1).write_bed(tmp_path / "x")
    ds = xp.open_plink(f"{http.url}/x.bed")
    simulate(20, 12, 2).write_bed(tmp_path / "x")
    with pytest.raises(xp.FormatError, match="has changed"):
        ds.call_alt_count.compute()


def everything_shown(ds, folder):
    xp.to_zarr(ds, folder / "out.vcz")
    xp.to_pgen(ds, folder / "out")
    written = [path.read_bytes().decode("latin1") for path in folder.rglob("*") if path.is_file()]
    return "".join(
        [
            repr(ds),
            ds._repr_html_(),
            repr(ds.encoding),
            repr(dict(ds.call_dosage.data.dask)),
            *written,
        ]
    )


def test_credentials_in_a_url_are_used_and_never_shown(cohort, http, tmp_path):
    url = http.url.replace("//", "//reader:hunter2@") + "/x.pgen?signature=open-sesame"
    http.login = "reader:hunter2"
    with pytest.raises(PermissionError, match="401"):
        xp.open_plink(url.replace("hunter2", "wrong"))
    ds = xr.open_dataset(url, chunks={})
    assert_holds(ds, cohort)
    assert all(path.endswith("?signature=open-sesame") for path, _ in http.requests)
    shown = everything_shown(ds, tmp_path)
    for faults, target in [([503] * 4, url), ([403], url), ([], url.replace("/x.", "/absent."))]:
        http.faults += faults
        with pytest.raises(OSError, match=r"127\.0\.0\.1") as caught:
            xp.open_plink(target)
        shown += "".join(traceback.format_exception(caught.value.with_traceback(None)))
    assert "hunter2" not in shown
    assert "open-sesame" not in shown


def test_s3(cohort, tmp_path, bucket, s3_options):
    url, filesystem = bucket
    for name in ("chr10", "chr2"):
        for ending in (".pgen", ".pvar", ".psam"):
            filesystem.put(str(tmp_path / f"x{ending}"), f"{url}/{name}{ending}")
    assert_holds(xr.open_dataset(f"{url}/chr2.pgen", storage_options=s3_options), cohort)
    ds = xp.open_plink(f"{url}/chr*.pgen", storage_options=s3_options)
    assert ds.encoding["source"] == f"{url}/chr2.pgen"
    np.testing.assert_array_equal(ds.call_genotype, np.tile(cohort.genotypes, (2, 1, 1)))
    shown = everything_shown(ds, tmp_path)
    assert s3_options["secret"] not in shown
    assert s3_options["key"] not in shown

    content = filesystem.cat(f"{url}/chr10.pgen")
    filesystem.pipe(f"{url}/chr10.pgen", content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(xp.FormatError, match=r"chr10\.pgen has changed"):
        ds.call_alt_count.compute()
    with pytest.raises(FileNotFoundError, match=r"chr3\.pgen"):
        xp.open_plink(f"{url}/chr3", storage_options=s3_options)


def test_writing_filesets_and_results_to_s3(cohort, tmp_path, bucket, s3_options):
    url, filesystem = bucket
    ds = xp.open_plink(tmp_path / "x", haplotype_dosage=True)
    xp.to_pgen(ds, f"{url}/y", storage_options=s3_options)
    assert_holds(xp.open_plink(f"{url}/y", storage_options=s3_options), cohort)
    xp.write_grm(xp.grm(ds), f"{url}/y", storage_options=s3_options)
    np.testing.assert_array_equal(
        xp.read_grm(f"{url}/y", storage_options=s3_options).relationship, xp.grm(ds).relationship
    )
    assert len(filesystem.ls(url, refresh=True)) == 6


def test_memory_file_and_archive_urls(cohort, tmp_path, tmp_path_factory):
    fsspec.filesystem("memory").put(f"{tmp_path}/", "/remote-test", recursive=True)
    archive = shutil.make_archive(tmp_path_factory.mktemp("zip") / "all", "zip", tmp_path)
    for url in (
        "memory://remote-test/x.pgen",
        "memory://remote-test/*.pgen",
        f"file://{tmp_path}/x",
        f"zip://x.pgen::{archive}",
    ):
        assert_holds(xp.open_plink(url), cohort)
