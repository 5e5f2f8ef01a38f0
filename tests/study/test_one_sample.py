"""Studies in which no scenario has a y."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.emplike.descriptive import DescStatUV

from glorenz import generalized_lorenz, gini, lorenz, open_results, query, replay, run_study
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, run_by_hand
from tests.support import small_config

T = np.array([0.3, 0.8])
Z = stats.norm.ppf(0.975)


def quartile(x, t, confidence):
    """Order statistics around the lower quartile, for a block of samples."""
    return np.sort(x)[:, 1], np.sort(x)[:, 8], np.quantile(x, 0.25, axis=1)


OWN = {"function": quartile, "measure": lambda population: population.ppf(0.25)}


def config(scenario=(), **changes):
    study = {
        "seed": 3,
        "replications": 20,
        "t": T,
        "sizes": 17,
        "intervals": ["adf", "cjel", "gini"],
    }
    return study | {"scenarios": {"s": {"x": "lognormal(0, 1)", **dict(scenario)}}} | changes


@pytest.mark.parametrize("weights", [None, "lognormal(0, 0.5)"])
@pytest.mark.parametrize(
    ("curve", "estimator"), [("generalized", generalized_lorenz), ("lorenz", lorenz)]
)
def test_normal_intervals_are_the_librarys_estimate_and_error(curve, estimator, weights):
    one = replay(config({"weights": weights}, curve=curve), replication=5)
    assert (one.x.shape, one.y.shape, set(one.samples()["sample"])) == ((17,), (0,), {"x"})
    ordinates, index = (
        estimator(one.x, T, weights=one.x_weights),
        gini(one.x, weights=one.x_weights),
    )
    for name, estimate, error in (
        ("adf", ordinates.ordinate, ordinates.standard_error),
        ("gini", index.estimate, index.standard_error),
    ):
        assert_allclose(one.intervals[name], [estimate - Z * error, estimate + Z * error])
        assert_allclose(one.estimates[name], estimate)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of the form of statsmodels' result
@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
def test_cjel_is_owens_interval_for_the_scores(curve):
    one = replay(config(curve=curve, confidence=0.9), replication=2)
    for j, t in enumerate(T):
        q = np.sort(one.x)[int(17 * t)]
        scores = np.minimum(one.x - q, 0) + t * q
        if curve == "lorenz":
            share = scores.mean() / one.x.mean()
            scores = share + (scores - share * one.x) / one.x.mean()
        low, high = (limit[j] for limit in one.intervals["cjel"])
        assert low < scores.mean() < high
        pvalues = [DescStatUV(scores).test_mean(limit)[1] for limit in (low, high)]
        assert_allclose(pvalues, 0.1, rtol=1e-5)


def test_clusters_use_their_totals_and_students_t():
    clusters = {"clusters": {"size": 4, "correlation": 0.5}}
    one = replay(config(clusters, intervals="adf", t=1, sizes=20), replication=0)
    means = one.x.reshape(5, 4).mean(axis=1)
    assert_allclose(
        np.ravel(one.intervals["adf"]), stats.ttest_1samp(means, 0).confidence_interval()
    )


def test_where_nothing_varies_the_intervals_are_undefined():
    one = replay(config({"x": "topcode(pareto(2), 1)"}), replication=0)
    assert all(np.isnan(limits).all() for limits in one.intervals.values())
    one = replay(config({"x": "shift(exp(1), -9)"}, curve="lorenz"), replication=0)
    assert all(np.isnan(limits).all() for limits in one.intervals.values())


def test_results_are_those_of_the_replayed_samples_however_the_work_is_cut():
    study = config(intervals=["adf", "cjel", "gini", OWN])
    cube = run_by_hand(study)
    rows = query(cube)
    curve = np.exp(0.5) * special.ndtr(special.ndtri(T) - 1)
    truths = {
        "adf": curve,
        "cjel": curve,
        "gini": special.erf(0.5),
        "quartile": np.exp(-0.67448975),
    }
    replayed = [replay(study, replication=i) for i in range(20)]
    for name, truth in truths.items():
        low, high = np.moveaxis([one.intervals[name] for one in replayed], 1, 0)
        errors = np.array([one.estimates[name] for one in replayed]) - truth
        found = rows[rows["method"] == name]
        assert_allclose(found["true_difference"], truth, rtol=1e-6)
        assert_allclose(found["coverage"], ((low <= truth) & (truth <= high)).mean(axis=0))
        assert_allclose(found["mean_length"], (high - low).mean(axis=0))
        assert_allclose(found["bias"], errors.mean(axis=0), atol=1e-6)

    longer, rng = study | {"replications": 600}, np.random.default_rng(0)
    in_pieces = run_by_hand(longer, lambda low, high: int(rng.integers(low, high + 1)), stored=cube)
    assert_same_measures(in_pieces, run_by_hand(longer), 1e-9)


def test_a_store_of_one_sample_without_t_resumes_and_never_mixes_with_two(client):
    study = config(intervals="gini", sizes=[20, 30])
    del study["t"]
    options = {"client": client, "output": "one.zarr", "progress": False}
    run_study(study, **options)
    stored = open_results("one.zarr")
    assert (stored["n"].data.tolist(), stored.sizes["t"]) == (["20", "30"], 0)
    again = json.loads(stored.attrs["config"]) | {
        "replications": 50,
        "t": 1,
        "intervals": "gini,adf",
    }
    assert_same_measures(run_study(again, **options), run_by_hand(again), 1e-9)
    with pytest.raises(InputError, match="samples: 1 in the store, 2 now"):
        run_study(small_config(seed=3), **options)


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ({}, {"methods": "jel"}, "'jel' needs two samples, and no scenario has a `y`"),
        ({}, {"intervals": "maxt"}, "'maxt' needs two samples.*adf, cjel, .*gini"),
        ({}, {"intervals": None}, "unless the study has `intervals`"),
        ({}, {"sizes": [[20, 30]]}, "each size is one number"),
        ({"sizes": "20x30"}, {}, "each size is one number"),
        ({"correlation": 0.5}, {}, "pairs need a `y`"),
        ({}, {"intervals": [lambda x, y, t, rng: 1]}, r"write it as f\(x\)"),
        ({}, {"intervals": [{"method": "gini", "options": {"permutations": 9}}]}, "not resample"),
        (
            {},
            {"scenarios": {"a": {"x": "exp(1)"}, "b": {"x": "exp(1)", "y": "exp(1)"}}},
            "a.y: this is required",
        ),
    ],
)
def test_what_needs_two_samples_is_refused(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        load_study(config(scenario, **changes))
