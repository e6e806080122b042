"""Open and filter the Dataset that a command works on."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import click
import xarray as xr

from ..dataset.opening import open_plink
from ..dataset.selecting import select
from ..dataset.vcz import open_vcz
from ..errors import FormatError
from ..formats.plink.finding import expand, repeated_fileset
from ..stats.qc.variant_stats import variant_stats
from ..storage.location import Location
from ..text.tables import read_lines


def kind_of(name: str) -> str | None:
    """ "zarr", "pgen" or "bed", as far as a name tells."""
    found = re.search(r"\.(vcz|zarr|pgen|bed)/*$", Location.of(name).name, re.I)
    return found and {"vcz": "zarr"}.get(found[1].lower(), found[1].lower())


def open_filesets(
    filesets: Sequence[str], pvar: Sequence[str], psam: Sequence[str], **options: Any
) -> xr.Dataset:
    is_store = [
        kind_of(name) == "zarr" or (os.path.isdir(name) and not _has_fileset(name))
        for name in filesets
    ]
    if not any(is_store):
        if repeated := repeated_fileset(expand(list(filesets), None, genotypes=True)):
            raise click.UsageError(
                f"{repeated} names a fileset that is listed already. Name each once, and put a "
                "glob such as 'cohort.*' in quotes."
            )
        return open_plink(
            list(filesets), pvar=list(pvar) or None, psam=list(psam) or None, **options
        )
    if len(filesets) > 1 or pvar or psam:
        raise click.UsageError(
            "a Zarr store is opened on its own, without other filesets, --pvar or --psam"
        )
    return open_vcz(filesets[0])


def _has_fileset(prefix: str) -> bool:
    return any(os.path.exists(prefix + ending) for ending in (".pgen", ".bed"))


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
