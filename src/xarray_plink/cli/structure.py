"""The commands for population structure."""

from typing import Any

import click

from .options import POSITIVE, Job, common_options


@click.command()
@click.option(
    "--components", "--n-components", "n_components", type=POSITIVE, default=10, show_default=True
)
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "randomized"]),
    default="auto",
    show_default=True,
)
@click.option(
    "--mean-impute", is_flag=True, help="Give missing calls their mean in the exact method too."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@common_options
def pca(job: Job, **settings: Any) -> None:
    """Principal components (.eigenvec, .eigenval)."""
    from ..reports.pair_tables import write_pca
    from ..stats.structure.pca import pca

    result = pca(job.load_and_say(), **settings, **job.rules)
    job.say_left_out(result)
    write_pca(result, job.prefix, job.overwrite)
    job.say_written(".eigenvec", ".eigenval")
