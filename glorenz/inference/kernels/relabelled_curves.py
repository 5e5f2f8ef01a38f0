"""The studentised difference of two curves at every t, under given relabellings.

In a half with the weight W, the upper quantile q and c = sum w max(q - s, 0) / W, the ordinate is
GL = t q - c, and a value s has the score

    u = [min(s - q, 0) + c - L (s - mean)] / (W mean)

For a Lorenz curve L = GL / mean is the ordinate. For a generalized curve, L is 0 and the mean is 1.
The variance of the difference depends on the unit that is relabelled:

    values      the sum over both halves of m / (m - 1) sum (w u)^2, for a half of m values
    pairs       n / (n - 1) sum (w u_x - w u_y)^2 over the n pairs
    clusters    the sum over all clusters of (sum w u)^2
"""

from typing import NamedTuple

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.halves import (
    GAPS,
    NOTES,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    Half,
    Totals,
    beyond_rounding,
    signed_square,
    totals,
    walk,
)
from glorenz.inference.kernels.labels import INDICATORS
from glorenz.inference.kernels.pooling import ALL_X, UNITS, VALUES, X_VALUES, Labels, Pool
from glorenz.inference.kernels.simd import (
    Lanes,
    aligned_rows,
    fma,
    item,
    load,
    smaller,
    splat,
    store,
    where,
)

_BLOCK = 128  # pairs whose values stay in the fastest cache while every t is served


def curve_statistics(
    pool: Pool,
    labels: Labels,
    *,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    is_paired: bool,
    rounding: float,
) -> Floats:
    """The signed squares by row, round, t and lane. `shares` is t, allowing for rounding."""
    out, notes = aligned_rows(*labels.shape[:2], len(t)), aligned_rows(2, NOTES * len(t))
    shared = pool.columns, pool.counts, labels, INDICATORS, t, shares, is_relative, rounding, notes
    if pool.unit.size:
        work = aligned_rows(2 * _BLOCK + len(t))
        curves_by_unit(*shared, pool.members, pool.starts, is_paired, work, out)
    else:
        curves_by_value(*shared, out)
    return out


class _Point(NamedTuple):
    """One half at one t. The first two are divided by its mean."""

    quantile: Lanes
    shortfall: Lanes  # c
    slope: Lanes  # L


@inline
def _point(notes: Floats, j: int, t: float, total: Totals, is_relative: bool) -> _Point:
    quantile = load(notes, NOTES * j + QUANTILE) * (1 / total.mean)
    shortfall = load(notes, NOTES * j + SHORTFALL) * (1 / (total.weight * total.mean))
    return _Point(quantile, shortfall, t * quantile - shortfall if is_relative else splat(0))


@inline
def _statistic(
    x: _Point, y: _Point, t: float, variance: Lanes, rounding: float, lowest_mean: Lanes
) -> Lanes:
    d = t * (x.quantile - y.quantile) - (x.shortfall - y.shortfall)
    scale = fma(t, abs(x.quantile) + abs(y.quantile), x.shortfall + y.shortfall)
    return signed_square(d, variance, rounding * scale, lowest_mean)


@inline
def _variance(notes: Floats, j: int, point: _Point, total: Totals, m: int) -> Lanes:
    """m / (m - 1) sum (w u)^2, with the square multiplied out."""
    gaps, squares = load(notes, NOTES * j + GAPS), load(notes, NOTES * j + SQUARES)
    c, slope = point.shortfall * total.mean, point.slope
    terms = fma(c * c, total.squared, fma(slope * slope, total.squares, squares))
    mixed = fma(c, total.deviations, squares) - (point.quantile - 1) * total.mean * gaps
    divisor = total.weight * total.mean
    factor = m / (m - 1) / (divisor * divisor)
    return beyond_rounding(terms - 2 * fma(c, gaps, slope * mixed), terms) * factor


_SHARED = (
    "f8[:, :, ::1], i8[:, ::1], u1[:, :, ::1], f8[:, ::1], f8[::1], f8[::1], b1, f8, f8[:, :, ::1]"
)


@routine
def _survey(half: Half, shares: Floats, is_relative: bool, notes: Floats) -> Totals:
    total = totals(half, is_relative)
    walk(half, total.weight, shares, notes)
    return total


@kernel(f"void({_SHARED}, f8[:, :, :, ::1])")
def curves_by_value(
    columns: Floats,
    counts: Integers,
    labels: Labels,
    indicators: Floats,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    rounding: float,
    notes: Floats,
    out: Floats,
) -> None:
    x_notes, y_notes, rounds = notes[0], notes[1], labels.shape[1]
    for r in range(len(labels)):
        pool, n1, n = columns[r], counts[r, X_VALUES], counts[r, VALUES]
        for round_ in range(rounds):
            own = labels[r, round_]
            x = _survey(Half(pool, n, own, 0, indicators), shares, is_relative, x_notes)
            y = _survey(Half(pool, n, own, ALL_X, indicators), shares, is_relative, y_notes)
            for j in range(len(t)):
                a = _point(x_notes, j, t[j], x, is_relative)
                b = _point(y_notes, j, t[j], y, is_relative)
                variance = _variance(x_notes, j, a, x, n1) + _variance(y_notes, j, b, y, n - n1)
                statistic = _statistic(a, b, t[j], variance, rounding, smaller(x.mean, y.mean))
                store(out, (r * rounds + round_) * len(t) + j, statistic)


@inline
def _constant(point: _Point) -> Lanes:
    """W u = min(s / mean, quantile) - slope s / mean + this."""
    return point.shortfall - point.quantile + point.slope


@kernel(f"void({_SHARED}, f8[:, :, ::1], i8[:, ::1], b1, f8[:, ::1], f8[:, :, :, ::1])")
def curves_by_unit(
    columns: Floats,
    counts: Integers,
    labels: Labels,
    indicators: Floats,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    rounding: float,
    notes: Floats,
    members: Floats,
    starts: Integers,
    is_paired: bool,
    work: Floats,
    out: Floats,
) -> None:
    x_notes, y_notes, rounds, sums = notes[0], notes[1], labels.shape[1], 2 * _BLOCK
    for r in range(len(labels)):
        pool, n, units = columns[r], counts[r, VALUES], counts[r, UNITS]
        values, weights = members[r, 0], members[r, 1]
        for round_ in range(rounds):
            own = labels[r, round_]
            x = _survey(Half(pool, n, own, 0, indicators), shares, is_relative, x_notes)
            y = _survey(Half(pool, n, own, ALL_X, indicators), shares, is_relative, y_notes)
            for j in range(len(t)):
                store(work, sums + j, splat(0))
            for first in range(0, units, _BLOCK):
                count = min(_BLOCK, units - first)
                for k in range(count if is_paired else 0):
                    stays = load(indicators, item(own, pool.shape[1] + first + k)) > 0
                    u, v = item(values, 2 * (first + k)), item(values, 2 * (first + k) + 1)
                    store(work, 2 * k, where(stays, u, v) * (1 / x.mean))
                    store(work, 2 * k + 1, where(stays, v, u) * (1 / y.mean))
                for j in range(len(t)):
                    a = _point(x_notes, j, t[j], x, is_relative)
                    b = _point(y_notes, j, t[j], y, is_relative)
                    total = load(work, sums + j)
                    for k in range(count):
                        if is_paired:
                            p, q = load(work, 2 * k), load(work, 2 * k + 1)
                            e = smaller(p, a.quantile) - smaller(q, b.quantile)
                            e += fma(q, b.slope, fma(p, -a.slope, _constant(a) - _constant(b)))
                            e *= item(weights, 2 * (first + k))
                        else:
                            in_x = load(indicators, item(own, pool.shape[1] + first + k)) > 0
                            mean = where(in_x, x.mean, y.mean)
                            quantile = where(in_x, a.quantile, b.quantile) * mean
                            slope = where(in_x, a.slope, b.slope)
                            constant = where(in_x, _constant(a), _constant(b)) * mean
                            e = splat(0)
                            for i in range(starts[r, first + k], starts[r, first + k + 1]):
                                s = item(values, i)
                                score = smaller(s, quantile) + fma(slope, -s, constant)
                                e = fma(score, item(weights, i), e)
                            e /= mean * where(in_x, x.weight, y.weight)
                        total = fma(e, e, total)
                    store(work, sums + j, total)
            factor = units / (units - 1) / (x.weight * y.weight) if is_paired else splat(1)
            for j in range(len(t)):
                a = _point(x_notes, j, t[j], x, is_relative)
                b = _point(y_notes, j, t[j], y, is_relative)
                variance = load(work, sums + j) * factor
                statistic = _statistic(a, b, t[j], variance, rounding, smaller(x.mean, y.mean))
                store(out, (r * rounds + round_) * len(t) + j, statistic)
