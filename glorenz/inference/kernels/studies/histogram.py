"""The twin of `count_in_bins`. In place of a search, a value's leading bits index a table."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel

_SHIFT = 52 - 8  # keeps a float's exponent and the first 8 bits of its fraction


def count_in_bins(values: Floats, thresholds: Floats, counts: Integers) -> None:
    fill_bins(values, values.view(np.int64), *_table(thresholds.tobytes()), counts)


class _Table(NamedTuple):
    thresholds: Floats  # and then NaN, which nothing reaches, so that it ends a scan
    first_bin: NDArray[np.uint16]  # to try, by leading bits
    least_bits: int  # the leading bits of the table's first entry


@functools.lru_cache(maxsize=8)
def _table(thresholds_as_bytes: bytes) -> _Table:
    thresholds = np.frombuffer(thresholds_as_bytes)
    leading_bits = thresholds[np.isfinite(thresholds)].view(np.int64) >> _SHIFT
    least_bits = int(leading_bits[0]) - 1
    starts = (np.arange(least_bits, leading_bits[-1] + 1) << _SHIFT).view(float)
    first_bin = thresholds.searchsorted(starts, "right").astype(np.uint16)
    first_bin[0] = 0
    return _Table(np.append(thresholds, np.nan), first_bin, least_bits)


@kernel("void(f8[:, :], i8[:, :], f8[::1], u2[::1], i8, i8[:, ::1])")
def fill_bins(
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
            entry = min(max((bits[r, j] >> _SHIFT) - first, 0), len(table) - 1)
            i = np.uint64(table[np.uint64(entry)])
            i += np.uint64(value >= thresholds[i])  # the usual last step, taken without a branch
            while value >= thresholds[i]:
                i += np.uint64(1)
            counts[j, i if value == value else np.uint64(len(thresholds))] += 1
