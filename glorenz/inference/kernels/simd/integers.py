"""`Counts`, a vector of eight 32-bit integers, which takes half the work of `Lanes`."""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba.extending import intrinsic

from glorenz.inference.kernels.simd.vector_types import (
    COUNTS,
    FLAGS,
    INTEGERS,
    MASK,
    define,
    lowering,
)

Counts: TypeAlias = Any  # for annotations

define([operator.add], COUNTS, COUNTS, ir.IRBuilder.add)
define([operator.mul], COUNTS, COUNTS, ir.IRBuilder.mul)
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
    return MASK(byte), lambda _, code, __, arguments: code.bitcast(arguments[0], FLAGS)
