"""How often the defaults are wrong, and their price in power. `make test-slow` prints the rates.

The settings are those of configs/defaults.yaml, and some surveys that a config cannot describe.
A study counts the false dominance and the missed intervals. This also counts a finding as false if
any other claim in its sentence is.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from glorenz.inference import backend, cautious
from glorenz.inference.batch import Batch
from glorenz.inference.findings import Evidence, Finding
from glorenz.inference.hypotheses import Side
from glorenz.inference.intervals import studentised_interval
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.methods import METHODS
from glorenz.inference.samples import Grid, sorted_sample
from glorenz.study.loading import load_study
from tests.inference import surveys
from tests.known import ROOT

pytestmark = pytest.mark.slow

REPLICATIONS = 10_000
ALPHA = 0.05

# Each survey, with the scenario of the config whose populations it samples, and one measure.
FEW_PSUS = partial(surveys.psus, counts=(5, 25), size=6)
BOOTSTRAP = partial(surveys.bootstrap_replicates, counts=(6, 24), size=6, replicates=30)
SURVEYS = {
    "region-equal": (surveys.region, "strata-equal", GENERALIZED),
    "region-lorenz": (surveys.region, "lorenz-top", LORENZ),
    "panel-equal": (surveys.panel, "strata-equal", GENERALIZED),
    "panel-gini": (surveys.panel, "gini-pareto", GINI),
    "unlike-psus": (partial(FEW_PSUS, correlations=(0.6, 0.05)), "strata-equal", GENERALIZED),
    "bootstrap-equal": (BOOTSTRAP, "strata-equal", GENERALIZED),
    "fay-top": (surveys.fay_replicates, "top-heavy", GENERALIZED),
}


class Setting(NamedTuple):
    draw: Callable  # from a generator to a batch of replications
    truths: dict  # the true differences in each measure that is tried


@cache
def study():
    return load_study(ROOT / "configs/defaults.yaml")


def batch_of_scenario(scenario, sizes, t, rng, rows=250):
    design = scenario.design
    drawn = design.draw((scenario.x, scenario.y), sizes, rows, lambda purpose: rng)
    pairs = np.arange(sizes[0]) if design.is_paired else None
    x = sorted_sample(drawn.x, drawn.x_weights, drawn.x_clusters if design.clusters else pairs)
    y = sorted_sample(drawn.y, drawn.y_weights, drawn.y_clusters if design.clusters else pairs)
    batch = Batch(x, y, Grid(np.array(t), *sizes), ["cautious"], lambda purpose: rng, 199)
    return replace(batch, design=design.sampling(*sizes), resampling="auto")


def batch_of_survey(survey, scenario, t, rng):
    def incomes_of(population):
        return lambda scores: population.quantile(ndtr(scores).ravel()).reshape(scores.shape)

    x_of, y_of = incomes_of(scenario.x), incomes_of(scenario.y)
    return survey(rng, 250).batch(x_of, y_of, t, rng, resampling="auto")


def settings():
    scenarios, t = study().scenarios, study().settings.t
    found = {}
    for i, scenario in enumerate(scenarios):
        for n1, n2 in study().sizes_of(scenario):
            draw = partial(batch_of_scenario, scenario, (n1, n2), t)
            found[f"{scenario.name} {n1}x{n2}"] = Setting(draw, true_differences(i))
    for name, (survey, populations, measure) in SURVEYS.items():
        i = [scenario.name for scenario in scenarios].index(populations)
        draw = partial(batch_of_survey, survey, scenarios[i], t)
        found[name] = Setting(draw, {measure: true_differences(i)[measure]})
    return found


def true_differences(scenario):
    """By measure, for those that have a true null at some t."""
    truth, t = study().truth, np.array(study().settings.t)
    found = {}
    for measure in GENERALIZED, LORENZ, GINI:
        difference = truth.difference_in(measure)[scenario]
        if measure.is_curve:
            difference = difference[truth.points.searchsorted(t)]
        if (difference[~measure.fixed(t)] if measure.is_curve else difference).prod() == 0:
            found[measure] = difference
    return found


def errors(batch, truth):
    """By row: whether the finding is false, the band misses, and each t's interval misses."""

    def misses(limits):
        return (truth < limits.low) | (truth > limits.high)

    interval_misses = misses(cautious.interval(batch, 1 - ALPHA))
    if not batch.measure.is_curve:
        is_false = cautious.pvalues(batch, Side.BOTH) <= ALPHA
        return np.hstack([is_false, np.full(is_false.shape, np.nan), interval_misses])
    evidence = Evidence(batch, ALPHA)
    is_false = (evidence.findings != Finding.NO_DIFFERENCE) & (truth == 0).all()
    for side in Side.GREATER, Side.LESS:
        is_false |= (evidence.claims(side) & (side.orient(truth) <= 0)).any(axis=1)
    band_misses = misses(cautious.band(batch, 1 - ALPHA)).any(axis=1)
    return np.column_stack([is_false, band_misses, interval_misses])


def mean_over_replications(draw, outcomes, replications):
    parts, done = [], 0
    with backend.choose(backend.Choice.KERNELS):
        for block in count():
            parts.append(outcomes(draw(np.random.default_rng([2023, block]))))
            done += len(parts[-1])
            if done >= replications:
                return np.vstack(parts).mean(axis=0)


def error_rates(setting, measure, truth, replications=REPLICATIONS):
    finding, band, *intervals = mean_over_replications(
        setting.draw, lambda batch: errors(batch.of(measure), truth), replications
    )
    return {"finding": finding, "interval": max(intervals), "band": band}


def test_the_defaults_hold_their_level():
    rates = pd.DataFrame.from_dict(
        {
            (name, measure.name): error_rates(setting, measure, truth)
            for name, setting in settings().items()
            for measure, truth in setting.truths.items()
        },
        orient="index",
    )
    print(f"\n{rates.round(3).to_string()}")
    assert len(rates.index.unique(level=0)) >= 40
    for kind in "finding", "interval":
        assert (rates[kind] <= 0.055).mean() >= 0.9


# Lognormal populations that differ, as (mu, sigma) of x and of y.
ALTERNATIVES = {
    GENERALIZED: ((0, 0.5), (-0.25, 0.5)),
    LORENZ: ((0, 0.5), (0, 0.8)),
    GINI: ((0, 0.8), (0, 0.6)),
}


@pytest.mark.parametrize("n", [100, 500])
@pytest.mark.parametrize("measure", ALTERNATIVES, ids=lambda measure: measure.name)
def test_the_price_in_power(measure, n):
    def draw(rng):
        x, y = (sorted_sample(rng.lognormal(*each, (250, n))) for each in ALTERNATIVES[measure])
        grid = Grid(np.array(study().settings.t), n, n)
        return Batch(x, y, grid, ["cautious"], lambda purpose: rng, 199).of(measure)

    def outcomes(batch):
        found = []
        for name in "perm", "cautious":  # at each t, and then for dominance
            pvalues = METHODS[name].function(batch, Side.BOTH).pvalue[:, batch.can_differ]
            found.append((pvalues <= ALPHA).mean(axis=1))
        for name in "mint", "dominance":
            found.append(METHODS[name].function(batch, Side.GREATER).pvalue <= ALPHA)
        plain, wider = (
            np.subtract(*interval(batch, 1 - ALPHA))[:, batch.can_differ]
            for interval in (studentised_interval, cautious.interval)
        )
        return np.column_stack([*found, (wider / plain).mean(axis=1)])

    perm, at_each_t, mint, dominance, length = mean_over_replications(draw, outcomes, REPLICATIONS)
    print(
        f"\n{measure.name}, n = {n}: perm {perm:.2f}, cautious {at_each_t:.2f}, mint {mint:.2f}, "
        f"dominance {dominance:.2f}, intervals {length:.2f} times as long"
    )
    assert perm / 3 < at_each_t <= perm
    assert 1 < length < 2
