"""Results as Markdown tables and a chart."""

import re
from pathlib import Path

import limits
import llvmlite.binding

DOCS = Path(__file__).parent.parent / "docs"
CPU = llvmlite.binding.get_host_cpu_name()
_PEERS = {"decode_with_pgenlib": "pgenlib read_range", "decode_with_bed_reader": "bed-reader"}


# Each table's header, and how many of its first cells name a row.
TABLES = {
    "comparisons": (
        ["Job", "Cohort", "Peer", "Ratio", "Target", "Ours", "Peer's", "Rounds", "CPU", "Note"],
        2,
    ),
    "scale": (["Measurement", "Result", "Target", "CPU"], 1),
    "rates": (["Inner loop", "Rate on one core"], 1),
    "shares": (["Job", "Cohort", "Inner loop", "Share"], 2),
    "codecs": (["Codec", "Size", "CPU time"], 1),
}


def markdown(name, rows):
    header = TABLES[name][0]
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def _figure(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _usage(run):
    return f"{_figure(run['wall'])} / {_figure(run['cpu'])} / {run['peak'] / 1e9:.2f}"


def comparison_line(row):
    peer = _PEERS.get(row["peer"]) or " ".join(row["peer"].split()[:2])
    target = row["target"] and _figure(row["target"]) + " (missed)" * (row["ratio"] < row["target"])
    cells = (
        f"`{peer}`",
        f"**{_figure(row['ratio'])}**",
        target or "",
        _usage(row["ours"]),
        _usage(row["theirs"]),
    )
    return [row["name"], row["cohort"], *cells, row["rounds"], CPU, row["remark"] or ""]


def share_line(row, rates):
    share = row["work"] / rates[row["loop"]] / row["ours"]["cpu"]
    return [row["name"], row["cohort"], limits.NAMES[row["loop"]][0], f"{share:,.0%}"]


def rate_lines(rates):
    return [
        [limits.NAMES[loop][0], f"{_figure(rate / 1e9)} G {limits.NAMES[loop][1]}/s"]
        for loop, rate in rates.items()
    ]


def chart(rows, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 0.28 * len(rows) + 0.9), layout="constrained")
    ratios = [float(row[3].strip("*").replace(",", "")) for row in rows]
    colours = ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in ratios]
    ax.barh(
        [f"{job} ({cohort})" for job, cohort, *_ in rows],
        [ratio - 1 for ratio in ratios],
        left=1,
        color=colours,
    )
    for k, ratio in enumerate(ratios):
        ax.text(max(ratio, 1) * 1.06, k, f"{_figure(ratio)}x", va="center", fontsize=8)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(
        xscale="log",
        xlabel="peer's time / our time",
        xlim=(min(0.5, *ratios) / 1.2, max(ratios) * 1.8),
        ylim=(len(rows) - 0.4, -0.6),
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _section(text, name):
    return re.search(rf"(?<=<!-- {name} -->).*?(?=<!-- end -->)", text, re.S)


def _with_section(text, name, content):
    start, stop = _section(text, name).span()
    return f"{text[:start]}\n\n{content}\n\n{text[stop:]}"


def update_docs(machine, tables):
    """Replace the page's rows that were run, add new ones, and leave the others."""
    page = DOCS / "benchmarks.md"
    text = _with_section(page.read_text(), "machine", machine)
    for name, new_rows in tables.items():
        lines, n_names = _section(text, name)[0].strip().splitlines()[2:], TABLES[name][1]
        old_rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
        rows = {tuple(row[:n_names]): row for row in [*old_rows, *new_rows]}
        text = _with_section(text, name, markdown(name, rows.values()))
        if name == "comparisons":
            chart(list(rows.values()), DOCS / "benchmarks.png")
    page.write_text(text)
