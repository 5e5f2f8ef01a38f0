"""What an index must supply: a measure that is one number. docs/architecture.md adds one."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.measures.base import Estimates, Measure
from glorenz.inference.measures.domains import Population
from glorenz.inference.samples import Sample, scale_of

_LARGEST = 1e100  # of an index without a unit, so that its variance cannot overflow


@dataclass(frozen=True, eq=False)
class Incomes:
    """Samples as an index gets them, one in each row. A number for each sample is a column."""

    # In ascending order. Their unit is arbitrary, and makes the largest about 1e120.
    values: Floats
    weights: Floats  # equal weights have one row, which serves for all

    @cached_property
    def shares(self) -> Floats:
        """Each value's share p_i of its row's weight."""
        return self.weights / self.weights.sum(axis=1, keepdims=True)

    def average(self, terms: Floats) -> Floats:
        """The sum of p_i times the terms."""
        return row_products(self.shares, terms)

    @cached_property
    def mean(self) -> Floats:
        return self.average(self.values)

    @cached_property
    def relative(self) -> Floats:
        """Each income over the mean. NaN if the mean is not above 0, as in an odd replicate."""
        return self.values / np.where(self.mean > 0, self.mean, np.nan)


class Index(Measure):
    """Its variance under every design, its tests and its intervals follow from these formulas."""

    is_curve = False

    @property
    @abstractmethod
    def is_average(self) -> bool:
        """Whether it averages over many people, so that no one's income can be read from it.

        Only then does a store keep its true value in a population that is a user's file.
        """

    @abstractmethod
    def estimate(self, incomes: Incomes) -> Floats:
        """The index of each sample, as a column."""

    @abstractmethod
    def influence(self, incomes: Incomes, estimate: Floats) -> Floats:
        """By row and value, the influence score z_i.

        It is the derivative of the estimate as a share of the weight moves to that value.
        """

    @abstractmethod
    def true_value(self, population: Population) -> float:
        """Its value in a population that lies in its domain. It may be infinite."""

    def estimator(
        self, sample: Sample, t: Floats, scale: Floats, *, upper: bool = False
    ) -> Estimates:
        return _IndexEstimates(self, sample, scale)

    def true_values(self, population: Population, t: Floats) -> Floats:
        return np.array([self.true_value(population)])


class _IndexEstimates(Estimates):
    """An index's formulas, applied once to one sample."""

    def __init__(self, index: Index, sample: Sample, scale: Floats) -> None:
        super().__init__(sample, np.ones(1), scale)
        self._index = index

    @cached_property
    def values(self) -> Floats:
        # A relative index may take any unit, so it gets one in which no sum overflows.
        unit = scale_of(self.sample) if self._index.is_relative else self.scale
        return self.sample.values / unit

    @cached_property
    def estimate(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate = self._index.estimate(self._incomes)
        if self._index.is_relative and not (np.abs(estimate) < _LARGEST).all():
            raise InputError(
                f"The {self._index.noun} is too large to compute, as the incomes span too many "
                "orders of magnitude. Check the smallest and the largest, or use another index."
            )
        return estimate

    def influence(self, j: int) -> Floats:
        return self._scores

    def covariance_of(self, i: Integers, j: Integers) -> Floats:
        terms = self.contributions(0)
        return row_products(terms, terms)[:, np.maximum(i, j)]

    def under(self, weights: Floats) -> Floats:
        return self._index.estimate(Incomes(self.values, weights))

    @property
    def magnitude(self) -> Floats:
        if self._index.is_relative:
            return super().magnitude
        return self._incomes.average(np.abs(self.values))

    @cached_property
    def _incomes(self) -> Incomes:
        return Incomes(self.values, self.weights)

    @cached_property
    def _scores(self) -> Floats:
        return self._index.influence(self._incomes, self.estimate)


def row_products(a: Floats, b: Floats) -> Floats:
    """The inner product of each pair of rows, as a column."""
    return np.einsum("...i,...i->...", a, b)[:, None]
