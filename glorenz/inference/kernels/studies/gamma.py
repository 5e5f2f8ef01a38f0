"""The twin of `gamma_variates`, eight candidates at a time.

With d = shape - 1/3, a normal z and v = (1 + z / sqrt(9 d))^3, the candidate d v is accepted if
v > 0 and log(u) < z^2 / 2 + d - d v + d log(v). The normals come from the polar method.
"""

import math

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, kernel
from glorenz.inference.kernels.simd.lanes import Lanes, aligned_rows, fma, load, sqrt, store, where
from glorenz.inference.kernels.simd.logarithm import log
from glorenz.inference.kernels.simd.random_bits import fill_random, load_uniform
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.random_streams import GAMMA_STEPS, Words

_ROWS = GAMMA_STEPS  # of candidates at a time; each stage then overlaps many independent logarithms


def gamma_variates(state: Words, shape: float, scale: float, count: int) -> Floats:
    out = np.empty(count + _ROWS * WIDTH)
    words, work = aligned_rows(2, _ROWS)
    fill_with_gamma(state.copy(), shape, scale, words.view(np.uint64), work, out)
    return out[:count]


@inline
def _candidate(z: Lanes, u: Lanes, d: float) -> Lanes:
    """d v if it is accepted, or else NaN. A z of NaN is never accepted."""
    root = fma(z, 1 / math.sqrt(9 * d), 1)
    v = root * root * root
    accepted = (root > 0) & (log(u) < fma(0.5 * z, z, d * (1 - v + log(v))))
    return where(accepted, d * v, math.nan)


@kernel("void(u8[:, ::1], f8, f8, u8[:, ::1], f8[:, ::1], f8[::1])")
def fill_with_gamma(
    state: Words, shape: float, scale: float, words: Words, work: Floats, out: Floats
) -> None:
    filled = np.uint64(0)
    while filled < len(out) - _ROWS * WIDTH:
        fill_random(words, state)
        for row in range(0, _ROWS, 2):
            a, b = fma(load_uniform(words, row), 2, -1), fma(load_uniform(words, row + 1), 2, -1)
            square = fma(a, a, b * b)
            stretch = where(square < 1, sqrt(-2 * log(square) / square), math.nan)
            store(work, row, a * stretch)
            store(work, row + 1, b * stretch)
        for row in range(_ROWS):
            u = load_uniform(words, _ROWS + row)
            store(work, row, scale * _candidate(load(work, row), u, shape - 1 / 3))
        for row in range(_ROWS):
            for j in range(WIDTH):
                out[filled] = value = work[row, j]
                filled += np.uint64(value >= 0)
