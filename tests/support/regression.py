"""One regression at a time in float64, straight from the definitions."""

import numpy as np
from scipy import special, stats

CODINGS = {
    "additive": lambda d: [d],
    "dominant": lambda d: [np.minimum(d, 1)],
    "recessive": lambda d: [np.maximum(d - 1, 0)],
    "genotypic": lambda d: [d, 1 - abs(d - 1)],
    "hethom": lambda d: [np.maximum(d - 1, 0), 1 - abs(d - 1)],
}


def linear(x, y):
    beta, inverse = np.linalg.lstsq(x, y)[0], np.linalg.pinv(x)
    return beta, inverse @ inverse.T * ((y - x @ beta) ** 2).sum() / (len(y) - x.shape[1])


def logistic(x, y, firth=False):
    """With `firth`, the covariance is the inverse of X'W(1 + h)X."""
    beta = np.zeros(x.shape[1])
    for _ in range(2000):
        p = special.expit(x @ beta)
        w = p * (1 - p)
        h = firth * w * ((x @ np.linalg.inv(x.T * w @ x)) * x).sum(axis=1)
        covariance = np.linalg.inv(x.T * (w * (1 + h)) @ x)
        step = covariance @ x.T @ (y - p + h * (0.5 - p))
        beta += step / max(1, np.abs(x @ step).max())
        if np.abs(x @ step).max() < 1e-9:
            return beta, covariance
    raise ArithmeticError("no maximum")


def allele_copies(cohort, variant):
    """(ALT alleles, samples)."""
    if cohort.n_alleles[variant] == 2:
        return cohort.dosage[variant][None]
    calls = cohort.genotypes[variant]
    copies = np.array([(calls == a).sum(axis=1) for a in range(1, cohort.n_alleles[variant])])
    return np.where(calls[:, 0] < 0, np.nan, copies)


def one_test(copies, allele, y, covariates, fit, model="additive", interacting=()):
    """The terms' estimates, their covariance, the sample count, and the degrees of freedom."""
    used = ~np.isnan(copies[0] + y + covariates.sum(axis=1))
    coded = CODINGS[model](copies[allele])
    terms = [*coded, *(own * covariates[:, k] for k in interacting for own in coded)]
    others = [own for k, own in enumerate(copies) if k != allele and np.ptp(own[used]) > 0]
    centred = covariates - covariates[used].mean(axis=0)
    x = np.column_stack([*terms, *others, np.ones(len(y)), centred])[used]
    beta, covariance = fit(x, y[used])
    freedom = used.sum() - len(terms) - len(copies) - covariates.shape[1]
    return beta[: len(terms)], covariance[: len(terms), : len(terms)], used.sum(), freedom


def corrections(p):
    m, order = len(p), np.argsort(p)
    rank = np.argsort(order)
    chi_square = stats.chi2.isf(p, 1)
    rate = np.array([min(m * p[j] / (rank[j] + 1) for j in order[rank[i] :]) for i in range(m)])

    def down(formula):
        return np.array(
            [max(formula(p[j], m - rank[j]) for j in order[: rank[i] + 1]) for i in range(m)]
        )

    found = {
        "p_gc": stats.chi2.sf(chi_square / max(1, np.median(chi_square) / 0.456), 1),
        "p_bonferroni": m * p,
        "p_holm": down(lambda own, left: own * left),
        "p_sidak": 1 - (1 - p) ** m,
        "p_sidak_step_down": down(lambda own, left: 1 - (1 - own) ** left),
        "p_fdr_bh": rate,
        "p_fdr_by": rate * sum(1 / k for k in range(1, m + 1)),
    }
    return {name: np.minimum(values, 1) for name, values in found.items()}


def haplotype_r2(a, b):
    """From two rows of counts, by a search along the one free haplotype frequency."""
    both = (a >= 0) & (b >= 0)
    table = np.bincount(3 * a[both] + b[both], minlength=9).reshape(3, 3)
    p, q = a[both].mean() / 2, b[both].mean() / 2
    if not 0 < p < 1 or not 0 < q < 1:
        return np.nan
    f11 = np.linspace(max(0, p + q - 1), min(p, q), 2001)
    f = np.array([[1 - p - q + f11, q - f11], [p - f11, f11]]).clip(0)
    chances = np.zeros((3, 3, len(f11)))
    for i, j, k, m in np.ndindex(2, 2, 2, 2):
        chances[i + k, j + m] += f[i, j] * f[k, m]
    best = f11[special.xlogy(table[..., None], chances).sum(axis=(0, 1)).argmax()]
    return (best - p * q) ** 2 / (p * (1 - p) * q * (1 - q))
