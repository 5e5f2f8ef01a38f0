"""A result against one factor, such as size against t or power against a swept parameter."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import bdtrik

from glorenz.errors import GlorenzWarning
from glorenz.inference import BRADLEY
from glorenz.inference.measures import CURVES, MEASURES, family_of
from glorenz.output.figures import BAND, REFERENCE
from glorenz.output.grid import Captions, Sharing
from glorenz.output.lettering import Entry
from glorenz.results.bradley import error_levels
from glorenz.results.plots.axis import SWEPT, has_several_sizes
from glorenz.results.plots.layout import Layout
from glorenz.results.plots.lines import Line, legend_entries
from glorenz.results.plots.pages import Kind, Page
from glorenz.results.plots.points import drawn, points_of
from glorenz.results.tables.captions import quantity
from glorenz.results.view import View, Views
from glorenz.summaries.monte_carlo import MOST_UNDEFINED

_MOST_MARKED = 40  # points on a line; more markers and bars would run together
# The values that are on the scale of their measure, and what an axis calls them.
_AMOUNTS = {"mean_length": "Mean length", "bias": "Bias", "rmse": "Root mean squared error"}
_DODGE = 0.6  # the share of a name's place that the lines' points spread over
_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}  # for a marker at 0 or 1
_BAR: dict[str, Any] = {"marker": "|", "markersize": 8, "linestyle": "none", "color": "0.3"}
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 7, "linestyle": "none", "color": "0.45"}


@dataclass(frozen=True)
class Chart(Kind):
    value: str  # the column that is drawn
    y_axis: Callable[[Page], list[Entry]]  # sets its limits, and draws any guides
    rate: str | None = None  # "size" or "power", if it shows only one kind of rate
    own_x: str | None = None
    what: str = "rates"

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        view = views.of(self.what, adjusted=adjusted)
        if self.own_x == SWEPT and not view.sweeps:
            view = views.of(self.what, adjusted=adjusted, least_sweep=2)
        rows = view.rows
        if self.value == "coverage" and (rows["kind"] != "band").any():
            rows = rows[rows["kind"] != "band"]  # only the whole band should cover at the level
        if self.value == "mean_length" and (rows["kind"] == "band").any():
            rows = rows[rows["kind"] != "whole band"]  # it only averages the lengths at each t
        points = points_of(rows, self.value, self.rate).assign(**self._limits(rows))
        if self.value in _AMOUNTS:  # those of different measures do not belong on one axis
            measures = {name: _measure(part) for name, part in rows.groupby("method")}
            if len(set(measures.values())) > 1:
                points = points.assign(_measure=points["method"].map(measures))
        return view, points

    def x(self, view: View, points: pd.DataFrame) -> str | None:
        if self.own_x == SWEPT and not _has_sweep(view, points):
            lacking = "no swept parameter"
        elif self.own_x == "n" and not has_several_sizes(points):
            lacking = "one pair of sample sizes"
        else:
            return self.own_x
        message = f"The selection has {lacking}, so the x axis shows what does vary."
        warnings.warn(message, GlorenzWarning, stacklevel=2)
        return None

    def quantity(self, points: pd.DataFrame) -> str:
        if self.what == "rates":
            return self.rate or "rate"
        return self.value.replace("_", " ")

    def departure(self, points: pd.DataFrame) -> pd.Series | None:
        if self.y_axis is _around_nominal:
            return (points["_y"] - _nominal(points)).abs()
        return points["_y"].abs() if self.y_axis is _around_zero else None

    def share_y(self, view: View, layout: Layout) -> Sharing:
        """Amounts are on the scale of each measure and most on that of a scenario's incomes."""
        points = layout.points
        if self.value not in _AMOUNTS:
            return "all"
        has_units = not all(map(_is_relative, points["measure"].unique()))
        factors = ["sweep", "_measure"] if has_units else ["_measure"]
        scales = [factor for factor in factors if factor in points]
        if view.count(points, scales) == 1:
            return "all"
        row = [*layout.places.rows, *chain(*layout.places.pages)]
        has_one_scale = view.count(points, [*row, *scales]) == view.count(points, row)
        return "row" if has_one_scale else "none"

    def draw(self, page: Page) -> Captions:
        points = page.points
        lines = _draw_lines(page)
        guides = self.y_axis(page)
        if "_low" in points:
            has_bars = any(len(series) <= _MOST_MARKED for _, series in _each_line(page))
            if has_bars:
                guides.append(("95% error bar", Line2D([], [], **_BAR)))
            else:
                guides.append(("95% error band", Patch(**BAND)))
        if _is_often_undefined(points).any():
            guides.append((f"over {MOST_UNDEFINED:.0%} undefined", Line2D([], [], **_CROSS)))
        y_label = self._y_label(page.layout.points)
        return Captions("", y_label, legend=legend_entries(lines), guides=guides)

    def _y_label(self, points: pd.DataFrame) -> str:
        if self.what == "estimates":
            return _AMOUNTS[self.value]
        what = quantity(points)
        if "coverage" in points:
            return (
                what if self.value == "coverage" else what.replace("Coverage", _AMOUNTS[self.value])
            )
        what = f"Size-adjusted {what.lower()}" if "baseline" in points else what
        return f"{what} at level {points['alpha'].iloc[0]:g}"

    def _limits(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        """Of the error bars. Sizes and coverages have a band around the nominal value instead."""
        if self.y_axis is _around_nominal:
            return {}
        if self.value == "rejection_rate":
            return {"_low": rows["wilson_low"], "_high": rows["wilson_high"]}
        half = 1.96 * rows["mc_se" if self.value == "difference" else f"{self.value}_se"]
        return {"_low": rows[self.value] - half, "_high": rows[self.value] + half}


def _measure(rows: pd.DataFrame) -> str:
    name = rows["measure"].iloc[0]
    return CURVES[name].noun if name in CURVES else name


def _is_relative(measure: str) -> bool:
    """An own measure may not be."""
    return getattr(MEASURES.get(family_of(measure)), "is_relative", False) is True


def _has_sweep(view: View, points: pd.DataFrame) -> bool:
    members = drawn(points).groupby("sweep")["scenario"].nunique()
    return bool((members[members.index.isin(view.sweeps)] > 1).any())


def _each_line(page: Page) -> list[tuple[Axes, pd.DataFrame]]:
    return [(panel, series) for panel, part in page.panels for _, series in part.groupby("_line")]


def _draw_lines(page: Page) -> list[Line]:
    """Returns the lines as the legend should show them."""
    axis = page.layout.axis
    numbers = sorted(page.points["_line"].unique())
    flat = sorted(page.points.loc[page.points["_is_flat"], "_line"].unique())
    # On an axis of names, the lines' points stand side by side, so that none hides another.
    abreast = [factor for factor in page.layout.places.lines if factor != axis.factor]
    position, firsts = page.view.numbered(page.points, abreast)
    from_centre = (position + 0.5) / len(firsts) - 0.5
    shifts = pd.Series(_DODGE * from_centre, page.points.index)
    joined = set()
    for panel, series in _each_line(page):
        number = series["_line"].iloc[0]
        if axis.scale == "names":
            series = series.assign(_x=series["_x"] + shifts[series.index])
        if axis.scale != "names" and number in flat:
            share = (flat.index(number) + 0.5) / len(flat)
            _draw_flat_line(panel, series, page.lines[number].style, share)
        else:
            _draw_line(panel, series, page.lines[number].style)
        if series["_series"].duplicated().any():
            joined.add(number)
    return [
        line if i in joined else Line(line.label, line.style | {"linestyle": "none"})
        for i, line in zip(numbers, page.drawn_lines, strict=True)
    ]


def _draw_line(panel: Axes, series: pd.DataFrame, style: dict[str, Any]) -> None:
    """The line breaks wherever a new `_series` starts."""
    starts = np.flatnonzero(np.diff(series["_series"])) + 1

    def broken(column: str) -> np.ndarray:
        return np.insert(series[column].to_numpy(float), starts, np.nan)

    is_dense = len(series) > _MOST_MARKED and len(starts) < len(series) / 8
    marked = len(series) // 8 if is_dense else None
    panel.plot(broken("_x"), broken("_y"), markevery=marked, **_UNCLIPPED, **style)
    _draw_crosses(panel, series)
    if "_low" in series and is_dense:
        limits = broken("_low"), broken("_high")
        panel.fill_between(broken("_x"), *limits, color=style["color"], alpha=0.2, linewidth=0)
    elif "_low" in series:
        _draw_bars(panel, series, style)


def _draw_flat_line(panel: Axes, series: pd.DataFrame, style: dict[str, Any], share: float) -> None:
    """A result that is the same all along the axis, with one marker at that `share` of the way."""
    first, last = series["_x"].min(), series["_x"].max()
    marked = series.iloc[:1].assign(_x=first + share * (last - first))
    x = [first, marked["_x"].item(), last]
    panel.plot(x, [marked["_y"].item()] * 3, markevery=[1], **_UNCLIPPED, **style)
    _draw_crosses(panel, marked)
    if "_low" in marked:
        _draw_bars(panel, marked, style)


def _draw_bars(panel: Axes, series: pd.DataFrame, style: dict[str, Any]) -> None:
    x, low, high = (series[column].to_numpy(float) for column in ("_x", "_low", "_high"))
    panel.vlines(x, low, high, colors=style["color"], linewidth=0.6)


def _is_often_undefined(points: pd.DataFrame) -> np.ndarray:
    if "undefined_share" not in points:
        return np.zeros(len(points), bool)
    return points["undefined_share"].to_numpy() > MOST_UNDEFINED


def _draw_crosses(panel: Axes, series: pd.DataFrame) -> None:
    if (is_odd := _is_often_undefined(series)).any():
        panel.plot(series["_x"][is_odd], series["_y"][is_odd], **_UNCLIPPED, **_CROSS)


def monte_carlo_band(rows: pd.DataFrame, level: Any) -> tuple[Any, Any]:
    """Where an exact rate lies at least 19 times in 20, at the rows' fewest replications.

    It holds the counts between the binomial's 2.5% and 97.5% quantiles. Those are the whole numbers
    just above the values of `bdtrik`, which is smooth in the level, and NaN at a level near 0.
    """
    fewest = float(rows["replications"].min())
    low, high = (np.nan_to_num(bdtrik(share, fewest, level)) for share in (0.025, 0.975))
    return low / fewest, np.minimum((high + 1) / fewest, 1)


def _nominal(points: pd.DataFrame) -> pd.Series:
    return points["confidence" if "coverage" in points else "alpha"]


def _around_nominal(page: Page) -> list[Entry]:
    every = page.layout.points  # so that all pages have one scale
    is_coverage = "coverage" in every
    for panel, part in page.panels:
        for level, at_level in part.groupby(_nominal(part)):
            panel.axhspan(*monte_carlo_band(at_level, level), zorder=0, **BAND)
            panel.axhline(level, zorder=1, **REFERENCE)
            for limit in np.multiply(BRADLEY, error_levels(at_level).iloc[0]):
                y = 1 - limit if is_coverage else limit
                panel.axhline(y, linestyle=":", zorder=1, **REFERENCE)
    errors = 1 - every["_y"] if is_coverage else every["_y"]
    reach = 1.06 * max(errors.max(), 1.6 * error_levels(every).max())
    page.panels[0][0].set_ylim((max(1 - reach, 0), 1) if is_coverage else (0, reach))
    return [
        ("nominal level", Line2D([], [], **REFERENCE)),
        ("95% Monte Carlo band", Patch(**BAND)),
        ("Bradley's range", Line2D([], [], linestyle=":", **REFERENCE)),
    ]


def _up_to_one(page: Page) -> list[Entry]:
    page.panels[0][0].set_ylim(0, 1.02)
    if not (page.points["kind"] == "size").any():
        return []
    for panel, _ in page.panels:
        panel.axhline(_nominal(page.points).iloc[0], zorder=1, **REFERENCE)
    return [("nominal level", Line2D([], [], **REFERENCE))]


def _from_zero(page: Page) -> list[Entry]:
    tops = [panel.get_ylim()[1] for panel, _ in page.panels]
    for (panel, _), top in zip(page.panels, tops, strict=True):
        panel.set_ylim(0, 1.03 * top)
    return []


def _with_zero(page: Page) -> list[Entry]:
    for panel, _ in page.panels:
        panel.axhline(0, zorder=1, **REFERENCE)
    return []


def _around_zero(page: Page) -> list[Entry]:
    _with_zero(page)
    every = page.layout.points
    low, high = min(every["_low"].min(), 0), max(every["_high"].max(), 0)
    margin = 0.05 * (high - low) or 0.01
    page.panels[0][0].set_ylim(low - margin, high + margin)
    return []


CHARTS = {
    "size": Chart("rejection_rate", _around_nominal, rate="size"),
    "power": Chart("rejection_rate", _up_to_one, rate="power"),
    "effect": Chart("rejection_rate", _up_to_one, own_x=SWEPT),
    "size-n": Chart("rejection_rate", _around_nominal, rate="size", own_x="n"),
    "power-n": Chart("rejection_rate", _up_to_one, rate="power", own_x="n"),
    "coverage": Chart("coverage", _around_nominal, what="intervals"),
    "length": Chart("mean_length", _from_zero, what="intervals"),
    "bias": Chart("bias", _with_zero, what="estimates"),
    "rmse": Chart("rmse", _from_zero, what="estimates"),
    "contrast": Chart("difference", _around_zero, what="contrasts"),
}
