"""Sums over the half of a pooled sample that a relabelling gives to x, or to y.

A walk up the pooled values keeps, for the members so far and their gaps g to the current value,
the sums of w g, w^2 g and w^2 g^2. Each step adds only terms that are not negative, so nothing
cancels, and tied values give exactly 0. The sums are noted where the half's weight passes the
share t, which is at its upper quantile. One walk so serves every t.
"""

import math
from typing import NamedTuple

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.pooling import (
    GAP,
    PADDING,
    SQUARED_WEIGHT,
    VALUE,
    WEIGHT,
    Labels,
)
from glorenz.inference.kernels.simd import (
    Lanes,
    any_lane,
    fma,
    item,
    load,
    smaller,
    splat,
    store,
    where,
)

QUANTILE, SHORTFALL, GAPS, SQUARES = range(4)  # what is noted for each t
NOTES = 4


class Half(NamedTuple):
    """One half of a pooled sample, under eight relabellings."""

    columns: Floats
    n: int
    labels: Labels
    reverse: int  # 0 for x's half, and ALL_X for y's
    indicators: Floats


class Totals(NamedTuple):
    """A half's weight, the mean that divides its curve, and sums under the squared weights."""

    weight: Lanes
    mean: Lanes
    squared: Lanes  # sum of w^2
    deviations: Lanes  # sum of w^2 (s - mean)
    squares: Lanes  # sum of w^2 (s - mean)^2


class _Sums(NamedTuple):
    weight: Lanes
    shortfall: Lanes
    squared: Lanes
    gaps: Lanes
    squares: Lanes


@inline
def member(half: Half, i: int) -> Lanes:
    """1 in the lanes where the i-th pooled value belongs to this half, and otherwise 0."""
    return load(half.indicators, item(half.labels, i) ^ half.reverse)


@inline
def column(half: Half, which: int, i: int) -> float:
    return item(half.columns, which * half.columns.shape[1] + i)


@routine
def totals(half: Half, is_relative: bool) -> Totals:
    """Unless the curve `is_relative` to the mean, that is left at 1 and the sums about it at 0."""
    weight = squared = excess = deviations = squares = splat(0)
    if not is_relative:
        for i in range(half.n):
            weight = fma(member(half, i), column(half, WEIGHT, i), weight)
            squared = fma(member(half, i), column(half, SQUARED_WEIGHT, i), squared)
        return Totals(weight, splat(1), squared, deviations, squares)
    for i in range(half.n):  # about 1, which is the mean of both samples
        w = member(half, i) * column(half, WEIGHT, i)
        term = w * (column(half, VALUE, i) - 1)
        weight, excess, squared = weight + w, excess + term, fma(w, w, squared)
        deviations, squares = fma(w, term, deviations), fma(term, term, squares)
    shift = excess / weight
    centred = deviations - shift * squared
    squares = beyond_rounding(squares - shift * (deviations + centred), squares)
    return Totals(weight, 1 + shift, squared, centred, squares)


@inline
def beyond_rounding(squares: Lanes, terms: Lanes) -> Lanes:
    """A sum of squares that is a difference of such `terms`; 0 if only rounding is left."""
    return where(squares > 2.0**-47 * terms, squares, 0)


@inline
def _advance(sums: _Sums, half: Half, i: int, gap: Lanes) -> _Sums:
    """Move up by `gap`, and take in the i-th value where it is a member."""
    joins, gaps = member(half, i), fma(sums.squared, gap, sums.gaps)
    return _Sums(
        fma(joins, column(half, WEIGHT, i), sums.weight),
        fma(sums.weight, gap, sums.shortfall),
        fma(joins, column(half, SQUARED_WEIGHT, i), sums.squared),
        gaps,
        fma(sums.gaps + gaps, gap, sums.squares),
    )


@routine
def walk(half: Half, weight: Lanes, shares: Floats, notes: Floats) -> None:
    """Note the quantile and the sums at each of the ascending shares of the half's `weight`.

    The lanes walk together as far as none has reached its quantile. From there a copy of the sums
    goes on, in which each lane stops at its own quantile.
    """
    zero, start = splat(0), 0
    common = _Sums(zero, zero, zero, zero, zero)
    for j in range(len(shares)):
        target = smaller(weight * shares[j], weight * (1 - 2.0**-52))
        while start < half.n:
            sums = common
            for k in range(PADDING):
                sums = _advance(sums, half, start + k, splat(column(half, GAP, start + k)))
            if any_lane(sums.weight > target):
                break
            common, start = sums, start + PADDING
        sums, quantile, i = common, zero, start
        while i < half.n and any_lane(sums.weight <= target):
            for k in range(PADDING):
                is_short = sums.weight <= target
                quantile = where(is_short, column(half, VALUE, i + k), quantile)
                sums = _advance(sums, half, i + k, where(is_short, column(half, GAP, i + k), 0))
            i += PADDING
        store(notes, NOTES * j + QUANTILE, quantile)
        store(notes, NOTES * j + SHORTFALL, sums.shortfall)
        store(notes, NOTES * j + GAPS, sums.gaps)
        store(notes, NOTES * j + SQUARES, sums.squares)


@inline
def signed_square(d: Lanes, variance: Lanes, noise: Lanes, lowest_mean: Lanes) -> Lanes:
    """d |d| / variance, where a difference or a standard error within `noise` is 0.

    It is NaN where a half has no mean above 0 to divide by.
    """
    ratio = d * abs(d) / where(variance > noise * noise, variance, 0)
    return where(lowest_mean > 1e-13, where(abs(d) > noise, ratio, 0), math.nan)
