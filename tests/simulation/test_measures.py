"""Intervals, contrasts and notes equal a direct computation from the replayed samples."""

import random
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import open_results, ordinate_test, query, replay
from tests.by_hand import assert_same_measures, run_by_hand
from tests.support import are_gone, process, wait_until, write_config

OWN = """
import math, pathlib, time, warnings
import numpy as np

def sign(x, y, rng):
    pause = pathlib.Path(__file__).with_name("pause")
    time.sleep(0.01 * pause.exists())
    if x[0] == 0:
        raise ValueError("a zero")
    if y[0] > 5:
        warnings.warn("a large income")
    return rng.random() ** (1 + abs(x.mean() - y.mean()))

def wide(x, y, t, rng, confidence):
    d = (x.mean(axis=1) - y.mean(axis=1))[:, None] * t
    high = np.where(x[:, :1] > 4, np.inf, d + confidence)
    return np.where(y[:, :1] == 1, np.nan, d - confidence), high, d
"""
T = [0.2, 0.7]
CONFIG = {
    "seed": 3,
    "replications": 270,  # a little over one block
    "t": T,
    "sizes": [[10, 12]],
    "permutations": 19,
    "confidence": 0.9,
    "methods": ["adf", "cjel"],
    "curve_methods": [
        "maxt",
        {"function": "own.py:sign", "vectorized": False, "on_error": "undefined"},
    ],
    "intervals": ["adf", "cjel", "maxt", "gini", "own.py:wide"],
    "contrasts": [["adf", "cjel"], ["sign", "cjel"], ["maxt", "sign"]],
    "scenarios": {"tied": {"x": "round(chi2(2))", "y": "round(chi2(2.2))"}},
}


@pytest.fixture(scope="module", params=[70, pytest.param(600, marks=pytest.mark.slow)])
def made(request, tmp_path_factory):
    """The cube, and every one of its replications."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("measures"))
        Path("own.py").write_text(OWN)
        replays = [replay(CONFIG, replication=i) for i in range(request.param)]
        config = CONFIG | {"replications": request.param}
        return run_by_hand(config, random.Random(5).randint), replays


def first_three(marked):
    """By t, for marks by replication and t."""
    return [[*np.flatnonzero(column), np.nan, np.nan, np.nan][:3] for column in marked.T]


def library_results(replays, method):
    return ordinate_test([r.x for r in replays], [r.y for r in replays], T, method=method)


def assert_intervals(stored, prefix, marks, length, error):
    def got(name):
        return stored[prefix + name].to_numpy()

    for name, marked in marks.items():
        assert_array_equal(got(name).ravel(), marked.sum(axis=0), name)
    for name in "undefined", "infinite":
        assert_array_equal(got(f"first_{name}").reshape(-1, 3), first_three(marks[name]))
    length = np.where(marks["undefined"] | marks["infinite"], np.nan, length)
    sums = {"length_sum": length, "length_squares": length**2, "error_sum": error}
    for name, terms in (sums | {"error_squares": error**2, "error_fourths": error**4}).items():
        assert_allclose(got(name).ravel(), np.nansum(terms, axis=0), 1e-12, 1e-12, err_msg=name)
    assert_allclose(got("coverage").ravel(), marks["covered"].mean(axis=0))
    assert_allclose(got("mean_length").ravel(), np.nanmean(length, axis=0))


def marks_of(low, high, truth):
    undefined = np.isnan(low + 0 * np.nan_to_num(high)) | np.isnan(high)
    marks = {"covered": (low <= truth) & (truth <= high), "too_low": high < truth}
    marks |= {"too_high": low > truth, "infinite": np.isinf(low) | np.isinf(high)}
    return {name: marked & ~undefined for name, marked in marks.items()} | {"undefined": undefined}


def replayed_limits(replays, name):
    low, high = (
        np.array([r.intervals[name] for r in replays]).reshape(len(replays), 2, -1).swapaxes(0, 1)
    )
    return low, high, np.reshape([r.estimates[name] for r in replays], (len(replays), -1))


@pytest.mark.parametrize("name", ["adf", "cjel", "maxt", "wide"])
def test_intervals_at_each_t(made, name):
    cube, replays = made
    low, high, estimate = replayed_limits(replays, name)
    if name in ("adf", "cjel"):
        result = library_results(replays, name)
        assert_allclose([low, high], result.confidence_interval(0.9), 1e-12, 1e-12)
        assert_allclose(estimate, result.difference, 1e-12, 1e-12)
    truth, stored = cube["true_difference"].data[0], cube.sel(interval=name)
    marks = marks_of(low, high, truth)
    assert_intervals(stored, "interval_", marks, high - low, estimate - truth)
    assert (marks["too_low"] | marks["too_high"] | marks["infinite"]).any()
    assert marks["undefined"].any() or name == "maxt"
    measures = query(cube, what="intervals", where={"method": name}).dropna(subset="t")
    error, root = estimate - truth, np.sqrt(len(replays))
    assert_allclose(measures["bias"], error.mean(axis=0))
    assert_allclose(measures["bias_se"], error.std(axis=0, ddof=1) / root)
    assert_allclose(measures["rmse"], rmse := np.sqrt((error**2).mean(axis=0)))
    assert_allclose(measures["rmse_se"], (error**2).std(axis=0, ddof=1) / root / (2 * rmse))
    assert_allclose(measures["miss_high"], marks["too_high"].mean(axis=0))


def test_a_band_covers_only_if_it_does_at_every_t(made):
    cube, replays = made
    low, high, _ = replayed_limits(replays, "maxt")
    at_t = marks_of(low, high, cube["true_difference"].data[0])
    marks = {name: marked.any(axis=1, keepdims=True) for name, marked in at_t.items()}
    marks["covered"] = at_t["covered"].all(axis=1, keepdims=True)
    length = (high - low).mean(axis=1, keepdims=True)
    stored = cube.sel(curve_interval="maxt")
    assert_intervals(stored, "curve_interval_", marks, length, length * np.nan)
    assert marks["covered"].sum() < at_t["covered"].sum(axis=0).min()


def test_the_gini_interval(made):
    cube, replays = made
    low, high, estimate = replayed_limits(replays, "gini")
    stored = cube.sel(curve_interval="gini")
    truth = stored["curve_interval_true_difference"].item()
    marks = marks_of(low, high, truth)
    assert_intervals(stored, "curve_interval_", marks, high - low, estimate - truth)


@pytest.mark.parametrize(("first", "second"), CONFIG["contrasts"])
def test_contrasts_at_every_edge(made, first, second):
    cube, replays = made
    a, b = (
        np.reshape([r.pvalues[name] for r in replays], (len(replays), -1, 1))
        <= cube["pvalue_edge"].data
        for name in (first, second)
    )
    prefix = "contrast_" if "cjel" in (first, second) else "curve_contrast_"
    stored = cube.sel({prefix[:-1]: f"{first} - {second}"}).squeeze(["scenario", "n"])
    assert_array_equal(np.atleast_2d(stored[f"{prefix}only_first"]), (a & ~b).sum(axis=0))
    assert_array_equal(np.atleast_2d(stored[f"{prefix}only_second"]), (b & ~a).sum(axis=0))
    gap = (1.0 * a - b)[..., cube.indexes["pvalue_edge"].get_loc(0.1)]
    assert gap.any()
    assert_allclose(stored[f"{prefix}difference"].sel(alpha=0.1), gap.mean(axis=0).squeeze())
    assert_allclose(
        stored[f"{prefix}mc_se"].sel(alpha=0.1), gap.std(axis=0).squeeze() / len(gap) ** 0.5
    )


def test_the_first_odd_replications_are_noted(made):
    cube, replays = made
    result, stored = library_results(replays, "cjel"), cube.sel(test="cjel").squeeze()
    assert_allclose([r.pvalues["cjel"] for r in replays], result.pvalue, 1e-12)
    assert_array_equal(stored["first_undefined"], first_three(np.isnan(result.statistic)))
    assert_array_equal(stored["first_infinite"], first_three(np.isinf(result.statistic)))
    assert stored["undefined"].any()
    own = cube.sel(curve_test="sign").squeeze()
    failed = [i for i, r in enumerate(replays) if r.x[0] == 0]
    warned = [i for i, r in enumerate(replays) if r.x[0] != 0 and r.y[0] > 5]
    assert failed == [i for i, r in enumerate(replays) if "sign" in r.errors]
    assert own["curve_failed"] == own["curve_undefined"] == len(failed)
    assert own["curve_first_failed"].data.tolist() == failed[:3]
    assert (
        own["curve_first_error"].item().startswith(f"replication {failed[0]}: ValueError: a zero")
    )
    assert own["curve_warnings"] == len(warned)
    assert own["curve_first_warning"] == f"replication {warned[0]}: UserWarning: a large income"


@pytest.mark.parametrize("seed", range(2))
def test_nothing_depends_on_chunking_order_or_losses(seed):
    Path("own.py").write_text(OWN)
    assert_same_measures(run_by_hand(CONFIG, random.Random(seed).randint), run_by_hand(CONFIG))


def test_an_extended_study_has_a_fresh_ones_measures():
    Path("own.py").write_text(OWN)
    cube = run_by_hand(CONFIG | {"replications": 7, "contrasts": [], "intervals": "adf", "t": 0.7})
    cube = run_by_hand(CONFIG | {"replications": 100, "t": [0.2, 0.5]}, stored=cube)
    cube = run_by_hand(CONFIG, stored=cube)
    assert_same_measures(cube, run_by_hand(CONFIG))
    assert {"maxt", "maxt@0.2,0.5"} <= set(cube["interval"].data) & set(cube["curve_interval"].data)
    assert list(cube["curve_contrast"].data) == ["maxt - sign", "maxt - sign@0.2,0.5"]
    assert [name for name in cube["curve_test"].data if "sign" in name] == ["sign"]


def test_precision_applies_to_coverage_and_contrasts():
    config = CONFIG | {"replications": 10**5, "precision": 0.01, "curve_methods": [], "alpha": 0.1}
    cube = run_by_hand(config | {"methods": [], "contrasts": [], "intervals": "adf"})
    assert 0.007 < cube["interval_coverage_se"].max() <= 0.01
    scenarios = {"same": {"x": "chi2(4)", "y": "chi2(4)"}}
    noise = {"noise": lambda x, y, t, rng: rng.random((len(x), len(t)))}
    changes = {"methods": ["adf", noise], "contrasts": ["adf", "noise"], "scenarios": scenarios}
    cube = run_by_hand(config | changes | {"intervals": []})
    assert cube["mc_se"].max() < cube["contrast_mc_se"].max() <= 0.01


def test_with_no_truth_there_is_a_length_and_no_coverage():
    scenarios = {"own": {"x": lambda rng, size: rng.random(size), "y": "chi2(4)"}}
    changes = {"scenarios": scenarios, "intervals": "adf", "curve_methods": [], "contrasts": []}
    cube = run_by_hand(CONFIG | changes)
    assert (cube["interval_mean_length"] > 0).all()
    assert (
        cube[["interval_coverage", "interval_bias", "interval_rmse"]].to_dataarray().isnull().all()
    )


@pytest.mark.parametrize("replications", [4000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_coverage_and_length_match_an_independent_implementation(replications):
    scenarios = {"gamma": {"x": "gamma(2, 1)", "y": "gamma(3, 0.8)"}}
    config = {"seed": 1, "t": 0.3, "sizes": [[40, 55]], "intervals": ["cjel", "adf"]}
    config |= {"confidence": 0.9, "replications": replications, "scenarios": scenarios}
    found = query(run_by_hand(config))
    for name, known, rounding in (
        ("coverage", [0.911, 0.877], 5e-4),
        ("mean_length", [0.1967, 0.1809], 5e-5),
    ):
        assert (abs(found[name] - known) < 4 * found[f"{name}_se"] + rounding).all()


HURRIED = """
from glorenz.cli.main import glorenz_sim
from glorenz.runner import driver, plan
driver.CHECKPOINT_SECONDS, plan.task_seconds = 0, lambda threads: 0.02
glorenz_sim(["run", "study.yaml", "--workers", "1"])
"""


@pytest.mark.slow
def test_twenty_kills_change_no_measure():
    Path("own.py").write_text(OWN)
    Path("pause").touch()
    config, chance, done = CONFIG | {"replications": 5000}, random.Random(1), 0
    write_config(**config)

    def progress():
        store = Path("results/study.zarr")
        return open_results(store)["replications"].max().item() if store.exists() else 0

    for _ in range(20):
        with process(sys.executable, "-c", HURRIED) as driver:
            wait_until(lambda before=done: progress() > before, 300)
            time.sleep(chance.uniform(0, 0.25))
            assert driver.poll() is None
            workers = psutil.Process(driver.pid).children()
            driver.kill()
        wait_until(lambda workers=workers: are_gone(workers))
        done = progress()
    Path("pause").unlink()
    killed = open_results("results/study.zarr")
    assert_same_measures(killed, run_by_hand(config | {"replications": done}))
    assert_same_measures(run_by_hand(config, stored=killed), run_by_hand(config))
