"""What two curves show at a given level, and the sentences that say so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import Measure
from glorenz.inference.methods.dominance import dominance, one_sided_pvalues
from glorenz.inference.tail_check import Doubling, dominance_rests_on_tail, twice


class Finding(StrEnum):
    """What the data show about two curves on a grid of t: the first of these that holds."""

    X_DOMINATES = "x dominates"
    Y_DOMINATES = "y dominates"
    CROSS = "the curves cross"
    X_HIGHER_SOMEWHERE = "x is higher somewhere"
    Y_HIGHER_SOMEWHERE = "y is higher somewhere"
    NO_DIFFERENCE = "no difference shown"

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """The finding in words, for either kind of curve.

        `CurveTestResult.conclusion` also names the kind of curve and the values of t.
        """
        places = _Places("this grid of t", high="some t", low="others", unshown="some t")
        return _sentence(self, x, y, None, places)


class Verdict(StrEnum):
    """On which sides of 0 a simultaneous band lies. Use `Finding` to draw a conclusion.

    Despite their names, `X_DOMINATES` and `Y_DOMINATES` do not show dominance. They mean that a
    curve is significantly higher somewhere and lower nowhere, which crossing curves often are.
    """

    X_DOMINATES = "x dominates"
    Y_DOMINATES = "y dominates"
    CROSS = "the curves cross"
    NO_DIFFERENCE = "no difference shown"

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """What the band alone shows, with the groups' names."""
        if self in (Verdict.NO_DIFFERENCE, Verdict.CROSS):
            return Finding(self.value).sentence(x, y)
        high, low = (x, y) if self is Verdict.X_DOMINATES else (y, x)
        return (
            f"On this grid of t, the curve of {high} is significantly higher than that of {low} at "
            "some t, and significantly lower at none. That alone does not show dominance."
        )


class Evidence:
    """What a batch shows at the level `alpha`, by row."""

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
            Finding.NO_DIFFERENCE: np.ones_like(above),
        }
        return _first_that_holds(conditions)

    @property
    def verdicts(self) -> Any:
        """An array of `Verdict`, by row."""
        above, below = self._band_is_somewhere(Side.GREATER), self._band_is_somewhere(Side.LESS)
        conditions = {
            Verdict.CROSS: above & below,
            Verdict.X_DOMINATES: above,
            Verdict.Y_DOMINATES: below,
            Verdict.NO_DIFFERENCE: np.ones_like(above),
        }
        return _first_that_holds(conditions)

    def rests_on_tail(self, double: Doubling = twice) -> Booleans:
        """By row, whether it finds a dominance that the tail check does not confirm."""
        x_dominates, y_dominates = self._dominates(Side.GREATER), self._dominates(Side.LESS)
        return dominance_rests_on_tail(self._batch, x_dominates, y_dominates, self._alpha, double)

    def sentence(self, row: int, x: str, y: str) -> str:
        """One row's finding, with its grid and the points that it rests on."""
        finding, batch = self.findings[row], self._batch
        t = batch.grid.t[batch.can_differ] if batch.can_differ.any() else batch.grid.t
        y_is_higher = finding in (Finding.Y_DOMINATES, Finding.Y_HIGHER_SOMEWHERE)
        if len(t) == 1 and finding in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
            higher, lower = (y, x) if y_is_higher else (x, y)
            return (
                f"At t = {t[0]:g}, the {batch.measure.noun} of {higher} is significantly higher "
                f"than that of {lower}. No other t was tested, so that says nothing of the rest of "
                "the curves."
            )

        def named(chosen: Booleans) -> str:
            return f"t = {runs_of(batch.grid.t, chosen[row])}"

        side, opposite = (Side.LESS, Side.GREATER) if y_is_higher else (Side.GREATER, Side.LESS)
        places = _Places(
            grid_in_words(t.tolist()),
            high=named(self._band_lies[side]),
            low=named(self._band_lies[opposite]),
            unshown=named(self._is_unshown[side]),
        )
        sentence = _sentence(finding, x, y, batch.measure, places)
        if finding in (Finding.X_HIGHER_SOMEWHERE, Finding.Y_HIGHER_SOMEWHERE):
            sentence += self._where_curves_coincide(row)
        if self._is_unbounded[row]:
            sentence += " The band is unbounded, so no difference could have been shown. "
            sentence += self._why_unbounded()
        return sentence

    def _why_unbounded(self) -> str:
        draws = self._batch.draws
        if self._alpha >= 1 / (draws + 1):
            return "The usual cause is that too few distinct incomes lie below the first t."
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
        coincide = batch.can_differ & is_equal
        if not coincide.any():
            return ""
        if (difference.x.estimate[row, coincide] == 0).all():
            reason = f"Both curves are 0 up to t = {t[coincide][-1]:g}, as so many have no income"
        else:
            reason = (
                f"The curves are exactly equal at t = {runs_of(t, coincide)}, as happens where "
                "both groups have the same minimum income"
            )
        others = runs_of(t, batch.can_differ & ~coincide)
        return f" {reason}. Dominance can be shown only on the rest of the grid, t = {others}."

    def _dominates(self, side: Side) -> Booleans:
        return dominance(self._batch, side).pvalues() <= self._alpha

    def _band_is_somewhere(self, side: Side) -> Booleans:
        return np.asarray(self._band_lies[side].any(axis=1))

    @cached_property
    def _band_lies(self) -> dict[Side, Booleans]:
        """For each side of 0, by row and t, whether the simultaneous band lies on it."""
        null_distribution = self._batch.null_distribution
        excludes_zero = null_distribution.adjusted <= self._alpha
        return {
            Side.GREATER: excludes_zero & (null_distribution.statistic > 0),
            Side.LESS: excludes_zero & (null_distribution.statistic < 0),
        }

    @cached_property
    def _is_unshown(self) -> dict[Side, Booleans]:
        """For each side, by row and t, whether the one-sided test fails to show a difference."""
        return {
            side: self._batch.can_differ & (one_sided_pvalues(self._batch, side) > self._alpha)
            for side in (Side.GREATER, Side.LESS)
        }

    @cached_property
    def _is_unbounded(self) -> Booleans:
        critical = self._batch.null_distribution.critical(1 - self._alpha, Side.BOTH)
        return np.isinf(critical[:, 0])


def _first_that_holds(conditions: dict[Any, Booleans]) -> Any:
    """By row, the first key whose condition is true."""
    first = np.argmax(list(conditions.values()), axis=0)
    return np.array(list(conditions), dtype=object)[first]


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
