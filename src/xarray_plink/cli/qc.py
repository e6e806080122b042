"""The commands for quality control."""

import click

from .options import Job, common_options


@click.command()
@common_options
def stats(job: Job) -> None:
    """Quality control (.afreq, .gcount, .vmiss, .smiss, .hardy, .het)."""
    from ..reports.qc import write_stats

    job.say_written(
        *write_stats(job.load_and_say(), job.prefix, overwrite=job.overwrite, **job.rules)
    )
