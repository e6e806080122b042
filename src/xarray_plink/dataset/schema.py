"""The Dataset's schema: which variables a cohort has, and where each comes from."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

from ..formats.calls import CallKind
from ..formats.companions import columns
from ..formats.companions.samples import SampleTable
from ..formats.companions.variants import VariantTable
from ..formats.companions.vcf_header import InfoField
from ..formats.plink.cohort import Cohort
from ..kernels.jit import Array
from .arrays import CallArray, ColumnReader, TableArray
from .chunking import NamedByFiles, PreferredChunks, Unchunked, variants_per_chunk
from .names import (
    CALL_DIMS,
    CALL_VARIABLES,
    COORDINATES,
    SAMPLE_ID_VARIABLES,
    info_variable,
    phenotype_variable,
)

Variables = dict[str, xr.Variable]


def _strings(values: Any) -> Array:
    return np.array(list(values), dtype=object)


def _integer_type(columns_: list[Any]) -> type:
    extremes = [value or 0 for column in columns_ for value in pc.min_max(column).as_py().values()]
    return np.int32 if max(map(abs, extremes), default=0) < 2**31 else np.int64


def _call_variables(cohort: Cohort, n_alleles: int, haplotype_dosage: bool) -> Variables:
    dtypes = {
        CallKind.GENOTYPE: np.int8 if n_alleles <= 128 else np.int16,
        CallKind.MASK: np.bool_,
        CallKind.PHASED: np.bool_,
        CallKind.ALT_COUNT: np.int8,
    }
    preferred = PreferredChunks(variants=variants_per_chunk(len(cohort.samples)))
    return {
        name: NamedByFiles(
            CALL_DIMS[: 2 + calls.is_per_haplotype],
            LazilyIndexedArray(CallArray(cohort.filesets, calls, dtypes.get(calls, np.float32))),
            encoding={"preferred_chunks": preferred},
        )
        for name, calls in CALL_VARIABLES.items()
        if haplotype_dosage or calls is not CallKind.HAPLOTYPE_DOSAGE
    }


def _from_tables(
    cohort: Cohort, readers: ColumnReader | list[ColumnReader], dtype: Any, **width: int
) -> xr.Variable:
    files = [fileset.variants for fileset in cohort.filesets]
    per_file = readers if isinstance(readers, list) else [readers] * len(files)
    array = TableArray(files, per_file, dtype, *width.values())
    return Unchunked(("variants", *width), LazilyIndexedArray(array))


def _contig_variables(cohort: Cohort, tables: list[VariantTable]) -> Variables:
    numbers: dict[str, int] = {}
    readers: list[ColumnReader] = []
    lengths: dict[str, int] = {}
    for table in tables:
        shared = [numbers.setdefault(name, len(numbers)) for name in table.contigs]
        readers.append(partial(columns.looked_up, "CHROM", np.array(shared, np.int32)))
        lengths = {k: v for k, v in table.header.contig_lengths.items() if v >= 0} | lengths
    variables = {
        "variant_contig": _from_tables(cohort, readers, np.int32),
        "contig_id": Unchunked("contigs", _strings(numbers)),
    }
    if lengths:
        known = np.array([lengths.get(name, -1) for name in numbers], np.int64)
        variables["contig_length"] = Unchunked("contigs", known)
    return variables


def _filter_variables(cohort: Cohort, tables: list[VariantTable]) -> Variables:
    described = {"PASS": "All filters passed"}
    for table in tables:
        described |= table.header.filters
    for table in tables:
        for name in (name for names in table.filter_sets for name in names.split(";")):
            if name not in (".", ""):
                described.setdefault(name, "")
    readers: list[ColumnReader] = []
    for table in tables:
        sets = [names.split(";") for names in [*table.filter_sets, "."]]
        flags = np.array([[name in names for name in described] for names in sets])
        readers.append(partial(columns.looked_up, "FILTER", flags))
    return {
        "variant_filter": _from_tables(cohort, readers, np.bool_, filters=len(described)),
        "filter_id": Unchunked("filters", _strings(described)),
        "filter_description": Unchunked("filters", _strings(described.values())),
    }


def _info_variable(
    cohort: Cohort, tables: list[VariantTable], field: InfoField, n_alleles: int
) -> xr.Variable:
    name = f"INFO/{field.key}"
    if field.type == "Flag":
        variable = _from_tables(cohort, partial(columns.plain, name, False), np.bool_)
    else:
        stored = [table.columns[name] for table in tables if name in table.columns.column_names]
        longest = max((pc.max(pc.list_value_length(c)).as_py() or 1 for c in stored), default=1)
        if field.number == "1":
            width = {}
        elif field.number == "A" and longest < n_alleles:
            width = {"alt_alleles": n_alleles - 1}
        elif field.number == "R" and longest <= n_alleles:
            width = {"alleles": n_alleles}
        else:
            width = {f"INFO_{field.key}_dim": longest}
        blanks: dict[str, tuple[Any, Any]] = {"Integer": (-1, -2), "Float": (np.nan, np.nan)}
        missing, padding = blanks.get(field.type, (".", ""))
        dtype: Any = np.float32 if field.type == "Float" else object
        if field.type == "Integer":
            dtype = _integer_type([pc.list_flatten(column) for column in stored])
        reader = partial(columns.info_values, name, tuple(width.values()), missing, padding)
        variable = _from_tables(cohort, reader, dtype, **width)
    variable.attrs = {
        "description": field.description,
        "info_key": field.key,
        "info_number": field.number,
        "info_type": field.type,
    }
    return variable


def _variant_variables(cohort: Cohort, tables: list[VariantTable], n_alleles: int) -> Variables:
    present = {name for table in tables for name in table.columns.column_names}
    position_type = _integer_type([table.columns["POS"] for table in tables])
    read_alleles = partial(columns.alleles, n_alleles)
    variables = {
        **_contig_variables(cohort, tables),
        "variant_position": _from_tables(cohort, partial(columns.plain, "POS", 0), position_type),
        "variant_id": _from_tables(cohort, partial(columns.plain, "ID", "."), object),
        "variant_allele": _from_tables(cohort, read_alleles, object, alleles=n_alleles),
    }
    for name, column, dtype in [("cm", "CM", np.float64), ("quality", "QUAL", np.float32)]:
        if column in present:
            reader = partial(columns.plain, column, np.nan)
            variables[f"variant_{name}"] = _from_tables(cohort, reader, dtype)
    if "FILTER" in present:
        variables |= _filter_variables(cohort, tables)
    stored = [fileset.provisional for fileset in cohort.filesets]
    if "PR" in present or any(flags is not None for flags in stored):
        readers: list[ColumnReader] = [partial(columns.provisional, flags) for flags in stored]
        variables["variant_provisional_ref"] = _from_tables(cohort, readers, np.bool_)
    for field in cohort.info:
        variables[info_variable(field.key)] = _info_variable(cohort, tables, field, n_alleles)
    return variables


def _sample_variables(samples: SampleTable) -> Variables:
    named = {
        **{SAMPLE_ID_VARIABLES[column]: values for column, values in samples.ids.items()},
        "sample_sex": samples.sex,
        **{phenotype_variable(column): values for column, values in samples.phenotypes.items()},
    }
    return {name: Unchunked("samples", values) for name, values in named.items()}


def build_dataset(cohort: Cohort, haplotype_dosage: bool) -> xr.Dataset:
    tables = [fileset.variants.table for fileset in cohort.filesets]
    n_alleles = max(table.max_alleles for table in tables)
    variables = {
        **_call_variables(cohort, n_alleles, haplotype_dosage),
        **_variant_variables(cohort, tables, n_alleles),
        **_sample_variables(cohort.samples),
    }
    attrs: dict[str, Any] = {
        "has_dosage": int(any(fileset.has_dosage for fileset in cohort.filesets)),
        "has_phase": int(any(fileset.has_phase for fileset in cohort.filesets)),
    }
    if any(fileset.has_phased_dosage for fileset in cohort.filesets):
        attrs["has_phased_dosage"] = 1
    if chromosome_set := next(filter(None, (t.header.chromosome_set for t in tables)), None):
        attrs["chromosome_set"] = chromosome_set
    ds = xr.Dataset(variables, attrs=attrs).set_coords(COORDINATES).set_xindex("sample_id")
    # Otherwise xarray records the URL as it was given, credentials included.
    ds.encoding["source"] = str(cohort.filesets[0].sources[0])
    return ds
