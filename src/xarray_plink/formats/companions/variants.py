"""Read a .pvar, .bim or VCF into Arrow columns."""

import functools
import re
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...concurrency import map_ahead, remembered
from ...errors import FormatError, warn
from ...storage.files import StoredFile
from ...text.fields import (
    BadRow,
    Fields,
    Line,
    LineReader,
    has_row_names,
    line_error,
    too_few_fields,
)
from .info import has_flag, parse_info
from .vcf_header import InfoField, VcfHeader, parse_header

MOST_ALLELES = 32_767
_REQUIRED = ("CHROM", "POS", "ID", "REF", "ALT")
_OPTIONAL = ("QUAL", "FILTER", "INFO", "CM")
_BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_OTHER_NAMES = {
    "CHROM": "CHR|CHROMOSOME",
    "ID": "SNP|RSID|SNPID|VARIANT|MARKER",
    "POS": "BP|POSITION",
    "ALT": "A1|ALLELE1",
    "REF": "A2|ALLELE2",
}
_MOST_TITLE_LINES = 5
_BLOCKS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class VariantTable:
    """`columns` has CHROM, POS, ID, REF, ALT and n_alleles, and may have CM, QUAL, FILTER, PR and
    ``INFO/<key>``. CHROM indexes `contigs`, and FILTER indexes `filter_sets`."""

    columns: pa.Table
    header: VcfHeader
    contigs: list[str]
    filter_sets: list[str]
    max_alleles: int
    skipped: list[FormatError]  # why each title line above the table cannot be a variant

    def __len__(self) -> int:
        return self.columns.num_rows


@dataclass(frozen=True)
class _Layout:
    columns: dict[str, int]
    info: list[InfoField]
    splits_alt: bool
    ends_with_read_column: bool
    first_short_row: FormatError | None = None  # the fault if a five-column file has longer rows


@dataclass
class _Block:
    columns: dict[str, object]
    labels: dict[str, list[str]]
    n_lines: int
    uneven: BadRow | None


def _column_names(line: Line) -> list[str]:
    names = [name.upper().removeprefix("#") for name in line.names]
    names = names[: names.index("FORMAT")] if "FORMAT" in names else names
    for known, others in _OTHER_NAMES.items():
        if known not in names:
            names = [known if re.fullmatch(others, name) else name for name in names]
    return names


def _names_every_column(line: Line) -> bool:
    return set(_REQUIRED) <= set(_column_names(line))


def _why_not_a_bim_row(line: Line) -> str | None:
    fields = line.fields
    if len(fields) < 5:
        return too_few_fields(6, line)
    # Rows may start with R's row numbers, so look for a position in either place.
    if not any(re.match(r"[+-]?[0-9]", field) for field in fields[2:5]):
        return f"expected a variant with a position, found {line}"
    return None


def _find_header(
    source: StoredFile, reader: LineReader, comments: list[Line]
) -> tuple[Line | None, list[FormatError]]:
    for line in reversed(comments):
        if _names_every_column(line) or _column_names(line)[:1] == ["CHROM"]:
            return line, []
    last, skipped = None, []
    while (row := reader.peek()) and (problem := _why_not_a_bim_row(row)):
        skipped.append(line_error(source, row.number, problem))
        if len(skipped) > _MOST_TITLE_LINES:
            raise skipped[0]
        last = row
        reader.skip()
        if _names_every_column(row):
            break
    return last, skipped


def _locate_columns(
    source: StoredFile, header: Line | None, first_row: Line | None
) -> tuple[dict[str, int], FormatError | None]:
    shift = int(header is not None and len(header.names) >= 5 and has_row_names(header, first_row))
    short_row = None
    if header and (header.is_comment or _names_every_column(header)):
        names = _column_names(header)
        for name in _REQUIRED + _OPTIONAL:
            if names.count(name) > 1 or (name in _REQUIRED and name not in names):
                problem = f"expected one {name} column, found {names.count(name)} in {header}"
                raise line_error(source, header.number, problem)
    elif first_row and len(first_row.fields) - shift == 5:
        names = [name for name in _BIM if name != "CM"]
        short_row = line_error(source, first_row.number, too_few_fields(6, first_row))
    else:
        names = _BIM
    known = {name: k + shift for k, name in enumerate(names) if name in _REQUIRED + _OPTIONAL}
    return known, short_row


def _wanted_info(header: VcfHeader, wanted: tuple[str, ...] | bool) -> list[InfoField]:
    if isinstance(wanted, bool):
        return [field for key, field in header.info.items() if wanted and key != "PR"]
    return [header.info[key] for key in wanted if key in header.info]


def _parse_rows(layout: _Layout, block: bytes) -> _Block:
    at = layout.columns
    n_columns = max(at.values()) + 1
    fields = Fields(block, n_columns, last_has_spaces=at.get("INFO") == n_columns - 1)
    if layout.first_short_row and (fields.widths > n_columns).any():
        raise layout.first_short_row
    fields.require_unshifted_columns()
    uneven = fields.uneven_row() if layout.ends_with_read_column else None
    n_alleles = 2 + fields.commas(at["ALT"]) * layout.splits_alt
    too_many = np.flatnonzero(n_alleles > MOST_ALLELES)
    fields.reject(too_many, at["ALT"], f"at most {MOST_ALLELES} alleles")
    columns: dict[str, object] = {
        "POS": fields.integers(at["POS"], "a whole number as the position"),
        "n_alleles": n_alleles.astype(np.int16),
        **{name: fields.strings(at[name]) for name in ("ID", "REF", "ALT")},
    }
    labels = {}
    for name in {"CHROM", "FILTER"} & set(at):
        columns[name], labels[name] = fields.categories(at[name])
    if "CM" in at:
        columns["CM"] = fields.floats(at["CM"], "a number of centimorgans")
    if "QUAL" in at:
        with np.errstate(over="ignore"):
            columns["QUAL"] = fields.floats(at["QUAL"], "a number as QUAL").astype(np.float32)
    if "INFO" in at:
        mentions_pr = b"PR" in block
        info = fields.strings(at["INFO"]) if mentions_pr or layout.info else None
        columns["PR"] = has_flag(info, "PR") if mentions_pr else np.zeros(fields.n_rows, bool)
        for field in layout.info:
            columns[f"INFO/{field.key}"] = parse_info(fields, info, field)
    return _Block(columns, labels, fields.n_lines, uneven)


def _parse_or_report(layout: _Layout, block: bytes) -> _Block | BadRow:
    """A fault is returned, because its line number needs the lengths of earlier blocks."""
    try:
        return _parse_rows(layout, block)
    except BadRow as bad:
        return bad.with_traceback(None)


def read_variants(
    source: StoredFile, info: tuple[str, ...] | bool, splits_alt: bool
) -> VariantTable:
    reader = LineReader(source)
    comments = reader.comments()
    header = parse_header(line.text for line in comments)
    names_line, skipped = _find_header(source, reader, comments)
    columns, short_row = _locate_columns(source, names_line, reader.peek())
    last = max(columns.values())
    # Unread columns, and INFO, may hold spaces.
    is_last = last != columns.get("INFO") and not (
        names_line and _names_every_column(names_line) and len(names_line.names) > last + 1
    )
    layout = _Layout(columns, _wanted_info(header, info), splits_alt, is_last, short_row)

    codes = {"CHROM": {name: k for k, name in enumerate(header.contig_lengths)}, "FILTER": {}}
    batches, lines_before = [], reader.lines_taken
    parse = functools.partial(_parse_or_report, layout)
    for block in map_ahead(parse, reader.rest(), _BLOCKS_AT_ONCE):
        if isinstance(block, BadRow):
            raise block.located(source, lines_before)
        if block.uneven:
            warn(str(block.uneven.located(source, lines_before)))
        for name, labels in block.labels.items():
            shared = [codes[name].setdefault(label, len(codes[name])) for label in labels]
            indices = np.asarray(block.columns[name])
            np.take(np.array(shared, np.int32), indices, out=indices, mode="clip")
        batches.append(pa.record_batch(block.columns))
        lines_before += block.n_lines
    most = max(int(batch["n_alleles"].to_numpy().max(initial=2)) for batch in batches)
    table = pa.Table.from_batches(batches)
    return VariantTable(table, header, list(codes["CHROM"]), list(codes["FILTER"]), most, skipped)


_in_use: "weakref.WeakValueDictionary[object, VariantTable]" = weakref.WeakValueDictionary()


@remembered(64)
def _read_for_tasks(read: Callable[..., VariantTable], *arguments: Hashable) -> VariantTable:
    return VariantFile(read, *arguments).parse()


class VariantFile:
    """The table `read(*arguments)`. It pickles as that, and each process reads it at most once."""

    def __init__(self, read: Callable[..., VariantTable], *arguments: Any) -> None:
        self.source, self._key = arguments[0], (read, *arguments)
        self._table: VariantTable | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return VariantFile, self._key

    def parse(self) -> VariantTable:
        self._table = _in_use[self._key] = self._key[0](*self._key[1:])
        return self._table

    @property
    def table(self) -> VariantTable:
        if self._table is None:
            self._table = _in_use.get(self._key)
        if self._table is None:
            self._table = _read_for_tasks(*self._key)
        return self._table
