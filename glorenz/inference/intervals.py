"""Confidence intervals for GL_x(t) - GL_y(t)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from glorenz.arrays import Floats, Integers
from glorenz.inference.methods import Batch, cjel_statistic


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
    """The differences that `cjel` would not reject."""
    z = ndtri(0.5 + confidence_level / 2)
    d = batch.studentised
    centre = d.estimate * d.unit
    error = np.where(d.variance > 0, d.standard_error, np.nan) * d.unit
    return Interval(_limit(batch, centre, -z * error, z), _limit(batch, centre, z * error, z))


def _limit(batch: Batch, centre: Floats, step: Floats, z: float) -> Floats:
    """Where the root of the statistic reaches z, going from `centre` in the direction of `step`."""
    from scipy.optimize.elementwise import find_root  # slow to import, and only needed here

    def excess(steps: Floats, index: Integers) -> Floats:
        null = np.full(centre.shape, np.nan)  # the kernel does not solve at NaN
        null.flat[index] = centre.flat[index] + steps * step.flat[index]
        root = np.sqrt(cjel_statistic(batch, null).flat[index])
        return np.minimum(root / z, 10) - 1  # finite, also outside the hull

    index = np.flatnonzero(np.isfinite(step))
    near, far = np.zeros(len(index)), np.full(len(index), 1.25)
    short = np.ones(len(index), bool)
    while short.any():  # ends, since the statistic is infinite outside the hull
        short[short] = excess(far[short], index[short]) < 0
        near[short], far[short] = far[short], 2 * far[short]
    limit = np.full(centre.shape, np.nan)
    if len(index):
        steps = find_root(excess, (near, far), args=(index,), tolerances={"xrtol": 1e-11}).x
        limit.flat[index] = centre.flat[index] + steps * step.flat[index]
    return limit
