"""Populations in which a share has one income, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from glorenz import query
from glorenz.errors import InputError
from glorenz.inference.measures import measure_named
from glorenz.study.designs import Design
from glorenz.study.populations.parser import PopulationParser
from glorenz.study.truth import TrueValues

ZEROS = "mixture([constant(0), exp(2)], weights=[0.3, 0.7])"


def parsed(text):
    return PopulationParser(None).parse(text)


def true_value(text, measure):
    return TrueValues(parsed(text), np.array([0.5])).of(measure_named(measure))


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("mean", 0.7 * 2),
        ("gini", 0.3 + 0.7 / 2),
        ("theil", 1 - np.euler_gamma - np.log(0.7)),
        ("entropy(2)", (2 / 0.7 - 1) / 2),
        ("entropy(0.5)", 4 * (1 - 0.7**0.5 * special.gamma(1.5))),
        ("atkinson(0.5)", 1 - 0.7 * special.gamma(1.5) ** 2),
    ],
)
def test_the_indices_of_exponential_incomes_with_zeros(measure, expected):
    assert true_value(ZEROS, measure) == pytest.approx([expected], rel=1e-8)


def test_the_curves_are_exactly_0_along_the_zeros():
    truth = TrueValues(parsed(ZEROS), np.array([0.5]))
    u = ((truth.points - 0.3) / 0.7).clip(0, 1)
    lorenz = u + special.xlogy(1 - u, 1 - u)
    np.testing.assert_allclose(truth.of(measure_named("lorenz")), lorenz, rtol=1e-9)
    np.testing.assert_allclose(truth.of(measure_named("generalized")), 1.4 * lorenz, rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "mixture([constant(1), constant(4)], weights=[3, 1])",
        "shift(mixture([constant(0.1), constant(3.1)], weights=[3, 1]), 0.9)",
        "mixture([scale(constant(10), 0.1), mixture([constant(1), topcode(constant(9), 4)])])",
    ],
)
def test_point_masses_alone_and_within_other_populations(text):
    incomes = np.array([1, 1, 1, 4])
    gini = np.abs(incomes[:, None] - incomes).mean() / (2 * incomes.mean())
    assert true_value(text, "gini") == pytest.approx([gini], rel=1e-8)
    assert true_value(text, "atkinson(1)") == pytest.approx([1 - stats.gmean(incomes) / 1.75])
    assert parsed(text).curve(np.array([0.5, 0.75, 0.9])) == pytest.approx([0.5, 0.75, 1.35])


def test_a_mass_amid_other_incomes_has_its_exact_quantile():
    population = parsed("mixture([constant(0), scipy.norm()])")
    quantiles = population.quantile(np.array([0.1, 0.26, 0.5, 0.75, 0.9]))
    np.testing.assert_allclose(quantiles, stats.norm.ppf([0.2, 0.5, 0.5, 0.5, 0.8]), rtol=1e-9)


@pytest.mark.parametrize("design", [Design(), Design(correlation=0.5)])
def test_every_design_draws_exact_zeros(design):
    population, rng = parsed(ZEROS), np.random.default_rng(1)
    x = design.draw((population, population), (100, 100), 50, lambda _: rng).x
    assert (x == 0).mean() == pytest.approx(0.3, abs=0.025)
    assert x.mean() == pytest.approx(1.4, abs=0.1)


def test_a_study_knows_that_two_curves_agree_along_their_zeros(run):
    # In floats, the shares of x's two masses at 0 add up to just under 0.8.
    x = "mixture([constant(0), constant(0), lognormal(0, 1)], weights=[0.1, 0.7, 0.2])"
    scenarios = {"zeros": {"x": x, "y": "mixture([constant(0), exp(9)], weights=[0.85, 0.15])"}}
    design = {"t": [0.5, 0.8, 0.9], "sizes": [[5, 5]], "replications": 50}
    rows = query(run(scenarios=scenarios, methods=["adf", "gini"], **design), alpha=0.05)
    assert rows.loc[rows["method"] == "adf", "kind"].tolist() == ["size", "size", "power"]
    assert rows.loc[rows["method"] == "gini", "undefined"].item() > 0  # samples of only zeros


def test_what_zeros_do_not_allow_is_refused(run):
    with pytest.raises(InputError, match="undefined for mixture.*no incomes of 0 or less"):
        run(scenarios={"zeros": {"x": ZEROS, "y": ZEROS}}, methods=["atkinson(1)"])
    with pytest.raises(InputError, match="has no log"):
        parsed(f"log({ZEROS})")
    with pytest.raises(InputError, match=r"A point mass is constant\(0\)"):
        parsed("mixture([0, exp(1)])")
