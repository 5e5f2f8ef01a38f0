"""Integrals of a quantile function, which give a population's true curve and its expectations."""

from collections.abc import Callable

import numpy as np

from glorenz.arrays import Floats

Function = Callable[[Floats], Floats]

_EDGE = 2.0**-50  # how near to 0 and 1 a curve's quantile function is evaluated
_MOST_PANELS = 20_000  # refined in one round
_ROUNDS = 30

# A tail is integrated over s = -log(p), where p is the chance of a more extreme income.
_STAGE = 4  # of s; each stage makes p about 55 times smaller
_LEAST_S = 32  # p is 1e-14
_MOST_S = 700  # p is 1e-304
_NOT_SHRINKING = 1 - 1e-6  # from one stage to the next, so that the integral is infinite


class NoIntegral(ArithmeticError):
    """An expectation that cannot be found to six digits. Its text gives the reason."""


def integrate_quantile(quantile: Function, t: Floats, *, panels: int = 2048) -> Floats:
    """The integral from 0 to each t, by Simpson's rule on panels that are halved until it settles.

    The quantile function may have jumps, and may be unbounded at both ends. The result is NaN
    where it rests on a tail too heavy to integrate.
    """
    # The knots crowd towards 0 and 1, where a quantile function is steep.
    ends = np.geomspace(_EDGE, 0.5, 50)
    inner_t = t.clip(_EDGE, 1 - _EDGE)
    knots = np.unique([*ends, *(1 - ends), *inner_t, *np.arange(1, panels) / panels])
    areas, _ = _areas_between(knots, quantile)
    integral = np.append(0, areas.cumsum())[knots.searchsorted(inner_t)]

    # What lies beyond the outer knots is left out, so it must be small beside the rest.
    lower_tail, upper_tail = np.abs(quantile(np.array([_EDGE, 1 - _EDGE]))) * _EDGE
    left_out = np.where(t < 1, lower_tail, max(lower_tail, upper_tail))
    body = np.abs(areas[(knots[1:] > 0.001) & (knots[:-1] < 0.999)]).sum()
    return np.where(left_out <= 1e-5 * body, integral, np.nan)


def expectation(function: Function, quantile: Function, upper_quantile: Function) -> float:
    """E[function(income)], as the integrals over the lower and the upper half of the population.

    `upper_quantile(p)` is the quantile at 1 - p. The result is infinite if a tail diverges.
    """
    lower, lower_size = _half(lambda p: function(quantile(p)))
    upper, upper_size = _half(lambda p: function(upper_quantile(p)))
    total = lower + upper
    if np.isnan(total):
        raise NoIntegral("its two tails diverge in opposite directions")
    # Two halves that cancel leave rounding error, which should not pass for a true difference.
    return 0.0 if abs(total) < 1e-11 * (lower_size + upper_size) else total


def _half(function: Function) -> tuple[float, float]:
    """The integral of function(p) from 0 to 1/2, and that of its magnitude.

    It goes into the tail in stages, until one adds nothing or the floats give out.
    """

    def integrand(s: Floats) -> Floats:
        p = np.exp(-s)
        return function(p) * p

    total = size = unsettled = 0.0
    stages: list[float] = []  # the size of each
    for start in np.arange(np.log(2), _MOST_S, _STAGE):
        knots = np.linspace(start, start + _STAGE, 129 if stages else 2049)
        areas, error = _areas_between(knots, integrand, size)
        if not np.isfinite(areas).all():
            break
        stages.append(np.abs(areas).sum())
        total, size, unsettled = total + areas.sum(), size + stages[-1], unsettled + error
        if start > _LEAST_S and stages[-1] <= 1e-12 * size:
            break

    if len(stages) > 1 and stages[-1] >= _NOT_SHRINKING * stages[-2] and stages[-1] > 1e-8 * size:
        return float(np.copysign(np.inf, total)), 0
    if len(stages) < 3:
        raise NoIntegral("the function is NaN or infinite at some incomes, as x * log(x) is at 0")
    if stages[-1] > 1e-8 * size:
        raise NoIntegral("it rests on incomes too far out in a tail")
    if unsettled > 1e-6 * size:
        raise NoIntegral("the function has a pole, or too many jumps")
    return float(total), float(size)


def _areas_between(knots: Floats, function: Function, known: float = 0) -> tuple[Floats, float]:
    """The integral from each knot to the next, and the error of the panels that did not settle.

    The tolerance is relative to the whole integral, of which a part may be `known` already.
    """
    left, width = knots[:-1], np.diff(knots)
    interval = np.arange(len(left))  # for each panel, the pair of knots that it lies between
    areas, tolerance, unsettled = np.zeros(len(left)), None, 0.0
    for rounds_left in reversed(range(_ROUNDS)):
        points = left[:, None] + width[:, None] * np.linspace(0, 1, 5)
        values = function(points.ravel()).reshape(-1, 5)
        coarse = width * (values @ [2, 0, 8, 0, 2]) / 12
        fine = width * (values @ [1, 4, 2, 4, 1]) / 12
        if tolerance is None:
            tolerance = 1e-12 * (known + np.abs(fine[np.isfinite(fine)]).sum())
        error = np.abs(fine - coarse)
        refine = (error > tolerance) & (width > 8 * _EDGE)
        if not rounds_left or refine.sum() > _MOST_PANELS:
            unsettled = error[refine].sum()
            refine[:] = False
        np.add.at(areas, interval[~refine], fine[~refine])
        if not refine.any():
            break
        half = width[refine] / 2
        left = np.concatenate([left[refine], left[refine] + half])
        width = np.tile(half, 2)
        interval = np.tile(interval[refine], 2)
    return areas, unsettled
