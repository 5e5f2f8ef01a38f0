"""Confidence intervals and bands for the difference x - y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.resampling.null_distribution import student_critical


class Interval(NamedTuple):
    """Lower and upper limits, NaN where the test is undefined."""

    low: Floats
    high: Floats


def normal_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `adf` would not reject."""
    d = batch.difference
    z = student_critical(confidence_level, side, batch.design.degrees_of_freedom)
    width = z * np.where(d.variance > 0, d.standard_error, np.nan)
    return open_towards(side, (d.estimate - width) * d.scale, (d.estimate + width) * d.scale)


def studentised_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `perm` would not reject."""
    critical = batch.null_distribution.critical_at_each_t(confidence_level, side)
    return open_towards(side, *_around_estimate(batch, critical))


def band(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits that hold at every t of the grid at once, from the largest statistic over t."""
    critical = batch.null_distribution.critical(confidence_level, side)
    return as_band(batch, _around_estimate(batch, critical), side)


def as_band(batch: Batch, limits: Interval, side: Side) -> Interval:
    """These limits at the t that have a band, and 0 at those where any two curves agree."""
    is_fixed = batch.is_defined[:, None] & ~batch.can_differ
    elsewhere = np.where(is_fixed, 0, np.nan)
    return open_towards(side, *(np.where(batch.has_band, limit, elsewhere) for limit in limits))


def with_open_gaps(
    band: Callable[[Batch, float, Side], Interval], batch: Batch, level: float, side: Side
) -> Interval:
    """A band as a study counts it: at a t that it leaves out it claims nothing, so it covers."""
    low, high = band(batch, level, side)
    is_gap = np.isnan(low) & batch.has_band.any(axis=1, keepdims=True)
    return Interval(np.where(is_gap, -np.inf, low), np.where(is_gap, np.inf, high))


def half_width(critical: Floats, standard_error: Floats) -> Floats:
    """Their product. An infinite critical value leaves no limit, even where nothing varies."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(critical), critical, critical * standard_error)


def open_towards(side: Side, low: Floats, high: Floats) -> Interval:
    """A one-sided interval has no limit on the side of its alternative."""
    if side is Side.BOTH:
        return Interval(low, high)
    unlimited = np.where(np.isnan(low), np.nan, np.inf)
    return Interval(-unlimited, high) if side is Side.LESS else Interval(low, unlimited)


def _around_estimate(batch: Batch, critical: Floats) -> Interval:
    estimate, error = batch.by_tested_difference(lambda d: (d.estimate, d.standard_error))
    width = half_width(critical, error)
    width[np.isnan(batch.null_distribution.statistic)] = np.nan
    scale = batch.difference.scale
    return Interval((estimate - width) * scale, (estimate + width) * scale)
