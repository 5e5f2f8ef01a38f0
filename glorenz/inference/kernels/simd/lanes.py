"""A vector of eight floats as a numba type, so that kernels read as scalar formulas.

Arithmetic and comparisons on `Lanes` become LLVM vector instructions directly. LLVM maps them to
what the processor has: one AVX-512 register, two of AVX2, four of NEON. Nothing is left to the
auto-vectoriser, and no `fastmath` is needed, so NaN and infinity keep their meaning.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glorenz.arrays import Floats
from glorenz.inference.kernels.simd.vector_types import (
    COUNTS,
    FLOATS,
    LANES,
    MASK,
    WIDTH,
    WORDS,
    define,
    lowering,
    row_pointer,
)

# For annotations: these exist only inside compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any


def aligned_rows(*shape: int) -> Floats:
    """An array of shape (*shape, WIDTH), placed so that no row straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    padded = np.empty(size + WIDTH)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(padded.data)) % (8 * WIDTH) // 8
    return padded[skip : skip + size].reshape(*shape, WIDTH)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return emit


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


define([operator.add, operator.iadd], LANES, LANES, ir.IRBuilder.fadd)
define([operator.sub, operator.isub], LANES, LANES, ir.IRBuilder.fsub)
define([operator.mul, operator.imul], LANES, LANES, ir.IRBuilder.fmul)
define([operator.truediv, operator.itruediv], LANES, LANES, ir.IRBuilder.fdiv)
define([operator.neg], LANES, LANES, ir.IRBuilder.fneg)
define([abs], LANES, LANES, _llvm("fabs"))
define([operator.lt], LANES, MASK, _compare("<"))
define([operator.le], LANES, MASK, _compare("<="))
define([operator.gt], LANES, MASK, _compare(">"))
define([operator.ge], LANES, MASK, _compare(">="))
define([operator.eq], LANES, MASK, _compare("=="))
define([operator.and_], MASK, MASK, ir.IRBuilder.and_)
define([operator.or_], MASK, MASK, ir.IRBuilder.or_)
define([operator.invert], MASK, MASK, ir.IRBuilder.not_)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES(number), lowering(lambda _, vector: vector)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return LANES(a, b, c), lowering(_llvm("fmuladd"))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return LANES(x), lowering(_llvm("sqrt"))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes where the mask holds, b in the others."""
    kind = COUNTS if COUNTS in (a, b) else LANES
    return kind(mask, a, b), lowering(ir.IRBuilder.select, kind)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger of a and b; b if either is NaN."""
    return LANES(a, b), lowering(lambda code, a, b: code.select(_compare(">")(code, a, b), a, b))


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """The smaller of a and b; b if either is NaN."""
    return LANES(a, b), lowering(lambda code, a, b: code.select(_compare("<")(code, a, b), a, b))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask holds in at least one lane."""

    def emit(builder: Any, bits: Any) -> Any:
        packed = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(bits, packed), packed(0))

    return types.boolean(mask), lowering(emit)


@intrinsic
def binade(_: Any, x: Any) -> Any:
    """The largest power of two that is at most |x|; 0 for zero and subnormal x."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.and_(builder.bitcast(vector, WORDS), WORDS([0x7FF << 52] * WIDTH))
        return builder.bitcast(bits, FLOATS)

    return LANES(x), lowering(emit)


@intrinsic
def exponent(_: Any, x: Any) -> Any:
    """floor(log2(x)) for positive, normal x."""

    def emit(builder: Any, vector: Any) -> Any:
        # Setting the biased exponent as the low bits of 2**52 converts it with no instruction
        # that AVX2 lacks.
        biased = builder.lshr(builder.bitcast(vector, WORDS), WORDS([52] * WIDTH))
        shifted = builder.bitcast(builder.or_(biased, WORDS([0x433 << 52] * WIDTH)), FLOATS)
        return builder.fsub(shifted, FLOATS([math.ldexp(1, 52) + 1023] * WIDTH))

    return LANES(x), lowering(emit)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a C-ordered float array whose last axis is the lanes. Not bounds-checked."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, arguments, FLOATS), align=8)

    return LANES(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = row_pointer(context, builder, signature, arguments, vector.llvm)
        builder.store(arguments[2], place, align=4)
        return context.get_dummy_value()

    return types.void(array, row, vector), lower


@intrinsic(prefer_literal=True)
def stack_rows(_: Any, count: Any) -> Any:
    """Scratch memory for a constant number of `Lanes`, which lasts until the caller returns."""

    def lower(_: Any, builder: Any, *__: Any) -> Any:
        return cgutils.alloca_once(builder, FLOATS, count.literal_value)

    return types.CPointer(LANES)(count), lower


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """The number in one lane."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(vector, index), lower


@intrinsic
def packed(_: Any, mask: Any) -> Any:
    """The mask as a byte, whose bit i is that of lane i."""
    return types.uint8(mask), lowering(lambda code, bits: code.bitcast(bits, ir.IntType(WIDTH)))


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0 in the first lane, 1 in the second, and so on."""
    return LANES(), lowering(lambda _: FLOATS([float(i) for i in range(WIDTH)]))
