"""What the plots share: titled panels, and a style and a name for each line."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import bdtrik

from glorenz.errors import InputError
from glorenz.output.figures import COLOURS, add_legend, check_panels, facets, series_style
from glorenz.results.bradley import at_nominal_level
from glorenz.results.plots.layout import Layout, PlotOptions
from glorenz.results.view import WHOLE_BAND, WHOLE_CURVE, View
from glorenz.store.schema import all_families

# These look the same in every figure. Other methods take the colours that are left.
_USUAL = ("adf", "jel", "ajel", "cjel", "perm", "maxt", "joint", "xu", "xu_reverse")


class Line(NamedTuple):
    label: str
    style: dict[str, Any]


def method_styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    places = dict.fromkeys(methods, -1)
    places |= {name: _USUAL.index(name) for name in places if name in _USUAL}
    for name in (name for name, place in places.items() if place < 0):
        taken = [place for place in places.values() if place >= 0]
        free = (i for i in range(len(places) + len(_USUAL)) if i not in taken)
        places[name] = min(free, key=lambda i: sum(i % COLOURS == j % COLOURS for j in taken))
    return {name: series_style(place) for name, place in places.items()}


def lines_of(view: View, layout: Layout) -> tuple[pd.DataFrame, list[Line]]:
    """The rows with the number of their line in `_line`, and each line's label and style."""
    rows = layout.rows
    number, firsts = view.numbered(rows, layout.lines)
    heads = rows.iloc[firsts].to_dict("records")
    cube, is_contrast = view.selection.cube, "first" in rows
    dims = [f.method_dim for f in all_families(cube) if (f.kind == "contrast") == is_contrast]
    by_method = method_styles(name for dim in dims for name in cube[dim].data)
    has_colours = "method" in layout.lines and rows["method"].nunique() > 1
    others = view.numbered(rows, [f for f in layout.lines if f != "method"])[0][firsts]
    lines = []
    for head, other in zip(heads, others, strict=True):
        style = by_method.get(head["method"]) or by_method[head["method"].removesuffix(WHOLE_BAND)]
        if others.any():  # colour tells the methods apart, if they differ, and the rest the others
            style = series_style(other, **({"color": style["color"]} if has_colours else {}))
        label = view.labels(head, layout.lines)
        is_told = not head.get("_whole") or label.endswith(WHOLE_BAND)
        lines.append(Line(label if is_told else f"{label} ({WHOLE_CURVE})", style))
    return rows.assign(_line=number), lines


def line_legend(figure: Figure, lines: list[Line], guides: Iterable[tuple[str, Any]] = ()) -> None:
    entries = [(line.label, Line2D([], [], **line.style)) for line in lines if line.label]
    if entries or guides:
        add_legend(figure, entries, guides)


def of_kind(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The sizes, or the powers and the rates of unknown kind."""
    chosen = at_nominal_level(rows) if kind == "size" else rows[rows["kind"] != "size"]
    if chosen["rejection_rate"].isna().all():
        truth, other = ("true", "power") if kind == "size" else ("false", "size")
        raise InputError(
            f"The selection has no results where the null is {truth}. Try --kind {other}, or other "
            f"scenarios than: {', '.join(rows['scenario'].unique()[:10])}."
        )
    return chosen


def worth_drawing(rows: pd.DataFrame) -> pd.DataFrame:
    if rows["trivial"].all():
        raise InputError(
            "Any two curves are equal at t = 0, and Lorenz curves at t = 1, so plots leave those "
            "out. Select other t."
        )
    return rows[~rows["trivial"]]


def monte_carlo_band(rows: pd.DataFrame, level: Any) -> tuple[Any, Any] | None:
    """Where an exact rate lies at least 19 times in 20, at the rows' fewest replications.

    It holds the counts between the binomial's 2.5% and 97.5% quantiles. Those are the whole numbers
    just above the values of `bdtrik`, which is smooth in the level, and NaN at a level near 0.
    """
    done = rows["replications"].to_numpy()
    if not done.any():
        return None
    fewest = float(done[done > 0].min())
    low, high = (np.nan_to_num(bdtrik(share, fewest, level)) for share in (0.025, 0.975))
    return low / fewest, np.minimum((high + 1) / fewest, 1)


def titled_panels(
    view: View,
    rows: pd.DataFrame,
    factors: list[str],
    options: PlotOptions,
    *,
    columns: int = 0,
    whole: str = WHOLE_CURVE,
    **sharing: Any,
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each combination of `factors`. Where that fits, the last one runs across."""
    number, firsts = view.numbered(rows, factors)
    check_panels(len(firsts), options.most_panels)
    names = [f for f in factors if f in ("scenario", "sweep")]
    rest = [f for f in factors if f not in names and (f != "t" or rows["t"].notna().any())]
    titles = [
        "\n".join(
            filter(
                None,
                (view.labels(head, names), view.labels(head, rest).replace(WHOLE_CURVE, whole)),
            )
        )
        for head in rows.iloc[firsts].to_dict("records")
    ]
    columns = columns or _columns(view, rows.iloc[firsts], factors)
    figure, axes = facets(titles, columns, width=options.width, **sharing)
    return figure, list(zip(axes, (part for _, part in rows.groupby(number)), strict=True))


def _columns(view: View, heads: pd.DataFrame, factors: list[str]) -> int:
    """How many panels run across. A row holds one level of the outer factors, or an even part."""
    count = len(heads)
    for depth in range(len(factors) - 1, -1, -1):
        each = count / view.count(heads, factors[:depth])
        fitting = [columns for columns in (4, 3, 5, 2) if each % columns == 0]
        if fitting and (fitting[0] > 2 or count <= 6):
            return fitting[0]
    return 4
