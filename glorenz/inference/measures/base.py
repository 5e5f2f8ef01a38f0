"""What a measure must supply, so that every design, every test and every study can use it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.measures.domains import Domain, Population, sign_of_mean
from glorenz.inference.samples import Sample


class Estimates(ABC):
    """What one sample says of a measure, by row and point. An index has one point.

    All else follows from `estimate` and `influence`, and is overridden only for speed or precision.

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
class Measure(ABC):
    """A curve or an index. A subclass supplies all that is abstract here, or cannot be registered.

    Its parameters, if it has any, are the fields of a frozen dataclass, which `__post_init__`
    checks. A plain class attribute serves for any of the properties.
    """

    examples: ClassVar[tuple[str, ...]] = ()  # names with parameters, for messages and the tests
    fixed_at: ClassVar[tuple[float, ...]] = ()  # the t at which it is the same for every sample
    # Two true values are equal if their gap is tiny beside this, or beside the larger of them.
    least_magnitude: ClassVar[float] = 0
    # Whether a study refuses every population that lacks it. If not, the built-in methods for two
    # samples still run there, and their truth is unknown unless x and y are the same.
    needs_true_value: ClassVar[bool] = True

    @property
    @abstractmethod
    def family(self) -> str:
        """What users call it, without any parameters, like "atkinson"."""

    @property
    @abstractmethod
    def noun(self) -> str:
        """What a sentence calls it, like "Gini index"."""

    @property
    @abstractmethod
    def symbol(self) -> str:
        """What a formula calls it, like "G"."""

    @property
    @abstractmethod
    def is_curve(self) -> bool:
        """Whether it has a value at each t, and not just one."""

    @property
    @abstractmethod
    def is_relative(self) -> bool:
        """Whether it stays the same when all incomes double. If not, it must double with them."""

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The incomes for which it is defined. A relative measure needs at least a mean above 0."""

    @abstractmethod
    def estimator(
        self, sample: Sample, t: Floats, scale: Floats, *, upper: bool = False
    ) -> Estimates:
        """Its estimates and influence scores, for a sample that lies in its domain."""

    @abstractmethod
    def true_values(self, population: Population, t: Floats) -> Floats:
        """By point, its values in a population that lies in its domain."""

    @classmethod
    def parameters(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.init]

    @property
    def name(self) -> str:
        """As users type it and stores keep it, like "gini" or "atkinson(0.5)"."""
        values = [repr(float(getattr(self, name))).removesuffix(".0") for name in self.parameters()]
        return f"{self.family}({','.join(values)})" if values else self.family

    def fixed(self, t: Floats) -> Booleans:
        """The points at which any two samples agree by construction."""
        return (np.asarray(t)[..., None] == self.fixed_at).any(axis=-1)

    def check_incomes(self, name: str, sample: Sample) -> None:
        """Refuse a sample with an income outside the domain. The message calls it `name`."""
        if count := self.domain.count_excluded(sample).sum():
            raise InputError(
                f"{name} has {count:,} income(s) {self.domain.excluded}, so it has no {self.noun}, "
                f"which needs {self.domain.value}. Leave them out, or use an index that allows "
                "them, like gini."
            )

    def check(self, name: str, sample: Sample) -> None:
        """Refuse a sample that lacks the measure, for its incomes or for its mean."""
        if self.domain is Domain.ANY:
            return
        self.check_incomes(name, sample)
        signs = sign_of_mean(sample)
        if signs.min() > 0:
            return
        mean = "below 0" if signs.min() < 0 else "0"
        if len(signs) > 1:
            mean += f" in {(signs <= 0).sum():,} of the {len(signs):,} samples"
        raise InputError(
            f"The mean of {name} is {mean}, so it has no {self.noun}, which needs a mean above 0. "
            "Compare generalized Lorenz curves, which exist for any mean."
        )
