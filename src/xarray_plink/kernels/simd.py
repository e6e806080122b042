"""Vector values for Numba kernels.

Everything here emits generic LLVM vector operations, which compile to AVX-512, AVX2, SSE2 or
NEON as the machine allows. Vectors support ``& | ^ + - * << >>``, with a vector or a scalar on
the right. Indices are flat element offsets into C-contiguous arrays. With NUMBA_BOUNDSCHECK=1,
loads and stores are checked like any other access.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    wrapped: Any = intrinsic(prefer_literal=True)(definition)
    return wrapped


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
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


def _broadcast(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), _I32(0)
    )
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_I32, vector.lanes), None)
    )


@_intrinsic
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`lanes` consecutive elements of `array`, at any alignment."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, index, lanes), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the bytes of `vector` into `array`, whatever its element type."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)

    return types.void(array, index, vector), emit


@_intrinsic
def splat(typing: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(value), lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], value, vector)

    return vector(value, lanes), emit


@_intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as a wider or narrower integer, or as a wider float."""
    result = Vector(dtype.instance_type, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = context.get_value_type(result)
        if result == vector:
            return args[0]
        if isinstance(vector.dtype, types.Float):
            return builder.fpext(args[0], target)
        if result.dtype.bitwidth < vector.dtype.bitwidth:
            return builder.trunc(args[0], target)
        return (builder.sext if vector.dtype.signed else builder.zext)(args[0], target)

    return result(vector, dtype), emit


@_intrinsic
def select(typing: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Lane k of `chosen` where bit k of the integer `bits` is set, else of the vector `other`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.cast(builder, args[0], bits, types.uint64)
        mask = builder.bitcast(
            builder.trunc(word, ir.IntType(other.lanes)), ir.VectorType(ir.IntType(1), other.lanes)
        )
        return builder.select(mask, _broadcast(context, builder, args[1], chosen, other), args[2])

    return other(bits, chosen, other), emit


@_intrinsic
def equal(typing: Any, vector: Any, value: Any) -> Any:
    """A word with bit k set where lane k of an integer vector equals `value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = _broadcast(context, builder, args[1], value, vector)
        mask = builder.icmp_unsigned("==", args[0], wanted)
        return builder.zext(builder.bitcast(mask, ir.IntType(vector.lanes)), _I64)

    return types.uint64(vector, value), emit


@_intrinsic
def running_sum(typing: Any, vector: Any) -> Any:
    """Each lane of an integer vector, plus all the lanes before it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, lanes, distance = args[0], vector.lanes, 1
        while distance < lanes:
            order = ir.VectorType(_I32, lanes)(list(range(lanes - distance, 2 * lanes - distance)))
            total = builder.add(total, builder.shuffle_vector(total.type(None), total, order))
            distance *= 2
        return total

    return vector(vector), emit


@_intrinsic
def add_bits(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """The carry and the sum of three vectors of eight words, bit by bit."""
    result = types.UniTuple(a, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # AVX-512 has one instruction for each, which LLVM does not find from the generic form.
        if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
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


@_intrinsic
def as_words(typing: Any, vector: Any) -> Any:
    """A vector of bytes as one of 64-bit words."""
    result = Vector(types.uint64, vector.lanes // 8)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector), emit


@_intrinsic
def popcount(typing: Any, word: Any) -> Any:
    """The number of set bits in a 64-bit word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), emit


@_intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest set bit in a 64-bit word; 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.uint64), emit


def _define_operator(function: Any, on_integers: str, on_floats: str | None) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            fits = isinstance(left, Vector) and (right == left or isinstance(right, types.Number))
            return left if fits else None

        return typer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def _emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        name = on_floats if isinstance(left.dtype, types.Float) else on_integers
        return getattr(builder, str(name))(
            args[0], _broadcast(context, builder, args[1], right, left)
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
