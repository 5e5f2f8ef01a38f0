"""What a measure must supply, so that every design and every test can use it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.samples import Sample


class Estimates(ABC):
    """What one sample says of a measure, by row and point. An index has one point.

    A new measure supplies `estimate` and `influence`. The rest follows from those two, and is
    overridden only for speed or precision.

    Everything is in multiples of `scale`, which is 1 for a measure that is relative to the mean.
    `upper` asks for the upper quantile, where there is a choice.
    """

    def __init__(self, sample: Sample, t: Floats, scale: Floats, *, upper: bool = False) -> None:
        self.sample, self.t, self.scale, self.upper = sample, t, scale, upper

    @property
    @abstractmethod
    def estimate(self) -> Floats:
        """By row and point."""

    @abstractmethod
    def influence(self, j: int) -> Floats:
        """By row and value, the influence scores z_i at point j. Their weighted mean is 0."""

    @property
    def points(self) -> int:
        return len(self.t)

    @cached_property
    def values(self) -> Floats:
        """The incomes s_i, by row and in ascending order."""
        return self.sample.values / self.scale

    @cached_property
    def weights(self) -> Floats:
        """The weights w_i. Equal weights have one row, which serves for all."""
        if self.sample.weights is None:
            return np.ones((1, self.sample.values.shape[1]))
        return self.sample.weights

    @cached_property
    def shares(self) -> Floats:
        """Each value's share p_i of its row's weight."""
        return self.weights / self.weights.sum(axis=1, keepdims=True)

    def contributions(self, j: int) -> Floats:
        """p_i z_i at point j. Every design builds its variance from these."""
        return self.shares * self.influence(j)

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        """By row, the covariance of the estimates at points i and j, for independent values."""
        terms = np.stack([self.contributions(k) for k in range(self.points)], axis=1)
        matrix = terms @ terms.swapaxes(1, 2)
        return matrix[:, i, j]

    @cached_property
    def variance(self) -> Floats:
        every = np.arange(self.points)
        return self.covariance_of(every, every)

    @cached_property
    def covariance(self) -> Floats:
        every = np.arange(self.points)
        return self.covariance_of(every[:, None], every[None, :])

    def under(self, weights: Floats) -> Floats:
        """The estimate with other weights on the same values, for a sample of one row."""
        return type(self)(self.sample._replace(weights=weights), self.t, self.scale).estimate

    def minus(self, other: Self) -> Floats:
        return self.estimate - other.estimate

    @property
    def magnitude(self) -> Floats:
        """The size of the terms in the estimate, to which its rounding error is relative."""
        return 1 + np.abs(self.estimate)


@dataclass(frozen=True)
class Measure:
    """A curve or an index.

    A measure that `is_relative` stays the same when all incomes are doubled, and needs a mean above
    0. Any other must double with the incomes.
    """

    name: str
    noun: str
    symbol: str
    estimator: type[Estimates]
    is_relative: bool
    is_curve: bool = False
    fixed_at: tuple[float, ...] = ()  # the t at which it is the same for every sample

    def fixed(self, t: Floats) -> Booleans:
        """The points at which any two samples agree by construction."""
        return (np.asarray(t)[..., None] == self.fixed_at).any(axis=-1)
