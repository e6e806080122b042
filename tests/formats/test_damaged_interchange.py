"""Damaged BGEN, BCF and BGZF give a FormatError or some calls, never anything else.

XARRAY_PLINK_DAMAGED_FILES sets how many of each are tried.
"""

import gzip
import os
import struct
import tracemalloc
import warnings
import zlib
from pathlib import Path

import dask
import numpy as np
import pyarrow as pa
import pytest
from support.cohorts import simulate

import xarray_plink as xp
from xarray_plink.dataset.importing import write_fileset
from xarray_plink.formats.bgen.opening import open_bgens
from xarray_plink.formats.calls import CallKind
from xarray_plink.formats.sequential import ImportOptions
from xarray_plink.formats.source import OpenOptions
from xarray_plink.formats.vcf import bgzf
from xarray_plink.formats.vcf.reading import read_variant_calls
from xarray_plink.storage.files import StoredFile
from xarray_plink.storage.location import Location

COUNT = int(os.environ.get("XARRAY_PLINK_DAMAGED_FILES", "150"))


@pytest.fixture
def exported(tmp_path):
    cohort = simulate(8, 21, multiallelic=0.3, phase=True, dosage=True, contigs=("1", "X"))
    ds = xp.open_plink(cohort.write_pgen(tmp_path / "x"), haplotype_dosage=True)
    ds["variant_AF"], ds["variant_DP"] = ("variants", np.full(8, 0.5)), ("variants", np.arange(8))
    return lambda ending, **options: Path(
        xp.export_genotypes(ds, tmp_path / f"y.{ending}", overwrite=True, **options)[0]
    )


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, kind = rng.integers(len(data) + 1), rng.integers(6)
        if kind < 2:
            data[at : at + 1] = bytes([rng.integers(256)])
        elif kind < 4:
            data[at : at + 4] = struct.pack(
                "<I", rng.choice([0, 1, 255, 65535, 2**31 - 1, 2**32 - 1])
            )
        else:
            data[at : at + rng.integers(1, 9) if kind == 4 else None] = b""
    return bytes(data)


def recompressed(data, codec):
    """A zlib BGEN without compression, where damage reaches the probabilities, or with zstd."""
    at = struct.unpack_from("<I", data)[0] + 4
    out = bytearray(data[:at])
    out[20] = out[20] & ~3 | codec
    while at < len(data):
        start = at
        for _ in range(3):
            at += 2 + struct.unpack_from("<H", data, at)[0]
        (n_alleles,), at = struct.unpack_from("<H", data, at + 4), at + 6
        for _ in range(n_alleles):
            at += 4 + struct.unpack_from("<I", data, at)[0]
        stop = at + 4 + struct.unpack_from("<I", data, at)[0]
        body = zlib.decompress(data[at + 8 : stop])
        body = data[at + 4 : at + 8] + pa.compress(body, "zstd", asbytes=True) if codec else body
        out += data[start:at] + struct.pack("<I", len(body)) + body
        at = stop
    return bytes(out)


def read_bgen(path):
    source = open_bgens(path, OpenOptions())
    if len(rows := np.arange(source.reader.n_variants)):
        source.reader.read_dosages(rows)
        source.reader.calls(CallKind.GENOTYPE, rows)


def read_vcf(path):
    options = ImportOptions(path.parent)
    write_fileset(
        read_variant_calls(StoredFile.open(Location.of(path)), options), options, path.parent
    )


def survive(read, path, contents):
    refused = 0
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        dask.config.set(scheduler="sync"),
    ):
        for content in contents:
            path.write_bytes(content)
            try:
                read(path)
            except xp.FormatError:
                refused += 1
    return refused


@pytest.mark.kernels
@pytest.mark.parametrize("kind", ["bgen", "bgi", "bcf", "vcf", "bgzf"])
def test_damage(tmp_path, exported, kind):
    rng = np.random.default_rng(0)
    if kind == "bgi":
        path = exported("bgen")
        read, path, originals = (
            lambda index: read_bgen(index.with_suffix("")),
            Path(f"{path}.bgi"),
            None,
        )
        originals = [path.read_bytes()]
    elif kind == "bgen":
        packed = [exported("bgen", bits=bits).read_bytes() for bits in (8, 16)]
        read, path = read_bgen, tmp_path / "z.bgen"
        originals = [
            packed[1],
            recompressed(packed[1], 2),
            *(recompressed(own, 0) for own in packed),
        ]
    else:
        data = exported("vcf.gz" if kind == "vcf" else "bcf").read_bytes()
        read, path, originals = (
            read_vcf,
            tmp_path / "z.bcf",
            [data if kind == "bgzf" else gzip.decompress(data)],
        )
    wrap = (lambda data: bgzf.compressed(data) + bgzf.END) if kind in ("bcf", "vcf") else bytes
    assert not survive(read, path, map(wrap, originals))
    tracemalloc.start()
    refused = survive(
        read, path, (wrap(damaged(originals[k % len(originals)], rng)) for k in range(COUNT))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    assert refused > COUNT / 4 or kind == "bgi"  # without its index, a BGEN is still read


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("ending", ["bgen", "bcf", "vcf.gz"])
def test_truncation_is_named(tmp_path, exported, ending):
    path = exported(ending)
    data = path.read_bytes()
    for length in (len(data) - 28, len(data) * 2 // 3):
        path.write_bytes(data[:length])
        with pytest.raises(xp.FormatError, match=r"truncated.* byte \d+"):
            xp.open_bgen(path) if ending == "bgen" else xp.import_genotypes(
                path, tmp_path / "z.pgen"
            )
    assert not list(tmp_path.glob("z*"))


def test_a_block_that_claims_to_be_empty_is_not_skipped(tmp_path, exported):
    *before, lost, last = gzip.decompress(exported("vcf.gz").read_bytes()).splitlines(True)
    blocks = [bgzf.compressed(own) for own in (b"".join(before), lost, last)]
    path = tmp_path / "z.vcf.gz"
    path.write_bytes(bgzf.END.join([*blocks, b""]))  # as cat joins files
    read_vcf(path)
    blocks[1] = blocks[1][:-4] + bytes(4)
    path.write_bytes(b"".join([*blocks, bgzf.END]))
    with pytest.raises(xp.FormatError, match=f"block at byte {len(blocks[0])} cannot be inflated"):
        read_vcf(path)


def test_refusing_damaged_gzip_holds_no_memory(tmp_path):
    contents, path = [gzip.compress(b"##fileformat=VCFv4.2\n")[:-9]] * 20, tmp_path / "z.vcf.gz"
    survive(read_vcf, path, contents[:1])
    tracemalloc.start()
    refused = survive(read_vcf, path, contents)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert (refused, held < 10e6) == (20, True), held
