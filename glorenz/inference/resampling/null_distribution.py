"""From a null distribution to p-values and critical values.

The statistics are the studentised differences z at each t, held as signed squares, z |z|.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import erfc, ndtr, ndtri, stdtr, stdtrit

from glorenz.arrays import Booleans, Floats
from glorenz.inference.hypotheses import Side

Progress: TypeAlias = Callable[[int], object]  # is told how many more draws are done


def chi_square_pvalue(statistic: Floats) -> Floats:
    """P(chi-square with 1 df > statistic)."""
    root = np.multiply(statistic, 0.5)
    return erfc(np.sqrt(root, out=root), out=root)


def student_pvalue(z: Floats, side: Side, df: float | None) -> Floats:
    """From Student's t, or from the normal distribution if `df` is None."""
    tail = ndtr(-side.orient(z)) if df is None else stdtr(df, -side.orient(z))
    return 2 * tail if side is Side.BOTH else tail


def student_critical(confidence: float, side: Side, df: float | None) -> float:
    """The z at which `student_pvalue` is 1 - confidence."""
    share = 0.5 + confidence / 2 if side is Side.BOTH else confidence
    return float(ndtri(share) if df is None else stdtrit(df, share))


def monte_carlo_pvalue(statistic: Floats, drawn: Floats) -> Floats:
    """By row, (1 + k) / (B + 1), where k of the B drawn statistics are at least as large."""
    at_least = (drawn >= tie_threshold(statistic)[:, None]).sum(axis=1)
    pvalue = (1 + at_least) / (drawn.shape[1] + 1)
    return np.where(np.isnan(statistic), np.nan, pvalue)


def tie_threshold(statistic: Floats) -> Floats:
    """The least value that counts as reaching the statistic, since rounding can break a tie."""
    return statistic * (1 - 1e-9 * np.sign(statistic)) - 1e-20


def signed_root(square: Floats) -> Floats:
    return np.sign(square) * np.sqrt(np.abs(square))


def averaged_over(rows: int, progress: Progress | None) -> Progress:
    """Turn the draws of single rows into those of the average row, which `progress` expects."""
    done = 0

    def advance(draws: int) -> None:
        nonlocal done
        gain = (done + draws) // rows - done // rows
        done += draws
        if progress and gain:
            progress(gain)

    return advance


class Exceedances(NamedTuple):
    """By row, the observed statistic s at each t, and how the drawn ones s* compare with it."""

    statistic: Floats
    beyond: Floats  # at each t, how many draws have |s*| >= |s|
    above: Floats  # how many have s* >= s
    below: Floats  # how many have s* <= s
    highest: Floats  # for each draw, the largest s* over t
    lowest: Floats  # and the smallest

    @classmethod
    def blank(cls, rows: int, points: int, draws: int) -> Self:
        statistic, beyond, above, below = np.zeros((4, rows, points))
        highest, lowest = np.zeros((2, rows, draws))
        return cls(statistic, beyond, above, below, highest, lowest)

    def add(self, row: int, draws: slice, drawn: Floats) -> None:
        """Count one row's statistics, by draw and t. NaN is extreme in every direction."""
        observed = self.statistic[row]
        upwards = np.where(np.isnan(drawn), np.inf, drawn)
        downwards = np.where(np.isnan(drawn), -np.inf, drawn)
        self.beyond[row] += (np.abs(upwards) >= tie_threshold(np.abs(observed))).sum(axis=0)
        self.above[row] += (upwards >= tie_threshold(observed)).sum(axis=0)
        self.below[row] += (-downwards >= tie_threshold(-observed)).sum(axis=0)
        self.highest[row, draws] = upwards.max(axis=1)
        self.lowest[row, draws] = downwards.min(axis=1)


@dataclass(frozen=True, eq=False)
class NullDistribution(ABC):
    """The observed statistics, and their distribution if the two populations are the same."""

    statistic: Floats  # by row and t; NaN where it cannot be judged, or is 0 by construction

    @abstractmethod
    def pointwise(self, side: Side) -> Floats:
        """The p-value at each t by itself."""

    @abstractmethod
    def maxima(self, side: Side) -> Floats:
        """By row and draw, the largest statistic over t against a null with this side."""

    @cached_property
    def adjusted(self) -> Floats:
        """The two-sided p-value at each t that allows for testing the whole grid."""
        maxima = self.maxima(Side.BOTH)
        pvalues = [monte_carlo_pvalue(at_t, maxima) for at_t in np.abs(self.statistic).T]
        return np.stack(pvalues, axis=1)

    def critical(self, confidence: float, side: Side) -> Floats:
        """By row, the z beyond which an adjusted p-value is at most 1 - confidence."""
        maxima = np.sort(self.maxima(side))
        rows, draws = maxima.shape
        alpha = round(1 - confidence, 14)  # 1 - 0.95 is 0.05, not 0.050000000000000044
        attainable_pvalues = np.arange(1, draws + 1) / (draws + 1)
        rejecting = np.count_nonzero(attainable_pvalues <= alpha)
        if not rejecting:
            return np.full((rows, 1), np.inf)
        critical = maxima[:, [-rejecting]]

        # Widen it where a statistic ties with it, so that rounding cannot make that tie reject.
        widened = -tie_threshold(-critical)
        observed = side.orient(self.statistic)
        is_tied = (observed >= tie_threshold(critical)) & (observed <= widened)
        return signed_root(np.where(is_tied.any(axis=1, keepdims=True), widened, critical))


@dataclass(frozen=True, eq=False)
class PermutationDistribution(NullDistribution):
    exceedances: Exceedances  # at the points where the curves can differ
    can_differ: Booleans

    @classmethod
    def of(cls, found: Exceedances, can_differ: Booleans, is_defined: Booleans) -> Self:
        """`can_differ` goes by t, and `is_defined` by row."""
        statistic = np.full((len(is_defined), len(can_differ)), np.nan)
        statistic[:, can_differ] = found.statistic
        statistic[~is_defined] = np.nan
        return cls(statistic, found, can_differ)

    def pointwise(self, side: Side) -> Floats:
        found = self.exceedances
        at_least = {Side.BOTH: found.beyond, Side.GREATER: found.above, Side.LESS: found.below}
        draws = found.highest.shape[1]
        pvalue = np.full_like(self.statistic, np.nan)
        pvalue[:, self.can_differ] = (1 + at_least[side]) / (draws + 1)
        return np.where(np.isnan(self.statistic), np.nan, pvalue)

    def maxima(self, side: Side) -> Floats:
        return _maxima(self.exceedances.highest, self.exceedances.lowest, side)


@dataclass(frozen=True, eq=False)
class StudentDistribution(NullDistribution):
    """Student's t at each point, and draws from the multivariate t for the whole grid."""

    highest: Floats  # by row and draw, the largest statistic over t
    lowest: Floats  # and the smallest
    df: float | None

    def pointwise(self, side: Side) -> Floats:
        return student_pvalue(signed_root(self.statistic), side, self.df)

    def maxima(self, side: Side) -> Floats:
        return _maxima(self.highest, self.lowest, side)


def _maxima(highest: Floats, lowest: Floats, side: Side) -> Floats:
    if side is Side.BOTH:
        return np.maximum(highest, -lowest)
    return highest if side is Side.GREATER else -lowest
