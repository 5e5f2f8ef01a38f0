"""Confidence intervals and bands for the difference x - y."""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.difference import Difference
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.cjel import cjel_limits_at
from glorenz.inference.resampling.null_distribution import student_critical


class Interval(NamedTuple):
    """Lower and upper limits, NaN where the test is undefined."""

    low: Floats
    high: Floats


def normal_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `adf` would not reject."""
    d = batch.difference
    z = student_critical(confidence_level, side, batch.design.degrees_of_freedom)
    return _around(d, z * np.where(d.variance > 0, d.standard_error, np.nan), side)


def band(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits that hold at every t of the grid at once, from the law of the largest statistic."""
    d, critical = batch.studentised, batch.null_distribution.critical(confidence_level, side)
    with np.errstate(invalid="ignore"):
        half = np.where(np.isinf(critical), critical, critical * d.standard_error)
    half[np.isnan(batch.null_distribution.statistic)] = np.nan
    half[np.ix_(batch.is_defined, ~batch.can_differ)] = 0
    return _around(d, half, side)


def likelihood_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `cjel` would not reject."""
    limits = cjel_limits_at(batch, student_critical(confidence_level, side, None))
    return _open_on(side, limits[..., 0], limits[..., 1])


def _around(d: Difference, half: Floats, side: Side) -> Interval:
    return _open_on(side, (d.estimate - half) * d.scale, (d.estimate + half) * d.scale)


def _open_on(side: Side, low: Floats, high: Floats) -> Interval:
    """A one-sided interval has no limit on the side of its alternative."""
    unlimited = np.where(np.isnan(low), np.nan, np.inf)
    return Interval(
        -unlimited if side is Side.LESS else low, unlimited if side is Side.GREATER else high
    )
