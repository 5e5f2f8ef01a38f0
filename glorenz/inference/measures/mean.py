"""The mean income, which is the generalized Lorenz curve at t = 1."""

from glorenz.arrays import Floats
from glorenz.inference.measures.domains import Domain, Population
from glorenz.inference.measures.index import Incomes, Index


class Mean(Index):
    family = "mean"
    noun = "mean"
    symbol = "mean"
    is_relative = False
    is_average = True
    domain = Domain.ANY

    def estimate(self, incomes: Incomes) -> Floats:
        return incomes.mean

    def influence(self, incomes: Incomes, estimate: Floats) -> Floats:
        return incomes.values - estimate

    def true_value(self, population: Population) -> float:
        return population.mean
