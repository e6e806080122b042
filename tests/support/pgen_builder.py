"""A slow, literal PGEN writer that can make every layout, including those PLINK never writes."""

import struct
from pathlib import Path

import numpy as np

BLOCK = 65536


def packed(values, width):
    values = np.asarray(values, np.int64)
    return np.packbits(
        (values[:, None] >> np.arange(width) & 1).astype(np.uint8), bitorder="little"
    ).tobytes()


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def difflist(ids, n_samples, codes=None):
    groups = [list(map(int, ids[k : k + 64])) for k in range(0, len(ids), 64)]
    steps = [b"".join(varint(int(step)) for step in np.diff(group)) for group in groups]
    return (
        varint(len(ids))
        + b"".join(
            group[0].to_bytes((n_samples.bit_length() + 7) // 8, "little") for group in groups
        )
        + bytes(len(group) - 63 for group in steps[:-1])
        + (b"" if codes is None else packed(codes[ids], 2))
        + b"".join(steps)
    )


def main_tracks(codes, base):
    """Every layout that PLINK would accept for these codes, as {type: bytes}."""
    n, tracks = len(codes), {0: packed(codes, 2)}

    def offer(kind, listed, stored, head=b"", most=n // 8):
        if listed.sum() <= most:
            tracks[kind] = head + difflist(np.flatnonzero(listed), n, stored)

    low, high = sorted(np.argsort(-np.bincount(codes, minlength=4), kind="stable")[:2])
    offer(
        1,
        ~np.isin(codes, (low, high)),
        codes,
        bytes([3 * low + high]) + packed(codes == high, 1),
        n // 16 - 1,
    )
    for background in (0, 2, 3):
        offer(4 + background, codes != background, codes)
    if base is not None:
        inverted = np.array([2, 1, 0, 3])[codes]
        offer(2, codes != base, codes)
        offer(3, inverted != base, inverted)
    return tracks


def patch_track(rng, genotypes, codes, n_alleles):
    ordered, n_alts, layouts, body = np.sort(genotypes, axis=1), n_alleles - 1, 0, b""
    for code in (1, 2):
        ids = np.flatnonzero((codes == code) & (ordered[:, 1] > 1))
        layout = 15 if not len(ids) else int(len(ids) <= len(codes) // 8 and rng.random() < 0.5)
        layouts |= layout << (4 * code - 4)
        if layout == 15:
            continue
        body += difflist(ids, len(codes)) if layout else packed(ordered[codes == code, 1] > 1, 1)
        if code == 1:
            width = next(
                w
                for most, w in [(2, 0), (3, 1), (5, 2), (17, 4), (257, 8), (65537, 16)]
                if n_alts <= most
            )
            body += packed(ordered[ids, 1] - 2, width)
        elif n_alts == 2:
            body += packed(ordered[ids, 0] == 2, 1)
        else:
            width = next(
                w for most, w in [(4, 2), (16, 4), (256, 8), (65536, 16)] if n_alts <= most
            )
            body += packed(ordered[ids].ravel() - 1, width)
    return bytes([layouts]) + body


def phase_track(genotypes, phased):
    present = phased[genotypes[:, 0] != genotypes[:, 1]]
    swapped = (genotypes[:, 0] > genotypes[:, 1])[phased]
    return (
        packed([0, *swapped], 1) if present.all() else packed([1, *present], 1) + packed(swapped, 1)
    )


def dosage_tracks(layout, units, difference, with_phase):
    has, has_phase = units >= 0, ~np.isnan(difference)
    if layout == 0x40:
        phases = np.where(has_phase, difference, -32768).astype("<i2").tobytes()
        return units.astype("<u2").tobytes() + phases * with_phase
    presence = difflist(np.flatnonzero(has), len(units)) if layout == 0x20 else packed(has, 1)
    phases = packed(has_phase[has], 1) + difference[has_phase].astype("<i2").tobytes()
    return presence + units[has].astype("<u2").tobytes() + phases * with_phase


def records(cohort, seed):
    """Yield each record's type and bytes, in a layout drawn at random."""
    rng, base = np.random.default_rng(seed), None
    for v, codes in enumerate(cohort.counts % 4):
        tracks = main_tracks(codes, base if v % BLOCK else None)
        odds = np.array([8 if kind in (3, 7) else 1 for kind in tracks])  # these seldom apply
        kind = int(rng.choice(list(tracks), p=odds / odds.sum()))
        body, base = tracks[kind], base if kind in (2, 3) else codes
        genotypes, units, difference = (
            cohort.genotypes[v],
            cohort.stored_dosage[v],
            cohort.stored_difference[v],
        )
        if genotypes.max() > 1:
            kind, body = kind | 8, body + patch_track(rng, genotypes, codes, cohort.n_alleles[v])
        if cohort.phased[v].any():
            kind, body = kind | 16, body + phase_track(genotypes, cohort.phased[v])
        if count := (units >= 0).sum():
            layouts = (
                [0x60] + [0x20] * int(count <= len(codes) // 8) + [0x40] * int(count == len(codes))
            )
            layout, with_phase = int(rng.choice(layouts)), not np.isnan(difference).all()
            kind, body = (
                kind | layout | 0x80 * with_phase,
                body + dosage_tracks(layout, units, difference, with_phase),
            )
        yield kind, body


def write(path, cohort, mode=0x10, seed=0, length_bytes=None, allele_count_bytes=0, provisional=1):
    """`provisional` is the header's code 0, 1 or 2, or a flag for each variant."""
    n_variants, n_samples = cohort.shape
    is_listed = np.ndim(provisional) == 1
    control = (3 if is_listed else provisional) << 6
    if mode < 0x10:
        head = struct.pack("<BBBIIB", 0x6C, 0x1B, mode, n_variants, n_samples, control)
        rows = zip(cohort.counts % 4, cohort.stored_dosage, cohort.stored_difference, strict=True)
        bodies = [
            packed(c, 2) + dosage_tracks(0x40, u, d, mode == 4) * (mode > 2) for c, u, d in rows
        ]
        path.write_bytes(head + (packed(provisional, 1) if is_listed else b"") + b"".join(bodies))
        return path

    built = list(records(cohort, seed))
    kinds, lengths = (
        np.array([kind for kind, _ in built], int),
        np.array([len(body) for _, body in built], int),
    )
    type_bits = 8 if kinds.max(initial=0) > 15 else 4
    length_bytes = length_bytes or (int(lengths.max(initial=1)).bit_length() + 7) // 8
    control |= length_bytes - 1 | 4 * (type_bits == 8) | allele_count_bytes << 4
    index = b""
    for first in range(0, n_variants, BLOCK):
        block = slice(first, first + BLOCK)
        index += packed(kinds[block], type_bits) + packed(lengths[block], 8 * length_bytes)
        index += packed(cohort.n_alleles[block], 8 * allele_count_bytes)
        index += packed(provisional[block], 1) if is_listed else b""
    extension, footer = (b"an extension", b"a footer") if mode & 1 else (b"", b"")
    is_separate = mode >= 0x20
    start = 3 if is_separate else 12 + 8 * -(-n_variants // BLOCK) + len(index + extension)
    offsets = (start + np.cumsum(lengths) - lengths)[::BLOCK].astype("<u8").tobytes()
    head = struct.pack(
        "<BBBIIB", 0x6C, 0x1B, mode + 0x10 * is_separate, n_variants, n_samples, control
    )
    header, bodies = (
        head + offsets + index + extension,
        b"".join(body for _, body in built) + footer,
    )
    if is_separate:
        Path(f"{path}.pgi").write_bytes(header)
    path.write_bytes((bytes([0x6C, 0x1B, mode]) if is_separate else header) + bodies)
    return path
