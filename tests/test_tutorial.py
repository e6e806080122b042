"""The tutorial finds the variants that its traits were made from, in Python and in the shell."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from support.oracles import report

ROOT = Path(__file__).parent.parent
BLOCKS = re.findall(r"^```python\n(.*?)\n```", (ROOT / "docs/tutorial.md").read_text(), re.M | re.S)
CAUSES = {"HEIGHT": ["snp703", "snp3114"], "ASTHMA": ["snp2405"]}


def test_both_find_the_causes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(BLOCKS), names)
    plt.close("all")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", ROOT / "docs/tutorial.sh"], env=os.environ | {"PATH": path}, check=True)
    for trait, causes in CAUSES.items():
        assert names["leads"][trait].variant_id.tolist() == causes
        assert set(report(f"study/{trait}.clumps").ID) == set(causes)
    for ending in (".HEIGHT.glm.linear", ".ASTHMA.glm.logistic.hybrid"):
        # The shell's components pass through text, with six digits.
        pd.testing.assert_frame_equal(
            report(f"study{ending}"), report(f"study/gwas{ending}"), rtol=1e-3, atol=1e-4
        )
    pd.testing.assert_series_equal(
        report("study.sscore").beta_SUM,
        report("study/HEIGHT.sscore").BETA_SUM,
        check_names=False,
        atol=1e-4,
    )


def test_the_first_notebook_is_the_tutorial():
    cells = json.loads((ROOT / "notebooks/1-study.ipynb").read_text())["cells"]
    assert ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"] == BLOCKS
