"""Sorted samples, and the ranks of their quantiles at t."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin

ALL_ROWS = slice(None)


class Sample(NamedTuple):
    """Samples of one size. Each row is a replication, and holds its values in ascending order.

    `weights` is None if all are equal. `units` numbers each value's sampling unit: its pair, its
    cluster, or its place in a survey's design.
    """

    values: Floats
    weights: Floats | None = None
    units: Integers | None = None

    def rows(self, index: slice | Integers) -> "Sample":
        values, weights, units = self
        return Sample(
            values[index],
            None if weights is None else weights[index],
            None if units is None else units[index],
        )

    def row(self, index: int) -> "Sample":
        """One row, without its values of weight 0."""
        values, weights, units = self.rows(slice(index, index + 1))
        if weights is None:
            return Sample(values, None, units)
        counts = weights[0] > 0
        return Sample(
            values[:, counts], weights[:, counts], None if units is None else units[:, counts]
        )

    @property
    def sizes(self) -> Integers:
        """How many values in each row have a weight above 0."""
        rows, m = self.values.shape
        return np.full(rows, m) if self.weights is None else np.count_nonzero(self.weights, axis=1)

    @property
    def weights_of_mean_one(self) -> Floats:
        """The weights, scaled so that those above 0 have a mean of 1 in each row."""
        if self.weights is None:
            return np.ones(self.values.shape)
        weights = self.weights / self.weights.max(axis=1, keepdims=True)  # so that no sum overflows
        return weights * (self.sizes / weights.sum(axis=1))[:, None]


def sorted_sample(
    values: Floats, weights: Floats | None = None, units: Integers | None = None
) -> Sample:
    """Sort each row of values, and its weights and units with it."""
    if weights is not None:
        if weights.min() == 0:  # move values of weight 0 to the bottom, where they are no quantile
            lowest = np.where(weights > 0, values, np.inf).min(axis=1, keepdims=True)
            values = np.where(weights > 0, values, lowest)
        weights = weights / weights.max(axis=1, keepdims=True)
        if weights.min() == 1:
            weights = None
    if units is not None:
        units = np.broadcast_to(units, values.shape).astype(np.int64)

    if len(values) == 1 and (values[:, 1:] >= values[:, :-1]).all():
        return Sample(np.array(values), weights, units)
    if weights is None and units is None:
        ordered = np.array(values, order="C")
        ordered.sort()
        return Sample(ordered)
    # Places in the flattened arrays, because `take` is much quicker than `take_along_axis`.
    order = np.ascontiguousarray(values.argsort())
    order += np.arange(0, values.size, values.shape[1])[:, None]
    return Sample(
        values.take(order),
        None if weights is None else weights.take(order),
        None if units is None else units.take(order),
    )


def with_ties_in_order(sample: Sample) -> Sample:
    """The sample with its tied values in the order of their weights, and then of their units.

    NumPy's sort leaves ties in an order that depends on the processor and on the order of the data.
    Random draws go by position, so they would depend on those too.
    """
    values, weights, units = sample
    keys = [key for key in (units, weights) if key is not None]
    if not keys or (values[:, 1:] > values[:, :-1]).all():
        return sample
    order = np.lexsort([*keys, values])
    return Sample(
        values,
        None if weights is None else np.take_along_axis(weights, order, axis=1),
        None if units is None else np.take_along_axis(units, order, axis=1),
    )


@has_twin("studies.sorting", seconds=lambda values: 1e-8 * values.size)
def sort_rows(values: Floats) -> None:
    """Sort each row in place. There must be no NaN."""
    values.sort()


SCALED_EXPONENT = 400


def scale_of(*samples: Sample) -> Floats:
    """For each row, a power of two to divide by, so that no square overflows or underflows.

    It takes the largest value to about 2**`SCALED_EXPONENT`. A power of two changes no digit.
    """
    ends = np.hstack([sample.values[:, [0, -1]] for sample in samples])
    _, exponent = np.frexp(np.abs(ends).max(axis=1, keepdims=True))
    return np.ldexp(1.0, np.maximum(exponent - SCALED_EXPONENT, -1000))


def slices(length: int, step: int) -> list[slice]:
    """Consecutive parts of `range(length)`, of `step` items or at least one, to bound memory."""
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


# Relative tolerances within which a rank counts as whole, and a share of weight as reaching t.
RANK_ROUNDING = 4 * np.finfo(float).eps
WEIGHT_ROUNDING = 1e-12


def position(m: int | Integers, t: Floats) -> Floats:
    """m t for the decimal that was typed: 100 * 0.07 is 7, not 7.000000000000001.

    A product within rounding of a whole number is that number. This also reads 1/3, and the
    0.30000000000000004 of `numpy.linspace`, as they were meant.
    """
    product = m * t
    whole = np.rint(product)
    return np.where(np.abs(product - whole) <= RANK_ROUNDING * whole, whole, product)


def lower_rank(m: int, t: Floats) -> Integers:
    """The rank of the lower quantile among m values: max(ceil(m t), 1), counting from 1."""
    return np.ceil(position(m, t)).clip(1, m).astype(np.int64)


def upper_rank(m: int, t: Floats) -> Integers:
    """The rank of the upper quantile among m values: min(floor(m t) + 1, m)."""
    return (np.floor(position(m, t)) + 1).clip(1, m).astype(np.int64)


def weighted_rank(cumulative: Floats, t: Floats, *, upper: bool) -> Integers:
    """By row and t, the first rank whose share of weight reaches t or, if `upper`, passes it."""
    rounding = 1 + WEIGHT_ROUNDING if upper else 1 - WEIGHT_ROUNDING
    targets = np.where(t < 1, t * rounding * cumulative[:, -1:], np.inf)
    ranks = [row.searchsorted(at, "right") for row, at in zip(cumulative, targets, strict=True)]
    return np.minimum(np.array(ranks) + 1, cumulative.shape[1])


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending values of t, and the ranks of their quantiles, by sample (x, y) and t.

    A kernel may keep its working memory for a grid, so a grid serves one thread at a time.
    """

    t: Floats
    n1: int
    n2: int

    @cached_property
    def lower(self) -> Integers:
        return np.stack([lower_rank(self.n1, self.t), lower_rank(self.n2, self.t)])

    @cached_property
    def upper(self) -> Integers:
        return np.stack([upper_rank(self.n1, self.t), upper_rank(self.n2, self.t)])
