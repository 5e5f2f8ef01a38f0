"""The twin of `sort_rows`: eight samples at once, by Batcher's bitonic network.

NumPy sorts short rows as fast. Past 256 values its AVX-512 code is five times as slow on some
processors (AMD Zen 4), and would take most of a study's time.
"""

import math

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.simd.lanes import aligned_rows, larger, load, smaller, splat, store
from glorenz.inference.kernels.simd.transposing import fill_lanes
from glorenz.inference.kernels.simd.vector_types import WIDTH

_SHORT = 256  # values; as rows of lanes, this many also fit the fastest cache


def sort_rows(samples: Floats) -> None:
    if samples.shape[1] <= _SHORT:
        samples.sort()
    else:
        sort_in_lanes(samples, aligned_rows(samples.shape[1] + 1))


@inline
def _exchange(values: Floats, i: int, j: int, k: int, m: int, flip: bool) -> None:
    """Two stages on four ascending rows. Rows past the end are the last row, of infinities."""
    end = len(values) - 1
    j, k, m = min(j, end), min(k, end), min(m, end)
    a, b = load(values, i), load(values, j)
    c, d = load(values, m if flip else k), load(values, k if flip else m)
    a, b, c, d = smaller(a, c), smaller(b, d), larger(c, a), larger(d, b)
    store(values, i, smaller(a, b))
    store(values, j, larger(b, a))
    store(values, k, smaller(c, d))
    store(values, m, larger(d, c))


@routine
def _stages(values: Floats, start: int, stop: int, span: int, flip: bool) -> None:
    """In each span of rows, order the halves and then the quarters.

    `flip` mirrors the upper half first, as the start of a merge of two sorted halves must.
    """
    quarter, stop = span // 4, min(stop, len(values) - 1)
    for first in range(start, stop, span):
        mirror = 2 * first + span - 1
        for i in range(first, min(first + quarter, stop - 1)):
            if flip:
                _exchange(values, i, i + quarter, mirror - i - quarter, mirror - i, flip)
            else:
                _exchange(values, i, i + quarter, i + 2 * quarter, i + 3 * quarter, flip)


@routine
def _merge(values: Floats, start: int, stop: int, size: int) -> None:
    """Merge the sorted halves of each `size` rows, depth first, so that most work is in cache."""
    _stages(values, start, stop, max(size, 4), size > 2)
    for block in range(start, min(stop, len(values) - 1), _SHORT):
        span = size // 4
        while span > 1:
            if block % span == 0:  # a span of 2 runs as one of 4, whose first stage finds no work
                _stages(values, block, block + max(span, _SHORT), max(span, 4), False)
            span //= 4


@kernel("void(f8[:, ::1], f8[:, ::1])")
def sort_in_lanes(samples: Floats, values: Floats) -> None:
    """`samples.sort()`. `values` is scratch memory, with one row more than a sample has values."""
    m = samples.shape[1]
    store(values, m, splat(math.inf))
    for start in range(0, len(samples), WIDTH):
        fill_lanes(values, 0, samples, start)
        for block in range(0, m, _SHORT):
            size, end = 2, block + _SHORT
            while size < 2 * m and (end % size == 0 or end >= m):
                first = block - block % max(size, _SHORT)
                _merge(values, first, first + max(size, _SHORT), size)
                size *= 2
        for i in range(m):
            for j in range(min(WIDTH, len(samples) - start)):
                samples[start + j, i] = values[i, j]
