"""Lorenz ordinates, which are the generalized ones over the mean, and their influence scores."""

from functools import cached_property

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.measures.base import Estimates, Measure
from glorenz.inference.measures.domains import Domain, Population
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.samples import Sample, scale_of


class Lorenz(Measure):
    family = "lorenz"
    noun = "Lorenz curve"
    symbol = "L"
    is_curve = True
    is_relative = True
    domain = Domain.POSITIVE_MEAN
    fixed_at = (0, 1)
    needs_true_value = False

    def estimator(
        self, sample: Sample, t: Floats, scale: Floats, *, upper: bool = False
    ) -> Estimates:
        return LorenzOrdinates(sample, t, scale, upper=upper)

    def true_values(self, population: Population, t: Floats) -> Floats:
        return population.curve(t) / population.mean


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
