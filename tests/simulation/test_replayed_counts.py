"""Own measures, swept options and several outputs: any chunking counts what the samples give."""

import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import curve_test, query, replay
from glorenz.simulation.streams import Streams
from tests.by_hand import assert_same_measures, run_by_hand

REPLICATIONS = 270  # a whole block of 256, and a part of the next
SIZES = 7, 9
LEVELS = [0.05, 0.2, 0.5]
T = [0.5, 1]


def gini_of(incomes):
    return np.abs(incomes[:, None] - incomes).mean() / (2 * incomes.mean())


def mean_log(population):
    return population.expect(np.log)


def gini_interval(x, y, half):
    difference = gini_of(x) - gini_of(y)
    return difference - half, difference + half


def log_interval(x, y, half):
    difference = np.log(x).mean(axis=-1) - np.log(y).mean(axis=-1)
    return difference - half, difference + half, difference


def two_pvalues(x, y, power):
    return {"first": (x[0] % 1) ** power, "last": (y[-1] % 1) ** power}


CONFIG = {
    "seed": 3,
    "replications": REPLICATIONS,
    "t": T,
    "scenarios": {"a": {"x": "lognormal(0, 1)", "y": "lognormal(-1/8, 0.5)", "sizes": [SIZES]}},
    "curve_methods": [
        {"method": "maxt", "vary": {"Permutations": [9, 19]}},
        {"method": "bdb_sup", "vary": {"permutations": [9, 19]}},
        {"name": "two", "function": two_pvalues, "vectorized": False}
        | {"outputs": ["first", "last"], "vary": {"power": [1, 2]}, "measure": mean_log},
    ],
    "intervals": [
        {"function": gini_interval, "vectorized": False}
        | {"measure": "gini", "vary": {"half": [0.1, 0.2]}},
        {"function": log_interval, "vectorized": True}
        | {"measure": mean_log, "vary": {"half": [0.3, 0.6]}},
    ],
}


@pytest.fixture(scope="module")
def cube():
    return run_by_hand(CONFIG, random.Random(0).randint)


@pytest.fixture(scope="module")
def samples():
    """Every replication's x and y. Replaying needs no methods but one, and then it is quick."""
    bare = CONFIG | {"curve_methods": [], "intervals": CONFIG["intervals"][1:]}
    replays = [replay(bare, replication=i) for i in range(REPLICATIONS)]
    return np.array([one.x for one in replays]), np.array([one.y for one in replays])


def assert_rejections(cube, method, pvalues):
    rows = query(cube, where={"method": method}, alpha=LEVELS)
    expected = [np.sum(np.array(pvalues) <= level) for level in LEVELS]
    assert_array_equal(rows["rejections"], expected, err_msg=method)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_chunkings_and_a_resumed_run_agree(cube, seed):
    choose = random.Random(seed).randint
    begun = run_by_hand(CONFIG | {"replications": choose(1, REPLICATIONS - 1)}, choose)
    assert_same_measures(run_by_hand(CONFIG, choose, stored=begun), cube)


def test_each_output_and_option_of_an_own_test_is_counted(cube, samples):
    for power in 1, 2:
        results = [two_pvalues(x, y, power) for x, y in zip(*samples, strict=True)]
        for output in "first", "last":
            pvalues = [result[output] for result in results]
            assert_rejections(cube, f"two.{output}:power={power}", pvalues)


@pytest.mark.parametrize(("method", "stream"), [("maxt", "relabelling"), ("bdb_sup", "bootstrap")])
def test_each_number_of_permutations_counts_what_the_library_gives(cube, samples, method, stream):
    streams = Streams(3, "lognormal(0, 1)", "lognormal(-0.125, 0.5)", *SIZES)
    for count in 9, 19:
        pvalues = []
        for block, first in enumerate(range(0, REPLICATIONS, 256)):
            x, y = (sample[first : first + 256] for sample in samples)
            rng = streams.generator(block, stream)
            pvalues.extend(curve_test(x, y, T, method=method, permutations=count, rng=rng).pvalue)
        assert_rejections(cube, f"{method}:permutations={count}", pvalues)


@pytest.mark.parametrize(
    ("interval", "halves", "truth"),
    [
        (gini_interval, [0.1, 0.2], math.erf(0.5) - math.erf(0.25)),
        (log_interval, [0.3, 0.6], 0.125),
    ],
)
def test_each_interval_is_judged_by_its_measure(cube, samples, interval, halves, truth):
    estimates = np.array([interval(x, y, 0)[0] for x, y in zip(*samples, strict=True)])
    errors = estimates - truth
    rows = query(cube, what="intervals", where={"method": interval.__name__})
    assert_array_equal(rows["half"], halves)
    assert_array_equal(rows["too_low"], [np.sum(errors < -half) for half in halves])
    assert_array_equal(rows["too_high"], [np.sum(errors > half) for half in halves])
    assert_array_equal(rows["covered"], [np.sum(np.abs(errors) <= half) for half in halves])
    assert_allclose(rows["mean_length"], 2 * np.array(halves))
    if interval is gini_interval:  # it returns no estimate, and ours is not its own
        errors *= np.nan
    assert_allclose(rows["bias"], errors.mean(), atol=1e-6)
    assert_allclose(rows["rmse"], np.sqrt(np.mean(errors**2)), atol=1e-6)
