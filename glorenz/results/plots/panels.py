"""What the plots of rates share: panels by scenario, and one style for each method."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glorenz.errors import InputError
from glorenz.output.figures import add_legend, facets, series_style
from glorenz.results.layouts import t_label
from glorenz.results.rates import true_sizes

_USUAL = ("adf", "jel", "ajel", "cjel", "perm", "maxt", "joint", "xu", "xu_reverse")


def method_styles(rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """A built-in method looks the same in every figure."""
    present = list(dict.fromkeys(rows["method"]))
    order = list(dict.fromkeys([*_USUAL, *present]))
    return {method: series_style(order.index(method)) for method in present}


def method_legend(figure: Figure, rows: pd.DataFrame, more: Iterable[tuple[str, Any]] = ()) -> None:
    styles = method_styles(rows).items()
    add_legend(figure, [*((name, Line2D([], [], **style)) for name, style in styles), *more])


def of_kind(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The sizes, or the powers and the rates of unknown kind."""
    if (rows["t"] == 0).all():
        raise InputError("Every curve is 0 at t = 0, so plots leave it out. Select other t.")
    chosen = true_sizes(rows) if kind == "size" else rows[rows["kind"] != "size"]
    if chosen["rejection_rate"].isna().all():
        truth, other = ("are equal", "power") if kind == "size" else ("differ", "size")
        raise InputError(
            f"The selection has no results where the curves {truth}. Try --kind {other}, or other "
            f"scenarios than: {', '.join(rows['scenario'].unique()[:10])}."
        )
    return chosen


def monte_carlo_band(rows: pd.DataFrame, level: Any) -> tuple[Any, Any] | None:
    """Where an exact test's size lies 19 times in 20, at the rows' fewest replications."""
    if not (done := rows.loc[rows["replications"] > 0, "replications"].tolist()):
        return None
    half = 1.96 * np.sqrt(level * (1 - level) / min(done))
    return level - half, level + half


def panels_by(
    rows: pd.DataFrame, keys: list[str], **sharing: Any
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each scenario and value of `keys`; a row for each scenario where that fits."""
    parts = [part for _, part in rows.groupby(["scenario", *keys], sort=False, dropna=False)]
    titles = []
    for first in (part.iloc[0] for part in parts):
        names = {"n": f"n = ({first['n1']}, {first['n2']})", "t": f"t = {t_label(first['t'])}"}
        titles.append(f"{first['scenario']}\n{', '.join(names[key] for key in keys)}")
    each = len(parts) / rows["scenario"].nunique()
    fitting = [count for count in (4, 3, 5, 2) if each % count == 0]
    columns = fitting[0] if fitting and (fitting[0] > 2 or len(parts) <= 6) else 4
    figure, axes = facets(titles, columns, **sharing)
    return figure, list(zip(axes, parts, strict=True))
