"""Which order statistics are the quantiles at t."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from glorenz.arrays import Floats, Integers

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
