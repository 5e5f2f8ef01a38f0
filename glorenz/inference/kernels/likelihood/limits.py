"""The confidence limits of `cjel`: the differences at which the root of its statistic reaches z.

The root is nearly proportional to U, the distance of the null from the estimate, so Newton's method
in U needs about three steps. Each starts its lambda from that of the step before. As lambda is at a
maximum, the derivative of EL in U is that of 2 sum log(1 + lambda g) with lambda held fixed:

    d(EL / 2) / d log(U) = n lambda mean(g) (1 - lambda P imbalance)

P is the sum of g / (1 + lambda g) over x's points. The imbalance is the difference between the
factors of U in x's and in y's pseudo-values, divided by n - 2.
"""

import math

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel, routine
from glorenz.inference.kernels.likelihood.ordinates import (
    accumulate,
    difference,
    sum_of_squares,
    tail_at,
    workspace,
)
from glorenz.inference.kernels.likelihood.pseudo_values import (
    Scores,
    influence_scores,
    pseudo_values,
)
from glorenz.inference.kernels.likelihood.solver import likelihood_near
from glorenz.inference.kernels.simd.lanes import Lanes, any_lane, smaller, splat, sqrt, where
from glorenz.inference.kernels.simd.memory import whole
from glorenz.inference.kernels.simd.transposing import emit, fill_scaled
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.samples import Grid

_TOLERANCE = 1e-7  # one more step follows, which about squares it
_MOST_STEPS = 400


def likelihood_limits(x: Floats, y: Floats, grid: Grid, z: float) -> Floats:
    """By pair of sorted samples and t, both limits for a z above 0. NaN where nothing varies."""
    out = np.empty((len(x), len(grid.t), 2))
    fill_limits(x, y, grid.t, grid.upper, z, *workspace(grid), out)
    return out


@routine
def _reach(values: Floats, a: Scores, b: Scores, first: Lanes, z: float) -> Lanes:
    """The multiple of a `first` guess of U at which the root is z.

    A Newton step that would leave the bracket gives way to bisection. `pull` is lambda mean(g).
    """
    n1, n2 = a.tail.m, b.tail.m
    imbalance = ((n2 - 1) / n1 - (n1 - 1) / n2) / (n1 + n2 - 2)
    low, high, at, pull = splat(0), splat(math.inf), splat(1), splat(z * z / (n1 + n2))
    is_open = abs(first) > 0
    for round_ in range(_MOST_STEPS):
        if not any_lane(is_open):
            break
        g = pseudo_values(values, a, b, at * first)
        statistic, lambda_, x_sum = likelihood_near(values, g, pull / g.mean, is_open)
        root, pull = sqrt(statistic), where(statistic < math.inf, lambda_ * g.mean, pull)
        low, high = where(root < z, at, low), where(root >= z, at, high)
        rise = g.n * pull * (1 - lambda_ * x_sum * imbalance)  # of EL / 2, in log(U)
        newton, is_close = at + at * (z - root) * root / rise, abs(root - z) < _TOLERANCE * z
        step = where(is_close, at, smaller(0.5 * (low + high), 4 * at))
        is_sound = (newton > low) & (newton < smaller(high, 4 * at))
        if round_ % 8 == 7:  # bisect now and then, since Newton's steps can go round in a circle
            is_sound = is_sound & is_close
        step = where(is_sound, newton, step)
        pull *= (step / at) * (step / at)  # lambda and the mean of g both grow with U
        at = where(is_open, step, at)
        is_open = is_open & ~is_close & (high - low > 1e-14 * low) & (root == root)
    return at


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[::1], i8[:, ::1], f8,"
    " f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1])"
)
def fill_limits(
    x: Floats,
    y: Floats,
    t: Floats,
    upper: Integers,
    z: float,
    values: Floats,
    factors: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    n1, n2, x_first = x.shape[1], y.shape[1], whole(0)
    for start in range(0, len(x), WIDTH):
        scale = fill_scaled(values, x, y, start)
        accumulate(values, x_first, upper[0], factors, sums[0])
        accumulate(values, n1, upper[1], factors, sums[1])
        for j in range(len(t)):
            x_tail = tail_at(values, x_first, n1, upper[0], sums[0], j)
            y_tail = tail_at(values, n1, n2, upper[1], sums[1], j)
            a, b = influence_scores(x_tail), influence_scores(y_tail)
            variance = sum_of_squares(x_tail) / n1**2 + sum_of_squares(y_tail) / n2**2
            first = where(variance > 0, z * sqrt(variance), math.nan)
            for side in range(2):
                multiple = _reach(values, a, b, first, z)
                limit = difference(x_tail, y_tail, t[j]) - multiple * first
                emit(out, start, j, side, limit / scale)
                first /= -multiple  # skewness that lengthens one side shortens the other
