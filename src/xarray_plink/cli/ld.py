"""The commands for linkage disequilibrium."""

from typing import Any

import click

from . import options
from .options import FRACTION, Job, common_options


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
    from ..reports.pair_tables import write_ld
    from ..stats.ld.counted_alleles import counted_alleles
    from ..stats.ld.pairs import ld_pairs
    from ..text.columns import compressed_ending

    ds = job.load_and_say()
    pairs = ld_pairs(ds, lead_variants=lead or None, nonfounders=job.nonfounders, **settings)
    alleles = counted_alleles(ds, settings.get("dosage"), job.nonfounders) if signed else None
    write_ld(pairs, job.prefix, alleles, compression, job.overwrite)
    job.say_written(".vcor" + compressed_ending(compression))


@click.command()
@options.window
@click.option(
    "--r2", type=FRACTION, default=0.2, show_default=True, help="The highest r² to allow."
)
@common_options
def prune(job: Job, **settings: Any) -> None:
    """Variants in approximate linkage equilibrium (.prune.in, .prune.out)."""
    from ..reports.pair_tables import write_prune
    from ..stats.ld.prune import ld_prune

    result = ld_prune(job.load_and_say(), nonfounders=job.nonfounders, **settings)
    job.say_left_out(result)
    write_prune(result, job.prefix, job.overwrite)
    job.say_written(".prune.in", ".prune.out")
