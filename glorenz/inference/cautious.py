"""Cautious limits, which allow for a skewed estimate and for the rich whom a sample missed.

Permutations are exact for equal populations. When the populations differ in shape, a skewed
estimate makes them liberal: at the top because the sample misses the few very rich, and at the
bottom because few values lie below the quantile. So, for any measure and at every t,

    lower limit = min(d - k se,  d+ - k se+,  d - g(c) se),

and the upper limit is the same with x and y swapped. k is the critical value of the draws, d+ and
se+ come from the samples with one more rich person, c is the normal quantile, and g inverts Hall's
transformation. The p-values here reject exactly when such a limit excludes 0.

The combination is this project's own, and its evidence is simulation: see docs/choosing-a-test.md.

References
----------
Hall (1992), "On the removal of skewness by transformation", JRSS B 54, 221-228.
Hill (1975), "A simple general approach to inference about the tail of a distribution", Annals of
Statistics 3, 1163-1174.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from glorenz.arrays import Floats, Integers
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import PAIRED, units_of
from glorenz.inference.difference import Difference, signed_square
from glorenz.inference.hypotheses import Side
from glorenz.inference.intervals import Interval, as_band, half_width, open_towards
from glorenz.inference.resampling.null_distribution import signed_root, student_critical
from glorenz.inference.samples import Sample, sorted_sample

_MOST_RICHER = 3  # times the largest income
_RICHER_WITHOUT_A_TAIL = 2  # where Hill's estimate is undefined
_HUGE_Z = 1e50  # stands in for an infinite z, so that its cube is finite
_ROUNDING = 1e-12  # of d. Limits allow for it, as they have no other width where nothing varies.


def interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits at each t by itself."""
    critical = batch.null_distribution.critical_at_each_t(confidence_level, side)
    return open_towards(side, *_limits(batch, critical, confidence_level, side))


def band(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits that hold at all t of the grid at once."""
    critical = batch.null_distribution.critical(confidence_level, side)
    return as_band(batch, _limits(batch, critical, confidence_level, side), side)


def pvalues(batch: Batch, side: Side) -> Floats:
    """By row and t, the least level at which `interval` excludes 0."""
    statistic = batch.once(cautious_statistic)
    return _with_hall(batch, batch.null_distribution.pvalues_of(statistic, side), side)


def band_pvalues(batch: Batch) -> Floats:
    """By row and t, the least level at which `band` excludes 0. It is NaN where there is none."""
    adjusted = batch.null_distribution.adjusted_of(batch.once(cautious_statistic))
    return np.where(batch.has_band, _with_hall(batch, adjusted, Side.BOTH), np.nan)


def cautious_statistic(batch: Batch) -> Floats:
    """By row and t, z |z| or z+ |z+|, whichever is nearer to 0. It is 0 if their signs differ."""
    found, observed = batch.once(_ingredients), batch.null_distribution.statistic
    lowered = signed_square(found.lowered, found.lowered_error**2)
    raised = signed_square(found.raised, found.raised_error**2)
    if_above = np.minimum(observed, lowered).clip(min=0)
    if_below = np.maximum(observed, raised).clip(max=0)
    return np.where(observed > 0, if_above, if_below)


def hall(z: Floats, skewness: Floats) -> Floats:
    """T(z), which takes the skewness out of a studentised estimate. It rises with z."""
    return z + skewness * z**2 / 3 + skewness**2 * z**3 / 27 + skewness / 6


def inverse_hall(c: float, skewness: Floats) -> Floats:
    """g(c) = (3 / skewness) (root - 1), in a form that also holds for a skewness of 0."""
    shifted = c - skewness / 6
    root = np.cbrt(1 + skewness * shifted)
    return 3 * shifted / (root**2 + root + 1)


def richer_income(sample: Sample) -> Floats:
    """By row, the largest income times min(1 + 2 H, 3), as a column.

    H is Hill's estimate of the tail's weight: the mean of log(s / s0) over the floor(sqrt(m))
    largest incomes s, where s0 is the next one below.
    """
    count = np.sqrt(sample.sizes).astype(np.int64)[:, None]
    descending = sample.values[:, ::-1][:, : count.max() + 1]
    has_tail = np.take_along_axis(descending, count, axis=1) > 0
    logs = np.log(np.where(descending > 0, descending, 1))
    excess = logs - np.take_along_axis(logs, count, axis=1)
    hill = excess.mean(axis=1, keepdims=True, where=np.arange(logs.shape[1]) < count)
    factor = np.where(has_tail, np.minimum(1 + 2 * hill, _MOST_RICHER), _RICHER_WITHOUT_A_TAIL)

    # A loss becomes 0, as a multiple of it would not be richer.
    with np.errstate(over="ignore"):
        return (descending[:, :1] * factor).clip(0, np.finfo(float).max)


class _Ingredients(NamedTuple):
    """By row and t, in multiples of the difference's scale."""

    estimate: Floats  # d
    error: Floats  # se
    skewness: Floats
    lowered: Floats  # d+, with the rich person in the group where that lowers d
    lowered_error: Floats
    raised: Floats  # and in the other group
    raised_error: Floats


def _ingredients(batch: Batch) -> _Ingredients:
    def of(d: Difference) -> _Ingredients:
        in_x, in_y = (d.with_samples(*_with_one_more(batch, group)) for group in (0, 1))
        x_lowers = in_x.estimate < in_y.estimate
        return _Ingredients(
            estimate=d.estimate,
            error=d.standard_error,
            skewness=d.skewness,
            lowered=np.where(x_lowers, in_x.estimate, in_y.estimate),
            lowered_error=np.where(x_lowers, in_x.standard_error, in_y.standard_error),
            raised=np.where(x_lowers, in_y.estimate, in_x.estimate),
            raised_error=np.where(x_lowers, in_y.standard_error, in_x.standard_error),
        )

    return _Ingredients(*batch.by_tested_difference(of))


def _limits(batch: Batch, critical: Floats, confidence_level: float, side: Side) -> Interval:
    found = batch.once(_ingredients)
    d, se = found.estimate, found.error
    k = critical.clip(min=0)
    c = student_critical(confidence_level, side, None)
    lower_limits = [
        d - half_width(k, se),
        found.lowered - half_width(k, found.lowered_error),
        d - inverse_hall(c, found.skewness) * se,
    ]
    upper_limits = [
        d + half_width(k, se),
        found.raised + half_width(k, found.raised_error),
        d + inverse_hall(c, -found.skewness) * se,
    ]
    low, high = np.min(lower_limits, axis=0), np.max(upper_limits, axis=0)
    low, high = low - _ROUNDING * np.abs(d), high + _ROUNDING * np.abs(d)
    scale = np.where(np.isnan(batch.null_distribution.statistic), np.nan, batch.difference.scale)
    return Interval(low * scale, high * scale)


def _with_hall(batch: Batch, of_draws: Floats, side: Side) -> Floats:
    """The larger of these p-values and the normal ones of T(z).

    It is 1 unless d and d+ both lie on the side of the alternative.
    """
    z = signed_root(batch.null_distribution.statistic).clip(-_HUGE_Z, _HUGE_Z)
    tail = ndtr(-np.sign(z) * hall(z, batch.once(_ingredients).skewness))
    of_hall = np.minimum(2 * tail, 1) if side is Side.BOTH else tail
    is_off_side = side.orient(batch.once(cautious_statistic)) <= 0
    return np.where(is_off_side, 1, np.maximum(of_draws, of_hall))


def _with_one_more(batch: Batch, group: int) -> list[Sample]:
    """x and y, once x (group 0) or y (group 1) has one more rich person.

    In a survey that person joins the PSU of the group's richest. In pairs, their pair is copied.
    """
    samples = list(batch.samples)
    own, other = samples[group], samples[1 - group]
    unit = None if own.units is None else _unit_of_richest(own)
    if batch.design == PAIRED:
        partner = other.values[units_of(other) == unit][:, None]
        unit = np.full(partner.shape, own.values.shape[1])
        samples[1 - group] = sorted_sample(*_appended(other, partner, unit))
    samples[group] = _appended(own, richer_income(own), unit)
    return samples


def _unit_of_richest(sample: Sample) -> Integers:
    """By row. Among tied incomes it is the last unit, as their order depends on the processor."""
    is_richest = sample.values == sample.values[:, -1:]
    return units_of(sample).max(axis=1, keepdims=True, where=is_richest, initial=0)


def _appended(sample: Sample, value: Floats, unit: Integers | None) -> Sample:
    """The sample with one more value at the end of each row, which has the row's mean weight."""
    weights = units = None
    if sample.weights is not None:
        weights = np.hstack([sample.weights_of_mean_one, np.ones_like(value)])
    if unit is not None:
        units = np.hstack([units_of(sample), unit])
    return Sample(np.hstack([sample.values, value]), weights, units)
