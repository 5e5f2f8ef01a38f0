"""Survey designs, against R's survey package; see tests/reference/README.md."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz import curve_test, generalized_lorenz, gini, gini_test, lorenz
from glorenz.errors import InputError
from glorenz.inference.batch import Batch
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, TwoSurveys, clustered
from glorenz.inference.diagnostics import design_effect
from glorenz.inference.findings import Evidence, Finding
from glorenz.inference.intervals import band
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.methods import METHODS, check_method, method_for
from glorenz.inference.samples import Grid, sorted_sample
from tests.known import REFERENCE

FOLDER = REFERENCE / "survey"
KNOWN = json.loads((FOLDER / "survey_values.json").read_text())
DATA, T = pd.read_csv(FOLDER / "survey.csv"), KNOWN["t"]
MEASURES = {"generalized_lorenz": GENERALIZED, "lorenz": LORENZ, "gini": GINI}
MAIN = DATA["weight"].to_numpy(float)
EVERY = np.ones(len(DATA), bool)
SIDES = {
    "domains": [("income", DATA["group"] == name) for name in "AB"],
    "paired": [("income", EVERY), ("income_after", EVERY)],
}


def batch_of(x, y, t, design, draws=999):
    grid = Grid(np.array(t, float), x.values.shape[1], y.values.shape[1])

    def rng(purpose):
        return np.random.default_rng(list(purpose.encode()))

    return Batch(x, y, grid, [], rng, draws, design=design.for_samples(x, y))


def design_of(design):
    if "file" in design:
        weights = pd.read_csv(FOLDER / design["file"]).to_numpy()[:, 1:].T
        factors = design["scale"] * np.array(design["rscales"])
        return ReplicateWeights(weights, factors, MAIN, None, not design["mse"]), np.arange(
            len(DATA)
        )
    if "strata" not in design:
        return Stratified(np.zeros(len(DATA), int), df=len(DATA) - 1), np.arange(len(DATA))
    psus, strata = DATA.groupby([design["strata"], "psu"]), DATA.groupby(design["strata"])
    stratum = strata.ngroup().groupby(psus.ngroup()).first().to_numpy()
    shares = (
        (strata["psu"].nunique() / strata["fpc"].first()).to_numpy() if "fpc" in design else None
    )
    return Stratified(stratum, shares, design.get("lonely_psu", "fail")), psus.ngroup().to_numpy()


def survey_batch(design, comparison, draws=999):
    design, units = design_of(KNOWN["designs"][design]["design"])
    x, y = (
        sorted_sample(
            *(DATA[name].to_numpy(float)[None, rows] for name in (column, "weight")),
            units[None, rows],
        )
        for column, rows in SIDES[comparison]
    )
    return batch_of(x, y, T, design, draws)


def assert_known(actual, expected, rtol=1e-9):
    expected = np.array(expected, float)
    assert_allclose(np.ravel(actual), expected.ravel(), rtol, 1e-13 * np.nanmax(np.abs(expected)))


@pytest.mark.parametrize("comparison", SIDES)
@pytest.mark.parametrize("design", KNOWN["designs"])
def test_every_design_matches_r(design, comparison):
    curves = survey_batch(design, comparison)
    assert curves.design.degrees_of_freedom == KNOWN["designs"][design]["df"]
    for key, measure in MEASURES.items():
        batch, known = curves.of(measure), KNOWN["designs"][design][comparison][key]
        d = batch.difference
        found = d.x.estimate, d.y.estimate, d.estimate, *d.errors_alone(), d.standard_error
        names = "x", "y", "difference", "se_x", "se_y", "se_difference"
        for name, values in zip(names, found, strict=True):
            assert_known(values * d.scale, known[name])
        pvalues = method_for("adf" if measure.is_curve else "perm", measure).compute(batch).pvalue
        assert_allclose(pvalues.ravel(), np.array(known["p_t"], float), rtol=1e-8)
        if measure.is_curve:
            assert_known(d.covariance * d.scale**2, known["cov_difference"])
            wald = [known["wald"]["statistic"], known["wald"]["p_F"]]
            assert_allclose(np.ravel(METHODS["joint"].compute(batch)), wald, rtol=1e-8)


@pytest.mark.parametrize("comparison", SIDES)
def test_the_library_with_weights_alone_matches_r_but_for_its_factor(comparison):
    known, factor = KNOWN["designs"]["weights_only"][comparison], np.sqrt(1220 / 1219)
    (x, wx), (y, wy) = ((DATA[c][rows], DATA["weight"][rows]) for c, rows in SIDES[comparison])
    options = {"paired": comparison == "paired", "x_weights": wx, "y_weights": wy}
    for key, curve in ("generalized_lorenz", generalized_lorenz), ("lorenz", lorenz):
        alone = curve(y, T, weights=wy)
        assert_known(alone.ordinate, known[key]["y"])
        assert_known(alone.standard_error * factor, known[key]["se_y"])
        both = curve_test(x, y, T, curve=MEASURES[key].name, permutations=1, **options)
        assert_known(both.difference, known[key]["difference"])
        assert_known(both.standard_error * factor, known[key]["se_difference"])
    alone, both = gini(x, weights=wx), gini_test(x, y, permutations=1, **options)
    found = alone.estimate, alone.standard_error * factor, both.standard_error * factor
    assert_allclose(found, [known["gini"][k] for k in ("x", "se_x", "se_difference")], rtol=1e-9)


def test_the_band_is_that_of_the_multivariate_t():
    batch = survey_batch("strata_psu", "domains", draws=100_000)
    d, known = batch.difference, KNOWN["designs"]["strata_psu"]["domains"]["generalized_lorenz"]
    errors = np.array(known["se_difference"])
    critical = (band(batch, 0.95).high - batch.estimate)[0] / errors
    law = stats.multivariate_t(shape=known["cov_difference"] / np.outer(errors, errors), df=32)
    assert_allclose(law.cdf(critical, lower_limit=-critical, random_state=1), 0.95, atol=0.003)
    assert METHODS["mint"].compute(batch).pvalue == pytest.approx(max(known["p_t"]) / 2)
    below = law.cdf(np.full(6, d.z.max()), random_state=1, maxpts=20_000)
    assert_allclose(METHODS["supt_reverse"].compute(batch).pvalue, 1 - below, atol=0.001)


def clustered_samples(replications, clusters, size=15, correlation=0.3):
    rng = np.random.default_rng(1)
    for first in 0, clusters:
        shared = rng.normal(size=(replications, clusters)).repeat(size, axis=1)
        logs = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shared.shape)
        units = first + np.arange(clusters).repeat(size)
        yield sorted_sample(np.exp(0.7 * logs), rng.lognormal(0, 0.5, logs.shape), units)


@pytest.mark.parametrize(("stratified", "limits"), [(False, (0.03, 0.07)), (True, (0.04, 0.1))])
def test_clustered_samples_keep_near_their_level(stratified, limits):
    design = clustered(20, 20, stratified=stratified)
    batch = batch_of(*clustered_samples(1000, 20), [0.1, 0.5, 0.9], design, 99)
    assert batch.design.unit == (None if stratified else "cluster")
    rejects = METHODS["maxt"].compute(batch).pvalue <= 0.05
    assert limits[0] < rejects.mean() < limits[1]
    low, high = band(batch, 0.95)
    assert (((low > 0) | (high < 0)).any(axis=1) == rejects).all()


def test_two_surveys_are_two_strata():
    x, y = clustered_samples(1, 6)
    apart = Stratified(np.zeros(6, int))
    two = batch_of(x, y._replace(units=y.units - 6), T, TwoSurveys(apart, apart))
    strata = batch_of(x, y, T, clustered(6, 6, stratified=True))
    assert_allclose(two.difference.covariance, strata.difference.covariance)
    assert (two.design.degrees_of_freedom, two.design.unit) == (10, "cluster")
    one = batch_of(x, y, T, clustered(6, 6))
    assert_allclose(band(two, 0.9), band(one, 0.9))


def test_copies_of_each_row_have_their_number_as_design_effect():
    values = np.random.default_rng(2).lognormal(size=(2, 1, 50)).repeat(5, axis=2)
    units = np.arange(50).repeat(5)
    x, y = (sorted_sample(v, None, units + 50 * i) for i, v in enumerate(values))
    assert_allclose(design_effect(batch_of(x, y, T, clustered(50, 50)).difference, None), 500 / 99)
    x, y = (sorted_sample(v, None, np.arange(250)) for v in values)
    pairs = batch_of(x, y, T, Stratified(np.zeros(250, int))).difference
    assert_allclose(design_effect(pairs, [s.units[0].argsort() for s in (x, y)]), 250 / 249)


def test_a_point_with_no_standard_error_never_counts_towards_dominance():
    x, y = clustered_samples(1, 20)
    x, y = x._replace(values=(10 * x.values).clip(6)), y._replace(values=y.values.clip(0.7))
    evidence = Evidence(batch_of(x, y, [0.1, 0.9], clustered(20, 20, stratified=True)), 0.05)
    assert evidence.findings[0] is Finding.X_HIGHER_SOMEWHERE
    assert "no higher at t = 0.1. There is no band at t = 0.1" in evidence.sentence(0, "x", "y")


def test_methods_with_no_design_based_form_refuse():
    check_method("perm", design=clustered(5, 5))
    for name, design, message in (
        ("cjel", clustered(5, 5), "a survey design. Use 'adf' or 'perm'."),
        ("xu", clustered(5, 5), "Use 'supt'."),
        ("perm", clustered(5, 5, stratified=True), "cannot be permuted. Use 'adf'."),
    ):
        with pytest.raises(InputError, match=message):
            check_method(name, design=design)
