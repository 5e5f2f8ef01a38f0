"""The twin of `resampling.guarded.drawn_statistics`, for both curves and the Gini index.

A draw's two samples are already sorted, so these kernels are the measures' formulas as plain loops,
one draw at a time. They add each value's p z to its unit's total, and the design then turns the
totals into a variance.
"""

from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.designs.base import Linearisation
from glorenz.inference.difference import ROUNDING, signed_square
from glorenz.inference.kernels.compiler import inline, kernel
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ, Measure
from glorenz.inference.resampling.permutation import LEAST_MEAN
from glorenz.inference.samples import RANK_ROUNDING, WEIGHT_ROUNDING, Sample

_MOST_TOTALS = 1 << 24  # held at once; the plain code takes one t at a time


class _Part(NamedTuple):
    """One sample's estimate, as t q - c by draw and t, and its mean by draw."""

    quantile: Floats
    shortfall: Floats
    mean: Floats


def drawn_statistics(
    x: Sample, y: Sample, t: Floats, measure: Measure, linearisation: Linearisation | None
) -> Any:
    draws, count = len(x.values), linearisation.number_of_units if linearisation else 1
    if measure not in (GENERALIZED, LORENZ, GINI) or draws * count * len(t) > _MOST_TOTALS:
        return NotImplemented
    totals = np.zeros((count, draws, len(t)))
    a, b = _add(x, 1.0, t, measure, totals), _add(y, -1.0, t, measure, totals)
    if linearisation is None:
        variance = totals[0]
    else:
        # A row for each draw and t, and a column for each unit. With units first, this is no copy.
        totals_by_row = totals.reshape(count, -1).T
        deviations = linearisation.deviations(totals_by_row)
        variance = np.einsum("ri,ri->r", deviations, deviations).reshape(draws, len(t))

    d = t * (a.quantile - b.quantile) - (a.shortfall - b.shortfall)
    if measure != GENERALIZED or linearisation is not None:
        noise = ROUNDING * np.maximum(_magnitude(a, t, measure), _magnitude(b, t, measure))
        d[np.abs(d) <= noise] = 0
        variance[variance <= noise**2] = 0
    statistics = signed_square(d, variance)
    if measure.is_relative:
        statistics[np.minimum(a.mean, b.mean) <= LEAST_MEAN] = np.nan
    return statistics


def _magnitude(part: _Part, t: Floats, measure: Measure) -> Floats:
    if measure.is_relative:
        return 1 + np.abs(t * part.quantile - part.shortfall)
    return np.abs(t * part.quantile) + part.shortfall


def _add(sample: Sample, sign: float, t: Floats, measure: Measure, totals: Floats) -> _Part:
    """Add sign p z to the totals by unit, draw and t or, if there are no units, its square."""
    values, (draws, m) = np.ascontiguousarray(sample.values), sample.values.shape
    weights = np.ones((1, m)) if sample.weights is None else np.ascontiguousarray(sample.weights)
    units = np.empty((draws, 0), np.int64) if sample.units is None else sample.units
    units = np.ascontiguousarray(units)
    quantile, shortfall = np.zeros((2, draws, len(t)))
    mean = np.empty(draws)
    if measure == GINI:  # with t = 1 and c = 0, the index takes the place of q
        add_gini(values, weights, units, sign, quantile, mean, totals)
    else:
        rounding = RANK_ROUNDING if sample.weights is None else WEIGHT_ROUNDING
        shares = np.where(t < 1, t * (1 - rounding), np.inf)
        form = t.copy(), shares, measure.is_relative, np.zeros(len(t))
        add_curve(values, weights, units, sign, *form, quantile, shortfall, mean, totals)
    return _Part(quantile, shortfall, mean)


@inline
def _weight_and_mean(s: Floats, w: Floats) -> tuple[float, float]:
    weight = income = 0.0
    for i in range(len(s)):
        weight += w[i]
        income += w[i] * s[i]
    return weight, income / weight


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8, f8[::1], f8[::1], b1, f8[::1],"
    " f8[:, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1])"
)
def add_curve(
    values: Floats,
    weights: Floats,
    units: Integers,
    sign: float,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    ordinates: Floats,
    quantiles: Floats,
    shortfalls: Floats,
    means: Floats,
    totals: Floats,
) -> None:
    """For a Lorenz curve, q and c come back divided by the mean. `ordinates` is working memory."""
    m, has_units = values.shape[1], units.shape[1] > 0
    for r in range(len(values)):
        s, w = values[r], weights[min(r, len(weights) - 1)]
        q, c = quantiles[r], shortfalls[r]
        weight, mean = _weight_and_mean(s, w)
        means[r] = mean
        if is_relative and mean <= LEAST_MEAN:
            continue
        divisor = mean if is_relative else 1.0

        k, reached, shortfall = 0, w[0], 0.0
        for j in range(len(t)):
            while k < m - 1 and reached <= shares[j] * weight:
                k += 1
                shortfall += (s[k] - s[k - 1]) * reached
                reached += w[k]
            q[j], c[j] = s[k], shortfall / weight
            ordinates[j] = (t[j] * q[j] - c[j]) / mean if is_relative else 0.0

        factor = sign / (weight * divisor)
        for i in range(m):
            income, p = s[i], w[i] * factor
            total = totals[units[r, i] if has_units else 0, r]
            for j in range(len(t)):
                term = p * (min(income - q[j], 0.0) + c[j] - ordinates[j] * (income - mean))
                total[j] += term if has_units else term * term
        for j in range(len(t)):
            q[j], c[j] = q[j] / divisor, c[j] / divisor


@kernel("void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8, f8[:, ::1], f8[::1], f8[:, :, ::1])")
def add_gini(
    values: Floats,
    weights: Floats,
    units: Integers,
    sign: float,
    indices: Floats,
    means: Floats,
    totals: Floats,
) -> None:
    m, has_units = values.shape[1], units.shape[1] > 0
    for r in range(len(values)):
        s, w = values[r], weights[min(r, len(weights) - 1)]
        weight, mean = _weight_and_mean(s, w)
        means[r] = mean
        if mean <= LEAST_MEAN:
            continue
        per_weight, per_mean = 1 / weight, 1 / mean

        below = half_mean_distance = distance = 0.0
        for i in range(1, m):
            below += w[i - 1] * per_weight
            half_mean_distance += (s[i] - s[i - 1]) * below * (1 - below)
            distance += (s[i] - s[i - 1]) * (1 - below)  # in the end, that of the lowest value
        gini = half_mean_distance * per_mean
        indices[r, 0] = gini

        below = 0.0
        for i in range(m):
            distance += (s[i] - s[max(i - 1, 0)]) * (2 * below - 1)
            p = w[i] * per_weight
            term = sign * p * (distance * per_mean - gini * (1 + s[i] * per_mean))
            if has_units:
                totals[units[r, i], r, 0] += term
            else:
                totals[0, r, 0] += term * term
            below += p
