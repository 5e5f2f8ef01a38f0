"""Generalized Lorenz ordinates and their covariance, with or without sampling weights.

With q the quantile at t, the influence scores are z_i = min(s_i - q, 0) + t q. Their weighted mean
is GL(t), and the covariance of two ordinates is sum w_i^2 (z_i - GL)(z'_i - GL') / (sum w)^2:
without weights, that of Beach and Davidson (1983). Running sums give both in one pass for all t.
"""

from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample, lower_rank, upper_rank, weighted_rank


class Ordinates(Estimates):
    """One sample's ordinates at ascending t, by row and t, in multiples of `unit`."""

    def __init__(self, sample: Sample, t: Floats, unit: Floats, *, upper: bool = False) -> None:
        self.sample, m = sample, sample.values.shape[1]
        self._values = sample.values / unit
        self._weights = np.ones((1, m)) if sample.weights is None else sample.weights
        self._cumulative = self._weights.cumsum(axis=1)
        self._total = self._cumulative[:, -1:]
        self._t = t
        if sample.weights is None:
            self._index = (upper_rank if upper else lower_rank)(m, t)[None] - 1
        else:
            self._index = weighted_rank(self._cumulative, t, upper=upper) - 1
        self.quantile = self._at_t(self._values)

    @property
    def points(self) -> int:
        return len(self._t)

    @cached_property
    def shortfall(self) -> Floats:
        """The weighted mean of max(q - s, 0)."""
        return self._at_t(self._shortfalls(self._cumulative)) / self._total

    def _at_t(self, running: Floats) -> Floats:
        return np.take_along_axis(running, self._index, axis=1)

    def _shortfalls(self, cumulative: Floats) -> Floats:
        """For each k, the weighted sum of s(k) - s(i) over i <= k."""
        sums = np.zeros_like(self._values)
        np.cumsum(np.diff(self._values) * cumulative[:, :-1], axis=1, out=sums[:, 1:])
        return sums

    @cached_property
    def estimate(self) -> Floats:
        """The integral of the sample quantile function from 0 to t."""
        below = np.zeros_like(self._values)
        np.cumsum((self._weights * self._values)[:, :-1], axis=1, out=below[:, 1:])
        part = self._t * self._total - self._at_t(self._cumulative - self._weights)
        return (self._at_t(below) + part * self.quantile) / self._total

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Under squared weights: the weight up to and past q, the shortfall and the spread."""
        squares = self._weights**2
        weight = squares.cumsum(axis=1)
        shortfall = self._shortfalls(weight)
        mean = shortfall[:, 1:] / weight[:, :-1].clip(np.finfo(float).tiny)
        share = squares[:, 1:] / weight[:, 1:].clip(np.finfo(float).tiny)
        spread = np.zeros_like(shortfall)
        np.cumsum(mean * shortfall[:, 1:] * share, axis=1, out=spread[:, 1:])  # Welford's update
        below = self._at_t(weight)
        return below, weight[:, -1:] - below, self._at_t(shortfall), self._at_t(spread)

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        i, j = np.minimum(i, j), np.maximum(i, j)
        below, above, shortfall, spread = self._moments
        mean_i, mean_j = self.shortfall[:, i], self.shortfall[:, j]
        rise = self.quantile[:, j] - self.quantile[:, i]
        local = shortfall[:, i] / below[:, i].clip(np.finfo(float).tiny)
        up_to_i = spread[:, i] + below[:, i] * (local - mean_i) * (local + rise - mean_j)
        past_i = above[:, i] * mean_j - (shortfall[:, j] - shortfall[:, i] - below[:, i] * rise)
        total = self._total.reshape(-1, *[1] * i.ndim)
        return (up_to_i + mean_i * past_i) / total**2

    def contributions(self, j: int) -> Floats:
        """w (z - GL) / sum(w) at t[j], for each value."""
        z = np.minimum(self._values - self.quantile[:, [j]], 0) + self.shortfall[:, [j]]
        return self._weights / self._total * z

    @property
    def magnitude(self) -> Floats:
        return np.abs(self._t * self.quantile) + self.shortfall

    def minus(self, other: Self) -> Floats:
        """The difference in t q - shortfall, arranged so that equal quantiles cancel exactly."""
        return self._t * (self.quantile - other.quantile) - (self.shortfall - other.shortfall)

    def under(self, weights: Floats) -> Floats:
        """As `estimate`, but quicker, from just the sums between the quantiles."""
        values, (row,) = self._values[0], weights
        cumulative = row.cumsum()
        (index,) = weighted_rank(cumulative[None], self._t, upper=False) - 1
        ends = np.unique(index)
        parts = [np.einsum("i,i", row[a:b], values[a:b]) for a, b in pairwise([0, *ends])]
        below = np.cumsum(parts)[ends.searchsorted(index)]
        part = self._t * cumulative[-1] - (cumulative[index] - row[index])
        return ((below + part * values[index]) / cumulative[-1])[None]
