"""Find the files of a fileset from the names that a user gave."""

import os
import re
import shlex

from ...errors import FormatError, Message, MissingIndexError, Usage
from ...storage.files import StoredFile
from ...storage.location import Location, Paths, StorageOptions, as_paths
from ...storage.objects import WILDCARD, matching
from ..table import BED, BGEN, PGEN, VCZ, format_of, without_ending
from ..vcz.folders import zarr_format_of

_GENOTYPE_ENDINGS = PGEN.endings + BED.endings
_COMPRESSED = ("", ".zst", ".gz", ".bgz")
_COMPANION_ENDING = re.compile(r"\.(pvar|psam|bim|fam)(\.zst|\.b?gz)?$", re.I)


def _first_existing(candidates: list[Location], what: str) -> StoredFile:
    denied = None
    for location in candidates:
        try:
            return StoredFile.open(location)
        except (FileNotFoundError, IsADirectoryError):
            continue
        except PermissionError as error:
            if location.is_local:
                raise
            denied = denied or error  # stores that forbid listing answer 403 for absent files
    tried = ", ".join(map(str, candidates))
    if denied:
        raise PermissionError(f"{denied}. Looked for the {what} at {tried}")
    raise FileNotFoundError(f"no {what} found. Tried {tried}")


def refuse_other_format(location: Location) -> None:
    """Say how to get at a file whose name shows that it is not PLINK's."""
    known, name = format_of(location.name), str(location)
    if known is BGEN:
        raise FormatError(f"{name} is BGEN. Open it with open_bgen(), apart from other formats.")
    if known and known.importer:
        target = without_ending(os.path.basename(name)) + ".pgen"
        usage = Usage(
            f"xarray_plink.import_genotypes({name!r}, {target!r})",
            shlex.join(["xarray-plink", "convert", name, target]),
        )
        raise FormatError(
            Message(f"{name} can only be read from start to end. Convert it first: ", usage)
        )


def find_genotypes(location: Location) -> StoredFile:
    """The genotype file, given its own name, a companion's name, or the fileset's prefix."""
    name = location.name
    if name.lower().endswith(_GENOTYPE_ENDINGS):
        return _first_existing([location], "genotype file")
    if name.lower().endswith(VCZ.endings) and zarr_format_of(location):
        raise FormatError(f"{location} is a Zarr store. Open it with open_vcz().")
    companion = _COMPANION_ENDING.search(name)
    prefix = name[: companion.start()] if companion else name
    is_plink1 = companion and companion[1].lower() in ("bim", "fam")
    endings = _GENOTYPE_ENDINGS[::-1] if is_plink1 else _GENOTYPE_ENDINGS
    candidates = [location.renamed(prefix + ending) for ending in endings]
    found = _first_existing(candidates if companion else [*candidates, location], "genotype file")
    if found.location == location:
        refuse_other_format(location)
    return found


def find_companion(genotypes: Location, given: Location | None, kind: str) -> StoredFile:
    """The "variant" or "sample" file, trying the genotype file's own format first."""
    if given:
        return _first_existing([given], f"{kind} file")
    found = re.fullmatch(r"(.*?)(\.pgen|\.bed)?", genotypes.name, re.I | re.S)
    assert found
    prefix, own = found[1], found[2] or ""
    endings = [".pvar", ".bim"] if kind == "variant" else [".psam", ".fam"]
    names = [
        prefix + (ending.upper() if own.isupper() else ending) + compression
        for ending in (endings[::-1] if own.lower() == ".bed" else endings)
        for compression in _COMPRESSED
    ]
    return _first_existing([genotypes.renamed(name) for name in names], f"{kind} file")


def find_index(genotypes: Location) -> StoredFile:
    try:
        return _first_existing([genotypes.renamed(genotypes.name + ".pgi")], "index")
    except FileNotFoundError as error:
        raise MissingIndexError(f"{genotypes} keeps its index in another file: {error}") from None


def repeated_fileset(locations: list[Location]) -> Location | None:
    """The first of `locations` that names the same fileset as an earlier one."""
    seen = set()
    for location in locations:
        prefix = without_ending(_COMPANION_ENDING.sub("", location.name))
        if (named := location.renamed(prefix).url) in seen:
            return location
        seen.add(named)
    return None


def _names_a_file(location: Location, genotypes: bool) -> bool:
    """Whether a name that looks like a pattern is that of a file, or of a fileset's prefix."""
    try:
        return bool(find_genotypes(location) if genotypes else StoredFile.open(location))
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        return False


def expand(paths: Paths, options: StorageOptions, *, genotypes: bool) -> list[Location]:
    """The locations that a path, a glob, or a list of either stands for."""
    locations = []
    for path in as_paths(paths):
        location = Location.of(path, options)
        if not WILDCARD.search(location.name) or _names_a_file(location, genotypes):
            locations.append(location)
            continue
        matches = matching(location)
        if genotypes:
            matches = _one_per_fileset(matches or matching(location.renamed(location.name + ".*")))
        if not matches:
            raise FileNotFoundError(
                f"no {'genotype file' if genotypes else 'file'} matches {location}"
            )
        locations += matches
    return locations


def _one_per_fileset(matches: list[Location]) -> list[Location]:
    """Keep genotype files only, and the .pgen where a fileset has a .bed twin."""
    names = {match.name for match in matches}
    return [
        match
        for match in matches
        if match.name.lower().endswith(_GENOTYPE_ENDINGS)
        and not (match.name.endswith(".bed") and match.name[:-4] + ".pgen" in names)
    ]
