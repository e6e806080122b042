"""The rows that run beside a peer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import agreement
import measure
import numpy as np
from jobs import PERMUTATIONS, R2, WINDOW_KB

import xarray_plink as xp

RELEASE, RELEASE_COMMIT = "xarray-plink 0.1", "94bc951"
SAMPLES, VARIANTS = 5_000, 100_000
CALLS, PAIR_VARIANTS = SAMPLES * VARIANTS, SAMPLES * (SAMPLES + 1) // 2 * VARIANTS


@dataclass(frozen=True)
class Row:
    name: str
    cohort: str
    job: str
    peer: str  # a command, the name of a Python job, or RELEASE
    check: Callable
    target: float | None  # the least ratio of the peer's time to ours
    work: tuple = (
        None,
        0,
    )  # an inner loop from limits.py, and how much of it the definition asks for
    ending: str = ".pgen"
    threads: int = measure.THREADS
    # Further runs of our side against the same peer: name, environment and target.
    variations: list = field(default_factory=list)


def _banded_calls(contigs):
    def count(path):
        ds = xp.select(xp.open_plink(path), [str(k + 1) for k in range(contigs)])
        at = ds.variant_contig.values * np.int64(10**10) + ds.variant_position.values
        return SAMPLES * int(
            (np.searchsorted(at, at + 1000 * WINDOW_KB, "right") - np.arange(len(at)) - 1).sum()
        )

    return count


_R2 = f"plink1.9 --r2 --ld-window 999999 --ld-window-kb {WINDOW_KB} --ld-window-r2 {R2}"
_PRUNE = f"plink2 --indep-pairwise {WINDOW_KB}kb {R2}"
_KING, _IBS = "plink2 --make-king bin triangle", "plink1.9 --distance ibs flat-missing bin triangle"
_UNPACK, _PRODUCT, _POPCOUNT = (
    ("unpack", CALLS),
    ("sgemm", PAIR_VARIANTS),
    ("popcount", PAIR_VARIANTS),
)
_TEXT = "split", 10**7
_ON_AVX2 = [("AVX2 only", measure.AVX2, 1)]

ROWS = [
    Row(
        "Decode .pgen",
        "array",
        "decode",
        "decode_with_pgenlib",
        agreement.calls,
        1,
        _UNPACK,
        threads=1,
    ),
    Row(
        "Decode .pgen",
        "seq",
        "decode",
        "decode_with_pgenlib",
        agreement.calls,
        1,
        _UNPACK,
        threads=1,
    ),
    Row(
        "Decode .bed",
        "array",
        "decode",
        "decode_with_bed_reader",
        agreement.calls,
        2,
        _UNPACK,
        ".bed",
        1,
    ),
    Row(
        "Open and query",
        "10M",
        "region",
        "plink2 --write-snplist",
        agreement.region,
        1 / 1.5,
        _TEXT,
    ),
    Row(
        "Open and query",
        "10M zstd",
        "region",
        "plink2 --write-snplist",
        agreement.region,
        1 / 1.5,
        _TEXT,
    ),
    Row("GRM", "array", "grm", "plink2 --make-grm-bin", agreement.grm, 4, _PRODUCT),
    Row("GRM", "seq", "grm", "plink2 --make-grm-bin", agreement.grm, 10, _PRODUCT),
    Row("KING", "array", "king", _KING, agreement.king, 6, _POPCOUNT, variations=_ON_AVX2),
    Row("KING", "seq", "king", _KING, agreement.king, 2, _POPCOUNT),
    Row("IBS", "array", "ibs", _IBS, agreement.ibs, 8, _POPCOUNT, ".bed", variations=_ON_AVX2),
    Row(
        "LD pairs",
        "array",
        "ld_pairs",
        _R2,
        agreement.ld_pairs,
        8,
        ("popcount", _banded_calls(4)),
        ".bed",
    ),
    Row(
        "LD pairs, 1 contig",
        "seq",
        "ld_pairs_on_one_contig",
        _R2 + " --chr 1",
        agreement.ld_pairs,
        20,
        ("popcount", _banded_calls(1)),
        ".bed",
    ),
    Row(
        "LD pruning",
        "array",
        "ld_prune",
        _PRUNE,
        agreement.ld_prune,
        4,
        ("popcount", _banded_calls(4)),
    ),
    Row(
        "LD pruning, 2 contigs",
        "seq",
        "ld_prune_on_two_contigs",
        _PRUNE + " --chr 1,2",
        agreement.ld_prune,
        5,
        ("popcount", _banded_calls(2)),
    ),
    Row(
        ".bed to Zarr",
        "array",
        "to_zarr",
        "plink2zarr convert -p 2",
        agreement.store,
        5,
        ("blosc", 2 * CALLS),
        ".bed",
    ),
    Row("Write .pgen", "array", "to_pgen", "plink2 --make-pgen", agreement.pgen, 1 / 3, _UNPACK),
    Row("Write .pgen", "seq", "to_pgen", "plink2 --make-pgen", agreement.pgen, 1 / 3, _UNPACK),
    Row(
        "Variant QC",
        "array",
        "qc",
        "plink2 --freq --missing --hardy",
        agreement.qc,
        1,
        _UNPACK,
    ),
    Row(
        "Randomized PCA",
        "array",
        "pca",
        "plink2 --pca approx",
        agreement.pca,
        2,
        ("sgemm", 15 * 2 * 20 * CALLS),
    ),
    Row(
        "Permutations",
        "array",
        "permutations",
        f"plink1.9 --assoc mperm={PERMUTATIONS}",
        agreement.permutations,
        2,
        ("popcount", PERMUTATIONS * CALLS // 2),
        ".bed",
    ),
]

_GRM, _SCORE = (
    "plink2 --make-grm-bin",
    "plink2 --score {prefix}.weights header --score-col-nums 3-7",
)
_FILTERED = "wide, filtered"
ROWS += [
    Row("Variant QC", _FILTERED, "qc", "plink2 --freq --missing --hardy", agreement.qc, 1),
    Row(
        "Sample QC", _FILTERED, "sample_stats", "plink2 --het --missing", agreement.sample_stats, 1
    ),
    Row(
        "Frequencies",
        "imputed",
        "variant_stats",
        "plink2 --freq --missing",
        agreement.variant_stats,
        1,
    ),
    Row(
        "LD pruning, 200 kb",
        _FILTERED,
        "ld_prune_200_kb",
        f"plink2 --indep-pairwise 200kb {R2}",
        agreement.ld_prune,
        1,
    ),
    Row("Five scores", "imputed", "score", _SCORE, agreement.score, 3),
    Row("Five scores", "wide", "score", _SCORE, agreement.score, 5, variations=_ON_AVX2),
    Row("Write .pgen", _FILTERED, "to_pgen", "plink2 --make-pgen", agreement.pgen, 1),
    Row("Write .pgen", "imputed", "to_pgen", "plink2 --make-pgen", agreement.pgen, 0.7),
    Row("GRM", "pruned", "grm", _GRM, agreement.grm, 10, variations=_ON_AVX2),
    Row("GRM", "imputed", "grm", _GRM, agreement.grm, 5, variations=_ON_AVX2),
    Row(
        "Randomized PCA",
        "pruned",
        "pca",
        "plink2 --pca approx",
        agreement.pca,
        10,
        variations=_ON_AVX2,
    ),
    Row(
        "Frequencies from Zarr",
        "pruned",
        "variant_stats",
        RELEASE,
        agreement.same_values,
        2,
        ending=".vcz",
    ),
    Row("LD pairs", "wide", "ld_pairs", RELEASE, agreement.same_pairs, 4),
    Row("LD pairs", "imputed", "ld_pairs", RELEASE, agreement.same_pairs, 2),
    Row("Randomized PCA", "wide", "pca", RELEASE, agreement.same_values, 3),
]


_GLM = "plink2 --glm hide-covar --covar {prefix}.cov --pheno {prefix}.pheno --pheno-name "
ROWS += [
    Row(name, cohort, job, _GLM + phenotypes, partial(agreement.glm, job=job), target)
    for name, job, phenotypes, targets in [
        ("Linear GWAS", "linear", "Q1", {"pruned": 8, "wide": 10, "imputed": 1}),
        ("Eight linear GWAS", "eight_linear", "Q1-Q8", {"imputed": 3}),
        ("Logistic GWAS", "logistic", "B1", {"pruned": 4, "wide": 4, "imputed": 4}),
    ]
    for cohort, target in targets.items()
]


ROWS += [
    Row(
        "Frequencies from BGEN",
        "imputed",
        "variant_stats",
        "plink2 --freq --missing",
        agreement.variant_stats,
        1,
        ending=".bgen",
    ),
    Row(
        "Import VCF",
        "array",
        "import_to_pgen",
        "plink2 --make-pgen",
        agreement.pgen,
        0.8,
        ending=".vcf.gz",
    ),
    Row(
        "VCF to Zarr",
        "array",
        "import_to_zarr",
        "vcf2zarr convert -p 2",
        agreement.store,
        10,
        ending=".vcf.gz",
    ),
]
_MERGE = "plink1.9 --bmerge {prefix}_half2 --indiv-sort 0 --allow-no-sex --make-bed"
_SAME_FST, _SAME_COUNTS = (
    partial(agreement.same_report, ending=one) for one in (".fst.summary", ".scount")
)
STUDY, STUDY_WITHOUT_KINSHIP = "Whole study", "Whole study, without kinship"
ROWS += [
    Row("Merge two halves", "array", "merge", _MERGE, agreement.merge, 3, ending=".bed"),
    Row("Fst", "wide", "fst", "plink2 --fst POP", _SAME_FST, 1),
    Row("Sample counts", "wide", "sample_counts", "plink2 --sample-counts", _SAME_COUNTS, 1),
    Row(STUDY, "array", "study", "plink2", agreement.study, 3),
    Row(STUDY, "imputed", "study", "plink2", agreement.study, None),
    Row(STUDY_WITHOUT_KINSHIP, "wide", "study", "plink2", agreement.study, None),
]
