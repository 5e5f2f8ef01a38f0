"""Empirical likelihood for a zero mean: EL(g) = 2 max over lambda of f = sum log(1 + lambda g_k).

One pass over the points at some lambda gives f and the power sums P_j of u = g / (1 + lambda g),
and with them f nearby:

    f(lambda + h) = f(lambda) + P_1 h - P_2 h^2 / 2 + ... - P_6 h^6 / 6 + remainder

Each further term is at most P_2 h^2 (h max |u|)^(j - 2) / j, which bounds the remainder. The solver
maximises the polynomial, and stops when that bound is below 1e-12 of f. That usually takes two
passes. `ajel` starts from the last pass of `jel`, and often needs none.
"""

import math
from typing import NamedTuple

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.likelihood.pseudo_values import Line, PseudoValues, surround_zero
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    binade,
    exponent,
    fma,
    larger,
    load,
    smaller,
    splat,
    stack_rows,
    where,
)
from glorenz.inference.kernels.simd.logarithm import LOG_2, log1p

_TOLERANCE = 1e-12
_MOST_PASSES = 200  # a hull that only just holds 0 takes about 50
_FACTORS = 16  # each is below 2**49, so a product of this many cannot overflow


class Expansion(NamedTuple):
    """f and the power sums at one lambda."""

    at: Lanes
    f: Lanes
    p1: Lanes
    p2: Lanes
    p3: Lanes
    p4: Lanes
    p5: Lanes
    p6: Lanes
    of_x: tuple[Lanes, Lanes]  # P_1 and P_2 over x's points alone


@inline
def _plus(e: Expansion, f: Lanes, u: Lanes, weighted_u: Lanes) -> Expansion:
    """Add a point's term of f, and its powers of u."""
    u2 = u * u
    w2, w3 = weighted_u * u, weighted_u * u2
    p4, p5, p6 = fma(w2, u2, e.p4), fma(w3, u2, e.p5), fma(w3, u * u2, e.p6)
    return Expansion(e.at, f, e.p1 + weighted_u, e.p2 + w2, e.p3 + w3, p4, p5, p6, e.of_x)


@inline
def _with_point(e: Expansion, g: Lanes, weight: Lanes) -> Expansion:
    u = g / fma(e.at, g, 1)
    return _plus(e, fma(weight, log1p(e.at * g), e.f), u, weight * u)


@inline
def _with_line(e: Expansion, values: Floats, line: Line) -> Expansion:
    """The hot loop. It takes one logarithm of a product, which it keeps between 1 and 2.

    The powers get a loop of their own, as AVX2 has too few registers for both.
    """
    product, doublings, u = splat(1), splat(0), stack_rows(_FACTORS)
    for start in range(line.first, line.stop, _FACTORS):
        count = min(_FACTORS, line.stop - start)
        for i in range(count):
            gap = load(values, start + i) - line.quantile
            g = where(gap <= 0, fma(line.slope, gap, line.at_quantile), 0)
            factor = fma(e.at, g, 1)
            product *= factor
            u[i] = g / factor
        for i in range(count):
            e = _plus(e, e.f, u[i], u[i])
        doublings += exponent(product)
        product /= binade(product)
    f = e.f + fma(doublings, LOG_2, log1p(product - 1))
    e = Expansion(e.at, f, e.p1, e.p2, e.p3, e.p4, e.p5, e.p6, e.of_x)
    return _with_point(e, line.above, line.count_above)


@routine
def _expand(values: Floats, g: PseudoValues, at: Lanes) -> Expansion:
    zero = splat(0)
    e = Expansion(at, zero, zero, zero, zero, zero, zero, zero, (zero, zero))
    e = _with_line(e, values, g.x)
    e = Expansion(at, e.f, e.p1, e.p2, e.p3, e.p4, e.p5, e.p6, (e.p1, e.p2))
    return _with_line(e, values, g.y)


@inline
def _newton(e: Expansion, h: Lanes) -> Lanes:
    """One Newton step towards the polynomial's maximum."""
    slope = fma(fma(fma(fma(e.p5 - h * e.p6, h, -e.p4), h, e.p3), h, -e.p2), h, e.p1)
    bend = fma(fma(fma(fma(5 * e.p6, h, -4 * e.p5), h, 3 * e.p4), h, -2 * e.p3), h, e.p2)
    return h + slope / bend


@inline
def _value(e: Expansion, h: Lanes) -> Lanes:
    inner = fma(fma(fma(e.p6 * (-1 / 6), h, e.p5 * 0.2), h, e.p4 * -0.25), h, e.p3 * (1 / 3))
    return fma(fma(fma(inner, h, e.p2 * -0.5), h, e.p1), h, e.f)


@inline
def _bracket(lowest: Lanes, highest: Lanes, points: int) -> tuple[Lanes, Lanes]:
    """No probability exceeds 1, so 1 + lambda g >= 1 / points at the root."""
    return (1 / points - 1) / highest, (1 / points - 1) / lowest


@routine
def _maximise(
    values: Floats, g: PseudoValues, extra: Lanes, e: Expansion, open_: Mask
) -> tuple[Lanes, Expansion]:
    """EL in the open lanes, from the expansion `e`, and the last expansion of g.

    `extra` is one more point, which changes nothing where it is 0. A lane that has converged
    keeps its lambda.
    """
    lowest, highest = smaller(g.lowest, extra), larger(g.highest, extra)
    left, right = _bracket(lowest, highest, g.n + 1)
    adjusted = any_lane(abs(extra) > 0)
    statistic = splat(math.nan)
    for _ in range(_MOST_PASSES):
        full = _with_point(e, extra, splat(1)) if adjusted else e
        largest_u = larger(highest / fma(e.at, highest, 1), -lowest / fma(e.at, lowest, 1))
        plain = full.p1 / full.p2
        h = where(abs(plain) * largest_u < 0.5, _newton(full, _newton(full, plain)), plain)
        f, reach = _value(full, h), abs(h) * largest_u
        remainder = (h * h * full.p2) * (reach * reach) * (reach * reach) * reach
        converged = open_ & (reach < 0.1) & (remainder <= fma(abs(f), _TOLERANCE, 1e-30))
        statistic = where(converged, larger(2 * f, 0), statistic)
        open_ = open_ & ~converged
        if not any_lane(open_):
            break
        left, right = where(full.p1 > 0, e.at, left), where(full.p1 < 0, e.at, right)
        step = e.at + h
        step = where((step > left) & (step < right), step, 0.5 * (left + right))
        e = _expand(values, g, where(open_, step, e.at))
    return statistic, e


@routine
def _solve(values: Floats, g: PseudoValues, guess: Lanes, defined: Mask) -> tuple[Lanes, Expansion]:
    solvable = defined & surround_zero(g)
    left, right = _bracket(g.lowest, g.highest, g.n)
    guess = larger(smaller(guess, 0.75 * right), 0.75 * left)
    e = _expand(values, g, where(solvable, guess, 0))
    statistic, e = _maximise(values, g, splat(0), e, solvable)
    return where(defined & ~solvable, math.inf, statistic), e


@routine
def likelihood_near(
    values: Floats, g: PseudoValues, guess: Lanes, wanted: Mask
) -> tuple[Lanes, Lanes, Lanes]:
    """In the lanes wanted, from a guess of lambda: EL(g), its lambda, and P_1 over x's points."""
    statistic, e = _solve(values, g, guess, wanted)
    h = _newton(e, _newton(e, e.p1 / e.p2))
    return statistic, e.at + h, e.of_x[0] - h * e.of_x[1]


@routine
def empirical_likelihood(values: Floats, g: PseudoValues, adjust: bool) -> tuple[Lanes, Lanes]:
    """EL(g) and, if `adjust`, EL of g with the point -a_n mean(g), a_n = max(1, log(n) / 2).

    EL is infinite where 0 is not inside the hull, and NaN where the mean of g is.
    """
    defined = g.mean == g.mean
    plain, e = _solve(values, g, g.mean / g.mean_square, defined)
    if not adjust:
        return plain, plain
    extra = -max(1.0, math.log(g.n) / 2) * g.mean
    too_far = e.at * extra < -0.75
    if any_lane(too_far):
        e = _expand(values, g, where(too_far, -0.75 / extra, e.at))
    return plain, _maximise(values, g, extra, e, defined)[0]
