import numpy as np
import pytest
from numpy.testing import assert_allclose

from glorenz import generalized_lorenz, lorenz
from glorenz.errors import InputError
from tests import oracle
from tests.known import CASES, assert_known

T = [0, 0.07, 0.25, 0.5, 0.9, 1]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.parametrize("side", ["x", "y"])
def test_known_ordinates_and_standard_errors(case, side):
    curve = generalized_lorenz(case[side], [row["t"] for row in case["ordinates"]])
    assert_known(curve.ordinate, case, f"gl_{side}")
    assert_known(curve.standard_error, case, f"se_{side}")


@pytest.mark.parametrize("weighted", [False, True])
def test_covariance_is_that_of_the_scores(weighted):
    rng = np.random.default_rng(1)
    x = rng.normal(1, 2, 37).round(1)
    weights = rng.gamma(2, size=37) if weighted else None
    curve = generalized_lorenz(x, T[::-1], weights=weights)
    assert_allclose(curve.covariance, oracle.covariance(x, T[::-1], weights), 1e-10, 1e-16)


def test_lorenz_standard_errors_match_the_spread_over_samples():
    samples = np.random.default_rng(2).gamma(3, size=(4000, 400))
    curve = lorenz(samples, [0.2, 0.5, 0.8])
    assert_allclose(curve.covariance.mean(axis=0), np.cov(curve.ordinate.T), rtol=0.08)
    assert_allclose(curve.standard_error**2, np.einsum("rii->ri", curve.covariance))


def test_lorenz_runs_from_0_to_1():
    curve = lorenz([5, 1, 0, 4], [0, 0.5, 1])
    assert_allclose(curve.ordinate, [0, 0.1, 1])
    assert_allclose(curve.standard_error[[0, 2]], 0, atol=1e-8)
    with pytest.raises(InputError, match="mean of x is 0"):
        lorenz([-1, 1], 0.5)


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_units(scale):
    x = np.random.default_rng(3).lognormal(size=50)
    plain, scaled = generalized_lorenz(x, T), generalized_lorenz(x * scale, T)
    assert_allclose(scaled.ordinate, plain.ordinate * scale, rtol=1e-12)
    assert_allclose(scaled.standard_error, plain.standard_error * scale, rtol=1e-12)
    assert_allclose(lorenz(x * scale, T).standard_error, lorenz(x, T).standard_error, atol=1e-8)


def test_large_integers_do_not_overflow():
    assert generalized_lorenz(np.full(10, 2**62), 1).ordinate == 2.0**62


def test_integer_weights_are_repeated_rows():
    rng = np.random.default_rng(4)
    x, weights = rng.lognormal(size=40), rng.integers(0, 5, 40)
    for curve in generalized_lorenz, lorenz:
        expected = curve(np.repeat(x, weights), T).ordinate
        assert_allclose(curve(x, T, weights=weights).ordinate, expected, rtol=1e-13)


def test_shapes_follow_the_batch_and_t():
    x = np.random.default_rng(5).random((2, 3, 10))
    curve = generalized_lorenz(x, [0.9, 0.1, 0.9])
    assert curve.ordinate.shape == (2, 3, 3)
    assert curve.covariance.shape == (2, 3, 3, 3)
    assert_allclose(curve.ordinate[1, 2], [float(oracle.ordinate(x[1, 2], t)) for t in curve.t])
    assert isinstance(generalized_lorenz([3], 0.5).ordinate, float)


def test_computed_values_of_t_have_the_ranks_of_their_decimals():
    x, typed = np.random.default_rng(6).random(100), np.arange(101) / 100
    expected = np.sqrt(np.diag(oracle.covariance(x, typed)))
    for t in typed, np.linspace(0, 1, 101), typed.astype(np.float32):
        assert_allclose(generalized_lorenz(x, t).standard_error, expected, rtol=1e-9, atol=1e-17)
