"""Tests of two generalized Lorenz curves over a whole grid of t."""

import warnings
from collections.abc import Callable
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.errors import InputError, SparseGridWarning
from glorenz.inference.calls import Result, Seed, make_batch
from glorenz.inference.checks import check_draws, check_level
from glorenz.inference.intervals import Interval
from glorenz.inference.methods import WHOLE_CURVE, Batch, method_name
from glorenz.inference.normal_theory import monte_carlo_pvalue

MAX_GRID = 1_000  # for the tests that form the covariance matrix
_FEW_BETWEEN_POINTS = 50


class Verdict(StrEnum):
    """What a simultaneous band shows."""

    X_DOMINATES = "x dominates"
    Y_DOMINATES = "y dominates"
    CROSS = "the curves cross"
    NO_DIFFERENCE = "no difference shown"

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """The verdict as evidence on the grid, with the groups' names."""
        if self is Verdict.NO_DIFFERENCE:
            return (
                f"On this grid of t, no difference is shown between the curves of {x} and {y}. "
                "That does not show that they are equal."
            )
        if self is Verdict.CROSS:
            return (
                f"On this grid of t, the evidence is that the curves cross: that of {x} is "
                f"significantly above that of {y} at some t, and significantly below it at others."
            )
        high, low = (x, y) if self is Verdict.X_DOMINATES else (y, x)
        return (
            f"On this grid of t, the evidence is that the curve of {high} dominates that of {low}: "
            "it is significantly higher at some t, and significantly lower at none."
        )


class CurveTestResult(Result):
    """`statistic` and `pvalue` of shape (*batch), and `difference` of shape (*batch, T)."""

    @property
    def hypotheses(self) -> tuple[str, str]:
        if self.method.startswith("xu"):
            high, low = "xy" if self.method == "xu" else "yx"
            return f"GL_{high}(t) >= GL_{low}(t) at every t of the grid", "it is lower at some t"
        return "GL_x(t) = GL_y(t) at every t of the grid", "they differ at some t"

    @cached_property
    def adjusted_pvalue(self) -> Floats:
        """At each t, the p-value of `maxt` that allows for testing the whole grid."""
        return self._layout.per_t(self._adjusted)

    def confidence_band(self, confidence_level: float = 0.95) -> Interval:
        """Limits for GL_x(t) - GL_y(t) that hold at all t of the grid at once, from `maxt`."""
        alpha = round(1 - check_level("confidence_level", confidence_level), 14)
        maxima = np.sort(self._maxt()[1])
        draws = maxima.shape[1]
        rejecting = np.count_nonzero(np.arange(1, draws + 1) / (draws + 1) <= alpha)
        critical = maxima[:, [-rejecting]] if rejecting else np.full((len(maxima), 1), np.inf)
        d = self._batch.studentised
        with np.errstate(invalid="ignore"):
            half = np.where(np.isinf(critical), np.inf, np.sqrt(critical) * d.standard_error)
        half[:, self._layout.t == 0] = 0
        half[np.isnan(self._maxt()[0])] = np.nan
        return Interval(*(self._layout.per_t((d.estimate + s * half) * d.unit) for s in (-1, 1)))

    def verdict(self, alpha: float = 0.05) -> Any:
        """The `Verdict` of the band at level `alpha`, or an array of them for a batch."""
        significant = self._adjusted <= check_level("alpha", alpha)
        d = self._batch.studentised.estimate
        above, below = (significant & (d > 0)).any(axis=1), (significant & (d < 0)).any(axis=1)
        verdicts = [Verdict.NO_DIFFERENCE, Verdict.X_DOMINATES, Verdict.Y_DOMINATES, Verdict.CROSS]
        return self._layout.per_sample(np.array(verdicts, dtype=object)[above + 2 * below])

    @cached_property
    def _adjusted(self) -> Floats:
        statistic, maxima = self._maxt()
        pvalues = np.stack([monte_carlo_pvalue(column, maxima) for column in statistic.T], axis=1)
        return np.where(self._layout.t > 0, pvalues, np.nan)

    def _maxt(self) -> tuple[Floats, Floats]:
        if self.method != "maxt":
            raise InputError(
                f"{self.method!r} gives no band, verdict or adjusted p-values. Use method='maxt'."
            )
        return self._batch.maxt


def curve_test(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    *,
    method: str = "maxt",
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    permutations: int = 999,
    draws: int = 19_999,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> CurveTestResult:
    """Test two generalized Lorenz curves on the whole grid `t`.

    The samples, weights, `rng` and `progress` are as in `ordinate_test`.

    method: `maxt` and `joint` test that the curves are equal. `xu` tests that x dominates y, and
        `xu_reverse` that y dominates x (Xu, 1997). docs/methods.md defines them.
    permutations: how many relabellings `maxt` draws; under unequal weights, normal vectors.
    draws: how many normal vectors give the p-value of `xu`.

    >>> incomes = np.random.default_rng(1).lognormal(size=(2, 300))
    >>> result = curve_test(incomes[0] + 1, incomes[1], [0.25, 0.5, 0.75, 1], rng=1)
    >>> print(result.verdict())
    x dominates
    """
    name = method_name(method, WHOLE_CURVE)
    counts = check_draws("permutations", permutations), check_draws("draws", draws)
    layout, batch = make_batch(
        (x, x_weights),
        (y, y_weights),
        t,
        method=name,
        among=WHOLE_CURVE,
        rng=rng,
        draws=counts[name != "maxt"],
        progress=progress,
    )
    if (name != "maxt" or batch.is_weighted) and len(layout.t) > MAX_GRID:
        raise InputError(f"t has {len(layout.t):,} values. Use at most {MAX_GRID:,} for {name!r}.")
    if name != "maxt":
        _warn_if_sparse(batch, name)
    statistic, pvalue = map(layout.per_sample, WHOLE_CURVE[name].compute(batch))
    return CurveTestResult(name, statistic, pvalue, layout, batch)


def _warn_if_sparse(batch: Batch, name: str) -> None:
    gaps = np.diff(batch.grid.t, prepend=0)
    between = round(
        min(batch.x.sizes.min(), batch.y.sizes.min()) * gaps[gaps > 0].min(initial=1), 6
    )
    if between < _FEW_BETWEEN_POINTS:
        warnings.warn(
            f"Only about {between:.3g} values of a sample lie between two grid points. With fewer "
            f"than {_FEW_BETWEEN_POINTS}, {name!r} can reject a true null far too often. "
            "Use method='maxt', or fewer values of t.",
            SparseGridWarning,
            stacklevel=3,
        )
