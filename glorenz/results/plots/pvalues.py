"""Plots from the whole p-value histogram (Davidson and MacKinnon, 1998)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.arrays import Floats
from glorenz.output.figures import BAND, REFERENCE, x_label, y_label
from glorenz.results.plots.axis import Panels
from glorenz.results.plots.layout import PlotOptions, along, warn_if_thinned
from glorenz.results.plots.panels import (
    Line,
    line_legend,
    lines_of,
    monte_carlo_band,
    of_kind,
    titled_panels,
    worth_drawing,
)
from glorenz.results.view import View, Views
from glorenz.store.performance import rate_and_error
from glorenz.store.schema import family_of

_LARGEST_LEVEL = 0.2


def calibration(views: Views, options: PlotOptions) -> Figure:
    """The true size against the nominal level. An exact test lies on the diagonal."""
    view = views.of("rates")
    figure, panels, lines = _panels(view, "size", options)
    edges = np.append(0, view.selection.cube["pvalue_edge"])
    shown = edges <= _LARGEST_LEVEL
    level = edges[shown]
    marked = level.searchsorted([0.01, 0.05, 0.1, 0.15]).tolist()
    for axes, part in panels:
        if band := monte_carlo_band(part, level):
            axes.fill_between(level, *band, **BAND)
        axes.plot(level, level, **REFERENCE)
        for row in part.to_dict("records"):
            size = _rates(view, row, row["scenario"])[shown]
            axes.plot(level, size, markevery=marked, **lines[row["_line"]].style)
    panels[0][0].set(xlim=(0, _LARGEST_LEVEL), xticks=[0, 0.1, 0.2], ylim=(0, None))
    x_label(figure, "Nominal level")
    guides = [("exact", Line2D([], [], **REFERENCE)), ("95% Monte Carlo band", Patch(**BAND))]
    line_legend(figure, lines, guides)
    y_label(figure, "Share of p-values at or below it")
    return figure


def size_against_power(views: Views, options: PlotOptions) -> Figure:
    """Power against the true size in the baseline, as the nominal level runs from 0 to 1."""
    view, alpha = views.of("rates", adjusted=True), views.selection.usual_alpha
    figure, panels, lines = _panels(view, "power", options)
    nominal = [view.selection.cube.indexes["pvalue_edge"].get_loc(alpha) + 1]
    widest = _LARGEST_LEVEL
    for axes, part in panels:
        axes.axvline(alpha, **REFERENCE)
        for row in part.to_dict("records"):
            size, power = (_rates(view, row, row[key]) for key in ("baseline", "scenario"))
            axes.plot(size, power, markevery=nominal, markersize=5, **lines[row["_line"]].style)
            widest = max(widest, 1.1 * size[nominal[0]])
    panels[0][0].set(xlim=(0, widest), ylim=(0, 1.02))
    x_label(figure, f"True size in the baseline (markers: the nominal level {alpha:g})")
    line_legend(figure, lines)
    y_label(figure, "Power")
    return figure


def _panels(view: View, kind: str, options: PlotOptions) -> tuple[Figure, Panels, list[Line]]:
    rows = _at_one_t(view, of_kind(worth_drawing(view.rows), kind))
    layout = along(view, rows, None, options)
    warn_if_thinned(view, rows, layout)
    rows, lines = lines_of(view, layout)
    figure, panels = titled_panels(
        view, rows, layout.panels, options, whole="t = all", sharex=True, sharey=True
    )
    return figure, panels, lines


def _at_one_t(view: View, rows: pd.DataFrame) -> pd.DataFrame:
    """Unless the user chose t, the pointwise tests at each scenario's middle t."""
    if "t" in view.selection.named or rows["t"].isna().all():
        return rows
    middle = rows.groupby("scenario")["t"].transform("quantile", 0.5, interpolation="lower")
    return rows[(rows["t"] == middle) | rows["t"].isna()]


def _rates(view: View, row: dict[str, Any], scenario: str) -> Floats:
    """The rejection rate of a row's test in a scenario, at 0 and at every edge."""
    cube, family = view.selection.cube, family_of("test", bool(np.isnan(row["t"])))
    labels = {"scenario": scenario, "n": row["n"], "t": row["t"], family.method_dim: row["method"]}
    at = tuple(cube.xindexes[dim].to_pandas_index().get_loc(labels[dim]) for dim in family.dims)
    counts, done = (
        cube.variables[family.prefix + name].data[at] for name in ("pvalue_counts", "replications")
    )
    return rate_and_error(np.append(0, counts.cumsum()), done)[0]
