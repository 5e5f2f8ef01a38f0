"""Tests of GL_x(t) = GL_y(t), one t at a time."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from glorenz.errors import InputError
from glorenz.inference.calls import Result, Seed, make_batch
from glorenz.inference.checks import check_draws, check_level
from glorenz.inference.intervals import Interval, likelihood_interval, normal_interval
from glorenz.inference.methods import POINTWISE, chi_square_pvalue, method_name

_INTERVALS = {"cjel": likelihood_interval, "adf": normal_interval}


class OrdinateTestResult(Result):
    """`statistic`, `pvalue` and `difference`, each of shape (*batch, T)."""

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """For GL_x(t) - GL_y(t): by inverting `cjel`, or in the normal form for `adf`."""
        if self.method not in _INTERVALS:
            raise InputError(
                f"{self.method!r} gives no confidence interval. Use method='cjel' or 'adf'."
            )
        level = check_level("confidence_level", confidence_level)
        return Interval(*map(self._layout.per_t, _INTERVALS[self.method](self._batch, level)))


def ordinate_test(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    *,
    method: str = "cjel",
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    permutations: int = 999,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> OrdinateTestResult:
    """Test at each t whether two independent samples have the same generalized Lorenz ordinate.

    Incomes lie on the last axis, and the axes before it are batches: x of shape (R, n1), y of
    shape (R, n2) and T values of t give results of shape (R, T).

    method: `cjel`, `perm`, or the paper's `jel`, `ajel` and `adf`. docs/methods.md defines them.
    x_weights, y_weights: sampling weights, for `cjel` and `adf`.
    permutations, rng: how many relabellings `perm` draws, and the seed or generator for them.
    progress: called with the number of further relabellings done, now and then.

    A statistic is infinite, with p = 0, where the null is outside the convex hull of the
    pseudo-values. It is NaN where neither sample's scores vary.

    Reference: Ratnasingam and Butenko, "U-Statistics Based Jackknife Empirical Likelihood Tests
    for the Generalized Lorenz Curves".

    >>> result = ordinate_test([1, 3, 4, 6, 9, 12], [2, 5, 7, 8, 11, 20], [0.5, 1])
    >>> result.difference
    array([-1., -3.])
    """
    name = method_name(method, POINTWISE)
    layout, batch = make_batch(
        (x, x_weights),
        (y, y_weights),
        t,
        method=name,
        among=POINTWISE,
        rng=rng,
        draws=check_draws("permutations", permutations),
        progress=progress,
    )
    statistic, pvalue = POINTWISE[name].compute(batch)
    pvalue = chi_square_pvalue(statistic) if pvalue is None else pvalue
    return OrdinateTestResult(name, layout.per_t(statistic), layout.per_t(pvalue), layout, batch)
