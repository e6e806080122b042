"""The commands that describe and convert genotype files."""

import dataclasses
import pkgutil
from collections.abc import Iterable

import click

from ..formats.table import BED, FORMATS, format_of
from .options import Job, common_options

_MOST_LISTED = 12
_WRITABLE = [ending for known in FORMATS if known.writer for ending in known.endings]
_ENDINGS = f"{', '.join(_WRITABLE[:-1])} or {_WRITABLE[-1]}"


def _listing(names: Iterable[str]) -> str:
    names = list(names)
    more = f", ... ({len(names):,} in all)" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more or "none"


@click.command()
@common_options
def info(job: Job) -> None:
    """Describe a fileset."""
    import numpy as np

    from ..dataset import metadata
    from ..dataset.writing.companions import phenotype_names

    ds = job.load()
    codes, contigs = metadata.contigs(ds)
    n_alleles, sex = metadata.allele_counts(ds), metadata.sexes(ds)
    assert n_alleles is not None
    facts = {
        "samples": f"{len(sex):,} ({(sex == 1).sum():,} male, {(sex == 2).sum():,} female)",
        "variants": f"{len(codes):,} ({(n_alleles > 2).sum():,} multiallelic)",
        "contigs": _listing(contigs[code] for code in np.unique(codes)),
        "phase": "yes" if ds.attrs["has_phase"] else "no",
        "dosage": "yes" if ds.attrs["has_dosage"] else "no",
        "phenotypes": _listing(phenotype_names(metadata.tidy(ds))),
    }
    click.echo("\n".join(f"{name:<12}{value}" for name, value in facts.items()))


def _with_output(job: Job) -> Job:
    """Take the last name as the output, unless it could be one more input from a shell glob."""
    from ..storage import objects
    from ..storage.location import Location

    *inputs, last = job.filesets
    if job.out:
        return job
    if not inputs or (
        format_of(last) is format_of(inputs[-1]) and objects.exists(Location.of(last))
    ):
        raise click.UsageError(f"name the output with --out, ending in {_ENDINGS}")
    return dataclasses.replace(job, filesets=tuple(inputs), out=last)


@click.command()
@click.option("--zarr-format", type=click.Choice([2, 3]), default=2, show_default=True)
@click.option("--resume", is_flag=True, help="Finish an interrupted conversion to Zarr.")
@click.option("--info/--no-info", default=True, show_default=True, help="Keep INFO fields.")
@click.option(
    "--multiallelic",
    type=click.Choice(["error", "drop", "split"]),
    default="error",
    show_default=True,
    help="What a .bed does with multiallelic variants.",
)
@click.option("--compression", type=click.Choice(["zstd"]), help="Compress the .pvar.")
@common_options
def convert(job: Job, info: bool, **settings: object) -> None:
    """Convert between .pgen, .bed and VCF Zarr.

    The output is --out, or the last name. Its ending gives the format: .vcz, .zarr, .pgen or .bed.
    """
    job = _with_output(job)
    output = format_of(job.prefix)
    if output is None or output.writer is None:
        raise click.UsageError(f"the output's name must end in {_ENDINGS}")
    if any(
        settings[name] and name not in output.writer_options for name in ("resume", "compression")
    ):
        raise click.UsageError(
            "--resume applies to Zarr output only, and --compression to .pgen output"
        )
    ds = job.load_and_say(info=info and output is not BED, haplotype_dosage=True)
    if not ds.attrs.get("has_phased_dosage"):
        ds = ds.drop_vars("call_haplotype_dosage", errors="ignore")
    chosen = {name: settings[name] for name in output.writer_options}
    pkgutil.resolve_name(output.writer)(ds, job.prefix, overwrite=job.overwrite, **chosen)
    job.say_written("")
