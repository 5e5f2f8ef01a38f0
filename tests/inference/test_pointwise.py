import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.emplike.descriptive import DescStatUV

from glorenz import ordinate_test
from glorenz.errors import InputError
from tests import oracle
from tests.known import CASES, DECILES, assert_known

ASYMPTOTIC = ["jel", "ajel", "adf", "cjel"]
T = [0, 0.07, 0.25, 0.5, 0.9, 1]


def assert_matches_oracle(x, y, ts, methods=ASYMPTOTIC):
    for method in methods:
        expected = [oracle.statistic(x, y, t, method) for t in ts]
        actual = ordinate_test(x, y, ts, method=method).statistic
        assert_allclose(actual, expected, rtol=1e-9, atol=1e-11, err_msg=method)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.parametrize("method", ASYMPTOTIC)
def test_known_values(case, method, both_backends):
    rows = case["ordinates"]
    result = ordinate_test(case["x"], case["y"], [row["t"] for row in rows], method=method)
    assert_known(result.statistic, case, method)
    assert_allclose(result.pvalue, stats.chi2.sf(result.statistic, 1), rtol=1e-11)
    assert_allclose(result.difference, [row["gl_x"] - row["gl_y"] for row in rows], atol=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_jel_agrees_with_statsmodels_on_the_same_pseudo_values():
    rng = np.random.default_rng(1)
    x, y = rng.chisquare(4, 40), rng.chisquare(5, 50)
    result = ordinate_test(x, y, DECILES, method="jel")
    for t, statistic, pvalue in zip(DECILES, result.statistic, result.pvalue, strict=True):
        points = oracle.pseudo_values(*(oracle.truncated(oracle.exact(s), t) for s in (x, y)))
        assert_allclose([statistic, pvalue], DescStatUV(np.array(points, float)).test_mean(0), 1e-8)


small_samples = st.lists(st.integers(-3, 6), min_size=2, max_size=9)


@given(small_samples, small_samples)
def test_small_samples_with_ties_zeros_and_debts(x, y):
    assert_matches_oracle(x, y, T)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: (rng.pareto(0.5, 30), rng.pareto(0.5, 7)),
        lambda rng: (rng.normal(size=60), rng.normal(4, 1, 60)),
        lambda rng: (rng.gamma(0.02, size=40), rng.gamma(0.02, size=25)),
        lambda rng: (1e6 + rng.random(30), 1e6 + rng.random(45)),
        lambda rng: (rng.lognormal(size=2), rng.lognormal(size=150)),
        lambda rng: (-rng.lognormal(size=20), rng.standard_cauchy(20)),
    ],
    ids=["heavy", "far", "tiny-tail", "offset", "lopsided", "negative"],
)
def test_hard_samples(draw, seed, both_backends):
    assert_matches_oracle(*draw(np.random.default_rng(seed)), T)


def test_a_null_barely_inside_the_hull_is_finite_and_on_its_edge_infinite(both_backends):
    # At t = 1 the lowest pseudo-value of x is 0 when x = [0, 4, 8] and y has the mean -6.
    x, y = [0, 4, 8], np.array([-6.5, -6, -5.5])
    assert_matches_oracle(x, y + 1e-5, [1], ["jel"])
    assert np.isfinite(ordinate_test(x, y + 1e-5, 1, method="jel").statistic)
    for scale in 1, 0.1, 1 / 3, 7e-5:
        result = ordinate_test(np.multiply(x, scale), y * scale, 1, method="jel")
        assert (result.statistic, result.pvalue) == (np.inf, 0)


@pytest.mark.parametrize("method", [*ASYMPTOTIC, "perm"])
@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e150, 1e300])
def test_units_do_not_matter(method, scale, both_backends):
    x, y = np.random.default_rng(2).lognormal(size=(2, 30))
    plain = ordinate_test(x, y, T, method=method, rng=1)
    scaled = ordinate_test(x * scale, y * scale, T, method=method, rng=1)
    assert_allclose(scaled.statistic, plain.statistic, rtol=1e-10)
    assert_allclose(scaled.pvalue, plain.pvalue, rtol=1e-10)
    assert_allclose(scaled.difference, plain.difference * scale, rtol=1e-10)


def test_samples_of_a_million():
    rng = np.random.default_rng(3)
    x, y, t = rng.lognormal(size=10**6), rng.lognormal(0.003, size=10**6), 0.7
    a, b = (oracle.float_scores(s, t, upper=True) for s in (x, y))
    truncated = [s * (s <= np.sort(s)[700_000 - 1]) for s in (x, y)]
    for method, scores in ("cjel", (a, b)), ("jel", truncated):
        expected = oracle.empirical_likelihood(oracle.float_pseudo_values(*scores))
        assert_allclose(ordinate_test(x, y, t, method=method).statistic, expected, rtol=1e-8)


@pytest.mark.parametrize("method", ASYMPTOTIC)
def test_a_result_does_not_depend_on_its_batch_or_on_other_t(method):
    rng = np.random.default_rng(4)
    x = (rng.chisquare(4, (21, 30)) * rng.lognormal(size=(21, 1))).round()
    y = rng.chisquare(4, (21, 20))
    together = ordinate_test(x, y, DECILES, method=method).statistic
    alone = [
        [ordinate_test(a, b, t, method=method).statistic for t in DECILES]
        for a, b in zip(x, y, strict=True)
    ]
    assert_array_equal(together, alone)


def test_batches_broadcast_and_inputs_stay_unchanged():
    rng = np.random.default_rng(5)
    x, y = np.asfortranarray(rng.random((2, 3, 10))), rng.random(12)
    x.flags.writeable = y.flags.writeable = False
    result = ordinate_test(x, y, [0.9, 0.5, 0.9], method="CJEL")
    assert result.statistic.shape == result.difference.shape == (2, 3, 3)
    assert_allclose(
        result.statistic[1, 2], [oracle.statistic(x[1, 2], y, t, "cjel") for t in result.t]
    )
    assert "H0: GL_x(t) = GL_y(t)" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, np.nan, 2]}, "x has NaN"),
        ({"y": [1, -np.inf]}, "y has infinite"),
        ({"x": []}, "x is empty"),
        ({"x": pd.DataFrame({"pay": [1, 2], "w": [1, 1]})}, "Pass one column"),
        ({"x": [1]}, "at least 2"),
        ({"x": ["1", "2"]}, "real numbers"),
        ({"x": [1j, 2]}, "real numbers"),
        ({"x": [[1, 2], [3]]}, "equal length"),
        ({"x": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "masked"),
        ({"x": np.ones((2, 5)), "y": np.ones((3, 5))}, "last axis"),
        ({"t": 20}, "0.2 for 20%"),
        ({"t": [0.5, np.nan]}, r"\[0, 1\]"),
        ({"t": []}, "non-empty"),
        ({"method": "jell"}, "Did you mean 'jel'"),
        ({"method": "maxt"}, "curve_test"),
        ({"permutations": 0}, "whole number"),
        ({"rng": -1}, "seed"),
        ({"x_weights": [1, 1]}, "one weight per value"),
        ({"x_weights": np.ones((0, 3))}, "one weight per value"),
        ({"x_weights": [1, -1, 1]}, "not negative"),
        ({"x_weights": [1, np.nan, 1]}, "finite"),
        ({"x_weights": [1, np.inf, 1]}, "finite"),
        ({"x_weights": [0, 0, 1]}, "weight above 0"),
        ({"x_weights": [1, 2, 1], "method": "jel"}, "no form for sampling weights"),
        ({"y_weights": [1, 2, 1], "method": "jel"}, "Use 'adf' or 'cjel'"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        ordinate_test(**{"x": [1, 2, 3], "y": [2, 3, 5], "t": 0.5, **arguments})
