"""Progress shows where someone is watching, and nowhere else."""

import re
import time

import dask
import dask.array as da
import pytest

import xarray_plink as xp
from xarray_plink import progress


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)


def slow(example):
    def wait(block):
        time.sleep(0.25)
        return block

    return example.call_dosage.chunk(variants=200).data.map_blocks(wait, dtype="f4").sum()


def counts_shown(capsys):
    return sorted({int(done) for done in re.findall(r"(\d+)/\d+ ", capsys.readouterr().err)})


def test_a_piped_script_is_quiet(example, capsys):
    xp.variant_stats(example).compute()
    assert capsys.readouterr().err == ""


def test_the_setting_decides(example, capsys, monkeypatch):
    with dask.config.set({progress.SETTING: True}, num_workers=4):
        slow(example).compute()
        assert len(counts_shown(capsys)) > 2
        da.ones(9, chunks=1).sum().compute()  # not ours
        assert not counts_shown(capsys)
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    xp.variant_stats(example).compute()
    assert counts_shown(capsys)
    with dask.config.set({progress.SETTING: False}):
        xp.variant_stats(example).compute()
    assert not counts_shown(capsys)


def test_on_a_cluster(example, client, capsys):
    with dask.config.set({progress.SETTING: True}):
        progress.follow_computations()
        slow(example).compute()
        progress.clear()
    assert len(counts_shown(capsys)) > 2
