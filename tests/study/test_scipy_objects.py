"""SciPy's new discrete distributions, against exact sums over its classic ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz.study.populations.derived import TopCode
from glorenz.study.populations.from_objects import population_from_object
from glorenz.summaries.base import NullState
from tests.by_hand import run_by_hand
from tests.support import small_config

pytestmark = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has none before 1.16")

T = np.linspace(0, 1, 101)
K = np.arange(9000)


def exact_curve(classic, incomes=K):
    return np.interp(T, np.r_[0, classic.cdf(K)], np.r_[0, (incomes * classic.pmf(K)).cumsum()])


@pytest.fixture(params=["binomial", "uniform"])
def twins(request):
    """A population from a new distribution, and the classic one that is the same."""
    if request.param == "binomial":
        new, classic = stats.Binomial(n=200, p=0.3), stats.binom(200, 0.3)
    else:
        new, classic = (
            stats.make_distribution(stats.randint)(low=0, high=8192),
            stats.randint(0, 8192),
        )
    return population_from_object(new, None), classic


def test_the_true_curve_its_area_and_an_expectation(twins):
    population, classic = twins
    assert_allclose(population.curve(T), exact_curve(classic), rtol=0, atol=1e-9 * classic.mean())
    # Twice the area is the mean of the smaller of two incomes.
    assert 2 * population.area() == pytest.approx((classic.sf(K) ** 2).sum(), rel=1e-9)
    assert population.expect(np.square) == pytest.approx(classic.moment(2), rel=1e-6)


def test_the_true_curve_with_a_cap_between_two_whole_numbers(twins):
    population, classic = twins
    exact = exact_curve(classic, np.minimum(K, 60.5))
    assert_allclose(TopCode(population, 60.5).curve(T), exact, rtol=0, atol=1e-6 * classic.mean())


def test_a_size_is_not_called_a_power():
    scenario = {"x": stats.Binomial(n=200, p=0.3), "y": stats.binom(200, 0.3)}
    grid = np.arange(1, 20) / 20
    cube = run_by_hand(small_config(scenarios={"s": scenario}, t=grid, sizes=10, replications=1))
    assert (cube["null_state"] == NullState.BOUNDARY).all()
