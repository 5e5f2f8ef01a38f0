"""How far the tests can be trusted on given data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.arguments import check_samples
from glorenz.inference.difference import Difference
from glorenz.inference.measures import Measure
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.samples import Sample, lower_rank, position, scale_of

NEAR_ZERO = 5  # standard errors of a mean that shares are divided by

# Below these limits, `compare` warns of the methods that the user names.
FEW_UNITS = 15  # PSUs that hold one group
FEW_VALUES = 20  # in a group: the smallest sample in the paper
_FEW = 25  # effective values on one side of the quantile


def is_too_small(size: float, t: Floats, measure: Measure) -> Booleans:
    """By t, whether `adf` and `cjel` are unreliable at the smaller effective size."""
    # The top incomes enter a share at every t, but a generalized ordinate only at t = 1.
    at_the_top = size * (1 - t) < _FEW if measure.is_relative else (t == 1) & (size < 4 * _FEW)
    return (size * np.minimum(t, 0.5) < _FEW) | at_the_top


def is_too_far_out(size: float, t: Floats, measure: Measure, *, with_adf: bool) -> Booleans:
    """By t, whether `cjel`, or else `adf`, has a size above about 0.1 in unweighted samples.

    That needs far fewer values than weighted samples do, except at the top of a Lorenz curve.
    """
    if size < FEW_VALUES:  # then no t is reliable, which is said apart
        return np.zeros(len(t), bool)
    below = position(int(size), t)
    at_the_bottom = (below >= 1) & (below < (5 if with_adf else 2))  # with none, there is no test
    # The further out in the tail, the more skewed are the incomes above the quantile.
    at_the_top = size - below < np.where(t > 0.9, _FEW, 10)
    return at_the_bottom | (at_the_top & measure.is_relative)


def has_uncertain_mean(sample: Sample) -> Booleans:
    """By row, whether the mean is too few standard errors above 0 to divide by it safely."""
    mean = Ordinates(sample, np.ones(1), scale_of(sample))
    return (mean.estimate < NEAR_ZERO * np.sqrt(mean.variance))[:, 0]


def is_near_normal(difference: Difference) -> bool:
    """Whether Lyapunov's ratio, sum |e|^3 / se^3, is small for two independent samples' index.

    The error of the normal approximation is of that order. Below 0.03 it moves a size by about
    0.002.
    """
    terms = (np.abs(side.contributions(0)[0]) for side in (difference.x, difference.y))
    sum_of_cubes = sum(e @ (e * e) for e in terms)
    return bool(sum_of_cubes < 0.03 * difference.standard_error[0, 0] ** 3)


def design_effect(difference: Difference, pairs: Sequence[Integers] | None) -> Floats:
    """By t, the variance over that in simple random samples of the same sizes.

    `pairs` has, for x and for y, the order that lines the pairs up.
    """
    sides = difference.x, difference.y
    simple = np.zeros_like(difference.variance)
    weights = [side.sample.weights for side in sides]
    inverse_shares = [None if w is None else w[0].mean() / w[0] for w in weights]
    partners = pairs[1][pairs[0].argsort()] if pairs else None
    for j in range(simple.shape[1]):
        terms = [side.contributions(j)[0] for side in sides]
        if pairs:
            terms = [terms[0] - terms[1][partners]]
        for term, inverse in zip(terms, inverse_shares, strict=False):
            simple[0, j] += term @ (term if inverse is None else term * inverse)
    return difference.variance / np.where(difference.variance > 0, simple, np.nan)


class JelDiagnosis(NamedTuple):
    """How far `jel` is from its nominal level, at each t."""

    variance_ratio: Floats  # the true variance over the one that it assumes
    limiting_size: Floats
    tie_shift: Floats  # the most that ties at a quantile move an ordinate, in standard errors


def limiting_size(variance_ratio: ArrayLike, alpha: float) -> Floats:
    """P(chi-square with 1 df > critical value / r)."""
    with np.errstate(divide="ignore"):
        return chdtrc(1, chdtri(1, alpha) / np.asarray(variance_ratio, float))


def diagnose_jel(x: ArrayLike, y: ArrayLike, t: ArrayLike, alpha: float) -> JelDiagnosis:
    """Diagnose `jel` on one pair of samples.

    `jel` assumes the variance of X 1(X <= q), where that of (X - q) 1(X <= q) is true. It also
    takes in the whole block of values that tie with q, not only the share t.
    """
    shape, samples = check_samples(t, ("x", x, None), ("y", y, None), smallest=2)
    scale = scale_of(*samples)
    true, assumed, shift = np.zeros((3, len(shape.t)))
    for sample in samples:
        ordinates = Ordinates(sample, shape.t, scale)
        values = ordinates.values[0]
        true += ordinates.variance[0]
        m, q, shortfall = len(values), ordinates.quantile[0], ordinates.shortfall[0]
        count = values.searchsorted(q, "right")
        # X 1(X <= q) is the influence score's varying part plus q 1(X <= q).
        rest = 1 - count / m
        assumed += ordinates.variance[0] + q * rest * (q * count / m - 2 * shortfall) / m
        shift = np.maximum(shift, np.abs(q) * (count - lower_rank(m, shape.t)) / m)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, shift = true / assumed, shift / np.sqrt(assumed)
    return JelDiagnosis(*(v[shape.order] for v in (ratio, limiting_size(ratio, alpha), shift)))
