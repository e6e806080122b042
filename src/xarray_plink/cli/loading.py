"""Open and filter the Dataset that a command works on."""

from collections.abc import Callable, Sequence
from typing import Any

import click
import xarray as xr

from ..dataset.opening import as_dataset, open_source
from ..dataset.selecting import select
from ..errors import FormatError
from ..formats.plink.finding import expand, repeated_fileset
from ..formats.source import OpenOptions
from ..formats.table import format_to_open
from ..stats.qc.variant_stats import variant_stats
from ..storage.location import Location
from ..text.tables import read_lines


def open_filesets(filesets: Sequence[str], options: OpenOptions) -> xr.Dataset:
    if any(format_to_open(name).is_folder for name in filesets):
        if len(filesets) > 1 or options.pvar or options.psam:
            raise click.UsageError(
                "a Zarr store is opened on its own, without other filesets, --pvar or --psam"
            )
    elif repeated := repeated_fileset(expand(list(filesets), None, genotypes=True)):
        raise click.UsageError(
            f"{repeated} names a fileset that is listed already. Name each once, and put a "
            "glob such as 'cohort.*' in quotes."
        )
    return as_dataset(open_source(list(filesets), options))


def _sample_list(path: str) -> list[Any]:
    """PLINK's --keep file: IID, or FID and IID, with or without a header."""
    location = Location.of(path)
    lines = read_lines(location)
    names = [name.upper() for name in lines[0].names] if lines else []
    has_header = names[:1] == ["IID"] or names[:2] == ["FID", "IID"]
    width = 1 if names[:1] == ["IID"] or len(names) == 1 else 2
    ids: list[Any] = []
    for line in lines[has_header:]:
        if len(fields := line.fields) < width:
            raise FormatError(f"{location}, line {line.number}: expected FID and IID, found {line}")
        ids.append(fields[0] if width == 1 else (fields[0], fields[1]))
    return ids


def _variant_list(path: str) -> list[str]:
    return [id_ for line in read_lines(Location.of(path)) for id_ in line.fields]


def _listed(read: Callable[[str], list[Any]], paths: Sequence[str]) -> list[Any] | None:
    return [id_ for path in paths for id_ in read(path)] if paths else None


def filtered(
    ds: xr.Dataset,
    region: Sequence[str],
    keep: Sequence[str],
    extract: Sequence[str],
    maf: float | None,
    **rules: Any,
) -> xr.Dataset:
    sizes, variant_ids = dict(ds.sizes), _listed(_variant_list, extract)
    ds = select(ds, list(region) or None, variant_ids, _listed(_sample_list, keep), errors="warn")
    if maf and ds.sizes["variants"] and ds.sizes["samples"]:
        ds = ds.isel(variants=~(variant_stats(ds, **rules)["maf"].values < maf))
    for dim in ("samples", "variants"):
        if sizes[dim] and not ds.sizes[dim]:
            raise ValueError(f"no {dim} are left after filtering")
    return ds
