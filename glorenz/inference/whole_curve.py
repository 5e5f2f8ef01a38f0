"""Tests of two curves over a whole grid of t."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.errors import InputError, SparseGridWarning
from glorenz.inference.arguments import check_draws, check_level
from glorenz.inference.batch import Batch
from glorenz.inference.cautious import band as cautious_band
from glorenz.inference.findings import Evidence
from glorenz.inference.hypotheses import Null
from glorenz.inference.intervals import Interval, band
from glorenz.inference.measures import curve_named
from glorenz.inference.methods import WHOLE_CURVE, method_name
from glorenz.inference.result import Result, Seed, make_batch

MAX_GRID = 1_000  # for the tests that form the covariance matrix
_FEW_BETWEEN_POINTS = 50


class CurveTestResult(Result):
    """What `curve_test` returns.

    `statistic` and `pvalue` have the batch's shape, and `difference` and `standard_error` the shape
    (*batch, T). `maxt`, `supt`, `mint` and `dominance` rest on the same permutations, so they all
    give the same finding, band and adjusted p-values.
    """

    @property
    def hypotheses(self) -> tuple[str, str]:
        null, alternative = self._at_one_point
        if not self._test.null.is_everywhere:
            return f"{null} at some t of the grid", f"{alternative} at every t"
        if self._test.null is not Null.EQUAL:
            symbol = self._batch.measure.symbol
            high, low = "xy" if self._test.null is Null.X_DOMINATES else "yx"
            null, alternative = f"{symbol}_{high}(t) >= {symbol}_{low}(t)", "it is lower"
        return f"{null} at every t of the grid", f"{alternative} at some t"

    def finding(self, alpha: float = 0.05) -> Any:
        """The `Finding` at the level `alpha`, or an array of them for a batch."""
        return self._shape.per_sample(self._evidence(alpha).findings)

    def conclusion(self, alpha: float = 0.05, *, x: str = "x", y: str = "y") -> Any:
        """The finding as a sentence that names the groups, the grid and the t that it rests on."""
        evidence = self._evidence(alpha)
        sentences = [evidence.sentence(row, x, y) for row in range(len(evidence.findings))]
        return self._shape.per_sample(np.array(sentences, dtype=object))

    def higher_up_to(self, alpha: float = 0.05) -> Any:
        """The t up to which a curve that is "higher somewhere" is so at every t, or else NaN."""
        return self._shape.per_sample(self._evidence(alpha).higher_up_to)

    @cached_property
    def adjusted_pvalue(self) -> Floats:
        """At each t, the p-value of `maxt` that allows for testing the whole grid."""
        return self._shape.per_t(self._permuted.adjusted_pvalues)

    def confidence_band(self, confidence_level: float = 0.95, *, cautious: bool = True) -> Interval:
        """Limits for the difference that hold at all t of the grid at once.

        They are the cautious ones, on which the finding rests. `cautious=False` gives the narrower
        band of `maxt`. Either is NaN at a t with too few values, or without variance.
        """
        limits = cautious_band if cautious else band
        return self._interval(lambda _, level: limits(self._permuted, level), confidence_level)

    def __repr__(self) -> str:
        if self._shape.batch or not self._test.permutes:
            return super().__repr__()
        return f"Finding at the level 0.05: {self.finding()}\n{super().__repr__()}"

    def _evidence(self, alpha: float) -> Evidence:
        return Evidence(self._permuted, check_level("alpha", alpha))

    @property
    def _permuted(self) -> Batch:
        if not self._test.permutes:
            raise InputError(
                f"{self.method!r} gives no finding, band or adjusted p-values. Use method='maxt'."
            )
        return self._batch


def curve_test(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    *,
    method: str = "maxt",
    curve: str = "generalized",
    paired: bool = False,
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    resampling: str = "auto",
    permutations: int | None = None,
    rng: Seed = None,
    progress: Callable[[int], object] | None = None,
) -> CurveTestResult:
    """Test two curves on the whole grid `t`, and find whether one dominates.

    Parameters
    ----------
    x, y : array_like
        Incomes, on the last axis. The axes before it are batches.
    t : sequence of floats
        The grid of population shares, from 0 to 1.
    method : str
        It sets the null of `statistic` and `pvalue`. For "maxt" and "joint" the curves are equal.
        For "supt" and "xu", x dominates y. For "mint", x does not dominate y, so only its
        rejection shows dominance. "dominance" rejects if the finding is "x dominates", and
        "cautious_band" if the band excludes 0 somewhere. "bdb_sup" and "bdb_integral" are bootstrap
        tests with the null of "supt". A name that ends in "_reverse" swaps x and y.
        docs/methods.md defines them.
    curve : {"generalized", "lorenz"}
        Generalized Lorenz curves compare welfare, and Lorenz curves inequality.
    paired : bool
        Whether x[i] and y[i] belong together, as one person's income in two years does.
    x_weights, y_weights : array_like, optional
        Sampling weights. Pairs have one weight each, so either keyword serves for both.
    resampling : {"auto", "standard", "guarded"}
        For the methods that permute. "auto" takes the guarded test for each pair of samples in
        which the smaller has the less even weights, as plain permutations then reject too often.
        That test is glorenz's own, its evidence is simulation, and it has no form for pairs.
    permutations : int, optional
        How many permutations or bootstrap resamples to draw (by default 999), or how many normal
        vectors for `xu` (19,999).
    rng : int or numpy.random.Generator, optional
        The seed or generator for them.
    progress : callable, optional
        Called now and then with the number of further permutations done.

    Returns
    -------
    CurveTestResult
        With `t`, `difference`, `standard_error`, `statistic`, `pvalue` and `hypotheses`. The
        methods that permute also give `finding()`, `conclusion()`, `higher_up_to()`,
        `confidence_band()` and `adjusted_pvalue`.

    References
    ----------
    For `mint`: Kaur, Prakasa Rao and Singh (1994), "Testing for second-order stochastic dominance
    of two distributions", doi:10.1017/S0266466600008884.

    For `xu`: Xu (1997), "Asymptotically distribution-free statistical test for generalized Lorenz
    curves: an alternative approach", Journal of Income Distribution 7, 45-62.

    For `bdb_sup` and `bdb_integral`: Barrett, Donald and Bhattacharya (2014), "Consistent
    nonparametric tests for Lorenz dominance", Journal of Business and Economic Statistics 32, 1-13.

    Examples
    --------
    >>> incomes = np.random.default_rng(1).lognormal(size=(2, 300))
    >>> result = curve_test(incomes[0] + 1, incomes[1], [0.25, 0.5, 0.75, 1], rng=1)
    >>> print(result.finding())
    x dominates
    """
    name = method_name(method, WHOLE_CURVE)
    test = WHOLE_CURVE[name]
    if permutations is None:
        permutations = 19_999 if test.rests_on == "normals" else 999  # normal vectors are cheap
    uses_covariance_matrix = test.rests_on in (None, "normals")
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
    if uses_covariance_matrix:
        if len(shape.t) > MAX_GRID:
            raise InputError(
                f"t has {len(shape.t):,} values. Use at most {MAX_GRID:,} for {name!r}."
            )
        _warn_if_sparse(batch, name)
    outcome = test.compute(batch)
    statistic = shape.per_sample(outcome.statistic)
    pvalue = shape.per_sample(outcome.pvalues())
    return CurveTestResult(name, statistic, pvalue, shape, batch, test)


def _warn_if_sparse(batch: Batch, name: str) -> None:
    gaps = np.diff(batch.grid.t, prepend=0)
    smallest_size = min(batch.x.sizes.min(), batch.y.sizes.min())
    between = round(smallest_size * gaps[gaps > 0].min(initial=1), 6)
    if between < _FEW_BETWEEN_POINTS:
        null = WHOLE_CURVE[name].null
        sound = next(n for n, test in WHOLE_CURVE.items() if test.permutes and test.null is null)
        warnings.warn(
            f"Only about {between:.3g} values of a sample lie between two grid points. With fewer "
            f"than {_FEW_BETWEEN_POINTS}, {name!r} can reject a true null far too often. "
            f"Use method={sound!r}, or fewer values of t.",
            SparseGridWarning,
            stacklevel=3,
        )
