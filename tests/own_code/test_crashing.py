"""Own code that ends its process, or raises what is no `Exception`, fails like any other."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from glorenz import open_results, replay, run_study
from glorenz.errors import RunError
from glorenz.runner.ledger import Ledger
from glorenz.runner.plan import Plan
from glorenz.simulation.experiment import Experiment
from glorenz.simulation.guard import GuardedJob
from glorenz.store.blank import blank_table
from glorenz.store.cube import to_cube
from glorenz.study.loading import load_study
from tests.by_hand import run_by_hand
from tests.support import BIN, LOOPBACK_CLUSTER, assert_same_counts

FIRST = 218  # the first replication of crashes.yaml in which x[0] > 15
CODE = """
import asyncio, ctypes, os, sys

def segfault(x, y, t, rng):
    if (x[:, 0] > 15).any():
        ctypes.string_at(0)
    return x[:, 0] % 1

def cancelled(x, y):
    if x[0] > 15:
        raise asyncio.CancelledError
    return 0.4

def interrupted(x, y):
    if x[0] > 15:
        raise KeyboardInterrupt
    return 0.4

def forks(x, y):
    if not (child := os.fork()):
        sys.exit(4)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) / 10

def keeps_the_lock(x, y):
    if x[0] > 15:
        ctypes.PyDLL(None).sleep(600)
    return 0.4
"""


@pytest.fixture
def config_of(case):
    def config(name, **keys):
        Path("code.py").write_text(CODE)
        entry = {"function": f"code.py:{name}", "vectorized": False, "measure": "mean"}
        return case("crashes") | {"curve_methods": [entry | keys]}

    return config


def guarded_run(config):
    """The cube and the failures of a run all of whose tasks are guarded."""
    study = load_study(config)
    ledger = Ledger(blank_table(study), study)
    plan, job = Plan(study, ledger), GuardedJob(Experiment.of(study, ledger.edges))
    while not plan.is_finished:
        task = plan.next_task(1, is_idle=True)
        plan.finish(task, job.run(task.pieces, 100, True, lambda call: None))
    return to_cube(ledger.table), [failure.text for failure in plan.failures]


@pytest.mark.faults
def test_a_crash_is_named_and_all_other_work_is_done(case):
    config = case("crashes")
    cube, (failure,) = guarded_run("crashes.yaml")
    assert re.match(f"Method 'crashes' failed .* replication {FIRST}: .* exit status 3", failure)
    assert f"replay crashes.yaml --scenario same --n 20x20 --replication {FIRST}" in failure
    assert cube["curve_replications"] == FIRST
    samples = Experiment.of(load_study(config), [1.0]).simulator(0, []).samples(0)
    assert (samples.x[:, 0] > 15).argmax() == FIRST
    alone = run_by_hand(config | {"curve_methods": []})
    assert (cube["pvalue_counts"] == alone["pvalue_counts"]).all()


@pytest.mark.faults
def test_on_local_workers_too_and_its_replay_survives(case):
    case("crashes")

    def sim(*arguments):
        command = [BIN / "glorenz-sim", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=200)

    done = sim("run", "crashes.yaml")
    assert done.returncode == 1
    cube = open_results("results/crashes.zarr")
    assert (cube["replications"], cube["curve_replications"]) == (600, FIRST)
    command = re.search("To replay it: glorenz-sim (.*)", done.stderr)[1]
    shown = sim(*command.split(), "--out", "samples.csv")
    assert "crashes failed: it ended its process with the exit status 3" in shown.stderr
    assert "adf" in shown.stdout
    assert float(Path("samples.csv").read_text().splitlines()[1].split(",")[1]) > 15


@pytest.mark.faults
def test_a_segmentation_fault_in_a_block_names_its_row_and_line_on_anyones_cluster(config_of):
    config = config_of("segfault", vectorized=True)
    options = LOOPBACK_CLUSTER | {"processes": True, "n_workers": 2, "threads_per_worker": 2}
    failure = rf"replication {FIRST}: .*SIGSEGV \(code.py, line 6\)"
    with (
        LocalCluster(**options) as cluster,
        Client(cluster, set_as_default=False) as own,
        pytest.raises(RunError, match=failure) as caught,
    ):
        run_study(config, client=own, output="s.zarr", progress=False)
    assert f"replication={FIRST}, isolated=True)" in str(caught.value)
    assert open_results("s.zarr")["replications"] == 600
    assert "SIGSEGV" in str(replay(config, replication=FIRST, isolated=True).errors["segfault"])


@pytest.mark.faults
def test_a_guarded_run_has_the_same_counts_and_keeps_to_a_timeout(config_of):
    sound = config_of("cancelled", on_error="undefined")
    cube, failures = guarded_run(sound)
    assert_same_counts(cube, run_by_hand(sound))
    assert (cube.attrs["behaviour"], failures) == (run_by_hand(sound).attrs["behaviour"], [])
    cube, (failure,) = guarded_run(config_of("keeps_the_lock", timeout=1))
    assert f"at replication {FIRST}: CallTimeout" in failure
    assert cube["replications"] == 600


@pytest.mark.parametrize(
    ("name", "error"), [("cancelled", "CancelledError"), ("interrupted", "KeyboardInterrupt")]
)
def test_any_exception_is_a_failure_of_its_test(config_of, client, name, error):
    with pytest.raises(RunError, match=rf"'{name}' failed .* {FIRST}: {error} \(code.py, line"):
        run_study(config_of(name), client=client, output="s.zarr", progress=False)
    assert open_results("s.zarr")["replications"] == 600


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs os.fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("keys", [{}, {"timeout": 60}])
def test_a_forked_child_that_exits_ends_there(config_of, keys):
    cube = run_by_hand(config_of("forks", **keys) | {"replications": 2})
    assert cube["curve_pvalue_counts"].sel(pvalue_edge=0.4) == 2
