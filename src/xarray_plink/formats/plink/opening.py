"""PLINK filesets as a Source."""

from ...storage.location import Paths
from ..calls import CallKind
from ..combining import StackedVariants
from ..companions.variables import VariantColumns, sample_columns
from ..selection import Selection
from ..source import OpenOptions, Source
from .cohort import open_cohort


def open_filesets(paths: Paths, options: OpenOptions) -> Source:
    cohort = open_cohort(paths, options)
    filesets = cohort.filesets
    reader = filesets[0].reader
    if len(filesets) > 1:
        reader = StackedVariants([Selection.whole(fileset.reader) for fileset in filesets])
    variants = VariantColumns([fileset.variants for fileset in filesets])
    columns = variants.columns([fileset.provisional for fileset in filesets], cohort.info)
    unwanted = None if options.haplotype_dosage else CallKind.HAPLOTYPE_DOSAGE
    declared = [table.header.chromosome_set for table in variants.tables]
    return Source(
        name=str(reader.files[0]),
        reader=reader,
        kinds=tuple(kind for kind in CallKind if kind is not unwanted),
        columns=columns | sample_columns(cohort.samples),
        attrs={"chromosome_set": next(filter(None, declared))} if any(declared) else {},
    )
