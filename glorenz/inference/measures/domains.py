"""The incomes for which a measure is defined, in a sample and in a population."""

from collections.abc import Callable
from enum import Enum
from typing import Protocol

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.samples import Sample, scale_of

_NEVER_DRAWN = 1e-15  # incomes with a smaller chance do not count against a population


class Population(Protocol):
    """What a measure may ask of a population whose distribution is known."""

    @property
    def mean(self) -> float:
        """It may be infinite, or NaN."""

    def cdf(self, x: Floats) -> Floats:
        """P(income <= x)."""

    def quantile(self, u: Floats) -> Floats:
        """The smallest x with cdf(x) >= u."""

    def curve(self, t: Floats) -> Floats:
        """The generalized Lorenz curve, GL(t)."""

    def area(self) -> float:
        """The area under GL."""

    def expect(self, function: Callable[[Floats], Floats]) -> float:
        """E[function(income)], for a function of arrays. It is infinite if a tail diverges."""


class Domain(Enum):
    """What a measure needs, in words. Each domain lies within the one before it."""

    ANY = "any incomes"
    POSITIVE_MEAN = "a mean above 0"
    NOT_NEGATIVE = "incomes of 0 or more"
    POSITIVE = "incomes above 0"

    @property
    def excluded(self) -> str:
        """The single incomes that it excludes, in words. It is empty if there are none."""
        return {Domain.NOT_NEGATIVE: "below 0", Domain.POSITIVE: "of 0 or less"}.get(self, "")

    def count_excluded(self, sample: Sample) -> Integers:
        """By row, how many incomes with a weight above 0 it excludes."""
        if not self.excluded:
            return np.zeros(len(sample.values), np.int64)
        is_excluded = sample.values <= 0 if self is Domain.POSITIVE else sample.values < 0
        if sample.weights is not None:
            is_excluded &= sample.weights > 0
        return np.count_nonzero(is_excluded, axis=1)

    def holds(self, sample: Sample) -> Booleans:
        """By row, whether the sample lies in it."""
        if self is Domain.ANY:
            return np.ones(len(sample.values), bool)
        return (sign_of_mean(sample) > 0) & (self.count_excluded(sample) == 0)

    def unmet_need(self, population: Population) -> str | None:
        """What the population lacks, as words that follow "a population". None if nothing."""
        if self is Domain.ANY:
            return None
        if self is Domain.NOT_NEGATIVE and population.quantile(np.array([_NEVER_DRAWN]))[0] < 0:
            return f"with no incomes {self.excluded}"
        if self is Domain.POSITIVE and population.cdf(np.zeros(1))[0] > _NEVER_DRAWN:
            return f"with no incomes {self.excluded}"
        if population.mean <= 0:
            return "whose mean is above 0"
        if not np.isfinite(population.mean):
            return "whose mean is finite and can be integrated, such as one with a lighter tail"
        return None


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
