"""Whole runs, through the command and with real worker processes."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
import xarray as xr

from benchmarks.clusters import workers
from benchmarks.kernels import PAPER, T
from benchmarks.timing import BIN, command, medians, seconds
from glorenz import open_results, run_study
from glorenz.runner import plan
from glorenz.shipped import configs_folder
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from glorenz.summaries.bins import PVALUE_EDGES

_PAPER = configs_folder() / "paper.yaml"
_RUN = [BIN / "glorenz-sim", "run", "--workers", 2, "--overwrite"]
_EMPTY_CLUSTER = """
import click, dask, distributed, numba, numpy, pydantic, rich, ruamel.yaml, scipy, xarray, zarr
if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        distributed.Client(cluster).close()
"""


@contextlib.contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def _config(**changes: Any) -> dict[str, Any]:
    scenarios = {"null": {"x": "chi2(4)", "y": "chi2(4)"}}
    return {"seed": 1, "t": T, "sizes": 100, "methods": PAPER, "scenarios": scenarios, **changes}


def million() -> Iterator[str]:
    """the paper's design at 1,000,000 replications on two workers, start-up and checkpoints in"""
    experiment, share = Experiment.of(load_study(_PAPER), list(PVALUE_EDGES)), 5
    experiment.load()
    pieces = [Piece(cell, 0, 10**6 // share, (0, 1, 2), tuple(range(9))) for cell in range(24)]
    one_core = partial(seconds, partial(experiment.run, pieces, float("inf")))
    # A shared core changes its speed for seconds at a time. A whole run averages over that, so the
    # single core is timed at length, before and after each run, and averaged too.
    parts, runs = [one_core()], []
    with _scratch() as folder:
        for _ in range(3):
            runs.append(seconds(partial(command, [*_RUN, _PAPER, "--replications", "1e6"], folder)))
            parts.append(one_core())
    alone, run = share * np.mean(parts), np.mean(runs)
    yield f"{run:.1f} s; one core would take {alone:.1f} s ({alone / 2 / run:.1%} efficiency)"


def keeping() -> Iterator[str]:
    """the paper's study at 100,000 replications, with `keep: 10000` over without"""
    with _scratch() as folder:
        (folder / "kept.yaml").write_text(f"{_PAPER.read_text()}keep: 10000\n")
        rounds = []
        for _ in range(3):
            for config in _PAPER, "kept.yaml":
                began = sum(os.times()[2:4])  # of the processes that have ended
                wall = seconds(partial(command, [*_RUN, config, "--replications", "1e5"], folder))
                rounds.append((wall, sum(os.times()[2:4]) - began))
        size = sum(file.stat().st_size for file in (folder / "results").rglob("c.*"))
    plain, kept = np.median(np.reshape(rounds, (-1, 2, 2)), axis=0)
    for clock, without, with_ in zip(("in all", "of processor time"), plain, kept, strict=True):
        yield f"{with_:.1f} s over {without:.1f} s {clock} ({with_ / without:.2f} times)"
    yield f"the store takes {size / 1e6:.0f} MB"


def start_up() -> Iterator[str]:
    """configs/paper.yaml as shipped, beside an empty two-process Dask cluster"""
    with _scratch() as folder:
        (folder / "empty.py").write_text(_EMPTY_CLUSTER)
        cold = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        first = seconds(partial(command, [*_RUN, _PAPER], folder, cold))
        rivals = {
            "paper": partial(command, [*_RUN, _PAPER], folder, cold),
            "empty": partial(command, [sys.executable, "empty.py"], folder),
            "help": partial(command, [BIN / "glorenz-sim", "--help"], folder),
        }
        paper, empty, help_ = medians(rivals, 7).values()
    yield f"{paper:.2f} s over {empty:.2f} s ({paper / empty:.2f} times); --help {help_:.2f} s"
    yield f"the first run takes {first - paper:.1f} s longer, to compile"


def _peak_megabytes(config: dict[str, Any]) -> tuple[float, float]:
    """The largest resident size seen in the driver, and in any worker."""
    peaks = [0, 0]
    with _scratch() as folder:
        (folder / "study.yaml").write_text(json.dumps(config))
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        driver = psutil.Popen([*map(str, _RUN), "study.yaml"], cwd=folder, **quiet)
        while driver.poll() is None:
            with contextlib.suppress(psutil.Error):
                for member in driver, *driver.children():
                    role = int(member is not driver)
                    peaks[role] = max(peaks[role], member.memory_info().rss)
            time.sleep(0.02)
    assert driver.returncode == 0
    return peaks[0] / 1e6, peaks[1] / 1e6


def memory() -> Iterator[str]:
    """peak resident megabytes, by replications and by sample size"""
    few, many = (_peak_megabytes(_config(replications=count)) for count in (10**5, 10**7))
    for role, small, large in zip(("driver", "worker"), few, many, strict=True):
        yield f"{role}: {small:.0f} at 1e5, {large:.0f} at 1e7 ({large / small - 1:+.1%})"
    for n in 10**5, 10**6:
        _, worker = _peak_megabytes(_config(sizes=n, replications=10**8 // n))
        yield f"worker at n1 = n2 = {n:,}: {worker:.0f}"


def _checkpointing(cube: xr.Dataset, store: Path, *, scenarios_done: int) -> Callable[[], None]:
    """A checkpoint of the first cell, in a store where only the first scenarios have results."""
    cube = cube.copy(deep=True)
    counted = [name for name in cube if "n" in cube[name].dims]
    for name in counted:
        values = cube[name].data
        values[scenarios_done:] = np.nan if values.dtype.kind == "f" else 0
    writer = StoreWriter(store, cube)

    def checkpoint() -> None:
        for name in counted:
            cube[name].data[0, 0] += 1
        writer.checkpoint([(0, 0)])

    checkpoint()  # the first fills the second set of files
    return checkpoint


def grid() -> Iterator[str]:
    """2,000 cells of 27 tests: run to 1,000 replications, extended to 2,000, and queried"""
    scenarios = {f"s{i}": {"x": "chi2(4)", "y": f"chi2({4 + i / 100})"} for i in range(200)}
    config = _config(scenarios=scenarios, sizes=list(range(10, 110, 10)), replications=1000)
    with _scratch() as folder:
        store = folder / "grid.zarr"
        run = partial(run_study, config, output=store, workers=2, progress=False)
        first, second = seconds(run), seconds(partial(run, replications=2000))
        query = seconds(
            partial(command, [BIN / "glorenz-sim", "query", store, "--format", "csv"], folder)
        )
        cube = open_results(store)
        rivals = {
            name: _checkpointing(cube, folder / name, scenarios_done=done)
            for name, done in (("early", 10), ("late", 200))
        }
        early, late = medians(rivals, 21).values()
        at_rest, running = (len(list(path.rglob("*"))) for path in (store, folder / "late"))
    yield f"run {first:.1f} s, extension {second:.1f} s, all 162,000 rates as CSV {query:.1f} s"
    yield f"{at_rest} files and folders at rest, {running} during a run"
    yield f"a checkpoint takes {1e3 * early:.0f} ms with 5% done, {1e3 * late:.0f} ms with all done"


def driver() -> Iterator[str]:
    """the processor time of the driver and its scheduler for each task, with tasks of one block"""
    used = []
    with _scratch() as folder, mock.patch.object(plan, "task_seconds", lambda _: 1e-4):
        for tasks in 10, 10, 5010:  # the first pays for the imports
            began = time.process_time()
            run_study(
                _config(replications=256 * tasks),
                output=folder / "a.zarr",
                workers=2,
                overwrite=True,
                progress=False,
            )
            used.append(time.process_time() - began)
    cost = (used[2] - used[1]) / 5000
    yield f"{1e3 * cost:.2f} ms"


BENCHMARKS = {f.__name__: f for f in (start_up, million, keeping, memory, grid, driver, workers)}
