"""The grid of a plot: a place for each factor, and a page for each point.

The default is the rule of docs/results.md. The methods are the lines, and one factor is on the x
axis. Of the other factors that vary, the first makes the rows, the second the columns, and the
rest the pages.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.errors import InputError
from glorenz.output.figures import PAGE_WIDTH
from glorenz.output.grid import MOST_ROWS, most_columns
from glorenz.output.lettering import even_share
from glorenz.results.plots.axis import OWN, SIZES, SWEPT, XAxis, check_free, place, usual_x
from glorenz.results.plots.points import drawn, repeated_along
from glorenz.results.sweeps import UNNAMED
from glorenz.results.view import Factors, View, check_apart

_MOST_LINES = 24
_NAME_WIDTH = 0.15  # inches on the x axis, for a name that stands upright
_FEW_NAMES = 8  # on the x axis; more get the page's whole width
_WRAPPED_COLUMNS, _WRAPPED_ROWS = 4, 5
_WRAPPED_WIDTH, _CHARACTER = 1.35, 0.085  # inches, of a panel that wraps and of a letter


class Choices(NamedTuple):
    """What the user has chosen."""

    x: str | None = None
    rows: Factors = None
    columns: Factors = None
    panels: Factors = None
    width: float | None = None


class Places(NamedTuple):
    """The factors in each place but the x axis."""

    rows: list[str]
    columns: list[str]
    pages: list[list[str]]  # factors that change together are in one list
    lines: list[str]


class Layout(NamedTuple):
    axis: XAxis
    places: Places
    points: pd.DataFrame  # those that are drawn, with their `_page` and `_series`
    left_out: pd.DataFrame
    most_across: int  # panels; columns without rows wrap at this
    width: float | None

    @property
    def page_count(self) -> int:
        return int(self.points["_page"].max()) + 1


def arrange(view: View, points: pd.DataFrame, choices: Choices, x: str | None = None) -> Layout:
    """Lay out the points. `x` is the kind of plot's own choice of axis, if it has one."""
    rows, columns, panels = _chosen_places(view, points, choices)
    taken = [*(rows or ()), *(columns or ()), *(panels or ())]
    if choices.x is not None:
        x = _chosen_x(view, points, choices.x, taken)
    axis = _x_axis(view, points, x or usual_x(view, points, taken), taken)
    every = _with_gaps(view, axis)
    points = drawn(every)
    left_out = every.drop(points.index)
    if points.empty:
        raise InputError("Nothing in the selection has a place on that x axis. Choose another --x.")

    points, name_count = _with_names_in_parts(points, axis, choices.width)
    width = choices.width or (PAGE_WIDTH if name_count > _FEW_NAMES else None)
    across = most_columns(width, name_count * _NAME_WIDTH)

    rows, columns, panels = (_on_this_axis(each, axis) for each in (rows, columns, panels))
    if panels is not None:
        places = _by_panels(view, points, axis, panels)
    elif rows is None and columns is None:
        places = _by_default(view, points, axis, across)
    else:
        places = _as_chosen(view, points, axis, rows, columns)
    if "t" in places.lines:  # a whole-curve result needs one line, and not one for each t
        points = points.assign(t=points["t"].mask(points["_is_whole"]))
        points = points.drop_duplicates([*axis.other_factors, "_x", "_series"])
    if not places.rows:
        across = min(across, _wrapped_columns(view, points, places.columns, width))
    points = points.assign(_page=_page_numbers(view, points, places, across))
    return Layout(axis, places, points, left_out, across, width)


def _chosen_places(view: View, points: pd.DataFrame, choices: Choices) -> list[list[str] | None]:
    """The factors that the user has chosen for the rows, the columns and the panels."""
    rows = _chosen(view, points, choices.rows, "lay out the rows by")
    columns = _chosen(view, points, choices.columns, "lay out the columns by")
    panels = _chosen(view, points, choices.panels, "make panels by")
    if panels is not None and (rows is not None or columns is not None):
        raise InputError("Give either --panels, or --rows and --columns.")
    check_apart(rows, columns)
    return [rows, columns, panels]


def _chosen(view: View, points: pd.DataFrame, typed: Factors, action: str) -> list[str] | None:
    if typed is None:
        return None
    factors = view.factors(typed, action)
    if lacking := [factor for factor in factors if factor not in points]:
        raise InputError(f"This kind of plot has no {lacking[0]} to {action}. Leave it out.")
    return factors


def _chosen_x(view: View, points: pd.DataFrame, typed: str, taken: list[str]) -> str:
    (x,) = view.factors([typed], "put on the x axis", ["true_difference"]) or ["none"]
    if x == "sweep" or x not in points or drawn(points)[x].isna().all():
        raise InputError(f"These results have no {typed} to put on the x axis. Leave out --x.")
    if x != "n":  # the panels can take what the axis leaves over of a pair of sizes
        check_free(x, taken)
    return x


def _x_axis(view: View, points: pd.DataFrame, x: str, taken: list[str]) -> XAxis:
    """Results without a t, or without a swept option, are first repeated at each of its values."""
    if "t" in points:
        is_flat = points[x].isna() if x in ("t", *view.options) else False
        points = points.assign(_is_whole=points["t"].isna(), _is_flat=is_flat)
        for factor in "t", *view.options:
            points = repeated_along(points, factor)
    return place(view, points, x, _factors(view, points, x, taken), taken)


def _factors(view: View, points: pd.DataFrame, x: str, taken: list[str]) -> list[str]:
    """Those that tell all points apart, in the order in which they get a place."""
    is_asked_for = x in (SWEPT, "true_difference") or {x, *taken} & {"sweep", *view.parameters}
    # Scenarios that were spelt out one by one have names that are worth showing.
    is_usual = view.parameters and UNNAMED not in view.parameters
    by_parameter = is_asked_for or (is_usual and "scenario" not in (x, *taken))
    scenario = ["sweep", *view.parameters] if by_parameter else ["scenario"]
    sizes = ["n1", "n2"] if {"n1", "n2"} & set(taken) else ["n"]
    if x == OWN and "n" not in points:  # the true curves depend on the scenario alone
        return scenario
    measure = ["_measure"] if "_measure" in points else []
    has_levels = "coverage" in points and (points["confidence"].nunique() > 1 or x == "confidence")
    confidence = ["confidence"] if has_levels else []
    return [*confidence, *scenario, *sizes, "t", *view.options, *measure, "method"]


def _on_this_axis(chosen: list[str] | None, axis: XAxis) -> list[str] | None:
    """The user's factors, where the x axis shows a part of one: the rest of that one."""
    if chosen is None:
        return None
    rests = {}
    if axis.factor in SIZES:
        other_sizes = (factor for factor in axis.other_factors if factor in SIZES)
        otherwise = "_ratio" if "_ratio" in axis.points else "n2"
        rests["n"] = next(other_sizes, otherwise)
    elif "sweep" in axis.other_factors and "scenario" not in axis.other_factors:
        rests["scenario"] = "sweep"
    return list(dict.fromkeys(rests.get(factor, factor) for factor in chosen))


def _with_gaps(view: View, axis: XAxis) -> pd.DataFrame:
    """The points in the order of the axis. A new `_series` starts after each that is left out."""
    points = axis.points.sort_values("_x", kind="stable").reset_index(drop=True)
    line = view.numbered(points, axis.other_factors)[0]
    gaps_before = (points["_reason"] != "").groupby(line).cumsum()
    return points.assign(_series=points["_series"] * len(points) + gaps_before)


def _telling_apart(
    view: View, points: pd.DataFrame, factors: list[str], placed: list[str]
) -> list[str]:
    """Those of `factors` that tell apart some points that the `placed` factors do not."""
    count = view.count(points, placed)
    return [factor for factor in factors if view.count(points, [*placed, factor]) > count]


def _free_factors(view: View, points: pd.DataFrame, axis: XAxis, placed: list[str]) -> list[str]:
    factors = [factor for factor in axis.other_factors if factor != "method"]
    return _telling_apart(view, points, factors, placed)


def _crossed_groups(view: View, points: pd.DataFrame, factors: list[str]) -> list[list[str]]:
    """Join a factor to an earlier one if a grid of the two would be at least half empty.

    That is so for parameters that change together, and for scenarios with sizes of their own.
    """

    def is_sparse(group: list[str], factor: str) -> bool:
        places = view.count(points, group) * view.count(points, [factor])
        return 2 * view.count(points, [*group, factor]) <= places

    groups: list[list[str]] = []
    for factor in factors:
        if group := next((group for group in groups if is_sparse(group, factor)), None):
            group.append(factor)
        else:
            groups.append([factor])
    return groups


def _by_default(view: View, points: pd.DataFrame, axis: XAxis, across: int) -> Places:
    groups = _crossed_groups(view, points, _free_factors(view, points, axis, []))
    if len(groups) < 2:
        return Places([], groups[0] if groups else [], [], ["method"])

    def is_named(group: list[str]) -> bool:
        keys = set(group)
        if "n" in group:
            keys.update(SIZES)
        if "sweep" in group:
            keys.add("scenario")
        return not keys.isdisjoint(view.selection.named)

    in_view = sorted(groups, key=is_named, reverse=True)[:2]  # what --where names comes first
    rows, columns = (group for group in groups if group in in_view)
    first, second = view.count(points, rows), view.count(points, columns)
    if second > across >= first and second <= MOST_ROWS:  # they fit only the other way round
        rows, columns = columns, rows
    return Places(rows, columns, [group for group in groups if group not in in_view], ["method"])


def _as_chosen(
    view: View,
    points: pd.DataFrame,
    axis: XAxis,
    rows: list[str] | None,
    columns: list[str] | None,
) -> Places:
    """As for tables: given one side, the other takes all else. Given both, all else makes pages."""
    rest = _free_factors(view, points, axis, [*(rows or ()), *(columns or ())])
    if rows is None:
        return Places(rest, columns or [], [], ["method"])
    if columns is None:
        return Places(rows, rest, [], ["method"])
    return Places(rows, columns, _crossed_groups(view, points, rest), ["method"])


def _by_panels(view: View, points: pd.DataFrame, axis: XAxis, panels: list[str]) -> Places:
    """The last of the factors runs across, and all that is not among them gets lines."""
    *down, across = _crossed_groups(view, points, panels) or [[]]
    lines = ["method", *_free_factors(view, points, axis, panels)]
    pages: list[list[str]] = []

    def per_panel() -> list[str]:
        return [factor for factor in lines if factor not in (*panels, axis.factor)]

    # If that gives too many lines, t makes pages, and so does the size that the x axis leaves over.
    for factor in "t", "_ratio", "n1", "n2":
        if factor in lines and view.count(points, per_panel()) > _MOST_LINES:
            pages.append([factor])
            lines.remove(factor)
    if len(lines) > 1 and (count := view.count(points, per_panel())) > _MOST_LINES:
        names = ", ".join(per_panel()).replace("_measure", "method")
        raise InputError(
            f"A panel would have {count:,} lines, past the limit of {_MOST_LINES}. Add to --panels "
            f"one of: {names}. Or narrow the plot with --where."
        )
    return Places([factor for group in down for factor in group], across, pages, lines)


def _with_names_in_parts(
    points: pd.DataFrame, axis: XAxis, width: float | None
) -> tuple[pd.DataFrame, int]:
    """Split an axis of names into parts that fit a page. Also returns the names in each part."""
    if axis.scale != "names":
        return points.assign(_names_part=0), 0
    # The names that have nothing to show leave no empty place.
    positions, position = np.unique(points["_x"], return_inverse=True)
    most = math.floor(((width or PAGE_WIDTH) - 1.3) / _NAME_WIDTH)
    each = even_share(len(positions), most)
    return points.assign(_x=position, _names_part=position // each), each


def _wrapped_columns(
    view: View, points: pd.DataFrame, factors: list[str], width: float | None
) -> int:
    """How many panels of a lone factor run across. Each name should fit on about two lines."""
    levels = points.iloc[view.numbered(points, factors)[1]][factors].to_dict("records")
    longest = max((len(view.labels(level, factors)) for level in levels), default=0)
    panel_width = max(_WRAPPED_WIDTH, longest * _CHARACTER / 2)
    fitting = int((width or PAGE_WIDTH) / panel_width)
    return max(min(fitting, _WRAPPED_COLUMNS), 1)


def _page_numbers(view: View, points: pd.DataFrame, places: Places, across: int) -> np.ndarray:
    """A page for each level of the pages' factors, and more if its grid does not fit on one."""

    def part(factors: list[str], most: int) -> np.ndarray:
        """Numbers are dealt out in turn, so that each page spans their range."""
        number, firsts = view.numbered(points, factors)
        if len(factors) == 1 and points[factors[0]].dtype.kind in "if":
            return number % math.ceil(len(firsts) / most)
        return number // even_share(len(firsts), most)

    keys = [view.numbered(points, group)[0] for group in places.pages]
    keys.append(part(places.rows, MOST_ROWS))
    keys.append(part(places.columns, across if places.rows else across * _WRAPPED_ROWS))
    keys.append(points["_names_part"].to_numpy())
    _, pages = np.unique(np.column_stack(keys), axis=0, return_inverse=True)
    return pages.ravel()


def middle_page(view: View, layout: Layout) -> int:
    """The first page that has the middle level of each factor that makes pages."""
    points = layout.points
    for group in layout.places.pages:
        number, firsts = view.numbered(points, group)
        points = points[number == (len(firsts) - 1) // 2]
    return int(points["_page"].min())
