"""The commands for scores."""

import re
from typing import Any

import click

from . import options
from .job import Job
from .options import common_options, listed

_FREQUENCIES = click.option(
    "--frequencies", "--read-freq", metavar="FILE", help="An .afreq, for missing calls."
)


def _column(given: str) -> str | int:
    """The command counts from 1, and the library from 0."""
    if given.isdecimal() and not int(given):
        raise click.UsageError("columns are counted from 1")
    return int(given) - 1 if given.isdecimal() else given


def _columns(given: tuple[str, ...]) -> list[str | int]:
    names: list[str] = []
    for name in listed(given):
        run = re.fullmatch(r"(\d{1,6})-(\d{1,6})", name)
        names += (
            map(str, range(int(run[1]), int(run[2]) + 1))
            if run and int(run[1]) <= int(run[2])
            else [name]
        )
    return list(map(_column, names))


@click.command()
@click.option(
    "--weights",
    "--score",
    required=True,
    metavar="FILE",
    help="Variants, effect alleles and weights, such as a PGS Catalog file.",
)
@click.option(
    "--columns",
    "--score-col-nums",
    multiple=True,
    metavar="COLUMN,...",
    help="The weights, by name or from 1: 3-5,7.",
)
@click.option("--id-column", metavar="COLUMN", help="The variant IDs, if the header does not say.")
@click.option("--allele-column", metavar="COLUMN", help="The effect alleles, likewise.")
@click.option("--other-allele-column", metavar="COLUMN", help="The other alleles, likewise.")
@click.option("--match", type=click.Choice(["id", "position"]), help="[default: whichever works]")
@_FREQUENCIES
@options.dosage
@options.compression
@common_options
def score(
    job: Job, weights: str, columns: tuple[str, ...], compression: str | None, **settings: Any
) -> None:
    """Polygenic and other linear scores of samples (.sscore)."""
    from ..stats.scores.score import score

    for name in ("id_column", "allele_column", "other_allele_column"):
        settings[name] = None if settings[name] is None else _column(settings[name])
    result = score(job.load(), weights, columns=_columns(columns) or None, **settings, **job.rules)
    job.say(
        f"Scoring with {result.attrs['n_matched']:,} weights: "
        f"{', '.join(map(str, result['scores'].values))}"
    )
    job.write(result, compression)


@click.command("variant-score")
@click.option(
    "--weights", required=True, metavar="FILE", help="Sample IDs, and columns of weights."
)
@_FREQUENCIES
@options.dosage
@options.compression
@common_options
def variant_score(job: Job, compression: str | None, **settings: Any) -> None:
    """Weighted sums of each variant's calls (.vscore)."""
    from ..stats.scores.variant_score import variant_score

    job.write(variant_score(job.load(), **settings, **job.rules), compression)
