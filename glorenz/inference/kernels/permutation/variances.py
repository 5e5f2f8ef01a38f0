"""The variance of a difference between two parts' ordinates, for each unit of permutation.

In a part with the weight W, the upper quantile q and c = sum w max(q - s, 0) / W, the generalized
ordinate is t q - c, and a value s has the score

    u = [min(s - q, 0) + c - L (s - mean)] / (W mean)

For a Lorenz curve, L = (t q - c) / mean is the ordinate. Otherwise L is 0, and the mean is 1.
"""

from typing import NamedTuple

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.permutation.parts import (
    GAPS,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    SUMS_PER_T,
    Division,
    Part,
    member,
)
from glorenz.inference.kernels.permutation.pooling import (
    MEMBER,
    MEMBER_WEIGHT,
    UNIT_INCOME,
    UNIT_WEIGHT,
)
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    Mask,
    fma,
    load,
    smaller,
    splat,
    store,
    where,
)
from glorenz.inference.kernels.simd.memory import entry, item
from glorenz.inference.kernels.simd.vector_types import keep_apart

PAIRS_AT_ONCE = 128  # whose values stay in the fastest cache while every t is served


class Curve(NamedTuple):
    """A part, and its tail_sums: those at each t, and for a Lorenz curve then those at 1."""

    part: Part
    tail_sums: Floats
    is_relative: bool
    per_weight: Lanes  # 1 / W
    per_mean: Lanes


class Point(NamedTuple):
    """q, c and L of a curve at one t."""

    quantile: Lanes
    shortfall: Lanes
    ordinate: Lanes


@inline
def point(curve: Curve, j: int, t: float) -> Point:
    q = load(curve.tail_sums, SUMS_PER_T * j + QUANTILE)
    c = load(curve.tail_sums, SUMS_PER_T * j + SHORTFALL) * curve.per_weight
    return Point(q, c, (t * q - c) * curve.per_mean if curve.is_relative else splat(0))


@inline
def add_values(curve: Curve, m: int, t: Floats, variances: Floats) -> None:
    """Add m / (m - 1) sum (w u)^2 over the m values of a part, with the square multiplied out."""
    part, tail_sums, top = curve.part, curve.tail_sums, SUMS_PER_T * len(t)
    first = second = size = splat(0)  # the sums of w^2 (s - mean) and of w^2 (s - mean)^2
    if curve.is_relative:
        rise, gaps = load(tail_sums, top + QUANTILE) - part.mean, load(tail_sums, top + GAPS)
        first = rise * part.squared_weight - gaps
        second = fma(rise, first - gaps, load(tail_sums, top + SQUARES))
        size = fma(rise * rise, part.squared_weight, load(tail_sums, top + SQUARES))
    factor = curve.per_weight * curve.per_mean
    factor *= factor * (m / (m - 1))
    for j in range(len(t)):
        q, c, ordinate = point(curve, j, t[j])
        gaps = load(tail_sums, SUMS_PER_T * j + GAPS)
        squares = load(tail_sums, SUMS_PER_T * j + SQUARES)
        terms = fma(c * c, part.squared_weight, squares)
        total = fma(-2 * c, gaps, terms)
        if curve.is_relative:
            mixed = fma(c, first, squares) - (q - part.mean) * gaps
            total = fma(ordinate, ordinate * second - 2 * mixed, total)
            terms = fma(ordinate * ordinate, size, terms)
        total = where(total > 2.0**-47 * terms, total, 0)  # less than that is rounding
        store(variances, j, fma(total, factor, load(variances, j)))


@inline
def _constant(curve: Curve, at: Point) -> Lanes:
    """What W mean u adds to min(s, q) - L s."""
    return fma(at.ordinate, curve.part.mean, at.shortfall - at.quantile)


@routine
def add_pairs(
    division: Division,
    x: Curve,
    y: Curve,
    t: Floats,
    members: Floats,
    is_weighted: bool,
    work: Floats,
    variances: Floats,
) -> None:
    """Add n / (n - 1) sum (w u_x - w u_y)^2 over the n pairs."""
    keep_apart()
    n = division.n // 2
    factor = x.per_weight * y.per_weight * (n / (n - 1))
    for first in range(0, n, PAIRS_AT_ONCE):
        count = min(PAIRS_AT_ONCE, n - first)
        for k in range(count):
            stays = member(division, division.columns.shape[1] + first + k, 0) > 0
            own, mate = (
                entry(members, MEMBER, 2 * (first + k)),
                entry(members, MEMBER, 2 * (first + k) + 1),
            )
            store(work, 2 * k, where(stays, own, mate) * x.per_mean)
            store(work, 2 * k + 1, where(stays, mate, own) * y.per_mean)
        for j in range(len(t)):
            a, b = point(x, j, t[j]), point(y, j, t[j])
            tops = a.quantile * x.per_mean, b.quantile * y.per_mean
            constant = _constant(x, a) * x.per_mean - _constant(y, b) * y.per_mean
            pairs = _Pairs(work, members, first, count, is_weighted)
            if x.is_relative:  # spelt out, so that each gets a loop of its own
                total = _squared_scores(pairs, tops, constant, (a.ordinate, b.ordinate))
            else:
                total = _squared_scores(pairs, tops, constant, None)
            store(variances, j, fma(total, factor, load(variances, j)))


class _Pairs(NamedTuple):
    values: Floats  # of x and of y in turn, each divided by its part's mean
    members: Floats
    first: int
    number: int
    is_weighted: bool


@inline
def _squared_scores(
    pairs: _Pairs, tops: tuple[Lanes, Lanes], constant: Lanes, ordinates: tuple[Lanes, Lanes] | None
) -> Lanes:
    total = other = splat(0)
    for k in range(pairs.number):
        p, q = load(pairs.values, 2 * k), load(pairs.values, 2 * k + 1)
        a, b = smaller(p, tops[0]), smaller(q, tops[1])
        if ordinates is not None:
            a, b = fma(p, -ordinates[0], a), fma(q, -ordinates[1], b)
        e = a - b + constant
        if pairs.is_weighted:
            e *= entry(pairs.members, MEMBER_WEIGHT, 2 * (pairs.first + k))
        total, other = other, fma(e, e, total)  # two sums, so that no fma waits for the last
    return total + other


@routine
def add_clusters(
    division: Division,
    x: Curve,
    y: Curve,
    t: Floats,
    members: Floats,
    starts: Integers,
    variances: Floats,
) -> None:
    """Add (sum w u)^2 for each cluster. One pass over its members serves three values of t."""
    keep_apart()
    last = len(t) - 1
    for j in range(0, len(t), 3):
        a = _both(x, y, j, t)
        b, c = _both(x, y, min(j + 1, last), t), _both(x, y, min(j + 2, last), t)
        totals = splat(0), splat(0), splat(0)
        for k in range(len(starts) - 1):
            in_x = member(division, division.columns.shape[1] + k, 0) > 0
            tops = _of(in_x, a.quantile), _of(in_x, b.quantile), _of(in_x, c.quantile)
            u = v = w = splat(0)  # the sums of w min(s, q)
            for i in range(item(starts, k), item(starts, k + 1)):
                s, weight = entry(members, MEMBER, i), entry(members, MEMBER_WEIGHT, i)
                u = fma(smaller(s, tops[0]), weight, u)
                v = fma(smaller(s, tops[1]), weight, v)
                w = fma(smaller(s, tops[2]), weight, w)
            cluster = in_x, entry(members, UNIT_WEIGHT, k), entry(members, UNIT_INCOME, k)
            u, v, w = _score(a, cluster, u), _score(b, cluster, v), _score(c, cluster, w)
            totals = fma(u, u, totals[0]), fma(v, v, totals[1]), fma(w, w, totals[2])
        for i in range(min(3, len(t) - j)):
            store(variances, j + i, totals[i] + load(variances, j + i))


class _Both(NamedTuple):
    """The terms of u at one t, each for x's part and for y's."""

    quantile: tuple[Lanes, Lanes]
    constant: tuple[Lanes, Lanes]
    ordinate: tuple[Lanes, Lanes]
    factor: tuple[Lanes, Lanes]


@inline
def _both(x: Curve, y: Curve, j: int, t: Floats) -> _Both:
    a, b = point(x, j, t[j]), point(y, j, t[j])
    constant = _constant(x, a), _constant(y, b)
    factor = x.per_weight * x.per_mean, y.per_weight * y.per_mean
    return _Both((a.quantile, b.quantile), constant, (a.ordinate, b.ordinate), factor)


@inline
def _of(in_x: Mask, both: tuple[Lanes, Lanes]) -> Lanes:
    return where(in_x, both[0], both[1])


@inline
def _score(at: _Both, cluster: tuple[Mask, float, float], clipped: Lanes) -> Lanes:
    """A cluster's sum of w u, from its sums of w, of w s and of w min(s, q)."""
    in_x, weight, income = cluster
    rest = fma(_of(in_x, at.ordinate), -income, clipped)
    return fma(_of(in_x, at.constant), weight, rest) * _of(in_x, at.factor)
