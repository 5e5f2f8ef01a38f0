"""Own tests of any shape: one pair or a block, pointwise or whole, with options and a null."""

import random
import shutil
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import query, replay
from glorenz.errors import GlorenzWarning, InputError
from glorenz.runner.dry_run import describe_plan
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.simulation.side_effects import GlobalGeneratorCheck, caught_warnings
from glorenz.study.loading import load_study
from glorenz.summaries.base import NullState
from glorenz.summaries.bins import PVALUE_EDGES
from tests.by_hand import assert_same_measures, run_by_hand
from tests.known import ROOT
from tests.support import sim, small_config, write_config

ONE_CELL = {"sizes": [[10, 15]], "scenarios": {"null": {"x": "chi2(4)", "y": "chi2(4)"}}}
RARE = """
import numpy as np

def pair(x, y):
    if x.max() > 20:
        raise ValueError("too rich")
    return x[0] % 1

def block(x, y, t, rng):
    if x.max() > 20:
        raise ValueError("too rich")
    return x[:, 0] % 1
"""


def config(**changes):
    return small_config(**{"methods": [], "replications": 20, **ONE_CELL, **changes})


def test_scipys_tests_need_no_wrapper():
    trimmed = {"function": stats.ttest_ind, "options": {"trim": 0.1, "equal_var": False}}
    study = config(curve_methods=["scipy.stats:ks_2samp"], methods=[trimmed])
    one = replay(study, replication=300)
    assert one.pvalues["ks_2samp"] == stats.ks_2samp(one.x, one.y).pvalue
    less = partial(stats.ks_2samp, alternative="less")
    (found,) = replay(config(curve_methods=[less]), replication=300).pvalues.values()
    assert found == less(one.x, one.y).pvalue
    yuen = stats.ttest_ind(one.x, one.y, trim=0.1, equal_var=False)
    assert one.pvalues["ttest_ind"].tolist() == [yuen.pvalue] * 2
    trimmed["measure"] = "mean"
    limits = replay(config(intervals=[trimmed], t=1, confidence=0.8), replication=300).intervals
    assert_allclose(np.ravel(limits["ttest_ind"]), yuen.confidence_interval(0.8))


def test_one_pair_gets_t_and_rng_only_if_it_names_them():
    methods = [
        {"name": "a", "function": lambda x, y, t: t * (x[0] % 1), "vectorized": False},
        {"name": "b", "function": lambda x, y, t, rng: t * (x[:, :1] % 1)},
        {
            "name": "c",
            "function": lambda x, y, *, rng, **rest: rng.random() + len(rest),
            "vectorized": False,
        },
    ]
    cube = run_by_hand(config(methods=methods, replications=300))
    assert_array_equal(*(cube["pvalue_counts"].sel(test=name) for name in "ab"))
    assert np.count_nonzero(cube["pvalue_counts"].sel(test="c", t=0.5)) > 80


def test_options_are_part_of_the_code_and_on_error_is_not():
    entry = {"name": "a", "function": lambda x, y, p=1: p, "vectorized": False}
    cube = run_by_hand(config(curve_methods=[entry | {"options": {"p": 0.5}}]))
    same = entry | {"options": {"p": 0.5}, "on_error": "undefined", "hypothesis": "unknown"}
    kept = run_by_hand(config(curve_methods=[same], replications=1), stored=cube)
    assert (kept["curve_replications"], kept["curve_null_state"]) == (20, NullState.UNKNOWN)
    other = entry | {"options": {"p": 0.01}}
    edited = run_by_hand(config(curve_methods=[other], replications=1), stored=cube)
    edited = edited.sel(curve_test="a")
    assert (edited["curve_replications"], edited["curve_rejection_rate"].min()) == (1, 1)


def test_a_declared_null_decides_what_is_a_size():
    """`joint` looks only at t = 1. The own tests take no t, so they are about the whole curves."""
    scenarios = {
        "same": {"x": "chi2(2)", "y": "exponential(2)"},
        "same-mean": {"x": "chi2(4)", "y": "exponential(4)"},
        "richer": {"x": "chi2(5)", "y": "chi2(4)"},
        "drawn": {"x": lambda rng, size: rng.random(size), "y": "chi2(4)"},
        "declared": {"x": "chi2(5)", "y": "chi2(3)", "is_null": True},
    }
    nulls = "equal", "same-distribution", "x-dominates", "Y_dominates", "unknown"
    tests = [
        {"name": null, "function": lambda x, y: 1, "vectorized": False, "hypothesis": null}
        for null in nulls
    ]
    cube = run_by_hand(
        config(scenarios=scenarios, t=1, curve_methods=[*tests, "joint"], replications=1)
    )
    kinds = query(cube, alpha=0.05)["kind"].to_numpy().reshape(5, 6)
    assert [" ".join(row) for row in kinds] == [
        "size size size size unknown size",
        "power power size power unknown size",
        "power power size power unknown power",
        "unknown unknown unknown unknown unknown unknown",
        "size size size size size power",
    ]


@pytest.mark.parametrize(
    "entry", [{"function": "rare.py:block"}, {"function": "rare.py:pair", "vectorized": False}]
)
def test_a_rare_exception_is_named_replayed_and_can_be_counted(entry):
    Path("rare.py").write_text(RARE)
    entry, failures = entry | {"name": "mine"}, []
    changes = {"replications": 1200, "methods": ["adf"], "contrasts": ["mine", "adf"], **ONE_CELL}
    stopped = run_by_hand(
        write_config(curve_methods=[entry], **changes), random.Random(1).randint, failures=failures
    )
    first = stopped["curve_replications"].item()
    assert first % 256 > 0
    assert (stopped["curve_first_failed"].data.flat[0], stopped["curve_failed"]) == (first, 0)
    assert (stopped["replications"] == 1200).all()
    assert (stopped["contrast_replications"] == first).all()
    (message,) = failures
    assert f"at replication {first}: ValueError: too rich (rare.py, line" in message
    assert "on_error: undefined" in message
    command = message.splitlines()[1].split("glorenz-sim ")[1].split()
    shown = sim(*command, "--out", "samples.csv")
    assert 'raise ValueError("too rich")' in shown.stderr
    assert np.loadtxt("samples.csv", delimiter=",", skiprows=1, usecols=1)[:10].max() > 20

    lenient = write_config(curve_methods=[entry | {"on_error": "undefined"}], **changes)
    fresh = run_by_hand(lenient)
    assert_same_measures(run_by_hand(lenient, stored=stopped), fresh)
    assert fresh["curve_first_failed"].data.flat[0] == first
    assert 1 < fresh["curve_failed"] == fresh["curve_undefined"] < 15


def test_a_run_says_what_own_code_raised(client):
    Path("rare.py").write_text(RARE.replace("return x[0]", "np.log(x[1] - 1)\n    return x[0]"))
    entry = {"function": "rare.py:pair", "vectorized": False}
    run = "run", "study.yaml", "--scheduler", client.scheduler.address
    write_config(curve_methods=[entry], **ONE_CELL)
    failed = sim(*run)
    assert failed.exit_code == 1
    assert "Once the cause is mended" in failed.stderr
    write_config(curve_methods=[entry | {"on_error": "undefined"}], **ONE_CELL)
    said = sim(*run).stderr
    assert "counted as undefined. The first was in scenario 'null', n = 10x15, replication" in said
    assert "RuntimeWarning: invalid value encountered in log" in said
    assert said.count("To replay it: glorenz-sim replay study.yaml") == 2


def test_threads_catch_only_their_own_warnings():
    barrier, caught = threading.Barrier(3), {}

    def work(name):
        with caught_warnings() as caught[name]:
            barrier.wait()
            for _ in range(2):
                warnings.warn(name, stacklevel=1)
            barrier.wait()

    with pytest.warns(UserWarning, match="outside"):
        threads = [threading.Thread(target=work, args=name) for name in "ab"]
        for thread in threads:
            thread.start()
        barrier.wait()
        warnings.warn("outside", stacklevel=1)
        barrier.wait()
        for thread in threads:
            thread.join()
    assert caught == {name: [f"UserWarning: {name}"] * 2 for name in "ab"}


@pytest.mark.parametrize(
    "changes",
    [
        {"curve_methods": [lambda x, y, t, rng: np.random.random(len(x))]},  # noqa: NPY002
        {"curve_methods": [{"function": lambda x, y: random.random(), "vectorized": False}]},
        {
            "methods": "adf",
            "scenarios": {"a": {"x": lambda rng, size: stats.expon.rvs(size=size), "y": "exp(1)"}},
        },
    ],
)
def test_drawing_from_a_global_generator_is_warned_of_once(changes):
    with pytest.warns(GlorenzWarning, match="<lambda>.* draws from a global generator") as caught:
        run_by_hand(config(replications=300, **changes))
    assert len(caught) == 1


@pytest.mark.parametrize("module", [np.random, random])
def test_code_that_seeds_a_global_generator_from_rng_repeats_and_raises_no_alarm(module):
    def seeds_a_library(x, y, rng):
        module.seed(int(rng.integers(2**32)))
        return module.random()

    study = config(curve_methods=[{"function": seeds_a_library, "vectorized": False}])
    assert_same_measures(run_by_hand(study), run_by_hand(study))


def test_another_threads_draws_raise_no_alarm():
    def draws_elsewhere():
        (thread := threading.Thread(target=random.random)).start()
        thread.join()

    generators = GlobalGeneratorCheck()
    generators.call("innocent", draws_elsewhere)
    generators.call("guilty", lambda: random.gauss(0, 1) + random.gauss(0, 1))
    assert generators.global_users == {"guilty"}


def test_slow_one_pair_code_stops_by_the_replication(monkeypatch):
    """On a clock that each call moves by half a second."""
    Path("calls").write_text("")

    def slow(x, y):
        with Path("calls").open("a") as file:
            file.write(".")
        return 0.5

    for clock in "perf_counter", "monotonic":
        monkeypatch.setattr(time, clock, lambda: Path("calls").stat().st_size / 2)
    entry = {"function": slow, "vectorized": False}
    study = load_study(
        small_config(curve_methods=[entry], sizes=list(range(5, 50)), replications=80)
    )
    lines = list(describe_plan(study, overwrite=False))
    assert "about 1 h 0 min on one core" in lines[-1]
    assert Path("calls").stat().st_size == 4
    (done,) = Experiment.of(study, list(PVALUE_EDGES)).run([Piece(0, 3, 80, (0, 2), (0, 1))], 0.9)
    assert done.stop == 5
    assert [counts["pvalue_counts"][-1].sum() for counts in done.counts.values()] == [2, 2]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"function": lambda x, y: 1}, r"must accept \(x, y, t, rng\).*`vectorized: false`"),
        ({"function": lambda x, y, grid: 1, "vectorized": False}, r"must accept \(x, y\).*'grid'"),
        ({"function": stats.ks_2samp, "options": {"trim": 1}}, r"\(x, y, trim=...\)"),
        ({"function": stats.ks_2samp, "hypothesis": "same"}, "Choose from: equal"),
        ({"function": stats.ks_2samp, "on_error": "skip"}, "stop, undefined"),
        ({"name": "adf", "options": {"trim": 1}}, "built-in methods have no option 'trim'"),
        ({"method": "perm", "permutations": 9}, "Write `options: {permutations: 99}`"),
        ({"method": "perm", "options": {"Permutations": 9}, "vary": {"permutations": 19}}, "both"),
        ({"method": "perm", "resampling": "guarded", "vary": {"resampling": "standard"}}, "both"),
        ({"name": "cjel", "method": "adf"}, "is a built-in method"),
    ],
)
def test_a_wrong_entry_is_refused_with_the_right_form(entry, message):
    with pytest.raises(InputError, match=message):
        load_study(config(methods=[entry]))


@pytest.mark.parametrize(
    ("key", "function", "message"),
    [
        ("methods", lambda x, y, t: 0.5, r"shape \(2,\): one for each t.*`curve_methods`"),
        ("curve_methods", lambda x, y, t: t, r"the shape \(2,\). Return one p-value\."),
        ("curve_methods", lambda x, y: "no", "returned 'no'"),
        ("curve_methods", lambda x, y: x[0] < y[0], "not whether the test rejects"),
        ("intervals", lambda x, y, t: 1.0, r"Return \(low, high\)"),
        ("intervals", lambda x, y, t: (t, t - 1), "lower limit above the upper"),
    ],
)
def test_a_wrong_result_says_what_to_return(key, function, message):
    study = config(**{key: [{"name": "mine", "function": function, "vectorized": False}]})
    with pytest.raises(InputError, match=message):
        raise replay(study, replication=0).errors["mine"]


def test_a_name_that_has_since_become_built_in_still_serves_an_own_test():
    cube = run_by_hand(config(methods=[{"gini": lambda x, y, t, rng: x[:, :2] % 1}]))
    assert cube["test"].item() == "gini"


def test_the_shipped_race():
    for name in "race.yaml", "race.py":
        shutil.copy(ROOT / "configs" / name, ".")
    assert len(Path("race.yaml").read_text().splitlines()) <= 25
    one = replay("race.yaml", scenario="shift:mu=0.50", replication=9)
    assert_allclose(
        one.pvalues["yuen"], stats.ttest_ind(one.x, one.y, trim=0.1, equal_var=False).pvalue
    )
    study = load_study("race.yaml")
    assert len(study.scenarios) == 12
    assert {column.kind for column in study.columns} == {"test", "interval", "contrast"}
