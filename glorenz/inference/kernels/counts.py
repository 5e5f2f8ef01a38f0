"""`Counts`, a vector of eight 32-bit integers, which takes half the work of `Lanes`."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glorenz.inference.kernels.vectors import (
    BITS,
    COUNTS,
    INTEGERS,
    MASK,
    WIDTH,
    WORDS,
    define,
    lowering,
    row_pointer,
)

define([operator.add], COUNTS, COUNTS, ir.IRBuilder.add)
define([operator.sub], COUNTS, COUNTS, ir.IRBuilder.sub)
define([operator.lt], COUNTS, MASK, lambda code, a, b: code.icmp_signed("<", a, b))


@intrinsic
def counts_of(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return COUNTS(number), lowering(lambda _, vector: vector, COUNTS)


@intrinsic
def ones_where(_: Any, mask: Any) -> Any:
    """1 in the lanes where the mask holds, and 0 in the others."""
    return COUNTS(mask), lowering(lambda code, bits: code.zext(bits, INTEGERS))


@intrinsic
def unpacked(_: Any, byte: Any) -> Any:
    """The mask that holds in lane i if bit i of the byte is set."""
    return MASK(byte), lambda _, code, __, arguments: code.bitcast(arguments[0], BITS)


@intrinsic
def count_up_to(_: Any, array: Any, rows: Any, limit: Any, out: Any) -> Any:
    """Write to the row `out`, as 64-bit integers, how many of the first rows are within a limit.

    No number may be negative. Their bits then compare as they do, and more cheaply.
    """

    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        total = cgutils.alloca_once_value(code, WORDS(None))
        above = code.add(code.bitcast(arguments[2], WORDS), WORDS([1] * WIDTH))
        with cgutils.for_range(code, arguments[1]) as loop:
            place = row_pointer(context, code, signature, (arguments[0], loop.index), WORDS)
            holds = code.icmp_signed("<", code.load(place, align=8), above)
            code.store(code.sub(code.load(total), code.sext(holds, WORDS)), total)
        home = row_pointer(context, code, signature, arguments[::3], WORDS)
        code.store(code.load(total), home, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, limit, types.intp), lower
