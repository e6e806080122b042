"""Phenotypes, weights and settings that users pass beside a Dataset."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support.cohorts import simulate
from support.oracles import plink2, report

import xarray_plink as xp


@pytest.fixture
def ds():
    return simulate(30, 40).dataset().assign(sample_id=("samples", [f"{k}" for k in range(1, 41)]))


def test_a_series_is_aligned_by_variant_id(ds):
    values = pd.Series(np.linspace(0.1, 0.9, 30), ds.variant_id.values)
    for function in (
        xp.score,
        lambda ds, given: xp.grm(ds, frequencies=given),
        lambda ds, given: xp.distance(ds, weights=given),
    ):
        xr.testing.assert_identical(function(ds, values[::-1]), function(ds, values.to_numpy()))
    with pytest.raises(ValueError, match="lists 'v0' more than once"):
        xp.score(ds, pd.concat([values, values[:1]]))


def test_values_are_aligned_by_sample_id_even_if_it_is_a_number(ds):
    is_case = np.arange(40) % 3 == 1
    expected = xp.association(ds, is_case).p_value
    by_id = pd.Series(is_case, np.arange(1, 41))
    labelled = xr.DataArray(is_case, dims="samples").assign_coords(sample_id=ds.sample_id)
    for given in (by_id.sample(frac=1, random_state=0), labelled[::-1], pd.Series(is_case)):
        assert_array_equal(xp.association(ds, given).p_value, expected)
    part = xp.association(ds, np.where(np.arange(40) < 30, 1.0 + is_case, np.nan)).p_value
    assert_array_equal(xp.association(ds, by_id[:30]).p_value, part)
    with pytest.raises(ValueError, match="IDs or row numbers"):
        xp.association(ds, pd.Series(is_case, np.arange(0, 80, 2)))


def test_weights_that_cannot_be_understood(ds):
    table = pd.DataFrame({"ID": ["v1"], "REF": "A", "ALT": "C", "BETA": 1.0})
    with pytest.raises(ValueError, match="no effect_allele column, and its second is 'REF'"):
        xp.score(ds, table)
    with pytest.raises(KeyError, match="no column 'gamma'"):
        xp.score(ds, table.rename(columns={"ALT": "A1"}), columns=["gamma"])


def test_multiallelic_variants_without_genotypes_get_a_warning(tmp_path):
    path = simulate(9, 8, multiallelic=1).write_pgen(tmp_path / "x")
    with pytest.warns(UserWarning, match="ALT alleles of 9 multiallelic variants"):
        xp.variant_stats(xp.open_plink(path, drop_variables="call_genotype"))


def test_alleles_are_equally_frequent_where_no_founder_is_called(tmp_path):
    cohort = simulate(6, 120, missing=0, multiallelic=1, nonfounders=0.3, contigs=["1"])
    cohort.genotypes[0, cohort.is_founder] = -1
    path, n_alleles = cohort.write_pgen(tmp_path / "x"), cohort.n_alleles[0]
    ds, weights = xp.open_plink(path), {"ID": ["v0"], "A1": ["C"], "w": [1.0]}
    assert_allclose(xp.score(ds, weights).score_sum[cohort.is_founder], 2 / n_alleles)
    theirs = report(plink2(path, tmp_path / "x", "--het") + ".het")
    assert_allclose(xp.sample_stats(ds).inbreeding, theirs["F"], atol=1e-5)


def test_a_declared_genome_is_respected(ds):
    ds = ds.assign(contig_id=("contigs", ["24", "X"]))
    sheep = ds.assign_attrs(chromosome_set="autosomePairCt=26,X,Y")
    assert xp.king(sheep, autosomes=["X"]).variants_used == 30
    haploid = ds.assign_attrs(chromosome_set="haploidAutosomeCt=24")
    called = (ds.call_genotype[..., 0] >= 0).sum("samples")
    assert_array_equal(xp.variant_stats(haploid).n_alleles_observed, called)
    assert xp.hardy_weinberg(haploid).p_value.isnull().all()
    with pytest.raises(ValueError, match="are not diploid"):
        xp.grm(haploid)
    assert xp.grm(haploid, autosomes=24).excluded_contigs == "X"


def test_a_cm_window_includes_its_limit_far_along_a_contig():
    ds = simulate(30, 200, missing=0, contigs=["1"]).dataset()
    ds["variant_cm"] = "variants", (25_000 + np.arange(30)) / 100
    by_cm, by_count = (
        xp.ld_pairs(ds, min_r2=0, **window).compute()
        for window in ({"window_cm": 0.01}, {"window_variants": 2})
    )
    assert len(by_count) > 15
    pd.testing.assert_frame_equal(by_cm, by_count)
