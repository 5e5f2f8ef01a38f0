"""The two parts into which a permutation divides a pooled sample, and their tail sums.

At each t, a part has an upper quantile q, and each of its values s has a weight w and the gap
g = max(q - s, 0). Its tail sums are q and the sums of w g, w^2 g and w^2 g^2.
"""

import math
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline
from glorenz.inference.kernels.permutation.pooling import Labels
from glorenz.inference.kernels.simd.lanes import Lanes, aligned_rows, load, where
from glorenz.inference.kernels.simd.memory import entry, item
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.resampling.permutation import LEAST_MEAN

# For each byte of labels, 1 in the lanes that say x and 0 in the others.
INDICATORS = aligned_rows(256)
INDICATORS[:] = np.arange(256)[:, None] >> np.arange(WIDTH) & 1

QUANTILE, SHORTFALL, GAPS, SQUARES = range(4)  # the tail sums at one t, in the order above
SUMS_PER_T = 4


class Division(NamedTuple):
    """One row of a `Pool`, under eight permutations."""

    columns: Floats
    n: int
    labels: Labels
    indicators: Floats


class Part(NamedTuple):
    """A part's sums of w and of w^2, and its mean if that is asked for, or else 1."""

    weight: Lanes
    squared_weight: Lanes
    mean: Lanes


@inline
def member(division: Division, i: int, reverse: int) -> Lanes:
    """1 in the lanes where place i goes to x, or with `reverse` = ALL_X to y. Otherwise 0."""
    return load(division.indicators, item(division.labels, i) ^ reverse)


@inline
def column(division: Division, which: int, i: int) -> float:
    return entry(division.columns, which, i)


@inline
def signed_square(d: Lanes, variance: Lanes, noise: Lanes, lowest_mean: Lanes) -> Lanes:
    """d |d| / variance, where a difference or a standard error within `noise` is 0.

    It is NaN where a part has no mean above 0 to divide by.
    """
    ratio = d * abs(d) / where(variance > noise * noise, variance, 0)
    return where(lowest_mean > LEAST_MEAN, where(abs(d) > noise, ratio, 0), math.nan)
