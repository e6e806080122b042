"""Checks that both sides gave the same answer. Each takes the two output prefixes.

A check returns a remark for the table, or None.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse.linalg
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import xarray_plink as xp


def _table(path, **options):
    return pd.read_csv(path, sep=r"\s+", **options)


def calls(ours, peer):
    assert_array_equal(np.load(f"{ours}.npy"), np.maximum(np.load(f"{peer}.npy"), -1))


def region(ours, peer):
    ids, theirs = np.load(f"{ours}.npy"), Path(f"{peer}.snplist").read_bytes()
    assert len(ids) > 1000
    assert ("\n" + "\n".join(ids) + "\n").encode() in theirs


def grm(ours, peer):
    assert_allclose(*(np.fromfile(f"{side}.grm.bin", "f4") for side in (ours, peer)), 1e-5, 1e-5)
    assert_array_equal(*(np.fromfile(f"{side}.grm.N.bin", "f4") for side in (ours, peer)))


def king(ours, peer):
    assert_allclose(*(np.fromfile(f"{side}.king.bin") for side in (ours, peer)), 0, 1e-14)


def ibs(ours, peer):
    assert_allclose(*(np.fromfile(f"{side}.mibs.bin") for side in (ours, peer)), 0, 1e-14)


def ld_pairs(ours, peer):
    pairs = pd.read_parquet(f"{ours}.parquet").merge(
        _table(f"{peer}.ld"),
        "outer",
        left_on=["variant_id_i", "variant_id_j"],
        right_on=["SNP_A", "SNP_B"],
    )
    # A pair that only one side lists must be a tie at the threshold.
    assert_allclose(pairs.r2.fillna(0.2), pairs.R2.fillna(0.2), 1e-5)


def ld_prune(ours, peer):
    share = np.load(f"{ours}.npy").sum() / len(_table(f"{peer}.prune.in", header=None))
    assert share >= 0.98
    return f"keeps {share:.1%} as many"


def _size_ratio(ours, peer):
    sizes = [
        sum(p.stat().st_size for p in [path, *path.rglob("*")] if p.is_file())
        for path in map(Path, (ours, peer))
    ]
    return f"{sizes[0] / 1e6:.1f} MB, {sizes[0] / sizes[1]:.2f}x the peer's"


def store(ours, peer):
    assert_array_equal(*(zarr.open_array(f"{side}.vcz/call_genotype")[:] for side in (ours, peer)))
    return _size_ratio(f"{ours}.vcz", f"{peer}.vcz")


def pgen(ours, peer):
    first, second = (xp.open_plink(f"{side}.pgen") for side in (ours, peer))
    name = "call_genotype" if first.has_phase else "call_alt_count"
    assert (first[name].data == second[name].data).all()
    if second.has_dosage:
        assert (first.call_dosage.fillna(-1).data == second.call_dosage.fillna(-1).data).all()
    return _size_ratio(f"{ours}.pgen", f"{peer}.pgen")


def qc(ours, peer):
    columns = [(".afreq", "ALT_FREQS"), (".vmiss", "MISSING_CT"), (".hardy", "P")]
    assert_allclose(
        np.load(f"{ours}.npy"), [_table(f"{peer}{ending}")[name] for ending, name in columns], 1e-5
    )


def pca(ours, peer):
    # Both methods approach each eigenvalue from below, so ours must lie between PLINK's and it.
    found, cohort = (
        np.load(f"{ours}.npy"),
        re.search(r"--pfile (.*)", Path(f"{peer}.log").read_text())[1],
    )
    matrix = xp.grm(xp.open_plink(cohort), mean_impute=True).relationship.values
    exact = scipy.sparse.linalg.eigsh(matrix.astype(float), len(found), return_eigenvectors=False)
    assert (found / np.loadtxt(f"{peer}.eigenval") - 1).min() > -5e-6
    assert (found / np.sort(exact)[::-1] - 1).max() < 5e-6
    return "eigenvalues at least as converged"


def permutations(ours, peer):
    p_value, empirical = np.load(f"{ours}.npy")
    assert_allclose(p_value, _table(f"{peer}.assoc").P, 1e-3)
    assert np.corrcoef(empirical, _table(f"{peer}.assoc.mperm").EMP1)[0, 1] > 0.99


def variant_stats(ours, peer):
    theirs = _table(f"{peer}.afreq").ALT_FREQS, _table(f"{peer}.vmiss").MISSING_CT
    assert_allclose(np.load(f"{ours}.npy"), theirs, 1e-5)


def sample_stats(ours, peer):
    theirs = _table(f"{peer}.het").F, _table(f"{peer}.smiss").MISSING_CT
    assert_allclose(np.load(f"{ours}.npy"), theirs, 1e-5, 1e-9)


def score(ours, peer):
    assert_allclose(
        np.load(f"{ours}.npy"), _table(f"{peer}.sscore").filter(like="_AVG"), 1e-5, 1e-9
    )


def same_values(ours, peer):
    assert_allclose(np.load(f"{ours}.npy"), np.load(f"{peer}.npy"), 1e-6)


def same_pairs(ours, peer):
    first, second = (pd.read_parquet(f"{side}.parquet")[["i", "j", "r"]] for side in (ours, peer))
    assert_allclose(first, second, 0, 1e-10)


def glm(ours, peer, job):
    """PLINK counts the minor allele, and we count ALT."""
    endings = [f".Q{k + 1}.glm.linear" for k in range(8 if job == "eight_linear" else 1)]
    for ending in [".B1.glm.logistic.hybrid"] if job == "logistic" else endings:
        a, b = (_table(f"{side}{ending}") for side in (ours, peer))
        assert_array_equal(a[["ID", "OBS_CT"]], b[["ID", "OBS_CT"]])
        sign = np.where(a.A1 == b.A1, 1, -1)
        if job != "logistic":
            assert_array_equal(a.ERRCODE, b.ERRCODE)
            assert_allclose(a.BETA * sign, b.BETA, 2e-5, 1e-9)
            assert_allclose(a[["SE", "P"]], b[["SE", "P"]], 2e-5)
            continue
        error = a["LOG(OR)_SE"]
        is_plain = (a["FIRTH?"] == "N") & (b["FIRTH?"] == "N") & (b.ERRCODE == ".")
        assert is_plain.mean() > 0.99
        assert (abs(np.log(a.OR) * sign - np.log(b.OR)) < 0.005 * error)[is_plain].all()
        assert_allclose(error[is_plain], b["LOG(OR)_SE"][is_plain], 0.005)


def merge(ours, peer):
    first, second = xp.open_plink(f"{ours}.pgen"), xp.open_plink(f"{peer}.bed")
    assert_array_equal(first.sample_id, second.sample_id)
    assert (first.call_alt_count.data == second.call_alt_count.data).all()


def same_report(ours, peer, ending):
    pd.testing.assert_frame_equal(_table(f"{ours}{ending}"), _table(f"{peer}{ending}"), rtol=1e-5)


def study(ours, peer):
    """Each side prunes in its own order, and so has its own relatives and components."""
    agreement = []
    for ending in (".Q1.glm.linear", ".B1.glm.logistic.hybrid"):
        a, b = (_table(f"{side}{ending}") for side in (ours, peer))
        assert_array_equal(a.ID, b.ID)
        agreement.append(
            np.log(a.P.astype(float).clip(1e-300)).corr(np.log(b.P.astype(float).clip(1e-300)))
        )
    assert min(agreement) > 0.9, agreement
    return f"the same variants; log p correlates by {min(agreement):.3f}"
