"""Single numbers of C-ordered arrays, by flat index, without numba's test for a negative one."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline
from glorenz.inference.kernels.simd.vector_types import row_pointer


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(array.dtype)
        return builder.load(row_pointer(context, builder, signature, arguments, kind))

    return array.dtype(array, index), lower


@intrinsic
def item_as(_: Any, array: Any, index: Any, kind: Any) -> Any:
    """`item` of `array.view(kind)`. numba is slow to compile a view."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.get_data_type(kind.dtype)
        return builder.load(row_pointer(context, builder, signature, arguments, number))

    return kind.dtype(array, index, kind), lower


@intrinsic
def put(_: Any, array: Any, index: Any, number: Any) -> Any:
    """The reverse of `item_as`, for the kind of this number."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        home = row_pointer(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], home)
        return context.get_dummy_value()

    return types.void(array, index, number), lower


@inline
def entry(array: Floats, row: int, i: int) -> float:
    """`array[row, i]`."""
    return item(array, row * array.shape[1] + i)


@intrinsic
def whole(_: Any, constant: Any) -> Any:
    """A constant as an ordinary integer. numba compiles a callee anew for each literal one."""
    return types.intp(types.intp), lambda _, __, ___, arguments: arguments[0]
