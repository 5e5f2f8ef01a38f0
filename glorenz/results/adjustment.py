"""Size-adjusted power, from the p-value histograms of a scenario and its baseline.

The adjusted test rejects up to the p-value at which the baseline's rejection rate is alpha. In the
bin where that happens it rejects at random, with the chance that makes the size exactly alpha.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats


class Adjusted(NamedTuple):
    power: Floats
    critical_pvalue: Floats
    slope: Floats  # of power against size, which carries the baseline's Monte Carlo error


def adjust(null: Floats, alternative: Floats, edges: Floats, alpha: float) -> Adjusted:
    """From rejection rates at every edge, on the last axis. NaN if the size cannot reach alpha."""
    step = min(alpha, 1 - alpha) / 2
    low, high = (_at_size(null, alternative, alpha + sign * step) for sign in (-1, 1))
    power = _at_size(null, alternative, alpha)
    slope = np.where(np.isnan(high), (power - low) / step, (high - low) / (2 * step))
    return Adjusted(power, _at_size(null, np.broadcast_to(edges, null.shape), alpha), slope)


def _at_size(null: Floats, values: Floats, size: float) -> Floats:
    """`values`, interpolated to where `null` reaches `size`. Both start from 0."""
    reached = null >= size
    bin_ = reached.argmax(axis=-1)[..., None]

    def ends(curve: Floats) -> tuple[Floats, Floats]:
        before = np.where(bin_ > 0, np.take_along_axis(curve, bin_ - 1, -1), 0)
        return before[..., 0], np.take_along_axis(curve, bin_, -1)[..., 0]

    (null_left, null_right), (left, right) = ends(null), ends(values)
    width = np.where(reached.any(axis=-1), null_right - null_left, np.nan)
    slope = (right - left) / width
    return size * slope + (left - null_left * slope)
