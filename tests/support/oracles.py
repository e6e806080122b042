"""PLINK, pgenlib, and a corpus of other projects' filesets. Tests skip if theirs is absent."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
import pytest

CORPUS = Path(os.environ.get("XARRAY_PLINK_CORPUS") or "no corpus")


def corpus_files(*patterns):
    paths = sorted(
        path for pattern in patterns or ("*.pgen", "*.bed") for path in CORPUS.glob(f"*/{pattern}")
    )
    skipped = pytest.param(None, marks=pytest.mark.skip(reason="XARRAY_PLINK_CORPUS is not set"))
    return [pytest.param(path, id=f"{path.parent.name}/{path.name}") for path in paths] or [skipped]


def interchange_files(pattern):
    """Files that other tools wrote."""
    paths = sorted(Path(os.environ.get("XARRAY_PLINK_INTERCHANGE") or "none").glob(pattern))
    reason = "XARRAY_PLINK_INTERCHANGE is not set"
    skipped = pytest.param(None, marks=pytest.mark.skip(reason=reason))
    return [pytest.param(path, id=path.name) for path in paths] or [skipped]


def run_plink(program, path, out, *flags, check=True):
    """Run on a .pgen or .bed, and return the output prefix; None if it fails and `check` is off."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    path, words = Path(path), [word for flag in flags for word in str(flag).split()]
    source = ["--bfile" if path.suffix == ".bed" else "--pfile", str(path.with_suffix(""))]
    source += ["vzs"] * Path(f"{path.with_suffix('')}.pvar.zst").exists()
    command = [
        program,
        *source,
        "--allow-extra-chr",
        "--threads",
        "1",
        "--memory",
        "700",
        "--out",
        str(out),
        *words,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stdout[-1500:] + done.stderr
    return None if done.returncode else str(out)


def plink2(path, out, *flags, check=True):
    return run_plink("plink2", path, out, *flags, check=check)


def plink1(path, out, *flags):
    return run_plink("plink1.9", path, out, "--keep-allele-order --allow-no-sex", *flags)


def tool(*command, check=True):
    """Run a program. Returns its output, or None if it fails and `check` is off."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stdout[-1500:] + done.stderr
    return None if done.returncode else done.stdout


def plink_import(out, *flags, check=True):
    """The .pgen that PLINK 2 makes."""
    words = [word for flag in flags for word in str(flag).split()]
    settings = "--allow-extra-chr --threads 1 --memory 700 --make-pgen --out"
    done = tool("plink2", *words, *settings.split(), out, check=check)
    return done and f"{out}.pgen"


def report(path, **options):
    return pd.read_csv(path, sep=r"\s+", **options)


def square(path, dtype="f8"):
    values = np.fromfile(path, dtype)
    return values.reshape(round(len(values) ** 0.5), -1)


def read_with_pgenlib(path, n_samples, n_alleles):
    """Alleles, whether each heterozygote is phased, and the dosages of biallelic variants."""
    offsets = np.concatenate([[0], np.cumsum(n_alleles)]).astype(np.uintp)
    shape = len(n_alleles), n_samples
    alleles, phased = np.empty((shape[0], 2 * n_samples), np.int32), np.empty(shape, np.uint8)
    dosages = np.full(shape, np.nan, np.float32)
    with pgenlib.PgenReader(bytes(path), n_samples, allele_idx_offsets=offsets) as reader:
        for v in range(shape[0]):
            reader.read_alleles_and_phasepresent(v, alleles[v], phased[v])
            if n_alleles[v] == 2:
                reader.read_dosages(v, dosages[v])
    alleles = np.maximum(alleles.reshape(*shape, 2), -1)
    return (
        alleles,
        phased.astype(bool) & (alleles[..., 0] != alleles[..., 1]),
        np.where(dosages < 0, np.nan, dosages),
    )


def assert_matches_pgenlib(ds, path):
    n_alleles = 2 + (ds.variant_allele.values[:, 2:] != "").sum(axis=1)
    alleles, phased, dosages = read_with_pgenlib(path, ds.sizes["samples"], n_alleles)
    np.testing.assert_array_equal(ds.call_genotype.values, alleles)
    np.testing.assert_array_equal(
        ds.call_genotype_phased.values & (alleles[..., 0] != alleles[..., 1]), phased
    )
    np.testing.assert_array_equal(ds.call_dosage.values[n_alleles == 2], dosages[n_alleles == 2])


def assert_same_text(ours, theirs, rtol=1.1e-5, atol=0.0):
    """The same fields on the same lines, with numbers equal to their printed precision."""
    ours, theirs = (
        [line.replace(",", "\t").split("\t") for line in Path(p).read_text().splitlines()]
        for p in (ours, theirs)
    )
    assert list(map(len, ours)) == list(map(len, theirs))
    for our_line, their_line in zip(ours, theirs, strict=True):
        for a, b in zip(our_line, their_line, strict=True):
            assert a == b or np.isclose(float(a), float(b), rtol, atol, equal_nan=True), (
                our_line,
                their_line,
            )
