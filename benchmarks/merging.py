"""Merging the parts of a large study, against the query of all its cells."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

from benchmarks.reports import LARGE_STUDIES
from benchmarks.timing import BIN, command, medians
from glorenz import run_study

_SIM = BIN / "glorenz-sim"
_PARTS = 20


def merge() -> Iterator[str]:
    """the commands `merge` of 20 parts and `query --format csv` of the whole, on 2,000 cells"""
    for name, study in LARGE_STUDIES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            config = study | {"seed": 1, "replications": 100}
            parts = _run_in_parts(config, folder, _PARTS)
            merging = [_SIM, "merge", "--overwrite", "whole.zarr"]
            querying = [_SIM, "query", "whole.zarr", "--format", "csv"]
            rivals = {
                "merge": partial(command, [*merging, *parts], folder),
                "query": partial(command, querying, folder),
            }
            merged, queried = medians(rivals, 3).values()
            # The same cells in fewer parts, so that only the number of parts differs.
            few = _peak_megabytes([*merging, *_run_in_parts(config, folder, 4)], folder)
            many = _peak_megabytes([*merging, *parts], folder)
        yield f"{name}: merge {merged:.1f} s, query {queried:.1f} s ({merged / queried:.1f} times)"
        yield f"  peak memory: {few:.0f} MB for 4 parts, {many:.0f} MB for {_PARTS}"


def _run_in_parts(config: dict[str, object], folder: Path, count: int) -> list[Path]:
    stores = [folder / f"{number}-of-{count}.zarr" for number in range(1, count + 1)]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **loopback) as cluster,  # type: ignore[arg-type]
        Client(cluster, set_as_default=False) as client,
    ):
        for number, store in enumerate(stores, 1):
            run_study(config, part=(number, count), output=store, client=client, progress=False)
    return stores


def _peak_megabytes(arguments: list[object], folder: Path) -> float:
    """The largest resident size that is seen in the command."""
    running = psutil.Popen(list(map(str, arguments)), cwd=folder, stdout=subprocess.DEVNULL)
    peak = 0
    while running.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, running.memory_info().rss)
        time.sleep(0.005)
    if running.returncode:
        raise RuntimeError(f"{arguments[1]} failed.")
    return peak / 1e6


BENCHMARKS = {"merge": merge}
