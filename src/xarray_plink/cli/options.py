"""The options that every command shares, and the steps that they stand for."""

import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from ..formats.table import VCZ, format_of, without_ending

if TYPE_CHECKING:
    import xarray as xr

Command = Callable[..., None]
POSITIVE = click.IntRange(min=1)
FRACTION = click.FloatRange(0, 1)

_COMMON = [
    click.argument("filesets", nargs=-1, required=True, metavar="FILESET..."),
    click.option(
        "--out", metavar="PREFIX", help="Output name. [default: the input's, in this folder]"
    ),
    click.option(
        "--region", multiple=True, metavar="CONTIG[:FROM-TO]", help="Use this region. Repeatable."
    ),
    click.option(
        "--keep",
        multiple=True,
        metavar="FILE",
        help="Use these samples: IID, or FID and IID. Repeatable.",
    ),
    click.option(
        "--extract",
        multiple=True,
        metavar="FILE",
        help="Use the variants whose IDs are listed. Repeatable.",
    ),
    click.option(
        "--maf", type=click.FloatRange(0, 0.5), help="Use variants with at least this MAF."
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


@dataclass(frozen=True)
class Job:
    """The shared options' values."""

    filesets: tuple[str, ...]
    out: str | None
    region: tuple[str, ...]
    keep: tuple[str, ...]
    extract: tuple[str, ...]
    maf: float | None
    pvar: tuple[str, ...]
    psam: tuple[str, ...]
    pheno: tuple[str, ...]
    covar: tuple[str, ...]
    ref: str | None
    autosomes: int | None
    nonfounders: bool
    overwrite: bool
    quiet: bool

    @property
    def prefix(self) -> str:
        if self.out and (not self.out.endswith("/") or format_of(self.out) is VCZ):
            return self.out
        name = os.path.basename(self.filesets[0].split("?")[0].rstrip("/"))
        is_one = len(self.filesets) == 1 and not re.search(r"[*?\[]", name)
        name = without_ending(name) if is_one else "xarray-plink"
        return (self.out or "") + name

    @property
    def rules(self) -> dict[str, Any]:
        return {"autosomes": self.autosomes, "nonfounders": self.nonfounders}

    @property
    def changes_data(self) -> bool:
        return any((self.region, self.keep, self.extract, self.maf, self.pheno, self.covar))

    @property
    def local_folder(self) -> str | None:
        """The output's, unless that is remote."""
        return None if "://" in self.prefix else os.path.dirname(self.prefix.rstrip("/")) or "."

    def say(self, message: str) -> None:
        if not self.quiet:
            click.echo(message, err=True)

    def load(self, **options: Any) -> "xr.Dataset":
        from ..formats.source import OpenOptions
        from . import loading

        named = OpenOptions(
            list(self.pvar) or None, list(self.psam) or None, ref=self.ref, **options
        )
        ds = loading.open_filesets(self.filesets, named)
        ds = loading.filtered(ds, self.region, self.keep, self.extract, self.maf, **self.rules)
        return loading.with_tables(ds, self.pheno, self.covar, self.say)

    def load_and_say(self, **options: Any) -> "xr.Dataset":
        ds = self.load(**options)
        self.say(f"{ds.sizes['samples']:,} samples, {ds.sizes['variants']:,} variants")
        return ds

    def say_left_out(self, result: "xr.Dataset") -> None:
        if count := result.attrs.get("excluded_non_autosomal"):
            self.say(f"Leaving out {count:,} variants on {result.attrs['excluded_contigs']}")
        if count := result.attrs.get("excluded_negative_position"):
            self.say(f"Leaving out {count:,} variants with a negative position")

    def write(self, result: "xr.Dataset", compression: Any = None) -> None:
        from ..reports.writing import write_table

        files = write_table(result, self.prefix, compression=compression, overwrite=self.overwrite)
        self.say("Wrote " + ", ".join(files))

    def say_written(self, *endings: str) -> None:
        from ..storage.location import redact

        self.say("Wrote " + ", ".join(redact(self.prefix) + ending for ending in endings))


def with_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(
        lambda done, option: option(done), reversed(options), command
    )


def common_options(command: Command) -> Command:
    """Add the shared options, and call `command(job, **its own)` on the scheduler they choose."""

    @functools.wraps(command)
    def run(threads: int | None, workers: int | None, scheduler: str | None, **values: Any) -> None:
        from ..kernels.jit import CompilationNotice
        from .running import running

        job = Job(**{name: values.pop(name) for name in Job.__annotations__})
        CompilationNotice.is_wanted = not job.quiet
        with running(command.__name__, threads, workers, scheduler, job.quiet):
            command(job, **values)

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
