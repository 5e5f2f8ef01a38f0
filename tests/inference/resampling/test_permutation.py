import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import curve_test, ordinate_test
from tests import oracle
from tests.known import DECILES

T = [0.2, 0.5, 1]


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0.3, 1.9, 2.4, 7.7], [1.1, 3.5, 4.2, 9.0, 12.5, 20.1]),
        ([1, 1, 1, 2, 5], [1, 2, 2, 2, 3]),
        ([0.1, 0.1, 0.1], [0.3, 0.3, 0.3, 0.3]),
        ([-2, 4], [0, 0, 1, 3, 8, 9, 9]),
    ],
)
def test_perm_and_maxt_agree_with_full_enumeration(x, y):
    null = oracle.all_permutations(np.array(x, float), np.array(y, float), T)
    observed, draws = null[0], 200_000

    def assert_close(actual, exact):
        assert np.all(np.abs(actual - exact) <= 4 * np.sqrt(exact * (1 - exact) / draws) + 1e-5)

    result = ordinate_test(x, y, T, method="perm", permutations=draws, rng=1)
    assert_allclose(result.statistic, observed, rtol=1e-11)
    assert_close(result.pvalue, (null >= observed * (1 - 1e-9)).mean(axis=0))
    whole = curve_test(x, y, T, permutations=draws, rng=2)
    has_values = min(len(x), len(y)) * np.array(T) >= 2
    counted = np.where(np.isinf(null), 0, null)[:, has_values]
    adjusted = (counted.max(axis=1)[:, None] >= counted[0] * (1 - 1e-9)).mean(axis=0)
    assert_close(whole.adjusted_pvalue[has_values], adjusted)
    assert whole.pvalue == np.nanmin(whole.adjusted_pvalue)


def test_p_values_are_uniform_when_the_samples_share_a_distribution():
    rng = np.random.default_rng(3)
    x, y = rng.lognormal(size=(20_000, 50)), rng.lognormal(size=(20_000, 95))
    pvalues = ordinate_test(x, y, [0.1, 0.9], method="perm", permutations=19, rng=rng).pvalue
    for column in pvalues.T:
        shares = np.bincount(np.rint(column * 20).astype(int), minlength=21)[1:] / len(column)
        assert_allclose(shares, 0.05, atol=4 * np.sqrt(0.05 * 0.95 / len(column)))


@pytest.mark.parametrize("sizes", [(31, 33), (700, 90), (2, 400)])
def test_the_statistic_follows_its_formula_over_many_strides(sizes):
    rng = np.random.default_rng(6)
    x, y = (rng.pareto(1, size).round(2) for size in sizes)
    t = [0.001, 0.1, 0.101, 0.5, 0.97, 1]
    expected = [oracle.statistic(x, y, share, "perm") for share in t]
    assert_allclose(ordinate_test(x, y, t, method="perm").statistic, expected, rtol=1e-10)


def test_constant_samples_give_p_1_and_t_0_is_undefined():
    result = ordinate_test([0.1] * 7, [0.1] * 5, [0, 0.3, 1], method="perm")
    assert_array_equal(result.pvalue, [np.nan, 1, 1])


def test_the_seed_fixes_the_result_whatever_other_t_are_tested():
    x, y = np.random.default_rng(4).random((2, 40))
    every = ordinate_test(x, y, DECILES, method="perm", rng=5).pvalue
    assert every[4] == ordinate_test(x, y, 0.5, method="perm", rng=5).pvalue
    assert (every != ordinate_test(x, y, DECILES, method="perm", rng=6).pvalue).any()


def test_long_work_reports_progress():
    x, y = np.random.default_rng(5).random((2, 200_000))
    reports = []
    result = curve_test(x + 0.1, y, T, permutations=399, rng=1, progress=reports.append)
    assert len(reports) > 1
    assert sum(reports) == 399
    assert result.pvalue == 1 / 400
