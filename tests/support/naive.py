"""The statistics, straight from their definitions. Calls are floats, with NaN for missing."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np


def quietly(function):
    def wrapped(*args, **kwargs):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            return function(*args, **kwargs)

    return wrapped


def hard_calls(cohort):
    return np.where(cohort.counts < 0, np.nan, cohort.counts)


def allele_rows(cohort, v, calls):
    """Copies of each allele of variant v, REF first."""
    if cohort.n_alleles[v] == 2:
        return np.stack([2 - calls[v], calls[v]])
    copies = np.stack([(cohort.genotypes[v] == a).sum(axis=1) for a in range(cohort.n_alleles[v])])
    return np.where(np.isnan(calls[v]), np.nan, copies)


@quietly
def grm(cohort, method="gcta", mean_impute=False, dosage=False, frequencies=None):
    calls = cohort.dosage if dosage else hard_calls(cohort)
    total, weight, count = np.zeros((3, cohort.shape[1], cohort.shape[1]))
    for v in range(len(calls)):
        copies = allele_rows(cohort, v, calls)
        p = np.nanmean(copies[:, cohort.is_founder], axis=1) / 2
        p = np.full(len(p), 1 / len(p)) if np.isnan(p[0]) else p
        p = p if frequencies is None else frequencies[v, : len(p)]
        x, h = np.nan_to_num(copies - 2 * p[:, None]), 1 - (p**2).sum()
        shared = np.outer(*[~np.isnan(calls[v]) | mean_impute] * 2)
        total += x.T @ x / 2 * (1 if method != "gcta" else 1 / h if h > 1e-12 else 0)
        weight, count = weight + shared * (h if method == "vanraden" else 1), count + shared
    return np.where(weight > 0, total / weight, np.nan), count


def _over_pairs(calls, function):
    n = calls.shape[1]
    values = [[function(calls[:, i], calls[:, j]) for j in range(n)] for i in range(n)]
    return np.moveaxis(np.array(values, float), 2, 0)


@quietly
def king(calls):
    """Kinship, IBS0, het-het and the number of shared variants."""

    def pair(a, b):
        a, b = (x[~np.isnan(a + b)] for x in (a, b))
        ibs0, one_het = np.sum(np.abs(a - b) == 2), np.sum((a == 1) != (b == 1))
        kinship = 0.5 - (4 * ibs0 + one_het) / np.float64(4 * min(np.sum(a == 1), np.sum(b == 1)))
        return kinship, ibs0, np.sum((a == 1) & (b == 1)), len(a)

    return _over_pairs(calls, pair)


@quietly
def distance(cohort, missing, weights=None):
    """Distance and IBS."""
    calls = hard_calls(cohort)
    w = np.ones(len(calls)) if weights is None else weights
    q = np.nan_to_num(np.nanmean(calls[:, cohort.is_founder], axis=1) / 2, nan=0.5)
    coverage = w * (q * (1 - q) * (q * q - q + 1) + (q == 0) if missing == "weighted" else 1)

    def pair(a, b):
        shared = ~np.isnan(a + b)
        scale = 1 if shared.all() else coverage.sum() / coverage[shared].sum()
        value = (w * np.abs(a - b))[shared].sum() * (scale if np.isfinite(scale) else np.nan)
        return value, 1 - value / (2 * w.sum())

    return _over_pairs(calls, pair)


def ld_calls(cohort, dosage=False):
    """The founders' counts of each variant's commonest allele; of any ALT if that is REF."""
    calls = cohort.dosage if dosage else hard_calls(cohort)
    rows = []
    for v in range(len(calls)):
        copies = allele_rows(cohort, v, calls)[:, cohort.is_founder]
        major = np.nansum(copies, axis=1).argmax()
        rows.append(copies[major] if major else 2 - copies[0])
    return np.array(rows)


@quietly
def ld(calls, mean_impute=False):
    """Pearson's r and the number of samples behind it."""
    if mean_impute:
        calls = np.where(np.isnan(calls), np.nanmean(calls, axis=1, keepdims=True), calls)

    def pair(a, b):
        n = len(a) if mean_impute else np.sum(~np.isnan(a + b))
        a, b = (x[~np.isnan(a + b)] for x in (a, b))
        is_constant = not len(a) or np.ptp(a) == 0 or np.ptp(b) == 0
        return np.nan if is_constant else np.corrcoef(a, b)[0, 1], n

    return _over_pairs(calls.T, pair)


@quietly
def haplotype_ld(first, second, is_resolved):
    """r and |D'| for two (samples, 2) arrays of 0/1 alleles, by a grid search of the likelihood."""
    called = (first[:, 0] >= 0) & (second[:, 0] >= 0)
    is_open = called & (first.sum(axis=1) == 1) & (second.sum(axis=1) == 1) & ~is_resolved
    known = np.bincount((2 * first + second)[called & ~is_open].ravel(), minlength=4)
    low, high, n = 0.0, float(is_open.sum()), 2 * called.sum()
    for _ in range(3):
        cis = np.linspace(low, high, 2001)
        f = (known[:, None] + np.stack([cis, is_open.sum() - cis, is_open.sum() - cis, cis])) / n
        likelihood = np.nansum(known[:, None] * np.log(f), axis=0) + np.nan_to_num(
            is_open.sum() * np.log(f[0] * f[3] + f[1] * f[2])
        )
        best = len(cis) - 1 - np.argmax(likelihood[::-1] >= likelihood.max() - 1e-13)
        low, high = cis[max(best - 1, 0)], cis[min(best + 1, 2000)]
    f = f[:, best]
    p, q = f[2] + f[3], f[1] + f[3]
    d = f[3] - p * q
    if min(p, q, 1 - p, 1 - q) < 1e-9:
        return np.nan, np.nan
    most = min(p * (1 - q), q * (1 - p)) if d > 0 else min(p * q, (1 - p) * (1 - q))
    return d / np.sqrt(p * (1 - p) * q * (1 - q)), abs(d) / most


def _exact_p(weights, observed, midp):
    tail = sum(w for w in weights if w <= observed) - Fraction(midp, 2) * sum(
        w for w in weights if w == observed
    )
    return tail / sum(weights)


def hardy_weinberg(hom_a, hets, hom_b, midp=False):
    n, copies = hom_a + hets + hom_b, 2 * hom_a + hets

    def weight(h):
        return math.comb(n, h) * math.comb(n - h, (copies - h) // 2) * 2**h

    return _exact_p(
        [weight(h) for h in range(hets % 2, min(copies, 2 * n - copies) + 1, 2)], weight(hets), midp
    )


def x_hardy_weinberg(hom_a, hets, hom_b, male_a, male_b, midp=False):
    females, males, copies = hom_a + hets + hom_b, male_a + male_b, 2 * hom_a + hets + male_a

    def weight(m, h):
        return (
            math.comb(males, m)
            * math.comb(females, h)
            * math.comb(females - h, (copies - m - h) // 2)
            * 2**h
        )

    tables = [
        (m, h)
        for m in range(min(males, copies) + 1)
        for h in range((copies - m) % 2, min(copies - m, females) + 1, 2)
    ]
    return _exact_p([weight(*table) for table in tables], weight(male_a, hets), midp)


def fisher(top, bottom, midp=False):
    """For a table of two rows and any number of columns."""
    sums = [a + b for a, b in zip(top, bottom, strict=True)]

    def weight(row):
        return math.prod(map(math.comb, sums, row))

    rows = (
        (*row, sum(top) - sum(row)) for row in itertools.product(*(range(s + 1) for s in sums[:-1]))
    )
    return _exact_p([weight(row) for row in rows if 0 <= row[-1] <= sums[-1]], weight(top), midp)


def log_of(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)
