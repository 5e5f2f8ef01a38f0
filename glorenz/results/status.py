"""How complete a store is, and what made it."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glorenz.errors import IncompleteWarning
from glorenz.store.lock import holder
from glorenz.store.reading import open_results
from glorenz.store.schema import families, software_bit

_CELLS_LISTED = 15


def warn_if_incomplete(complete: Any) -> None:
    if lacking := int(np.count_nonzero(~np.asarray(complete))):
        warnings.warn(
            f"{lacking:,} of {len(complete):,} results are incomplete: they rest on fewer "
            "replications than the config asks for, or on none. `glorenz-sim status` has details.",
            IncompleteWarning,
            stacklevel=2,
        )


def describe_versions(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def status_lines(store: Path) -> list[str]:
    """What `glorenz-sim status` prints."""
    running, cube = holder(store), open_results(store)
    done, target, software = (
        _by_cell(cube, n) for n in ("replications", "target_replications", "software")
    )
    methods = _methods(cube)
    asked, lacking = target > 0, done < target
    cells = np.argwhere(lacking.any(axis=2))
    state = "incomplete" if len(cells) else "complete"
    share = (
        np.floor(1000 * np.minimum(done, target).sum(dtype=float) / target.sum(dtype=float)) / 10
    )
    finished = asked.any(axis=2).sum() - len(cells)
    lines = [
        f"Study:        {cube.attrs['name']}, seed {cube.attrs['seed']}",
        f"State:        {state}" + (f", running ({running})" if running else ""),
        f"Done:         {share:g}% of the work, {finished:,} of {finished + len(cells):,} cells",
        f"Replications: {span(done[asked])}",
        f"Tests:        {', '.join(dict.fromkeys(methods))} at {cube.sizes['t']} values of t",
    ]
    if kept := np.count_nonzero(done[~asked]):
        lines.append(f"Also kept:    {kept:,} results from earlier configs")
    for i, versions in enumerate(cube.attrs["software"]):
        count = np.count_nonzero(software & software_bit(i))
        lines.append(f"Made by:      {describe_versions(versions)} ({count:,} results)")
    lines += ["Missing:"] if len(cells) else []
    for i, j in cells[:_CELLS_LISTED]:
        short = lacking[i, j]
        lines.append(
            f"  {cube['scenario'].data[i]}, n = {cube['n'].data[j]}: {span(done[i, j, short])} of "
            f"{target[i, j].max():,} replications for {', '.join(dict.fromkeys(methods[short]))}"
        )
    if len(cells) > _CELLS_LISTED:
        lines.append(f"  and {len(cells) - _CELLS_LISTED:,} more cells")
    if len(cells) and not running:
        lines.append("To resume, run the same `glorenz-sim run` command again.")
    return lines


def _by_cell(cube: xr.Dataset, name: str) -> np.ndarray:
    """By scenario, n and test: each method at each t, and then the whole-curve tests."""
    cells = cube.sizes["scenario"], cube.sizes["n"]
    return np.dstack([cube[f.prefix + name].data.reshape(*cells, -1) for f in families(cube)])


def _methods(cube: xr.Dataset) -> np.ndarray:
    whole = cube["curve_method"].data if "curve_method" in cube.dims else []
    return np.concatenate([np.tile(cube["method"].data, cube.sizes["t"]), whole])


def span(counts: Any) -> str:
    """Like "1,000" or "256 to 1,000"."""
    low, high = counts.min(), counts.max()
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
