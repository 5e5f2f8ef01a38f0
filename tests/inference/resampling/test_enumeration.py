"""Every permutation test of the library against all the permutations of small samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glorenz import curve_test, gini_test, ordinate_test
from tests import oracle

T, DRAWS = [0.2, 0.5, 0.75, 1], 40_000
X = np.array([0.0, 7.7, 1.9, 2.4, 2.4, 11.0])
Y = np.array([3.5, 9.0, -0.4, 4.2, 12.5, 20.1])
W = np.array([1.0, 0.3, 2.2, 0.9, 4.1, 1.7])
SIDES = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}

forms = pytest.mark.parametrize("paired", [False, True], ids=["independent", "paired"])
weighting = pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])


def setting(measure, ts, paired, weighted):
    x = X if paired else X[:4]
    wx, wy = (W, W) if paired else (W[:4] * 50, W[::-1])
    wx, wy = (wx, wy) if weighted else (wx * 0 + 1, wy * 0 + 1)
    options = {"paired": paired, "permutations": DRAWS, "resampling": "standard", "rng": 1}
    options |= {"x_weights": wx, "y_weights": wy} if weighted else {}
    return x, options, oracle.every_z(x, Y, wx, wy, measure, ts, paired)


def share_at_least(null, observed):
    return ((null >= observed) | np.isclose(null, observed, 1e-9, 1e-12)).mean(axis=0)


def assert_close(actual, exact):
    assert np.all(np.abs(actual - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / DRAWS) + 1e-4)


@forms
@weighting
@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
def test_the_tests_of_curves(curve, paired, weighted, both_backends):
    free = T if curve == "generalized" else T[:-1]
    x, options, z = setting(curve, free, paired, weighted)
    options["curve"] = curve
    for alternative, orient in SIDES.items():
        result = ordinate_test(x, Y, free, method="perm", alternative=alternative, **options)
        assert_allclose(result.statistic, z[0] ** 2, rtol=1e-9)
        assert_close(result.pvalue, share_at_least(orient(z), orient(z[0])))
    counted = np.where(np.isinf(z), 0, z)[:, len(x) * np.array(free) >= 2]
    for method, against in ("maxt", counted**2), ("supt", -counted), ("supt_reverse", counted):
        result, largest = curve_test(x, Y, [0, *T], method=method, **options), against.max(axis=1)
        assert_allclose(result.statistic, largest[0], rtol=1e-9)
        assert_close(result.pvalue, share_at_least(largest, largest[0]))
    for method, lead in ("mint", z), ("mint_reverse", -z):
        result = curve_test(x, Y, [0, *T], method=method, **options)
        assert_allclose(result.statistic, lead[0].min(), rtol=1e-9)
        assert_close(result.pvalue, share_at_least(lead, lead[0]).max())


@forms
@weighting
def test_the_test_of_gini_indices(paired, weighted, both_backends):
    x, options, z = setting("gini", [None], paired, weighted)
    for alternative, orient in SIDES.items():
        result = gini_test(x, Y, method="perm", alternative=alternative, **options)
        assert_allclose(result.statistic, z[0, 0] ** 2, rtol=1e-9)
        assert_close(result.pvalue, share_at_least(orient(z), orient(z[0])))
