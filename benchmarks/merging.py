"""Merging the parts of a large study, against the query of all its cells."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from benchmarks.reports import LARGE_STUDIES
from benchmarks.timing import BIN, command, medians
from glorenz import run_study
from glorenz.runner.parts import cells_of_part
from glorenz.store.blank import blank_table
from glorenz.store.cube import to_cube
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import Part, Study, load_study

_SIM = BIN / "glorenz-sim"
_PARTS = 20


def merge() -> Iterator[str]:
    """the commands `merge` of 20 parts and `query --format csv` of the whole, on 2,000 cells"""
    for name, grid in LARGE_STUDIES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            config = grid | {"seed": 1, "replications": 100}
            study = load_study(config)
            whole = run_study(config, output=folder / "one.zarr", progress=False)
            parts = _cut(whole, study, folder, _PARTS)
            merging = [_SIM, "merge", "--overwrite", "whole.zarr"]
            querying = [_SIM, "query", "whole.zarr", "--format", "csv"]
            rivals = {
                "merge": partial(command, [*merging, *parts], folder),
                "query": partial(command, querying, folder),
            }
            merged, queried = medians(rivals, 3).values()
            # The same cells in fewer parts, so that only the number of parts differs.
            few = _peak_megabytes([*merging, *_cut(whole, study, folder, 4)], folder)
            many = _peak_megabytes([*merging, *parts], folder)
        yield f"{name}: merge {merged:.1f} s, query {queried:.1f} s ({merged / queried:.1f} times)"
        yield f"  peak memory: {few:.0f} MB for 4 parts, {many:.0f} MB for {_PARTS}"


def _cut(whole: xr.Dataset, study: Study, folder: Path, count: int) -> list[Path]:
    """The stores that `run --part` would write, cut from the whole to spare so many runs."""
    stores = []
    for number in range(1, count + 1):
        cells = list(cells_of_part(study, Part(number, count)))
        own = np.unravel_index(cells, (whole.sizes["scenario"], whole.sizes["n"]))
        part = to_cube(blank_table(study)).assign_attrs(whole.attrs)
        for name in (name for name in whole if "n" in whole[name].dims):
            part[name].data[own] = whole[name].data[own]
        stores.append(folder / f"{number}-of-{count}.zarr")
        StoreWriter(stores[-1], part).close()
    return stores


def _peak_megabytes(arguments: list[object], folder: Path) -> float:
    """The largest resident size that is seen in the command."""
    running = psutil.Popen(
        list(map(str, arguments)), cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    peak = 0
    while running.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, running.memory_info().rss)
        time.sleep(0.005)
    if running.returncode:
        raise RuntimeError(f"{arguments[1]} failed.")
    return peak / 1e6


BENCHMARKS = {"merge": merge}
