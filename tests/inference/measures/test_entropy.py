"""The entropy and Atkinson indices, against their textbook formulas and their closed forms."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from glorenz import index, index_test
from glorenz.errors import InputError
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.designs.survey import clustered
from glorenz.inference.measures import measure_named
from glorenz.inference.methods import method_for
from glorenz.inference.samples import Grid, sorted_sample
from glorenz.study.populations.parser import PopulationParser
from glorenz.study.truth import TrueValues

X, Y, WX, WY = np.random.default_rng(1).lognormal([[0], [1], [0], [0]], 0.8, (4, 6))

# From the incomes over their mean, and a function that averages.
TEXTBOOK = {
    "theil": lambda r, mean: mean(r * np.log(r)),
    "entropy(1)": lambda r, mean: mean(r * np.log(r)),
    "entropy(0)": lambda r, mean: -mean(np.log(r)),
    "entropy(-1)": lambda r, mean: (mean(1 / r) - 1) / 2,
    "entropy(0.3)": lambda r, mean: (mean(r**0.3) - 1) / (0.3 * -0.7),
    "entropy(2)": lambda r, mean: (mean(r**2) - 1) / 2,
    "entropy(3.5)": lambda r, mean: (mean(r**3.5) - 1) / (3.5 * 2.5),
    "atkinson(0.5)": lambda r, mean: 1 - mean(r**0.5) ** 2,
    "atkinson(1)": lambda r, mean: 1 - np.exp(mean(np.log(r))),
    "atkinson(2)": lambda r, mean: 1 - 1 / mean(1 / r),
}


def textbook(name, s, w):
    """For each row of the weights."""

    def mean(terms):
        return (w * terms).sum(axis=-1, keepdims=True) / w.sum(axis=-1, keepdims=True)

    return TEXTBOOK[name](s / mean(s), mean)[..., 0]


def terms(name, s, w):
    """Each weight times the derivative of the index by that weight, by a complex step."""
    return textbook(name, s, w + 1e-30j * np.diag(w)).imag / 1e-30


@pytest.mark.parametrize("name", TEXTBOOK)
def test_an_index_follows_its_textbook_formula(name):
    found = index(X, name, weights=WX)
    assert_allclose(found.estimate, textbook(name, X, WX), rtol=1e-12)
    assert_allclose(found.standard_error, np.linalg.norm(terms(name, X, WX)), rtol=1e-12)


def test_one_person_with_all_the_income_gives_the_upper_bounds():
    assert_allclose(index([0, 0, 0, 8], "theil").estimate, np.log(4))
    assert_allclose(index([0, 0, 0, 8], "atkinson(0.5)").estimate, 1 - 1 / 4)


@pytest.mark.parametrize(("family", "at"), [("entropy", 0), ("entropy", 1), ("atkinson", 1)])
def test_no_digits_are_lost_beside_the_limiting_cases(family, at):
    limit, *near = (index(X, f"{family}({at + step})") for step in (0, 1e-12, -1e-12))
    for found in near:
        assert_allclose(found.estimate, limit.estimate, rtol=1e-10)
        assert_allclose(found.standard_error, limit.standard_error, rtol=1e-10)


def test_extreme_incomes_give_the_limit_or_a_clear_error():
    found = index([1e-300, 1, 2], "atkinson(10)")
    assert (found.estimate, found.standard_error) == (1, 0)
    with pytest.raises(InputError, match=r"GE\(-10\) is too large to compute"):
        index([1e-300, 1, 2], "entropy(-10)")


def log_moment(population, power):
    """log E[X^power], which is infinite where the moment is."""
    family, k = population.rstrip(")").replace(" ", "").split("(")
    k = float(k.split(",")[-1])
    if family == "lognormal":
        return (power * k) ** 2 / 2
    if family == "gamma":
        return special.loggamma(k + power) - special.loggamma(k) if power.real > -k else np.inf
    return np.log(k / (k - power)) if power.real < k else np.inf


def true_value(name, population):
    truth = TrueValues(PopulationParser(Path()).parse(population), np.ones(1))
    return truth.of(measure_named(name)).item()


@pytest.mark.parametrize(
    "population",
    ["lognormal(3, 0.05)", "lognormal(0, 2)", "gamma(0.5)", "gamma(2)", "pareto(2)", "pareto(3.2)"],
)
def test_true_values_have_their_closed_forms(population):
    def slope(power):
        return log_moment(population, power + 1e-30j).imag / 1e-30

    log_mean = log_moment(population, 1)
    assert_allclose(true_value("theil", population), slope(1) - log_mean, rtol=1e-7)
    assert_allclose(true_value("entropy(0)", population), log_mean - slope(0), rtol=1e-7)
    assert_allclose(true_value("atkinson(1)", population), -np.expm1(slope(0) - log_mean), 1e-7)
    for a in -2, -1, 0.5, 2, 3:
        log_ratio = log_moment(population, a) - a * log_mean
        entropy = np.expm1(log_ratio) / (a * (a - 1))
        assert_allclose(true_value(f"entropy({a})", population), entropy, rtol=1e-7)
        if a < 1:
            atkinson = -np.expm1(log_ratio / a)
            assert_allclose(true_value(f"atkinson({1 - a})", population), atkinson, rtol=1e-7)


def test_a_moment_that_only_just_exists_is_not_taken_for_infinite():
    with pytest.raises(InputError, match="cannot be integrated for gamma"):
        true_value("atkinson(10)", "gamma(9.001)")


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("atkinson", r"Write atkinson\(e\), like atkinson\(0.5\)"),
        ("atkinson(0.5", r"Write atkinson\(e\)"),
        ("atkinson(a=1)", r"Write atkinson\(e\)"),
        ("entropy(1, 2)", r"Write entropy\(a\)"),
        ("theil(1)", "Write theil, which has no parameter"),
        ("atkinson(0)", "e must be above 0"),
        ("entropy(nan)", "a must lie from -10 to 10"),
        ("thiel", r"Did you mean 'theil'\? Choose from: .*entropy\(a\)"),
        ("lorenz", "Unknown index 'lorenz'"),
        (None, "Unknown index None"),
    ],
)
def test_a_bad_name_is_explained(typed, message):
    with pytest.raises(InputError, match=message):
        index(X, typed)


def test_a_parameter_has_one_spelling():
    assert measure_named("Atkinson (e = .50)").name == "atkinson(0.5)"
    assert measure_named("entropy(-0.0)").name == "entropy(0)"


def test_a_result_names_its_index_and_its_method():
    result = index_test(X, Y, "atkinson(0.5)", method="adf", alternative="less")
    assert result.hypotheses == ("A(0.5)_x >= A(0.5)_y", "A(0.5)_x < A(0.5)_y")
    assert "(adf) of the Atkinson index A(0.5)" in repr(result)
    assert_allclose(result.pvalue, stats.norm.cdf(result.difference / result.standard_error))
    with pytest.raises(InputError, match="Here, choose from: adf, cjel, perm"):
        index_test(X, Y, "theil", method="jel")


def z_squared(name, s, w, units, in_x, unit):
    u, v = terms(name, s[in_x], w[in_x]), terms(name, s[~in_x], w[~in_x])
    if unit == "value":
        variance = sum(e @ e * len(e) / (len(e) - 1) for e in (u, v))
    else:
        count = units.max() + 1
        totals = np.bincount(units[in_x], u, count) - np.bincount(units[~in_x], v, count)
        variance = totals @ totals * (count / (count - 1) if unit == "pair" else 1)
    return (textbook(name, s[in_x], w[in_x]) - textbook(name, s[~in_x], w[~in_x])) ** 2 / variance


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("unit", ["value", "pair", "cluster"])
@pytest.mark.parametrize("name", ["theil", "atkinson(2)"])
def test_the_permutation_test_matches_full_enumeration(name, unit, weighted):
    weights = (WX, WX if unit == "pair" else WY) if weighted else (np.ones(6), np.ones(6))
    w = np.concatenate([each / each.mean() for each in weights])
    s = np.concatenate([X / np.average(X, weights=w[:6]), Y / np.average(Y, weights=w[6:])])
    true = np.arange(12) < 6
    if unit == "pair":
        design, units = PAIRED, np.arange(12) % 6
        every = [
            true ^ np.array(swaps)[units] for swaps in itertools.product([False, True], repeat=6)
        ]
    else:
        design = INDEPENDENT if unit == "value" else clustered(4, 4)
        units = np.arange(12) if unit == "value" else np.array([0, 0, 1, 2, 3, 3, 4, 5, 5, 5, 6, 7])
        count = units.max() + 1
        every = [np.isin(units, c) for c in itertools.combinations(range(count), count // 2)]
    observed = z_squared(name, s, w, units, true, unit)
    drawn = np.array([z_squared(name, s, w, units, in_x, unit) for in_x in every])
    exact = np.mean(drawn > observed * (1 - 1e-9))

    own_units = (None, None) if unit == "value" else (units[:6], units[6:])
    x, y = map(sorted_sample, (X[None], Y[None]), [each[None] for each in weights], own_units)
    rng = np.random.default_rng(2)
    batch = Batch(x, y, Grid(np.ones(1), 6, 6), [], lambda purpose: rng, 20_000, design=design)
    statistic, pvalue = method_for("perm", measure_named(name)).compute(batch)
    assert_allclose(statistic, observed, rtol=1e-10)
    low, high = stats.binom.interval(1 - 1e-6, 20_000, exact)
    assert 0.02 < exact < 0.98
    assert low <= round(pvalue[0] * 20_001) - 1 <= high
