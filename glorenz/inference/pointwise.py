"""Tests of two curves' ordinates, one t at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from glorenz.errors import InputError
from glorenz.inference.arguments import check_draws
from glorenz.inference.hypotheses import null_against
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import curve_named
from glorenz.inference.methods import POINTWISE, method_name
from glorenz.inference.result import Result, Seed, make_batch


class OrdinateTestResult(Result):
    """What `ordinate_test` returns.

    `statistic`, `pvalue`, `difference` and `standard_error` each have the shape (*batch, T).
    """

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The limits (low, high) for the difference at each t, after `cautious`, `cjel` or `adf`.

        They enclose the differences that the test would not reject, so after a one-sided test
        one of them is infinite.
        """
        if self._test.interval is None:
            raise InputError(
                f"{self.method!r} gives no confidence interval. "
                "Use method='cautious', 'cjel' or 'adf'."
            )
        return self._interval(self._test.interval, confidence_level)


def ordinate_test(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    *,
    method: str = "cautious",
    curve: str = "generalized",
    paired: bool = False,
    alternative: str = "two-sided",
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    resampling: str = "auto",
    permutations: int = 999,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> OrdinateTestResult:
    """Test at each t whether two samples' curves have the same ordinate.

    Parameters
    ----------
    x, y : array_like
        Incomes, on the last axis. The axes before it are batches: x of shape (R, n1), y of shape
        (R, n2) and T values of t give results of shape (R, T).
    t : float or sequence of floats
        Population shares, from 0 to 1.
    method : {"cautious", "perm", "cjel", "adf", "jel", "ajel"}
        docs/methods.md defines them. "cautious" is the permutation test "perm" with allowances
        for skewness and for the rich whom a sample missed. The paper's "jel" and "ajel" take only
        generalized Lorenz curves of independent, unweighted samples.
    curve : {"generalized", "lorenz"}
        Generalized Lorenz curves compare welfare, and Lorenz curves inequality.
    paired : bool
        Whether x[i] and y[i] belong together, as one person's income in two years does.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the ordinate of x is the higher. The statistic is the same for all.
    x_weights, y_weights : array_like, optional
        Sampling weights. Pairs have one weight each, so either keyword serves for both.
    resampling : {"auto", "standard", "guarded"}
        For the methods that permute. "auto" takes the guarded test for each pair of samples in
        which the smaller has the less even weights, as plain permutations then reject too often.
        That test is glorenz's own, its evidence is simulation, and it has no form for pairs.
    permutations : int
        How many permutations `cautious` and `perm` draw.
    rng : int or numpy.random.Generator, optional
        The seed or generator for them. Without one, their p-values vary a little between calls.
    progress : callable, optional
        Called now and then with the number of further permutations done.

    Returns
    -------
    OrdinateTestResult
        With `t`, `difference`, `standard_error`, `statistic`, `pvalue`, `hypotheses` and
        `confidence_interval()`. A likelihood statistic is infinite where the null is outside the
        convex hull of the pseudo-values. An asymptotic one is NaN where no score varies.

    References
    ----------
    For `jel` and `ajel`: Ratnasingam and Butenko, "U-Statistics Based Jackknife Empirical
    Likelihood Tests for the Generalized Lorenz Curves".

    For `adf`: Xu (1997), "Asymptotically distribution-free statistical test for generalized Lorenz
    curves: an alternative approach", Journal of Income Distribution 7, 45-62.

    `cautious` is glorenz's own, with the allowance for skewness of Hall (1992), "On the removal of
    skewness by transformation", JRSS B 54, 221-228.

    Examples
    --------
    >>> result = ordinate_test([1, 3, 4, 6, 9, 12], [2, 5, 7, 8, 11, 20], [0.5, 1])
    >>> result.difference
    array([-1., -3.])
    """
    name = method_name(method, POINTWISE)
    test = replace(POINTWISE[name], null=null_against(alternative))
    shape, batch = make_batch(
        (x, x_weights),
        (y, y_weights),
        t,
        method=name,
        measure=curve_named(curve),
        paired=paired,
        rng=rng,
        draws=check_draws("permutations", permutations),
        progress=progress,
        resampling=resampling,
    )
    outcome = test.compute(batch)
    statistic, pvalue = shape.per_t(outcome.statistic), shape.per_t(outcome.pvalues())
    return OrdinateTestResult(name, statistic, pvalue, shape, batch, test)
