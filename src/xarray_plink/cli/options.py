"""The options that commands share."""

import dataclasses
import functools
import glob
import re
from collections.abc import Callable
from typing import Any

import click

from .job import SELECTIONS, THRESHOLDS, Job
from .journal import Journal

Command = Callable[..., None]
POSITIVE = click.IntRange(min=1)
FRACTION = click.FloatRange(0, 1)


def _repeatable(*flags: str, metavar: str = "FILE", help: str) -> Callable[[Command], Command]:
    return click.option(*flags, multiple=True, metavar=metavar, help=f"{help} Repeatable.")


_COMMON = [
    click.argument("filesets", nargs=-1, metavar="FILESET..."),
    click.option("--bfile", multiple=True, metavar="PREFIX", help="A .bed fileset, as in PLINK."),
    click.option("--pfile", multiple=True, metavar="PREFIX", help="A .pgen fileset, as in PLINK."),
    click.option(
        "--out", metavar="PREFIX", help="Output name. [default: the input's, in this folder]"
    ),
    _repeatable("--region", "--chr", metavar="REGION", help="Use 6:100-2000, or 1-22,X."),
    _repeatable("--exclude-region", "--not-chr", metavar="REGION", help="Leave this out."),
    _repeatable("--keep", help="Use these samples: IID, or FID and IID."),
    _repeatable("--remove", help="Leave out these samples."),
    _repeatable("--extract", help="Use the variants whose IDs are listed."),
    _repeatable("--exclude", help="Leave out these variants."),
    click.option("--mind", type=FRACTION, help="The highest share of missing calls in a sample."),
    click.option("--geno", type=FRACTION, help="The highest share of missing calls in a variant."),
    click.option("--hwe", type=FRACTION, help="The least Hardy-Weinberg p-value."),
    click.option("--maf", type=click.FloatRange(0, 0.5), help="The least minor allele frequency."),
    click.option("--mac", type=click.FloatRange(min=0), help="The least minor allele count."),
    click.option(
        "--min-imputation-r2",
        "--mach-r2-filter",
        type=click.FloatRange(0, 2),
        help="The least imputation r².",
    ),
    click.option(
        "--split-par", metavar="BUILD", help="Make the ends of X diploid: hg19, hg38 or T2T."
    ),
    click.option(
        "--pvar",
        "--bim",
        multiple=True,
        metavar="FILE",
        help="The variant file, if named otherwise.",
    ),
    click.option(
        "--psam",
        "--fam",
        "--sample",
        multiple=True,
        metavar="FILE",
        help="The sample file, if named otherwise.",
    ),
    click.option(
        "--pheno", multiple=True, metavar="FILE", help="A table of phenotypes. Repeatable."
    ),
    click.option(
        "--covar", multiple=True, metavar="FILE", help="A table of covariates. Repeatable."
    ),
    click.option(
        "--update-sex", metavar="FILE", help="A table of IDs and a SEX column: 1 or M, 2 or F."
    ),
    click.option(
        "--ref",
        type=click.Choice(["first", "last"]),
        help="Which allele of a BGEN, .gen or .haps is REF.",
    ),
    click.option("--autosomes", type=POSITIVE, help="The number of autosomes. [default: 22]"),
    click.option("--nonfounders", is_flag=True, help="Use all samples for frequencies and LD."),
    click.option(
        "--threads", type=POSITIVE, help="Threads to use, in each worker if there are any."
    ),
    click.option("--workers", type=POSITIVE, help="Start a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster."),
    click.option("--overwrite", is_flag=True, help="Replace existing output."),
    click.option("--quiet", is_flag=True, help="Show no progress or summary."),
]


def _job(values: dict[str, Any], journal: Journal) -> Job:
    """Takes the shared options out of `values`."""
    prefixed = [
        name.removesuffix(ending) + ending
        for flag, ending in (("bfile", ".bed"), ("pfile", ".pgen"))
        for name in values.pop(flag)
    ]
    if not (filesets := (*prefixed, *values.pop("filesets"))):
        raise click.UsageError("name a fileset, such as cohort.pgen")
    lists = [
        name
        for name in ("region", "exclude_region", "pheno_name", "covar_name", "ids", "columns")
        if values.get(name)
    ]
    loose = [
        name
        for name in filesets[1:]
        if re.fullmatch(r"[\w,-]+", name) and not glob.glob(name + "*")
    ]
    if lists and loose:
        raise click.UsageError(
            f"{loose[0]} is no fileset. List values with commas, as in --chr 1,2,X"
        )
    selections = {name: given for name in SELECTIONS if (given := values.pop(name))}
    thresholds = {name: given for name in THRESHOLDS if (given := values.pop(name)) is not None}
    others = {
        field.name: values.pop(field.name)
        for field in dataclasses.fields(Job)
        if field.name in values
    }
    return Job(filesets, selections=selections, thresholds=thresholds, journal=journal, **others)


def with_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(
        lambda done, option: option(done), reversed(options), command
    )


def common_options(command: Command) -> Command:
    """Add the shared options, and call `command(job, **its own)` on the scheduler they choose."""

    @functools.wraps(command)
    def run(
        threads: int | None, workers: int | None, scheduler: str | None, quiet: bool, **values: Any
    ) -> None:
        from ..kernels.jit import CompilationNotice
        from ..storage.staging import files_written
        from .running import running

        job = _job(values, click.get_current_context().ensure_object(Journal))
        job.journal.is_quiet = quiet
        CompilationNotice.is_wanted = not quiet
        with running(threads, workers, scheduler, quiet), files_written() as files:
            try:
                command(job, **values)
            finally:
                # The others are in scratch folders.
                if lasting := [name for name in files if "/.xarray-plink-" not in "/" + name]:
                    job.say("Wrote " + ", ".join(map(job.as_typed, lasting)))

    return with_options(*_COMMON)(run)


def formats(choices: tuple[str, ...]) -> Callable[[Command], Command]:
    return with_options(
        click.option(
            "--format",
            "chosen",
            type=click.Choice(choices),
            multiple=True,
            default=choices[:1],
            show_default=True,
            help="File to write. Repeatable.",
        ),
        click.option("--square", is_flag=True, help="Write whole matrices, not lower triangles."),
        compression,
        click.option("--tile-size", type=POSITIVE, help="Samples on each side of a tile."),
    )


compression = click.option(
    "--compression", type=click.Choice(["zstd", "gzip"]), help="Compress text output."
)
window = with_options(
    click.option(
        "--window-kb",
        type=click.FloatRange(min=0),
        help="Window in kb. [default: 1000, if no window is given]",
    ),
    click.option("--window-variants", type=click.IntRange(min=2), help="Window in variants."),
    click.option("--window-cm", type=click.FloatRange(min=0), help="Window in cM."),
)
dosage = click.option(
    "--dosage/--no-dosage", default=None, help="Use dosages. [default: if the file has any]"
)
matching = with_options(
    click.option(
        "--by",
        type=click.Choice(["position", "id"]),
        default="position",
        show_default=True,
        help="What identifies a variant, besides its alleles.",
    ),
    click.option(
        "--ambiguous",
        type=click.Choice(["auto", "drop", "keep", "frequency"]),
        default="auto",
        show_default=True,
        help="For A/T and C/G variants. Auto drops them if any other needed a flip.",
    ),
    click.option("--flip/--no-flip", default=True, show_default=True, help="Flip strands."),
)


def listed(given: tuple[str, ...]) -> list[str]:
    """Of an option that can be repeated, and takes commas."""
    return [name.strip() for names in given for name in names.split(",") if name.strip()]
