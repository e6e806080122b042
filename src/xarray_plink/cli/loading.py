"""Open and filter the Dataset that a command works on."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import xarray as xr

from ..dataset.id_lists import read_sample_list, read_variant_list
from ..dataset.opening import as_dataset, open_source
from ..dataset.sample_data import MATCHED, sample_columns
from ..dataset.selecting import select
from ..formats.names import phenotype_variable
from ..formats.plink.finding import expand, repeated_fileset
from ..formats.source import OpenOptions
from ..formats.table import BGEN, format_to_open
from ..stats.qc.variant_stats import variant_stats
from ..storage.location import Location, redact


def open_filesets(filesets: Sequence[str], options: OpenOptions) -> xr.Dataset:
    if any(format_to_open(name).is_folder for name in filesets):
        if len(filesets) > 1 or options.pvar or options.psam:
            raise click.UsageError(
                "a Zarr store is opened on its own, without other filesets, --pvar or --psam"
            )
    elif format_to_open(filesets[0]) is not BGEN and (
        repeated := repeated_fileset(expand(list(filesets), None, genotypes=True))
    ):
        raise click.UsageError(
            f"{repeated} names a fileset that is listed already. Name each once, and put a "
            "glob such as 'cohort.*' in quotes."
        )
    return as_dataset(open_source(list(filesets), options))


def _listed(read: Callable[[Location], list[Any]], paths: Sequence[str]) -> list[Any] | None:
    return [id_ for path in paths for id_ in read(Location.of(path))] if paths else None


def filtered(
    ds: xr.Dataset,
    region: Sequence[str],
    keep: Sequence[str],
    extract: Sequence[str],
    maf: float | None,
    **rules: Any,
) -> xr.Dataset:
    sizes, variant_ids = dict(ds.sizes), _listed(partial(read_variant_list, ds=ds), extract)
    ds = select(
        ds, list(region) or None, variant_ids, _listed(read_sample_list, keep), errors="warn"
    )
    if maf and ds.sizes["variants"] and ds.sizes["samples"]:
        ds = ds.isel(variants=~(variant_stats(ds, **rules)["maf"].values < maf))
    for dim in ("samples", "variants"):
        if sizes[dim] and not ds.sizes[dim]:
            raise ValueError(f"no {dim} are left after filtering")
    return ds


def with_tables(
    ds: xr.Dataset, pheno: Sequence[str], covar: Sequence[str], say: Callable[[str], None]
) -> xr.Dataset:
    """The encoding's "pheno" and "covar" list the columns that came from each kind of file."""
    variables: dict[str, xr.Variable] = {}
    names: dict[str, list[str]] = {"pheno": [], "covar": []}
    for role, paths in (("pheno", pheno), ("covar", covar)):
        for path in paths:
            columns = sample_columns(ds, path, stem=role.upper())
            for name, column in columns.items():
                if not variables.setdefault(name, column).equals(column):
                    raise ValueError(
                        f"{redact(path)} and an earlier file have different columns named {name}"
                    )
            names[role] += [name for name in columns if name not in names[role]]
            say(f"{redact(path)}: {', '.join(columns)}, for {column.attrs[MATCHED]:,} samples")
    ds = ds.assign({phenotype_variable(name): column for name, column in variables.items()})
    ds.encoding = ds.encoding | names
    return ds
