"""The commands. Each imports the library only when it runs, so that --help is instant."""

import dataclasses
from typing import Any

import click

from . import options
from .options import FRACTION, POSITIVE, Job, common_options

_MOST_LISTED = 12


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="xarray-plink")
def commands() -> None:
    """Statistics on PLINK filesets, with PLINK's numbers and file formats.

    A FILESET is a .pgen or .bed file, its prefix, a glob, or a .vcz store; local or a URL.
    Several filesets with the same samples are read as one.
    """


def _listing(names: Any) -> str:
    names = list(map(str, names))
    return (
        ", ".join(names[:_MOST_LISTED])
        + (f", ... ({len(names):,} in all)" if len(names) > _MOST_LISTED else "")
        or "none"
    )


@commands.command()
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


def _write_pairwise(
    job: Job,
    writer: Any,
    result: Any,
    chosen: tuple[str, ...],
    square: bool,
    compression: str | None,
    **more: Any,
) -> None:
    from ..text.columns import compressed_ending

    job.say_left_out(result)
    shape = "square" if square else "triangle"
    writer(
        result,
        job.prefix,
        format=chosen,
        shape=shape,
        compression=compression,
        overwrite=job.overwrite,
        **more,
    )
    job.say_written(
        *(
            f".{name}" + compressed_ending(None if name.endswith("bin") else compression)
            for name in chosen
        )
    )


@commands.command()
@options.formats(("grm.bin", "grm", "grm.sp", "rel", "rel.bin"))
@click.option(
    "--method", type=click.Choice(["gcta", "vanraden", "cov"]), default="gcta", show_default=True
)
@click.option("--mean-impute", is_flag=True, help="Give missing calls their variant's mean.")
@click.option(
    "--dosage/--no-dosage", default=None, help="Use dosages. [default: if the file has any]"
)
@click.option(
    "--dtype", type=click.Choice(["float32", "float64"]), default="float32", show_default=True
)
@click.option(
    "--threshold", type=float, default=0.05, show_default=True, help="The least value in .grm.sp."
)
@common_options
def grm(
    job: Job, chosen: Any, square: bool, compression: Any, threshold: float, **settings: Any
) -> None:
    """Genomic relationship matrix (.grm.bin, .rel, ...)."""
    from ..reports.matrices import write_grm
    from ..stats.relatedness.grm import grm

    result = grm(job.load_and_say(), **settings, **job.rules)
    _write_pairwise(job, write_grm, result, chosen, square, compression, threshold=threshold)


@commands.command()
@options.formats(("kin0", "king", "king.bin"))
@click.option("--threshold", type=float, help="The least kinship in .kin0.")
@click.option("--counts", is_flag=True, help="Write counts in .kin0, not proportions.")
@common_options
def king(
    job: Job, chosen: Any, square: bool, compression: Any, tile_size: Any, **table: Any
) -> None:
    """KING-robust kinship (.kin0, .king)."""
    from ..reports.matrices import write_king
    from ..stats.relatedness.king import king

    result = king(job.load_and_say(), autosomes=job.autosomes, tile_size=tile_size)
    _write_pairwise(job, write_king, result, chosen, square, compression, **table)


@commands.command()
@options.formats(("dist", "dist.bin", "mibs", "mibs.bin"))
@click.option(
    "--missing",
    type=click.Choice(["weighted", "flat"]),
    default="weighted",
    show_default=True,
    help="The correction for missing calls.",
)
@common_options
def distance(job: Job, chosen: Any, square: bool, compression: Any, **settings: Any) -> None:
    """Allele-count distance and identity by state (.dist, .mibs)."""
    from ..reports.matrices import write_distance
    from ..stats.relatedness.distance import distance

    result = distance(job.load_and_say(), **settings, **job.rules)
    _write_pairwise(job, write_distance, result, chosen, square, compression)


@commands.command()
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
def ld(job: Job, lead: tuple[str, ...], signed: bool, compression: Any, **settings: Any) -> None:
    """Pairs of variants in linkage disequilibrium (.vcor)."""
    from ..reports.tables import write_ld
    from ..stats.ld.pairs import ld_pairs
    from ..text.columns import compressed_ending

    pairs = ld_pairs(
        job.load_and_say(), lead_variants=lead or None, nonfounders=job.nonfounders, **settings
    )
    write_ld(pairs, job.prefix, signed, compression, job.overwrite)
    job.say_written(".vcor" + compressed_ending(compression))


@commands.command()
@options.window
@click.option(
    "--r2", type=FRACTION, default=0.2, show_default=True, help="The highest r² to allow."
)
@common_options
def prune(job: Job, **settings: Any) -> None:
    """Variants in approximate linkage equilibrium (.prune.in, .prune.out)."""
    from ..reports.tables import write_prune
    from ..stats.ld.prune import ld_prune

    result = ld_prune(job.load_and_say(), nonfounders=job.nonfounders, **settings)
    job.say_left_out(result)
    write_prune(result, job.prefix, job.overwrite)
    job.say_written(".prune.in", ".prune.out")


@commands.command()
@common_options
def stats(job: Job) -> None:
    """Quality control (.afreq, .gcount, .vmiss, .smiss, .hardy, .het)."""
    from ..reports.tables import write_stats

    job.say_written(
        *write_stats(job.load_and_say(), job.prefix, overwrite=job.overwrite, **job.rules)
    )


@commands.command()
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
    from ..reports.tables import write_pca
    from ..stats.structure.pca import pca

    result = pca(job.load_and_say(), **settings, **job.rules)
    job.say_left_out(result)
    write_pca(result, job.prefix, job.overwrite)
    job.say_written(".eigenvec", ".eigenval")


def _with_output(job: Job) -> Job:
    """Take the last name as the output, unless it could be one more input from a shell glob."""
    from ..storage.location import Location
    from .loading import kind_of

    *inputs, last = job.filesets
    if job.out:
        return job
    if not inputs or (kind_of(last) == kind_of(inputs[-1]) and Location.of(last).exists()):
        raise click.UsageError("name the output with --out, ending in .vcz, .zarr, .pgen or .bed")
    return dataclasses.replace(job, filesets=tuple(inputs), out=last)


@commands.command()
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
def convert(
    job: Job, zarr_format: Any, resume: bool, info: bool, multiallelic: Any, compression: Any
) -> None:
    """Convert between .pgen, .bed and VCF Zarr.

    The output is --out, or the last name. Its ending gives the format: .vcz, .zarr, .pgen or .bed.
    """
    from ..dataset.writing.plink import to_bed, to_pgen
    from ..dataset.writing.vcz import to_zarr
    from .loading import kind_of

    job = _with_output(job)
    if not (kind := kind_of(job.prefix)):
        raise click.UsageError("the output's name must end in .vcz, .zarr, .pgen or .bed")
    if (resume and kind != "zarr") or (compression and kind != "pgen"):
        raise click.UsageError(
            "--resume applies to Zarr output only, and --compression to .pgen output"
        )
    ds = job.load_and_say(info=info and kind != "bed", haplotype_dosage=True)
    if not ds.attrs.get("has_phased_dosage"):
        ds = ds.drop_vars("call_haplotype_dosage", errors="ignore")
    if kind == "zarr":
        to_zarr(ds, job.prefix, zarr_format=zarr_format, overwrite=job.overwrite, resume=resume)
    elif kind == "pgen":
        to_pgen(ds, job.prefix, compression=compression, overwrite=job.overwrite)
    else:
        to_bed(ds, job.prefix, multiallelic=multiallelic, overwrite=job.overwrite)
    job.say_written("")
