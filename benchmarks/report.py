"""Results as Markdown tables and a chart."""

import re
from pathlib import Path

import limits

DOCS = Path(__file__).parent.parent / "docs"
_PEERS = {"decode_with_pgenlib": "pgenlib read_range", "decode_with_bed_reader": "bed-reader"}


def _markdown(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def _figure(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _usage(run):
    return f"{_figure(run['wall'])} / {_figure(run['cpu'])} / {run['peak'] / 1e9:.2f}"


def comparison_line(row):
    peer = _PEERS.get(row["peer"]) or " ".join(row["peer"].split()[:2])
    target = _figure(row["target"]) + " (missed)" * (row["ratio"] < row["target"])
    cells = (
        f"`{peer}`",
        f"**{_figure(row['ratio'])}**",
        target,
        _usage(row["ours"]),
        _usage(row["theirs"]),
    )
    return [row["name"], row["cohort"], *cells, row["rounds"], row["remark"] or ""]


def tables(results):
    rates, rows = results["rates"], results["comparisons"]
    shares = [
        [
            row["name"],
            row["cohort"],
            limits.NAMES[row["loop"]][0],
            f"{row['work'] / rates[row['loop']] / row['ours']['cpu']:,.0%}",
        ]
        for row in rows
        if "AVX2" not in row["name"]
    ]
    return {
        "machine": results["machine"],
        "comparisons": _markdown(
            ["Job", "Cohort", "Peer", "Ratio", "Target", "Ours", "Peer's", "Rounds", "Note"],
            map(comparison_line, rows),
        ),
        "scale": _markdown(["Measurement", "Result", "Target"], results["scale"]),
        "rates": _markdown(
            ["Inner loop", "Rate on one core"],
            [
                [limits.NAMES[k][0], f"{_figure(v / 1e9)} G {limits.NAMES[k][1]}/s"]
                for k, v in rates.items()
            ],
        ),
        "shares": _markdown(["Job", "Cohort", "Inner loop", "Share"], shares),
        "codecs": _markdown(["Codec", "Size", "CPU time"], results["codecs"]),
    }


def chart(rows, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 0.28 * len(rows) + 0.9), layout="constrained")
    ratios = [row["ratio"] for row in rows]
    colours = ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in ratios]
    ax.barh(
        [f"{row['name']} ({row['cohort']})" for row in rows],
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


def update_docs(results):
    page = DOCS / "benchmarks.md"
    text = page.read_text()
    for name, table in tables(results).items():
        text, found = re.subn(
            rf"(<!-- {name} -->).*?(?=<!-- end -->)",
            lambda marker, table=table: f"{marker[1]}\n\n{table}\n\n",
            text,
            flags=re.S,
        )
        assert found == 1, name
    page.write_text(text)
    chart(results["comparisons"], DOCS / "benchmarks.png")
