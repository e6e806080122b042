"""What one core of this machine can do in each kind of inner loop, with its data in cache."""

import timeit

import numba
import numcodecs
import numpy as np
import threadpoolctl
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

import xarray_plink as xp
from xarray_plink.kernels import planes, simd
from xarray_plink.kernels.planes import aligned_zeros
from xarray_plink.text.fields import Fields

NAMES = {
    "unpack": ("2-bit codes to int8", "calls"),
    "split": ("Split text into five fields", "lines"),
    "sgemm": ("float32 matrix product", "multiply-adds"),
    "popcount": ("Four AND-popcount sums, register-blocked", "pair-variants"),
    "blosc": ("Blosc zstd of genotypes", "calls"),
}


@intrinsic
def _popcounts(typing, vector):
    def emit(context, builder, signature, args):
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.ctpop.v8i64"), args
        )

    return vector(vector), emit


@numba.njit(inline="always")
def _add_counts(sums, het, hom, alt, other):
    both = hom & other[1]
    return (
        sums[0] + _popcounts(het & other[0]),
        sums[1] + _popcounts(both & (alt ^ other[2])),
        sums[2] + _popcounts(het & other[1]),
        sums[3] + _popcounts(hom & other[0]),
    )


@numba.njit
def _king_by_popcount(lanes, others, out):
    """The usual dense kernel: eight samples in lanes, four broadcast, 16 sums in registers."""
    zero = simd.splat(np.uint64(0), 8)
    for block in range(len(others)):
        a = b = c = d = (zero, zero, zero, zero)
        for word in range(others.shape[1]):
            het, hom = simd.load(lanes, 24 * word, 8), simd.load(lanes, 24 * word + 8, 8)
            alt, w = simd.load(lanes, 24 * word + 16, 8), others[block, word]
            a = _add_counts(a, het, hom, alt, (w[0], w[1], w[2]))
            b = _add_counts(b, het, hom, alt, (w[3], w[4], w[5]))
            c = _add_counts(c, het, hom, alt, (w[6], w[7], w[8]))
            d = _add_counts(d, het, hom, alt, (w[9], w[10], w[11]))
        for k in range(4):
            simd.store(out, 8 * k, (a[k] ^ b[k]) + (c[k] ^ d[k]) + simd.load(out, 8 * k, 8))


def _best_rate(work, function):
    function()
    calls = max(1, int(0.02 / timeit.timeit(function, number=1)))
    return work * calls / min(timeit.repeat(function, number=calls, repeat=20))


def rates(array_path):
    rng = np.random.default_rng(0)
    bits, counts = (
        rng.integers(0, 2**63, (64, 2, 80), np.uint64),
        aligned_zeros((64, 5120), np.int8),
    )
    text = b"".join(b"12\t%d\trs%d\tA\tG\n" % (400 * k, k) for k in range(10**6, 10**6 + 10**4))
    square = rng.random((1024, 1024), np.float32)
    lanes, others, out = (
        aligned_zeros((128 * 24,), np.uint64),
        rng.integers(0, 2**63, (32, 128, 12), np.uint64),
        np.zeros(32, np.uint64),
    )
    genotypes, blosc = (
        xp.open_plink(array_path).call_genotype[:1024].values,
        numcodecs.Blosc("zstd", 1, 2, 1 << 20),
    )
    numcodecs.blosc.use_threads = False
    with threadpoolctl.threadpool_limits(1):
        return {
            "unpack": _best_rate(
                counts.size, lambda: planes.expand(bits, np.arange(4, dtype=np.int8), counts)
            ),
            "split": _best_rate(10**4, lambda: Fields(text, 5)),
            "sgemm": _best_rate(1024**3, lambda: square @ square),
            "popcount": _best_rate(
                32 * 32 * 128 * 64, lambda: _king_by_popcount(lanes, others, out)
            ),
            "blosc": _best_rate(genotypes.size // 2, lambda: blosc.encode(genotypes)),
        }


def codecs(array_path):
    """Yield each candidate codec, with its size and time for the cohort's `call_genotype`."""
    genotypes = xp.open_plink(array_path).call_genotype
    chunk = genotypes[:4096].values
    numcodecs.blosc.use_threads, scale = False, len(genotypes) / len(chunk)
    for name, level, shuffle, block in [
        ("zstd", 1, 2, 1 << 20),
        ("zstd", 1, 2, 0),
        ("zstd", 3, 2, 1 << 20),
        ("zstd", 7, 2, 0),
        ("zstd", 3, 0, 0),
        ("lz4", 5, 2, 0),
    ]:
        codec = numcodecs.Blosc(name, level, shuffle, block)
        seconds = min(timeit.repeat(lambda codec=codec: codec.encode(chunk), number=1, repeat=3))
        blocks = "1 MB" if block else "default"
        label = f"{name} {level}, {'bit' if shuffle else 'no'} shuffle, {blocks} blocks"
        yield label, f"{len(codec.encode(chunk)) * scale / 1e6:.0f} MB", f"{seconds * scale:.1f} s"
