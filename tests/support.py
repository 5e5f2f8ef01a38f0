"""What several test modules share."""

import contextlib
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from click.testing import CliRunner
from distributed import Client, LocalCluster
from distributed.core import Status

from glorenz import open_results
from glorenz.cli.main import glorenz, glorenz_sim
from glorenz.errors import GlorenzWarning

BIN = Path(sys.executable).parent
NAMES = ["<b>a&b</b>", "50%_$x$", "=1+1", r"[χ²], \x{~^} #--|"]  # that must stay text
SUBJECTS = "rates", "intervals", "contrasts"
LOOPBACK_CLUSTER = {
    "processes": False,
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]

# A sampler whose pace a test sets through a file, so that a run is long without being costly.
PACED_SAMPLER = """
import pathlib, time

def draw(rng, size):
    pause = pathlib.Path(__file__).with_name("pause")
    time.sleep(float(pause.read_text() or 0) if pause.exists() else 0)
    return rng.gamma(2, size=size)
"""


def small_config(**changes):
    return {
        "seed": 7,
        "replications": 600,
        "t": [0.2, 0.5],
        "sizes": [[10, 15], [30, 30]],
        "methods": ["adf", "jel"],
        "scenarios": {
            "null": {"x": "chi2(4)", "y": "chi2(4)"},
            "shift": {"x": "chi2(4)", "y": "chi2(5.5)", "baseline": "null"},
        },
        **changes,
    }


def write_config(name="study.yaml", **changes):
    Path(name).write_text(json.dumps(small_config(**changes), indent=1))
    return name


def paced_study(pause, **changes):
    """Writes study.yaml, whose every block sleeps for `pause` seconds until `unpace`."""
    Path("paced.py").write_text(PACED_SAMPLER)
    Path("pause").write_text(str(pause))
    scenarios = {"paced": {"x": 'sampler("paced.py:draw")', "y": "gamma(2)"}}
    return write_config(scenarios=scenarios, **changes)


def unpace():
    Path("pause").write_text("0")


def sim(*arguments):
    return CliRunner().invoke(glorenz_sim, list(map(str, arguments)), catch_exceptions=False)


def compare_command(*arguments):
    return CliRunner().invoke(glorenz, ["compare", *map(str, arguments)], catch_exceptions=False)


@contextlib.contextmanager
def process(*command, log="log.txt", **options):
    """A background process in a session of its own, which is killed at the end."""
    with Path(log).open("w") as file:
        started = subprocess.Popen(
            list(map(str, command)), stdout=file, stderr=file, start_new_session=True, **options
        )
    try:
        yield started
    finally:
        started.kill()
        started.wait()
        if started.stdin:
            started.stdin.close()


@contextlib.contextmanager
def cluster_of(workers, threads=1):
    """Workers inside this process, where a test can reach into them."""
    with (
        LocalCluster(n_workers=workers, threads_per_worker=threads, **LOOPBACK_CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def pause(worker):
    """As its memory monitor does, which would otherwise undo it."""
    worker.memory_manager.memory_pause_fraction = False
    worker.loop.add_callback(setattr, worker, "status", Status.paused)


def dask_worker(address, name, *options, python=sys.executable, **environment):
    """`dask worker` in a folder of its own, where it finds none of the study's files."""
    Path(name).mkdir(exist_ok=True)
    command = [python, "-m", "distributed.cli.dask_worker", address, *ON_LOOPBACK]
    plain = ["--nthreads", 1, "--no-nanny", "--local-directory", "."]
    return process(
        *command, *plain, *options, log=f"{name}.txt", cwd=name, env=os.environ | environment
    )


def wait_until(condition, timeout=90):
    """A costly condition, such as one that reads a store, is asked less often."""
    deadline, asked = time.monotonic() + timeout, time.monotonic()
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(min(max(0.05, 4 * (time.monotonic() - asked)), 0.5))
        asked = time.monotonic()
    return value


def has_progress(store="results/study.zarr"):
    return Path(store).exists() and bool(open_results(store)["replications"].any())


def are_gone(processes):
    def is_gone(child):
        try:
            return not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def assert_same_counts(actual, expected):
    """Wherever `expected` has labels."""
    names = [n for n in expected if not n.endswith(("software", "target_replications"))]
    chosen = actual[names].sel({dim: expected[dim].data for dim in expected[names].dims})
    for name in names:
        np.testing.assert_array_equal(chosen[name], expected[name], err_msg=name)


def open_plainly(store):
    """As someone without glorenz does. Every variable must agree with the others."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)  # of other tests' garbage
        cube = xr.open_zarr(store).load()
    done = cube["replications"]
    assert (cube["pvalue_counts"].sum("pvalue_edge") + cube["undefined"] == done).all()
    below = cube["pvalue_counts"].where(cube["pvalue_edge"] <= cube["alpha"], 0).sum("pvalue_edge")
    assert (below == cube["rejections"]).all()
    rate = cube["rejections"] / done.where(done > 0)
    np.testing.assert_array_equal(cube["rejection_rate"], rate)
    np.testing.assert_allclose(cube["mc_se"], np.sqrt(rate * (1 - rate) / done))
    return cube


def quietly():
    return warnings.catch_warnings(action="ignore", category=GlorenzWarning)
