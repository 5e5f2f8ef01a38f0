"""How far the paper's `jel` and `ajel` can be trusted on given samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri

from glorenz.arrays import Floats
from glorenz.inference.checks import check_samples
from glorenz.inference.ordinates import Difference
from glorenz.inference.ranks import lower_rank


class JelDiagnosis(NamedTuple):
    """By t."""

    variance_ratio: Floats  # true over assumed
    limiting_size: Floats
    tie_shift: Floats  # the most that ties at a quantile move an ordinate, in assumed errors


def limiting_size(variance_ratio: ArrayLike, alpha: float) -> Floats:
    """P(chi-square with 1 df > critical value / r)."""
    with np.errstate(divide="ignore"):
        return chdtrc(1, chdtri(1, alpha) / np.asarray(variance_ratio, float))


def diagnose_jel(x: ArrayLike, y: ArrayLike, t: ArrayLike, alpha: float) -> JelDiagnosis:
    """For two flat samples.

    `jel` assumes the variance of X 1(X <= q), where that of (X - q) 1(X <= q) is true. It also
    takes in the whole block of values that tie with q, not only the share t.
    """
    layout, samples = check_samples(t, ("x", x, None), ("y", y, None), smallest=2)
    difference = Difference.of(samples[0], samples[1], layout.t)
    assumed, shift = np.zeros((2, len(layout.t)))
    for sample, ordinates in zip(samples, (difference.x, difference.y), strict=True):
        values = sample.values[0] / difference.unit[0]
        m, q, shortfall = len(values), ordinates.quantile[0], ordinates.shortfall[0]
        count = values.searchsorted(q, "right")
        # X 1(X <= q) is the influence score's varying part plus q 1(X <= q).
        rest = 1 - count / m
        assumed += ordinates.variance[0] + q * rest * (q * count / m - 2 * shortfall) / m
        shift = np.maximum(shift, np.abs(q) * (count - lower_rank(m, layout.t)) / m)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, shift = difference.variance[0] / assumed, shift / np.sqrt(assumed)
    return JelDiagnosis(*(v[layout.order] for v in (ratio, limiting_size(ratio, alpha), shift)))
