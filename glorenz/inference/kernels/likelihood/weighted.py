"""The statistic of `cjel` for generalized Lorenz curves of independent, weighted samples.

With the upper quantile q and c = sum w max(q - s, 0) / sum w, a value's centred score is
(w / mean(w)) (min(s - q, 0) + c). No two need be equal, so each pseudo-value is written out.
A value without weight gets the pseudo-value 0, which adds nothing to the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import kernel, routine
from glorenz.inference.kernels.likelihood.pseudo_values import written_out
from glorenz.inference.kernels.likelihood.solver import empirical_likelihood
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    aligned_rows,
    any_lane,
    fma,
    larger,
    load,
    smaller,
    splat,
    store,
    where,
)
from glorenz.inference.kernels.simd.memory import whole
from glorenz.inference.kernels.simd.transposing import emit, fill_lanes, fill_scaled
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.samples import WEIGHT_ROUNDING


def weighted_cjel(x: Floats, y: Floats, x_weights: Floats, y_weights: Floats, t: Floats) -> Floats:
    """By pair of sorted samples and t. NaN where neither sample's scores vary."""
    out, work = np.empty((len(x), len(t), 1)), aligned_rows(3, x.shape[1] + y.shape[1])
    shares = np.where(t < 1, t * (1 + WEIGHT_ROUNDING), np.inf)
    fill_weighted_cjel(x, y, x_weights, y_weights, t, shares, *work, out)
    return out[..., 0]


class _Sample(NamedTuple):
    first: int
    stop: int
    weight: Lanes
    size: Lanes  # of the values with a weight above 0


@routine
def _sample(weights: Floats, first: int, stop: int) -> _Sample:
    total = size = splat(0)
    for i in range(first, stop):
        total, size = total + load(weights, i), size + where(load(weights, i) > 0, 1, 0)
    return _Sample(first, stop, total, size)


@routine
def _tail(values: Floats, weights: Floats, sample: _Sample, share: float) -> tuple[Lanes, Lanes]:
    """The upper quantile q at this share of the weight, and the mean shortfall c below it."""
    quantile, weight, shortfall = load(values, sample.first), load(weights, sample.first), splat(0)
    target, per_weight = share * sample.weight, 1 / sample.weight
    for i in range(sample.first + 1, sample.stop):
        if not any_lane(weight <= target):
            break
        before, quantile = quantile, where(weight <= target, load(values, i), quantile)
        shortfall = fma(quantile - before, weight * per_weight, shortfall)
        weight += load(weights, i)
    return quantile, shortfall


@routine
def _write(
    values: Floats,
    weights: Floats,
    sample: _Sample,
    tail: tuple[Lanes, Lanes],
    slope: Lanes,
    centre: Lanes,
    points: Floats,
) -> tuple[Lanes, Lanes, Lanes]:
    """Write a sample's pseudo-values. Return the lowest, the highest, and their sum of squares."""
    quantile, shortfall = tail
    lowest = highest = squares = splat(0)
    for i in range(sample.first, sample.stop):
        w, score = load(weights, i), smaller(load(values, i) - quantile, 0) + shortfall
        g = where(w > 0, fma(w * slope, score, centre), 0)
        lowest, highest, squares = smaller(lowest, g), larger(highest, g), fma(g, g, squares)
        store(points, i, g)
    return lowest, highest, squares


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1],"
    " f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1])"
)
def fill_weighted_cjel(
    x: Floats,
    y: Floats,
    x_weights: Floats,
    y_weights: Floats,
    t: Floats,
    shares: Floats,
    values: Floats,
    weights: Floats,
    points: Floats,
    out: Floats,
) -> None:
    zero, n1 = whole(0), x.shape[1]
    for start in range(0, len(x), WIDTH):
        fill_scaled(values, x, y, start)
        fill_lanes(weights, zero, x_weights, start)
        fill_lanes(weights, n1, y_weights, start)
        a, b = _sample(weights, zero, n1), _sample(weights, n1, len(weights))
        n = a.size + b.size
        for j in range(len(t)):
            p, q = _tail(values, weights, a, shares[j]), _tail(values, weights, b, shares[j])
            u = t[j] * (p[0] - q[0]) - (p[1] - q[1])
            x_centre, y_centre = u * (b.size - 1) / a.size, u * (a.size - 1) / b.size
            v = _write(values, weights, a, p, (n - 1) / a.weight, x_centre, points)
            w = _write(values, weights, b, q, (1 - n) / b.weight, y_centre, points)
            total = where(larger(p[1], q[1]) > 0, u * (n - 2), math.nan)
            g = written_out(
                len(points), smaller(v[0], w[0]), larger(v[1], w[1]), total, v[2] + w[2]
            )
            emit(out, start, j, zero, empirical_likelihood(points, g, False)[0])
