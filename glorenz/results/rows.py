"""From a selection to the rows of a query: its labels, and then its summary's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Integers
from glorenz.errors import InputError
from glorenz.inference.measures import CURVES
from glorenz.results.selection import Selection
from glorenz.results.status import warn_if_incomplete
from glorenz.store.methods import StoredMethod
from glorenz.store.table import ABSENT, ResultTable
from glorenz.study.measures import CURVE_NAMES
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Arrays, NullState, Summary
from glorenz.summaries.monte_carlo import denominator

_HOW_TO_ADD = {
    "test": "rejection rates. Try --what intervals or estimates, or name a test with "
    "--where method=NAME",
    "interval": "intervals. A line like `intervals: [cjel]` in the config adds them",
    "estimator": "estimates. A line like `estimators: [gini]` in the config adds them",
    "kept_test": "kept values of a test",
    "contrast": "contrasts. A line like `contrasts: [[adf, cjel]]` in the config adds them",
}


def summary_of(rows: pd.DataFrame) -> Summary:
    """That of a query's rows."""
    with_tables = (summary for summary in SUMMARIES.values() if summary.shown)
    return next(each for each in with_tables if all(name in rows for name in each.shown.values()))


def rows_of(selection: Selection, summary: Summary, alphas: Sequence[float]) -> pd.DataFrame:
    """A row for each selected result, and for each alpha if the summary has levels.

    The index has each one's row in the table.
    """
    table, results = selection.table, _checked_results(selection, summary)
    warn_if_incomplete(table.is_complete[results])
    rows = results.repeat(len(alphas) if summary.has_levels else 1)
    scenarios, sizes, _, methods = (key[rows] for key in table.keys)
    row = _facts(table, summary, rows)
    for name, values in table.performance(results, alphas).items():
        row[name] = values.ravel() if values.ndim > 1 else values.repeat(len(rows) // len(results))

    def of_scenario(*names: str) -> Arrays:
        return {name: selection.all_scenarios[name].array[scenarios] for name in names}

    def of_size(*names: str) -> Arrays:
        return {name: table.labels.sizes[name].array[sizes] for name in names}

    columns = of_scenario("scenario") | of_size("n") | {"t": row["t"]}
    for name, labels in _names(selection, summary).items():
        columns[name] = pd.Series(labels).array[methods]
    if summary.has_levels:
        columns["alpha"] = row["alpha"] = np.tile(alphas, len(results))
    columns |= summary.columns(row)
    columns |= {name: row[name] for name in ("replications", "complete", "trivial")}
    columns |= _problem_columns(selection, summary, row)
    is_outdated = np.array([standing.is_outdated for standing in table.standings])[methods]
    if is_outdated.any():
        columns["outdated"] = is_outdated
    if summary.of is not None:
        columns["measure"] = pd.Series([m.measure for m in table.labels.methods]).array[methods]
        if table.attrs["samples"] == 1:
            columns["true_value"] = row["true_difference"]
        columns["true_difference"] = row["true_difference"]
    columns |= of_size("n1", "n2") | of_scenario("x_distribution", "y_distribution")
    columns |= of_scenario(*_used_by_scenarios(selection))
    frame = pd.DataFrame(columns, index=rows, copy=False)
    return frame if summary.of is None else _with_options(frame, selection.swept_methods)


def _checked_results(selection: Selection, summary: Summary) -> Integers:
    if not selection.methods(summary.kind):
        lacking = _HOW_TO_ADD.get(summary.kind, summary.subject)
        raise InputError(f"The selection holds no {lacking}.")
    results = selection.rows(summary.kind)
    if not len(results):
        raise InputError(
            "No config has asked for that combination of labels. See `glorenz-sim status`."
        )
    return results


def _used_by_scenarios(selection: Selection) -> list[str]:
    """The optional columns that the store uses, or with `--current` that its latest config does."""
    scenarios = selection.all_scenarios[["sweep", "design", *selection.parameters]]
    if selection.is_current:
        table = selection.table
        scenarios = scenarios.iloc[np.unique(table.keys.scenario[table.is_asked])]
    return [name for name, values in scenarios.items() if (values.notna() & values.ne("")).any()]


def _facts(table: ResultTable, summary: Summary, rows: Integers) -> Arrays:
    """What `Summary.columns` is told of each row, beside its performance and its `alpha`."""
    scenario, n, t, method = (key[rows] for key in table.keys)
    names = [name for name, field in summary.sums.items() if not (field.axis or field.first_of)]
    names += ["replications", "true_difference", "null_state"]
    row = {name: table.read(name, rows) for name in names}
    is_about_grid = [bool(m.grid) and m.measure in CURVE_NAMES for m in table.labels.methods]
    row |= {
        "t": np.append(table.labels.t, np.nan)[t],
        "complete": table.is_complete[rows],
        "trivial": is_trivial(table, rows),
        "is_about_grid": np.array(is_about_grid)[method],  # it is about curves at all the t at once
        "confidence": table.of_methods("confidence")[method],
    }
    if summary.of is None:
        for side, tests in zip(("first", "second"), _tests_of(table), strict=True):
            theirs = table.find(scenario, n, t, tests[method])
            states = table.columns["null_state"][theirs]
            row[f"{side}_null_state"] = np.where(theirs == ABSENT, NullState.UNKNOWN, states)
    return row


def is_trivial(table: ResultTable, rows: Integers) -> Booleans:
    """Where any two curves are equal by construction, as at t = 0."""
    # A contrast has no measure, and goes by the study's curve.
    measures = np.array([each.measure or table.attrs["curve"] for each in table.labels.methods])
    t = np.append(table.labels.t, np.nan)
    trivial = np.zeros(len(rows), bool)
    for name, curve in CURVES.items():
        trivial |= (measures == name)[table.keys.method[rows]] & curve.fixed(t)[table.keys.t[rows]]
    return trivial


def _tests_of(table: ResultTable) -> Integers:
    """The first and the second test of each method that is a contrast, or `ABSENT`."""
    methods = table.labels.methods
    by_revision = sorted(enumerate(methods), key=lambda pair: pair[1].revision)
    tests = {(m.name, m.fingerprint, m.grid): i for i, m in by_revision if m.kind == "test"}

    def find(contrast: StoredMethod, source: tuple[str, str]) -> int:
        return tests.get((*source, contrast.grid), tests.get((*source, ""), ABSENT))

    pairs = [
        [find(m, source) for source in m.sources] if m.first else [ABSENT] * 2 for m in methods
    ]
    return np.transpose(pairs)


def _names(selection: Selection, summary: Summary) -> dict[str, list[str]]:
    """The columns that name what is summarized, with their text for each method of the table."""
    methods = selection.table.labels.methods
    if summary.of is not None:
        return {"method": [selection.label_of(i) for i in range(len(methods))]}
    return {
        side: [
            getattr(method, side) if test == ABSENT else selection.table.standings[test].shown_as
            for method, test in zip(methods, tests, strict=True)
        ]
        for side, tests in zip(("first", "second"), _tests_of(selection.table), strict=True)
    }


def _problem_columns(selection: Selection, summary: Summary, row: Arrays) -> Arrays:
    """The odd results, if the summary counts them. Only own code can fail or warn."""
    names = ["undefined", "infinite"]
    if any(selection.table.labels.methods[i].is_own for i in selection.methods(summary.kind)):
        names += ["failed", "warnings"]
    columns: dict[str, Any] = {name: row[name] for name in names if name in row}
    if "undefined" in row:
        columns["undefined_share"] = row["undefined"] / denominator(row["replications"])
    return columns


def _with_options(frame: pd.DataFrame, swept: pd.DataFrame) -> pd.DataFrame:
    for name, by_method in swept.items():
        values = frame["method"].map(by_method)
        frame[name] = values if by_method.dtype.kind == "f" else values.fillna("")
    return frame
