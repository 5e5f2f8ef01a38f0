"""The comparison with the published rates, as tables and as an overlay plot."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glorenz.output.figures import journal_style
from glorenz.output.grid import Captions, PanelGrid
from glorenz.output.records import as_data
from glorenz.output.tables import T_HEADER, Columns, Table, number, render
from glorenz.output.words import span
from glorenz.results.plots.axis import T_LABEL
from glorenz.results.plots.lines import Line, legend_entries, method_styles
from glorenz.results.plots.ticks import t_ticks, y_ticks

AGREEMENT = 3  # standard errors of the difference


def comparison_text(rows: pd.DataFrame, format: str, *, cells: bool = True) -> str:
    if format in ("csv", "json"):
        return as_data(rows, format)
    return render([*(_cell_tables(rows) if cells else ()), _summary(rows)], format)


def overlay(rows: pd.DataFrame) -> Figure:
    """Our rates as lines, and the published ones as filled markers."""
    styles = method_styles(rows["method"].unique())
    cells = dict(list(rows.groupby(["table", "n1", "n2"])))
    tables = [f"Table {table}" for table in sorted(rows["table"].unique())]
    sizes = list(dict.fromkeys(f"n = ({n1}, {n2})" for _, n1, n2 in cells))
    titles = sizes + [""] * (len(cells) - len(sizes))
    with journal_style():
        grid = PanelGrid(titles, len(sizes), tables, share_y="row")
        for panel, part in zip(grid.panels, cells.values(), strict=True):
            for method, series in part.groupby("method", sort=False):
                line: dict[str, Any] = dict(styles[method], marker="none")
                dots: dict[str, Any] = dict(styles[method], linestyle="none", markerfacecolor=None)
                panel.plot(series["t"], series["rejection_rate"], **line)
                panel.plot(series["t"], series["published_rate"], markersize=2.5, **dots)
            y_ticks(panel, len(tables))
        t_ticks(grid.panels[0], grid.panel_width)
        legend = legend_entries(Line(method, style) for method, style in styles.items())
        guides = [
            ("glorenz (lines)", Line2D([], [], color="0.4")),
            ("published (markers)", Line2D([], [], color="0.4", marker="o", linestyle="none")),
        ]
        y_label = "Rejection rate at level 0.05"
        return grid.finish(Captions(T_LABEL, y_label, legend=legend, guides=guides))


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
