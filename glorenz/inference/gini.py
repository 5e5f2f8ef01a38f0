"""The Gini index of one sample, and the test of two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.inference.arguments import check_draws, check_mean, check_samples
from glorenz.inference.hypotheses import null_against
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import GINI
from glorenz.inference.measures.inequality import GiniIndex
from glorenz.inference.methods import WHOLE_CURVE
from glorenz.inference.result import Result, Seed, make_batch


@dataclass(frozen=True, eq=False)
class Gini:
    """A Gini index and its standard error, each of the batch's shape."""

    estimate: Any
    standard_error: Any


class GiniTestResult(Result):
    """What `gini_test` returns.

    `difference`, `standard_error`, `statistic` and `pvalue` each have the batch's shape.
    """

    @property
    def hypotheses(self) -> tuple[str, str]:
        return self._at_one_point

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The limits (low, high) for the difference, from the test's own relabellings."""
        return self._interval(self._test.interval, confidence_level)


def gini(x: ArrayLike, *, weights: ArrayLike | None = None) -> Gini:
    """The Gini index: the mean absolute difference of two incomes, over twice the mean.

    It has no small-sample factor n / (n - 1), and is twice the area between the sample's Lorenz
    curve and the diagonal.

    Parameters
    ----------
    x : array_like
        Incomes, on the last axis. The axes before it are batches. The mean must be above 0. Zeros
        and negative incomes are valid, and the latter can take the index past 1.
    weights : array_like, optional
        Sampling weights, one for each income, in any scale.

    Returns
    -------
    Gini
        With `estimate`, and its `standard_error` from the influence scores.

    Examples
    --------
    >>> print(gini([1, 2, 3, 4]).estimate)
    0.25
    """
    layout, (sample,) = check_samples(1, ("x", x, weights), smallest=1)
    check_mean("x", sample, GINI)
    index = GiniIndex(sample)
    return Gini(layout.per_t(index.estimate), layout.per_t(np.sqrt(index.variance)))


def gini_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    paired: bool = False,
    alternative: str = "two-sided",
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    permutations: int = 999,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> GiniTestResult:
    """Test whether two samples have the same Gini index.

    Each sample is divided by its mean, and the studentised difference is compared with its
    values under random relabellings.

    Parameters
    ----------
    x, y : array_like
        Incomes, on the last axis, with means above 0. The axes before it are batches.
    paired : bool
        Whether x[i] and y[i] belong together, as one person's income before and after tax does.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x has the higher index, and so is the less equal.
    x_weights, y_weights : array_like, optional
        Sampling weights. Pairs have one weight each, so either keyword serves for both.
    permutations : int
        How many relabellings to draw.
    rng : int or numpy.random.Generator, optional
        The seed or generator for them.
    progress : callable, optional
        Called now and then with the number of further relabellings done.

    Returns
    -------
    GiniTestResult
        With `difference`, `standard_error`, `statistic`, `pvalue`, `hypotheses` and
        `confidence_interval()`.

    Examples
    --------
    >>> before = np.random.default_rng(1).lognormal(size=100)
    >>> print(gini_test(before, 0.7 * before + 0.3, paired=True, rng=1).pvalue)
    0.001
    """
    test = replace(WHOLE_CURVE["gini"], null=null_against(alternative))
    layout, batch = make_batch(
        (x, x_weights),
        (y, y_weights),
        1,
        method="gini",
        measure=GINI,
        paired=paired,
        rng=rng,
        draws=check_draws("permutations", permutations),
        progress=progress,
    )
    outcome = test.compute(batch)
    statistic, pvalue = layout.per_sample(outcome.statistic), layout.per_sample(outcome.pvalues())
    return GiniTestResult("gini", statistic, pvalue, layout, batch, test)
