"""The Gini index."""

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.measures.domains import Domain, Population
from glorenz.inference.measures.index import Incomes, Index, row_products


class Gini(Index):
    """G = sum of p_i p_j |s_i - s_j| / (2 mean), for the shares of weight p.

    With a_i = sum of p_j |s_i - s_j| over j, its score is a_i / mean - G (1 + s_i / mean). Both are
    computed from the gaps between neighbours, so equal incomes give exactly 0.
    """

    family = "gini"
    noun = "Gini index"
    symbol = "G"
    is_relative = True
    is_average = True
    domain = Domain.POSITIVE_MEAN
    least_magnitude = 1  # its true value is 1 less an integral
    needs_true_value = False  # as for the Lorenz curve, of which it is an area

    def estimate(self, incomes: Incomes) -> Floats:
        cumulative = incomes.weights.cumsum(axis=1)
        below, total = cumulative[:, :-1], cumulative[:, -1:]
        # A gap counts once for each pair of values that has one member on either side of it.
        sum_of_distances = row_products(np.diff(incomes.values), below * (total - below))
        income = row_products(incomes.weights, incomes.values)
        return sum_of_distances / (total * np.where(income > 0, income, np.nan))

    def influence(self, incomes: Incomes, estimate: Floats) -> Floats:
        gaps = np.diff(incomes.values)
        below = incomes.shares.cumsum(axis=1)[:, :-1]

        # A step up a gap moves away from the share below it, and towards the rest.
        distance = np.zeros_like(incomes.values)
        np.cumsum(gaps * (2 * below - 1), axis=1, out=distance[:, 1:])
        distance += row_products(gaps, 1 - below)  # a_i of the lowest value
        return distance / incomes.mean - estimate * (1 + incomes.relative)

    def true_value(self, population: Population) -> float:
        return 1 - 2 * population.area() / population.mean
