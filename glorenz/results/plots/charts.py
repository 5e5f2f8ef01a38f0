"""A result against one factor, such as size against t or power against a swept parameter."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.errors import GlorenzWarning, InputError
from glorenz.inference import BRADLEY
from glorenz.output.figures import (
    BAND,
    REFERENCE,
    add_legend,
    check_panels,
    facets,
    wrapped,
    y_label,
)
from glorenz.results.bradley import error_levels
from glorenz.results.plots.axis import Panels, is_shared, label_x
from glorenz.results.plots.layout import (
    SWEPT,
    Layout,
    NothingVaries,
    PlotOptions,
    arrange,
    warn_if_thinned,
)
from glorenz.results.plots.panels import (
    Line,
    line_legend,
    lines_of,
    monte_carlo_band,
    of_kind,
    titled_panels,
    worth_drawing,
)
from glorenz.results.tables.captions import quantity
from glorenz.results.view import View, Views
from glorenz.store.schema import MOST_UNDEFINED

Guides = list[tuple[str, Any]]

_MOST_MARKED = 40  # points on a line
_DODGE = 0.6  # the share of a name's place that the lines' points spread over
_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}  # for a marker at 0 or 1
_BAR: dict[str, Any] = {"marker": "|", "markersize": 8, "linestyle": "none", "color": "0.3"}
_OFTEN_UNDEFINED: dict[str, Any] = {
    "marker": "x",
    "markersize": 7,
    "linestyle": "none",
    "color": "0.45",
}


class Chart(NamedTuple):
    what: str
    value: str
    finish: Callable[[pd.DataFrame, Panels], Guides]  # sets the y axis, and draws any guides
    kind: str | None = None  # of rate, if it shows only one
    x: str | None = None  # by default, whatever varies


def chart(view: View, layout: Layout, about: Chart, options: PlotOptions) -> Figure:
    check_panels(view.count(layout.rows, layout.panels), options.most_panels)
    rows, lines = lines_of(view, layout)
    rows = rows.assign(_y=rows[about.value], **_limits(rows, about))
    sharey = about.value != "mean_length" or rows["sweep"].nunique() == 1
    figure, panels = titled_panels(
        view, rows, layout.panels, options, sharex=is_shared(view, layout), sharey=sharey
    )
    if layout.x in ("scenario", "method"):
        lines = [Line(label, style | {"linestyle": "none"}) for label, style in lines]
    spread = _DODGE / len(lines) if layout.x == "scenario" else 0
    for axes, part in panels:
        for i, series in part.sort_values("_x", kind="stable").groupby("_line"):
            draw_line(axes, series, lines[i].style, spread * (i - (len(lines) - 1) / 2))
    guides = about.finish(rows, panels)
    if "_low" in rows:
        has_bars = any(axes.containers for axes, _ in panels)
        guides.append(("95% interval", Line2D([], [], **_BAR) if has_bars else Patch(**BAND)))
    if "undefined_share" in rows and (rows["undefined_share"] > MOST_UNDEFINED).any():
        guides.append((f"over {MOST_UNDEFINED:.0%} undefined", Line2D([], [], **_OFTEN_UNDEFINED)))
    label_x(view, layout._replace(rows=rows), figure, panels)
    line_legend(
        figure, [] if layout.x == "method" and layout.lines == ["method"] else lines, guides
    )
    y_label(figure, y_title(rows, about))
    return figure


def shown_rows(view: View, about: Chart) -> pd.DataFrame:
    rows = worth_drawing(view.rows)
    rows = of_kind(rows, about.kind) if about.kind else rows
    if about.value == "coverage" and (rows["kind"] != "band").any():
        rows = rows[rows["kind"] != "band"]  # only the whole band should cover at the level
    if about.value == "mean_length" and (rows["kind"] == "band").any():
        rows = rows[rows["kind"] != "whole band"]  # it only averages the band's lengths at each t
    if rows[about.value].isna().all():
        raise InputError(
            f"The selection has no {about.value.replace('_', ' ')} to draw: no work is done, or "
            "the true difference is unknown. See `glorenz-sim status`."
        )
    return rows[rows[about.value].notna().groupby(rows["scenario"]).transform("any")]


def laid_out(
    views: Views, about: Chart, adjusted: bool, options: PlotOptions
) -> tuple[View, Layout]:
    """If a chart's own x axis does not vary, another takes its place, with a warning."""
    view = views.of(about.what, adjusted=adjusted)
    if about.x == SWEPT and not view.sweeps:
        view = views.of(about.what, adjusted=adjusted, least_sweep=2)
    rows = shown_rows(view, about)
    try:
        layout = arrange(view, rows, options, about.x)
    except NothingVaries:
        lacking = "no swept parameter" if about.x == SWEPT else "one pair of sample sizes"
        message = f"The selection has {lacking}, so the x axis shows what does vary."
        warnings.warn(message, GlorenzWarning, stacklevel=2)
        layout = arrange(view, rows, options, None)
    warn_if_thinned(view, rows, layout)
    return view, layout


def draw_line(axes: Axes, series: pd.DataFrame, style: dict[str, Any], shift: float = 0) -> None:
    """Through the points that belong together. The others stand alone."""
    x, y = series["_x"].to_numpy() + shift, series["_y"].to_numpy()
    joined = series["_joined"].to_numpy()
    is_dense = len(x) > _MOST_MARKED and joined.all()  # markers and bars would run together
    style = dict(style, markevery=len(x) // 8) if is_dense else style
    for chosen, own in (joined, style), (~joined, dict(style, linestyle="none")):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], **_UNCLIPPED, **own)
    if "undefined_share" in series and (odd := series["undefined_share"] > MOST_UNDEFINED).any():
        axes.plot(x[odd], y[odd], **_UNCLIPPED, **_OFTEN_UNDEFINED)
    if "_low" in series:
        limits = series[["_low", "_high"]].to_numpy().T
        if is_dense:
            axes.fill_between(x, *limits, color=style["color"], alpha=0.2, linewidth=0)
        else:
            axes.errorbar(x, y, abs(limits - y), fmt="none", ecolor=style["color"], elinewidth=0.6)


def y_title(rows: pd.DataFrame, about: Chart) -> str:
    what = quantity(rows)
    if "coverage" in rows:
        return what if about.value == "coverage" else what.replace("Coverage", "Mean length")
    what = f"Size-adjusted {what.lower()}" if "baseline" in rows else what
    return f"{what} at level {rows['alpha'].iloc[0]:g}"


def _limits(rows: pd.DataFrame, about: Chart) -> dict[str, pd.Series]:
    """Of the error bars. Sizes and coverages have a band around the nominal value instead."""
    if about.finish is _around_nominal:
        return {}
    if about.value == "rejection_rate":
        return {"_low": rows["wilson_low"], "_high": rows["wilson_high"]}
    half = 1.96 * rows["mc_se" if about.value == "difference" else f"{about.value}_se"]
    return {"_low": rows[about.value] - half, "_high": rows[about.value] + half}


def _around_nominal(rows: pd.DataFrame, panels: Panels) -> Guides:
    is_coverage = "coverage" in rows
    level = rows["confidence" if is_coverage else "alpha"].iloc[0]
    error = error_levels(rows).iloc[0]
    for axes, part in panels:
        if band := monte_carlo_band(part, level):
            axes.axhspan(*band, zorder=0, **BAND)
        axes.axhline(level, zorder=1, **REFERENCE)
        for limit in np.multiply(BRADLEY, error):
            axes.axhline(1 - limit if is_coverage else limit, linestyle=":", zorder=1, **REFERENCE)
    worst = 1.06 * max(1 - rows["_y"].min() if is_coverage else rows["_y"].max(), 1.6 * error)
    panels[0][0].set_ylim(*((max(1 - worst, 0), 1) if is_coverage else (0, worst)))
    return [
        ("nominal level", Line2D([], [], **REFERENCE)),
        ("95% Monte Carlo band", Patch(**BAND)),
        ("Bradley's range", Line2D([], [], linestyle=":", **REFERENCE)),
    ]


def _up_to_one(rows: pd.DataFrame, panels: Panels) -> Guides:
    panels[0][0].set_ylim(0, 1.02)
    if not (rows["kind"] == "size").any():
        return []
    for axes, _ in panels:
        axes.axhline(rows["alpha"].iloc[0], zorder=1, **REFERENCE)
    return [("nominal level", Line2D([], [], **REFERENCE))]


def _from_zero(rows: pd.DataFrame, panels: Panels) -> Guides:
    for axes, _ in panels:
        axes.set_ylim(bottom=0)
    return []


def _around_zero(rows: pd.DataFrame, panels: Panels) -> Guides:
    for axes, _ in panels:
        axes.axhline(0, zorder=1, **REFERENCE)
    return []


CHARTS = {
    "size": Chart("rates", "rejection_rate", _around_nominal, "size"),
    "power": Chart("rates", "rejection_rate", _up_to_one, "power"),
    "effect": Chart("rates", "rejection_rate", _up_to_one, x=SWEPT),
    "size-n": Chart("rates", "rejection_rate", _around_nominal, "size", "n"),
    "power-n": Chart("rates", "rejection_rate", _up_to_one, "power", "n"),
    "coverage": Chart("intervals", "coverage", _around_nominal),
    "length": Chart("intervals", "mean_length", _from_zero),
    "contrast": Chart("contrasts", "difference", _around_zero),
}


def overview(view: View, rows: pd.DataFrame, about: Chart) -> Figure:
    rows = rows.assign(_y=rows[about.value]).dropna(subset="_y")
    parts = view.groups(rows, ["method"])
    figure, (axes,) = facets([""], 1, width=min(7, max(4.1, 0.7 * len(parts))))
    axes.boxplot(
        [part["_y"].to_numpy() for part in parts],
        whis=(0, 100),
        tick_labels=[wrapped(view.name(part["method"].iloc[0]), 12) for part in parts],
        medianprops={"color": "black"},
    )
    axes.tick_params("x", labelrotation=90 if len(parts) > 10 else 0)
    if guides := about.finish(rows, [(axes, rows)]):
        add_legend(figure, guides)
    y_label(figure, y_title(rows, about))
    return figure
