"""From a method's outcomes to counts: a histogram of p-values, and the odd statistics."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.histogram import Histogram
from glorenz.inference.methods import Outcome


class Counts(NamedTuple):
    """One method's counts, with a row for each t; a whole-curve test has one row."""

    pvalue_counts: Integers
    undefined: Integers
    infinite: Integers


class Bins:
    """The histogram's right-closed bins, for p-values and for chi-square statistics.

    Comparing a statistic with the critical value of each edge spares computing its p-value.
    """

    def __init__(self, edges: Floats) -> None:
        self.of_pvalues = Histogram(np.nextafter(edges, 2))
        self.of_statistics = Histogram(np.append(chdtri(1, edges[-2::-1]), np.inf))


class Tally:
    """The running counts of one method."""

    def __init__(self, bins: Bins, columns: int) -> None:
        self._bins = bins
        self._by_pvalue = np.zeros((columns, bins.of_pvalues.bins), np.int64)
        self._by_statistic = np.zeros((columns, bins.of_statistics.bins), np.int64)
        self._infinite = np.zeros(columns, np.int64)

    def add(self, outcome: Outcome, first: int) -> None:
        """Count the rows from `first` on."""
        columns = len(self._infinite)
        statistic = outcome.statistic[first:].reshape(-1, columns)
        if outcome.pvalue is None:
            self._bins.of_statistics.add(statistic, self._by_statistic)
        else:
            self._bins.of_pvalues.add(outcome.pvalue[first:].reshape(-1, columns), self._by_pvalue)
            self._infinite += np.isinf(statistic).sum(axis=0)

    def counts(self) -> Counts:
        infinite = self._by_statistic[:, -2]
        histogram = self._by_pvalue[:, :-2] + self._by_statistic[:, -3::-1]
        histogram[:, 0] += infinite
        undefined = self._by_pvalue[:, -1] + self._by_statistic[:, -1]
        return Counts(histogram, undefined, self._infinite + infinite)
