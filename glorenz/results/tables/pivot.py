"""Results side by side: some factors run down a table, and others across it."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from glorenz.output.tables import Columns, Table, Typeset, joined, marked, number
from glorenz.results.bradley import bradley_range, error_levels
from glorenz.results.tables.captions import label, scenario_notes, title, undefined_notes
from glorenz.results.tables.cells import Style, cells_of, form_of, header_of, main_statistics
from glorenz.results.view import View

_MARKS = {"liberal": "+", "conservative": "-"}
_SIZE, _CLEAR = "°", "†"  # economists would read * as significance
_IN_LATEX = {_SIZE: r"\circ", _CLEAR: r"\dagger"}
_LEAST_GROUP = 4  # rows between two rules, on average


def _problem_counts(rows: pd.DataFrame) -> list[str]:
    return [n for n in ("undefined", "infinite") if n in rows and rows[n].to_numpy().any()]


def pivot(
    view: View, rows: pd.DataFrame, down: list[str], across: list[str], style: Style
) -> Table:
    """One table of the rows. The factors `down` and `across` must tell all of them apart."""
    # Each row's line and column of the table, and one row that stands for each line and column.
    line, firsts = view.numbered(rows, down)
    column, tops = view.numbered(rows, across)
    keys, breaks = _keys(view, rows.iloc[firsts], down)
    shown = style.shown or main_statistics(rows)
    kinds = rows["kind"].to_numpy(object) if "kind" in rows else np.full(len(rows), "")
    # Sizes get a mark, unless the title, the headers or a column tell them from powers.
    has_one_kind = len(set(kinds)) == 1
    is_by_column = len(shown) > 1 and (kinds == kinds[tops][column]).all()
    is_by_line = not has_one_kind and (kinds == kinds[firsts][line]).all()
    needs_marks = not (has_one_kind or is_by_column)
    if is_by_line and "rejection_rate" in rows and down == ["n", "t"]:
        keys.append(("Kind", kinds[firsts].tolist()))
        needs_marks = False
    has_value = main_statistics(rows)[0] in shown
    marks = _marks(rows, mark_sizes=needs_marks) if has_value else np.full(len(rows), "")
    cells = {name: cells_of(name, rows, style.digits) for name in (*shown, *_problem_counts(rows))}
    placed = rows.assign(_row=np.arange(len(rows)), _line=line, _mark=marks)
    groups = []
    for _, part in placed.groupby(column):
        names = [*shown, *([] if style.shown else _problem_counts(part))]
        groups.append([_column(part, name, cells[name], len(firsts)) for name in names])
    columns, spans = _headed(view, rows.iloc[tops], across, groups)
    hidden = [f for f in ("n", "t", "method") if f not in (*down, *across)]
    hidden = [f for f in hidden if not view.varying(rows, [f])]
    notes = _notes(view, rows, style, set(marks), is_folded="t" in hidden)
    words = {view.header(f) for f in down if rows[f].dtype.kind not in "if"} | {"Kind"}
    return Table(
        title(view, rows, hidden),
        keys + columns,
        frozenset(words),
        spans,
        notes,
        breaks,
        keys=len(keys),
        stacked=True,
        label=label(view, rows, hidden),
    )


def _column(
    part: pd.DataFrame, name: str, of_rows: list[str], length: int
) -> tuple[str, Sequence[str]]:
    """One statistic of one combination of the factors that run across."""
    cells = [number(np.nan, "")] * length
    marks = np.full(length, "", object)
    for at, row in zip(part["_line"].tolist(), part["_row"].tolist(), strict=True):
        cells[at] = of_rows[row]
    marks[part["_line"]] = part["_mark"] if name == main_statistics(part)[0] else ""
    header = _rate_header(part) if name == "rejection_rate" else header_of(name)
    return header, _marked(cells, marks)


def _headed(
    view: View, tops: pd.DataFrame, across: list[str], groups: list[Columns]
) -> tuple[Columns, list[tuple[str, int]]]:
    """The columns and their spans. A lone statistic takes the last factor's level as its header."""
    heads = tops.to_dict("records")
    columns = [column for group in groups for column in group]
    if not across:
        return columns, []
    if len(columns) > len(groups):
        return columns, [
            (view.labels(h, across), len(g)) for h, g in zip(heads, groups, strict=True)
        ]
    *above, last = across
    shown = view.label if above else view.cell
    columns = [(shown(last, h[last]), cells) for h, (_, cells) in zip(heads, columns, strict=True)]
    if not above:
        is_named = last in ("method", "scenario", "sweep")
        return columns, [] if is_named else [(view.header(last), len(columns))]
    names = groupby(view.labels(head, above) for head in heads)
    return columns, [(name, len(list(alike))) for name, alike in names]


def _keys(view: View, firsts: pd.DataFrame, down: list[str]) -> tuple[Columns, frozenset[int]]:
    """The columns that name the rows, with repeats left blank, and the rows that start a group."""
    starts = [
        np.diff(view.numbered(firsts, down[: i + 1])[0], prepend=-1) != 0 for i in range(len(down))
    ]
    outer = [new for new in starts[:-1] if not new.all()]
    roomy = [new for new in outer if new.sum() * _LEAST_GROUP <= len(firsts)]
    if roomy:
        breaks = roomy[-1]
    elif outer:
        breaks = outer[0]
    else:
        breaks = np.zeros(len(firsts), bool)
    columns: Columns = []
    for factor, new in zip(down, starts, strict=True):
        pairs = zip(firsts[factor].tolist(), new | breaks | (factor == down[-1]), strict=True)
        cells = [view.cell(factor, level) if is_shown else "" for level, is_shown in pairs]
        columns.append((view.header(factor), cells))
    return columns, frozenset(np.flatnonzero(breaks).tolist())


def _rate_header(rows: pd.DataFrame) -> str:
    kinds = set(rows["kind"].unique())
    return kinds.pop().title() if len(kinds) == 1 and "unknown" not in kinds else "Rate"


def _marks(rows: pd.DataFrame, *, mark_sizes: bool) -> np.ndarray:
    if "difference" in rows:
        return np.where(rows["beyond_error"], _CLEAR, "")
    if "upper_quantile" in rows:
        return np.where((rows["kind"] == "size") & mark_sizes, _SIZE, "")
    if "bradley" not in rows:
        return np.full(len(rows), "")
    verdict = rows["bradley"].to_numpy(object)
    signs = list(_MARKS.values())
    if "coverage" in rows:  # a liberal interval covers too little
        signs.reverse()
    is_size = (rows["kind"] == "size").to_numpy() & mark_sizes
    return np.select([*(verdict == miss for miss in _MARKS), is_size], [*signs, _SIZE], "")


def _marked(cells: list[str], marks: np.ndarray) -> list[str]:
    if not marks.any():
        return cells
    pairs = zip(cells, marks, strict=True)
    return [marked(cell, mark, _IN_LATEX.get(mark, mark)) for cell, mark in pairs]


def _notes(
    view: View,
    rows: pd.DataFrame,
    style: Style,
    marks: set[str],
    *,
    is_folded: bool,
) -> list[str]:
    notes: list[str] = []
    if marks & set(_MARKS.values()):
        levels = error_levels(rows).unique()
        limits = bradley_range(levels[0], of_coverage="coverage" in rows)
        rest = f"Bradley's range, {limits if len(levels) == 1 else '0.5 to 1.5 times the level'}."
        notes.append(Typeset(f"+ above, - below {rest}", f"$^+$ above, $^-$ below {rest}"))
    if not style.shown and _problem_counts(rows):
        notes.append("Undef. and Infin. count the undefined and the infinite statistics.")
    critical = "the critical value of a test that rejects only for large statistics"
    under_null = critical if "upper_quantile" in rows else "a size"
    meanings = {
        _SIZE: f"The null is true, so this is {under_null}.",
        _CLEAR: "Beyond Monte Carlo error, by McNemar's exact test at 0.05.",
    }
    for mark in sorted(marks & meanings.keys()):
        notes.append(joined([Typeset(mark, f"$^{_IN_LATEX[mark]}$"), meanings[mark]], " "))
    value, error, *_ = main_statistics(rows)
    if value in style.shown and error not in style.shown and rows[error].notna().any():
        decimals = int(form_of(value, rows, style.digits)[1:-1]) + 1
        largest = np.ceil(rows[error].max() * 10**decimals) / 10**decimals
        notes.append(f"Monte Carlo standard errors are at most {largest:.{decimals}f}.")
    is_whole = rows["t"].isna()
    if is_folded and is_whole.any() and not is_whole.all():
        names = ", ".join(map(view.name, rows.loc[is_whole, "method"].unique()))
        notes.append(f"Not at one t: {names} ({view.about(rows[is_whole])}).")
    return notes + undefined_notes(view, rows) + scenario_notes(view, rows)
