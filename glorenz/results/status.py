"""How complete a store is, and what made it."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glorenz.errors import IncompleteWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted, span
from glorenz.store.folder import lock_holder
from glorenz.store.reading import read_store
from glorenz.store.schema import all_families, families, software_bit
from glorenz.urls import Place, locate

_CELLS_LISTED = 15


def warn_if_incomplete(complete: Any) -> None:
    if lacking := int(np.count_nonzero(~np.asarray(complete))):
        state = "is incomplete: it rests" if lacking == 1 else "are incomplete: they rest"
        warnings.warn(
            f"{lacking:,} of {counted(len(complete), 'result')} {state} on fewer replications "
            "than the config asks for, or on none. `glorenz-sim status` has details.",
            IncompleteWarning,
            stacklevel=2,
        )


def describe_versions(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def status_lines(place: Place) -> list[str]:
    """What `glorenz-sim status` prints."""
    store = locate(place)
    running = lock_holder(store) if isinstance(store, Path) else None
    cube = read_store(store)
    part = cube.attrs.get("part")
    if part:
        _ask_only_for(cube, part["cells"])
    missing = missing_lines(cube)
    state = "incomplete" if missing else "complete"
    if part:
        state = f"part {part['number']} of {part['of']} is {state}"
    lines = [
        f"Study:        {cube.attrs['name']}, seed {cube.attrs['seed']}",
        f"State:        {state}" + (f", running ({running})" if running else ""),
        *_progress_lines(cube),
        *_method_lines(cube),
        *_origin_lines(cube),
        *missing,
    ]
    if missing and not running:
        lines.append("To resume, run the same `glorenz-sim run` command again.")
    elif part:
        lines.append("`glorenz-sim merge` joins it with the other parts.")
    return [printable(line) for line in lines]


def missing_lines(cube: xr.Dataset) -> list[str]:
    """A list of the cells that have fewer replications than are asked for. It is empty if none."""
    done = _by_cell(cube, "replications")
    target = _by_cell(cube, "target_replications")
    is_lacking = done < target
    cells = np.argwhere(is_lacking.any(axis=2))
    if not len(cells):
        return []
    methods = _methods(cube)
    lines = ["Missing:"]
    for i, j in cells[:_CELLS_LISTED]:
        short = is_lacking[i, j]
        lines.append(
            f"  {cube['scenario'].data[i]}, n = {cube['n'].data[j]}: {span(done[i, j, short])} of "
            f"{counted(target[i, j].max(), 'replication')} for "
            f"{', '.join(dict.fromkeys(methods[short]))}"
        )
    if len(cells) > _CELLS_LISTED:
        lines.append(f"  and {counted(len(cells) - _CELLS_LISTED, 'more cell')}")
    return lines


def _ask_only_for(cube: xr.Dataset, cells: list[list[str]]) -> None:
    """Clear the targets of the other cells, which a part holds only for `merge`."""
    is_other = np.ones((cube.sizes["scenario"], cube.sizes["n"]), bool)
    scenarios = cube.indexes["scenario"].get_indexer([scenario for scenario, _ in cells])
    sizes = cube.indexes["n"].get_indexer([n for _, n in cells])
    is_other[scenarios, sizes] = False
    for family in all_families(cube):
        cube[f"{family.prefix}target_replications"].data[is_other] = 0


def _progress_lines(cube: xr.Dataset) -> Iterator[str]:
    done = _by_cell(cube, "replications")
    target = _by_cell(cube, "target_replications")
    is_asked = target > 0
    cells = is_asked.any(axis=2).sum()
    finished = cells - (done < target).any(axis=2).sum()
    share_left = (target - done).clip(0).sum(dtype=float) / max(target.sum(dtype=float), 1)
    percent = np.floor(1000 - 1000 * share_left) / 10  # rounded down, so that 100% means all
    yield f"Done:         {percent:g}% of the work, {finished:,} of {counted(cells, 'cell')}"
    yield f"Replications: {span(done[is_asked] if is_asked.any() else done)}"


def _method_lines(cube: xr.Dataset) -> Iterator[str]:
    for kind in "test", "interval", "contrast":
        names = [name for family in families(cube, kind) for name in cube[family.method_dim].data]
        if names:
            heading = f"{kind.title()}s:"
            points = cube.sizes["t"]
            at = f" at {counted(points, 'value')} of t" if kind == "test" and points else ""
            yield f"{heading:<14}{', '.join(dict.fromkeys(names))}{at}"


def _origin_lines(cube: xr.Dataset) -> Iterator[str]:
    """Which configs and which versions the results come from."""
    is_asked = _by_cell(cube, "target_replications") > 0
    kept = np.count_nonzero(_by_cell(cube, "replications")[~is_asked])
    if kept:
        yield f"Also kept:    {counted(kept, 'result')} from earlier configs"
    software = _by_cell(cube, "software")
    for i, versions in enumerate(cube.attrs["software"]):
        count = np.count_nonzero(software & software_bit(i))
        yield f"Made by:      {describe_versions(versions)} ({counted(count, 'result')})"


def _by_cell(cube: xr.Dataset, name: str) -> np.ndarray:
    """By scenario, n and result, with one family's results after another's."""
    cells = cube.sizes["scenario"], cube.sizes["n"]
    return np.dstack([cube[f.prefix + name].data.reshape(*cells, -1) for f in all_families(cube)])


def _methods(cube: xr.Dataset) -> np.ndarray:
    """The name of each result of `_by_cell`."""
    names = []
    for family in all_families(cube):
        own = cube[family.method_dim].data + (" (interval)" if family.kind == "interval" else "")
        names.append(np.tile(own, 1 if family.is_whole else cube.sizes["t"]))
    return np.concatenate(names)
