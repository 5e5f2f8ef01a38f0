"""What two curves show at a given level, and the sentences that say so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.inference.batch import LEAST_BELOW, Batch
from glorenz.inference.cautious import band_pvalues
from glorenz.inference.diagnostics import NEAR_ZERO, has_uncertain_mean
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import Measure
from glorenz.inference.methods.cautious import dominance, one_sided_pvalues
from glorenz.inference.methods.studentised import largest_z

_SIDES = Side.GREATER, Side.LESS


class Finding(StrEnum):
    """What the data show about two curves on a grid of t: the first of these that holds."""

    X_DOMINATES = "x dominates"
    Y_DOMINATES = "y dominates"
    CROSS = "the curves cross"
    X_HIGHER_SOMEWHERE = "x is higher somewhere"
    Y_HIGHER_SOMEWHERE = "y is higher somewhere"
    DIFFER = "the curves differ"
    NO_DIFFERENCE = "no difference shown"

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """The finding in words, for either kind of curve.

        `CurveTestResult.conclusion` also names the kind of curve and the values of t.
        """
        places = _Places("this grid of t", high="some t", low="others", unshown="some t")
        return _sentence(self, x, y, None, places)


class Evidence:
    """What a batch shows at the level `alpha`, by row. Any level may be asked of the same draws."""

    def __init__(self, batch: Batch, alpha: float) -> None:
        self._batch, self._alpha = batch, alpha

    @cached_property
    def findings(self) -> Any:
        """An array of `Finding`, by row."""
        above, below = self._band_is_somewhere(Side.GREATER), self._band_is_somewhere(Side.LESS)
        conditions = {
            Finding.X_DOMINATES: self._dominates(Side.GREATER),
            Finding.Y_DOMINATES: self._dominates(Side.LESS),
            Finding.CROSS: above & below,
            Finding.X_HIGHER_SOMEWHERE: above,
            Finding.Y_HIGHER_SOMEWHERE: below,
            Finding.DIFFER: self._maxt_rejects & ~self._distrusts_maxt,
            Finding.NO_DIFFERENCE: np.ones_like(above),
        }
        first = np.argmax(list(conditions.values()), axis=0)
        return np.array(list(conditions), dtype=object)[first]

    @cached_property
    def higher_up_to(self) -> Floats:
        """By row, up to which t a curve that is "higher somewhere" is so at every t, or NaN."""
        is_higher = self._is_higher_so_far[Side.GREATER] | self._is_higher_so_far[Side.LESS]
        last = np.fmax.reduce(np.where(is_higher, self._batch.grid.t, np.nan), axis=1)
        somewhere = [Finding.X_HIGHER_SOMEWHERE, Finding.Y_HIGHER_SOMEWHERE]
        return np.where(np.isin(self.findings, somewhere), last, np.nan)

    def claims(self, side: Side) -> Booleans:
        """By row and t, whether the sentence says that x - y lies on this side of 0."""
        is_said = self._band_lies[side].copy()
        does_not_cross = self.findings != Finding.CROSS
        is_said[does_not_cross] |= self._is_higher_so_far[side][does_not_cross]
        return is_said

    def sentence(self, row: int, x: str, y: str) -> str:
        """One row's finding, with its grid, the points that it rests on, and those left out."""
        finding, batch = self.findings[row], self._batch
        if (lacks_variance := batch.lacks_variance[:, row]).any():
            return (
                f"No difference can be shown between the {batch.measure.noun}s of {x} and {y}. "
                f"The group {x if lacks_variance[0] else y} lies in a single sampling unit, so the "
                "design shows no variance for it. Use a larger group."
            )
        sentences = [self._main_sentence(row, x, y), self._points_left_out(row)]
        if finding in (Finding.X_HIGHER_SOMEWHERE, Finding.Y_HIGHER_SOMEWHERE):
            sentences.append(self._where_curves_coincide(row))
        if finding not in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
            sentences.append(self._points_without_variance(row))
        if finding is Finding.NO_DIFFERENCE and self._maxt_rejects[row]:
            sentences.append(
                f"The small p-value of maxt does not count, as a mean is within {NEAR_ZERO} "
                f"standard errors of 0, and {batch.measure.noun}s divide by it."
            )
        if self._is_unbounded[row]:
            sentences.append("The band is unbounded, so no difference could have been shown.")
            sentences.append(self._why_unbounded())
        return " ".join(filter(None, sentences))

    def _main_sentence(self, row: int, x: str, y: str) -> str:
        finding, batch = self.findings[row], self._batch
        is_judged = batch.has_enough_values[row]
        t = batch.grid.t[is_judged] if is_judged.any() else batch.grid.t
        y_is_higher = finding in (Finding.Y_DOMINATES, Finding.Y_HIGHER_SOMEWHERE)
        if len(t) == 1 and finding in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
            higher, lower = (y, x) if y_is_higher else (x, y)
            return (
                f"At t = {t[0]:g}, the {batch.measure.noun} of {higher} is significantly higher "
                f"than that of {lower}. No other t was tested, so that says nothing of the rest of "
                "the curves."
            )

        def named(chosen: Booleans) -> str:
            return f"t = {runs_of(batch.grid.t, chosen)}"

        side, opposite = (Side.LESS, Side.GREATER) if y_is_higher else (Side.GREATER, Side.LESS)
        in_band, up_to = self._band_lies[side][row], self.higher_up_to[row]
        high = named(in_band)
        if not np.isnan(up_to):
            beyond = in_band & (batch.grid.t > up_to)
            high = f"every t up to {up_to:g}" + (
                f", and at {named(beyond)}" if beyond.any() else ""
            )
        places = _Places(
            grid_in_words(t.tolist()),
            high=high,
            low=named(self._band_lies[opposite][row]),
            unshown=named(is_judged & ~self._is_shown[side][row]),
        )
        return _sentence(finding, x, y, batch.measure, places)

    def _points_left_out(self, row: int) -> str:
        batch = self._batch
        is_left_out = batch.can_differ & ~batch.has_enough_values[row]
        if not is_left_out.any():
            return ""
        return (
            f"This leaves out t = {runs_of(batch.grid.t, is_left_out)}, where fewer than "
            f"{LEAST_BELOW} values of a sample lie below the quantile."
        )

    def _points_without_variance(self, row: int) -> str:
        batch = self._batch
        differs = np.abs(batch.difference.estimate[row]) > 0
        has_no_band = batch.has_enough_values[row] & ~batch.has_band[row] & differs
        if not has_no_band.any():
            return ""
        return (
            f"There is no band at t = {runs_of(batch.grid.t, has_no_band)}, where the samples' "
            "curves differ without any standard error. That happens if the lowest incomes are all "
            "the same, if all pairs differ by one amount, or if a replicate's mean is not above 0."
        )

    def _why_unbounded(self) -> str:
        draws = self._batch.draws
        if self._alpha >= 1 / (draws + 1):
            return "Too many permutations give a sample whose mean is not above 0."
        needed = math.ceil(round(1 / self._alpha, 6)) - 1
        return (
            f"With {draws:,} permutations, no p-value is as small as {self._alpha:g}. Use at least "
            f"{needed:,}, and better ten times as many."
        )

    def _where_curves_coincide(self, row: int) -> str:
        """Two sentences if the curves are equal without any error at some t, and else nothing.

        No sample, however large, shows dominance on such a grid, so they name one that can.
        """
        batch, t = self._batch, self._batch.grid.t
        difference = batch.difference
        is_equal = (difference.estimate[row] == 0) & (difference.variance[row] == 0)
        coincide = batch.has_enough_values[row] & is_equal
        if not coincide.any():
            return ""
        if (difference.x.estimate[row, coincide] == 0).all():
            reason = f"Both curves are 0 up to t = {t[coincide][-1]:g}, as so many have no income"
        else:
            reason = (
                f"The curves are exactly equal at t = {runs_of(t, coincide)}, as happens where "
                "both groups have the same minimum income"
            )
        others = runs_of(t, batch.has_enough_values[row] & ~coincide)
        return f"{reason}. Dominance can be shown only on the rest of the grid, t = {others}."

    def _dominates(self, side: Side) -> Booleans:
        return dominance(self._batch, side).pvalues() <= self._alpha

    def _band_is_somewhere(self, side: Side) -> Booleans:
        return np.asarray(self._band_lies[side].any(axis=1))

    @cached_property
    def _maxt_rejects(self) -> Booleans:
        return largest_z(self._batch, Side.BOTH).pvalues() <= self._alpha

    @property
    def _distrusts_maxt(self) -> Booleans:
        """By row, whether `maxt` alone cannot show that the curves differ.

        For a relative curve it permutes incomes that were divided by their sample's mean. That is
        far from exact where a mean is uncertain, as debts or a very heavy tail make it.
        """
        if not self._batch.measure.is_relative:
            return np.zeros_like(self._maxt_rejects)
        x, y = self._batch.samples
        return has_uncertain_mean(x) | has_uncertain_mean(y)

    @cached_property
    def _band_lies(self) -> dict[Side, Booleans]:
        """For each side of 0, by row and t, whether the simultaneous band lies on it."""
        excludes_zero = self._batch.once(band_pvalues) <= self._alpha
        statistic = self._batch.null_distribution.statistic
        return {side: excludes_zero & (side.orient(statistic) > 0) for side in _SIDES}

    @cached_property
    def _is_shown(self) -> dict[Side, Booleans]:
        """For each side, by row and t, whether the one-sided limit lies on it."""
        return {side: one_sided_pvalues(self._batch, side) <= self._alpha for side in _SIDES}

    @cached_property
    def _is_higher_so_far(self) -> dict[Side, Booleans]:
        """For each side, by row and t, whether the one-sided limits lie on it from the first t on.

        Such a run counts only if the band lies on that side at one of its t.
        """
        is_judged, runs = self._batch.has_enough_values, {}
        for side in _SIDES:
            is_unbroken = np.logical_and.accumulate(self._is_shown[side] | ~is_judged, axis=1)
            run = is_unbroken & is_judged
            runs[side] = run & (run & self._band_lies[side]).any(axis=1, keepdims=True)
        return runs

    @cached_property
    def _is_unbounded(self) -> Booleans:
        critical = self._batch.null_distribution.critical(1 - self._alpha, Side.BOTH)
        return np.isposinf(critical[:, 0])


def grid_in_words(t: Sequence[float]) -> str:
    """A grid as a sentence names it.

    >>> grid_in_words([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    'the grid t = 0.1, 0.2, ..., 0.6'
    """
    if len(t) > 5 and np.allclose(np.diff(t), t[1] - t[0], rtol=1e-6, atol=0):
        return f"the grid t = {t[0]:g}, {t[1]:g}, ..., {t[-1]:g}"
    if len(t) > 12:
        return f"the grid of {len(t):,} values of t from {t[0]:g} to {t[-1]:g}"
    return f"the grid t = {', '.join(f'{value:g}' for value in t)}"


def runs_of(t: Any, chosen: Booleans, most: int = 8) -> str:
    """The chosen points of a grid, with three or more neighbours as a range.

    >>> runs_of([0.1, 0.2, 0.3, 0.4, 0.5], np.array([True, True, True, False, True]))
    '0.1 to 0.3 and 0.5'
    """
    parts = []
    for is_chosen, neighbours in groupby(zip(t, chosen, strict=True), lambda pair: pair[1]):
        if is_chosen:
            run = [f"{value:g}" for value, _ in neighbours]
            parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    if len(parts) > most:
        parts[most - 1 :] = ["more"]
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


class _Places(NamedTuple):
    """In words: the grid, and where the higher curve is shown above, below, or not shown above."""

    grid: str
    high: str
    low: str
    unshown: str


def _sentence(finding: Finding, x: str, y: str, measure: Measure | None, places: _Places) -> str:
    grid, high, low, unshown = places
    curve = measure.noun if measure else "curve"
    if finding is Finding.NO_DIFFERENCE:
        return (
            f"On {grid}, no difference is shown between the {curve}s of {x} and {y}. "
            "That does not show that they are equal."
        )
    if finding is Finding.DIFFER:
        return (
            f"On {grid}, the {curve}s of {x} and {y} differ significantly. "
            "It is not shown which is the higher at any t."
        )
    if finding is Finding.CROSS:
        return (
            f"On {grid}, the {curve}s cross: that of {x} is significantly above that of {y} "
            f"at {high}, and significantly below it at {low}."
        )
    if finding in (Finding.Y_DOMINATES, Finding.Y_HIGHER_SOMEWHERE):
        x, y = y, x
    if finding in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
        meaning = ", which means more equal incomes" if measure and measure.is_relative else ""
        return (
            f"On {grid}, the {curve} of {x} dominates that of {y}: one-sided tests show that "
            f"it is higher at every one of these t{meaning}."
        )
    return (
        f"On {grid}, the {curve} of {x} is significantly higher than that of {y} at {high}. "
        f"Dominance is not shown, as it may be no higher at {unshown}."
    )
