"""The pseudo-values of `methods.jel.pseudo_values`, without writing them out.

With scores a and b, U = mean(a) - mean(b) and n = n1 + n2, the paper's equation 10 is, up to the
common factor n / (n - 2), which no likelihood ratio sees:

    V_i = [(n - 1) (a_i - mean(a)) + (n2 - 1) U] / n1
    V_j = [(n - 1) (mean(b) - b_j) + (n1 - 1) U] / n2

Up to the quantile a score is the income plus a constant, so V is a straight line in the income.
All the values above the quantile share one score, and so count as one weighted point.
"""

import math
from typing import NamedTuple

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.likelihood.ordinates import Tail, difference
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    binade,
    fma,
    larger,
    load,
    smaller,
    splat,
    where,
)
from glorenz.inference.methods.empirical_likelihood import HULL_ROUNDING


class Scores(NamedTuple):
    """One sample's scores, less their mean."""

    tail: Tail
    stop: int  # no lane has a value at or below its quantile from this row on
    at_quantile: Lanes
    above: Lanes
    count_above: Lanes


class Line(NamedTuple):
    """One sample's pseudo-values: `slope * (s - quantile) + at_quantile`, or `above`."""

    first: int
    stop: int
    quantile: Lanes
    slope: Lanes
    at_quantile: Lanes
    above: Lanes
    count_above: Lanes


class PseudoValues(NamedTuple):
    """Both samples' pseudo-values, scaled so that the largest magnitude is between 1 and 2."""

    x: Line
    y: Line
    n: int
    lowest: Lanes
    highest: Lanes
    mean: Lanes
    mean_square: Lanes


@inline
def truncated_scores(values: Floats, tail: Tail) -> Scores:
    """The paper's scores s 1(s <= q), with every value that ties with q taken in."""
    count, stop = splat(tail.k), tail.first + tail.k
    while stop < tail.first + tail.m:
        tied = load(values, stop) <= tail.quantile
        if not any_lane(tied):
            break
        count += where(tied, 1, 0)
        stop += 1
    count_above = tail.m - count
    at_quantile = fma(count_above, tail.quantile, tail.shortfall) / tail.m
    mean = (count * tail.quantile - tail.shortfall) / tail.m
    return Scores(tail, stop, at_quantile, -mean, count_above)


@inline
def truncated_difference(a: Scores, b: Scores) -> Lanes:
    """U for the paper's scores."""
    share_a, share_b = (a.tail.m - a.count_above) / a.tail.m, (b.tail.m - b.count_above) / b.tail.m
    return fma(share_a - share_b, b.tail.quantile, difference(a.tail, b.tail, share_a))


@inline
def influence_scores(tail: Tail) -> Scores:
    """The scores min(s - q, 0) + t q."""
    top = tail.shortfall / tail.m
    return Scores(tail, tail.first + tail.k, top, top, splat(tail.m - tail.k))


@inline
def _vary(scores: Scores) -> Mask:
    two_levels = (scores.count_above > 0) & (abs(scores.at_quantile - scores.above) > 0)
    return (scores.tail.shortfall > 0) | two_levels


@inline
def _line(scores: Scores, slope: Lanes, centre: Lanes) -> Line:
    at_quantile = fma(slope, scores.at_quantile, centre)
    above = where(scores.count_above > 0, fma(slope, scores.above, centre), at_quantile)
    tail = scores.tail
    return Line(
        tail.first, scores.stop, tail.quantile, slope, at_quantile, above, scores.count_above
    )


@inline
def _range(values: Floats, line: Line) -> tuple[Lanes, Lanes]:
    end = fma(line.slope, load(values, line.first) - line.quantile, line.at_quantile)
    lowest = smaller(end, smaller(line.at_quantile, line.above))
    return lowest, larger(end, larger(line.at_quantile, line.above))


@inline
def _scaled(line: Line, rescaling: Lanes) -> Line:
    slope = line.slope * rescaling
    at_quantile, above = line.at_quantile * rescaling, line.above * rescaling
    return Line(line.first, line.stop, line.quantile, slope, at_quantile, above, line.count_above)


@inline
def _sum_of_squares(line: Line, tail: Tail) -> Lanes:
    lower_mean = line.at_quantile - line.slope * tail.shortfall * (1 / tail.k)
    lower = tail.squares * line.slope * line.slope + tail.k * lower_mean * lower_mean
    tied = (tail.m - tail.k - line.count_above) * line.at_quantile * line.at_quantile
    return lower + tied + line.count_above * line.above * line.above


@routine
def pseudo_values(values: Floats, a: Scores, b: Scores, u: Lanes) -> PseudoValues:
    """The pseudo-values for U = u. Their mean is NaN where neither sample's scores vary."""
    n1, n2 = a.tail.m, b.tail.m
    n = n1 + n2
    x = _line(a, splat((n - 1) / n1), u * ((n2 - 1) / n1))
    y = _line(b, splat((1 - n) / n2), u * ((n1 - 1) / n2))
    (x_lowest, x_highest), (y_lowest, y_highest) = _range(values, x), _range(values, y)
    lowest, highest = smaller(x_lowest, y_lowest), larger(x_highest, y_highest)
    rescaling = 1 / binade(larger(highest, -lowest))
    x, y = _scaled(x, rescaling), _scaled(y, rescaling)
    mean = where(_vary(a) | _vary(b), u * rescaling * ((n - 2) / n), math.nan)
    mean_square = (_sum_of_squares(x, a.tail) + _sum_of_squares(y, b.tail)) * (1 / n)
    return PseudoValues(x, y, n, lowest * rescaling, highest * rescaling, mean, mean_square)


@inline
def written_out(
    n: int, lowest: Lanes, highest: Lanes, total: Lanes, squares: Lanes
) -> PseudoValues:
    """n pseudo-values with a row each, from their range, their sum and their sum of squares."""
    zero = splat(0)
    rescaling = 1 / binade(larger(highest, -lowest))
    every = Line(0, n, highest, rescaling, highest * rescaling, zero, zero)
    none = Line(n, n, zero, zero, zero, zero, zero)
    mean, mean_square = total * rescaling / n, squares * rescaling * rescaling / n
    return PseudoValues(every, none, n, lowest * rescaling, highest * rescaling, mean, mean_square)


@inline
def surround_zero(g: PseudoValues) -> Mask:
    """Whether 0 is strictly inside the convex hull of the pseudo-values."""
    return (g.lowest < -HULL_ROUNDING) & (g.highest > HULL_ROUNDING)
