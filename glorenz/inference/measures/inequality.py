"""Lorenz ordinates and the Gini index, with their influence scores. Neither has a unit."""

from functools import cached_property

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.measures.base import Estimates
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.samples import Sample, scale_of


def sign_of_mean(sample: Sample) -> Floats:
    """The sign of each row's mean. A mean that is 0 but for rounding has the sign 0."""
    if (sample.values[:, 0] >= 0).all():
        return np.sign(sample.values[:, -1])
    terms = sample.values / scale_of(sample) * (1 if sample.weights is None else sample.weights)
    total = terms.sum(axis=1)
    return np.sign(total) * (np.abs(total) > 1e-14 * np.abs(terms).sum(axis=1))


class LorenzOrdinates(Estimates):
    """L(t) = GL(t) / mean. By the delta method, its score is [z(t) - L(t) z(1)] / mean."""

    def __init__(self, sample: Sample, t: Floats, *, upper: bool = False) -> None:
        self.sample, self._varies = sample, t < 1
        self._generalized = Ordinates(sample, np.append(t, 1), scale_of(sample), upper=upper)
        self._mean = self._generalized.estimate[:, -1:]

    @property
    def points(self) -> int:
        return len(self._varies)

    @cached_property
    def estimate(self) -> Floats:
        return self._generalized.estimate[:, :-1] / self._mean

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        of, share = self._generalized.covariance_of, self.estimate
        one = np.full_like(i, self.points)  # the index of t = 1
        shared = share[:, j] * of(i, one) + share[:, i] * of(j, one)
        total = of(i, j) - shared + share[:, i] * share[:, j] * of(one, one)
        total = np.where(i == j, total.clip(0), total) * (self._varies[i] & self._varies[j])
        return total / self._mean.reshape(-1, *[1] * i.ndim) ** 2

    @cached_property
    def _of_mean(self) -> Floats:
        return self._generalized.contributions(self.points)

    def contributions(self, j: int) -> Floats:
        of_ordinate = self._generalized.contributions(j)
        return (of_ordinate - self.estimate[:, [j]] * self._of_mean) / self._mean

    def under(self, weights: Floats) -> Floats:
        ordinates = self._generalized.under(weights)
        return ordinates[:, :-1] / np.where(ordinates[:, -1:] > 0, ordinates[:, -1:], np.nan)


class GiniIndex(Estimates):
    """G = sum of p_i p_j |s_i - s_j| / (2 mean), for the shares of weight p. It has one point.

    With a_i = sum of p_j |s_i - s_j| over j, its score is a_i / mean - G (1 + s_i / mean). Both are
    computed from the gaps between neighbours, so equal incomes give exactly 0.
    """

    points = 1

    def __init__(self, sample: Sample) -> None:
        self.sample, self._values = sample, sample.values / scale_of(sample)
        self._weights = np.ones_like(self._values[:1]) if sample.weights is None else sample.weights
        self._gaps = np.diff(self._values)

    @cached_property
    def estimate(self) -> Floats:
        return self.under(self._weights)

    def under(self, weights: Floats) -> Floats:
        cumulative = weights.cumsum(axis=1)
        below, total = cumulative[:, :-1], cumulative[:, -1:]
        income = _row_sums(weights, self._values)
        pairs = _row_sums(self._gaps, below * (total - below))
        return pairs / (total * np.where(income > 0, income, np.nan))

    @cached_property
    def _contributions(self) -> Floats:
        shares = self._weights / self._weights.sum(axis=1, keepdims=True)
        mean, below = _row_sums(shares, self._values), shares.cumsum(axis=1)[:, :-1]
        distance = np.zeros_like(self._values)
        np.cumsum(self._gaps * (2 * below - 1), axis=1, out=distance[:, 1:])
        distance += _row_sums(self._gaps, 1 - below)
        return shares * (distance / mean - self.estimate * (1 + self._values / mean))

    def contributions(self, j: int) -> Floats:
        return self._contributions

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        return _row_sums(self._contributions, self._contributions)[:, np.maximum(i, j)]


def _row_sums(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)[:, None]
