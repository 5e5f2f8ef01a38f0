"""Merging two sorted samples into the pooled sample that every relabelling divides anew."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel

Labels: TypeAlias = NDArray[np.uint8]  # bit i is 1 where the relabelling in lane i says x
ALL_X = 255

VALUE, GAP, WEIGHT, SQUARED_WEIGHT = range(4)  # the rows of `Pool.columns`
X_VALUES, VALUES, X_UNITS, UNITS = range(4)  # the entries of `Pool.counts`
PADDING = 4  # places of no weight after the last value, so that a walk can take several at a time


class Pool(NamedTuple):
    """By row, the values of both samples that have a weight above 0, in ascending order.

    Units are pairs or clusters, numbered from 0 with x's clusters first. Where each value is
    relabelled by itself, the arrays about units have no entries.
    """

    columns: Floats  # each value, its gap to the one before, its weight, and that weight squared
    counts: Integers
    labels: Labels  # the true ones, of each place in `columns` and then of each unit
    unit: Integers  # of each value
    members: Floats  # the values, and their weights, in order of unit; in a pair, x's is first
    starts: Integers  # where each unit starts in `members`, and where the last one ends

    def rows(self, index: slice) -> "Pool":
        return Pool._make(array[index] for array in self)


def pooled(values: Floats, weights: Floats | None, units: Integers | None, n1: int) -> Pool:
    """Pool rows that hold the n1 sorted values of x, and then those of y."""
    rows, n = values.shape
    weights = np.ones_like(values) if weights is None else weights
    grouped, numbers = (0, 0) if units is None else (n, int(units.max()) + 1)
    pool = Pool(
        np.zeros((rows, 4, n + PADDING)),
        np.zeros((rows, 4), np.int64),
        np.zeros((rows, n + PADDING + min(numbers, n)), np.uint8),
        np.empty((rows, grouped), np.int64),
        np.empty((rows, 2, grouped)),
        np.zeros((rows, min(numbers, n) + 1), np.int64),
    )
    units = pool.unit if units is None else units
    merge_samples(values, weights, units, n1, *pool[:4])
    if grouped:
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
    n = values.shape[1]
    for r in range(len(values)):
        i, j, filled, previous = 0, n1, 0, 0.0
        for _ in range(n):
            from_x = (i < n1) & ((j == n) | (values[r, i] <= values[r, min(j, n - 1)]))
            source = i if from_x else j
            i, j = i + from_x, j + 1 - from_x
            value, weight = values[r, source], weights[r, source]
            if weight > 0:
                columns[r, VALUE, filled] = value
                columns[r, GAP, filled] = value - previous if filled else 0.0
                columns[r, WEIGHT, filled] = weight
                columns[r, SQUARED_WEIGHT, filled] = weight * weight
                labels[r, filled] = ALL_X * from_x
                if units.shape[1]:
                    unit[r, filled] = units[r, source]
                counts[r, X_VALUES] += from_x
                filled, previous = filled + 1, value
        counts[r, VALUES] = filled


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
                members[r, 0, place], members[r, 1, place] = values[r, i], weights[r, i]
                starts[r, k + 1] += 1
                if i < n1:
                    labels[r, n + PADDING + k] = ALL_X
                    counts[r, X_UNITS] = max(counts[r, X_UNITS], k + 1)
        for i in range(filled):
            unit[r, i] = table[unit[r, i]]
        counts[r, UNITS] = present
