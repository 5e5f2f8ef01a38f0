"""Large clusters on one machine: real Dask workers, and a method that only sleeps."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster, Worker

from glorenz import run_study
from glorenz.cluster.local import LIGHT_MONITORING, LOOPBACK, WORKER_ENVIRONMENT
from glorenz.simulation.experiment import Experiment
from glorenz.simulation.streams import block_length
from glorenz.study.loading import load_study

_WORKERS = 100
_SECONDS = 60  # of work for each worker
_PAUSE = 0.5  # seconds for each block
_SIZES = [10, 11, 12, 13]
_SLEEPER = f"""
import time

def sleeper(x, y, t, rng):
    time.sleep({_PAUSE})
    return rng.random((len(x), len(t)))
"""
_ON_LOOPBACK: dict[str, Any] = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}


def _config(blocks: int, methods: list[str]) -> dict[str, Any]:
    return {
        "seed": 1,
        "t": 0.5,
        "sizes": _SIZES,
        "methods": methods,
        "replications": blocks // len(_SIZES) * block_length(_SIZES[0], _SIZES[0]),
        "scenarios": {"null": {"x": "exponential(1)", "y": "exponential(1)"}},
    }


def workers() -> Iterator[str]:
    """100 single-threaded worker processes: 4 cells, 60 s of work for each"""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "sleeper.py").write_text(_SLEEPER)
        cluster = LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **_ON_LOOPBACK)
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        stack.callback(logging.disable, logging.NOTSET)
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(_WORKERS), cluster.scheduler_address],
            stderr=subprocess.DEVNULL,
            env={**WORKER_ENVIRONMENT, **os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)},
            start_new_session=True,
        )
        stack.callback(process.wait)
        stack.callback(os.killpg, process.pid, signal.SIGKILL)
        stack.callback(logging.disable)  # the scheduler would report each worker that is killed
        client.wait_for_workers(_WORKERS, 300)

        config = _config(int(_WORKERS * _SECONDS / _PAUSE), [f"{folder}/sleeper.py:sleeper"])
        psutil.cpu_times_percent()
        began, used = time.perf_counter(), time.process_time()
        cube = run_study(config, client=client, output=folder / "a.zarr", progress=False)
        took, used = time.perf_counter() - began, time.process_time() - used
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    assert (cube["replications"] == config["replications"]).all()
    yield f"{took:.1f} s ({_SECONDS / took:.1%} efficiency)"
    yield f"the driver and its scheduler used {used / took:.0%} of a core"
    yield f"a virtual machine's host withheld {stolen:.0f}% of the processor time"


def _fork_workers(count: int, address: str) -> None:
    """Forked once the libraries are loaded, and with little monitoring, so that all fit here."""

    async def serve() -> None:
        options = {"nthreads": 1, "dashboard": False, "memory_limit": 0, **_ON_LOOPBACK}
        async with Worker(address, **options) as worker:
            await worker.finished()

    Experiment.of(load_study(_config(4, ["adf"])), [1.0]).load()
    dask.config.set(LIGHT_MONITORING)
    for _ in range(1, count):
        if not os.fork():
            break
    asyncio.run(serve())


if __name__ == "__main__":
    _fork_workers(int(sys.argv[1]), sys.argv[2])
