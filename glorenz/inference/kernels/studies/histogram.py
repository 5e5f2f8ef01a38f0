"""Counting values into bins with uneven edges, without a search."""

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel

_SHIFT = 52 - 8  # keeps a float's exponent and the first 8 bits of its fraction


class Histogram:
    """Bin i takes the values that reach exactly i of the ascending, positive `thresholds`.

    One more bin takes NaN. A table, indexed by a value's leading bits, gives the first bin to try.
    """

    def __init__(self, thresholds: Floats) -> None:
        self.bins = len(thresholds) + 2
        self._thresholds = np.append(thresholds, np.nan)  # nothing reaches NaN, which ends a scan
        keys = thresholds[np.isfinite(thresholds)].view(np.int64) >> _SHIFT
        self._first = int(keys[0]) - 1
        starts = (np.arange(self._first, keys[-1] + 1) << _SHIFT).view(float)
        self._table = thresholds.searchsorted(starts, "right").astype(np.uint16)
        self._table[0] = 0

    def add(self, values: Floats, counts: Integers) -> None:
        """Count each column of `values` into that row of `counts`."""
        bits = values.view(np.int64)
        count_in_bins(values, bits, self._thresholds, self._table, self._first, counts)


@kernel("void(f8[:, :], i8[:, :], f8[::1], u2[::1], i8, i8[:, ::1])")
def count_in_bins(
    values: Floats,
    bits: Integers,
    thresholds: Floats,
    table: NDArray[np.uint16],
    first: int,
    counts: Integers,
) -> None:
    """Add 1 to `counts[j, thresholds.searchsorted(value, "right")]` for each value in column j."""
    for r in range(values.shape[0]):
        for j in range(values.shape[1]):
            value = values[r, j]
            i = np.uint64(
                table[np.uint64(min(max((bits[r, j] >> _SHIFT) - first, 0), len(table) - 1))]
            )
            i += np.uint64(value >= thresholds[i])
            while value >= thresholds[i]:
                i += np.uint64(1)
            counts[j, i if value == value else np.uint64(len(thresholds))] += 1
