"""The twin of `resampling.guarded.drawn_statistics`, for both curves and the Gini index.

A draw's two samples are already sorted, so these kernels are the measures' formulas as plain loops,
one draw at a time. They add each value's p z to its unit's total, and the design then turns the
totals into a variance.

With replicate weights every row is a unit, and multiplying its totals at each t by the replicates'
changes would take most of the time. So those kernels give each replicate's shift directly. They
also call no BLAS, whose threads would compete with ours.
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
    if measure not in (GENERALIZED, LORENZ, GINI):
        return NotImplemented
    draws, count = len(x.values), linearisation.number_of_units if linearisation else 1
    if linearisation is not None and linearisation.changes is not None:
        shifts = np.zeros((draws, len(t), linearisation.changes.shape[1]))
        a = _shift(x, 1.0, t, measure, linearisation.changes, shifts)
        b = _shift(y, -1.0, t, measure, linearisation.changes, shifts)
        variance = np.einsum("rjk,rjk->rj", shifts, shifts)
    elif draws * count * len(t) <= _MOST_TOTALS:
        totals = np.zeros((count, draws, len(t)))
        a, b = _add(x, 1.0, t, measure, totals), _add(y, -1.0, t, measure, totals)
        variance = totals[0] if linearisation is None else _variance(totals, linearisation)
    else:
        return NotImplemented

    d = t * (a.quantile - b.quantile) - (a.shortfall - b.shortfall)
    if measure != GENERALIZED or linearisation is not None:
        noise = ROUNDING * np.maximum(_magnitude(a, t, measure), _magnitude(b, t, measure))
        d[np.abs(d) <= noise] = 0
        variance[variance <= noise**2] = 0
    statistics = signed_square(d, variance)
    if measure.is_relative:
        statistics[np.minimum(a.mean, b.mean) <= LEAST_MEAN] = np.nan
    return statistics


def _variance(totals: Floats, linearisation: Linearisation) -> Floats:
    # A row for each draw and t, and a column for each unit. With units first, this is no copy.
    deviations = linearisation.deviations(totals.reshape(len(totals), -1).T)
    return np.einsum("ri,ri->r", deviations, deviations).reshape(totals.shape[1:])


def _magnitude(part: _Part, t: Floats, measure: Measure) -> Floats:
    if measure.is_relative:
        return 1 + np.abs(t * part.quantile - part.shortfall)
    return np.abs(t * part.quantile) + part.shortfall


def _arrays(sample: Sample) -> tuple[Floats, Floats, Integers]:
    """Equal weights have one row, and a sample without units has no columns of them."""
    draws, m = sample.values.shape
    weights = np.ones((1, m)) if sample.weights is None else sample.weights
    units = np.empty((draws, 0), np.int64) if sample.units is None else sample.units
    values = np.ascontiguousarray(sample.values)
    return values, np.ascontiguousarray(weights), np.ascontiguousarray(units)


def _blank_part(sample: Sample, t: Floats) -> _Part:
    quantile, shortfall = np.zeros((2, len(sample.values), len(t)))
    return _Part(quantile, shortfall, np.empty(len(sample.values)))


def _grid(sample: Sample, t: Floats) -> tuple[Floats, Floats]:
    """t, and the shares of weight that the lower quantiles must pass."""
    rounding = RANK_ROUNDING if sample.weights is None else WEIGHT_ROUNDING
    return t.copy(), np.where(t < 1, t * (1 - rounding), np.inf)


def _add(sample: Sample, sign: float, t: Floats, measure: Measure, totals: Floats) -> _Part:
    """Add sign p z to the totals by unit, draw and t or, if there are no units, its square."""
    part = _blank_part(sample, t)
    if measure == GINI:  # with t = 1 and c = 0, the index takes the place of q
        add_gini(*_arrays(sample), sign, part.quantile, part.mean, totals)
    else:
        form = *_grid(sample, t), measure.is_relative, np.zeros(len(t))
        add_curve(*_arrays(sample), sign, *form, *part, totals)
    return part


def _shift(
    sample: Sample, sign: float, t: Floats, measure: Measure, changes: Floats, shifts: Floats
) -> _Part:
    """Add the sum of sign p z times each value's change to the shifts by draw, t and replicate."""
    if measure == GINI:
        totals = np.zeros((len(changes), len(sample.values), 1))
        part = _add(sample, sign, t, measure, totals)
        shift_by_totals(totals, changes, shifts)
        return part
    part = _blank_part(sample, t)
    form = *_grid(sample, t), measure.is_relative, np.zeros((2, changes.shape[1]))
    shift_curve(*_arrays(sample), sign, *form, *part, changes, shifts)
    return part


@inline
def _weight_and_mean(s: Floats, w: Floats) -> tuple[float, float]:
    weight = income = 0.0
    for i in range(len(s)):
        weight += w[i]
        income += w[i] * s[i]
    return weight, income / weight


@inline
def _find_quantiles(
    s: Floats, w: Floats, weight: float, shares: Floats, q: Floats, c: Floats
) -> None:
    k, reached, shortfall = 0, w[0], 0.0
    for j in range(len(shares)):
        while k < len(s) - 1 and reached <= shares[j] * weight:
            k += 1
            shortfall += (s[k] - s[k - 1]) * reached
            reached += w[k]
        q[j], c[j] = s[k], shortfall / weight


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

        _find_quantiles(s, w, weight, shares, q, c)
        for j in range(len(t)):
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


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8, f8[::1], f8[::1], b1, f8[:, ::1],"
    " f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1])"
)
def shift_curve(
    values: Floats,
    weights: Floats,
    units: Integers,
    sign: float,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    sums: Floats,
    quantiles: Floats,
    shortfalls: Floats,
    means: Floats,
    changes: Floats,
    shifts: Floats,
) -> None:
    """As `add_curve`, but one pass up the values serves every t. `sums` is working memory.

    A score is c - max(q - s, 0) - L (s - mean). So a replicate needs only its running sums of
    change w and of change w (q - s), at each quantile and at the largest value.
    """
    m, replicates = values.shape[1], changes.shape[1]
    reached, gaps = sums[0], sums[1]
    for r in range(len(values)):
        s, w = values[r], weights[min(r, len(weights) - 1)]
        q, c = quantiles[r], shortfalls[r]
        weight, mean = _weight_and_mean(s, w)
        means[r] = mean
        if is_relative and mean <= LEAST_MEAN:
            continue
        divisor = mean if is_relative else 1.0
        factor = sign / (weight * divisor)
        _find_quantiles(s, w, weight, shares, q, c)

        for k in range(replicates):
            reached[k] = gaps[k] = 0.0
        i, top = 0, s[0]
        for j in range(len(t) + 1):
            previous, top = top, q[j] if j < len(t) else s[m - 1]
            for k in range(replicates):
                gaps[k] += (top - previous) * reached[k]
            while i < m and s[i] <= top:
                change, own_weight, own_gap = changes[units[r, i]], w[i], w[i] * (top - s[i])
                for k in range(replicates):
                    reached[k] += own_weight * change[k]
                    gaps[k] += own_gap * change[k]
                i += 1
            if j < len(t):
                for k in range(replicates):
                    shifts[r, j, k] -= factor * gaps[k]

        for j in range(len(t)):
            ordinate = (t[j] * q[j] - c[j]) / mean if is_relative else 0.0
            for k in range(replicates):
                excess = (top - mean) * reached[k] - gaps[k]  # the sum of change w (s - mean)
                shifts[r, j, k] += factor * (c[j] * reached[k] - ordinate * excess)
            q[j], c[j] = q[j] / divisor, c[j] / divisor


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])")
def shift_by_totals(totals: Floats, changes: Floats, shifts: Floats) -> None:
    """For an index, add its totals times the changes."""
    for unit in range(len(totals)):
        change = changes[unit]
        for r in range(len(shifts)):
            total, shift = totals[unit, r, 0], shifts[r, 0]
            if total != 0:
                for k in range(len(change)):
                    shift[k] += total * change[k]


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
