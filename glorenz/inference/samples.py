"""Sorted samples, as every test takes them."""

from typing import NamedTuple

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


def unit_of(*samples: Sample) -> Floats:
    """For each row, a power of two in whose multiples no square overflows or underflows."""
    largest = np.max([np.abs(s.values[:, [0, -1]]).max(axis=1) for s in samples], axis=0)
    return np.ldexp(1.0, np.maximum(np.frexp(largest)[1] - 400, -1000))[:, None]
