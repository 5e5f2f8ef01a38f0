"""Lorenz curves and Gini indices, alone, in pairs and with weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import Finding, curve_test, generalized_lorenz, gini, gini_test, lorenz, ordinate_test
from glorenz.errors import DataWarning, InputError
from tests import oracle
from tests.known import DECILES

pytestmark = pytest.mark.filterwarnings("ignore::glorenz.errors.SparseGridWarning")

T = [0.07, 0.3, 0.5, 0.9]
RNG = np.random.default_rng(1)
X = RNG.lognormal(size=60) - 0.3
Y = 0.6 * X + RNG.gamma(2, 0.2, 60)
W = RNG.gamma(2, size=60)


@pytest.mark.parametrize("measure", ["generalized", "lorenz", "gini"])
def test_the_oracles_scores_are_derivatives(measure):
    def estimate(i, step):
        return oracle.measured(X, W * (1 + step * (np.arange(60) == i)), measure, 0.3)[0]

    slopes = [(estimate(i, 1e-6) - estimate(i, -1e-6)) / 2e-6 for i in range(60)]
    assert_allclose(oracle.measured(X, W, measure, 0.3)[1], slopes, atol=1e-8)


def test_gini_follows_its_definition_and_its_known_value():
    index, scores = oracle.measured(X, W, "gini", None)
    for scale in 1e-200, 1, 1e200:
        found = gini(X * scale, weights=W)
        assert_allclose([found.estimate, found.standard_error], [index, np.sqrt(scores @ scores)])
    many = gini(np.random.default_rng(2).lognormal(0, 0.5, (2000, 500)))
    assert_allclose(many.estimate.mean(), 2 * stats.norm.cdf(0.5 / np.sqrt(2)) - 1, atol=0.001)
    assert_allclose(many.standard_error.mean(), many.estimate.std(), rtol=0.05)
    assert gini([0, 0, 0, 8]).estimate == 0.75
    assert gini([0.1] * 7, weights=W[:7]).standard_error == 0


@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("w", [np.ones(60), W], ids=["plain", "weighted"])
def test_asymptotic_tests_follow_their_formulas(curve, paired, w):
    options = {"curve": curve, "paired": paired, "x_weights": w, "y_weights": w}
    adf, cjel = (ordinate_test(X, Y, T, method=m, **options) for m in ("adf", "cjel"))
    low, high = cjel.confidence_interval()
    terms = []
    for j, t in enumerate(T):
        (a, u), (b, v) = (oracle.measured(s, w, curve, t) for s in (X, Y))
        terms.append(u - v if paired else np.append(u, v))
        assert_allclose(adf.difference[j], a - b)
        assert_allclose(adf.statistic[j], (a - b) ** 2 / (terms[j] @ terms[j]))
        u, v = (60 * oracle.measured(s, w, curve, t, upper=True)[1] for s in (X, Y))
        for null, expected in (0, cjel.statistic[j]), (low[j], 3.841459), (high[j], 3.841459):
            points = (
                a - b - null + u - v if paired else oracle.float_pseudo_values(a - null + u, b + v)
            )
            assert_allclose(oracle.empirical_likelihood(points), expected, rtol=1e-6)
    wald = adf.difference @ np.linalg.solve(np.inner(terms, terms), adf.difference)
    assert_allclose(curve_test(X, Y, T, method="joint", **options).statistic, wald, rtol=1e-8)


@pytest.mark.parametrize("paired", [False, True])
def test_a_change_of_scale_is_no_change_in_inequality(paired):
    options = {"paired": paired, "x_weights": W, "y_weights": W, "rng": 1}
    result = curve_test(X, 1.1 * X, [0, *DECILES, 1], curve="lorenz", **options)
    assert (result.pvalue, result.finding()) == (1, Finding.NO_DIFFERENCE)
    assert_array_equal(result.difference, 0)
    assert gini_test(X, 1e200 * X, **options).pvalue == 1
    assert not (ordinate_test(X, 1.1 * X, T, curve="lorenz", **options).pvalue < 0.99).any()


def test_a_progressive_tax_is_found_only_with_the_pairs():
    before = np.random.default_rng(3).lognormal(0, 0.8, 300)
    samples = before**0.9, before, [*DECILES, 1]
    paired = curve_test(*samples, curve="lorenz", paired=True, rng=1)
    assert paired.finding() is Finding.X_DOMINATES
    assert "0.9, the Lorenz curve of x dominates" in paired.conclusion()
    assert_array_equal(np.array(paired.confidence_band())[:, -1], 0)
    assert curve_test(*samples, curve="lorenz", rng=1).finding() is Finding.NO_DIFFERENCE


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_gini_interval_leaves_out_0_when_the_test_rejects(alternative):
    rng = np.random.default_rng(4)
    x, y = rng.lognormal(0, rng.uniform(0.3, 1.2, (200, 1)), (200, 40)), rng.lognormal(0, 0.7, 50)
    result = gini_test(x, y, method="perm", alternative=alternative, permutations=99, rng=1)
    low, high = result.confidence_interval()
    assert 0.1 < (result.pvalue <= 0.05).mean() < 0.9
    assert_array_equal((low > 0) | (high < 0), result.pvalue <= 0.05)
    assert_allclose(result.difference, gini(x).estimate - gini(y).estimate)


def test_pairs_share_their_weights_and_leave_together():
    absent = np.append(X, 1e9), np.append(Y, -4), np.append(W, 0)
    for method in "cjel", "perm":
        options = {"method": method, "paired": True, "rng": 1}
        expected = ordinate_test(X, Y, T, x_weights=W, y_weights=7 * W, **options)
        found = ordinate_test(*absent[:2], T, y_weights=absent[2], **options)
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])
    weights = np.random.default_rng(5).integers(0, 3, (4, 60))
    together = ordinate_test(X, Y, T, paired=True, x_weights=weights).statistic
    assert_allclose(
        together, [ordinate_test(X, Y, T, paired=True, x_weights=w).statistic for w in weights]
    )
    with pytest.raises(InputError, match="A pair has one weight"):
        gini_test(X, Y, paired=True, x_weights=W, y_weights=W[::-1])
    with pytest.raises(InputError, match="x has 60 values and y has 59"):
        gini_test(X, Y[1:], paired=True)


def test_a_mean_of_0_or_below_is_named():
    with pytest.raises(InputError, match="mean of y is below 0, so it has no Gini index"):
        gini_test(X, -Y)
    with pytest.raises(InputError, match="mean of x is 0 in 1 of the 2 samples"):
        curve_test([[0.1, 0.2, -0.3], [1, 2, 3]], Y, T, curve="lorenz")
    with pytest.raises(InputError, match="mean of x is 0"):
        gini([0, 0])
    with pytest.warns(DataWarning, match="below 0"):
        assert lorenz([-3, 1], 0.5).ordinate == 1.5


def test_series_are_matched_by_their_index():
    d = pd.DataFrame({"x": X, "y": Y, "w": W})
    found = generalized_lorenz(d.x.sort_values(), 1, weights=d.w)
    assert_allclose(found.ordinate, np.average(X, weights=W))
    found = ordinate_test(d.x, d.y.sort_values(), T, paired=True, y_weights=d.w[::-1])
    assert_allclose(found.statistic, ordinate_test(X, Y, T, paired=True, x_weights=W).statistic)
    with pytest.raises(InputError, match=r"share only some labels.*\.to_numpy\(\)"):
        ordinate_test(d.x[1:], d.y[:-1], T, paired=True)
    with pytest.raises(InputError, match="repeat their labels in another order"):
        gini(d.x.set_axis(d.index // 2), weights=d.w.set_axis(d.index // 2)[::-1])
    found = gini(d.x[30:], weights=d.w[30:].set_axis(-d.index[30:]))
    assert found.estimate == gini(d.x[30:], weights=d.w[30:]).estimate
