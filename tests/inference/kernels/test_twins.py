"""Each twin gives what its plain function gives, on awkward samples of every design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from glorenz.inference import backend
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.designs.survey import clustered
from glorenz.inference.histogram import Histogram
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.methods import METHODS, method_for
from glorenz.inference.random_streams import gamma_variates, random_states
from glorenz.inference.resampling import permutation
from glorenz.inference.samples import Grid, sorted_sample

INCOMES = {
    "skewed": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "tied": lambda rng, shape: rng.integers(1, 5, shape).astype(float),
    "many zeros": lambda rng, shape: rng.gamma(2, size=shape) * (rng.random(shape) < 0.5),
    "some losses": lambda rng, shape: rng.integers(-4, 10, shape).astype(float),
    "constant": lambda rng, shape: np.full(shape, 0.7),
    "far from 0": lambda rng, shape: 1e4 + rng.normal(size=shape),
}
GRIDS = [[0.1, 0.5, 0.9], [0, 0.25, 1 / 3, 0.75, 1], [1], [0.07, 0.2, 0.21, 0.6]]
ROWS = 3


class Case(NamedTuple):
    seed: int
    x_incomes: str
    y_incomes: str
    n1: int
    n2: int
    t: list
    curve: object
    design: str
    weights: str
    scale: float

    def batch(self, name):
        rng = np.random.default_rng(self.seed)
        n1, n2 = self.n1, self.n1 if self.design == "pairs" else self.n2
        x = INCOMES[self.x_incomes](rng, (ROWS, n1)) * self.scale
        y = INCOMES[self.y_incomes](rng, (ROWS, n2)) * self.scale
        x_weights, y_weights = self._weights(rng, n1), self._weights(rng, n2)
        design, x_units, y_units = INDEPENDENT, None, None
        if self.design == "pairs":
            design, x_units, y_units, y_weights = PAIRED, np.arange(n1), np.arange(n1), x_weights
        elif self.design == "clusters":
            design, x_units, y_units = clustered(4, 5), np.arange(n1) % 4, 4 + np.arange(n2) % 5
        return Batch(
            sorted_sample(x, x_weights, x_units),
            sorted_sample(y, y_weights, y_units),
            Grid(np.array(self.t, float), n1, n2),
            methods=[name],
            rng=lambda purpose: np.random.default_rng(self.seed),
            draws=43,
            measure=self.curve,
            design=design,
        )

    def _weights(self, rng, m):
        if self.weights == "none":
            return None
        weights = rng.lognormal(size=(ROWS, m))
        if self.weights == "some zeros":
            weights[:, 2:] *= rng.random((ROWS, m - 2)) < 0.7
        return weights


def cases(**fixed):
    incomes, sizes = st.sampled_from(list(INCOMES)), st.integers(2, 70)
    free = {
        "seed": st.integers(0, 2**32),
        "x_incomes": incomes,
        "y_incomes": incomes,
        "n1": sizes,
        "n2": sizes,
        "t": st.sampled_from(GRIDS),
        "curve": st.sampled_from([GENERALIZED, LORENZ]),
        "design": st.sampled_from(["independent", "pairs", "clusters"]),
        "weights": st.sampled_from(["none", "all above 0", "some zeros"]),
        "scale": st.sampled_from([1.0, 1e-200, 1e200]),
    }
    return st.builds(Case, **free | {name: st.just(value) for name, value in fixed.items()})


def by_both(compute):
    results = []
    for choice in backend.Choice.PLAIN, backend.Choice.KERNELS:
        with backend.choose(choice):
            results.append(compute())
    return results


def assert_twins_agree(name, case, **choices):
    method = method_for("perm", GINI) if name == "gini" else METHODS[name]
    method, batch = replace(method, **choices), case.batch(name)
    if method.obstacle(batch.measure, batch.design, batch.is_weighted):
        return

    def results():
        fresh = replace(batch)
        outcome = method.compute(fresh)
        limits = method.interval(fresh, 0.9) if method.interval else ()
        return outcome.statistic, outcome.pvalues(), limits

    (statistic, pvalue, limits), twins = by_both(results)
    assert_allclose(twins[0], statistic, rtol=1e-6, atol=1e-9)
    if method.is_random:
        assert_array_equal(twins[1], pvalue)
    else:
        assert_allclose(twins[1], pvalue, rtol=1e-6, atol=1e-7)
    scale = 1 if batch.of(method.measure).measure.is_relative else case.scale
    assert_allclose(np.divide(twins[2], scale), np.divide(limits, scale), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["adf", "jel", "ajel"])
@settings(max_examples=40)
@given(cases(curve=GENERALIZED, design="independent", weights="none"))
def test_the_papers_tests(name, case):
    assert_twins_agree(name, case)


TWINNED = ["cjel", "perm", "maxt", "supt", "mint_reverse", "gini", "xu", "bdb_sup", "bdb_integral"]


@pytest.mark.parametrize("name", TWINNED)
@settings(max_examples=30)
@given(cases())
def test_the_other_tests(name, case):
    assert_twins_agree(name, case)


@pytest.mark.parametrize("name", ["perm", "gini"])
@settings(max_examples=40)
@given(cases())
def test_the_guarded_test(name, case):
    assert_twins_agree(name, case, resampling="guarded")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["perm", "maxt", "gini"])
@settings(max_examples=300)
@given(cases())
def test_the_guarded_test_at_length(name, case):
    assert_twins_agree(name, case, resampling="guarded")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adf", "jel", "ajel", *TWINNED])
@settings(max_examples=300)
@given(st.one_of(cases(), cases(curve=GENERALIZED, design="independent", weights="none")))
def test_every_test_at_length(name, case):
    assert_twins_agree(name, case)


@pytest.mark.parametrize("design", ["independent", "pairs", "clusters"])
def test_permutations_agree_over_several_random_states_and_a_thousand_pairs(design, monkeypatch):
    monkeypatch.setattr(permutation, "VALUES_PER_STATE", 40_000)
    monkeypatch.setattr(permutation, "_LABELS_AT_ONCE", 20_000)
    monkeypatch.setattr(permutation, "_VALUES_AT_ONCE", 6_000)
    case = Case(1, "skewed", "skewed", 1100, 900, [0.2, 0.8], LORENZ, design, "none", 1.0)
    assert_twins_agree("maxt", case)


@pytest.mark.parametrize("shape", [1, 2.75, 300])
@pytest.mark.parametrize("count", [1, 190, 5000])
def test_gamma_variates(shape, count):
    state = random_states(np.random.default_rng(2))
    plain, twin = by_both(lambda: gamma_variates(state, shape, 3.0, count))
    assert len(plain) == count
    assert_allclose(twin, plain, rtol=1e-11)


def test_histograms():
    thresholds = np.array([1e-4, 0.01, 0.05, 0.050001, 1, np.inf])
    special = [0, np.nan, np.inf, 1e-300, 1e300, *thresholds, *np.nextafter(thresholds, 0)]
    values = np.random.default_rng(3).choice([*special, *np.geomspace(1e-5, 2, 50)], (500, 3))

    def counts():
        histogram = Histogram(thresholds)
        found = np.zeros((3, histogram.bins), np.int64)
        histogram.add(values, found)
        return found

    plain, twin = by_both(counts)
    assert plain.all()
    assert_array_equal(twin, plain)
