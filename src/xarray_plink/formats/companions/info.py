"""Typed values from the INFO column."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...text.fields import Fields, to_floats
from .vcf_header import InfoField


def has_flag(info: pa.Array, key: str) -> pa.Array:
    return pc.match_substring_regex(info, f"(^|;){re.escape(key)}(=|;|$)")


def parse_info(fields: Fields, info: pa.Array, field: InfoField) -> pa.Array:
    """A flag per row, or a list of values per row. Absent and `.` values are null."""
    if field.type == "Flag":
        return has_flag(info, field.key)
    pattern = f"(?:^|;){re.escape(field.key)}=(?P<value>[^;]*)"
    text = pc.struct_field(pc.extract_regex(info, pattern), "value").fill_null(".")
    is_one_string = field.number == "1" and field.type not in ("Integer", "Float")
    lists = pc.split_pattern(text, ";" if is_one_string else ",")
    rows = pc.list_parent_indices(lists).to_numpy()
    if field.number == "1" and len(rows) > len(text):
        row = rows[np.flatnonzero(np.diff(rows) == 0)[0]]
        raise fields.bad_row(row, f"expected one INFO/{field.key} value, found {text[row]}")
    values = lists.flatten()
    if field.type in ("Integer", "Float"):
        numbers, invalid = to_floats(values)
        missing = np.isnan(numbers)
        if field.type == "Integer":
            invalid |= ~missing & ((numbers != np.rint(numbers)) | (np.abs(numbers) >= 2.0**53))
        if invalid.any():
            first = int(invalid.argmax())
            problem = f"expected {field.type} values for INFO/{field.key}, found {values[first]}"
            raise fields.bad_row(rows[first], problem)
        dtype = np.int64 if field.type == "Integer" else np.float32
        with np.errstate(over="ignore"):
            values = pa.array(np.where(missing, 0, numbers).astype(dtype), mask=missing)
    else:
        values = pc.if_else(pc.equal(values, "."), None, values)
    return pa.ListArray.from_arrays(lists.offsets, values)
