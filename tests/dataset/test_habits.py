"""What people ordinarily do with xarray and Python."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr

import xarray_plink as xp


def test_automatic_chunks(example):
    assert example.chunk("auto").call_alt_count.equals(example.call_alt_count)


def test_map_blocks_without_the_index(example):
    ds = example[["call_dosage"]].drop_indexes("sample_id").chunk()
    np.testing.assert_array_equal(
        xr.map_blocks(lambda block: block * 2, ds).call_dosage, 2 * example.call_dosage
    )


def test_an_executor_as_the_scheduler(example, tmp_path):
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=pool):
        xp.to_pgen(example, tmp_path / "x")
        xp.write_grm(xp.grm(example), tmp_path / "x")
    assert xp.open_plink(tmp_path / "x").call_alt_count.equals(example.call_alt_count)


def _first_calls(path):
    return xp.open_plink(path).call_alt_count[0].values.tolist()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_opening_after_a_fork():
    expected = _first_calls(xp.example_path())
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_first_calls, [xp.example_path()]).get(60) == expected


def test_counts_say_that_they_are_not_for_arithmetic(example):
    assert "call_dosage" in example.call_alt_count.comment


def test_plinks_window_and_step_get_a_warning(example):
    with pytest.warns(UserWarning, match="window_variants=50"):
        by_position = xp.ld_prune(example, 50, 5, 0.2)
    assert by_position.equals(xp.ld_prune(example, window_kb=50, window_variants=5))


def test_a_projection_has_the_components_asked_for(example):
    reference = xp.pca(example, 12).compute()
    everything = xp.pca(example, reference=reference)
    assert everything.sizes["components"] == 12
    some = xp.pca(example, 10, reference=reference)
    xr.testing.assert_allclose(some.scores, everything.scores[:, :10])
