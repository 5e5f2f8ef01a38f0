"""The tail sums that `parts.py` defines, for any weights and any size.

A scan up the pooled values keeps a part's sums for the gaps to the current value. Each step adds
only terms that are not negative, so nothing cancels, and tied values give exactly 0. Near a
quantile, each lane keeps its sums at every step until its weight has passed the share t.

The lanes pass one share at different steps, and some may by then have passed the next. So the scan
goes on from a base: the last place at which no lane had passed the next share. On a fine grid of t,
it therefore takes many steps more than once.

Weights are summed without fma, as the next step would have to wait longer for its result.
"""

from typing import NamedTuple

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.permutation.parts import (
    GAPS,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    SUMS_PER_T,
    Division,
    Part,
    column,
    member,
)
from glorenz.inference.kernels.permutation.pooling import (
    ALL_X,
    REACHED,
    SQUARED_WEIGHT,
    STEP,
    STRIDE,
    VALUE,
    WEIGHT,
)
from glorenz.inference.kernels.simd.lanes import Lanes, any_lane, fma, load, splat, store, where
from glorenz.inference.kernels.simd.memory import item, whole
from glorenz.inference.kernels.simd.vector_types import keep_apart

_LEAP = 8 * STRIDE  # steps taken at once where no quantile is near

# The rows of the base: the sums of w, w g, w^2, w^2 g and w^2 g^2. Once a lane has passed the next
# share, the sums go to five spare rows instead, which saves a branch.
_WEIGHT, _SHORTFALL, _SQUARED_WEIGHT, _GAPS, _SQUARES = range(5)
_SUMS = 5
BASE_ROWS = 2 * _SUMS

# What a variance needs beyond the quantile and the shortfall.
NO_SQUARES, EQUAL_SQUARES, WEIGHTED_SQUARES = range(3)


class _Scan(NamedTuple):
    division: Division
    reverse: int
    base: Floats


@routine
def scan_pool(
    division: Division,
    n1: int,
    shares: Floats,
    is_relative: bool,
    needs: int,
    base: Floats,
    tail_sums: Floats,
) -> tuple[Part, Part]:
    """Fill `tail_sums` with x's at the ascending shares, and then with y's."""
    as_x, as_y = whole(0), whole(ALL_X)
    x_weight = y_weight = x_excess = y_excess = splat(0)
    if needs == EQUAL_SQUARES and not is_relative:
        x_weight, y_weight = splat(n1), splat(division.n - n1)
    else:
        for i in range(division.n):
            x, y = member(division, i, as_x), member(division, i, as_y)
            w = column(division, WEIGHT, i)
            x_weight, y_weight = x_weight + x * w, y_weight + y * w
            if is_relative:  # both samples then have a mean of 1
                excess = w * (column(division, VALUE, i) - 1)
                x_excess, y_excess = x_excess + x * excess, y_excess + y * excess
    y_tail_sums = tail_sums[len(tail_sums) // 2 :]
    x_squared = _scan(_Scan(division, as_x, base), x_weight, shares, needs, tail_sums)
    y_squared = _scan(_Scan(division, as_y, base), y_weight, shares, needs, y_tail_sums)
    x_mean, y_mean = 1 + x_excess / x_weight, 1 + y_excess / y_weight
    return Part(x_weight, x_squared, x_mean), Part(y_weight, y_squared, y_mean)


@routine
def _scan(scan: _Scan, total: Lanes, shares: Floats, needs: int, tail_sums: Floats) -> Lanes:
    """Write a part's tail sums. Return its sum of w^2 for `WEIGHTED_SQUARES`, else its `total`."""
    keep_apart()
    for row in range(_SUMS):
        store(scan.base, row, splat(0))
    next_base = whole(0)
    for j in range(len(shares)):
        target = _target(total, shares, j)
        start = _leap(scan, next_base, target, needs)
        following = _target(total, shares, min(j + 1, len(shares) - 1))
        quantile, shortfall, next_base, stop = _find_quantile(scan, start, target, following)
        store(tail_sums, SUMS_PER_T * j + QUANTILE, quantile)
        store(tail_sums, SUMS_PER_T * j + SHORTFALL, shortfall)
        if needs != NO_SQUARES:
            gaps, squares = _squares_below(scan, quantile, start, next_base, stop)
            store(tail_sums, SUMS_PER_T * j + GAPS, gaps)
            store(tail_sums, SUMS_PER_T * j + SQUARES, squares)
    if needs != WEIGHTED_SQUARES:
        return total
    squared = load(scan.base, _SQUARED_WEIGHT)
    for i in range(next_base, scan.division.n):
        joins = member(scan.division, i, scan.reverse)
        squared = fma(joins, column(scan.division, SQUARED_WEIGHT, i), squared)
    return squared


@inline
def _target(total: Lanes, shares: Floats, j: int) -> Lanes:
    return total * min(item(shares, j), 1 - 2.0**-52)  # the last member passes any share


@inline
def _step(scan: _Scan, i: int, which: int, weight: Lanes, gaps: Lanes) -> tuple[Lanes, Lanes]:
    """Move the sums of w and of w g up to place i. `which` column holds the w."""
    joins, gap = member(scan.division, i, scan.reverse), column(scan.division, STEP, i)
    return weight + joins * column(scan.division, which, i), fma(weight, gap, gaps)


@inline
def _raised(scan: _Scan, i: int, squares: Lanes, before: Lanes, after: Lanes) -> Lanes:
    """The sum of w g^2 at place i, from the sums of w g before and after the step to it."""
    return fma(before + after, column(scan.division, STEP, i), squares)


@inline
def _is_far(scan: _Scan, start: int, weight: Lanes, target: Lanes) -> bool:
    """Whether all the weight of a leap, and 1 for rounding, would take no lane past the target."""
    if start + _LEAP >= scan.division.n:
        return False
    ahead = column(scan.division, REACHED, start + _LEAP) - column(scan.division, REACHED, start)
    return not any_lane(weight + (ahead + 1) > target)


@inline
def _leap(scan: _Scan, start: int, target: Lanes, needs: int) -> int:
    """Move the base on from `start` while the target is far, and return its place."""
    base, weight = scan.base, load(scan.base, _WEIGHT)
    if not _is_far(scan, start, weight, target):
        return start
    shortfall, squared = load(base, _SHORTFALL), load(base, _SQUARED_WEIGHT)
    gaps, squares = load(base, _GAPS), load(base, _SQUARES)
    while _is_far(scan, start, weight, target):
        for i in range(start, start + _LEAP):
            before = gaps
            weight, shortfall = _step(scan, i, whole(WEIGHT), weight, shortfall)
            if needs == WEIGHTED_SQUARES:
                squared, gaps = _step(scan, i, whole(SQUARED_WEIGHT), squared, gaps)
            else:
                squared, gaps = weight, shortfall
            squares = _raised(scan, i, squares, before, gaps)
        start += _LEAP
    store(base, _WEIGHT, weight)
    store(base, _SHORTFALL, shortfall)
    store(base, _SQUARED_WEIGHT, squared)
    store(base, _GAPS, gaps)
    store(base, _SQUARES, squares)
    return start


@inline
def _find_quantile(
    scan: _Scan, start: int, target: Lanes, following: Lanes
) -> tuple[Lanes, Lanes, int, int]:
    """The quantile, its sum of w g, the place of the next base, and where the scan stopped."""
    weight, running = load(scan.base, _WEIGHT), load(scan.base, _SHORTFALL)
    quantile = shortfall = splat(0)
    stop = next_base = start
    while stop < scan.division.n and any_lane(weight <= target):
        for k in range(STRIDE):
            is_short = weight <= target
            weight, running = _step(scan, stop + k, whole(WEIGHT), weight, running)
            quantile = where(is_short, column(scan.division, VALUE, stop + k), quantile)
            shortfall = where(is_short, running, shortfall)
        is_past = any_lane(weight > following)
        store(scan.base, _WEIGHT + _SUMS * is_past, weight)
        store(scan.base, _SHORTFALL + _SUMS * is_past, running)
        next_base, stop = next_base + STRIDE * (1 - is_past), stop + STRIDE
    return quantile, shortfall, next_base, stop


@inline
def _squares_below(
    scan: _Scan, quantile: Lanes, start: int, next_base: int, stop: int
) -> tuple[Lanes, Lanes]:
    """The sums of w^2 g and w^2 g^2. They get a pass of their own, as AVX2 has few registers."""
    base = scan.base
    squared, gaps, squares = load(base, _SQUARED_WEIGHT), load(base, _GAPS), load(base, _SQUARES)
    kept_gaps = kept_squares = splat(0)
    for i in range(start, stop, STRIDE):
        for k in range(STRIDE):
            before = gaps
            squared, gaps = _step(scan, i + k, whole(SQUARED_WEIGHT), squared, gaps)
            squares = _raised(scan, i + k, squares, before, gaps)
            is_below = column(scan.division, VALUE, i + k) <= quantile
            kept_gaps = where(is_below, gaps, kept_gaps)
            kept_squares = where(is_below, squares, kept_squares)
        is_past = i >= next_base
        store(base, _SQUARED_WEIGHT + _SUMS * is_past, squared)
        store(base, _GAPS + _SUMS * is_past, gaps)
        store(base, _SQUARES + _SUMS * is_past, squares)
    return kept_gaps, kept_squares
