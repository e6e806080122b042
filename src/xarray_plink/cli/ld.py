"""The commands for linkage disequilibrium."""

from typing import Any

import click

from . import options
from .job import Job
from .options import FRACTION, common_options


@click.command()
@options.window
@click.option(
    "--min-r2", type=FRACTION, default=0.2, show_default=True, help="The least r² to list."
)
@click.option(
    "--lead", multiple=True, metavar="ID", help="List only pairs with this variant. Repeatable."
)
@click.option("--signed", is_flag=True, help="Write r, for ALT alleles, in place of r².")
@options.compression
@common_options
def ld(
    job: Job, lead: tuple[str, ...], signed: bool, compression: str | None, **settings: Any
) -> None:
    """Pairs of variants in linkage disequilibrium (.vcor)."""
    from ..reports.pair_tables import write_frame
    from ..stats.ld.counted_alleles import counted_alleles
    from ..stats.ld.pairs import ld_pairs

    ds = job.load()
    pairs = ld_pairs(ds, lead_variants=lead or None, nonfounders=job.nonfounders, **settings)
    alleles = counted_alleles(ds, settings.get("dosage"), job.nonfounders) if signed else None
    write_frame(pairs, job.prefix, compression, job.overwrite, alleles=alleles)


@click.command()
@options.window
@click.option(
    "--r2", type=FRACTION, default=0.2, show_default=True, help="The highest r² to allow."
)
@common_options
def prune(job: Job, **settings: Any) -> None:
    """Variants in approximate linkage equilibrium (.prune.in, .prune.out)."""
    from ..stats.ld.prune import ld_prune

    result = ld_prune(job.load(), nonfounders=job.nonfounders, **settings)
    job.say_left_out(result)
    result["keep"].load()
    job.say(f"Keeping {int(result['keep'].sum()):,} variants")
    job.write(result)


@click.command("ld-score")
@options.window
@options.compression
@common_options
def ld_score(job: Job, compression: str | None, **settings: Any) -> None:
    """Each variant's sum of r² with its neighbours (.l2.ldscore)."""
    from ..stats.ld.score import ld_score

    job.write(ld_score(job.load(), nonfounders=job.nonfounders, **settings), compression)
