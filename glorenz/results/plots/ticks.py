"""The ticks of the axes. Their labels are measured, so that none runs into the next."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from glorenz.arrays import Floats
from glorenz.output.escaping import plot_text
from glorenz.output.lettering import Formula, fitted, text_height, text_width
from glorenz.results.plots.axis import XAxis

_MARGIN = 0.06  # of the axis, on each side
_SPACE = 0.05  # inches between two labels
_MOST_TICKS = 8
_LONGEST_UPRIGHT = 1.5  # inches, of a name


def label_x(panels: Sequence[Axes], axis: XAxis, points: pd.DataFrame, room: float) -> str:
    """Set the ticks of panels that share an axis of `room` inches, and return its label."""
    label = axis.labels[points["_axis"].iloc[0]]
    if axis.scale == "t":
        t_ticks(panels[0], room)
        return label
    firsts = points.drop_duplicates("_x").sort_values("_x")
    if axis.scale == "names":
        _name_ticks(panels, firsts["_x"].to_numpy(), firsts["_tick"].tolist(), room)
        return label

    values = firsts["_x"].to_numpy(float)
    is_log = axis.factor != "true_difference" and _suits_log_scale(values)
    _number_ticks(panels[0], values, room, is_log=is_log)
    if axis.scale == "totals":
        pairs = [n.replace("x", ",\n") for n in firsts["n"]]
        label = Formula("Total sample size $n_1 + n_2$")
        if _do_fit(panels[0], values, pairs, room):
            panels[0].set_xticks(values, pairs)
            label = Formula("Sample sizes $n_1$, $n_2$, placed by their sum")
    if not is_log:
        return label
    marked = f"{label} (log scale)"
    return Formula(marked) if isinstance(label, Formula) else marked


def t_ticks(panel: Axes, room: float) -> None:
    ticks = np.linspace(0, 1, 6 if room > 2.2 else 3)
    panel.set_xticks(ticks, _labels(ticks))
    panel.set_xticks(np.arange(1, 10) / 10, minor=True)
    panel.set_xlim(-0.03, 1.05)


def _number_ticks(panel: Axes, values: Floats, room: float, *, is_log: bool) -> None:
    """A tick at each of the ascending `values` if their labels fit, and else at round numbers."""
    if is_log:
        panel.set_xscale("log")
        panel.xaxis.set_minor_locator(NullLocator())
    if len(values) > 1:
        ends = np.log(values[[0, -1]]) if is_log else values[[0, -1]]
        limits = ends + np.array([-_MARGIN, _MARGIN]) * np.ptp(ends)
        panel.set_xlim(*(np.exp(limits) if is_log else limits))
    are_whole = bool((values % 1 == 0).all())
    _first_that_fit(panel, [values, *_round_numbers(panel, are_whole=are_whole)], room)


def round_ticks(panel: Axes, room: float) -> None:
    """Ticks at round numbers, on an axis whose limits are set."""
    _first_that_fit(panel, list(_round_numbers(panel)), room)


def y_ticks(panel: Axes, rows: int) -> None:
    """Fewer ticks in a grid of many `rows`, and no common factor printed above the axis."""
    bins = {1: 7, 2: 6, 3: 5, 4: 5}.get(rows, 3)
    panel.yaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    if 1e-3 < np.abs(panel.get_ylim()).max() < 1e7:
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    else:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))


def _suits_log_scale(values: Floats) -> bool:
    """Whether ascending values span a wide range, and are more even on a logarithmic scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    log_steps, steps = (np.diff(each) / np.ptp(each) for each in (np.log(values), values))
    return bool(log_steps.std() < steps.std())


def _round_numbers(panel: Axes, *, are_whole: bool = False) -> Iterator[Floats]:
    """Ever sparser ticks within the axis's limits."""
    low, high = panel.get_xlim()
    choices: list[Locator]
    if panel.get_xscale() == "log":
        choices = [LogLocator(subs=steps, numticks=99) for steps in ((1, 2, 5), (1, 3), (1,))]
    else:
        choices = [MaxNLocator(n, steps=[1, 2, 5, 10], integer=are_whole) for n in (7, 5, 3, 2)]
    for locator in choices:
        ticks = np.asarray(locator.tick_values(low, high))
        ticks = ticks[(low <= ticks) & (ticks <= high + 1e-9 * (high - low))]
        if len(ticks) > 1:
            is_zero = np.abs(ticks) < 1e-9 * np.abs(ticks).max()  # but for rounding
            yield np.where(is_zero, 0, ticks)


def _first_that_fit(panel: Axes, choices: list[Floats], room: float) -> None:
    """If none does, the two ends of the last choice, or only the first of those."""
    choices += [choices[-1][[0, -1]], choices[-1][:1]]
    few = (ticks for ticks in choices if len(ticks) <= _MOST_TICKS)
    ticks = next(ticks for ticks in few if _do_fit(panel, ticks, _labels(ticks), room))
    panel.set_xticks(ticks, _labels(ticks))


def _labels(ticks: Floats) -> list[str]:
    return [f"{tick:.7g}".replace("-", "−") for tick in ticks]


def _do_fit(panel: Axes, ticks: Floats, labels: list[str], room: float) -> bool:
    """Whether the labels leave each other room."""
    if len(ticks) > 4 * _MOST_TICKS:
        return False
    at, limits = np.asarray(ticks, float), np.array(panel.get_xlim())
    if panel.get_xscale() == "log":
        at, limits = np.log(at), np.log(limits)
    distances = np.diff(at) / np.ptp(limits) * room
    widths = np.array([text_width(label) for label in labels])
    return bool((distances >= (widths[1:] + widths[:-1]) / 2 + _SPACE).all())


def _name_ticks(panels: Sequence[Axes], at: np.ndarray, names: list[str], room: float) -> None:
    """Names lie flat if no word of theirs has to break, and else stand upright."""
    panels[0].set_xlim(at[0] - 0.5, at[-1] + 0.5)
    each = room / (at[-1] - at[0] + 1) - _SPACE
    flat = [fitted(name, each) for name in names]
    are_whole = all(
        label.split() == plot_text(name).split() and label.count("\n") < 3
        for label, name in zip(flat, names, strict=True)
    )
    if are_whole and max(map(text_width, flat)) <= each:
        panels[0].set_xticks(at, flat)
        return
    upright = [fitted(name, _LONGEST_UPRIGHT) for name in names]
    if max(map(text_height, upright)) > each + _SPACE:  # no room for a second line
        upright = [fitted(name, np.inf) for name in names]
    panels[0].set_xticks(at, upright)
    for panel in panels:
        panel.tick_params("x", labelrotation=90)
