"""How often the tail check flags false and true conclusions. `make test-slow` prints the rates."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from glorenz.inference.findings import Evidence, Finding
from glorenz.inference.measures import GINI
from glorenz.inference.methods import method_for
from glorenz.inference.tail_check import index_rests_on_tail
from tests.inference import surveys
from tests.inference.surveys import lognormal, mean_over
from tests.known import DECILES

# Each design, with the resampling that `compare` would choose for it.
DESIGNS = {
    "independent": (surveys.independent, "standard"),
    "pairs": (surveys.pairs, "standard"),
    "40 + 40 PSUs": (partial(surveys.psus, counts=(40, 40)), "standard"),
    "10 + 10 PSUs": (partial(surveys.psus, counts=(10, 10)), "guarded"),
}
# A Pareto population with the shape 2.1 has the Gini index 1 / 3.2, and so has this lognormal.
SAME_GINI = lognormal(0, np.sqrt(2) * norm.ppf((1 + 1 / 3.2) / 2))


def pareto(scores):
    return norm.sf(scores) ** (-1 / 2.1)


def dominance_rates(design, y_of, replications=10_000):
    """How often x is found to dominate, and how often without the caution."""
    survey, resampling = DESIGNS[design]

    def outcomes(drawn, rng):
        batch = drawn.batch(lognormal(0, 0.5), y_of, [*DECILES, 1], rng, resampling=resampling)
        evidence = Evidence(batch, 0.05)
        is_found = evidence.findings == Finding.X_DOMINATES
        return is_found, is_found & ~evidence.rests_on_tail()

    return mean_over(replications, survey, outcomes, seed=2023)


def gini_rates(design, x_of, y_of):
    survey, resampling = DESIGNS[design]

    def outcomes(drawn, rng):
        batch = drawn.batch(x_of, y_of, [1], rng, resampling=resampling).of(GINI)
        pvalues = method_for("perm", GINI).compute(batch).pvalues()
        is_found = pvalues <= 0.05
        return is_found, is_found & ~index_rests_on_tail(batch, pvalues, 0.05)

    return mean_over(10_000, survey, outcomes, seed=2023)


def test_a_false_dominance_seldom_comes_without_the_caution():
    found, without_caution = dominance_rates("independent", lognormal(-1, 1.5), 4_000)
    assert without_caution <= 0.05 < 0.1 < found


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_the_check_flags_false_conclusions_more_often_than_true_ones(design):
    rates = {
        "dominance": (
            dominance_rates(design, lognormal(-1, 1.5)),
            dominance_rates(design, lognormal(-0.25, 0.5)),
        ),
        "gini": (
            gini_rates(design, pareto, SAME_GINI),
            gini_rates(design, lognormal(0, 0.8), lognormal(0, 0.6)),
        ),
    }
    for conclusion, (false, true) in rates.items():
        print(f"\n{design}, {conclusion}: false {false.round(3)}, true {true.round(3)}")
    for false, true in rates.values():
        assert false[1] < false[0] / 2
        assert false[1] / false[0] < true[1] / true[0]
        if design != "10 + 10 PSUs":  # where the check helps too, but does not reach the level
            assert false[1] <= 0.05
