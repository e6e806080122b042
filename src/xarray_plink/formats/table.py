"""The table of formats. xarray consults it whenever it guesses an engine, so it stays light."""

import os
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .signatures import may_be_plink_bed

if TYPE_CHECKING:
    from ..storage.location import Paths
    from .source import OpenOptions, Source

_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class Format:
    name: str
    endings: tuple[str, ...]
    opener: str | None  # "module:function" of a `source.Opener`, imported on first use
    writer: str | None = None  # the same, of a function that takes a Dataset and a path
    writer_options: tuple[str, ...] = ()  # those that the command line offers
    is_folder: bool = False
    importer: str | None = None  # of a `sequential.Importer`, for a format without random access
    exporter: str | None = None  # of an `exporting.Exporter`
    # Whether xarray should choose us for a name with one of the endings, which others may share.
    claims: Callable[[str], bool] = lambda name: True

    def open(self, paths: "Paths", options: "OpenOptions") -> "Source":
        assert self.opener
        return pkgutil.resolve_name(self.opener)(paths, options)


_OPEN_FILESETS = f"{_PACKAGE}.formats.plink.opening:open_filesets"
PGEN = Format("pgen", (".pgen",), _OPEN_FILESETS, f"{_PACKAGE}:to_pgen", ("compression",))
BED = Format(
    "bed",
    (".bed",),
    _OPEN_FILESETS,
    f"{_PACKAGE}:to_bed",
    ("multiallelic",),
    claims=may_be_plink_bed,
)
VCZ = Format(
    "zarr",
    (".vcz", ".zarr"),
    f"{_PACKAGE}.formats.vcz.opening:open_vcz_source",
    f"{_PACKAGE}:to_zarr",
    ("zarr_format", "resume"),
    is_folder=True,
    claims=lambda name: not name.lower().endswith(".zarr"),  # xarray's own engine has those
)
ZIPPED_VCZ = Format(
    "zipped zarr",
    (".vcz.zip", ".zarr.zip"),
    VCZ.opener,
    is_folder=True,
    claims=lambda name: not name.lower().endswith(".zarr.zip"),
)
_EXPORT = f"{_PACKAGE}:export_genotypes"
_TEXT_COMPRESSIONS = ("", ".gz", ".bgz", ".bgzf", ".gzip", ".zst")
BGEN = Format(
    "bgen",
    (".bgen",),
    f"{_PACKAGE}.formats.bgen.opening:open_bgens",
    _EXPORT,
    ("ref", "bits"),
    exporter=f"{_PACKAGE}.formats.bgen.writing:BgenExporter",
)


def _sequential(
    name: str, endings: tuple[str, ...], importer: str | None, exporter: str, *options: str
) -> Format:
    return Format(
        name,
        tuple(ending + compression for ending in endings for compression in _TEXT_COMPRESSIONS),
        None,
        _EXPORT,
        options,
        importer=importer and f"{_PACKAGE}.formats.{importer}",
        exporter=f"{_PACKAGE}.formats.{exporter}",
        claims=lambda _: name in ("vcf", "bcf"),  # so as to say how to convert it
    )


FORMATS = [
    VCZ,
    PGEN,
    BED,
    ZIPPED_VCZ,
    BGEN,
    _sequential("vcf", (".vcf",), "vcf.reading:read_variant_calls", "vcf.writing:VcfExporter"),
    _sequential("bcf", (".bcf",), "vcf.reading:read_variant_calls", "vcf.bcf_writing:BcfExporter"),
    _sequential("ped", (".ped",), "ped.reading:read_ped", "ped.writing:PedExporter"),
    _sequential("tped", (".tped",), "ped.reading:read_tped", "ped.writing:TpedExporter"),
    _sequential("gen", (".gen",), "oxford.reading:read_gen", "oxford.writing:GenExporter", "ref"),
    _sequential(
        "haps", (".haps", ".hap"), "oxford.reading:read_haps", "oxford.writing:HapsExporter", "ref"
    ),
    _sequential("traw", (".traw",), "raw.reading:read_traw", "raw.writing:TrawExporter"),
    _sequential("raw", (".raw",), None, "raw.writing:RawExporter"),
]


def _file_name(path: "str | os.PathLike[str]") -> str:
    """Without a URL's query, or the archive or cache that the file is reached through."""
    name = os.fsdecode(path)
    if "://" in name:
        name = next(link for link in name.split("::") if "://" in link).split("?")[0]
    return name.rstrip("/")


def format_of(path: "str | os.PathLike[str]") -> Format | None:
    """As far as the name's ending tells."""
    name = _file_name(path).lower()
    return next((known for known in FORMATS if name.endswith(known.endings)), None)


def without_ending(name: str) -> str:
    known = format_of(name)
    endings = [e for e in (known.endings if known else ()) if name.lower().endswith(e)]
    return name[: -max(map(len, endings))] if endings else name


def is_claimed(path: "str | os.PathLike[str]") -> bool:
    known = format_of(path)
    return known is not None and known.claims(_file_name(path))


def format_to_open(path: "str | os.PathLike[str]") -> Format:
    """A name without a known ending is a fileset's prefix or glob, or else a store's folder."""
    name = os.path.expanduser(os.fsdecode(path))
    is_prefix = any(os.path.exists(name + ending) for ending in PGEN.endings + BED.endings)
    if (known := format_of(path)) and known.opener and not (is_prefix and known is BGEN):
        return known
    return VCZ if os.path.isdir(name) and not is_prefix else PGEN


def endings_of(formats: Iterable[Format]) -> str:
    """For a message."""
    endings = [known.endings[0] for known in formats]
    return f"{', '.join(endings[:-1])} or {endings[-1]}"
