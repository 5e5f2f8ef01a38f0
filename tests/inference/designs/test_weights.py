from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glorenz import curve_test, generalized_lorenz, ordinate_test
from glorenz.inference.diagnostics import is_too_small
from glorenz.inference.measures import GENERALIZED, LORENZ
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::glorenz.errors.SparseGridWarning")

T = [0, 0.07, 0.3, 0.5, 1]
TESTS = [(ordinate_test, m) for m in ("adf", "cjel", "perm")]
TESTS += [(curve_test, m) for m in ("joint", "xu", "maxt", "supt", "mint")]
RNG = np.random.default_rng(1)
X, Y = RNG.lognormal(size=100), RNG.lognormal(0.3, size=60)
WX, WY = RNG.gamma(2, size=100), RNG.gamma(2, size=60)


@pytest.mark.parametrize(("test", "method"), TESTS)
@pytest.mark.parametrize("weight", [1e-200, 0.1, 7, 1e200])
def test_equal_weights_give_the_unweighted_result(test, method, weight):
    weights = {"x_weights": np.full(100, weight), "y_weights": np.full(60, 3.3)}
    plain, weighted = (test(X, Y, T, method=method, rng=1, **w) for w in ({}, weights))
    assert_allclose(weighted.statistic, plain.statistic, rtol=1e-12)
    assert_allclose(weighted.pvalue, plain.pvalue, rtol=1e-12)


@pytest.mark.parametrize(("test", "method"), TESTS)
@pytest.mark.parametrize("wx", [WX, np.ones(100)], ids=["unequal", "equal"])
def test_rows_of_weight_0_are_absent_and_scale_is_free(test, method, wx):
    padded = np.append(X, [-5, 0.7, 1e9]), np.append(wx, [0, 0, 0]) * 1e5
    plain = test(X, Y, T, method=method, x_weights=wx, rng=1)
    result = test(padded[0], Y, T, method=method, x_weights=padded[1], rng=1)
    assert_allclose(result.statistic, plain.statistic, rtol=1e-9)
    assert_allclose(result.pvalue, plain.pvalue, rtol=1e-9)
    curves = [generalized_lorenz(x, T, weights=w) for x, w in (padded, (X, wx))]
    assert_allclose(curves[0].covariance, curves[1].covariance, rtol=1e-9, atol=1e-18)


def test_weighted_statistics_follow_their_formulas(both_backends):
    ts = T[1:]
    adf, cjel = (
        ordinate_test(X, Y, ts, method=m, x_weights=WX, y_weights=WY) for m in ("adf", "cjel")
    )
    variance = np.diag(oracle.covariance(X, ts, WX) + oracle.covariance(Y, ts, WY))
    for j, t in enumerate(ts):
        scores = []
        for sample, w in (X, WX), (Y, WY):
            z = oracle.float_scores(sample, t, upper=True, weights=w)
            centre = np.average(z, weights=w)
            scores.append(centre + w / w.mean() * (z - centre))
        assert_allclose(adf.statistic[j], (scores[0].mean() - scores[1].mean()) ** 2 / variance[j])
        expected = oracle.empirical_likelihood(oracle.float_pseudo_values(*scores))
        assert_allclose(cjel.statistic[j], expected, rtol=1e-9)


def test_rows_of_a_batch_may_have_different_zero_weights():
    weights = np.random.default_rng(2).integers(0, 3, (5, 100))
    together = ordinate_test(X, Y, T, x_weights=weights).statistic
    assert_allclose(together, [ordinate_test(X, Y, T, x_weights=w).statistic for w in weights])


def test_a_weighted_t_where_nothing_varies_gets_no_band():
    x, y = (3 * X).clip(1.5), Y.clip(1.6)
    result = curve_test(x, y, [0.05, 0.9], x_weights=WX, y_weights=WY, rng=1)
    assert np.isnan([limit[0] for limit in result.confidence_band()]).all()
    assert result.finding() == "x is higher somewhere"


@pytest.mark.slow
@pytest.mark.parametrize("curve", [GENERALIZED, LORENZ], ids=lambda curve: curve.name)
def test_the_warning_of_a_small_effective_size_marks_the_liberal_cases(curve):
    rng, t, sizes = np.random.default_rng(3), np.arange(1, 11) / 10, {False: [], True: []}
    for sigma, n in product(
        (0.7, 1.2), [(30, 30), (100, 100), (100, 600), (300, 300), (1000, 1000)]
    ):
        x, y = (rng.lognormal(0, 0.7, (10_000, m)) for m in n)
        wx, wy = (rng.lognormal(0, sigma, (10_000, m)) for m in n)
        is_marked = is_too_small(np.median(wx.sum(axis=1) ** 2 / (wx**2).sum(axis=1)), t, curve)
        for method in "cjel", "adf":
            result = ordinate_test(x, y, t, method=method, curve=curve, x_weights=wx, y_weights=wy)
            for marked, size in zip(is_marked, (result.pvalue <= 0.05).mean(axis=0), strict=True):
                sizes[marked] += [size] if size else []
    print({marked: (min(found), max(found)) for marked, found in sizes.items()})
    assert max(sizes[False]) < 0.09 < max(sizes[True])
