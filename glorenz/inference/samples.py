"""Sorted samples, and the ranks of their quantiles at t."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers


class Sample(NamedTuple):
    """Rows of ascending values, and their weights unless all are equal.

    `units` numbers each value's pair, cluster or place in a survey's design.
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

    @property
    def sizes(self) -> Integers:
        """How many values in each row have a weight above 0."""
        rows, m = self.values.shape
        return np.full(rows, m) if self.weights is None else np.count_nonzero(self.weights, axis=1)


def sorted_sample(
    values: Floats, weights: Floats | None = None, units: Integers | None = None
) -> Sample:
    """Sort each row of values, and its weights and units with it."""
    if weights is not None:
        if weights.min() == 0:  # move values of weight 0 to the bottom, where they are no quantile
            lowest = np.where(weights > 0, values, np.inf).min(axis=1, keepdims=True)
            values = np.where(weights > 0, values, lowest)
        weights = weights / weights.max(axis=1, keepdims=True)
        weights = None if weights.min() == 1 else weights
    units = None if units is None else np.broadcast_to(units, values.shape).astype(np.int64)
    if len(values) == 1 and (values[:, 1:] >= values[:, :-1]).all():
        return Sample(np.array(values), weights, units)
    if weights is None and units is None:
        ordered = np.array(values, order="C")
        ordered.sort()
        return Sample(ordered)
    order = np.ascontiguousarray(values.argsort())
    order += np.arange(0, values.size, values.shape[1])[:, None]
    return Sample(
        values.take(order),
        None if weights is None else weights.take(order),
        None if units is None else units.take(order),
    )


def scale_of(*samples: Sample) -> Floats:
    """For each row, a power of two in whose multiples no square overflows or underflows."""
    largest = np.max([np.abs(s.values[:, [0, -1]]).max(axis=1) for s in samples], axis=0)
    return np.ldexp(1.0, np.maximum(np.frexp(largest)[1] - 400, -1000))[:, None]


# Relative tolerances within which a rank counts as whole, and a share of weight as reaching t.
RANK_ROUNDING = 4 * np.finfo(float).eps
WEIGHT_ROUNDING = 1e-12


def position(m: int, t: Floats) -> Floats:
    """m t for the decimal that was typed: 100 * 0.07 is 7, not 7.000000000000001.

    A product within rounding of a whole number is that number. This also reads 1/3, and the
    0.30000000000000004 of `numpy.linspace`, as they were meant.
    """
    product = m * t
    whole = np.rint(product)
    return np.where(np.abs(product - whole) <= RANK_ROUNDING * whole, whole, product)


def lower_rank(m: int, t: Floats) -> Integers:
    """max(ceil(m t), 1), counting from 1."""
    return np.ceil(position(m, t)).clip(1, m).astype(np.int64)


def upper_rank(m: int, t: Floats) -> Integers:
    """min(floor(m t) + 1, m), counting from 1."""
    return (np.floor(position(m, t)) + 1).clip(1, m).astype(np.int64)


def weighted_rank(cumulative: Floats, t: Floats, *, upper: bool) -> Integers:
    """By row and t, the first rank whose share of weight reaches t or, if `upper`, passes it."""
    rounding = 1 + WEIGHT_ROUNDING if upper else 1 - WEIGHT_ROUNDING
    targets = np.where(t < 1, t * rounding * cumulative[:, -1:], np.inf)
    ranks = [row.searchsorted(at, "right") for row, at in zip(cumulative, targets, strict=True)]
    return np.minimum(np.array(ranks) + 1, cumulative.shape[1])


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending values of t, and their ranks in samples of two sizes.

    `scratch` keeps a kernel's memory from one batch to the next, so a grid serves one thread.
    """

    t: Floats
    n1: int
    n2: int
    scratch: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def lower(self) -> Integers:
        return np.stack([lower_rank(self.n1, self.t), lower_rank(self.n2, self.t)])

    @cached_property
    def upper(self) -> Integers:
        return np.stack([upper_rank(self.n1, self.t), upper_rank(self.n2, self.t)])
