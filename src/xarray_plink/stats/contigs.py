"""Which contigs are sex chromosomes or mitochondrial, by PLINK's rules."""

import enum
import operator
import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..dataset import metadata
from ..errors import NotFoundError, some_of, warn
from ..kernels.jit import Array

Autosomes = int | Iterable[str] | None
_HUMAN_AUTOSOMES = 22


class Kind(enum.IntEnum):
    DIPLOID = 0
    X = 1
    Y = 2
    MT = 3


_BY_NAME = {"X": Kind.X, "Y": Kind.Y, "M": Kind.MT, "MT": Kind.MT}
_BY_OFFSET = {1: Kind.X, 2: Kind.Y, 4: Kind.MT}  # from the last autosome; 3 is XY, which is diploid


def _bare(name: str) -> str:
    return name.upper().removeprefix("CHR")


def _declared_autosomes(ds: xr.Dataset) -> tuple[int | None, bool]:
    """How many autosomes the ##chrSet line gives, and whether it calls them haploid."""
    found = re.search(
        r"(autosomePairCt|haploidAutosomeCt)=(\d+)", str(ds.attrs.get("chromosome_set"))
    )
    return (int(found[2]), found[1] == "haploidAutosomeCt") if found else (None, False)


def variant_kinds(ds: xr.Dataset, autosomes: Autosomes) -> tuple[Array, list[str]]:
    """Each variant's Kind, and the names of the contigs in use that are not diploid."""
    codes, names = metadata.contigs(ds)
    numbers = [int(bare) if re.fullmatch("[0-9]+", bare := _bare(name)) else -1 for name in names]
    listed: set[str] = set()
    count, is_haploid = _declared_autosomes(ds)
    if isinstance(autosomes, Iterable):
        listed = {autosomes} if isinstance(autosomes, str) else set(map(str, autosomes))
        if unknown := sorted(listed - set(names)):
            raise NotFoundError(
                f"autosomes= names contigs that are not in the Dataset: {some_of(unknown)}"
            )
    elif autosomes is not None:
        count, is_haploid = operator.index(autosomes), False
        if count < 1:
            raise ValueError(f"autosomes must be above 0, or a list of contigs; found {count}")
    is_guess = count is None
    if count is None:
        highest = max(numbers, default=0)
        count = highest if highest > _HUMAN_AUTOSOMES + 4 else _HUMAN_AUTOSOMES
    kinds = np.array(
        [
            Kind.DIPLOID
            if name in listed
            else Kind.MT  # haploid in everyone
            if is_haploid
            else _BY_NAME.get(_bare(name), _BY_OFFSET.get(number - count, Kind.DIPLOID))
            for name, number in zip(names, numbers, strict=True)
        ],
        np.int8,
    )
    special = [k for k in np.flatnonzero(kinds) if (codes == k).any()]
    if is_guess and (numeric := [k for k in special if numbers[k] >= 0]):
        reading = ", ".join(f"{names[k]} as {Kind(kinds[k]).name}" for k in numeric)
        warn(
            f"Reading contig {reading}, as PLINK does for humans. Pass autosomes= with the number "
            "of autosomes (22 for humans) to settle this."
        )
    return kinds[codes], [names[k] for k in special]
