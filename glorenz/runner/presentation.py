"""What `solve` and `replay` print."""

import os
import re
import traceback
from itertools import chain
from pathlib import Path

import pandas as pd

from glorenz.output.escaping import printable
from glorenz.output.records import as_csv, as_json
from glorenz.output.tables import T_HEADER, Table, interval, number, render
from glorenz.runner.replaying import Replay
from glorenz.study.usercode import describe_exception

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def solution_text(rows: pd.DataFrame, power: float, format: str) -> str:
    """Each note is printed once, under the table, and its rows point to it."""
    if format == "csv":
        return as_csv(rows.astype(dict.fromkeys(("n1", "n2", "n1_low", "n1_high"), "Int64")))
    if format == "json":
        return as_json(rows)
    sentences_by_row = [re.findall(r"\S.*?\.(?= |$)", note) for note in rows["note"]]
    distinct = dict.fromkeys(chain.from_iterable(sentences_by_row))
    marks = {sentence: str(i) for i, sentence in enumerate(distinct, 1)}
    sizes = ["n1"] if (rows["n2"] == 0).any() else ["n1", "n2"]
    limits = zip(rows["n1_low"], rows["n1_high"].fillna(float("inf")), strict=True)
    columns = [
        ("scenario", rows["scenario"].tolist()),
        (T_HEADER, _t_cells(rows)),
        ("method", rows["method"].tolist()),
        *((name, _cells(rows[name], ".0f")) for name in sizes),
        ("95% for n1", [interval(low, high, ".0f") for low, high in limits]),
        *((name, _cells(rows[name], ".3f")) for name in ("power", "size")),
    ]
    if marks:
        pointers = [",".join(marks[sentence] for sentence in row) for row in sentences_by_row]
        columns.append(("note", pointers))
    title = f"Sample sizes for a power of {power:g} at the level {rows['alpha'].iloc[0]:g}"
    notes = [f"{mark}: {note}" for note, mark in marks.items()]
    if (error := rows["mc_se"].max()) > 0:
        notes.append(f"The Monte Carlo standard error of each power is at most {error:.2g}.")
    return render(
        [Table(title, columns, frozenset({"scenario", "method"}), notes=notes, keys=3)], format
    )


def replay_text(replayed: Replay, format: str) -> str:
    rows = replayed.results()
    if format == "csv":
        return as_csv(rows)
    if format == "json":
        errors = {name: describe_exception(error) for name, error in replayed.errors.items()}
        content = {
            "scenario": replayed.scenario,
            "replication": replayed.replication,
            "results": rows,
            "errors": errors,
            "warnings": replayed.warnings,
            "samples": replayed.samples(),
        }
        return as_json(content)
    columns = [("method", rows["method"].tolist()), (T_HEADER, _t_cells(rows))]
    columns += [(name, _cells(rows[name], ".6g")) for name in rows.columns[2:]]
    return render([Table(replayed.title, columns, frozenset({"method"}), keys=2)], format)


def incidents_text(replayed: Replay) -> str:
    """Own code's warnings, and its exceptions with the part of the traceback that is its own."""
    lines = [f"{name} warned: {w}" for name, texts in replayed.warnings.items() for w in texts[:10]]
    for name, error in replayed.errors.items():
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
        lines += [f"{name} failed: {describe_exception(error)}"]
        lines += "".join(traceback.format_list(own)).splitlines()
    return "".join(f"{printable(line)}\n" for line in lines)


def _cells(values: pd.Series, form: str) -> list[str]:
    return [number(value, form) for value in values]


def _t_cells(rows: pd.DataFrame) -> list[str]:
    return ["all" if pd.isna(t) else f"{t:g}" for t in rows["t"]]
