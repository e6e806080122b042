"""Vector values for Numba kernels.

Everything here emits generic LLVM vector operations, which compile to AVX-512, AVX2, SSE2 or
NEON as the machine allows. Vectors support ``& | ^ + - * << >>``, with a vector or a scalar on
the right. Indices are flat element offsets into C-contiguous arrays. With NUMBA_BOUNDSCHECK=1,
loads and stores are checked like any other access.
"""

import operator
from collections.abc import Callable, Sequence
from typing import cast

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import Compiled

Values = Sequence[ir.Value]
# What Numba asks of an intrinsic: its signature and its code, or None for other argument types.
Definition = tuple[Signature, Callable[..., ir.Value]] | None

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: types.Number, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def vector_intrinsic(definition: Callable[..., Definition]) -> Compiled:
    return cast(Compiled, intrinsic(prefer_literal=True)(definition))


def cpu_has(context: BaseContext, feature: str) -> bool:
    """Whether the CPU that is being compiled for has an instruction set."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values, vector: Vector
) -> ir.Value:
    """A vector pointer to `args[0].flat[args[1]]`."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = context.cast(builder, args[1], index_type, types.intp)
    if config.BOUNDSCHECK:  # type: ignore[attr-defined]
        span = vector.lanes * vector.dtype.bitwidth // array_type.dtype.bitwidth
        for position in (index, builder.add(index, _I64(span - 1))):
            cgutils.do_boundscheck(context, builder, position, array.nitems)
    pointer = builder.gep(array.data, [index])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def broadcast(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, source: types.Type, vector: Vector
) -> ir.Value:
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), _I32(0)
    )
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_I32, vector.lanes), None)
    )


@vector_intrinsic
def load(
    typing: TypingContext, array: types.Array, index: types.Integer, lanes: types.Integer
) -> Definition:
    """`lanes` consecutive elements of `array`, at any alignment."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.load(address(context, builder, signature, args, vector), align=1)

    return vector(array, index, lanes), emit


@vector_intrinsic
def store(
    typing: TypingContext, array: types.Array, index: types.Integer, vector: Vector
) -> Definition:
    """Write the bytes of `vector` into `array`, whatever its element type."""
    if array.layout != "C":
        return None

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        builder.store(args[2], address(context, builder, signature, args, vector), align=1)

    return types.void(array, index, vector), emit


@vector_intrinsic
def splat(typing: TypingContext, value: types.Number, lanes: types.Integer) -> Definition:
    """`value` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(value), lanes.literal_value)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return broadcast(context, builder, args[0], value, vector)

    return vector(value, lanes), emit


@vector_intrinsic
def convert(typing: TypingContext, vector: Vector, dtype: types.NumberClass) -> Definition:
    """Each lane as a wider or narrower integer, or as a float that is not narrower."""
    result = Vector(dtype.instance_type, vector.lanes)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        target = context.get_value_type(result)
        if result == vector:
            return args[0]
        if isinstance(vector.dtype, types.Float):
            return builder.fpext(args[0], target)
        if isinstance(result.dtype, types.Float):
            return (builder.sitofp if vector.dtype.signed else builder.uitofp)(args[0], target)
        if result.dtype.bitwidth < vector.dtype.bitwidth:
            return builder.trunc(args[0], target)
        return (builder.sext if vector.dtype.signed else builder.zext)(args[0], target)

    return result(vector, dtype), emit


@vector_intrinsic
def select(
    typing: TypingContext, bits: types.Integer, chosen: types.Type, other: Vector
) -> Definition:
    """Lane k of `chosen` where bit k of the integer `bits` is set, else of the vector `other`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        word = context.cast(builder, args[0], bits, types.uint64)
        mask = builder.bitcast(
            builder.trunc(word, ir.IntType(other.lanes)), ir.VectorType(ir.IntType(1), other.lanes)
        )
        return builder.select(mask, broadcast(context, builder, args[1], chosen, other), args[2])

    return other(bits, chosen, other), emit


@vector_intrinsic
def equal(typing: TypingContext, vector: Vector, value: types.Number) -> Definition:
    """A word with bit k set where lane k of an integer vector equals `value`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        wanted = broadcast(context, builder, args[1], value, vector)
        mask = builder.icmp_unsigned("==", args[0], wanted)
        return builder.zext(builder.bitcast(mask, ir.IntType(vector.lanes)), _I64)

    return types.uint64(vector, value), emit


@vector_intrinsic
def running_sum(typing: TypingContext, vector: Vector) -> Definition:
    """Each lane of an integer vector, plus all the lanes before it."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        total, lanes, distance = args[0], vector.lanes, 1
        while distance < lanes:
            order = ir.VectorType(_I32, lanes)(list(range(lanes - distance, 2 * lanes - distance)))
            total = builder.add(total, builder.shuffle_vector(total.type(None), total, order))
            distance *= 2
        return total

    return vector(vector), emit


@vector_intrinsic
def add_bits(typing: TypingContext, a: Vector, b: Vector, c: Vector) -> Definition:
    """The carry and the sum of three vectors of eight words, bit by bit."""
    result = types.UniTuple(a, 2)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        # AVX-512 has one instruction for each, which LLVM does not find from the generic form.
        if cpu_has(context, "avx512f"):
            kind = ir.FunctionType(args[0].type, [args[0].type] * 3 + [_I32])
            logic = cgutils.get_or_insert_function(
                builder.module, kind, "llvm.x86.avx512.pternlog.q.512"
            )
            parts = [builder.call(logic, [*args, _I32(table)]) for table in (0xE8, 0x96)]
        else:
            odd = builder.xor(args[0], args[1])
            carry = builder.or_(builder.and_(args[0], args[1]), builder.and_(odd, args[2]))
            parts = [carry, builder.xor(odd, args[2])]
        return context.make_tuple(builder, result, parts)

    return result(a, b, c), emit


@vector_intrinsic
def as_words(typing: TypingContext, vector: Vector) -> Definition:
    """A vector of bytes as one of 64-bit words."""
    result = Vector(types.uint64, vector.lanes // 8)

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector), emit


@vector_intrinsic
def popcount(typing: TypingContext, word: types.Integer) -> Definition:
    """The number of set bits in a 64-bit word."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), emit


@vector_intrinsic
def lowest_bit(typing: TypingContext, word: types.Integer) -> Definition:
    """The position of the lowest set bit in a 64-bit word; 64 if there is none."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.uint64), emit


@vector_intrinsic
def extract_bits(
    typing: TypingContext,
    word: types.Integer,
    moves: types.Array,
    at: types.Integer,
    stride: types.Integer,
) -> Definition:
    """The bits of `word` under the mask `moves[at]`, closed up at the low end.

    One instruction does this on most x86 CPUs. Elsewhere, round k shifts the bits under
    `moves[at + (1 + k) * stride]` down by 2**k places.
    """

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        data = context.make_array(moves)(context, builder, args[1]).data
        first = context.cast(builder, args[2], at, types.intp)
        mask, *rounds = (
            builder.load(builder.gep(data, [builder.add(first, builder.mul(args[3], _I64(k)))]))
            for k in range(7)
        )
        is_microcoded = context.codegen().magic_tuple()[1] in ("znver1", "znver2", "bdver4")
        if cpu_has(context, "bmi2") and not is_microcoded:
            kind = ir.FunctionType(_I64, [_I64, _I64])
            pext = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.bmi.pext.64")
            return builder.call(pext, [args[0], mask])
        bits = builder.and_(args[0], mask)
        for k, moving in enumerate(rounds):
            moved = builder.and_(bits, moving)
            bits = builder.or_(builder.xor(bits, moved), builder.lshr(moved, _I64(1 << k)))
        return bits

    return types.uint64(types.uint64, moves, at, types.int64), emit


def _define_operator(
    function: Callable[..., object], on_integers: str, on_floats: str | None
) -> None:
    @type_callable(function)
    def _type(context: TypingContext) -> Callable[..., Vector | None]:
        def typer(left: Vector, right: types.Type) -> Vector | None:
            fits = isinstance(left, Vector) and (right == left or isinstance(right, types.Number))
            return left if fits else None

        return typer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def _emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        left, right = signature.args
        name = on_floats if isinstance(left.dtype, types.Float) else on_integers
        return getattr(builder, str(name))(
            args[0], broadcast(context, builder, args[1], right, left)
        )


for _name, _on_integers, _on_floats in [
    ("and", "and_", None),
    ("or", "or_", None),
    ("xor", "xor", None),
    ("lshift", "shl", None),
    ("rshift", "lshr", None),
    ("add", "add", "fadd"),
    ("sub", "sub", "fsub"),
    ("mul", "mul", "fmul"),
]:
    _define_operator(getattr(operator, f"__{_name}__"), _on_integers, _on_floats)
    _define_operator(getattr(operator, f"__i{_name}__"), _on_integers, _on_floats)
