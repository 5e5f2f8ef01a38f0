import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz import curve_test, ordinate_test
from glorenz.errors import InputError
from tests import oracle
from tests.known import DECILES


@pytest.mark.parametrize("sizes", [(40, 55), (3, 30), (4, 4)])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_limits_are_where_cjel_starts_to_reject(sizes, level, both_backends):
    rng = np.random.default_rng(1)
    x, y = rng.lognormal(size=sizes[0]), rng.lognormal(1, size=sizes[1])
    result = ordinate_test(x, y, [0.4, 1], method="cjel")
    low, high = result.confidence_interval(level)
    assert np.all((low < result.difference) & (result.difference < high))
    for t, limits in zip(result.t, zip(low, high, strict=True), strict=True):
        at_limits = [oracle.statistic(x, y, t, "cjel", null) for null in limits]
        assert_allclose(at_limits, stats.chi2.ppf(level, 1), rtol=1e-7)


def test_the_normal_interval_matches_adf():
    x, y = np.random.default_rng(2).lognormal(size=(2, 50))
    result = ordinate_test(x, y, 0.5, method="adf")
    assert_allclose(np.abs(result.confidence_interval(1 - result.pvalue)).min(), 0, atol=1e-12)


@pytest.mark.parametrize("method", ["cjel", "adf"])
def test_undefined_tests_have_no_interval_and_units_carry_over(method, both_backends):
    x, y = np.random.default_rng(3).lognormal(size=(2, 50))
    plain = np.array(ordinate_test(x, y, [0, 0.5], method=method).confidence_interval())
    assert np.isnan(plain[:, 0]).all()
    assert np.isnan(ordinate_test(x, y, 0, method=method).confidence_interval()).all()
    for scale in 1e-150, 1e150:
        scaled = ordinate_test(x * scale, y * scale, [0, 0.5], method=method)
        assert_allclose(scaled.confidence_interval(), plain * scale, rtol=1e-9)


def test_other_methods_and_levels_are_refused():
    with pytest.raises(InputError, match="Use method='cautious', 'cjel' or 'adf'"):
        ordinate_test([1, 2], [2, 4], 1, method="jel").confidence_interval()
    with pytest.raises(InputError, match="between 0 and 1"):
        ordinate_test([1, 2], [2, 4], 1).confidence_interval(95)


def chi2_curve(df):
    return df * stats.chi2.cdf(stats.chi2.ppf(DECILES, df), df + 2)


def coverages(replications, n, df, weighted):
    """Of the two intervals at each t, and of the band of `maxt`."""
    rng = np.random.default_rng(4)
    x, y = rng.chisquare(4, (replications, n)), rng.chisquare(df, (replications, n))
    truth = chi2_curve(4) - chi2_curve(df)
    names = ["x_weights", "y_weights"] if weighted else []
    weights = {name: rng.lognormal(0, 0.5, x.shape) for name in names}
    found = {}
    for method in "cjel", "adf":
        low, high = ordinate_test(x, y, DECILES, method=method, **weights).confidence_interval()
        found[method] = ((low <= truth) & (truth <= high)).mean(axis=0)
    maxt = curve_test(x, y, DECILES, permutations=199, rng=rng, resampling="standard", **weights)
    low, high = maxt.confidence_band(cautious=False)
    found["band"] = ((low <= truth) & (truth <= high)).all(axis=1).mean(keepdims=True)
    return found


@pytest.mark.parametrize(("n", "weighted"), [(200, False), (500, True)])
def test_coverage_is_near_95_percent(n, weighted):
    for method, covered in coverages(600, n, 5.5, weighted).items():
        assert 0.92 <= covered.mean() <= 0.98, method


@pytest.mark.slow
@pytest.mark.parametrize("df", [4, 5.5])
@pytest.mark.parametrize(("n", "weighted"), [(200, False), (500, True)])
def test_coverage_is_between_93_and_97_percent(n, weighted, df):
    found = coverages(20_000, n, df, weighted)
    print(n, weighted, df, {name: (v.min().item(), v.max().item()) for name, v in found.items()})
    for method, covered in found.items():
        assert np.all((covered >= 0.93) & (covered <= 0.97)), (method, covered)
