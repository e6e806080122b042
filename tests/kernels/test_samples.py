"""Choosing and joining packed samples equals doing so before packing."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xarray_plink.kernels import planes, samples, totals

pytestmark = pytest.mark.kernels


def naive_planes(codes):
    padded = np.pad(codes, [(0, 0), (0, -codes.shape[1] % 512)])
    bits = np.stack([padded & 1, padded >> 1], axis=1).astype(np.uint8)
    return np.packbits(bits, axis=2, bitorder="little").view(np.uint64)


@settings(max_examples=80)
@given(
    st.integers(1, 140),
    st.integers(1, 1600),
    st.sampled_from([0.002, 0.1, 0.5, 0.95, 1]),
    st.sampled_from(["ascending", "shuffled", "repeated"]),
)
@example(3, 512, 1, "ascending")
@example(64, 1024, 1, "shuffled")
def test_any_choice(n_variants, n_samples, share, order):
    rng = np.random.default_rng(n_samples)
    codes = rng.integers(0, 4, (n_variants, n_samples))
    chosen = np.flatnonzero(rng.random(n_samples) < share)
    if order == "shuffled":
        chosen = rng.permutation(chosen)
    elif order == "repeated":
        chosen = rng.integers(0, n_samples, 2 * len(chosen))
    taken = samples.SampleChoice(chosen, n_samples).take(naive_planes(codes))
    assert_array_equal(taken, naive_planes(codes[:, chosen]))


@pytest.mark.parametrize("first", [0, 1, 63, 64, 100])
def test_a_choice_that_fills_its_last_word(first):
    codes = np.random.default_rng(0).integers(0, 4, (2, 1300))
    chosen = first + 2 * np.arange(512)
    taken = samples.SampleChoice(chosen, 1300).take(naive_planes(codes))
    assert_array_equal(taken, naive_planes(codes[:, chosen]))


@given(st.integers(1, 1100), st.integers(1, 1100))
def test_slicing_and_placing(n_first, n_second):
    codes = np.random.default_rng(n_first).integers(0, 4, (3, n_first + n_second))
    whole, joined = naive_planes(codes), naive_planes(0 * codes)
    for start, stop in [(0, n_first), (n_first, n_first + n_second)]:
        part = samples.slice_samples(whole, start, stop)
        assert_array_equal(part, naive_planes(codes[:, start:stop]))
        samples.place_samples(part, start, joined)
    assert_array_equal(joined, whole)


@pytest.mark.parametrize(
    ("n_variants", "n_samples", "missing"), [(1, 1, 0.5), (255, 513, 0.01), (700, 4700, 0.9)]
)
def test_totals_by_sample(n_variants, n_samples, missing):
    rng = np.random.default_rng(0)
    counts = np.where(
        rng.random((n_variants, n_samples)) < missing,
        -1,
        rng.integers(0, 3, (n_variants, n_samples)),
    )
    counts[:, 0] = -1
    bits, rows, values = (
        planes.pack(counts, np.arange(n_variants)),
        rng.permutation(n_variants)[:600],
        rng.integers(-2, 3, n_variants) / 3,
    )
    expected = [(counts[rows] == count).sum(axis=0) for count in (1, 2, -1)]
    np.testing.assert_array_equal(totals.count_by_sample(bits, rows, n_samples), expected)
    np.testing.assert_allclose(
        totals.sum_where_missing(bits, values)[:n_samples], values @ (counts < 0), atol=1e-9
    )


@pytest.mark.parametrize("widths", [(1, 1), (64, 63, 513), (511, 1, 600)])
def test_samples_side_by_side(widths):
    parts = [np.random.default_rng(n).integers(-1, 3, (3, n)) for n in widths]
    joined = samples.side_by_side([planes.pack(part, np.arange(3)) for part in parts], widths)
    np.testing.assert_array_equal(joined, planes.pack(np.hstack(parts), np.arange(3)))
