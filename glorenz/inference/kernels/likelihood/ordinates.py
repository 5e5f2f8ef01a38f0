"""Running sums over a sorted sample, from which every t gets its ordinate and variance.

For the k lowest values, with q = s(k):

    shortfall D = sum (q - s_i)        sum of squares M = sum (s_i - their mean)^2

The influence scores min(s_i - q, 0) + t q of all m values then have the mean GL(t) = t q - D / m,
and the sum of squares M + D^2 (1/k - 1/m) about it. Both recurrences add only terms that are not
negative, so nothing cancels, and tied values give exactly 0.
"""

import math
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    aligned_rows,
    fma,
    load,
    splat,
    store,
    where,
)
from glorenz.inference.samples import Grid


class Tail(NamedTuple):
    """The k lowest values of a sample that fills the rows `first` to `first + m - 1`."""

    first: int
    m: int
    k: int
    quantile: Lanes
    shortfall: Lanes
    squares: Lanes


def workspace(grid: Grid) -> tuple[Floats, Floats, Floats]:
    """Scratch memory for a kernel: `values`, `factors` and each sample's `sums`.

    `values` has a row for each income of x and then y, and one to spare. `factors[k]` is
    1 / (k (k + 1)), the factor in Welford's update of M.
    """
    k = np.arange(max(grid.n1, grid.n2), dtype=float).clip(1)
    return aligned_rows(grid.n1 + grid.n2 + 1), 1 / (k * (k + 1)), aligned_rows(2, 2 * len(grid.t))


@routine
def accumulate(values: Floats, first: int, ranks: Integers, factors: Floats, sums: Floats) -> None:
    """Write D and M at each of the ascending `ranks` to consecutive rows of `sums`."""
    shortfall, squares, previous, k = splat(0), splat(0), load(values, first), 1
    for j in range(len(ranks)):
        while k < ranks[j]:
            current = load(values, first + k)
            shortfall = fma(current - previous, k, shortfall)
            squares = fma(shortfall * shortfall, factors[k], squares)
            previous = current
            k += 1
        store(sums, 2 * j, shortfall)
        store(sums, 2 * j + 1, squares)


@inline
def tail_at(values: Floats, first: int, m: int, ranks: Integers, sums: Floats, j: int) -> Tail:
    """The tail at `ranks[j]`, after `accumulate`."""
    k = ranks[j]
    return Tail(first, m, k, load(values, first + k - 1), load(sums, 2 * j), load(sums, 2 * j + 1))


@inline
def sum_of_squares(tail: Tail) -> Lanes:
    """Of the influence scores, about their mean."""
    return fma(tail.shortfall * tail.shortfall, (tail.m - tail.k) / (tail.m * tail.k), tail.squares)


@inline
def difference(x: Tail, y: Tail, t: float | Lanes) -> Lanes:
    """GL_x(t) - GL_y(t)."""
    return t * (x.quantile - y.quantile) - (x.shortfall / x.m - y.shortfall / y.m)


@inline
def adf(x: Tail, y: Tail, t: float) -> Lanes:
    """(GL_x - GL_y)^2 / (var_x + var_y); NaN where neither sample's scores vary."""
    variance = sum_of_squares(x) * (1 / x.m**2) + sum_of_squares(y) * (1 / y.m**2)
    d = difference(x, y, t)
    return where(variance > 0, d * d / variance, math.nan)
