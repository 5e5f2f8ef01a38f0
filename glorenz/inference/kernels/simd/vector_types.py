"""Vector types for numba, and the means to define operations on them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8

FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    """The numba type of a vector."""


class _Lanes(_Vector):
    llvm, element = FLOATS, types.float64


class _Counts(_Vector):
    llvm, element = INTEGERS, types.int32


class _Bits(_Vector):
    llvm, element = WORDS, types.uint64


class _Mask(_Vector):
    llvm, element = FLAGS, types.boolean


LANES, COUNTS, BITS, MASK = _Lanes("Lanes"), _Counts("Counts"), _Bits("Bits"), _Mask("Mask")


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


for _kind in _Lanes, _Counts, _Bits, _Mask:
    register_model(_kind)(_VectorModel)


def lowering(emit: Callable[..., Any], numbers: _Vector = LANES) -> Callable[..., Any]:
    """Call `emit` on the arguments, with each plain number copied to the lanes of such a vector."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if not isinstance(kind, _Vector):
                value = _broadcast(builder, context.cast(builder, value, kind, numbers.element))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _broadcast(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTEGERS(None))


def define(functions: list[Any], operand: _Vector, result: _Vector, emit: Any) -> None:
    """Give Python operators a meaning on vectors, and on a vector and a number."""
    own = type(operand)
    for function in functions:

        class Typing(AbstractTemplate):
            def generic(self, args: Any, _: Any) -> Any:
                fits = all(kind == operand or isinstance(kind, types.Number) for kind in args)
                return result(*args) if fits and operand in args else None

        infer_global(function)(Typing)
        for kinds in [own], [own, own], [own, types.Number], [types.Number, own]:
            lower_builtin(function, *kinds)(lowering(emit, operand))


def row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """For an intrinsic whose first two arguments are an array and a row: that row's address."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [row])


@intrinsic
def keep_apart(_: Any) -> Any:
    """Stop LLVM from copying this routine into its callers, where it would lack registers."""

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.void(), lower
