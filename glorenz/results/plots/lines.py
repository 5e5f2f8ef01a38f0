"""The lines of a plot: a look and a name for each. One colour has one meaning in a figure."""

from collections.abc import Iterable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from glorenz.output.figures import series_style
from glorenz.output.lettering import Entry
from glorenz.results.earlier import OUTDATED
from glorenz.results.plots.layout import Layout
from glorenz.results.view import WHOLE_BAND, View

# These look the same in every figure. Other methods take the looks that are left.
_USUAL = ("adf", "jel", "ajel", "cjel", "perm", "maxt", "joint", "xu", "xu_reverse")


class Line(NamedTuple):
    label: str  # empty if the margins or the x axis already name it
    style: dict[str, Any]


def method_styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    methods = list(dict.fromkeys(methods))
    usual = {name: _USUAL.index(name) for name in methods if name in _USUAL}
    free = (i for i in count() if i not in usual.values())
    return {name: series_style(usual[name] if name in usual else next(free)) for name in methods}


def lines_of(view: View, layout: Layout) -> tuple[np.ndarray, list[Line]]:
    """Each point's line, and the lines. They are the same on every page."""
    points, places = layout.points, layout.places
    others = [factor for factor in places.lines if factor != "method"]
    is_named_elsewhere = "method" in (layout.axis.factor, *places.rows, *places.columns)
    named = others if is_named_elsewhere else places.lines
    colour_is_method = not others or ("method" in named and points["method"].nunique() > 1)
    has_pointwise = not points["_is_whole"].all()
    by_method = method_styles([*_stored_methods(view), *points["method"].map(_without_suffix)])

    number, firsts = view.numbered(points, places.lines)
    other_number = view.numbered(points, others)[0]
    lines = []
    for first, point in zip(firsts, points.iloc[firsts].to_dict("records"), strict=True):
        style = by_method[_without_suffix(point["method"])]
        if others:  # marker and dashes tell those apart
            colour = {"color": style["color"]} if colour_is_method else {}
            style = series_style(int(other_number[first]), **colour)
        label = view.labels(point, named)
        # Beside pointwise results, a result without a t says what it is about.
        has_said_so = "t" in named or point["method"].endswith(WHOLE_BAND)
        if "method" in named and point["_is_whole"] and has_pointwise and not has_said_so:
            about = view.about(points.iloc[[first]])
            if not point["method"].endswith(about):
                label += f" ({about})"
        lines.append(Line(label, style))
    return number, lines


def legend_entries(lines: Iterable[Line]) -> list[Entry]:
    """An entry for each line with a label. Lines that differ only by their panel share one."""
    distinct = {(line.label, line.style["color"]): line for line in lines if line.label}
    return [(line.label, Line2D([], [], **line.style)) for line in distinct.values()]


def _without_suffix(method: str) -> str:
    return method.removesuffix(WHOLE_BAND).removesuffix(OUTDATED)


def _stored_methods(view: View) -> list[str]:
    """All the store's, so that a method keeps its look whatever else is selected."""
    table, is_contrast = view.selection.table, "first" in view.rows
    blocks = [block for block in table.blocks if (block.summary.kind == "contrast") == is_contrast]
    standings = [table.standings[i] for block in blocks for i in block.methods]
    names = [standing.shown_as for standing in standings if not standing.is_superseded]
    members = view.selection.swept_methods.index if view.options else ()
    return [name for name in names if name not in members]
