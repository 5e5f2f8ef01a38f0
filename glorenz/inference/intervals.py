"""Confidence intervals and bands for the difference x - y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.cjel import cjel_statistic
from glorenz.inference.difference import Difference
from glorenz.inference.laws import student_critical
from glorenz.inference.nulls import Side

_TOLERANCE = 1e-7  # one more secant step follows, which about squares it
_MOST_ROUNDS = 400


class Interval(NamedTuple):
    """Lower and upper limits, NaN where the test is undefined."""

    low: Floats
    high: Floats


def normal_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `adf` would not reject."""
    d = batch.difference
    z = student_critical(confidence_level, side, batch.sampling.degrees_of_freedom)
    return _around(d, z * np.where(d.variance > 0, d.standard_error, np.nan), side)


def band(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """Limits that hold at every t of the grid at once, from the law of the largest statistic."""
    d, critical = batch.studentised, batch.law.critical(confidence_level, side)
    with np.errstate(invalid="ignore"):
        half = np.where(np.isinf(critical), critical, critical * d.standard_error)
    half[np.isnan(batch.law.statistic)] = np.nan
    half[np.ix_(batch.is_defined, ~batch.is_free)] = 0
    return _around(d, half, side)


def index_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """For a measure of one point, where Student's t needs no draws."""
    return (band if batch.sampling.unit else normal_interval)(batch, confidence_level, side)


def likelihood_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `cjel` would not reject."""
    z, d = student_critical(confidence_level, side, None), batch.studentised
    half, centre = z * np.where(d.variance > 0, d.standard_error, np.nan), d.estimate * d.unit

    def limit(step: Floats) -> Floats:
        def root(at: Floats) -> Floats:
            return np.sqrt(cjel_statistic(batch, centre + at * step)) / abs(z)

        return centre + step * (_reach_one(root, step * 0) if z else 1)

    return _open_on(side, limit(-half * d.unit), limit(half * d.unit))


def _around(d: Difference, half: Floats, side: Side) -> Interval:
    return _open_on(side, (d.estimate - half) * d.unit, (d.estimate + half) * d.unit)


def _open_on(side: Side, low: Floats, high: Floats) -> Interval:
    """A one-sided interval has no limit on the side of its alternative."""
    unlimited = np.where(np.isnan(low), np.nan, np.inf)
    return Interval(
        -unlimited if side is Side.LESS else low, unlimited if side is Side.GREATER else high
    )


def _reach_one(function: Callable[[Floats], Floats], origin: Floats) -> Floats:
    """Where each entry of a function reaches 1, given that it is 0 at 0 and nearly the identity.

    The secant method, which bisects when it would leave its bracket. NaN in `origin` stays NaN.
    """
    low, high = origin.copy(), np.full_like(origin, np.inf)
    before, value_before, at, is_open = origin, origin, origin + 1, np.isfinite(origin)
    for round_ in range(_MOST_ROUNDS):
        if not is_open.any():
            break
        value = function(np.where(is_open, at, np.nan))  # the kernel does not solve at NaN
        low, high = np.where(value < 1, at, low), np.where(value >= 1, at, high)
        with np.errstate(all="ignore"):  # the statistic is infinite outside the hull
            secant = at + (1 - value) * (at - before) / (value - value_before)
        is_sound = (secant > low) & (secant < np.minimum(high, 4 * at)) & (round_ % 8 < 7)
        is_close = np.abs(value - 1) < _TOLERANCE
        guess = np.where(
            is_sound, secant, np.where(is_close, at, np.minimum((low + high) / 2, 4 * at))
        )
        before, value_before, at = at, value, np.where(is_open, guess, at)
        is_open &= ~is_close & (high - low > 1e-12 * low) & ~np.isnan(value)
    return at
