"""The histogram in which p-values are counted."""

import numpy as np
from scipy.special import chdtri

from glorenz.arrays import Floats, Integers
from glorenz.inference.histogram import Histogram
from glorenz.inference.methods.base import Outcome

# The upper edges of the bins. Each can serve as a level.
PVALUE_EDGES = (
    *(float(f"1e-{power}") for power in (200, 100, 70, 50, 40, 30, 25, 20, 17, 14)),
    *(float(f"{digit}e{power}") for power in range(-12, -3) for digit in (1, 2, 3, 5)),
    *(i / 1000 for i in range(1, 100)),
    *(i / 100 for i in range(10, 101)),
)

ROUNDING = 1e-14  # the most by which arithmetic on numbers up to 1 is taken to move a p-value


class Bins:
    """The histogram's right-closed bins, for p-values and for chi-square statistics.

    Comparing a statistic with the critical value of each edge spares computing its p-value. Both
    histograms have two more bins at their end: for values past the last threshold, and for NaN.
    """

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        # Ascending, and so in the edges' reverse order. The last edge, 1, needs no critical value.
        self._critical = chdtri(1, edges[-2::-1])
        # A `Histogram` has left-closed bins, so its thresholds are the floats just above the edges.
        self.of_pvalues = Histogram(np.nextafter(edges, 2))
        self.of_statistics = Histogram(np.append(self._critical, np.inf))

    def without_rounding(self, pvalues: Floats) -> Floats:
        """A p-value that only rounding has put above an edge is that edge, as 1 - 0.95 is 0.05."""
        edges = self.edges
        highest = edges + np.minimum(ROUNDING, 1e-8 * edges)  # tiny edges stay apart
        edge = edges[highest.searchsorted(pvalues).clip(max=len(edges) - 1)]
        return np.minimum(pvalues, edge)

    def first_rejection(self, outcome: Outcome) -> Integers:
        """The index of the lowest edge at which each test rejects; past the last if undefined."""
        if outcome.pvalue is not None:
            return self.edges.searchsorted(outcome.pvalue)
        critical_values_reached = self._critical.searchsorted(outcome.statistic, "right")
        index = len(self._critical) - critical_values_reached
        return np.where(np.isnan(outcome.statistic), len(self.edges), index)


def counts_up_to(histograms: Integers, levels: Integers) -> Integers:
    """The p-values up to the edges at these places, from histograms along the last axis."""
    distinct, order = np.unique(levels, return_inverse=True)
    # Summing between the levels needs far less memory than a cumulative sum over all bins.
    starts = np.append(0, distinct[:-1] + 1)
    between = np.add.reduceat(histograms[..., : distinct[-1] + 1], starts, axis=-1)
    return between.cumsum(axis=-1)[..., order]


def nearest_edges(edges: Floats, alpha: float) -> str:
    """A sentence for a level that is not an edge of the histogram."""
    above = int(edges.searchsorted(alpha))
    nearest = [f"{edge:g}" for edge in edges[max(above - 1, 0) : above + 1]]
    if len(nearest) == 1:
        return f"The nearest stored level is {nearest[0]}."
    return f"The nearest stored levels are {nearest[0]} and {nearest[1]}."
