"""The notes that `halves.py` defines, for any weights and any size.

A walk up the pooled values keeps a half's sums for the gaps to the current value. Each step adds
only terms that are not negative, so nothing cancels, and tied values give exactly 0. Near a
quantile the walk leaves a trail of its sums, in which each lane then looks up the step at which its
weight passed the share t. One walk so serves every t.
"""

import math
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.counts import count_up_to
from glorenz.inference.kernels.halves import (
    GAPS,
    NOTES,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    Division,
    Half,
    column,
    member,
)
from glorenz.inference.kernels.pooling import ALL_X, REACHED, SQUARED_WEIGHT, STEP, VALUE, WEIGHT
from glorenz.inference.kernels.scalars import copy, item, item_as, whole
from glorenz.inference.kernels.simd import Lanes, any_lane, fma, splat, store
from glorenz.inference.kernels.vectors import WIDTH, keep_apart

_STRETCH = 40  # steps in a trail, which must fit the fastest cache
_SPAN = _STRETCH + 1
TRAIL = NOTES * _SPAN + 1  # rows of scratch memory; the weight takes the quantile's place

# What a variance needs beyond the quantile and the shortfall.
NO_SQUARES, EQUAL_SQUARES, WEIGHTED_SQUARES = range(3)


class _Sums(NamedTuple):
    weight: Lanes
    shortfall: Lanes
    squared_weight: Lanes
    gaps: Lanes
    squares: Lanes


@routine
def walk_halves(
    division: Division,
    n1: int,
    shares: Floats,
    is_relative: bool,
    needs: int,
    trail: Floats,
    notes: Floats,
) -> tuple[Half, Half]:
    """Fill `notes` with x's at the ascending shares and a spare set, and then with y's."""
    x_weight = y_weight = x_excess = y_excess = splat(0)
    as_x, as_y = whole(0), whole(ALL_X)
    if needs == EQUAL_SQUARES and not is_relative:
        x_weight, y_weight = splat(n1), splat(division.n - n1)
    else:
        for i in range(division.n):
            x, y = member(division, i, as_x), member(division, i, as_y)
            w = column(division, WEIGHT, i)
            x_weight, y_weight = fma(x, w, x_weight), fma(y, w, y_weight)
            if is_relative:  # both samples then have a mean of 1
                excess = w * (column(division, VALUE, i) - 1)
                x_excess, y_excess = fma(x, excess, x_excess), fma(y, excess, y_excess)
    y_notes = notes[len(notes) // 2 :]
    x_squared = _walk(division, as_x, x_weight, shares, needs, trail, notes[: len(y_notes)])
    y_squared = _walk(division, as_y, y_weight, shares, needs, trail, y_notes)
    x_mean, y_mean = 1 + x_excess / x_weight, 1 + y_excess / y_weight
    return Half(x_weight, x_squared, x_mean), Half(y_weight, y_squared, y_mean)


@inline
def _stretch(
    division: Division,
    reverse: int,
    start: int,
    sums: _Sums,
    needs: int,
    trail: Floats,
    keeps: bool,
) -> _Sums:
    """Walk one stretch, and if it `keeps` a trail, write the sums to the rows after the first."""
    weight, shortfall, squared_weight, gaps, squares = sums
    for i in range(min(_STRETCH, division.n - start)):
        joins, gap = member(division, start + i, reverse), column(division, STEP, start + i)
        before, shortfall = shortfall, fma(weight, gap, shortfall)
        weight = fma(joins, column(division, WEIGHT, start + i), weight)
        if needs == EQUAL_SQUARES:
            squares = fma(before + shortfall, gap, squares)
        if needs == WEIGHTED_SQUARES:
            before, gaps = gaps, fma(squared_weight, gap, gaps)
            squares = fma(before + gaps, gap, squares)
            squared_weight = fma(joins, column(division, SQUARED_WEIGHT, start + i), squared_weight)
        if keeps:
            store(trail, 1 + i, weight)
            store(trail, 1 + i + SHORTFALL * _SPAN, shortfall)
            if needs == WEIGHTED_SQUARES:
                store(trail, 1 + i + GAPS * _SPAN, gaps)
            if needs != NO_SQUARES:
                store(trail, 1 + i + SQUARES * _SPAN, squares)
    return _Sums(weight, shortfall, squared_weight, gaps, squares)


@inline
def _look_up(
    division: Division, start: int, target: Lanes, needs: int, trail: Floats, notes: Floats, j: int
) -> None:
    """Note, by lane, the first step of the trail whose weight is past the target, or else the last.

    A lane that was past it before this stretch writes to the spare notes, which needs no branch.
    """
    spare, gaps = len(notes) - NOTES, GAPS if needs == WEIGHTED_SQUARES else SHORTFALL
    count_up_to(trail, _STRETCH, abs(target), TRAIL - 1)  # t may be -0.0
    for lane in range(WIDTH):
        step = item_as(trail, (TRAIL - 1) * WIDTH + lane, np.int64)
        is_due = -step >> 63  # all bits set, or none
        at, to = step * WIDTH + lane, (spare + ((NOTES * j - spare) & is_due)) * WIDTH + lane
        quantile = VALUE * division.columns.shape[1] + start + step + is_due
        copy(notes, to + QUANTILE * WIDTH, division.columns, quantile)
        copy(notes, to + SHORTFALL * WIDTH, trail, at + SHORTFALL * _SPAN * WIDTH)
        if needs != NO_SQUARES:
            copy(notes, to + GAPS * WIDTH, trail, at + gaps * _SPAN * WIDTH)
            copy(notes, to + SQUARES * WIDTH, trail, at + SQUARES * _SPAN * WIDTH)


@routine
def _walk(
    division: Division,
    reverse: int,
    total: Lanes,
    shares: Floats,
    needs: int,
    trail: Floats,
    notes: Floats,
) -> Lanes:
    """Take the notes of one half, whose weight is `total`, and return its sum of w^2."""
    keep_apart()
    zero, pending = splat(0), whole(0)  # the first share that some lane has yet to pass
    sums = _Sums(zero, zero, zero, zero, zero)
    for start in range(0, division.n, _STRETCH):
        # The stretch is near if all its weight, and 1 for rounding, would take a lane past it.
        ahead = column(division, REACHED, min(start + _STRETCH, division.n) - 1) + 1
        ahead -= column(division, REACHED, start) - column(division, WEIGHT, start)
        is_near = pending < len(shares) and any_lane(sums.weight + ahead > total * shares[pending])
        store(trail, 0, sums.weight)
        if needs == NO_SQUARES:  # spelt out, so that each gets a loop of its own
            sums = _stretch(division, reverse, start, sums, whole(NO_SQUARES), trail, is_near)
        elif needs == EQUAL_SQUARES:
            sums = _stretch(division, reverse, start, sums, whole(EQUAL_SQUARES), trail, is_near)
        else:
            sums = _stretch(division, reverse, start, sums, whole(WEIGHTED_SQUARES), trail, is_near)
        for i in range(division.n - start, _STRETCH):  # a search of a fixed length is quicker
            store(trail, i, splat(math.inf))
        for j in range(pending, len(shares) if is_near else 0):
            target = total * min(item(shares, j), 1 - 2.0**-52)  # the last member passes any share
            if not any_lane(sums.weight > target):
                break
            _look_up(division, start, target, needs, trail, notes, j)
            pending += not any_lane(sums.weight <= target)
    return sums.squared_weight if needs == WEIGHTED_SQUARES else total
