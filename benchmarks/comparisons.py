"""Run a row beside its peer, alternating, and check that their answers agree."""

import statistics
import sys
from pathlib import Path

import cohorts
import measure
import study_cohorts
import whole_study
from comparison_rows import RELEASE, RELEASE_COMMIT, SAMPLES, STUDY_WITHOUT_KINSHIP, VARIANTS
from jobs import usual_filter

import xarray_plink as xp

_SOURCES = {
    ".pgen": "--pfile {}",
    ".bed": "--bfile {}",
    ".bgen": "--bgen {0}.bgen ref-first --sample {0}.sample",
    ".vcf.gz": "--vcf {}.vcf.gz",
}


def inputs(row, data):
    prefixes = _filesets(row, data)
    for prefix in prefixes:
        cohorts.exported(prefix, row.ending)
        if row.job == "merge":
            cohorts.halves(prefix)
        if row.job == "study":
            cohorts.with_traits(prefix)
    return prefixes


def _filesets(row, data):
    """The prefixes of the cohort, and of a small one like it that loads the same kernels."""
    if row.cohort.startswith("10M"):
        return [cohorts.long_table(data, n, "zstd" in row.cohort) for n in (10**7, 10**4)]
    if (name := row.cohort.split(",")[0]) in study_cohorts.DESIGNS:
        return [study_cohorts.study(data, name, *size) for size in [(), (600, 2_000)]]
    return [
        cohorts.simulated(data, row.cohort, *size) for size in [(SAMPLES, VARIANTS), (600, 2_000)]
    ]


def _filter_flags(prefix, out):
    """The same samples and variants as our side selects."""
    ds = xp.open_plink(prefix)
    ds = ds.isel(usual_filter(ds.sizes["variants"], ds.sizes["samples"]))
    Path(f"{out}.keep").write_text("\n".join(["#IID", *ds.sample_id.values, ""]))
    Path(f"{out}.extract").write_text("\n".join([*ds.variant_id.values, ""]))
    return ["--keep", f"{out}.keep", "--extract", f"{out}.extract"]


def _study_arguments(row, prefix, out):
    return [prefix, out, *["--no-kinship"] * (row.name == STUDY_WITHOUT_KINSHIP)]


def _study_in_plink(row, prefix, out):
    runs = []
    for flags in whole_study.in_plink(*_study_arguments(row, prefix, out)):
        command = [
            "plink2",
            "--pfile",
            prefix,
            *flags.split(),
            "--threads",
            row.threads,
            "--out",
            out,
        ]
        runs.append(
            measure.program(
                command, out, **({"OPENBLAS_NUM_THREADS": "1"} if "--glm" in flags else {})
            )
        )
    return {key: (max if key == "peak" else sum)(run[key] for run in runs) for key in runs[0]}


def _run_peer(row, prefix, warm_up, out):
    if row.job == "study":
        return _study_in_plink(row, prefix, out)
    if row.peer == RELEASE:
        release = measure.installed_commit(RELEASE_COMMIT, prefix.parent)
        return _run_ours(row, (prefix, warm_up), out, **release)
    name, *flags = (word.format(prefix=prefix) for word in row.peer.split())
    if row.cohort.endswith("filtered"):
        flags += _filter_flags(prefix, out)
    if not name.startswith(("plink", "vcf2zarr")):
        return measure.python_job(
            name, f"{prefix}{row.ending}", out, f"{warm_up}{row.ending}", row.threads
        )
    if name == "plink2zarr":
        return measure.program([name, *flags, "-Q", "--force", prefix, f"{out}.vcz"], out)
    if name == "vcf2zarr":
        return measure.program(
            [name, *flags, "-Q", "--force", f"{prefix}.vcf.gz", f"{out}.vcz"], out
        )
    source = [word.format(prefix) for word in _SOURCES[row.ending].split()] + ["vzs"] * (
        "zstd" in row.cohort
    )
    if row.job == "merge":
        source, flags = ["--bfile", f"{prefix}_half1"], [*flags, "--keep-allele-order"]
    elif name == "plink1.9":  # the sex column stands in for a phenotype
        flags += ["--keep-allele-order", "--pheno", f"{prefix}.fam", "--mpheno", "3"]
    command = [name, *source, *flags, "--threads", row.threads, "--out", out]
    # Its own threads each call BLAS, and are several times slower if that starts more.
    return measure.program(
        command, out, **({"OPENBLAS_NUM_THREADS": "1"} if "--glm" in flags else {})
    )


def _run_ours(row, prefixes, out, **environment):
    if row.job == "study":  # with its start-up. The first run fills the kernel cache
        script = [sys.executable, whole_study.__file__]
        environment["DASK_NUM_WORKERS"] = str(row.threads)
        return [
            measure.program([*script, *_study_arguments(row, one, out)], out, **environment)
            for one in prefixes[::-1]
        ][1]
    if row.cohort.endswith("filtered"):
        environment[measure.FILTERED] = "1"
    path, warm_up = (f"{prefix}{row.ending}" for prefix in prefixes)
    return measure.python_job(row.job, path, out, warm_up, row.threads, **environment)


def cpu_against(commit, row, data, rounds=3):
    """The median ratio of our CPU time to that of an earlier `commit`."""
    prefixes, out = inputs(row, data), Path(data) / "out" / "ours"
    earlier = measure.installed_commit(commit, data)
    return statistics.median(
        _run_ours(row, prefixes, out)["cpu"] / _run_ours(row, prefixes, out, **earlier)["cpu"]
        for _ in range(rounds)
    )


def _median(runs):
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def compare(row, data, seconds, rounds):
    """Alternate the two sides for up to `rounds`, starting no new round after `seconds`."""
    prefix, warm_up = inputs(row, data)
    ours, peer = Path(data) / "out" / "ours", Path(data) / "out" / "peer"
    ours.parent.mkdir(exist_ok=True)
    versions = [("", {}, row.target), *row.variations]
    our_runs, peer_runs, remarks = [[] for _ in versions], [], []
    while len(peer_runs) < rounds and sum(run["wall"] for run in peer_runs) < seconds:
        peer_runs.append(_run_peer(row, prefix, warm_up, peer))
        for runs, (_, extra, _) in zip(our_runs, versions, strict=True):
            runs.append(_run_ours(row, (prefix, warm_up), ours, **extra))
            if len(runs) == 1:
                remarks.append(row.check(ours, peer))
    loop, amount = row.work
    return [
        {
            "name": ", ".join(filter(None, [row.name, label])),
            "cohort": row.cohort,
            "peer": row.peer,
            "rounds": len(runs),
            "ratio": statistics.median(
                b["wall"] / a["wall"] for a, b in zip(runs, peer_runs, strict=True)
            ),
            "target": target,
            "ours": _median(runs),
            "theirs": _median(peer_runs),
            "remark": remark,
            "loop": loop,
            "work": amount(f"{prefix}.pgen") if callable(amount) else amount,
        }
        for runs, (label, _, target), remark in zip(our_runs, versions, remarks, strict=True)
    ]
