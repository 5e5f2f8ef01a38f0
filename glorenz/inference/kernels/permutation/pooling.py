"""The plain `Pool`, for many rows at once and laid out for the kernels."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel
from glorenz.inference.kernels.simd.memory import item, put, whole

Labels: TypeAlias = NDArray[np.uint8]  # bit i is 1 where the permutation in lane i says x
ALL_X = 255
STRIDE = 4  # places that the scan takes at once. It must be even, for splitting.

VALUE, STEP, WEIGHT, SQUARED_WEIGHT, REACHED = range(5)  # the rows of `Pool.columns`
MEMBER, MEMBER_WEIGHT, UNIT_WEIGHT, UNIT_INCOME = range(4)  # the rows of `Pool.members`
X_VALUES, VALUES, X_UNITS, UNITS = range(4)  # the entries of `Pool.counts`


class Pool(NamedTuple):
    """By row, the values of both samples that have a weight above 0, in ascending order.

    Units are pairs or clusters, numbered from 0 with x's clusters first. Where each value is
    permuted by itself, the arrays about units have no entries. The places are a multiple of
    `STRIDE`, and those after the last value have an infinite value, no step and no weight.
    """

    columns: Floats  # each value, its step up from the one before, w, w^2, and the earlier w summed
    counts: Integers
    labels: Labels  # the true ones, of each place in `columns` and then of each unit
    unit: Integers  # of each value
    members: Floats  # s and w in order of unit, x's first; and each unit's sums of w and of w s
    starts: Integers  # where each unit starts in `members`, and where the last one ends

    def rows(self, index: slice) -> "Pool":
        return Pool._make(array[index] for array in self)


def pooled(values: Floats, weights: Floats | None, units: Integers | None, n1: int) -> Pool:
    """Pool rows that hold the n1 sorted values of x, and then those of y."""
    rows, n = values.shape
    weights = np.empty((rows, 0)) if weights is None else weights
    places = n + -n % STRIDE
    grouped, numbers = (0, 0) if units is None else (places, int(units.max()) + 1)
    most_units = min(numbers, n)
    pool = Pool(
        np.empty((rows, 5, places)),
        np.zeros((rows, 4), np.int64),
        np.zeros((rows, places + most_units + -most_units % STRIDE), np.uint8),
        np.empty((rows, grouped), np.int64),
        np.zeros((rows, 4, grouped)),
        np.zeros((rows, most_units + 1), np.int64),
    )
    units = pool.unit if units is None else units
    merge_samples(values, weights, units, n1, *pool[:4])
    if grouped:
        weights = weights if weights.size else np.ones_like(values)
        group_by_unit(values, weights, units, n1, np.empty(numbers, np.int64), *pool[1:])
    return pool


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], i8,"
    " f8[:, :, ::1], i8[:, ::1], u1[:, ::1], i8[:, ::1])"
)
def merge_samples(
    values: Floats,
    weights: Floats,
    units: Integers,
    n1: int,
    columns: Floats,
    counts: Integers,
    labels: Labels,
    unit: Integers,
) -> None:
    """Fill a `Pool` as a stable sort of each row would, in which x comes first among ties."""
    n, places = values.shape[1], columns.shape[2]
    for r in range(len(values)):
        row, out, i, j = values[r], columns[r], whole(0), n1
        filled, from_x, previous, reached = whole(0), whole(0), 0.0, 0.0
        for _ in range(n):
            is_x = int((i < n1) & ((j == n) | (item(row, i) <= item(row, min(j, n - 1)))))
            source = j + (i - j) * is_x
            i, j = i + is_x, j + 1 - is_x
            value = item(row, source)
            weight = item(weights, r * n + source) if weights.shape[1] else 1.0
            if weight > 0:
                put(out, VALUE * places + filled, value)
                put(out, STEP * places + filled, value - previous if filled else 0.0)
                put(out, WEIGHT * places + filled, weight)
                put(out, SQUARED_WEIGHT * places + filled, weight * weight)
                put(out, REACHED * places + filled, reached)
                put(labels, r * labels.shape[1] + filled, np.uint8(ALL_X * is_x))
                if units.shape[1]:
                    unit[r, filled] = units[r, source]
                filled, from_x, previous = filled + 1, from_x + is_x, value
                reached += weight
        for i in range(filled, places):
            out[VALUE, i] = np.inf
            out[STEP, i] = out[WEIGHT, i] = out[SQUARED_WEIGHT, i] = 0
        counts[r, X_VALUES], counts[r, VALUES] = from_x, filled


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], i8, i8[::1],"
    " i8[:, ::1], u1[:, ::1], i8[:, ::1], f8[:, :, ::1], i8[:, ::1])"
)
def group_by_unit(
    values: Floats,
    weights: Floats,
    units: Integers,
    n1: int,
    table: Integers,
    counts: Integers,
    labels: Labels,
    unit: Integers,
    members: Floats,
    starts: Integers,
) -> None:
    """A counting sort. `table` holds each unit's size, and then its number among those present."""
    n = values.shape[1]
    for r in range(len(values)):
        for k in range(len(table)):
            table[k] = 0
        for i in range(n):
            table[units[r, i]] += weights[r, i] > 0
        present = filled = 0
        for k in range(len(table)):
            if table[k]:
                starts[r, present + 1] = filled  # which moves up to the unit's end as it fills
                filled, table[k], present = filled + table[k], present, present + 1
        for i in range(n):
            if weights[r, i] > 0:
                k = table[units[r, i]]
                place = starts[r, k + 1]
                members[r, MEMBER, place] = values[r, i]
                members[r, MEMBER_WEIGHT, place] = weights[r, i]
                members[r, UNIT_WEIGHT, k] += weights[r, i]
                members[r, UNIT_INCOME, k] += weights[r, i] * values[r, i]
                starts[r, k + 1] += 1
                if i < n1:
                    labels[r, unit.shape[1] + k] = ALL_X
                    counts[r, X_UNITS] = max(counts[r, X_UNITS], k + 1)
        for i in range(filled):
            unit[r, i] = table[unit[r, i]]
        counts[r, UNITS] = present
