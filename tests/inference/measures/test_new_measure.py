"""A measure that glorenz does not have gets every design and the permutation test, with no kernel.

docs/architecture.md shows the same lines.
"""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, clustered
from glorenz.inference.measures.base import Estimates, Measure
from glorenz.inference.methods import METHODS
from glorenz.inference.samples import Grid, sorted_sample
from tests.known import ROOT


# --- the Theil index
class TheilIndex(Estimates):
    """T = sum p r log(r), where r is an income over the mean. Incomes must be above 0."""

    @cached_property
    def relative_incomes(self):
        mean = (self.shares * self.values).sum(axis=1, keepdims=True)
        return self.values / mean

    @cached_property
    def estimate(self):
        r = self.relative_incomes
        return (self.shares * r * np.log(r)).sum(axis=1, keepdims=True)

    def influence(self, j):
        r = self.relative_incomes
        return r * np.log(r) - (self.estimate + 1) * r + 1


THEIL = Measure("theil", "Theil index", "T", TheilIndex, is_relative=True)
THEIL_TEST = replace(METHODS["gini"], description="Difference of Theil indices", measure=THEIL)
# ---

X, Y, WX, WY = np.random.default_rng(1).lognormal([[0], [1], [0], [0]], 0.8, (4, 6))


def batch_of(design, weights=(None, None), units=(None, None), draws=20_000, x=X, y=Y):
    a, b = (
        sorted_sample(values[None], None if w is None else w[None], u)
        for values, w, u in zip((x, y), weights, units, strict=True)
    )
    grid, rng = Grid(np.ones(1), len(x), len(y)), np.random.default_rng(2)
    return Batch(a, b, grid, [], lambda purpose: rng, draws, design=design).of(THEIL)


def theil(s, w):
    r = s / np.average(s, weights=w)
    return np.average(r * np.log(r), weights=w)


def terms(s, w):
    """Each weight times the derivative of the index by that weight, by a complex step."""
    return np.array([theil(s, w + 1e-30j * w * one).imag / 1e-30 for one in np.eye(len(s))])


def z_squared(s, w, units, in_x, unit):
    u, v = terms(s[in_x], w[in_x]), terms(s[~in_x], w[~in_x])
    if unit == "value":
        variance = sum(e @ e * len(e) / (len(e) - 1) for e in (u, v))
    else:
        count = units.max() + 1
        totals = np.bincount(units[in_x], u, count) - np.bincount(units[~in_x], v, count)
        variance = totals @ totals * (count / (count - 1) if unit == "pair" else 1)
    return (theil(s[in_x], w[in_x]) - theil(s[~in_x], w[~in_x])) ** 2 / variance


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("unit", ["value", "pair", "cluster"])
def test_its_permutation_test_matches_full_enumeration(unit, weighted):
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
    observed = z_squared(s, w, units, true, unit)
    exact = np.mean([z_squared(s, w, units, in_x, unit) > observed * (1 - 1e-9) for in_x in every])

    own_units = (None, None) if unit == "value" else (units[:6], units[6:])
    statistic, pvalue = THEIL_TEST.compute(batch_of(design, weights, own_units))
    assert_allclose(statistic, observed, rtol=1e-10)
    low, high = stats.binom.interval(1 - 1e-6, 20_000, exact)
    assert 0.02 < exact < 0.98
    assert low <= round(pvalue[0] * 20_001) - 1 <= high


def test_under_strata_it_has_the_linearised_variance_and_students_t():
    psus, stratum = (np.array([0, 1, 2, 3, 4, 0]), np.array([4, 3, 2, 2, 1, 1])), np.arange(5) // 3
    totals = np.bincount(psus[0], terms(X, WX)) - np.bincount(psus[1], terms(Y, WY))
    variance = sum(len(e) * e.var(ddof=1) for e in (totals[:3], totals[3:]))
    z = (theil(X, WX) - theil(Y, WY)) / variance**0.5
    batch = batch_of(Stratified(stratum), (WX, WY), psus)
    assert_allclose(THEIL_TEST.compute(batch).pvalue, 2 * stats.t.sf(abs(z), 3), rtol=1e-9)
    low, high = THEIL_TEST.interval(batch, 0.9)
    assert_allclose(high - low, 2 * stats.t.ppf(0.95, 3) * variance**0.5, rtol=1e-9)


def test_under_replicate_weights_it_is_computed_again_for_each():
    main = np.append(WX, WY)
    replicates = main * np.random.default_rng(3).choice([0.5, 1.5], (8, 12))
    differences = [theil(X, w[:6]) - theil(Y, w[6:]) for w in (main, *replicates)]
    design = ReplicateWeights(replicates, np.full(8, 0.5), main)
    batch = batch_of(design, (WX, WY), (np.arange(6), np.arange(6, 12)))
    expected = 0.5 * np.sum((np.array(differences[1:]) - differences[0]) ** 2)
    assert_allclose(batch.difference.variance, [[expected]], rtol=1e-10)


@pytest.mark.parametrize("method", ["cjel", "guarded"])
def test_the_other_tests_agree_with_the_normal_one_in_large_samples(method, both_backends):
    x, y = np.random.default_rng(4).gamma([[3], [3.2]], size=(2, 2000))
    batch = batch_of(INDEPENDENT, draws=999, x=x, y=y)
    test = METHODS["cjel"] if method == "cjel" else replace(THEIL_TEST, resampling="guarded")
    normal = METHODS["adf"].compute(batch).pvalues().item()
    assert 0.02 < normal < 0.9
    assert test.compute(batch).pvalues().item() == pytest.approx(normal, abs=0.05)


def test_the_docs_show_these_lines():
    source = (ROOT / "tests/inference/measures/test_new_measure.py").read_text()
    lines = source.split("# --- the Theil index\n")[1].split("# ---")[0]
    assert lines in (ROOT / "docs/architecture.md").read_text()
