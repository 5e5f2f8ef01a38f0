"""Own code that forks or hangs, on real workers."""

import contextlib
import json
import os
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from glorenz import open_results, replay, run_study
from glorenz.cluster import connection, monitor
from glorenz.errors import Interrupted, RunError
from glorenz.runner import driver, dry_run, hold_ups, plan
from glorenz.runner.signals import StopRequest
from glorenz.study.loading import load_study
from tests.by_hand import run_by_hand
from tests.cluster.helpers import STORE, wait_for_message
from tests.support import (
    BIN,
    LOOPBACK_CLUSTER,
    are_gone,
    assert_same_counts,
    cluster_of,
    process,
    wait_until,
)

FIRST_HANG = 218  # the first replication of the scenario `a` in which x[0] > 16.4
MINE = """
import ctypes, multiprocessing, os, pathlib, time

HERE = pathlib.Path(__file__).parent

def forks(x, y):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(abs, (-0.5,))

def half(number):
    return number / 2

def spawns(x, y):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(half, (1,))

def waits_in_a_child(x, y):
    with multiprocessing.Pool(1) as pool:
        pool.apply(note_process)
        pool.apply(time.sleep, (600,))

def note_process():
    with (HERE / "hung").open("a") as file:
        print(os.getpid(), file=file)

def hangs(x, y):
    if x[0] > 16.4 and not (HERE / "released").exists():
        note_process()
        while not (HERE / "released").exists():
            time.sleep(0.05)
    return y[0] % 1

def interval_hangs(x, y):
    return -1, hangs(x, y)

def draw(rng, size):
    while not (HERE / "released").exists():
        time.sleep(0.05)
    return rng.gamma(2, size=size)

def is_slow(x, y, t, rng):
    note_process()
    time.sleep(4)
    return x[:, 0] % 1

def hangs_if_small(x, y):
    ctypes.PyDLL(None).sleep(600 * (len(x) == 10))
    return y[0] % 1

def keeps_the_lock(x, y):
    if x[0] > 16.4:
        note_process()
        ctypes.PyDLL(None).sleep(600)
    return 0.5
"""


def study(name, **entry):
    Path("mine.py").write_text(MINE)
    config = {
        "seed": 1,
        "replications": {"forks": 8, "spawns": 1}.get(name, 1000),
        "t": 0.5,
        "sizes": [20],
        "methods": ["adf"],
        "curve_methods": [{"function": f"mine.py:{name}", "vectorized": False, **entry}],
        "scenarios": {"a": {"x": "chi2(4)", "y": "chi2(4)"}, "b": {"x": "chi2(1)", "y": "chi2(1)"}},
    }
    Path("study.yaml").write_text(json.dumps(config))
    return config


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0.5)
    monkeypatch.setattr(driver, "_FIRST_REMINDER", 0.3)
    monkeypatch.setattr(hold_ups, "GRACE", 0.5)
    monkeypatch.setattr(plan.Plan, "longest_task", lambda *_: 0.3)
    yield
    Path("released").touch()


@pytest.fixture
def stop(monkeypatch):
    """An event that stops a run in another thread, as Ctrl-C would."""
    event, check = threading.Event(), StopRequest.check

    def check_event(request):
        if event.is_set():
            request.defer()
            request.handle()
        check(request)

    monkeypatch.setattr(StopRequest, "check", check_event)
    yield event
    event.set()


def in_background(**options):
    return ThreadPoolExecutor(1).submit(run_study, "study.yaml", **options)


def hung():
    """The process of each call that has hung."""
    return list(map(int, Path("hung").read_text().split())) if Path("hung").exists() else []


def has_all_other_work():
    """All of `adf`, and the own test in the sound cell."""
    cube = open_results(STORE)
    own_in_b = cube["curve_replications"].sel(scenario="b")
    return bool((cube["replications"] == 1000).all() and own_in_b == 1000)


@pytest.mark.parametrize("name", ["forks", pytest.param("spawns", marks=pytest.mark.faults)])
def test_own_code_may_use_multiprocessing_on_local_workers(name):
    config = study(name)
    children = set(psutil.Process().children(recursive=True))
    cube = run_study("study.yaml", workers=1, progress=False)
    assert (cube["curve_pvalue_counts"].sel(pvalue_edge=0.5) == config["replications"]).all()
    assert set(psutil.Process().children(recursive=True)) <= children


@pytest.mark.faults
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_processes_of_own_code_end_with_the_run(number):
    study("waits_in_a_child")
    with process(BIN / "glorenz-sim", "run", "study.yaml", "--workers", 1) as run:
        (child,) = wait_until(hung)
        family = psutil.Process(run.pid).children(recursive=True)
        assert child in [member.pid for member in family]
        os.killpg(run.pid, number)
        wait_until(lambda: are_gone(family), 30)


@pytest.mark.faults
def test_a_hang_is_named_and_leaves_the_other_work_and_two_of_five_workers_free(capsys, stop):
    config = study("hangs")
    with cluster_of(5) as (cluster, own):
        run = in_background(client=own)
        said = wait_for_message(capsys, "All other work is done.")
        wait_until(has_all_other_work)
        wait_until(lambda: len(hung()) >= 3)
        time.sleep(1.5)
        assert len(hung()) == 3
        assert own.submit(abs, -1).result(30) == 1
        stop.set()
        with pytest.raises(Interrupted):
            run.result(30)
        # The calls are interrupted, so that the cluster has all its workers back.
        wait_until(lambda: not any(w.state.executing for w in cluster.workers.values()), 30)
    named = re.search(
        r"Method 'hangs' has not returned for .* from replication (\d+) of scenario 'a', "
        "n = 20x20.*add a `timeout`",
        said,
    )
    Path("released").touch()
    assert replay(config, scenario="a", replication=int(named[1])).x[0] > 16.4


@pytest.mark.faults
def test_a_worker_that_an_earlier_run_left_hanging_is_named(capsys, stop, monkeypatch):
    monkeypatch.setattr(connection, "_tidy_workers", lambda _: None)  # as after a `kill -9`
    study("hangs")
    with cluster_of(1) as (_, own):
        first = in_background(client=own)
        wait_for_message(capsys, "No worker is free for the other work.")
        stop.set()
        assert isinstance(first.exception(30), Interrupted)
        stop.clear()
        second = in_background(client=own)
        wait_for_message(capsys, "does not need. If that code hangs, restart the worker.")
        Path("released").touch()
        assert (second.result(90)["curve_replications"] == 1000).all()


@pytest.mark.faults
def test_one_held_thread_leaves_the_others_working_and_a_late_return_counts(client):
    config = study("hangs")
    with cluster_of(1, threads=4) as (_, own):
        run = in_background(client=own)
        wait_until(lambda: hung() and has_all_other_work())
        Path("released").touch()
        cube = run.result(90)
    assert_same_counts(cube, run_by_hand(config))


@pytest.mark.faults
@pytest.mark.parametrize("workers", [1, 2])
def test_a_hang_on_local_workers_leaves_no_other_work_undone_and_no_process(workers):
    study("hangs")
    with process(BIN / "glorenz-sim", "run", "study.yaml", "--workers", workers) as run:
        wait_until(lambda: hung() and has_all_other_work(), 180)
        family = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(30) == 130
    assert are_gone(family)
    named = r"Method 'hangs' has not returned for .* from replication \d+ of scenario 'a'"
    assert re.search(named, Path("log.txt").read_text())


@pytest.mark.faults
def test_a_sampler_that_hangs_is_named_and_leaves_the_other_scenario_to_finish(capsys):
    config = study("hangs") | {"curve_methods": []}
    config["scenarios"]["a"]["x"] = 'sampler("mine.py:draw")'
    Path("study.yaml").write_text(json.dumps(config))
    with cluster_of(5) as (_, own):  # the copies of a call that hangs may hold three
        run = in_background(client=own)
        said = wait_for_message(capsys, "All other work is done.")
        Path("released").touch()
        assert (run.result(90)["replications"] == 1000).all()
    assert re.search("The sampler has not returned .* of scenario 'a'.*mend the sampler", said)


def test_a_dry_run_names_a_hang(capsys, monkeypatch):
    monkeypatch.setattr(dry_run, "_LONG_TRIAL", 1)
    monkeypatch.setattr(dry_run, "_SECONDS_FOR_EACH", 90)
    lines = dry_run.describe_plan(load_study(study("hangs")), overwrite=False)
    trial = ThreadPoolExecutor(1).submit(list, lines)
    wait_for_message(
        capsys, f"from replication {FIRST_HANG} of scenario 'a', n = 20x20. If it hangs"
    )
    Path("released").touch()
    assert trial.result(90)[-1].startswith("Time:")


@pytest.mark.faults
def test_a_test_that_is_only_slow_is_named_once_and_keeps_its_worker(capsys, monkeypatch):
    monkeypatch.setattr(plan.Plan, "longest_task", lambda self, _: max(0.3, self._longest))
    study("is_slow", vectorized=True)
    cube = run_study("study.yaml", workers=1, replications=256)
    assert (cube["curve_replications"] == 256).all()
    assert len(set(hung())) == 1
    assert capsys.readouterr().err.count("The run waits for it.") == 1


def assert_times_out(**options):
    failure = rf"scenario 'a', n = 20x20, block 0, at replication {FIRST_HANG}: .*`timeout` of 2 s"
    command = f"glorenz-sim replay study.yaml --scenario a --n 20x20 --replication {FIRST_HANG}"
    with pytest.raises(RunError, match=f"{failure}.*\nTo replay it: {command}"):
        run_study("study.yaml", progress=False, **options)
    assert has_all_other_work()
    in_a = open_results(STORE).sel(scenario="a")
    assert (in_a["curve_replications"], in_a["curve_undefined"]) == (FIRST_HANG, 0)


@pytest.mark.faults
def test_a_timeout_frees_a_worker_that_is_not_ours_and_leaves_it_running():
    study("hangs", timeout=2, on_error="undefined")
    with cluster_of(1) as (cluster, own):
        workers = set(cluster.scheduler.workers)
        assert_times_out(client=own)
        assert set(cluster.scheduler.workers) == workers


@pytest.mark.faults
def test_an_own_interval_may_have_a_timeout_too():
    entry = {"function": "mine.py:interval_hangs", "measure": "gini", "vectorized": False}
    config = study("hangs") | {"curve_methods": [], "intervals": [entry | {"timeout": 2}]}
    failure = f"'interval_hangs' failed .* at replication {FIRST_HANG}: .*`timeout` of 2 s"
    with cluster_of(1) as (_, own), pytest.raises(RunError, match=failure):
        run_study(config, client=own, output=STORE, progress=False)


@pytest.mark.faults
@pytest.mark.parametrize("name", ["hangs", "keeps_the_lock"])
def test_a_timeout_replaces_a_local_worker(name, monkeypatch):
    study(name, timeout=2, on_error="undefined")
    finish, workers = plan.Plan.finish, set()

    def note_workers(*arguments):
        workers.update(child.pid for child in psutil.Process().children())
        finish(*arguments)

    monkeypatch.setattr(plan.Plan, "finish", note_workers)
    others = {child.pid for child in psutil.Process().children()}
    assert_times_out(workers=1)
    assert workers - others - {hung()[0]}, "the first worker did all the work"


@pytest.mark.faults
def test_code_that_hangs_on_the_smallest_samples_still_does_the_others():
    """Its behaviour is probed at the smallest sizes, along with the first work that uses it."""
    config = study("hangs_if_small", timeout=2) | {
        "sizes": [[10, 10], [30, 30]],
        "replications": 50,
    }
    del config["scenarios"]["b"]
    with pytest.raises(RunError, match="n = 10x10") as raised:
        run_study(config, output=STORE, workers=1, progress=False)
    assert "more failure" not in str(raised.value)
    assert open_results(STORE)["curve_replications"].sel(n="30x30") == 50


@pytest.mark.faults
def test_a_nanny_tells_of_a_call_that_keeps_pythons_lock(monkeypatch):
    monkeypatch.setattr(monitor, "NO_ANSWER", 3)
    study("keeps_the_lock", timeout=2)
    # Each of the call's three copies may hold a worker for good, and the rest needs one more.
    options = LOOPBACK_CLUSTER | {"processes": True, "n_workers": 4, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as own:
        try:
            assert_times_out(client=own)
        finally:
            for pid in hung():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
