"""The statistics that check samples and compare groups, against plain definitions."""

import itertools

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import naive
from support.cohorts import simulate
from support.oracles import plink2

import xarray_plink as xp
from xarray_plink.kernels.exact import x_hardy_weinberg_log_p

CONTIGS = ("1", "X", "Y", "MT")
SEEDS = st.integers(0, 999)


def cohort_of(seed, n_samples=14):
    return simulate(
        24,
        n_samples,
        seed,
        multiallelic=0.3,
        contigs=CONTIGS,
        unknown_sex=0.2,
        missing=0.1,
        least_frequency=0.2,
    )


@pytest.mark.kernels
@pytest.mark.parametrize("midp", [False, True])
def test_the_x_test_equals_enumeration(midp):
    rng = np.random.default_rng(0)
    tables = [
        *itertools.product(range(4), repeat=5),
        *rng.integers(0, 60, (30, 5)).tolist(),
        (0, 150, 0, 90, 2),
    ]
    expected = [float(naive.x_hardy_weinberg(*table, midp)) for table in tables]
    assert_allclose(np.exp(x_hardy_weinberg_log_p(np.array(tables, float), midp)), expected, 1e-9)


@given(SEEDS)
def test_check_sex(seed):
    cohort = cohort_of(seed)
    expected, hets = np.zeros((2, 14))
    for calls in cohort.genotypes[6:12]:
        is_called = calls[:, 0] >= 0
        weights = np.repeat(np.where(cohort.sex == 1, 0.5, 1)[is_called], 2)
        copies = np.bincount(calls[is_called].ravel(), weights)
        expected += is_called * (1 - ((copies / copies.sum()) ** 2).sum())
        hets += calls[:, 0] != calls[:, 1]
    result = xp.check_sex(cohort.dataset()).compute()
    assert_allclose(result.inbreeding_x, 1 - hets / expected, atol=1e-12)
    assert_allclose(result.call_rate_y, (cohort.counts[12:18] >= 0).mean(axis=0))


@given(SEEDS)
def test_mendel_errors(seed):
    cohort, trios = cohort_of(seed), [(k, k % 3, 3 + k % 2) for k in range(5, 14)]
    by_variant, by_sample = np.zeros(24, int), np.zeros(14, int)
    for (v, calls), (child, father, mother) in itertools.product(
        enumerate(cohort.genotypes), trios
    ):
        contig, is_son = cohort.contigs[v], cohort.sex[child] == 1
        if calls[child, 0] < 0 or (contig == "Y" and not is_son):
            continue
        is_used = contig != "MT" and not (contig == "X" and is_son), contig != "Y"
        given_by = [
            set(calls[k]) if used and calls[k, 0] >= 0 else set(range(20))
            for k, used in zip((father, mother), is_used, strict=True)
        ]
        if not any(sorted(pair) == sorted(calls[child]) for pair in itertools.product(*given_by)):
            shares = [bool(alleles & set(calls[child])) for alleles in given_by]
            by_variant[v] += 1
            by_sample[[child, father, mother]] += [1, shares[1], shares[0]]
    parents = np.full((2, 14), "0", object)
    parents[:, 5:] = [[f"s{trio[k]}" for trio in trios] for k in (1, 2)]
    ds = cohort.dataset().assign(
        sample_paternal_id=("samples", parents[0]), sample_maternal_id=("samples", parents[1])
    )
    result = xp.mendel_errors(ds).compute()
    assert_array_equal(result.variant_errors, by_variant)
    assert_array_equal(result.sample_errors, by_sample)


@given(SEEDS, st.lists(st.tuples(st.integers(0, 13), st.integers(0, 13)), min_size=1, max_size=4))
def test_sample_diff(seed, pairs):
    cohort, listed, observed = cohort_of(seed), [], np.zeros(len(pairs))
    for (v, calls), (k, pair) in itertools.product(enumerate(cohort.genotypes), enumerate(pairs)):
        first, second = calls[list(pair)].tolist()
        if min(first + second) >= 0 and not (
            cohort.contigs[v] == "Y" and 2 in cohort.sex[list(pair)]
        ):
            observed[k] += 1
            listed += [(f"v{v}", f"s{pair[0]}", set(map(str, first)), set(map(str, second)))] * (
                first != second
            )
    ds, ids = cohort.dataset(), [(f"s{a}", f"s{b}") for a, b in pairs]
    result, calls = (
        xp.sample_diff(ds, ids).compute(),
        xp.sample_diff(ds, ids, list_calls=True).compute(),
    )
    assert_array_equal(result.obs_ct, observed)
    assert result.diff_ct.sum() == len(listed)
    found = [
        (
            row.variant_id,
            row.sample_id_i,
            set(row.genotype_i.split("/")),
            set(row.genotype_j.split("/")),
        )
        for row in calls.itertuples()
    ]
    assert found == listed


@given(SEEDS)
def test_sample_counts(seed):
    cohort = cohort_of(seed)
    is_diploid = np.array(
        [[c == "1" or (c == "X" and sex != 1) for sex in cohort.sex] for c in cohort.contigs]
    )
    first, second = cohort.genotypes.transpose(2, 0, 1)
    carriers = is_diploid & (second > 0)
    expected = {  # the first ALT is a transversion, and the others are insertions
        "hom_ref_ct": is_diploid & (second == 0),
        "hom_alt_snp_ct": is_diploid & (first == 1) & (second == 1),
        "het_snp_ct": is_diploid & ((first == 1) != (second == 1)),
        "diploid_transversion_ct": is_diploid & ((first == 1) | (second == 1)),
        "diploid_nonsnp_nonsymbolic_ct": is_diploid
        * ((first > 1) * 1 + (second > np.maximum(first, 1))),
        "diploid_singleton_ct": carriers & (carriers.sum(axis=1, keepdims=True) == 1),
        "hap_alt_incl_female_y_ct": ~is_diploid & (first > 0) & (first == second),
        "missing_incl_female_y_ct": (first < 0) | (~is_diploid & (first != second)),
    }
    result = xp.sample_counts(cohort.dataset()).compute()
    for name, calls in expected.items():
        assert_array_equal(result[name], calls.sum(axis=0), name)


@given(SEEDS, st.integers(1, 8))
def test_hudsons_fst(seed, block_size):
    cohort, groups, terms = (
        simulate(24, 30, seed, multiallelic=0.3, least_frequency=0.1),
        np.arange(30) % 2,
        [],
    )
    for calls in cohort.genotypes:
        a, b = (own[own >= 0] for own in (calls[groups == 0], calls[groups == 1]))
        within = [(own[:, None] != own).sum() / (len(own) * (len(own) - 1)) for own in (a, b)]
        if between := (a[:, None] != b).mean():
            terms.append((between - np.mean(within), between))
    terms, blocks = np.array(terms), np.arange(len(terms)) // block_size
    whole = np.divide(*terms.sum(axis=0))
    left_out = np.array([np.divide(*terms[blocks != k].sum(axis=0)) for k in set(blocks)])
    h = len(terms) / np.bincount(blocks)
    centre = len(h) * whole - ((1 - 1 / h) * left_out).sum()
    error = np.sqrt(np.mean((h * whole - (h - 1) * left_out - centre) ** 2 / (h - 1)))
    result = xp.fst(cohort.dataset(), groups, block_size=block_size).compute()
    assert_allclose(result.fst, [[np.nan, whole], [whole, np.nan]], atol=1e-12)
    assert_allclose(result.standard_error[0, 1], error)


def test_weir_and_cockerham_by_analysis_of_variance():
    cohort, groups = simulate(20, 40, missing=0, least_frequency=0.2), np.arange(40) < 13
    x = cohort.genotypes.astype(float)
    person, sizes = x.mean(axis=2), np.array([13, 27])
    group = np.column_stack([person[:, groups].mean(axis=1), person[:, ~groups].mean(axis=1)])
    within = ((x - person[..., None]) ** 2).sum(axis=(1, 2)) / 40
    people = 2 * ((person - group[:, 1 - groups]) ** 2).sum(axis=1) / 38
    between = 2 * (group - person.mean(axis=1, keepdims=True)) ** 2 @ sizes
    a = (between - people) / (2 * (40 - sizes @ sizes / 40))
    result = xp.fst(cohort.dataset(), groups, method="wc").compute()
    assert_allclose(result.variant_fst[:, 0, 1], a / (a + (people + within) / 2), atol=1e-12)


@given(SEEDS)
def test_variant_score(seed):
    cohort = simulate(20, 30, seed, dosage=True)
    ds = (
        cohort.dataset()
        .assign(call_dosage=(("variants", "samples"), cohort.dosage))
        .assign_attrs(has_dosage=1)
    )
    weights = np.append(np.random.default_rng(seed).normal(size=(29, 2)), [[-9, np.nan]], axis=0)
    filled = np.where(
        np.isnan(cohort.dosage), np.nanmean(cohort.dosage, axis=1)[:, None], cohort.dosage
    )
    assert_allclose(xp.variant_score(ds, weights).score, filled @ np.nan_to_num(weights), atol=1e-9)


@pytest.mark.parametrize(
    ("build", "bounds"), [("hg19", (2699520, 154931044)), ("hg38", (2781479, 155701383))]
)
def test_split_par(tmp_path, build, bounds):
    cohort = simulate(6, 5, contigs=("1", "X", "X"))
    cohort.positions[2:] = [bounds[0], bounds[0] + 1, bounds[1] - 1, bounds[1]]
    path = cohort.write_pgen(tmp_path / "x")
    ours = xp.split_par(xp.open_plink(path), build)
    assert ours.contig_id.values[ours.variant_contig].tolist() == [
        "1",
        "1",
        "PAR1",
        "X",
        "X",
        "PAR2",
    ]
    theirs = xp.open_plink(plink2(path, tmp_path / "y", "--make-pgen --split-par", build))
    assert_array_equal(*(ds.contig_id.values[ds.variant_contig] for ds in (ours, theirs)))
    assert_allclose(*(xp.variant_stats(ds).alt_frequency for ds in (ours, theirs)))


def test_a_swapped_sample_is_seen(example):
    ids = example.sample_id.values[[1, 0, *range(2, 300)]]
    other = (
        example.drop_vars("sample_id")
        .assign(sample_id=("samples", ids))
        .isel(samples=slice(9, None, -1))
    )
    agreement = xp.concordance(example, other).concordance.values
    assert (agreement[:2] < 0.8).all()
    assert agreement[2:].tolist() == [1] * 8


def test_mistakes(example):
    for message, call in {
        "needs variants on X": lambda: xp.check_sex(example),
        "needs two groups": lambda: xp.fst(example, np.ones(300)),
        "not in the Dataset: 'nobody'": lambda: xp.sample_diff(example, [("N001", "nobody")]),
        "must be two sample IDs": lambda: xp.sample_diff(example, ["N001", "N002", "N003"]),
        "share no sample": lambda: xp.concordance(
            example.isel(samples=[0]), example.isel(samples=[1])
        ),
        "both of its parents": lambda: xp.mendel_errors(example.isel(samples=[0, 1])),
        "holds text": lambda: xp.variant_score(example, "POPULATION"),
        "build must be": lambda: xp.split_par(example, "hg18"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_on_a_cluster(cluster, tmp_path):
    ds = xp.open_plink(xp.example_path().with_name("example*.pgen"))
    results = [
        xp.check_sex(ds),
        xp.fst(ds, "POPULATION", block_size=99),
        xp.mendel_errors(ds),
        xp.sample_counts(ds),
        xp.sample_diff(ds, xp.related_pairs(ds, 0.2)),
        xp.variant_score(ds, "sample_sex"),
        xp.hardy_weinberg(ds, x_males=True),
    ]
    calls = xp.sample_diff(ds, ["N001", "N002"], list_calls=True)
    expected, listed = dask.compute(*results), calls.compute()
    with cluster.get_client():
        for k, (result, local) in enumerate(zip(results, expected, strict=True)):
            xr.testing.assert_allclose(result.compute(), local)
            assert len(xp.write_table(result, tmp_path / str(k))) == len(
                xp.write_table(local, tmp_path / f"local{k}")
            )
        pd.testing.assert_frame_equal(calls.compute(), listed)
