"""The guarded test's size and power in the designs of docs/choosing-a-test.md.

`make test-slow` prints the rates. configs/guarded.yaml has the designs that a study can describe.
"""

from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from glorenz.inference.intervals import band
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.methods import method_for
from tests.inference import surveys
from tests.inference.surveys import lognormal, mean_over
from tests.known import DECILES

pytestmark = pytest.mark.slow


def rates(survey, replications, mu=0, measure=GENERALIZED):
    """How often the standard and the guarded test reject."""
    test = method_for("maxt" if measure.is_curve else "perm", measure)

    def rejections(drawn, rng):
        batch = drawn.batch(lognormal(0, 0.7), lognormal(mu, 0.7), DECILES, rng).of(measure)
        return [test.compute(b).pvalues() <= 0.05 for b in (batch, batch.of(resampling="guarded"))]

    return mean_over(replications, survey, rejections, seed=2023)


@pytest.mark.parametrize(
    "survey", [surveys.households, surveys.scattered, surveys.bootstrap_replicates]
)
def test_it_holds_its_level_where_students_t_does_not(survey):
    standard, guarded = rates(survey, 10_000)
    powers = rates(survey, 2_000, mu=0.3)
    print(f"\n{survey.__name__}: sizes {standard:.3f} and {guarded:.3f}, powers {powers.round(2)}")
    assert guarded <= 0.06 < standard
    assert powers[1] > 2 * guarded


@pytest.mark.parametrize("measure", [LORENZ, GINI], ids=lambda measure: measure.name)
def test_it_holds_its_level_for_inequality(measure):
    standard, guarded = rates(surveys.psus, 2_000, measure=measure)
    print(f"\n5 + 30 PSUs, {measure.name}: sizes {standard:.3f} and {guarded:.3f}")
    assert guarded <= 0.065 < standard  # 0.05 and three standard errors


@pytest.mark.parametrize(
    "survey",
    [
        pytest.param(partial(surveys.psus, correlations=(0.6, 0.05)), id="unlike_correlations"),
        surveys.unlike_strata,
        surveys.poor_undersampled,
    ],
)
def test_where_it_still_fails_it_is_the_better_one(survey, request):
    standard, guarded = rates(survey, 2_000)
    print(f"\n{request.node.callspec.id}: sizes {standard:.3f} and {guarded:.3f}")
    assert guarded < standard - 0.05


def test_its_band_misses_less_often_when_the_spreads_differ():
    def ordinates(sigma):
        return np.exp(sigma**2 / 2) * norm.cdf(norm.ppf(DECILES) - sigma)

    truth = ordinates(1) - ordinates(0.5)

    def misses(drawn, rng):
        batch = drawn.batch(lognormal(0, 1), lognormal(0, 0.5), DECILES, rng)
        bands = [band(b, 0.95) for b in (batch, batch.of(resampling="guarded"))]
        return [((truth < low) | (truth > high)).any(axis=1) for low, high in bands]

    standard, guarded = mean_over(2_000, surveys.psus, misses, seed=2023)
    print(f"\n5 + 30 PSUs, sigma 1 and 0.5: the bands miss {standard:.3f} and {guarded:.3f}")
    assert guarded < standard - 0.05
