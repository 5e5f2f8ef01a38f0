"""From a null distribution to p-values and critical values.

The statistics are the studentised differences z at each t, held as signed squares, z |z|.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import erfc, ndtr, ndtri, stdtr, stdtrit

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.hypotheses import Side
from glorenz.inference.samples import slices

Progress: TypeAlias = Callable[[int], object]  # is told how many more draws are done

MOST_KEPT = 1 << 25  # drawn statistics held at once, unless one row has more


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
    drawn: Floats | None = None  # every s* by t and draw, if they are kept

    @classmethod
    def blank(cls, rows: int, points: int, draws: int, keep: bool = False) -> Self:
        statistic, beyond, above, below = np.zeros((4, rows, points))
        highest, lowest = np.zeros((2, rows, draws))
        drawn = np.empty((rows, points, draws)) if keep else None
        return cls(statistic, beyond, above, below, highest, lowest, drawn)

    def add(self, row: int, draws: slice, drawn: Floats, in_maxima: Booleans) -> None:
        """Count one row's statistics, by draw and t. NaN is extreme in every direction.

        Only the t `in_maxima` enter the extremes, where a point without variance counts as 0.
        """
        observed = self.statistic[row]
        upwards = np.where(np.isnan(drawn), np.inf, drawn)
        downwards = np.where(np.isnan(drawn), -np.inf, drawn)
        self.beyond[row] += (np.abs(upwards) >= tie_threshold(np.abs(observed))).sum(axis=0)
        self.above[row] += (upwards >= tie_threshold(observed)).sum(axis=0)
        self.below[row] += (-downwards >= tie_threshold(-observed)).sum(axis=0)

        has_no_variance = np.isinf(drawn)
        upwards[has_no_variance] = downwards[has_no_variance] = 0
        self.highest[row, draws] = upwards.max(axis=1, where=in_maxima, initial=-np.inf)
        self.lowest[row, draws] = downwards.min(axis=1, where=in_maxima, initial=np.inf)
        if self.drawn is not None:
            self.drawn[row, :, draws] = drawn.T


@dataclass(frozen=True, eq=False)
class NullDistribution(ABC):
    """The observed statistics, and their distribution if the two populations are the same."""

    statistic: Floats  # by row and t; NaN where it cannot be judged, or is 0 by construction

    def pointwise(self, side: Side) -> Floats:
        """The p-value at each t by itself."""
        return self.pvalues_of(self.statistic, side)

    @abstractmethod
    def pvalues_of(self, statistic: Floats, side: Side) -> Floats:
        """The p-values that these statistics would have, at each t by itself."""

    @abstractmethod
    def critical_at_each_t(self, confidence: float, side: Side) -> Floats:
        """By row and t, the z beyond which such a p-value is at most 1 - confidence."""

    @abstractmethod
    def maxima(self, side: Side) -> Floats:
        """By row and draw, the largest statistic over t against a null with this side."""

    def adjusted_of(self, statistic: Floats) -> Floats:
        """At each t, the two-sided p-value of these statistics that allows for the whole grid."""
        maxima = self.maxima(Side.BOTH)
        pvalues = [monte_carlo_pvalue(at_t, maxima) for at_t in np.abs(statistic).T]
        return np.stack(pvalues, axis=1)

    def critical(self, confidence: float, side: Side) -> Floats:
        """By row, the z beyond which an adjusted p-value is at most 1 - confidence."""
        critical = _critical_statistic(self.maxima(side), confidence)[:, None]

        # Widen it where a statistic ties with it, so that rounding cannot make that tie reject.
        widened = -tie_threshold(-critical)
        observed = side.orient(self.statistic)
        is_tied = (observed >= tie_threshold(critical)) & (observed <= widened)
        return signed_root(np.where(is_tied.any(axis=1, keepdims=True), widened, critical))


@dataclass(frozen=True, eq=False)
class PermutationDistribution(NullDistribution):
    exceedances: Exceedances  # at the points where the curves can differ
    can_differ: Booleans
    redraw: Callable[[slice], Exceedances]  # the same draws again for some rows, and now kept

    @classmethod
    def of(
        cls,
        found: Exceedances,
        can_differ: Booleans,
        is_defined: Booleans,
        redraw: Callable[[slice], Exceedances],
    ) -> Self:
        """`can_differ` goes by t, and `is_defined` by row."""
        statistic = np.full((len(is_defined), len(can_differ)), np.nan)
        statistic[:, can_differ] = found.statistic
        statistic[~is_defined] = np.nan
        return cls(statistic, found, can_differ, redraw)

    def pointwise(self, side: Side) -> Floats:
        found = self.exceedances
        at_least = {Side.BOTH: found.beyond, Side.GREATER: found.above, Side.LESS: found.below}
        return self._pvalues(at_least[side])

    def pvalues_of(self, statistic: Floats, side: Side) -> Floats:
        threshold = tie_threshold(side.orient(statistic[:, self.can_differ]))[:, :, None]
        # Counting those that fall short makes a draw of NaN extreme.
        short = [
            np.count_nonzero(side.orient(drawn) < threshold[rows], axis=2)
            for rows, drawn in self._drawn()
        ]
        pvalues = self._pvalues(self.exceedances.highest.shape[1] - np.concatenate(short))
        return np.where(np.isnan(statistic), np.nan, pvalues)

    def critical_at_each_t(self, confidence: float, side: Side) -> Floats:
        found = [_critical_statistic(side.orient(drawn), confidence) for _, drawn in self._drawn()]
        # A statistic that ties with it does not reject, so rounding must not take it past.
        return self._on_grid(signed_root(-tie_threshold(-np.concatenate(found))))

    def maxima(self, side: Side) -> Floats:
        return _maxima(self.exceedances.highest, self.exceedances.lowest, side)

    def _drawn(self) -> Iterator[tuple[slice, Floats]]:
        """The statistics by row, t and draw. If they were not kept, they come again in parts."""
        found = self.exceedances
        if found.drawn is not None:
            yield slice(None), found.drawn
            return
        rows, points = found.statistic.shape
        for part in slices(rows, MOST_KEPT // (points * found.highest.shape[1])):
            drawn = self.redraw(part).drawn
            assert drawn is not None
            yield part, drawn

    def _pvalues(self, at_least: Floats) -> Floats:
        return self._on_grid((1 + at_least) / (self.exceedances.highest.shape[1] + 1))

    def _on_grid(self, values: Floats) -> Floats:
        """From the t where the curves can differ to all t, with NaN where there is no statistic."""
        on_grid = np.full_like(self.statistic, np.nan)
        on_grid[:, self.can_differ] = values
        return np.where(np.isnan(self.statistic), np.nan, on_grid)


@dataclass(frozen=True, eq=False)
class StudentDistribution(NullDistribution):
    """Student's t at each point, and draws from the multivariate t for the whole grid."""

    highest: Floats  # by row and draw, the largest statistic over t
    lowest: Floats  # and the smallest
    df: float | None

    def pvalues_of(self, statistic: Floats, side: Side) -> Floats:
        return student_pvalue(signed_root(statistic), side, self.df)

    def critical_at_each_t(self, confidence: float, side: Side) -> Floats:
        return np.full_like(self.statistic, student_critical(confidence, side, self.df))

    def maxima(self, side: Side) -> Floats:
        return _maxima(self.highest, self.lowest, side)


@dataclass(frozen=True, eq=False)
class MixedDistribution(NullDistribution):
    """One distribution for all rows, which another replaces in some."""

    usual: NullDistribution
    other: NullDistribution
    rows: Integers  # of the other

    @classmethod
    def of(cls, usual: NullDistribution, other: NullDistribution, rows: Integers) -> Self:
        return cls(_replaced(usual.statistic, rows, other.statistic), usual, other, rows)

    def pointwise(self, side: Side) -> Floats:
        return self._mixed(lambda each: each.pointwise(side))

    def pvalues_of(self, statistic: Floats, side: Side) -> Floats:
        of_other = self.other.pvalues_of(statistic[self.rows], side)
        return _replaced(self.usual.pvalues_of(statistic, side), self.rows, of_other)

    def critical_at_each_t(self, confidence: float, side: Side) -> Floats:
        return self._mixed(lambda each: each.critical_at_each_t(confidence, side))

    def maxima(self, side: Side) -> Floats:
        return self._mixed(lambda each: each.maxima(side))

    def _mixed(self, compute: Callable[[NullDistribution], Floats]) -> Floats:
        return _replaced(compute(self.usual), self.rows, compute(self.other))


def _replaced(values: Floats, rows: Integers, others: Floats) -> Floats:
    values = values.copy()
    values[rows] = others
    return values


def _critical_statistic(drawn: Floats, confidence: float) -> Floats:
    """The drawn statistic, along the last axis, that one must pass to reject. NaN is extreme."""
    draws = drawn.shape[-1]
    alpha = round(1 - confidence, 14)  # 1 - 0.95 is 0.05, not 0.050000000000000044
    attainable_pvalues = np.arange(1, draws + 1) / (draws + 1)
    rejecting = np.count_nonzero(attainable_pvalues <= alpha)
    if not rejecting:
        return np.full(drawn.shape[:-1], np.inf)
    critical = np.partition(drawn, -rejecting)[..., -rejecting]  # NaN sorts last
    return np.where(np.isnan(critical), np.inf, critical)


def _maxima(highest: Floats, lowest: Floats, side: Side) -> Floats:
    if side is Side.BOTH:
        return np.maximum(highest, -lowest)
    return highest if side is Side.GREATER else -lowest
