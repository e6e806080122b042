"""Elementary functions of float vectors. See `simd.py`."""

import math

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature

from .simd import Definition, Values, Vector, vector_intrinsic

_LARGEST_EXPONENT = 60  # the square of exp(-60) matters to no sum, and both fit a float32


@vector_intrinsic
def reciprocal(typing: TypingContext, vector: Vector) -> Definition:
    """1 / x in each lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.fdiv(args[0].type([1.0] * vector.lanes), args[0])

    return vector(vector), emit


@vector_intrinsic
def exponential(typing: TypingContext, vector: Vector) -> Definition:
    """exp(x) in each lane, for x clipped to 60 on either side.

    With k the integer nearest to x / log 2, this is 2^k times a short Taylor series in the rest.
    Adding a large constant rounds to k and leaves it in the low bits, ready to be an exponent.
    """
    is_single = vector.dtype == types.float32
    bits, mantissa, bias, degree = (32, 23, 127, 7) if is_single else (64, 52, 1023, 12)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        x, integers = args[0], ir.VectorType(ir.IntType(bits), vector.lanes)

        def number(value: float) -> ir.Value:
            return args[0].type([float(value)] * vector.lanes)

        def times_plus(a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        for beyond, limit in ((">", _LARGEST_EXPONENT), ("<", -_LARGEST_EXPONENT)):
            x = builder.select(builder.fcmp_ordered(beyond, x, number(limit)), number(limit), x)
        rounder = number(1.5 * 2**mantissa + bias)
        shifted = times_plus(x, number(1 / math.log(2)), rounder)
        rest = times_plus(builder.fsub(shifted, rounder), number(-math.log(2)), x)
        series = number(1 / math.factorial(degree))
        for power in reversed(range(degree)):
            series = times_plus(series, rest, number(1 / math.factorial(power)))
        scale = builder.shl(builder.bitcast(shifted, integers), integers([mantissa] * vector.lanes))
        return builder.fmul(series, builder.bitcast(scale, x.type))

    return vector(vector), emit
