"""The generalized entropy indices, Theil's among them, and Atkinson's, which follow from them.

Throughout, r is an income over the mean. The Box-Cox transform, (r^a - 1) / a, is log(r) at a = 0,
and keeps its digits near there. So the limits at a = 0 and a = 1 need no formulas of their own.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.special import boxcox, inv_boxcox

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.inference.measures.domains import Domain, Population
from glorenz.inference.measures.index import Incomes, Index

MAX_PARAMETER = 10  # beyond it, an index says little but what the most extreme income is


@dataclass(frozen=True)
class Entropy(Index):
    """GE(a) = (E[r^a] - 1) / (a (a - 1)). The larger a is, the more the top incomes count.

    GE(0) is the mean log deviation, GE(1) is Theil's index, and GE(2) is half the squared
    coefficient of variation.
    """

    a: float

    family = "entropy"
    examples: ClassVar[tuple[str, ...]] = tuple(f"entropy({a})" for a in (2, 0, 0.5, -1, 3))
    is_relative = True

    def __post_init__(self) -> None:
        if not abs(self.a) <= MAX_PARAMETER:
            raise InputError(f"a must lie from -{MAX_PARAMETER} to {MAX_PARAMETER}.")

    @property
    def noun(self) -> str:
        return f"entropy index {self.symbol}"

    @property
    def symbol(self) -> str:
        return f"GE({self.a:g})"

    @property
    def domain(self) -> Domain:
        if self.a == 2:  # a variance exists for debts too
            return Domain.POSITIVE_MEAN
        return Domain.NOT_NEGATIVE if self.a > 0 else Domain.POSITIVE

    @property
    def is_average(self) -> bool:
        return -1 <= self.a <= 2  # beyond these usual values, one extreme income may decide it

    def estimate(self, incomes: Incomes) -> Floats:
        return incomes.average(self._terms(incomes.relative))

    def influence(self, incomes: Incomes, estimate: Floats) -> Floats:
        r = incomes.relative
        through_the_mean = self.a * estimate * (r - 1)
        return self._terms(r) - estimate - through_the_mean

    def true_value(self, population: Population) -> float:
        return population.expect(lambda income: self._terms(income / population.mean))

    def _terms(self, r: Floats) -> Floats:
        """(r^a - 1 - a (r - 1)) / (a (a - 1)), whose mean is the index.

        The mean of r - 1 is 0. With it no term is below 0, so no digits cancel in the sum.
        """
        a = self.a
        if a == 2:
            return (r - 1) ** 2 / 2
        if a < 0.5:
            return (boxcox(r, a) - (r - 1)) / (a - 1)
        without_zeros = np.where(r == 0, 1, r)  # as 0 log(0) is 0
        return (r * boxcox(without_zeros, a - 1) - (r - 1)) / a


@dataclass(frozen=True)
class Theil(Entropy):
    """T = E[r log(r)]."""

    a: float = field(default=1, init=False)

    family = "theil"
    examples = ()
    noun = "Theil index"
    symbol = "T"


@dataclass(frozen=True)
class Atkinson(Index):
    """A(e) = 1 - E[r^(1 - e)]^(1 / (1 - e)), for the aversion to inequality e.

    1 - A is the equivalent income: the share of the mean that would give the same welfare if
    everyone had it. At e = 1, that is the geometric mean of r.
    """

    e: float

    family = "atkinson"
    examples = "atkinson(0.5)", "atkinson(1)", "atkinson(2)"
    is_relative = True

    def __post_init__(self) -> None:
        if not 0 < self.e <= MAX_PARAMETER:
            raise InputError(f"e must be above 0, and at most {MAX_PARAMETER}.")

    @property
    def noun(self) -> str:
        return f"Atkinson index {self.symbol}"

    @property
    def symbol(self) -> str:
        return f"A({self.e:g})"

    @property
    def domain(self) -> Domain:
        return self._entropy.domain

    @property
    def is_average(self) -> bool:
        return self._entropy.is_average

    def estimate(self, incomes: Incomes) -> Floats:
        return 1 - self._equivalent_income(self._entropy.estimate(incomes))

    def influence(self, incomes: Incomes, estimate: Floats) -> Floats:
        # Near 1, the estimate has lost the digits of the equivalent income.
        equivalent = self._equivalent_income(self._entropy.estimate(incomes))
        r = incomes.relative
        with np.errstate(divide="ignore"):
            return equivalent * (r - 1 - boxcox(r / equivalent, 1 - self.e))

    def true_value(self, population: Population) -> float:
        """It is 1 where so many are so poor that E[r^(1 - e)] is infinite."""
        entropy = np.array(self._entropy.true_value(population))
        return float(1 - self._equivalent_income(entropy))

    @property
    def _entropy(self) -> Entropy:
        return Entropy(1 - self.e)

    def _equivalent_income(self, entropy: Floats) -> Floats:
        """From GE(1 - e). The mean of the Box-Cox transforms of r is -e times that index."""
        return inv_boxcox(-self.e * entropy, 1 - self.e)
