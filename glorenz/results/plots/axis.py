"""The ticks and the label of the x axis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from glorenz.output.figures import add_height, wrapped, x_label
from glorenz.results.plots import sizes
from glorenz.results.plots.layout import WHOLE_CURVE_AT, Layout
from glorenz.results.sweeps import UNNAMED
from glorenz.results.view import View

Panels = list[tuple[Axes, pd.DataFrame]]

_CHARACTER = 0.075  # inches, of a tick's label
_MARGIN = 0.05  # of the axis, on each side


def is_shared(view: View, layout: Layout) -> bool:
    """Whether every panel has the same ticks."""
    rows = layout.rows
    if "_sizes" in rows:
        return rows["_sizes"].nunique() == 1 or "_sizes" not in layout.panels
    is_own = layout.x == "true_difference" or rows["_axis"].iloc[0] in view.parameters
    return not is_own or (rows["sweep"].nunique() == 1 or "sweep" not in layout.panels)


def label_x(view: View, layout: Layout, figure: Figure, panels: Panels) -> None:
    rows, columns = layout.rows, panels[0][0].get_gridspec().ncols  # type: ignore[union-attr]
    room = (figure.get_figwidth() - 0.6) / columns - 0.2
    shared = is_shared(view, layout)
    parts = [(panels[0][0], rows)] if shared else panels
    if layout.x == "t":
        t_axis(figure, panels[0][0], has_whole=rows["t"].isna().any())
    elif layout.x in ("scenario", "method"):
        _names(view, layout.x, rows, figure, panels, room)
    elif "_sizes" in rows:
        x_label(figure, _sizes(rows, parts, panels, room) + _scale(panels[0][0]))
    else:
        for axes, part in parts:
            _numbers(axes, part["_x"].unique(), room, may_be_log=layout.x != "true_difference")
        labels = [_parameter_label(view, p["_axis"].unique()) + _scale(axes) for axes, p in parts]
        if len(set(labels)) == 1:
            x_label(figure, labels[0])
        for (axes, _), label in zip(parts, labels, strict=True):
            axes.set_xlabel(label if len(set(labels)) > 1 else "")


def _scale(axes: Axes) -> str:
    return " (log scale)" if axes.get_xscale() == "log" else ""


def _parameter_label(view: View, names: np.ndarray) -> str:
    def label(name: str) -> str:
        if name == "true_difference":
            return "True difference, x − y"
        if name in view.names:
            return wrapped(view.names[name], 60)
        return f"Parameter {name}" if name == UNNAMED or len(name) == 1 else name

    return ", ".join(map(label, names))


def t_axis(figure: Figure, axes: Axes, *, has_whole: bool) -> None:
    """The axis of t. Whole-curve results stand apart on its right, at "all"."""
    x_label(figure, "Population share $t$")
    ticks = {0: "0", 0.5: "0.5", 1: "1"} | ({WHOLE_CURVE_AT: "all"} if has_whole else {})
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xticks(np.arange(1, 10) / 10, minor=True)
    axes.set_xlim(-0.03, max(ticks) + 0.05)


def _names(
    view: View, factor: str, rows: pd.DataFrame, figure: Figure, panels: Panels, room: float
) -> None:
    levels = rows.drop_duplicates("_x").sort_values("_x")
    names = [wrapped(view.label(factor, level), 28) for level in levels[factor]]
    longest = max(len(line) for name in names for line in name.split("\n")) * _CHARACTER
    axes = panels[0][0]
    axes.set_xticks(levels["_x"], names)
    axes.set_xlim(levels["_x"].min() - 0.5, levels["_x"].max() + 0.5)
    if longest * len(names) > room:
        for axes, _ in panels:
            axes.tick_params("x", labelrotation=90)
        add_height(figure, longest)


def _is_log(values: np.ndarray) -> bool:
    """Whether the values span a wide range, and are more evenly spread on a logarithmic scale."""
    if len(values) < 3 or values.min() <= 0 or values.max() < 8 * values.min():
        return False
    steps = [np.diff(_scaled(np.sort(values), values, is_log)) for is_log in (True, False)]
    return bool(steps[0].std() < steps[1].std())


def _scaled(values: np.ndarray, every: np.ndarray, is_log: bool) -> np.ndarray:
    """From 0 to 1 along the axis."""
    values, every = (np.log(values), np.log(every)) if is_log else (values, every)
    return (values - every.min()) / (np.ptp(every) or 1)


def _fit(at: np.ndarray, labels: list[str], room: float) -> bool:
    """Whether labels at these ascending shares of an axis leave each other room."""
    widths = np.array([max(map(len, label.split("\n"))) for label in labels]) * _CHARACTER
    return bool(
        (np.diff(at) * room * (1 - 2 * _MARGIN) >= (widths[1:] + widths[:-1]) / 2 + 0.03).all()
    )


def _numbers(
    axes: Axes,
    values: np.ndarray,
    room: float,
    *,
    may_be_log: bool = True,
    every: np.ndarray | None = None,
) -> None:
    """A numeric axis. It has a tick at each value if their labels fit."""
    values, every = np.sort(values), values if every is None else every
    is_log = may_be_log and _is_log(every)
    labels = [f"{value:.6g}".replace("-", "−") for value in values]
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if np.ptp(every):
        ends = np.log(every) if is_log else every
        limits = np.array([ends.min(), ends.max()]) + np.array([-1, 1]) * _MARGIN * np.ptp(ends)
        axes.set_xlim(*(np.exp(limits) if is_log else limits))
    most = max(int(room / (_CHARACTER * (len(f"{every.max():.4g}") + 2))), 2)
    if len(values) <= 8 and _fit(_scaled(values, every, is_log), labels, room):
        axes.set_xticks(values, labels)
    elif is_log:
        decades = np.log10(every.max() / every.min())
        steps = (1, 2, 5) if 3 * decades <= most else (1, 3) if 2 * decades <= most else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(min(most, 7), steps=[1, 2, 5, 10], integer=bool((every % 1 == 0).all()))
        )


def _sizes(rows: pd.DataFrame, parts: Panels, panels: Panels, room: float) -> str:
    """Set the ticks of an axis of sample sizes, and return its label.

    The ticks name both sizes if they fit. Otherwise each pair that is on no line gets a label.
    """
    every, label = rows["_x"].unique(), rows["_axis"].iloc[0]
    pairs_by_panel = [part.drop_duplicates("n").sort_values("_x") for _, part in parts]
    names = [[n.replace("x", ",\n") for n in each["n"]] for each in pairs_by_panel]
    at = [_scaled(each["_x"].to_numpy(), every, _is_log(every)) for each in pairs_by_panel]
    has_pairs = label == sizes.TOTAL and all(map(_fit, at, names, [room] * len(at)))
    for (axes, _), each, pairs in zip(parts, pairs_by_panel, names, strict=True):
        _numbers(axes, each["_x"].unique(), room, every=every)
        if has_pairs:
            axes.set_xticks(each["_x"], pairs)
    if has_pairs:
        return "Sample sizes $n_1$, $n_2$, placed by their sum"
    for axes, part in panels:
        _name_lone_pairs(axes, part[~part["_joined"]].sort_values("_x"), every, room)
    return label


def _name_lone_pairs(axes: Axes, rows: pd.DataFrame, every: np.ndarray, room: float) -> None:
    """Label each pair on the side with more room, unless a close neighbour's label is there."""
    before, is_below = -np.inf, False
    for n, lone in rows.groupby("n", sort=False):
        low, high = lone.get("_low", lone["_y"]).min(), lone.get("_high", lone["_y"]).max()
        x = lone["_x"].to_numpy()[:1]
        at = _scaled(x, every, _is_log(every))[0] * room
        is_close = at - before < 1.3 * _CHARACTER
        is_below = not is_below if is_close else (low + high) / 2 > np.mean(axes.get_ylim())
        before = at
        axes.annotate(
            str(n).replace("x", ", "),
            (x[0], low if is_below else high),
            (0, -4 if is_below else 4),
            textcoords="offset points",
            ha="center",
            va="top" if is_below else "bottom",
            rotation=90,
            fontsize=6,
        )
