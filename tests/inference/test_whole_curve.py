import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from glorenz import curve_test
from glorenz.errors import InputError, SparseGridWarning
from glorenz.inference.resampling.asymptotic import cone_distance
from tests import oracle
from tests.known import CASES, DECILES

pytestmark = pytest.mark.filterwarnings("ignore::glorenz.errors.SparseGridWarning")


def test_known_values():
    (case,) = [case for case in CASES if "curve" in case]
    known, samples = case["curve"], (case["x"], case["y"], case["curve"]["t"])
    joint = curve_test(*samples, method="joint")
    assert_allclose(joint.statistic, known["joint"], rtol=1e-10)
    assert_allclose(joint.pvalue, stats.chi2.sf(known["joint"], 10), rtol=1e-10)
    for method, key in ("xu", "xu_x_over_y"), ("xu_reverse", "xu_y_over_x"):
        result = curve_test(*samples, method=method, permutations=200_000, rng=1)
        assert_allclose(result.statistic, known[key], rtol=1e-10, atol=1e-12)
        assert_allclose(result.pvalue, known[f"{key}_pvalue"], atol=0.005)


@pytest.mark.parametrize("size", [1, 2, 5, 20])
def test_cone_distance_agrees_with_scipy_nnls(size):
    rng = np.random.default_rng(size)
    steps = rng.normal(size=(size, 3 * size + 2))
    for correlation in np.corrcoef(steps), np.corrcoef(steps.cumsum(axis=0).cumsum(axis=0)):
        correlation = np.atleast_2d(correlation)
        root = np.linalg.cholesky(correlation)
        vectors, whiten = rng.normal(size=(200, size)) @ root.T, np.linalg.inv(root)
        expected = [optimize.nnls(whiten, -whiten @ b, maxiter=1000)[1] ** 2 for b in vectors]
        assert_allclose(cone_distance(correlation[None], vectors[None])[0], expected, 1e-7, 1e-9)


def test_xu_at_one_t_is_a_one_sided_normal_test():
    rng = np.random.default_rng(1)
    x, y = rng.gamma(2, size=200), rng.gamma(2.2, size=200)
    result = curve_test(x, y, [0.5], method="xu", permutations=100_000, rng=2)
    assert result.difference < 0
    assert_allclose(result.statistic, oracle.statistic(x, y, 0.5, "adf"))
    assert_allclose(result.pvalue, stats.norm.sf(np.sqrt(result.statistic)), atol=0.004)


@pytest.mark.parametrize("method", ["joint", "xu", "xu_reverse", "maxt"])
def test_t_0_repeated_t_and_units_change_nothing(method):
    x, y = np.random.default_rng(2).lognormal(size=(2, 80))
    plain = curve_test(x, y, [0.3, 0.6], method=method, rng=1)
    for scale in 1e-150, 1e150:
        padded = curve_test(x * scale, y * scale, [0.6, 0, 0.3, 0.6], method=method, rng=1)
        assert_allclose(padded.statistic, plain.statistic, rtol=1e-9)
        assert_allclose(padded.pvalue, plain.pvalue, atol=1e-9 if "xu" not in method else 0.02)
    assert np.isnan(curve_test(x, y, [0], method=method).pvalue)


def test_joint_has_rank_degrees_of_freedom():
    x, y = np.random.default_rng(3).lognormal(size=(2, 10))
    result = curve_test(x, y, [0.51, 0.55, 0.59], method="joint")  # one order statistic
    assert_allclose(result.pvalue, stats.chi2.sf(result.statistic, 1))


@pytest.mark.parametrize("method", ["joint", "xu"])
def test_a_sparse_grid_gets_a_warning(method, recwarn):
    x, y = np.random.default_rng(4).random((2, 1000))
    with pytest.warns(SparseGridWarning, match="maxt" if method == "joint" else "supt"):
        curve_test(x[:30], y, DECILES, method=method)
    curve_test(x, y, DECILES, method=method)
    assert not recwarn


def test_the_band_of_maxt_agrees_with_the_adjusted_p_values():
    rng = np.random.default_rng(5)
    base, other = rng.normal(10, 1, (2, 500))
    x = np.stack([base + 1, base - 1, 10.5 + 3 * (base - 10), base])
    result = curve_test(x, other, [0, *DECILES, 1], rng=1)
    low, high = result.confidence_band(cautious=False)
    assert_array_equal((low > 0) | (high < 0), result.adjusted_pvalue <= 0.05)


def test_too_few_permutations_give_an_unbounded_band():
    result = curve_test([1, 2, 3, 4], [6, 7, 8, 9], [0.5, 1], permutations=9, rng=1)
    assert_array_equal(result.confidence_band().high, np.inf)
    assert result.finding() == "no difference shown"


def test_only_maxt_has_a_band():
    with pytest.raises(InputError, match="Use method='maxt'"):
        curve_test([1, 2, 3], [2, 3, 5], [1], method="joint").confidence_band()


def test_rows_taken_a_few_at_a_time_give_the_same_result(monkeypatch):
    x, y = np.random.default_rng(6).random((2, 7, 40))
    whole = curve_test(x, y, DECILES, method="xu", permutations=99, rng=1).pvalue
    monkeypatch.setattr("glorenz.inference.batch._MATRIX_ENTRIES", 200)
    assert_array_equal(curve_test(x, y, DECILES, method="xu", permutations=99, rng=1).pvalue, whole)
