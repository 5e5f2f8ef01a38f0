"""An index of one sample, and the test of two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.inference.arguments import check_draws, check_samples
from glorenz.inference.hypotheses import null_against
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import index_named
from glorenz.inference.methods import OF_AN_INDEX, method_name
from glorenz.inference.result import Result, Seed, make_batch
from glorenz.inference.samples import scale_of


@dataclass(frozen=True, eq=False)
class IndexEstimate:
    """An index and its standard error, each of the batch's shape."""

    estimate: Any
    standard_error: Any


class IndexTestResult(Result):
    """What `index_test` and `gini_test` return.

    `difference`, `standard_error`, `statistic` and `pvalue` each have the batch's shape.
    """

    @property
    def hypotheses(self) -> tuple[str, str]:
        return self._at_one_point

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The limits (low, high) of the differences that the test would not reject."""
        return self._interval(self._test.interval, confidence_level)


def index(x: ArrayLike, measure: str, *, weights: ArrayLike | None = None) -> IndexEstimate:
    """An index of inequality, with its standard error.

    Parameters
    ----------
    x : array_like
        Incomes, on the last axis. The axes before it are batches.
    measure : str
        An index like "gini", "theil", "entropy(2)" or "atkinson(0.5)". docs/methods.md defines
        them all, and says which allow zeros and negative incomes.
    weights : array_like, optional
        Sampling weights, one for each income, in any scale.

    Returns
    -------
    IndexEstimate
        With `estimate`, and its `standard_error` from the influence scores.

    References
    ----------
    Theil (1967), Economics and Information Theory, North-Holland.

    Atkinson (1970), "On the measurement of inequality", Journal of Economic Theory 2, 244-263.

    For `entropy`: Shorrocks (1980), "The class of additively decomposable inequality measures",
    Econometrica 48, 613-625.

    Examples
    --------
    >>> print(index([1, 4], "atkinson(1)").estimate.round(6))  # the geometric mean is 2, of 2.5
    0.2
    """
    known = index_named(measure)
    shape, (sample,) = check_samples(1, ("x", x, weights), smallest=1)
    known.check("x", sample)
    scale = np.ones((1, 1)) if known.is_relative else scale_of(sample)
    estimates = known.estimator(sample, shape.t, scale)
    estimate, error = estimates.estimate * scale, np.sqrt(estimates.variance) * scale
    return IndexEstimate(shape.per_t(estimate), shape.per_t(error))


def index_test(
    x: ArrayLike,
    y: ArrayLike,
    measure: str,
    *,
    method: str = "cautious",
    paired: bool = False,
    alternative: str = "two-sided",
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    resampling: str = "auto",
    permutations: int = 999,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> IndexTestResult:
    """Test whether two samples have the same index of inequality.

    Parameters
    ----------
    x, y : array_like
        Incomes, on the last axis. The axes before it are batches.
    measure : str
        An index like "gini", "theil", "entropy(2)" or "atkinson(0.5)". docs/methods.md defines
        them all, and says which allow zeros and negative incomes.
    method : {"cautious", "perm", "adf", "cjel"}
        "perm" divides each sample by its mean, and compares the studentised difference with its
        values under random permutations. "cautious" adds allowances for skewness and for the rich
        whom a sample missed. "adf" takes the difference to be normal, and "cjel" is the empirical
        likelihood test on the influence scores.
    paired : bool
        Whether x[i] and y[i] belong together, as one person's income before and after tax does.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that x has the higher index, and so is the less equal.
    x_weights, y_weights : array_like, optional
        Sampling weights. Pairs have one weight each, so either keyword serves for both.
    resampling : {"auto", "standard", "guarded"}
        For the methods that permute. "auto" takes the guarded test for each pair of samples in
        which the smaller has the less even weights, as plain permutations then reject too often.
        That test is glorenz's own, its evidence is simulation, and it has no form for pairs.
    permutations : int
        How many permutations `cautious` and `perm` draw.
    rng : int or numpy.random.Generator, optional
        The seed or generator for them.
    progress : callable, optional
        Called now and then with the number of further permutations done.

    Returns
    -------
    IndexTestResult
        With `difference`, `standard_error`, `statistic`, `pvalue`, `hypotheses` and
        `confidence_interval()`.

    References
    ----------
    `cautious` is glorenz's own, with the allowance for skewness of Hall (1992), "On the removal of
    skewness by transformation", JRSS B 54, 221-228.

    `index` has the sources of the indices.

    Examples
    --------
    >>> before = np.random.default_rng(1).lognormal(size=500)
    >>> print(index_test(before, 0.7 * before + 0.3, "atkinson(1)", paired=True, rng=1).pvalue)
    0.001
    """
    known = index_named(measure)
    name = method_name(method, OF_AN_INDEX)
    test = replace(OF_AN_INDEX[name], null=null_against(alternative))
    shape, batch = make_batch(
        (x, x_weights),
        (y, y_weights),
        1,
        method=name,
        measure=known,
        paired=paired,
        rng=rng,
        draws=check_draws("permutations", permutations),
        progress=progress,
        resampling=resampling,
    )
    outcome = test.compute(batch)
    statistic = shape.per_sample(outcome.statistic)
    pvalue = shape.per_sample(outcome.pvalues())
    return IndexTestResult(name, statistic, pvalue, shape, batch, test)


def gini(x: ArrayLike, *, weights: ArrayLike | None = None) -> IndexEstimate:
    """The Gini index: the mean absolute difference of two incomes, over twice the mean.

    It is short for `index(x, "gini")`. It has no small-sample factor n / (n - 1), and is twice the
    area between the sample's Lorenz curve and the diagonal.

    Parameters
    ----------
    x : array_like
        Incomes, on the last axis. The axes before it are batches. The mean must be above 0. Zeros
        and negative incomes are valid, and the latter can take the index past 1.
    weights : array_like, optional
        Sampling weights, one for each income, in any scale.

    Returns
    -------
    IndexEstimate
        With `estimate`, and its `standard_error` from the influence scores.

    References
    ----------
    On its standard error: Davidson (2009), "Reliable inference for the Gini index", Journal of
    Econometrics 150, 30-40.

    Examples
    --------
    >>> print(gini([1, 2, 3, 4]).estimate)
    0.25
    """
    return index(x, "gini", weights=weights)


def gini_test(x: ArrayLike, y: ArrayLike, **options: Any) -> IndexTestResult:
    """Test whether two samples have the same Gini index.

    It is short for `index_test(x, y, "gini", **options)`.

    Parameters
    ----------
    x, y : array_like
        Incomes, on the last axis, with means above 0. The axes before it are batches.
    **options
        Those of `index_test`: `method`, `paired`, `alternative`, `x_weights`, `y_weights`,
        `resampling`, `permutations`, `rng` and `progress`.

    Returns
    -------
    IndexTestResult
        With `difference`, `standard_error`, `statistic`, `pvalue`, `hypotheses` and
        `confidence_interval()`.

    References
    ----------
    `gini` and `index_test` have the sources.

    Examples
    --------
    >>> before = np.random.default_rng(1).lognormal(size=500)
    >>> print(gini_test(before, 0.7 * before + 0.3, paired=True, rng=1).pvalue)
    0.001
    """
    return index_test(x, y, "gini", **options)
