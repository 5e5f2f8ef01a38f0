"""What holds for every built-in method."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_equal

from glorenz import curve_test, gini_test, lorenz, ordinate_test
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.designs.survey import clustered
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.methods import METHODS, OF_AN_INDEX, method_for
from glorenz.inference.rehearsal import rehearse_method
from glorenz.inference.samples import Grid, sorted_sample

X, Y, W = np.random.default_rng(1).lognormal(size=(3, 12))
T = np.array([0.5, 0.75, 1])
DESIGNS = {
    "independent": (INDEPENDENT, None, None),
    "pairs": (PAIRED, np.arange(12), np.arange(12)),
    "clusters": (clustered(4, 4), np.arange(12) // 3, np.arange(12, 24) // 3),
    "strata": (clustered(4, 4, stratified=True), np.arange(12) // 3, np.arange(12, 24) // 3),
}


@pytest.fixture
def called(monkeypatch):
    """The kernels that have run, once for each call."""
    calls, call = [], Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda self, *a: calls.append(self) or call(self, *a))
    return calls


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("curve", [GENERALIZED, LORENZ], ids=lambda curve: curve.name)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_rehearsal_fetches_the_kernels_of_the_real_work(design, curve, weighted, called):
    (design, *units), weights = DESIGNS[design], W[None] if weighted else None
    x, y = (sorted_sample(v[None], weights, u) for v, u in zip((X, Y), units, strict=True))
    rng = np.random.default_rng(2)
    of_gini = [(name, method_for(name, GINI)) for name in OF_AN_INDEX]
    for name, method in [*METHODS.items(), *of_gini]:
        if method.obstacle(curve, design, weighted):
            continue
        for interval in {False, method.interval is not None}:
            batch = Batch(x, y, Grid(T, 12, 12), [name], lambda _: rng, 9, None, 1, curve, design)
            called.clear()
            method.interval(batch, 0.9) if interval else method.compute(batch)
            real = set(called)
            called.clear()
            rehearse_method(method, curve, design, weighted=weighted, interval=interval)
            assert set(called) == real, name


def test_a_finding_needs_no_new_draws_at_any_level(called):
    result = curve_test(X, Y, T, x_weights=W, rng=1)
    called.clear()
    result.finding(0.05)
    result.conclusion(0.1)
    assert called == []


@pytest.mark.parametrize(
    ("test", "options", "limits"),
    [
        (ordinate_test, {"t": T, "alternative": "less"}, "confidence_interval"),
        (curve_test, {"t": T, "curve": "lorenz", "paired": True}, "confidence_band"),
        (gini_test, {"x_weights": W}, "confidence_interval"),
    ],
)
def test_a_result_can_be_pickled_and_keeps_its_permutations(test, options, limits):
    result = test(X, Y, progress=lambda _: None, **options)
    expected = repr(result), tuple(getattr(result, limits)(0.8))
    copy = pickle.loads(pickle.dumps(result))
    assert_equal((repr(copy), tuple(getattr(copy, limits)(0.8))), expected)


def test_a_curve_can_be_pickled():
    assert_equal(pickle.loads(pickle.dumps(lorenz(X, T))).covariance, lorenz(X, T).covariance)


@pytest.mark.parametrize("options", [{"resampling": "guarded"}, {"method": "bdb_sup"}])
def test_the_order_of_tied_rows_does_not_reach_the_guarded_or_the_bootstrap_draws(options):
    rng = np.random.default_rng(3)
    (x, y), (wx, wy) = rng.integers(1, 8, (2, 100)), rng.lognormal(0, 0.7, (2, 100))
    pvalues = {
        curve_test(x[i], y[i], T, x_weights=wx[i], y_weights=wy[i], rng=1, **options).pvalue
        for i in rng.permuted(np.tile(np.arange(100), (4, 1)), axis=1)
    }
    assert len(pvalues) == 1
    assert 0.02 < pvalues.pop() < 0.98
