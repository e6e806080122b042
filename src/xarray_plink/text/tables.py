"""Small text tables that users give beside a fileset: ID lists and score weights."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import FormatError
from ..storage.files import StoredFile
from ..storage.location import Location
from .fields import NUMBER, BadRow, Fields, Line, LineReader, line_error, too_few_fields


def read_lines(location: Location) -> list[Line]:
    """Every line that is not blank."""
    if location.is_local and Path(location.url).is_fifo():  # as from a shell's <(...)
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "pipe")).write_bytes(Path(location.url).read_bytes())
            return read_lines(Location.of(copy))
    reader, lines = LineReader(StoredFile.open(location)), []
    while line := reader.peek():
        lines.append(line)
        reader.skip()
    return lines


def read_table(path: Any) -> pd.DataFrame:
    """Score weights, as text columns. The first row names them, unless it holds a number."""
    source = StoredFile.open(Location.of(path))
    reader = LineReader(source)
    comments = reader.comments()
    if not (first := reader.peek()):
        raise FormatError(f"{source}: expected a table, found no rows.")
    if (width := len(first.fields)) == 1:
        raise line_error(source, first.number, too_few_fields(3, first))
    if not any(re.match(NUMBER, field) for field in first.fields[1:]):
        names = first.fields
        reader.skip()
    elif comments and len(comments[-1].names) == width:
        names = comments[-1].names
    else:
        names = ["ID", "A1", *(f"SCORE{k + 1}" for k in range(width - 2))][:width]
    try:
        fields = Fields(b"".join(reader.rest()), width)
        fields.require_unshifted_columns()
    except BadRow as bad:
        raise bad.located(source, reader.lines_taken) from None
    return pd.DataFrame({name: fields.strings(k).to_pandas() for k, name in enumerate(names)})
