"""What must hold for every registered measure. A new one is checked here with no further work."""

import pickle
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz import index, index_test
from glorenz.errors import InputError
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, clustered
from glorenz.inference.measures import MEASURES, Index, is_average, measure_named, registry
from glorenz.inference.measures.domains import Domain
from glorenz.inference.measures.mean import Mean
from glorenz.inference.methods import method_for
from glorenz.inference.samples import Grid, sorted_sample
from glorenz.study.populations.parser import PopulationParser
from glorenz.study.truth import TrueValues
from tests.known import ROOT


def index_in_the_docs():
    page = (ROOT / "docs/architecture.md").read_text().partition("## A new index")[2]
    names = {}
    exec(re.search("```python\n(.*?)```", page, re.S)[1], names)
    return names["LogVariance"]()


REGISTERED = [measure_named(n) for name, kind in MEASURES.items() for n in kind.examples or [name]]
EVERY = [*REGISTERED, index_in_the_docs()]
every_measure = pytest.mark.parametrize("measure", EVERY, ids=lambda measure: measure.name)
every_index = pytest.mark.parametrize(
    "measure", [each for each in EVERY if not each.is_curve], ids=lambda measure: measure.name
)

T = np.array([0.13, 0.5, 0.87, 1])
X, Y, WX, WY = np.random.default_rng(1).lognormal([[0], [0.3], [0], [0]], 0.7, (4, 20))
ZEROS, DEBTS = np.append([0, 0], X[2:]), np.append([-0.7, 0], X[2:])
INSIDE = {
    Domain.POSITIVE: [X],
    Domain.NOT_NEGATIVE: [X, ZEROS],
    Domain.POSITIVE_MEAN: [X, ZEROS, DEBTS],
    Domain.ANY: [X, ZEROS, DEBTS, -X],
}


def estimates(measure, values, weights=None):
    """Of one sample, or of one for each row of the weights."""
    weights = np.atleast_2d(np.ones_like(values) if weights is None else weights)
    sample = sorted_sample(np.broadcast_to(values, weights.shape), weights)
    return measure.estimator(sample, T if measure.is_curve else np.ones(1), np.ones((1, 1)))


def derivatives(measure, values, weights):
    """By value and point, its weight times the derivative of the estimate by that weight."""
    step = 1e-6 * np.diag(weights)
    up, down = (estimates(measure, values, weights + each).estimate for each in (step, -step))
    return (up - down) / 2e-6


def true_values(measure, population):
    truth = TrueValues(PopulationParser(Path()).parse(population), T)
    values = truth.of(measure)
    return values[truth.points.searchsorted(T)] if measure.is_curve else values


@every_measure
def test_its_influence_scores_are_the_derivatives_of_its_estimate(measure):
    for values in INSIDE[measure.domain]:
        found, expected = estimates(measure, values, WX), derivatives(measure, values, WX)
        for j in range(found.points):
            assert_allclose(found.contributions(j)[0], expected[values.argsort(), j], atol=1e-7)
        assert_allclose(found.covariance[0], expected.T @ expected, atol=1e-7)


@every_measure
@pytest.mark.parametrize("name", ["lognormal(1, 0.5)", "mixture([gamma(9), pareto(14, 20)])"])
def test_its_true_value_is_that_of_a_large_sample(measure, name):
    values = PopulationParser(Path()).parse(name).draw(np.random.default_rng(2), (1, 200_000))[0]
    found, true = estimates(measure, values), true_values(measure, name)
    error = np.sqrt(found.variance[0])
    assert (error < 0.02 * np.abs(true)).all()  # so that the next line can tell
    assert (np.abs(found.estimate[0] - true) <= 4 * error + 1e-12).all()


@every_measure
def test_its_true_value_in_a_finite_population_is_its_estimate(measure):
    for values in INSIDE[Domain.ANY]:
        np.savetxt("pay.csv", np.c_[values, WX], delimiter=",", header="pay,w", comments="")
        true = true_values(measure, 'resample("pay.csv", "pay", weight="w")')
        if any(values is inside for inside in INSIDE[measure.domain]):
            assert_allclose(true, estimates(measure, values, WX).estimate[0], rtol=1e-9)
        else:
            assert np.isnan(true).all()


@every_measure
def test_it_changes_with_the_unit_of_income_as_it_says(measure):
    factor = 1 if measure.is_relative else 3
    assert_allclose(estimates(measure, 3 * X).estimate, factor * estimates(measure, X).estimate)
    assert not (measure.is_relative and measure.domain is Domain.ANY)


@every_measure
def test_other_weights_give_the_estimate_with_those_weights(measure):
    order = X.argsort()
    weights = np.where(np.arange(20) % 3, WY, 0)
    found = estimates(measure, X, WX).under(weights[None, order])
    assert_allclose(found, estimates(measure, X, weights).estimate, rtol=1e-12)


@every_measure
def test_it_is_the_same_in_all_samples_just_where_it_says(measure):
    of_x, of_y = (estimates(measure, values).estimate[0] for values in (X, Y))
    assert np.isclose(of_x, of_y).tolist() == measure.fixed(T[-len(of_x) :]).tolist()


@pytest.mark.parametrize("measure", REGISTERED, ids=lambda measure: measure.name)
def test_it_is_known_by_its_name(measure):
    assert measure_named(f" {measure.name.upper()} ") == pickle.loads(pickle.dumps(measure))
    assert [other for other in REGISTERED if other == measure] == [measure]
    assert [other for other in REGISTERED if other.noun == measure.noun] == [measure]


@every_index
def test_incomes_outside_its_domain_are_refused(measure):
    for values in INSIDE[Domain.ANY]:
        if any(values is inside for inside in INSIDE[measure.domain]):
            assert 0 < index_test(Y, values, measure, permutations=19, rng=1).pvalue <= 1
            continue
        with pytest.raises(InputError, match=f"has no {re.escape(measure.noun)}, which needs"):
            index(values, measure)
        with pytest.raises(InputError, match=r"^(y has|The mean of y)"):
            index_test(Y, values, measure)
    unused = index(np.append(X, -1e9), measure, weights=np.append(WX, 0))
    assert unused.estimate == index(X, measure, weights=WX).estimate


@every_index
def test_it_copes_with_any_unit_and_with_equal_incomes(measure):
    usual = index(X, measure)
    for unit in 1e-200, 1e200:
        found, factor = index(X * unit, measure), 1 if measure.is_relative else unit
        assert_allclose(found.estimate, factor * usual.estimate)
        assert_allclose(found.standard_error, factor * usual.standard_error)
    assert index([0.1] * 7, measure, weights=WX[:7]).standard_error < 1e-15
    assert index_test([0.1] * 7, [0.1] * 9, measure, permutations=19).pvalue == 1


def batch_of(design, units=(None, None), weights=(WX, WY), samples=(X, Y), draws=1):
    x, y = (
        sorted_sample(values[None], None if w is None else w[None], u)
        for values, w, u in zip(samples, weights, units, strict=True)
    )
    grid = Grid(np.ones(1), *map(len, samples))
    return Batch(x, y, grid, [], lambda purpose: np.random.default_rng(2), draws, design=design)


def difference(measure, x_weights=WX, y_weights=WY):
    return (estimates(measure, X, x_weights).minus(estimates(measure, Y, y_weights)))[:, 0]


@every_index
def test_under_strata_it_has_the_linearised_variance_and_students_t(measure):
    psus, stratum = (np.arange(20) % 5, np.arange(20) // 4), np.arange(5) // 3
    of_x, of_y = derivatives(measure, X, WX)[:, 0], derivatives(measure, Y, WY)[:, 0]
    totals = np.bincount(psus[0], of_x) - np.bincount(psus[1], of_y)
    error = np.sqrt(sum(len(e) * e.var(ddof=1) for e in (totals[:3], totals[3:])))
    test, batch = method_for("perm", measure), batch_of(Stratified(stratum), psus)
    pvalue = 2 * stats.t.sf(abs(difference(measure) / error), 3)
    assert_allclose(test.compute(batch).pvalue, pvalue, rtol=1e-6)
    low, high = test.interval(batch, 0.9)
    assert_allclose(high - low, 2 * stats.t.ppf(0.95, 3) * error, rtol=1e-6)


@every_index
def test_under_replicate_weights_it_is_computed_again_for_each(measure):
    main = np.append(WX, WY)
    replicates = main * np.random.default_rng(3).choice([0, 0.5, 1.5], (8, 40))
    shifts = difference(measure, replicates[:, :20], replicates[:, 20:]) - difference(measure)
    design = ReplicateWeights(replicates, np.full(8, 0.5), main)
    found = batch_of(design, (np.arange(20), np.arange(20, 40))).of(measure).difference
    assert_allclose(found.standard_error * found.scale, np.sqrt(0.5 * shifts @ shifts), rtol=1e-9)


PAIRS, CLUSTERS = np.arange(400), np.arange(400) // 2
FORMS = {
    "cjel": ("cjel", "standard", INDEPENDENT, (None, None)),
    "cjel in pairs": ("cjel", "standard", PAIRED, (PAIRS, PAIRS)),
    "perm": ("perm", "standard", INDEPENDENT, (None, None)),
    "perm in pairs": ("perm", "standard", PAIRED, (PAIRS, PAIRS)),
    "perm in clusters": ("perm", "standard", clustered(200, 200), (CLUSTERS, CLUSTERS + 200)),
    "guarded": ("perm", "guarded", Stratified(np.arange(200) // 50), (CLUSTERS, CLUSTERS)),
}


@every_index
@pytest.mark.parametrize("form", FORMS)
def test_its_intervals_agree_with_the_normal_one_in_large_samples(measure, form):
    name, resampling, design, units = FORMS[form]
    x, y, w = np.random.default_rng(4).uniform(1, [[3], [3.1], [2]], (3, 400))
    batch = batch_of(design, units, (w, w), (x, y), draws=399).of(measure)
    normal = np.ravel(method_for("adf", measure).interval(batch, 0.8))
    found = replace(method_for(name, measure), resampling=resampling).interval(batch, 0.8)
    assert_allclose(np.ravel(found), normal, atol=0.1 * np.ptp(normal))


PARTS = [name for name in vars(Mean) if not name.startswith("_")]


@pytest.mark.parametrize("part", PARTS)
def test_a_measure_that_lacks_a_part_cannot_be_registered(part):
    parts = {name: vars(Mean)[name] for name in PARTS if name != part}
    with pytest.raises(TypeError, match=f"Partial must define: {part}."):
        registry(type("Partial", (Index,), parts))


def test_only_an_index_of_many_incomes_counts_as_an_average():
    assert all(map(is_average, ["gini", "mean", "theil", "entropy(2)", "atkinson(2)"]))
    assert not any(map(is_average, ["lorenz", "entropy(10)", "atkinson(10)", "own gini", "median"]))


def test_a_measure_needs_a_name_of_its_own_and_examples_of_its_parameters():
    @dataclass(frozen=True)
    class Trimmed(Mean):
        share: float

    with pytest.raises(TypeError, match="must define: examples"):
        registry(Trimmed)
    Trimmed.examples = ("mean(0.1)",)
    with pytest.raises(TypeError, match="`family` of its own"):
        registry(Mean, Trimmed)
