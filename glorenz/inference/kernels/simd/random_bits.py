"""The eight generators of `random_streams` inside kernels, one in each lane."""

import operator
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glorenz.inference.kernels.compiler import inline
from glorenz.inference.kernels.simd.lanes import store
from glorenz.inference.kernels.simd.vector_types import (
    BITS,
    COUNTS,
    FLOATS,
    INTEGERS,
    LANES,
    WIDTH,
    WORDS,
    define,
    lowering,
    row_pointer,
)
from glorenz.inference.random_streams import Words

Bits: TypeAlias = Any  # a 64-bit word in each lane; it exists only inside compiled code

define([operator.add], BITS, BITS, ir.IRBuilder.add)
define([operator.sub], BITS, BITS, ir.IRBuilder.sub)
define([operator.xor], BITS, BITS, ir.IRBuilder.xor)
define([operator.lshift], BITS, BITS, ir.IRBuilder.shl)
define([operator.rshift], BITS, BITS, ir.IRBuilder.lshr)


class Sfc64(NamedTuple):
    a: Bits
    b: Bits
    c: Bits
    counter: Bits


@inline
def resume(state: Words) -> Sfc64:
    return Sfc64(_load(state, 0), _load(state, 1), _load(state, 2), _load(state, 3))


@inline
def suspend(generator: Sfc64, state: Words) -> None:
    store(state, 0, generator.a)
    store(state, 1, generator.b)
    store(state, 2, generator.c)
    store(state, 3, generator.counter)


@inline
def next_bits(generator: Sfc64) -> tuple[Bits, Sfc64]:
    a, b, c, counter = generator
    result, rotated = a + counter + b, (c << 24) ^ (c >> 40)
    return result, Sfc64(b ^ (b >> 11), c + (c << 3), rotated + result, counter + 1)


@inline
def fill_random(words: Words, state: Words) -> None:
    """Fill the rows of `words`, and advance `state` in place."""
    generator = resume(state)
    for row in range(len(words)):
        result, generator = next_bits(generator)
        store(words, row, result)
    suspend(generator, state)


@intrinsic
def _load(_: Any, words: Any, row: Any) -> Any:
    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        return code.load(row_pointer(context, code, signature, arguments, WORDS), align=8)

    return BITS(words, row), lower


@intrinsic
def load_uniform(_: Any, words: Any, row: Any) -> Any:
    """Eight uniforms, (b + 1/2) / 2**32 for each 32 bits b. A row of words holds two such rows."""

    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        halves = code.load(row_pointer(context, code, signature, arguments, INTEGERS), align=4)
        centred = code.fadd(code.uitofp(halves, FLOATS), FLOATS([0.5] * WIDTH))
        return code.fmul(centred, FLOATS([2.0**-32] * WIDTH))

    return LANES(words, row), lower


@intrinsic
def two_bounds(_: Any, first: Any, second: Any) -> Any:
    """The bounds for `two_below`: one number in the first four lanes, and one in the others."""

    def emit(code: Any, first: Any, second: Any) -> Any:
        return code.shuffle_vector(first, second, INTEGERS([0] * 4 + [WIDTH] * 4))

    return BITS(first, second), lowering(emit, BITS)


@intrinsic
def two_below(_: Any, bits: Any, bounds: Any) -> Any:
    """floor(n u), exactly, for the two rows of uniforms u in these bits and their two bounds n."""
    halves = ir.VectorType(ir.IntType(32), 2 * WIDTH)

    def lower(_: Any, code: Any, __: Any, arguments: Any) -> Any:
        low = WORDS([2**32 - 1] * WIDTH)
        b, n = arguments[0], code.and_(arguments[1], low)
        half = code.lshr(arguments[1], WORDS([1] * WIDTH))
        even, odd = (
            code.bitcast(code.add(code.mul(part, n), half), halves)
            for part in (code.and_(b, low), code.lshr(b, WORDS([32] * WIDTH)))
        )
        upper = [i + offset for i in range(1, 2 * WIDTH, 2) for offset in (0, 2 * WIDTH)]
        both = code.shuffle_vector(even, odd, halves(upper))
        rows = (INTEGERS(list(range(first, first + WIDTH))) for first in (0, WIDTH))
        return cgutils.pack_array(code, [code.shuffle_vector(both, both, row) for row in rows])

    return types.UniTuple(COUNTS, 2)(bits, bounds), lower
