"""Confidence intervals and bands for the difference x - y."""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.difference import Difference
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
    half_width = z * np.where(d.variance > 0, d.standard_error, np.nan)
    return _around(d, half_width, side)


def band(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits that hold at every t of the grid at once, from the largest statistic over t."""
    d = batch.tested_difference
    critical = batch.null_distribution.critical(confidence_level, side)
    with np.errstate(invalid="ignore"):  # an infinite critical value times a standard error of 0
        half_width = np.where(np.isinf(critical), critical, critical * d.standard_error)
    half_width[np.isnan(batch.null_distribution.statistic)] = np.nan
    half_width[np.ix_(batch.is_defined, ~batch.can_differ)] = 0
    return _around(d, half_width, side)


def open_towards(side: Side, low: Floats, high: Floats) -> Interval:
    """A one-sided interval has no limit on the side of its alternative."""
    if side is Side.BOTH:
        return Interval(low, high)
    unlimited = np.where(np.isnan(low), np.nan, np.inf)
    return Interval(-unlimited, high) if side is Side.LESS else Interval(low, unlimited)


def _around(d: Difference, half_width: Floats, side: Side) -> Interval:
    low, high = d.estimate - half_width, d.estimate + half_width
    return open_towards(side, low * d.scale, high * d.scale)
