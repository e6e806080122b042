"""The vector operations that products are built from. See `simd.py`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature

from .simd import Definition, Values, Vector, address, broadcast, cpu_has, vector_intrinsic

LINE_BYTES = 64
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, args: Values) -> ir.Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _lanes(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, order: range) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(order))(list(order)))


def _line_address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values, line: Vector
) -> ir.Value:
    number = context.cast(builder, args[1], signature.args[1], types.intp)
    in_elements = types.void(signature.args[0], types.intp)
    return address(
        context, builder, in_elements, [args[0], builder.mul(number, _I64(line.lanes))], line
    )


@vector_intrinsic
def load_line(typing: TypingContext, array: types.Array, number: types.Integer) -> Definition:
    """The cache line `number` of an array: 16 float32 or 8 float64."""
    element: Any = array.dtype
    line = Vector(element, 8 * LINE_BYTES // element.bitwidth)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.load(_line_address(context, builder, signature, args, line), align=1)

    return (line(array, number), emit) if array.layout == "C" else None


@vector_intrinsic
def store_line(
    typing: TypingContext, array: types.Array, number: types.Integer, line: Vector
) -> Definition:
    """The reverse of `load_line`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        builder.store(args[2], _line_address(context, builder, signature, args, line), align=1)

    return (types.void(array, number, line), emit) if array.layout == "C" else None


@vector_intrinsic
def add_product(
    typing: TypingContext, total: Vector, vector: Vector, factor: types.Type
) -> Definition:
    """`total + vector * factor` in floats, with one rounding where the CPU can."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        name = f"llvm.fmuladd.v{total.lanes}f{32 if total.dtype == types.float32 else 64}"
        factors = broadcast(context, builder, args[2], factor, total)
        return _call(builder, name, args[0].type, [args[1], factors, args[0]])

    return total(total, vector, factor), emit


@vector_intrinsic
def popcounts(typing: TypingContext, words: Vector) -> Definition:
    """The number of set bits in each 64-bit lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return _call(builder, f"llvm.ctpop.v{words.lanes}i64", args[0].type, args)

    return words(words), emit


@vector_intrinsic
def lane_sum(typing: TypingContext, vector: Vector) -> Definition:
    """The sum of the lanes, whose number is a power of two."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        add = builder.fadd if isinstance(vector.dtype, types.Float) else builder.add
        total, half = args[0], vector.lanes // 2
        while half:
            total = add(*(_lanes(builder, total, total, range(k, k + half)) for k in (0, half)))
            half //= 2
        return builder.extract_element(total, _I32(0))

    return vector.dtype(vector), emit


@vector_intrinsic
def has_byte_products(typing: TypingContext) -> Definition:
    """Whether `add_byte_products` is one instruction on the CPU that is being compiled for."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return context.get_constant(types.boolean, cpu_has(context, "avx512vnni"))

    return types.boolean(), emit


@vector_intrinsic
def add_byte_products(
    typing: TypingContext, total: Vector, unsigned: Vector, signed: types.Integer
) -> Definition:
    """To each of 16 int32, add the dot product of its four `unsigned` bytes with four `signed`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        repeated = broadcast(context, builder, args[2], signed, total)
        if cpu_has(context, "avx512vnni"):
            return _call(
                builder, "llvm.x86.avx512.vpdpbusd.512", args[0].type, [*args[:2], repeated]
            )
        result, top = args[0], args[0].type([24] * total.lanes)
        for shift in (0, 8, 16, 24):
            up = result.type([shift] * total.lanes)
            left, right = (
                builder.lshr(builder.shl(args[1], up), top),
                builder.ashr(builder.shl(repeated, up), top),
            )
            result = builder.add(result, builder.mul(left, right))
        return result

    return total(total, unsigned, signed), emit
