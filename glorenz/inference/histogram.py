"""Counting a study's p-values and statistics into bins with uneven edges."""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin


class Histogram:
    """Bin i takes the values that reach exactly i of the ascending, positive `thresholds`.

    One more bin takes NaN.
    """

    def __init__(self, thresholds: Floats) -> None:
        self.thresholds = thresholds
        self.bins = len(thresholds) + 2

    def add(self, values: Floats, counts: Integers) -> None:
        """Count each column of `values` into that row of `counts`."""
        count_in_bins(values, self.thresholds, counts)


@has_twin("studies.histogram", seconds=lambda values, thresholds, counts: 5e-8 * values.size)
def count_in_bins(values: Floats, thresholds: Floats, counts: Integers) -> None:
    bins = thresholds.searchsorted(values, "right")
    bins[np.isnan(values)] = len(thresholds) + 1
    for column, row in zip(bins.T, counts, strict=True):
        row += np.bincount(column, minlength=len(row))
