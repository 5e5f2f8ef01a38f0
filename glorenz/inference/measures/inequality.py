"""Lorenz ordinates and the Gini index, with their influence scores. Both divide by the mean."""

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
    terms = sample.values / scale_of(sample)
    if sample.weights is not None:
        terms *= sample.weights
    total = terms.sum(axis=1)
    is_rounding = np.abs(total) <= 1e-14 * np.abs(terms).sum(axis=1)
    return np.where(is_rounding, 0, np.sign(total))


class LorenzOrdinates(Estimates):
    """L(t) = GL(t) / GL(1). By the delta method, its score is [z(t) - L(t) z(1)] / mean."""

    @cached_property
    def estimate(self) -> Floats:
        return self._generalized.estimate[:, :-1] / self._mean

    def influence(self, j: int) -> Floats:
        of_ordinate = self._generalized.influence(j)
        return (of_ordinate - self.estimate[:, j, None] * self._influence_on_mean) / self._mean

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        """The scores' products, multiplied out into covariances of generalized ordinates."""
        covariance = self._generalized.covariance_of
        one = np.full_like(i, self.points)  # the index of t = 1
        l_i, l_j = self.estimate[:, i], self.estimate[:, j]
        with_mean = l_j * covariance(i, one) + l_i * covariance(j, one)
        total = covariance(i, j) - with_mean + l_i * l_j * covariance(one, one)

        # Rounding must leave no variance below 0, and none at t = 1, where L is always 1.
        total = np.where(i == j, total.clip(0), total)
        total *= (self.t[i] < 1) & (self.t[j] < 1)
        return total / self._mean.reshape(-1, *[1] * i.ndim) ** 2

    def under(self, weights: Floats) -> Floats:
        ordinates = self._generalized.under(weights)
        mean = ordinates[:, -1:]
        return ordinates[:, :-1] / np.where(mean > 0, mean, np.nan)

    @cached_property
    def _generalized(self) -> Ordinates:
        """GL at each t, and then at 1."""
        return Ordinates(self.sample, np.append(self.t, 1), scale_of(self.sample), upper=self.upper)

    @property
    def _mean(self) -> Floats:
        return self._generalized.estimate[:, -1:]

    @cached_property
    def _influence_on_mean(self) -> Floats:
        return self._generalized.influence(self.points)


class GiniIndex(Estimates):
    """G = sum of p_i p_j |s_i - s_j| / (2 mean), for the shares of weight p.

    With a_i = sum of p_j |s_i - s_j| over j, its score is a_i / mean - G (1 + s_i / mean). Both are
    computed from the gaps between neighbours, so equal incomes give exactly 0.
    """

    @cached_property
    def values(self) -> Floats:
        return self.sample.values / scale_of(self.sample)  # so that no sum overflows

    @cached_property
    def estimate(self) -> Floats:
        return self.under(self.weights)

    def under(self, weights: Floats) -> Floats:
        cumulative = weights.cumsum(axis=1)
        below, total = cumulative[:, :-1], cumulative[:, -1:]
        # A gap counts once for each pair of values that has one member on either side of it.
        sum_of_distances = _row_products(self._gaps, below * (total - below))
        income = _row_products(weights, self.values)
        return sum_of_distances / (total * np.where(income > 0, income, np.nan))

    def influence(self, j: int) -> Floats:
        return self._scores

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        terms = self.contributions(0)
        return _row_products(terms, terms)[:, np.maximum(i, j)]

    @cached_property
    def _gaps(self) -> Floats:
        return np.diff(self.values)

    @cached_property
    def _scores(self) -> Floats:
        mean = _row_products(self.shares, self.values)
        below = self.shares.cumsum(axis=1)[:, :-1]

        # A step up a gap moves away from the share below it, and towards the rest.
        distance = np.zeros_like(self.values)
        np.cumsum(self._gaps * (2 * below - 1), axis=1, out=distance[:, 1:])
        distance += _row_products(self._gaps, 1 - below)  # a_i of the lowest value
        return distance / mean - self.estimate * (1 + self.values / mean)


def _row_products(a: Floats, b: Floats) -> Floats:
    """The inner product of each pair of rows, as a column."""
    return np.einsum("...i,...i->...", a, b)[:, None]
