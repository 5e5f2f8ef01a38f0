"""The fourth choice of a test: the null law of its studentised differences z, and so its p-value.

The law comes from relabelling wherever the sampling allows it, and otherwise from Student's t.
Statistics are held as signed squares, z |z|.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfc, ndtr, ndtri, stdtr, stdtrit

from glorenz.arrays import Booleans, Floats
from glorenz.inference.hypotheses import Side
from glorenz.inference.resampling.permutation import Relabelled, tie_threshold


def chi_square_pvalue(statistic: Floats) -> Floats:
    """P(chi-square with 1 df > statistic)."""
    root = np.multiply(statistic, 0.5)
    return erfc(np.sqrt(root, out=root), out=root)


def student_pvalue(z: Floats, side: Side, df: float | None) -> Floats:
    """From Student's t, or from the normal law if `df` is None."""
    tail = ndtr(-side.orient(z)) if df is None else stdtr(df, -side.orient(z))
    return 2 * tail if side is Side.BOTH else tail


def student_critical(confidence: float, side: Side, df: float | None) -> float:
    """The z at which `student_pvalue` is 1 - confidence."""
    share = 0.5 + confidence / 2 if side is Side.BOTH else confidence
    return float(ndtri(share) if df is None else stdtrit(df, share))


def monte_carlo_pvalue(statistic: Floats, null: Floats) -> Floats:
    """(1 + the number of null values at least as large) / (B + 1), by row."""
    at_least = (null >= tie_threshold(statistic)[:, None]).sum(axis=1)
    return np.where(np.isnan(statistic), np.nan, (1 + at_least) / (null.shape[1] + 1))


def signed_root(square: Floats) -> Floats:
    return np.sign(square) * np.sqrt(np.abs(square))


@dataclass(frozen=True, eq=False)
class NullDistribution(ABC):
    """The observed statistics, and draws of their extremes under the null."""

    statistic: Floats  # by row and t; NaN where it cannot be judged, or is 0 by construction
    highest: Floats  # by row and draw, the largest statistic over t
    lowest: Floats  # and the smallest

    @abstractmethod
    def pointwise(self, side: Side) -> Floats:
        """The p-value at each t by itself."""

    def maxima(self, side: Side) -> Floats:
        """By row and draw, the largest statistic against a null with this side."""
        if side is Side.BOTH:
            return np.maximum(self.highest, -self.lowest)
        return self.highest if side is Side.GREATER else -self.lowest

    @cached_property
    def adjusted(self) -> Floats:
        """The two-sided p-value at each t that allows for testing the whole grid."""
        maxima, columns = self.maxima(Side.BOTH), np.abs(self.statistic).T
        return np.stack([monte_carlo_pvalue(column, maxima) for column in columns], axis=1)

    def critical(self, confidence: float, side: Side) -> Floats:
        """By row, the z beyond which an adjusted p-value is at most 1 - confidence."""
        maxima = np.sort(self.maxima(side))
        draws, alpha = maxima.shape[1], round(1 - confidence, 14)
        rejecting = np.count_nonzero(np.arange(1, draws + 1) / (draws + 1) <= alpha)
        if not rejecting:
            return np.full((len(maxima), 1), np.inf)
        # Widen it where a statistic ties with it, so that rounding cannot make that tie reject.
        critical = maxima[:, [-rejecting]]
        widened = -tie_threshold(-critical)
        observed = side.orient(self.statistic)
        is_tied = (observed >= tie_threshold(critical)) & (observed <= widened)
        return signed_root(np.where(is_tied.any(axis=1, keepdims=True), widened, critical))


@dataclass(frozen=True, eq=False)
class PermutationDistribution(NullDistribution):
    relabelled: Relabelled
    can_differ: Booleans  # the points that were relabelled

    def pointwise(self, side: Side) -> Floats:
        found, pvalue = self.relabelled, np.full_like(self.statistic, np.nan)
        counts = {Side.BOTH: found.beyond, Side.GREATER: found.above, Side.LESS: found.below}
        pvalue[:, self.can_differ] = (1 + counts[side]) / (self.highest.shape[1] + 1)
        return np.where(np.isnan(self.statistic), np.nan, pvalue)


@dataclass(frozen=True, eq=False)
class StudentDistribution(NullDistribution):
    df: float | None

    def pointwise(self, side: Side) -> Floats:
        return student_pvalue(signed_root(self.statistic), side, self.df)
