"""The comparison with the published rates, as tables and as an overlay plot."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glorenz.output.figures import facets, journal_style, y_label
from glorenz.output.records import as_data
from glorenz.output.tables import T_HEADER, Columns, Table, number, render
from glorenz.output.words import span
from glorenz.results.plots.axis import t_axis
from glorenz.results.plots.panels import Line, line_legend, method_styles

AGREEMENT = 3  # standard errors of the difference


def comparison_text(rows: pd.DataFrame, format: str, *, cells: bool = True) -> str:
    if format in ("csv", "json"):
        return as_data(rows, format)
    return render([*(_cell_tables(rows) if cells else ()), _summary(rows)], format)


def overlay(rows: pd.DataFrame) -> Figure:
    """Our rates as lines, and the published ones as filled markers."""
    styles = method_styles(rows["method"].unique())
    cells = dict(list(rows.groupby(["table", "n1", "n2"], sort=False)))
    titles = [f"Table {table}\nn = ({n1}, {n2})" for table, n1, n2 in cells]
    with journal_style():
        figure, panels = facets(titles, 4, sharex=True, sharey="row")
        for axes, part in zip(panels, cells.values(), strict=True):
            for method, series in part.groupby("method", sort=False):
                line: dict[str, Any] = dict(styles[method], marker="none")
                dots: dict[str, Any] = dict(styles[method], linestyle="none", markerfacecolor=None)
                axes.plot(series["t"], series["rejection_rate"], **line)
                axes.plot(series["t"], series["published_rate"], markersize=2.5, **dots)
        t_axis(figure, panels[0], has_whole=False)
        guides = [
            ("glorenz (lines)", Line2D([], [], color="0.4")),
            ("published (markers)", Line2D([], [], color="0.4", marker="o", linestyle="none")),
        ]
        line_legend(figure, [Line(*item) for item in styles.items()], guides)
        y_label(figure, "Rejection rate at level 0.05")
    return figure


def _cell_tables(rows: pd.DataFrame) -> Iterator[Table]:
    for table, part in rows.groupby("table"):
        methods = dict(list(part.groupby("method", sort=False)))
        first = next(iter(methods.values()))
        columns: Columns = [
            ("n", [f"{a}x{b}" for a, b in zip(first["n1"], first["n2"], strict=True)]),
            (T_HEADER, [f"{t:g}" for t in first["t"]]),
        ]
        for series in methods.values():
            columns += [
                ("paper", [number(rate, ".3f") for rate in series["published_rate"]]),
                ("ours", [number(rate, ".3f") for rate in series["rejection_rate"]]),
                ("z", [number(z, ".1f") for z in series["z"]]),
            ]
        title = f"Table {table}: x = {first['x'].iloc[0]}, y = {first['y'].iloc[0]}"
        yield Table(title, columns, frozenset("n"), [(str(name), 3) for name in methods])


def _summary(rows: pd.DataFrame) -> Table:
    rows = rows.assign(
        agrees=rows["z"].abs() <= AGREEMENT,
        gap=(rows["rejection_rate"] - rows["published_rate"]).abs(),
    )
    parts = {str(table): part for table, part in rows.groupby("table")}
    parts |= {
        "sizes": rows[rows["x"] == rows["y"]],
        "powers": rows[rows["x"] != rows["y"]],
        "all": rows,
    }
    methods = list(rows["method"].unique())

    def agreeing(part: pd.DataFrame) -> str:
        return f"{part['agrees'].sum()}/{len(part)}"

    columns: Columns = [
        ("table", list(parts)),
        ("agree", [agreeing(part) for part in parts.values()]),
    ]
    for method in methods:
        own = [part[part["method"] == method] for part in parts.values()]
        columns += [
            ("agree", list(map(agreeing, own))),
            ("gap", [f"{p['gap'].mean():.3f}" for p in own]),
        ]
    title = f"Agreement with the published rates, at {span(rows['replications'])} replications"
    note = (
        f"Rates agree where |z| is at most {AGREEMENT}. The gap is the mean absolute difference. "
        "docs/replication.md discusses the findings."
    )
    return Table(title, columns, frozenset({"table"}), [(name, 2) for name in methods], [note])
