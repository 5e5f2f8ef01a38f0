"""Generalized Lorenz ordinates and their covariance, with or without sampling weights.

Let q be the quantile at t. A value s falls short of it by max(q - s, 0), and c is the weighted mean
of those shortfalls. Then

    GL(t) = t q - c,    and the influence score of s is  z = min(s - q, 0) + c.

The covariance of two ordinates is the sum of p^2 z z' over the values' shares of weight p. Without
weights, that is the formula of Beach and Davidson (1983). Running sums over the sorted values give
it for all t in one pass. They add only terms that are not negative, so tied values give exactly 0.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.measures.base import Estimates, Measure
from glorenz.inference.measures.domains import Domain, Population
from glorenz.inference.samples import Sample, lower_rank, upper_rank, weighted_rank

_TINY = np.finfo(float).tiny  # stands in for a sum of weights of 0, so that 0 / 0 gives 0


class GeneralizedLorenz(Measure):
    family = "generalized"
    noun = "generalized Lorenz curve"
    symbol = "GL"
    is_curve = True
    is_relative = False
    domain = Domain.ANY
    fixed_at = (0,)
    needs_true_value = False

    def estimator(
        self, sample: Sample, t: Floats, scale: Floats, *, upper: bool = False
    ) -> Estimates:
        return Ordinates(sample, t, scale, upper=upper)

    def true_values(self, population: Population, t: Floats) -> Floats:
        return population.curve(t)


class _Moments(NamedTuple):
    """By row and t, the sums under squared weights from which every covariance follows."""

    weight_below: Floats  # of the values up to the quantile
    weight_above: Floats
    shortfall: Floats
    sum_of_squares: Floats  # of the values up to the quantile, about their mean


class Ordinates(Estimates):
    """One sample's ordinates at ascending t."""

    @cached_property
    def estimate(self) -> Floats:
        """The integral of the sample quantile function from 0 to t."""
        income_before = np.zeros_like(self.values)
        np.cumsum((self.weights * self.values)[:, :-1], axis=1, out=income_before[:, 1:])
        weight_before = self._cumulative - self.weights
        # The quantile itself enters with the part of its weight that is needed to reach t.
        part = self.t * self._total - self._at_t(weight_before)
        return (self._at_t(income_before) + part * self.quantile) / self._total

    def influence(self, j: int) -> Floats:
        scores = self.values - self.quantile[:, j, None]
        np.minimum(scores, 0, out=scores)
        scores += self.shortfall[:, j, None]
        return scores

    @cached_property
    def quantile(self) -> Floats:
        """q, by row and t."""
        return self._at_t(self.values)

    @cached_property
    def shortfall(self) -> Floats:
        """c, by row and t."""
        return self._at_t(self._running_shortfall(self._cumulative)) / self._total

    @property
    def magnitude(self) -> Floats:
        return np.abs(self.t * self.quantile) + self.shortfall

    def minus(self, other: Self) -> Floats:
        """The difference in t q - c, arranged so that equal quantiles cancel exactly."""
        return self.t * (self.quantile - other.quantile) - (self.shortfall - other.shortfall)

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        """The sum of p^2 z z', split at the lower of the two quantiles."""
        i, j = np.minimum(i, j), np.maximum(i, j)
        weight_below, weight_above, shortfall, sum_of_squares = self._moments
        c_i, c_j = self.shortfall[:, i], self.shortfall[:, j]
        rise = self.quantile[:, j] - self.quantile[:, i]

        # Up to the lower quantile, both scores are the income plus a constant.
        mean_shortfall = shortfall[:, i] / weight_below[:, i].clip(_TINY)
        product_of_means = (mean_shortfall - c_i) * (mean_shortfall + rise - c_j)
        below = sum_of_squares[:, i] + weight_below[:, i] * product_of_means

        # Above it, the first score is the constant c_i.
        shortfall_between = shortfall[:, j] - shortfall[:, i] - weight_below[:, i] * rise
        above = c_i * (weight_above[:, i] * c_j - shortfall_between)

        total = self._total.reshape(-1, *[1] * i.ndim)
        return (below + above) / total**2

    def under(self, weights: Floats) -> Floats:
        """As `estimate`, but quicker, from just the sums between the quantiles."""
        values, weights = self.values[0], weights[0]
        cumulative = weights.cumsum()
        total = cumulative[-1]
        place = weighted_rank(cumulative[None], self.t, upper=False)[0] - 1

        ends = np.unique(place)
        between = [np.einsum("i,i", weights[a:b], values[a:b]) for a, b in pairwise([0, *ends])]
        income_before = np.cumsum(between)[ends.searchsorted(place)]
        part = self.t * total - (cumulative[place] - weights[place])
        return ((income_before + part * values[place]) / total)[None]

    @cached_property
    def _cumulative(self) -> Floats:
        return self.weights.cumsum(axis=1)

    @property
    def _total(self) -> Floats:
        return self._cumulative[:, -1:]

    @cached_property
    def _place(self) -> Integers:
        """By row and t, the index of the quantile."""
        if self.sample.weights is not None:
            return weighted_rank(self._cumulative, self.t, upper=self.upper) - 1
        rank = upper_rank if self.upper else lower_rank
        return rank(self.values.shape[1], self.t)[None] - 1

    def _at_t(self, running: Floats) -> Floats:
        return np.take_along_axis(running, self._place, axis=1)

    def _running_shortfall(self, cumulative: Floats) -> Floats:
        """At each value, the weighted sum of the amounts by which lower values fall short of it."""
        sums = np.zeros_like(self.values)
        np.cumsum(np.diff(self.values) * cumulative[:, :-1], axis=1, out=sums[:, 1:])
        return sums

    @cached_property
    def _moments(self) -> _Moments:
        squared_weights = self.weights**2
        cumulative = squared_weights.cumsum(axis=1)
        shortfall = self._running_shortfall(cumulative)

        # Welford's update: what each further value adds to the sum of squares.
        distance_from_mean = shortfall[:, 1:] / cumulative[:, :-1].clip(_TINY)
        share = squared_weights[:, 1:] / cumulative[:, 1:].clip(_TINY)
        sum_of_squares = np.zeros_like(shortfall)
        np.cumsum(distance_from_mean * shortfall[:, 1:] * share, axis=1, out=sum_of_squares[:, 1:])

        below = self._at_t(cumulative)
        above = cumulative[:, -1:] - below
        return _Moments(below, above, self._at_t(shortfall), self._at_t(sum_of_squares))
