"""Confidence intervals for GL_x(t) - GL_y(t)."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from glorenz.arrays import Floats
from glorenz.inference.methods import Batch, cjel_statistic
from glorenz.inference.ordinates import Sample

_TOLERANCE = 1e-7  # one more secant step follows, which about squares it
_MOST_ROUNDS = 400


class Interval(NamedTuple):
    """Lower and upper limits, NaN where the test is undefined."""

    low: Floats
    high: Floats


def normal_interval(batch: Batch, confidence_level: float) -> Interval:
    """The differences that `adf` would not reject."""
    d = batch.difference
    half = ndtri(0.5 + confidence_level / 2) * np.where(d.variance > 0, d.standard_error, np.nan)
    return Interval((d.estimate - half) * d.unit, (d.estimate + half) * d.unit)


def likelihood_interval(batch: Batch, confidence_level: float) -> Interval:
    """The differences that `cjel` would not reject. Both limits are sought in one batch."""
    z = ndtri(0.5 + confidence_level / 2)
    d = batch.studentised
    half = z * np.where(d.variance > 0, d.standard_error, np.nan) * d.unit
    centre, step = np.tile(d.estimate * d.unit, (2, 1)), np.vstack([-half, half])
    twice = dataclasses.replace(batch, x=_twice(batch.x), y=_twice(batch.y))
    steps = _reach_one(lambda at: np.sqrt(cjel_statistic(twice, centre + at * step)) / z, step * 0)
    return Interval(*np.split(centre + steps * step, 2))


def _twice(sample: Sample) -> Sample:
    values, weights, _ = sample
    return Sample(np.tile(values, (2, 1)), None if weights is None else np.tile(weights, (2, 1)))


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
