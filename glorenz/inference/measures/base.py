"""What every measure's estimator gives, so that any way of sampling can use it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.samples import Sample


class Estimates(ABC):
    """What one sample says of a measure, by row and point.

    `variance` and `covariance` treat the values as independent. Any other way of sampling builds
    its own from the `contributions`, or from the estimates `under` other weights.
    """

    sample: Sample

    @property
    @abstractmethod
    def estimate(self) -> Floats: ...

    @abstractmethod
    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        """By row, the covariance of the estimates at the points i and j."""

    @abstractmethod
    def contributions(self, j: int) -> Floats:
        """Each value's weight times the derivative of the estimate at point j by that weight."""

    @abstractmethod
    def under(self, weights: Floats) -> Floats:
        """The estimate with other weights on the same values, for a sample of one row."""

    @property
    @abstractmethod
    def points(self) -> int: ...

    @property
    def magnitude(self) -> Floats:
        """The size of the terms in the estimate, to which its rounding error is relative."""
        return 1 + np.abs(self.estimate)

    def minus(self, other: Self) -> Floats:
        return self.estimate - other.estimate

    @cached_property
    def variance(self) -> Floats:
        every = np.arange(self.points)
        return self.covariance_of(every, every)

    @cached_property
    def covariance(self) -> Floats:
        every = np.arange(self.points)
        return self.covariance_of(every[:, None], every[None, :])
