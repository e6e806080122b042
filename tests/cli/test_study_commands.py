"""The commands that check samples, merge and score, and what every run says."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import report

import xarray_plink as xp
from xarray_plink.cli.main import main

EXAMPLE = str(xp.example_path())
WITH_X = EXAMPLE.replace(".pgen", "*.pgen")
HOSTILE = "<script>alert(1)</script>$\\frac$&amp;"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    assert main(line.split()) == status


def written(log):
    return re.findall(r"^Wrote (.*)$", Path(log).read_text(), re.M)[-1].split(", ")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.cells, self.images = set(), [], []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.images += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.cells += [data] if self.lasttag == "td" and data.strip() else []


def write_planted_cohort():
    """N042 has the wrong sex, and N001 a duplicate, already."""
    ds, rng = xp.open_plink(WITH_X).compute(), np.random.default_rng(0)
    counts = ds.call_alt_count.values
    is_mixed = (counts[:, 20] != counts[:, 21]) & (counts[:, 20] >= 0) & (rng.random(4600) < 0.6)
    counts[is_mixed & (np.arange(4600) < 4000), 20] = 1
    counts[rng.random(4600) < 0.3, 30] = -1
    ids = np.where(np.arange(300) == 30, HOSTILE, ds.sample_id.values)
    ds = ds.drop_vars(
        [name for name in ds.variables if name.startswith("call_") or name == "sample_id"]
    )
    xp.to_pgen(
        ds.assign(
            call_alt_count=(("variants", "samples"), counts), sample_id=("samples", ids)
        ).assign_attrs(has_phase=0),
        "planted",
    )


def test_the_report_names_planted_samples_and_the_log_adds_up(capsys):
    write_planted_cohort()
    Path("gone").write_text("S001\nS002\n")
    filters = (
        "--remove gone --exclude-region 1:1-500000 --mind 0.05 --geno 0.03 --hwe 1e-6 --maf 0.02"
    )
    run(f"stats planted --report --split-par hg38 {filters} --out new/folder/qc")
    page = Page("new/folder/qc.qc.html")
    found = set(zip(page.cells, page.cells[1:], strict=False))
    assert {
        (HOSTILE, "call rate"),
        ("N021", "heterozygosity"),
        ("N042", "sex"),
        ("N001_twin", "duplicate"),
    } <= found
    assert (
        len(
            {
                pair
                for pair in found
                if pair[1] in ("call rate", "heterozygosity", "sex", "duplicate")
            }
        )
        < 9
    )
    assert "script" not in page.tags
    assert len(page.images) == 9
    assert all(
        base64.b64decode(image.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
        for image in page.images
    )

    log = Path("new/folder/qc.xarray-plink.log").read_text()
    assert capsys.readouterr().err in log
    assert f"xarray-plink {xp.__version__}" in log
    assert filters in log
    numbers = log.replace(",", "")
    for dim, ending in (("samples", ".smiss"), ("variants", ".vmiss")):
        read, used = (
            int(re.search(rf"^{start} .*?(\d+) {dim}", numbers, re.M)[1])
            for start in ("Read", "Using")
        )
        removed = list(map(int, re.findall(rf"removed (\d+) {dim}", numbers)))
        assert read - sum(removed) == used == len(report("new/folder/qc" + ending))
        assert len(removed) == (2 if dim == "samples" else 4)
    files = {str(path) for path in Path("new/folder").iterdir() if path.suffix != ".log"}
    assert set(written("new/folder/qc.xarray-plink.log")) == files


def test_a_report_of_a_tiny_cohort(example):
    flagged = xp.plot.qc_report(
        example.isel(samples=slice(3), variants=slice(5)), "x.html", mind=None
    )
    assert list(flagged) == ["sample", "sample_id", "check", "finding"]
    assert Path("x.html").read_text().count("Not checked") == 4
    with pytest.raises(FileExistsError):
        xp.plot.qc_report(example, "x.html")


@pytest.mark.parametrize("output", ["clean.pgen", "clean.vcz", "clean.vcf.gz"])
def test_the_log_is_appended_to_and_names_every_file(output):
    Path("clean.log").write_text("PLINK's")
    run(f"convert --pfile {EXAMPLE.removesuffix('.pgen')} --chr 2-22 --out {output} --quiet")
    files = {path.name for path in Path().iterdir() if path.suffix != ".log"}
    assert set(written("clean.xarray-plink.log")) == files
    run(f"convert {output} --maf 0.1 --out again/clean.bed")
    assert written("again/clean.xarray-plink.log") == [
        f"again/clean.{end}" for end in ("bed", "bim", "fam")
    ]
    run(f"convert {EXAMPLE} --out {output}", 1)
    log = Path("clean.xarray-plink.log").read_text()
    assert (log.count("Started"), log.count("Error: "), Path("clean.log").read_text()) == (
        2,
        1,
        "PLINK's",
    )


def test_a_mistyped_input_leaves_nothing():
    run("stats absent --out new/x", 1)
    run(f"info {EXAMPLE}")
    assert not list(Path().iterdir())


def test_a_log_in_object_storage():
    import fsspec

    for _ in range(2):
        run(f"prune {EXAMPLE} --out memory://logged/x --overwrite")
    assert fsspec.filesystem("memory").cat("logged/x.xarray-plink.log").count(b"Wrote") == 2


def test_bfile_chooses_the_bed(example, capsys):
    xp.to_pgen(example, "x")
    with pytest.warns(UserWarning, match="cannot hold"):
        xp.to_bed(example.isel(samples=slice(7)), "x")
    run("info --bfile x")
    assert capsys.readouterr().out.split()[:2] == ["samples", "7"]


def test_score_counts_columns_from_one(example):
    table = pd.DataFrame(
        {
            "w": [1.0, 2],
            "name": ["snp1", "snp9"],
            "u": [3.0, 4],
            "which": example.variant_allele.values[[0, 8], 1],
            "v": [5.0, 7],
        }
    )
    table.to_csv("w.csv", index=False)
    run(f"score {EXAMPLE} --weights w.csv --id-column 2 --allele-column which --columns 1-1,5")
    expected = xp.score(example, table, id_column=1, allele_column=3, columns=["w", "v"])
    assert_allclose(report("example.sscore")[["w_SUM", "v_SUM"]], expected.score_sum, 1e-5)


def test_checks_of_samples(example):
    run(f"unrelated {EXAMPLE} --king-cutoff 0.177")
    assert_array_equal(
        report("example.king.cutoff.in.id")["#IID"],
        example.sample_id[xp.unrelated(example, 0.177).keep.values],
    )
    run(f"check-sex {WITH_X} --split-par hg38 --plot --out x")
    assert Path("x.sexcheck.id").read_text() == "#IID\nN042\n"
    assert written("x.xarray-plink.log") == ["x.sexcheck", "x.sexcheck.id", "x.sexcheck.png"]
    run(f"stats {WITH_X} --x-males --counts --sample-counts --mendel --by POPULATION --out y")
    assert {"y.acount", "y.scount", "y.imendel", "y.west.afreq"} < set(
        written("y.xarray-plink.log")
    )
    assert "MALE_A1_CT" in report("y.hardy.x")
    run(f"fst {EXAMPLE} --by POPULATION --method wc --block-size 300 --report-variants")
    assert_allclose(
        report("example.fst.summary").WC_FST,
        xp.to_table(xp.fst(example, "POPULATION", method="wc")).fst,
        1e-5,
    )
    assert len(report("example.north.south.fst.var")) == 4000


@pytest.mark.parametrize(
    "pairs", ["N001 N002\n", "0,N001,0,N002\r\n", "#IID1\tIID2\tKINSHIP\nN001\tN002\t0.1\n"]
)
def test_diff_of_samples(example, pairs):
    Path("pairs").write_text(pairs)
    run(f"diff {EXAMPLE} --pairs pairs --ids N001,N001_twin")
    counts = xp.sample_diff(example, [("N001", "N001_twin"), ("N001", "N002")]).diff_ct.values
    assert_array_equal(report("example.sdiff.summary").DIFF_CT, counts)
    assert len(report("example.sdiff")) == counts.sum()


def test_commands_of_two_cohorts(example):
    xp.to_pgen(example.isel(samples=slice(200), variants=slice(3000)), "a")
    xp.to_pgen(example.isel(samples=slice(190, None), variants=slice(3999, 999, -1)), "b")
    run("merge a b --out both", 1)
    run("merge a b --duplicates first --out both")
    assert_array_equal(xp.open_plink("both").call_genotype, example.call_genotype[1000:3000])
    assert report("both.merge").STATUS.value_counts().to_dict() == {"absent": 1000}
    run("diff a b")
    assert report("a.pdiff.summary").DIFF_CT.tolist() == [0] * 10
    run("convert b --harmonize a --out c.pgen")
    assert_array_equal(xp.open_plink("c").variant_id, example.variant_id[1000:3000])
    run("pca b --reference a --components 2")
    fitted = xp.pca(example.isel(samples=slice(200), variants=slice(1000, 3000)), 2)
    assert_allclose(report("b.reference.eigenvec").PC2, fitted.scores[:, 1], 1e-5)
    assert_allclose(
        report("b.eigenvec").PC2, xp.pca(xp.open_plink("c"), reference=fitted).scores[:, 1], 1e-5
    )


def test_other_statistics(example):
    run(f"ld-score {EXAMPLE} --window-kb 50")
    assert_allclose(
        report("example.l2.ldscore").L2, xp.ld_score(example, window_kb=50).ld_score, 1e-5
    )
    Path("w").write_text("".join(f"{name} 2\n" for name in example.sample_id.values))
    run(f"variant-score {EXAMPLE} --weights w")
    assert_allclose(
        report("example.vscore").VSCORE1,
        xp.variant_score(example, np.full(300, 2)).score[:, 0],
        1e-5,
    )
    run(f"glm {EXAMPLE} --plot")
    assert written("example.xarray-plink.log")[1:] == [
        "example.PHENO1.manhattan.png",
        "example.PHENO1.qq.png",
    ]
