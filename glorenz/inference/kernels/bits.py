"""Random bits inside kernels: eight copies of NumPy's SFC64 generator, one in each lane."""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from glorenz.inference.kernels.vectors import (
    COUNTS,
    FLOATS,
    INTEGERS,
    LANES,
    WIDTH,
    WORDS,
    row_pointer,
)

Words: TypeAlias = NDArray[np.uint64]


def random_states(rng: np.random.Generator, *shape: int) -> Words:
    """Starting states, of shape (*shape, 4, WIDTH)."""
    if isinstance(rng.bit_generator, np.random.SFC64):  # the same words, with less overhead
        return rng.bit_generator.random_raw((*shape, 4, WIDTH))
    return rng.integers(2**64, size=(*shape, 4, WIDTH), dtype=np.uint64)


@intrinsic
def fill_random(_: Any, words: Any, state: Any) -> Any:
    """Fill the rows of `words`, and advance `state` in place."""

    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        def bits(count: int) -> Any:
            return WORDS([count] * WIDTH)

        def row_of(array: Any, row: Any) -> Any:
            return code.gep(code.bitcast(array.data, WORDS.as_pointer()), [row])

        out, home = (
            context.make_array(kind)(context, code, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        places = [row_of(home, ir.IntType(64)(i)) for i in range(4)]
        registers = [cgutils.alloca_once_value(code, code.load(p, align=8)) for p in places]
        with cgutils.for_range(code, code.extract_value(out.shape, 0)) as loop:
            a, b, c, counter = map(code.load, registers)
            result = code.add(code.add(a, b), counter)
            code.store(result, row_of(out, loop.index), align=8)
            rotated = code.or_(code.shl(c, bits(24)), code.lshr(c, bits(40)))
            code.store(code.xor(b, code.lshr(b, bits(11))), registers[0])
            code.store(code.add(c, code.shl(c, bits(3))), registers[1])
            code.store(code.add(rotated, result), registers[2])
            code.store(code.add(counter, bits(1)), registers[3])
        for place, register in zip(places, registers, strict=True):
            code.store(code.load(register), place, align=8)
        return context.get_dummy_value()

    return types.void(words, state), lower


@intrinsic
def load_uniform(_: Any, words: Any, row: Any) -> Any:
    """Eight uniforms, (b + 1/2) / 2**32 for each 32 bits b. A row of words holds two such rows."""

    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        halves = code.load(row_pointer(context, code, signature, arguments, INTEGERS), align=4)
        centred = code.fadd(code.uitofp(halves, FLOATS), FLOATS([0.5] * WIDTH))
        return code.fmul(centred, FLOATS([2.0**-32] * WIDTH))

    return LANES(words, row), lower


@intrinsic
def load_below(_: Any, words: Any, row: Any, n: Any) -> Any:
    """floor(n u) for the uniforms u of `load_uniform`, exactly. `n` is the same in all lanes."""

    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        four = ir.VectorType(ir.IntType(64), WIDTH // 2)
        pairs = code.load(row_pointer(context, code, signature, arguments, four), align=4)
        low, shift = four([2**32 - 1] * 4), four([32] * 4)
        twice = code.bitcast(arguments[2], four)
        n, half = code.and_(twice, low), code.lshr(twice, four([33] * 4))
        even, odd = (
            code.bitcast(code.add(code.mul(b, n), half), INTEGERS)
            for b in (code.and_(pairs, low), code.lshr(pairs, shift))
        )
        return code.shuffle_vector(even, odd, INTEGERS([1, 9, 3, 11, 5, 13, 7, 15]))

    return COUNTS(words, row, n), lower
