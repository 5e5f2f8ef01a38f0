"""A study leaves a worker that is not ours as it found it, and the user's process too."""

import io
import json
import logging
import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
from distributed import SchedulerPlugin

from glorenz import run_study
from glorenz.runner.driver import Driver
from tests.support import cluster_of, dask_worker, small_config

MINE = """
import warnings

def own(x, y, t, rng):
    warnings.warn("careful")
    return rng.random((len(x), len(t)))
"""
# The source of two tasks of someone else, as the worker cannot import this file.
OTHERS = """
import gc, os, sys, warnings
import distributed, numpy, psutil

def state():
    gc.collect()
    worker = distributed.get_worker()
    return {
        "showwarning": repr(warnings.showwarning),
        "filters": repr(warnings.filters),
        "importers": repr(sys.meta_path),
        "path": list(sys.path),
        "own modules": [name for name in sys.modules if name.startswith("_glorenz")],
        "policy": os.sched_getscheduler(0),
        "environment": dict(os.environ),
        "files": sorted(os.listdir(worker.local_directory)),
    }

def megabytes_kept():
    before = psutil.Process().memory_info().rss
    arrays = [numpy.ones(2**17) for _ in range(200)]  # of 1 MB each
    del arrays[:-1]
    return (psutil.Process().memory_info().rss - before) / 2**20
"""


@pytest.mark.faults
def test_someone_elses_task_finds_the_worker_as_it_was():
    Path("mine.py").write_text(MINE)
    others = {"__name__": "__main__"}
    exec(OTHERS, others)
    as_a_nanny_sets_it = {"MALLOC_TRIM_THRESHOLD_": "65536"}
    with (
        cluster_of(0) as (cluster, own),
        dask_worker(cluster.scheduler_address, "a", **as_a_nanny_sets_it),
    ):
        own.wait_for_workers(1, 90)
        # The libraries that a study imports add filters of their own.
        own.submit(exec, "import numba, scipy.special, scipy.stats", {}).result(90)
        before = own.submit(others["state"], pure=False).result(90)
        run_study(small_config(methods=["jel", "mine.py:own"]), client=own, output="a.zarr")
        assert own.submit(others["state"], pure=False).result(90) == before
        assert own.submit(others["megabytes_kept"]).result(90) < 20


def test_a_task_names_only_dask_and_the_standard_library():
    class Spy(SchedulerPlugin):
        def update_graph(self, scheduler, *, keys, **_):
            tasks.extend(scheduler.tasks[key].run_spec for key in keys)

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module.partition(".")[0], name))
            return super().find_class(module, name)

    tasks, names = [], set()
    with cluster_of(1) as (cluster, own):
        cluster.scheduler.add_plugin(Spy())
        run_study(small_config(replications=1), client=own, output="a.zarr", progress=False)
    Unpickler(io.BytesIO(pickle.dumps(tasks))).load()
    assert {module for module, _ in names} - sys.stdlib_module_names == {"dask"}
    assert not {name for _, name in names} & {"eval", "exec"}


def settings_of_this_process():
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application", "bokeh")]
    handlers = [handler.level for logger in loggers for handler in logger.handlers]
    return {
        "Dask's config": json.dumps(dask.config.config, sort_keys=True, default=repr),
        "levels": [logger.level for logger in loggers] + handlers,
        "warnings": (warnings.showwarning, list(warnings.filters)),
        "importers": list(sys.meta_path),
        "path": list(sys.path),
    }


@pytest.mark.faults
def test_runs_that_overlap_in_threads_leave_the_users_settings(run, monkeypatch):
    """The first to begin is the first to end, which is the order that restores wrong values."""
    Path("mine.py").write_text(MINE)
    config = small_config(methods=["adf", "mine.py:own"], replications=1)
    run(**config)  # so that all libraries are imported
    begun, second_may_end = threading.Semaphore(0), threading.Event()
    both_have_begun, drive, meanwhile = threading.Barrier(2, timeout=90), Driver.run, []

    def drive_in_order(*arguments):
        begun.release()
        both_have_begun.wait()
        meanwhile.append(dask.config.get("distributed.comm.require-encryption"))
        if threading.current_thread().name.endswith("_1"):
            second_may_end.wait(90)
        drive(*arguments)

    monkeypatch.setattr(Driver, "run", drive_in_order)
    encrypted = dask.config.set({"distributed.comm.require-encryption": True})
    with encrypted, ThreadPoolExecutor(2) as threads:
        before, runs = settings_of_this_process(), []
        for output in "a.zarr", "b.zarr":
            runs.append(threads.submit(run_study, config, output=output, workers=1))
            assert begun.acquire(timeout=90)
        runs[0].result(90)
        second_may_end.set()
        runs[1].result(90)
        assert settings_of_this_process() == before
    assert meanwhile == [True, True]
