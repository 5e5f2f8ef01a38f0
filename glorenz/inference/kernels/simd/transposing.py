"""Moving eight samples from the rows of an array into the lanes, and their results back."""

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.simd.lanes import Lanes, binade, lane, larger, load, store
from glorenz.inference.kernels.simd.memory import whole
from glorenz.inference.kernels.simd.vector_types import WIDTH


@inline
def fill_lanes(values: Floats, first: int, samples: Floats, start: int) -> None:
    """Transpose the samples from `start` on into the lanes. Spare lanes repeat the last sample."""
    last = len(samples) - 1
    for i in range(samples.shape[1]):
        for j in range(WIDTH):
            values[first + i, j] = samples[min(start + j, last), i]


@inline
def _safe_scale(largest: Lanes) -> Lanes:
    """The power of two that takes `largest` to about 2**400.

    Sums of squares then cannot overflow, and values down to 1e-270 of the largest do not underflow.
    """
    return 2.0**400 / larger(binade(largest), 2.0**-600)


@routine
def fill_scaled(values: Floats, x: Floats, y: Floats, start: int) -> Lanes:
    """Put the samples from `start` on into the lanes, times the safe scale that is returned."""
    n1, n = x.shape[1], x.shape[1] + y.shape[1]
    fill_lanes(values, whole(0), x, start)
    fill_lanes(values, n1, y, start)
    highest = larger(load(values, n1 - 1), load(values, n - 1))
    scale = _safe_scale(larger(highest, larger(-load(values, 0), -load(values, n1))))
    for row in range(n):
        store(values, row, load(values, row) * scale)
    return scale


@inline
def emit(out: Floats, start: int, j: int, slot: int, statistic: Lanes) -> None:
    """Write `out[start:, j, slot]`, unless the slot is negative."""
    if slot >= 0:
        for i in range(min(WIDTH, len(out) - start)):
            out[start + i, j, slot] = lane(statistic, i)
