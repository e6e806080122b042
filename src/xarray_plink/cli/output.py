"""Genotypes as a command's output."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from ..formats.table import FORMATS, Format, endings_of, format_of
from .job import Job

if TYPE_CHECKING:
    import xarray as xr

ENDINGS = endings_of(known for known in FORMATS if known.writer)


def output_format(job: Job) -> Format:
    if (output := format_of(job.prefix)) is None or output.writer is None:
        raise click.UsageError(f"the output's name must end in {ENDINGS}")
    return output


def write_genotypes(job: Job, ds: "xr.Dataset", settings: Mapping[str, Any]) -> None:
    """The format takes those of `settings` that apply to it."""
    output = output_format(job)
    if not ds.attrs.get("has_phased_dosage"):
        ds = ds.drop_vars("call_haplotype_dosage", errors="ignore")
    chosen = {name: settings[name] for name in output.writer_options if name in settings}
    pkgutil.resolve_name(str(output.writer))(ds, job.prefix, overwrite=job.overwrite, **chosen)
