"""What two curves show at a given level, and the sentences that say so."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from glorenz.arrays import Booleans
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.methods import dominance
from glorenz.inference.methods.dominance import lead_pvalues

_SIDES = Side.GREATER, Side.LESS
_UNBOUNDED = (
    "The band is unbounded, so no difference could have been shown. The usual cause is that too "
    "few distinct incomes lie below the first t."
)


class Finding(StrEnum):
    """What the data show about two curves on a grid of t: the first of these that holds."""

    X_DOMINATES = "x dominates"
    Y_DOMINATES = "y dominates"
    CROSS = "the curves cross"
    X_HIGHER_SOMEWHERE = "x is higher somewhere"
    Y_HIGHER_SOMEWHERE = "y is higher somewhere"
    NO_DIFFERENCE = "no difference shown"

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """The finding in words. `CurveTestResult.conclusion` also names the values of t."""
        return _sentence(self, x, y, GENERALIZED, "this grid of t", "some t", "others", "some t")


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
    """By row and t, where one curve is shown to be the higher at the level `alpha`."""

    def __init__(self, batch: Batch, alpha: float) -> None:
        self._batch, self._alpha = batch, alpha

    def _by_band(self, side: Side) -> Booleans:
        """Where the simultaneous band lies on this side of 0."""
        law = self._batch.null_distribution
        return (law.adjusted <= self._alpha) & (side.orient(law.statistic) > 0)

    @cached_property
    def _band_sides(self) -> list[Booleans]:
        """By row, whether the band is somewhere above 0, and whether it is somewhere below."""
        return [np.asarray(self._by_band(side).any(axis=1)) for side in _SIDES]

    @cached_property
    def _places(self) -> dict[Side, tuple[Booleans, Booleans]]:
        """For each side, where the band shows a lead, and where no lead counts for dominance."""
        batch, alpha = self._batch, self._alpha
        return {
            s: (self._by_band(s), batch.can_differ & (lead_pvalues(batch, s) > alpha))
            for s in _SIDES
        }

    @cached_property
    def findings(self) -> Any:
        """An array of `Finding`, by row."""
        above, below = self._band_sides
        dominates = [dominance(self._batch, side).pvalues() <= self._alpha for side in _SIDES]
        rules = [*dominates, above & below, above, below, np.ones_like(above)]
        return np.array(list(Finding), dtype=object)[np.argmax(rules, axis=0)]

    @property
    def verdicts(self) -> Any:
        """An array of `Verdict`, by row."""
        above, below = self._band_sides
        verdicts = [Verdict.NO_DIFFERENCE, Verdict.X_DOMINATES, Verdict.Y_DOMINATES, Verdict.CROSS]
        return np.array(verdicts, dtype=object)[above + 2 * below]

    @cached_property
    def _is_unbounded(self) -> Booleans:
        return np.isinf(self._batch.null_distribution.critical(1 - self._alpha, Side.BOTH)[:, 0])

    def sentence(self, row: int, x: str, y: str) -> str:
        """One row's finding, with its grid and the points that it rests on."""
        finding, batch = self.findings[row], self._batch
        t = batch.grid.t[batch.can_differ] if batch.can_differ.any() else batch.grid.t
        is_y = finding in (Finding.Y_DOMINATES, Finding.Y_HIGHER_SOMEWHERE)
        if len(t) == 1 and finding in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
            return (
                f"At t = {t[0]:g}, the {batch.measure.noun} of {y if is_y else x} is significantly "
                f"higher than that of {x if is_y else y}. No other t was tested, so that says "
                "nothing of the rest of the curves."
            )
        (high, unshown), (low, _) = (self._places[s] for s in (_SIDES[::-1] if is_y else _SIDES))
        places = (f"t = {runs_of(batch.grid.t, chosen[row])}" for chosen in (high, low, unshown))
        sentence = _sentence(finding, x, y, batch.measure, grid_in_words(t.tolist()), *places)
        return f"{sentence} {_UNBOUNDED}" if self._is_unbounded[row] else sentence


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
    for is_chosen, pairs in groupby(zip(t, chosen, strict=True), lambda pair: pair[1]):
        run = [f"{value:g}" for value, _ in pairs if is_chosen]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    if len(parts) > most:
        parts[most - 1 :] = ["more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _sentence(
    finding: Finding, x: str, y: str, curve: Measure, grid: str, high: str, low: str, unshown: str
) -> str:
    if finding is Finding.NO_DIFFERENCE:
        return (
            f"On {grid}, no difference is shown between the {curve.noun}s of {x} and {y}. "
            "That does not show that they are equal."
        )
    if finding is Finding.CROSS:
        return (
            f"On {grid}, the {curve.noun}s cross: that of {x} is significantly above that of {y} "
            f"at {high}, and significantly below it at {low}."
        )
    if finding in (Finding.Y_DOMINATES, Finding.Y_HIGHER_SOMEWHERE):
        x, y = y, x
    if finding in (Finding.X_DOMINATES, Finding.Y_DOMINATES):
        meaning = ", which means more equal incomes" if curve.is_relative else ""
        return (
            f"On {grid}, the {curve.noun} of {x} dominates that of {y}: one-sided tests show that "
            f"it is higher at every one of these t{meaning}."
        )
    return (
        f"On {grid}, the {curve.noun} of {x} is significantly higher than that of {y} at {high}. "
        f"Dominance is not shown, as it may be no higher at {unshown}."
    )
