"""Decode the main track of .pgen and .bed records into ALT counts (0, 1, 2; -1 missing).

Numba checks no bounds, so every length, count and sample ID is checked here before use. Each
reader takes a position in `data` and returns the position after what it read, or a negative
fault code.
"""

import numpy as np

from . import simd
from .jit import Array, helper, kernel

# Bits of a record's type.
MAIN_TRACK = 0x07
MULTIALLELIC = 0x08
PHASE = 0x10
DOSAGE = 0x60
PHASED_DOSAGE = 0x80

# Layouts of the main track. Layouts 4, 6 and 7 list the calls that are not of code `layout - 4`.
PLAIN, ONE_BIT, LD, LD_INVERTED, SPARSE = 0, 1, 2, 3, 4

DIFFLIST_GROUP = 64

TOO_SHORT, TOO_LONG, BAD_LIST, BAD_LAYOUT, BAD_ALLELE, BAD_DOSAGE, NO_SECOND_ALT = range(-1, -8, -1)
FAULTS = {
    TOO_SHORT: "the record ends before its tracks do",
    TOO_LONG: "the record is longer than its tracks",
    BAD_LIST: "a sample list is out of order or names a sample that does not exist",
    BAD_LAYOUT: "the record uses a reserved layout code",
    BAD_ALLELE: "a call names an allele that the variant file does not list, or the wrong call",
    BAD_DOSAGE: "a dosage is outside 0 to 2",
    NO_SECOND_ALT: "the record has multiallelic calls, but the variant file lists one ALT allele",
}


@helper
def id_width(n_samples: int) -> int:
    """Bytes per stored sample ID: enough to write the number of samples itself."""
    return 1 + (n_samples >= 1 << 8) + (n_samples >= 1 << 16) + (n_samples >= 1 << 24)


@helper
def bits_at(data: Array, at: int, index: int, width: int) -> int:
    """Item `index` of a packed array of 0, 1, 2, 4, 8 or 16-bit values that starts at `at`."""
    if width == 0:
        return 0
    first = index * width
    value = np.int64(data[at + (first >> 3)])
    if width == 16:
        return value | np.int64(data[at + (first >> 3) + 1]) << 8
    return (value >> (first & 7)) & ((1 << width) - 1)


@helper
def _read_varint(data: Array, at: int, end: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 35, 7):
        if at >= end:
            return TOO_SHORT, 0
        byte = np.int64(data[at])
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return at, value
    return BAD_LIST, 0


@helper
def read_difflist(
    data: Array, at: int, end: int, code_bits: int, ids: Array
) -> tuple[int, int, int]:
    """Read sample IDs into `ids`, which has a slot per sample.

    Returns the next position, the list's length, and the position of its packed codes.
    """
    n_samples = len(ids)
    at, length = _read_varint(data, at, end)
    if at < 0 or length == 0:
        return at, 0, 0
    if length > n_samples:
        return BAD_LIST, 0, 0
    groups = (length + DIFFLIST_GROUP - 1) // DIFFLIST_GROUP
    width = id_width(n_samples)
    firsts_at = at
    codes_at = firsts_at + groups * width + groups - 1
    at = codes_at + (length * code_bits + 7) // 8
    if at > end:
        return TOO_SHORT, 0, 0
    sample = -1
    for group in range(groups):
        first = 0
        for byte in range(width):
            first |= np.int64(data[firsts_at + group * width + byte]) << (8 * byte)
        if first <= sample:
            return BAD_LIST, 0, 0
        sample = first
        start = group * DIFFLIST_GROUP
        ids[start] = sample
        for entry in range(start + 1, min(start + DIFFLIST_GROUP, length)):
            if at < end and 0 < data[np.uint64(at)] < 128:
                sample += data[np.uint64(at)]
                at += 1
            else:
                at, step = _read_varint(data, at, end)
                if at < 0 or step == 0:
                    return at if at < 0 else BAD_LIST, 0, 0
                sample += step
            ids[np.uint64(entry)] = sample
        if sample >= n_samples:
            return BAD_LIST, 0, 0
    return at, length, codes_at


@helper
def _count_of(code: int) -> int:
    return ((code + 1) & 3) - 1


@helper
def _unpack_codes(data: Array, at: int, is_bed: bool, row: Array) -> None:
    """Expand 2-bit codes. A .bed orders them ALT/ALT, missing, REF/ALT, REF/REF."""
    whole = len(row) // 64 * 64
    for sample in range(0, whole, 64):
        codes = simd.convert(simd.load(data, at + (sample >> 2), 16), np.uint32)
        if is_bed:
            codes = codes ^ ((codes >> 1) & 0x55) ^ 0xAA
        codes = (codes | codes << 12) & 0x000F000F
        codes = (codes | codes << 6) & 0x03030303
        missing = codes & (codes >> 1) & 0x01010101
        simd.store(row, sample, codes | ((missing << 8) - missing))
    for sample in range(whole, len(row)):
        code = bits_at(data, at, sample, 2)
        row[sample] = _count_of(code ^ (code >> 1) ^ 2 if is_bed else code)


@helper
def _unpack_bits(data: Array, at: int, clear: int, marked: int, row: Array) -> None:
    whole = len(row) // 64 * 64
    background = simd.splat(np.int8(clear), 64)
    for sample in range(0, whole, 64):
        word = simd.as_word(simd.load(data, at + (sample >> 3), 8))
        simd.store(row, sample, simd.select(word, marked, background))
    for sample in range(whole, len(row)):
        row[sample] = marked if bits_at(data, at, sample, 1) else clear


@helper
def _read_main_track(
    data: Array, at: int, end: int, layout: int, base: Array, row: Array, ids: Array
) -> int:
    n_samples = len(row)
    if layout == PLAIN:
        if at + (n_samples + 3) // 4 > end:
            return TOO_SHORT
        _unpack_codes(data, at, False, row)
        return at + (n_samples + 3) // 4
    if layout == ONE_BIT:
        if at + 1 + (n_samples + 7) // 8 > end:
            return TOO_SHORT
        low = np.int64(data[at]) >> 2
        high = low + (data[at] & 3)
        if high == low or high > 3:
            return BAD_LAYOUT
        _unpack_bits(data, at + 1, _count_of(low), _count_of(high), row)
        at += 1 + (n_samples + 7) // 8
    elif layout < SPARSE:
        for sample in range(n_samples):
            row[sample] = base[sample]
    elif layout == SPARSE + 1:
        return BAD_LAYOUT
    else:
        background = _count_of(layout - SPARSE)
        for sample in range(n_samples):
            row[sample] = background
    at, length, codes_at = read_difflist(data, at, end, 2, ids)
    for entry in range(length):
        code = data[np.uint64(codes_at + (entry >> 2))] >> (2 * (entry & 3))
        row[ids[entry]] = _count_of(np.int64(code))
    if layout == LD_INVERTED:
        # The list patches the base variant as it stands; REF and ALT are swapped afterwards.
        for sample in range(n_samples):
            count = row[sample]
            row[sample] = count if count & 1 else count ^ 2
    return at


@kernel
def decode_pgen(
    data: Array, cursors: Array, ends: Array, types: Array, rows: Array, counts: Array
) -> None:
    """Decode record k into `counts[rows[k]]`, and move `cursors[k]` past its main track.

    A record with a negative row is only there as the base of later LD-compressed ones.
    """
    ids = np.empty(counts.shape[1], np.uint32)
    spare = np.zeros(counts.shape[1], np.int8)
    base = spare
    for record in range(len(types)):
        row = counts[rows[record]] if rows[record] >= 0 else spare
        layout = np.int64(types[record] & MAIN_TRACK)
        at = _read_main_track(data, cursors[record], ends[record], layout, base, row, ids)
        if types[record] <= MAIN_TRACK and 0 <= at < ends[record]:
            at = TOO_LONG
        cursors[record] = at
        if layout not in (LD, LD_INVERTED):
            base = row


@kernel
def decode_bed(data: Array, starts: Array, counts: Array) -> None:
    """Decode the fixed-width record at `starts[k]` into `counts[k]`."""
    for record in range(len(starts)):
        _unpack_codes(data, starts[record], True, counts[record])
