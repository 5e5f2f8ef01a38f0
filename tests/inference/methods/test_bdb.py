"""The bootstrap tests, against the exact bootstrap distribution of tiny samples."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import curve_test
from glorenz.errors import InputError
from glorenz.inference.designs.survey import clustered
from glorenz.inference.methods import check_method

T = np.array([0.1, 0.3, 0.5, 0.9])
X, Y = np.array([0.5, 4, 2.2, 1]), np.array([3, 1.4, 2.5, 2])
WX, WY = np.array([1, 2, 0.5, 3]), np.array([2, 1, 4, 1.5])


def curve_of(s, w, curve):
    order = np.argsort(s)
    shares = np.append(0, np.cumsum(w[order])) / w.sum()
    incomes = np.append(0, np.cumsum((w * s)[order])) / w.sum()
    return np.interp(T, shares, incomes) / (incomes[-1] if curve == "lorenz" else 1)


def statistic(phi, method):
    if "sup" in method:
        return phi.max(axis=-1)
    return np.maximum(phi, 0) @ np.diff(T, prepend=0)


@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("paired", [False, True])
def test_p_values_are_a_fair_draw_from_all_resamples(paired, weighted, curve, both_backends):
    wx, wy = (WX, WX if paired else WY) if weighted else np.ones((2, 4))
    resamples = [list(chosen) for chosen in itertools.product(range(4), repeat=4)]
    of_x = np.array([curve_of(X[i], wx[i], curve) for i in resamples])
    of_y = np.array([curve_of(Y[i], wy[i], curve) for i in resamples])
    phi = curve_of(Y, wy, curve) - curve_of(X, wx, curve)
    errors = (of_y - of_x if paired else of_y[:, None] - of_x) - phi

    options = {"curve": curve, "paired": paired, "x_weights": wx, "y_weights": wy, "rng": 1}
    for method in "bdb_sup", "bdb_integral", "bdb_sup_reverse", "bdb_integral_reverse":
        sign = -1 if "reverse" in method else 1
        observed = statistic(sign * phi, method)
        exact = np.mean(statistic(sign * errors, method) >= observed - 1e-12)
        result = curve_test(X, Y, T, method=method, permutations=9999, **options)
        assert_allclose(result.statistic, observed, atol=1e-14)
        low, high = stats.binom.interval(1 - 1e-6, 9999, exact)
        assert low <= round(result.pvalue * 10_000) - 1 <= high, method


def test_a_resample_without_a_mean_is_extreme(both_backends):
    x, y = np.array([-3, 1, 1, 6.0]), np.array([1, 1.1, 1.2, 1.3])
    no_mean = np.mean([sum(chosen) <= 0 for chosen in itertools.product(x, repeat=4)])
    result = curve_test(x, y, T, method="bdb_sup", curve="lorenz", permutations=4999, rng=1)
    assert result.pvalue > no_mean - 0.03 > 0.1


def test_ties_at_the_bottom_and_the_ends_of_the_grid_change_nothing(both_backends):
    x, y = np.random.default_rng(1).lognormal(size=(2, 50))
    options = {"method": "bdb_sup", "curve": "lorenz", "rng": 1}
    assert curve_test(x, y, [0, *T, 1], **options).pvalue == curve_test(x, y, T, **options).pvalue
    minimum_wage = np.full(20, 0.7)
    assert curve_test(minimum_wage, minimum_wage, T, method="bdb_sup", rng=1).pvalue == 1
    assert np.isnan(curve_test(x, y, [0, 1], **options).pvalue)


def test_a_row_ignores_later_rows_and_progress_adds_up(both_backends):
    x, y = np.random.default_rng(2).lognormal(size=(2, 5, 31))
    done = []
    whole = curve_test(x, y, T, method="bdb_integral", rng=1, progress=done.append)
    assert_array_equal(
        curve_test(x[:2], y[:2], T, method="bdb_integral", rng=1).pvalue, whole.pvalue[:2]
    )
    assert sum(done) == 999


def test_they_have_no_form_for_surveys_and_give_no_finding():
    with pytest.raises(InputError, match="no form for a survey design. Use 'supt'"):
        check_method("bdb_sup", design=clustered(3, 3))
    with pytest.raises(InputError, match="gives no finding"):
        curve_test(X, Y, T, method="bdb_sup").finding()
