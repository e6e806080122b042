"""The routes that only data of a study's size or shape takes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xarray_plink as xp
from xarray_plink.kernels import byte_products

DIMS = ("variants", "samples")


def gcta(values, frequencies=None):
    p = (
        np.nanmean(values, axis=1, keepdims=True) / 2
        if frequencies is None
        else frequencies[:, None]
    )
    z, called = (
        np.nan_to_num((values - 2 * p) / np.sqrt(2 * p * (1 - p))),
        np.isfinite(values) * 1.0,
    )
    return z.T @ z / (called.T @ called)


@pytest.mark.parametrize("kind", ["spread", "all alike", "one patchy sample"])
def test_rounded_weights_stay_within_the_tolerance(monkeypatch, kind):
    calls, add_products = [], byte_products.add_products
    monkeypatch.setattr(byte_products, "is_fast", lambda: True)
    monkeypatch.setattr(
        byte_products, "add_products", lambda *args: calls.append(add_products(*args))
    )
    rng = np.random.default_rng(0)
    p = np.full(8200, 0.3123) if kind == "all alike" else rng.uniform(0.03, 0.97, 8200)
    counts = rng.binomial(2, p[:, None], (8200, 150)).astype(np.int8)
    counts[rng.random(counts.shape) < 0.02] = -1
    if kind == "one patchy sample":
        counts[30:, 0] = -1
    given = p if kind == "all alike" else None
    ours = xp.grm(xr.Dataset({"call_alt_count": (DIMS, counts)}), frequencies=given, tile_size=100)
    assert_allclose(ours.relationship, gcta(np.where(counts < 0, np.nan, counts), given), 0, 5e-6)
    assert bool(calls) == (kind != "one patchy sample")


@pytest.fixture(scope="module")
def imputed():
    """Mostly exact homozygotes, of either allele, with LD and no missing dosage."""
    rng = np.random.default_rng(0)
    hidden = rng.random((2, 300))
    rows = []
    for p in rng.choice([0.02, 0.2, 0.5, 0.97], 400):
        hidden = np.where(rng.random(hidden.shape) < 0.1, rng.random(hidden.shape), hidden)
        rows.append(
            np.abs((hidden < p).sum(axis=0) - 0.2 * rng.random(300) * (rng.random(300) < 0.2))
        )
    return np.float32(rows)


def test_sparse_dosages_in_the_grm(imputed):
    values = imputed.copy()
    values[::9, ::7] = np.nan
    ours = xp.grm(xr.Dataset({"call_dosage": (DIMS, values)}), tile_size=130)
    assert_allclose(ours.relationship, gcta(values.astype("f8")), 0, 5e-6)


@pytest.mark.parametrize("min_r2", [0.001, 0.2])
def test_screened_dosages_lose_no_pair(imputed, min_r2):
    ds = xr.Dataset(
        {"call_dosage": (DIMS, imputed), "variant_position": ("variants", np.arange(400))}
    )
    pairs, r = xp.ld_pairs(ds, min_r2=min_r2).compute(), np.corrcoef(imputed)
    i, j = np.nonzero(np.triu(r**2 >= min_r2, 1))
    assert (pairs.i.tolist(), pairs.j.tolist()) == (i.tolist(), j.tolist())
    assert_allclose(pairs.r, r[i, j], atol=1e-12)
