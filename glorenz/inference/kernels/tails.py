"""Running sums over a sorted sample, from which every t gets its ordinate and variance.

For the k lowest values, with q = s(k):

    shortfall D = sum (q - s_i)        spread M = sum (s_i - their mean)^2

The influence scores min(s_i - q, 0) + t q of all m values then have the mean GL(t) = t q - D / m,
and the sum of squares M + D^2 (1/k - 1/m) about it. Both recurrences add only terms that are not
negative, so nothing cancels, and tied values give exactly 0.
"""

import math
from typing import NamedTuple

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.simd import Lanes, binade, fma, larger, load, splat, store, where


class Tail(NamedTuple):
    """The k lowest values of a sample that fills the rows `first` to `first + m - 1`."""

    first: int
    m: int
    k: int
    quantile: Lanes
    shortfall: Lanes
    spread: Lanes


@inline
def safe_scale(largest: Lanes) -> Lanes:
    """The power of two that takes `largest` to about 2**400.

    Sums of squares then cannot overflow, and values down to 1e-270 of the largest do not underflow.
    """
    return 2.0**400 / larger(binade(largest), 2.0**-600)


@routine
def accumulate(values: Floats, first: int, ranks: Integers, weights: Floats, sums: Floats) -> None:
    """Write D and M at each of the ascending `ranks` to consecutive rows of `sums`."""
    shortfall, spread, previous, k = splat(0), splat(0), load(values, first), 1
    for j in range(len(ranks)):
        while k < ranks[j]:
            current = load(values, first + k)
            shortfall = fma(current - previous, k, shortfall)
            spread = fma(shortfall * shortfall, weights[k], spread)
            previous = current
            k += 1
        store(sums, 2 * j, shortfall)
        store(sums, 2 * j + 1, spread)


@inline
def tail_at(values: Floats, first: int, m: int, ranks: Integers, sums: Floats, j: int) -> Tail:
    """The tail at `ranks[j]`, after `accumulate`."""
    k = ranks[j]
    return Tail(first, m, k, load(values, first + k - 1), load(sums, 2 * j), load(sums, 2 * j + 1))


@inline
def sum_of_squares(tail: Tail) -> Lanes:
    """Of the influence scores, about their mean."""
    return fma(tail.shortfall * tail.shortfall, (tail.m - tail.k) / (tail.m * tail.k), tail.spread)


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


@inline
def studentised(x: Tail, y: Tail, t: float) -> Lanes:
    """The statistic of `perm`: as `adf` with the divisor m - 1, and 0/0 counted as 0."""
    variance = sum_of_squares(x) * (1 / (x.m * (x.m - 1)))
    variance = fma(sum_of_squares(y), 1 / (y.m * (y.m - 1)), variance)
    d = difference(x, y, t)
    return where(d == 0, 0, d * d / variance)
