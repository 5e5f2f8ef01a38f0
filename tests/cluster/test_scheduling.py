"""Clusters that grow and shrink, and workers that are paused, frozen, busy or unfit."""

import asyncio
import contextlib
import copy
import json
import os
import shutil
import signal
import socket
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import SchedulerPlugin, Worker
from distributed.core import Status

from glorenz import open_results, run_study
from glorenz.cluster import monitor, tasks
from glorenz.errors import RunError
from glorenz.runner import driver, plan
from glorenz.simulation.experiment import Experiment
from tests.cluster.helpers import STORE, wait_for_message
from tests.support import (
    assert_same_counts,
    cluster_of,
    dask_worker,
    has_progress,
    paced_study,
    pause,
    small_config,
    unpace,
    wait_until,
)


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0.5)
    monkeypatch.setattr(driver, "_FIRST_REMINDER", 0.5)
    monkeypatch.setattr(plan.Plan, "longest_task", lambda *_: 0.5)


def in_background(client, config="study.yaml"):
    """If a test fails, closing its client ends the run."""
    return ThreadPoolExecutor(1).submit(run_study, config, client=client, output=STORE)


def assert_fresh_counts(client):
    unpace()
    fresh = run_study("study.yaml", client=client, output="fresh.zarr", progress=False)
    assert_same_counts(open_results(STORE), fresh)


def held_by(cluster, address):
    return len(cluster.scheduler.workers[address].processing)


@contextlib.contextmanager
def someone_elses_task(client, worker):
    """One that keeps the worker busy until the block ends."""
    released = Path("released").resolve()
    task = client.submit(wait_until, released.exists, 600, workers=[worker.address])
    wait_until(lambda: worker.state.executing)
    try:
        yield task
    finally:
        released.touch()


class Spy(SchedulerPlugin):
    def __init__(self):
        self.prefixes, self.restricted, self.backlog = set(), 0, 0

    def update_graph(self, scheduler, *, keys, **_):
        self.backlog = max(self.backlog, len(scheduler.tasks))
        for task in map(scheduler.tasks.get, keys):
            self.prefixes.add(task.prefix.name)
            self.restricted += bool(task.worker_restrictions or task.resource_restrictions)


@pytest.mark.faults
def test_an_adaptive_cluster_grows_from_nothing_to_its_maximum_and_shrinks_again(
    client, monkeypatch
):
    monkeypatch.setattr(plan.Plan, "longest_task", lambda *_: 90)  # so that nothing is resent
    paced_study(0.2, replications=150_000, sizes=10)
    with cluster_of(0) as (cluster, own):
        cluster.scheduler.add_plugin(spy := Spy())
        cluster.adapt(minimum=0, maximum=9, interval="200ms")  # more than the first backlog needs
        run = in_background(own)
        wait_until(lambda: run.done() or len(cluster.scheduler.workers) == 9)
        assert not run.done(), run.result()
        wait_until(lambda: all(w.processing for w in list(cluster.scheduler.workers.values())))
        unpace()
        run.result(90)
        wait_until(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks)
        kept = cluster.scheduler.task_metadata
        assert [kept[key] for key in kept if key.startswith("glorenz")] == [b""]
    assert (spy.prefixes, spy.restricted) == ({"glorenz-study"}, 0)
    assert 32 <= spy.backlog < 15 * 9
    assert_fresh_counts(client)


@pytest.mark.faults
def test_a_study_ends_though_a_worker_is_paused_with_its_tasks(client, monkeypatch):
    """With no wait for them to be late, in which an adaptive cluster would retire the other."""
    monkeypatch.setattr(plan.Plan, "longest_task", lambda *_: 90)
    paced_study(0.1, replications=20_000, sizes=10)
    with cluster_of(2) as (cluster, own):
        cluster.sync(cluster.scheduler.extensions["stealing"].stop)  # which might rescue them
        run, worker = in_background(own), cluster.workers[0]
        wait_until(lambda: held_by(cluster, worker.address) > 1)
        pause(worker)
        wait_until(lambda: not worker.state.executing)
        unpace()
        run.result(90)
    assert_fresh_counts(client)


def test_a_study_ends_though_a_worker_is_busy_for_good(client):
    paced_study(0.01, replications=20_000, sizes=10)
    with cluster_of(2) as (cluster, own), someone_elses_task(own, cluster.workers[0]) as other:
        in_background(own).result(90)
        assert other.status == "pending"
    assert_fresh_counts(client)


def test_a_study_ends_though_a_worker_is_frozen_with_its_tasks(client):
    paced_study(0.1, replications=40_000, sizes=10)
    with cluster_of(1) as (cluster, own), dask_worker(cluster.scheduler_address, "a") as frozen:
        own.wait_for_workers(2, 90)
        (address,) = cluster.scheduler.workers.keys() - {cluster.workers[0].address}
        run = in_background(own)
        wait_until(lambda: held_by(cluster, address))
        frozen.send_signal(signal.SIGSTOP)
        unpace()
        run.result(90)
        assert address in cluster.scheduler.workers  # Dask has not given it up yet
        frozen.kill()
    assert_fresh_counts(client)


@pytest.mark.faults
def test_a_frozen_worker_is_named_with_the_remedy_and_its_work_counts_if_it_thaws(
    client, capsys, skip_ahead
):
    paced_study(0.1, replications=40_000, sizes=10)
    with cluster_of(0) as (cluster, own), dask_worker(cluster.scheduler_address, "a") as worker:
        own.wait_for_workers(1, 90)
        (address,) = cluster.scheduler.workers
        run = in_background(own)
        wait_until(has_progress)
        worker.send_signal(signal.SIGSTOP)
        frozen = f"{address}, which does not answer, and may be frozen"
        said = wait_for_message(capsys, frozen, lambda: skip_ahead(0.5))
        unpace()
        worker.send_signal(signal.SIGCONT)
        run.result(90)
    assert "restart it or add a worker" in said
    assert "firewall" not in said
    assert_fresh_counts(client)


def test_a_run_says_what_it_is_waiting_for(client, capsys):
    paced_study(0, sizes=10)
    with cluster_of(1) as (cluster, own):
        with someone_elses_task(own, worker := cluster.workers[0]) as other:
            run = in_background(own)
            busy = "which is busy with other tasks. Wait for those, or add a worker."
            wait_for_message(capsys, f"Waiting for worker {worker.address}, {busy}")
            pause(worker)
            wait_for_message(capsys, f"Waiting for worker {worker.address}, which is paused")
        worker.loop.add_callback(setattr, worker, "status", Status.running)
        run.result(90)
        assert other.result()
    assert_fresh_counts(client)


@pytest.mark.faults
def test_a_worker_that_takes_no_connections_is_named_with_the_remedy(capsys, skip_ahead):
    """Its address leads to a closed port. test_hosts.py has a real firewall."""
    with socket.socket() as closed, cluster_of(0) as (cluster, own):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        cluster.worker_spec["a"] = copy.deepcopy(cluster.new_spec)
        cluster.worker_spec["a"]["options"]["contact_address"] = address
        cluster.scale(1)
        run = in_background(own, small_config())
        said = wait_for_message(capsys, "No usable workers", lambda: skip_ahead(0.1))
        cluster.scale(2)
        assert (run.result(90)["replications"] == 600).all()
    reminder = said.partition("No usable workers")[2]
    assert f"{address}, which is alive, but the scheduler cannot connect to it" in reminder
    assert "firewall" in reminder


@pytest.mark.faults
def test_a_silent_scheduler_is_named_and_its_workers_are_not_blamed(capsys, skip_ahead):
    paced_study(0.05, replications=150_000, sizes=10)
    with cluster_of(1) as (cluster, own):
        run = in_background(own)
        wait_until(has_progress)
        capsys.readouterr()
        handlers = cluster.scheduler.handlers
        usual, is_asked, may_answer = handlers["identity"], threading.Event(), threading.Event()

        async def late_identity(n_workers):
            is_asked.set()
            await asyncio.to_thread(may_answer.wait, 90)
            return usual(n_workers=n_workers)

        handlers["identity"] = late_identity
        assert is_asked.wait(90)
        skip_ahead(30)
        said = wait_for_message(capsys, "The scheduler has not answered")
        may_answer.set()
        said += wait_for_message(capsys, "The scheduler answers again.")
        unpace()
        run.result(90)
    assert "network link" in said
    assert "frozen" not in said


def test_a_run_that_compiles_says_so_and_nothing_of_waiting(
    client, monkeypatch, capsys, skip_ahead
):
    loading_times, looks = monitor.WorkerMonitor.loading_times, []

    def look_at_the_compiling(self):
        if times := loading_times(self):
            looks.append(times)
        return times

    def compile_for_a_minute(_):
        wait_until(lambda: looks)
        skip_ahead(60)
        so_far = len(looks)
        wait_until(lambda: len(looks) > so_far + 1)

    monkeypatch.setattr(driver, "_FIRST_REMINDER", 30)  # so that only the skip can bring one
    monkeypatch.setattr(monitor.WorkerMonitor, "loading_times", look_at_the_compiling)
    monkeypatch.setattr(Experiment, "delay", lambda _: "Compiling.")
    monkeypatch.setattr(Experiment, "load", compile_for_a_minute)
    monkeypatch.setattr(plan.Plan, "longest_task", lambda *_: 0.1)
    run_study(small_config(replications=1), client=client, output=STORE)
    said = capsys.readouterr().err
    assert (said.count("Compiling."), said.count("No result")) == (1, 0)


@pytest.mark.faults
def test_a_study_outlives_many_walltimes_and_a_restart_of_the_scheduler(client):
    paced_study(0.05, replications=100_000, sizes=10)
    with cluster_of(0) as (cluster, own):
        scheduler, run = cluster.scheduler, in_background(own)

        async def job(finished):
            """A worker that is cut off while it holds tasks, after it has finished so many."""
            options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            async with Worker(scheduler.address, **options) as worker:
                while worker.state.executed_count < finished or not worker.state.executing:
                    assert not run.done(), run.result()
                    await asyncio.sleep(0.01)
                await scheduler.remove_worker(worker.address, stimulus_id="walltime")

        # The fourth death in a row makes Dask give a task up. It then runs alone, and is hit again.
        # Later jobs live long enough to finish what the one before died on.
        for finished in 0, 0, 0, 0, 1, 3, 3, 3, 3:
            cluster.sync(job, finished, callback_timeout=90)
        own.restart(wait_for_workers=False)
        tasks._jobs.clear()  # as in a new process
        unpace()
        cluster.scale(1)
        run.result(90)
    assert_fresh_counts(client)


@pytest.mark.faults
def test_work_that_kills_workers_is_told_from_the_work_beside_it():
    """On workers of several threads, whose other tasks die with it each time."""
    Path("poison.py").write_text(
        "import time, distributed\n"
        "def draw(rng, size):\n"
        "    worker = distributed.get_worker()\n"
        "    worker.loop.add_callback(worker.batched_stream.comm.abort)\n"
        "    time.sleep(0.1)\n"
        "    return rng.random(size)\n"
    )
    paced_study(0.05, replications=5_000, sizes=10)
    config = json.loads(Path("study.yaml").read_text())
    config["scenarios"]["poison"] = {"x": 'sampler("poison.py:draw")', "y": "gamma(2)"}
    with cluster_of(0) as (cluster, own):

        async def nanny():
            options = {"nthreads": 4, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            while not run.done():
                async with Worker(cluster.scheduler_address, **options) as worker:
                    while worker.status == Status.running and not run.done():
                        await asyncio.sleep(0.02)

        run = in_background(own, config)
        cluster.sync(nanny, callback_timeout=90)
    with pytest.raises(RunError, match="scenario 'poison'.* 5 workers died"):
        run.result()
    assert open_results(STORE)["replications"][:, 0, 0, 0].data.tolist() == [5_000, 0]


def another_python():
    """One that can run this environment's Dask, whose own code is pure Python."""
    homes = [*os.get_exec_path(), *Path.home().glob(".pyenv/versions/*/bin")]
    # It borrows our packages, which may lack the backports that 3.11 needs.
    for minor in {12, 13, 14} - {sys.version_info.minor}:
        for home in homes:
            if "shims" not in str(home) and (found := shutil.which(f"python3.{minor}", path=home)):
                return found, f"3.{minor}"
    pytest.skip("no other Python is installed")


@pytest.mark.faults
def test_a_worker_on_another_python_is_named_once_and_not_harmed(client, capsys):
    python, version = another_python()

    def own_method(x, y, t, rng):  # travels as bytecode, which would crash that worker
        return rng.random((len(x), len(t)))

    config = small_config(methods=["jel", own_method], replications=30_000)
    with (
        cluster_of(0) as (cluster, own),
        dask_worker(
            cluster.scheduler_address, "a", python=python, PYTHONPATH=sysconfig.get_path("purelib")
        ) as stranger,
    ):
        own.wait_for_workers(1, 90)
        (address,) = cluster.scheduler.workers
        with pytest.raises(RunError, match=f"No worker can run the study: {address} has another"):
            run_study(config, client=own, output=STORE, progress=False)
        cluster.scale(1)
        own.wait_for_workers(2, 90)
        cube = in_background(own, config).result(90)
        assert stranger.poll() is None
        assert own.submit(abs, -2, workers=[address]).result(30) == 2
    said = capsys.readouterr().err
    assert said.count(address) == 1
    assert f"{address}: it has another version: Python {version} (here" in said
    assert_same_counts(cube, run_study(config, client=client, output="b.zarr", progress=False))
