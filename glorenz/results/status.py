"""How complete a store is, and what made it."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans
from glorenz.errors import IncompleteWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted, span
from glorenz.store.folder import lock_holder
from glorenz.store.reading import read_table
from glorenz.store.table import ResultTable, software_bit
from glorenz.summaries import SUMMARIES
from glorenz.summaries.kept import KEPT_KINDS
from glorenz.urls import Place, locate

_CELLS_LISTED = 15
_REMARKS = {"test": "", "contrast": ""} | dict.fromkeys(KEPT_KINDS, " (kept values)")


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
    table = read_table(store, kept=False)
    part = table.attrs.get("part")
    if part:  # it has the other cells' targets only for `merge`
        table.columns["target_replications"][~table.is_in_cells(part["cells"])] = 0
    missing = missing_lines(table)
    state = "incomplete" if missing else "complete"
    if part:
        state = f"part {part['number']} of {part['of']} is {state}"
    lines = [
        f"Study:        {table.attrs['name']}, seed {table.attrs['seed']}",
        f"State:        {state}" + (f", running ({running})" if running else ""),
        *_progress_lines(table),
        *_method_lines(table),
        *_origin_lines(table),
        *missing,
    ]
    if missing and not running:
        lines.append("To resume, run the same `glorenz-sim run` command again.")
    elif part:
        lines.append("`glorenz-sim merge` joins it with the other parts.")
    return [printable(line) for line in lines]


def missing_lines(table: ResultTable) -> list[str]:
    """A list of the cells that have fewer replications than are asked for. It is empty if none."""
    labels, keys, is_lacking = table.labels, table.keys, ~table.is_complete
    done, target = table.columns["replications"], table.columns["target_replications"]
    names = [
        standing.label + _REMARKS.get(method.kind, f" ({method.kind})")
        for method, standing in zip(labels.methods, table.standings, strict=True)
    ]
    cells = _cells(table, is_lacking)
    lines = ["Missing:"] if len(cells) else []
    for scenario, n in cells[:_CELLS_LISTED]:
        short = is_lacking & (keys.scenario == scenario) & (keys.n == n)
        lines.append(
            f"  {labels.scenarios['scenario'][scenario]}, n = {labels.sizes['n'][n]}: "
            f"{span(done[short])} of {counted(target[short].max(), 'replication')} for "
            f"{', '.join(dict.fromkeys(names[i] for i in pd.unique(keys.method[short])))}"
        )
    if len(cells) > _CELLS_LISTED:
        lines.append(f"  and {counted(len(cells) - _CELLS_LISTED, 'more cell')}")
    return lines


def _cells(table: ResultTable, is_chosen: Booleans) -> Any:
    """The (scenario, n) that have any of these results, in order."""
    has_any = np.zeros((len(table.labels.scenarios), len(table.labels.sizes)), bool)
    has_any[table.keys.scenario[is_chosen], table.keys.n[is_chosen]] = True
    return np.argwhere(has_any)


def _progress_lines(table: ResultTable) -> Iterator[str]:
    done, target = table.columns["replications"], table.columns["target_replications"]
    cells = len(_cells(table, table.is_asked))
    finished = cells - len(_cells(table, ~table.is_complete))
    share_left = (target - done).clip(0).sum(dtype=float) / max(target.sum(dtype=float), 1)
    percent = np.floor(1000 - 1000 * share_left) / 10  # rounded down, so that 100% means all
    yield f"Done:         {percent:g}% of the work, {finished:,} of {counted(cells, 'cell')}"
    is_kept = table.has_kept_values
    is_shown = table.is_asked if cells else np.ones(len(table), bool)
    yield f"Replications: {span(done[is_shown & ~is_kept])}"
    if len(kept := done[is_kept & (table.is_asked | table.is_started)]):
        yield f"Kept:         the values of {span(kept)} replications"


def _method_lines(table: ResultTable) -> Iterator[str]:
    by_heading: dict[str, list[str]] = {kind: [] for kind in (*SUMMARIES, "superseded", "outdated")}
    for block in (block for block in table.blocks if block.summary.kind not in KEPT_KINDS):
        for standing in (table.standings[i] for i in block.methods):
            heading = "superseded" if standing.is_superseded else block.summary.kind
            by_heading["outdated" if standing.is_outdated else heading].append(standing.label)
    points = len(table.labels.t)
    remarks = {
        "test": f" at {counted(points, 'value')} of t" if points else "",
        "superseded": " (their code or options have been edited since)",
        "outdated": " (glorenz has revised their definition since)",
    }
    for heading, labels in by_heading.items():
        if labels:
            title = f"{heading.title()}{'s' if heading in SUMMARIES else ''}:"
            yield f"{title:<13} {', '.join(dict.fromkeys(labels))}{remarks.get(heading, '')}"


def _origin_lines(table: ResultTable) -> Iterator[str]:
    """Which configs and which versions the results come from."""
    if kept := np.count_nonzero(table.is_started & ~table.is_asked):
        yield f"Also kept:    {counted(kept, 'result')} from earlier configs"
    for i, versions in enumerate(table.attrs["software"]):
        if count := np.count_nonzero(table.columns["software"] & software_bit(i)):
            yield f"Made by:      {describe_versions(versions)} ({counted(count, 'result')})"
