"""How complete a store is, and what made it."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glorenz.errors import IncompleteWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted, span
from glorenz.store.folder import lock_holder
from glorenz.store.reading import open_results
from glorenz.store.schema import all_families, families, software_bit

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


def status_lines(store: Path) -> list[str]:
    """What `glorenz-sim status` prints."""
    running, cube = lock_holder(store), open_results(store)
    done, target, software = (
        _by_cell(cube, n) for n in ("replications", "target_replications", "software")
    )
    methods = _methods(cube)
    asked, lacking = target > 0, done < target
    cells = np.argwhere(lacking.any(axis=2))
    state = "incomplete" if len(cells) else "complete"
    left = (target - done).clip(0).sum(dtype=float) / max(target.sum(dtype=float), 1)
    share = np.floor(1000 - 1000 * left) / 10
    finished = asked.any(axis=2).sum() - len(cells)
    asked_cells = counted(finished + len(cells), "cell")
    lines = [
        f"Study:        {cube.attrs['name']}, seed {cube.attrs['seed']}",
        f"State:        {state}" + (f", running ({running})" if running else ""),
        f"Done:         {share:g}% of the work, {finished:,} of {asked_cells}",
        f"Replications: {span(done[asked] if asked.any() else done)}",
    ]
    for kind in "test", "interval", "contrast":
        names = (name for family in families(cube, kind) for name in cube[family.method_dim].data)
        if listed := ", ".join(dict.fromkeys(names)):
            at = f" at {counted(cube.sizes['t'], 'value')} of t" if kind == "test" else ""
            lines.append(f"{kind.title() + 's:':<14}{listed}{at}")
    if kept := np.count_nonzero(done[~asked]):
        lines.append(f"Also kept:    {counted(kept, 'result')} from earlier configs")
    for i, versions in enumerate(cube.attrs["software"]):
        count = np.count_nonzero(software & software_bit(i))
        lines.append(f"Made by:      {describe_versions(versions)} ({counted(count, 'result')})")
    lines += ["Missing:"] if len(cells) else []
    for i, j in cells[:_CELLS_LISTED]:
        short = lacking[i, j]
        lines.append(
            f"  {cube['scenario'].data[i]}, n = {cube['n'].data[j]}: {span(done[i, j, short])} of "
            f"{counted(target[i, j].max(), 'replication')} for "
            f"{', '.join(dict.fromkeys(methods[short]))}"
        )
    if len(cells) > _CELLS_LISTED:
        lines.append(f"  and {counted(len(cells) - _CELLS_LISTED, 'more cell')}")
    if len(cells) and not running:
        lines.append("To resume, run the same `glorenz-sim run` command again.")
    return list(map(printable, lines))


def _by_cell(cube: xr.Dataset, name: str) -> np.ndarray:
    """By scenario, n and entry, with one family's entries after another's."""
    cells = cube.sizes["scenario"], cube.sizes["n"]
    return np.dstack([cube[f.prefix + name].data.reshape(*cells, -1) for f in all_families(cube)])


def _methods(cube: xr.Dataset) -> np.ndarray:
    """The name of each entry of `_by_cell`."""
    names = []
    for family in all_families(cube):
        own = cube[family.method_dim].data + (" (interval)" if family.kind == "interval" else "")
        names.append(np.tile(own, 1 if family.is_whole else cube.sizes["t"]))
    return np.concatenate(names)
