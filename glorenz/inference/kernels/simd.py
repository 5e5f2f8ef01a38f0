"""A vector of eight floats as a numba type, so that kernels read as scalar formulas.

Arithmetic and comparisons on `Lanes` become LLVM vector instructions directly. LLVM maps them to
what the processor has: one AVX-512 register, two of AVX2, four of NEON. Nothing is left to the
auto-vectoriser, and no `fastmath` is needed, so NaN and infinity keep their meaning.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from glorenz.arrays import Floats

WIDTH = 8

# For annotations: these exist only inside compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


def aligned_rows(*shape: int) -> Floats:
    """An array of shape (*shape, WIDTH), placed so that no row straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    padded = np.empty(size + WIDTH)
    skip = -padded.ctypes.data % (8 * WIDTH) // 8
    return padded[skip : skip + size].reshape(*shape, WIDTH)


class _Vector(types.Type):
    """The numba type of `Lanes` and of `Mask`, the result of comparing them."""


LANES, _MASK = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, FLOATS if kind == LANES else _BITS)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each plain number copied to every lane."""
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(FLOATS(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, arguments))

    return lower


def _define(functions: list[Any], operand: _Vector, result: _Vector, emit: Any) -> None:
    """Give Python operators a meaning on vectors, and on a vector and a number."""
    for function in functions:

        class Typing(AbstractTemplate):
            def generic(self, args: Any, _: Any) -> Any:
                fits = all(kind == operand or isinstance(kind, types.Number) for kind in args)
                return result(*args) if fits and operand in args else None

        infer_global(function)(Typing)
        for kinds in (
            [_Vector],
            [_Vector, _Vector],
            [_Vector, types.Number],
            [types.Number, _Vector],
        ):
            lower_builtin(function, *kinds)(_lowering(emit))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return emit


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define([operator.add, operator.iadd], LANES, LANES, ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], LANES, LANES, ir.IRBuilder.fsub)
_define([operator.mul, operator.imul], LANES, LANES, ir.IRBuilder.fmul)
_define([operator.truediv, operator.itruediv], LANES, LANES, ir.IRBuilder.fdiv)
_define([operator.neg], LANES, LANES, ir.IRBuilder.fneg)
_define([abs], LANES, LANES, _llvm("fabs"))
_define([operator.lt], LANES, _MASK, _compare("<"))
_define([operator.le], LANES, _MASK, _compare("<="))
_define([operator.gt], LANES, _MASK, _compare(">"))
_define([operator.ge], LANES, _MASK, _compare(">="))
_define([operator.eq], LANES, _MASK, _compare("=="))
_define([operator.and_], _MASK, _MASK, ir.IRBuilder.and_)
_define([operator.or_], _MASK, _MASK, ir.IRBuilder.or_)
_define([operator.invert], _MASK, _MASK, ir.IRBuilder.not_)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES(number), _lowering(lambda _, vector: vector)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return LANES(a, b, c), _lowering(_llvm("fmuladd"))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return LANES(x), _lowering(_llvm("sqrt"))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes where the mask holds, b in the others."""
    return LANES(mask, a, b), _lowering(ir.IRBuilder.select)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger of a and b; b if either is NaN."""
    return LANES(a, b), _lowering(lambda code, a, b: code.select(_compare(">")(code, a, b), a, b))


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """The smaller of a and b; b if either is NaN."""
    return LANES(a, b), _lowering(lambda code, a, b: code.select(_compare("<")(code, a, b), a, b))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask holds in at least one lane."""

    def emit(builder: Any, bits: Any) -> Any:
        packed = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(bits, packed), packed(0))

    return types.boolean(mask), _lowering(emit)


@intrinsic
def binade(_: Any, x: Any) -> Any:
    """The largest power of two that is at most |x|; 0 for zero and subnormal x."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.and_(builder.bitcast(vector, WORDS), WORDS([0x7FF << 52] * WIDTH))
        return builder.bitcast(bits, FLOATS)

    return LANES(x), _lowering(emit)


@intrinsic
def exponent(_: Any, x: Any) -> Any:
    """floor(log2(x)) for positive, normal x."""

    def emit(builder: Any, vector: Any) -> Any:
        # Setting the biased exponent as the low bits of 2**52 converts it with no instruction
        # that AVX2 lacks.
        biased = builder.lshr(builder.bitcast(vector, WORDS), WORDS([52] * WIDTH))
        shifted = builder.bitcast(builder.or_(biased, WORDS([0x433 << 52] * WIDTH)), FLOATS)
        return builder.fsub(shifted, FLOATS([math.ldexp(1, 52) + 1023] * WIDTH))

    return LANES(x), _lowering(emit)


def row_pointer(
    context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = FLOATS
) -> Any:
    """For an intrinsic whose first two arguments are an array and a row: that row's address."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a C-ordered float array whose last axis is the lanes. Not bounds-checked."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, arguments), align=8)

    return LANES(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, row, vector), lower


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """The number in one lane."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(vector, index), lower


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` of a C-ordered array, with no test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(array.dtype)
        return builder.load(row_pointer(context, builder, signature, arguments, kind))

    return array.dtype(array, index), lower


@intrinsic
def packed(_: Any, mask: Any) -> Any:
    """The mask as a byte, whose bit i is that of lane i."""
    return types.uint8(mask), _lowering(lambda code, bits: code.bitcast(bits, ir.IntType(WIDTH)))


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0 in the first lane, 1 in the second, and so on."""
    return LANES(), _lowering(lambda _: FLOATS([float(i) for i in range(WIDTH)]))
