"""A plot's panels, lines and positions, for a given x axis."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.errors import InputError
from glorenz.results.plots import sizes
from glorenz.results.view import Factors, View

WHOLE_CURVE_AT = 1.2  # on the axis of t
PAGE = 24  # panels that fit on a page at their usual size
SWEPT = "parameter"  # as an axis: in each sweep, the parameter with the most values
_MOST_COMPACT = 42  # small panels that are still easy to read
_MOST_LINES = 24
_SIZES = ("n", "n1", "n2")


class Wishes(NamedTuple):
    """What the user has chosen."""

    x: str | None = None
    panels: Factors = None
    width: float | None = None
    most_panels: int | None = None  # a lower limit than a figure's own


class Layout(NamedTuple):
    """The rows gain `_x`, `_axis` (what `_x` measures) and `_joined` (whether a line passes)."""

    rows: pd.DataFrame
    x: str | None
    panels: list[str]
    lines: list[str]
    is_thinned: bool = False


def along(view: View, rows: pd.DataFrame, x: str | None, wishes: Wishes) -> Layout:
    """The layout with `x` on the x axis. With None, the plot has an axis of its own."""
    chosen = None if wishes.panels is None else view.factors(wishes.panels, "make panels by")
    is_swept = x in (SWEPT, *view.parameters) or {"sweep", *view.parameters} & set(chosen or ())
    factors = [*(["sweep", *view.parameters] if is_swept else ["scenario"]), "n", "t", "method"]
    rows = rows.assign(_x=0.0, _axis=x or "", _joined=x not in ("scenario", "method"))
    if x in _SIZES:
        rows, factors[-3] = _by_size(rows, x, chosen or []), "_sizes"
    elif x in (SWEPT, *view.parameters):
        rows = _by_parameter(view, rows, x)
    elif x == "true_difference":
        rows = rows.dropna(subset=x).assign(_x=rows[x], _joined=rows["sweep"].isin(view.sweeps))
        minor = sorted(view.varying(rows, view.parameters), key=lambda p: rows[p].nunique())[:-1]
        factors = [*(["sweep", *minor] if view.sweeps else []), "n", "t", "method"]
    elif x is not None:
        at = rows["t"].fillna(WHOLE_CURVE_AT) if x == "t" else view.numbered(rows, [x])[0]
        rows = rows.assign(_x=at)
        factors = [factor for factor in factors if factor != x]
    if x not in (None, "t") and rows["t"].nunique() == 1:  # whole-curve tests join the one t
        rows = rows.assign(_whole=rows["t"].isna(), t=rows["t"].max())
    if chosen is None:
        panels = [factor for factor in factors if factor != "method"]
        kept = thinned(view, rows, panels, wishes)
        return Layout(kept, x, panels, ["method"], len(kept) < len(rows))
    if x in chosen and x != "n":
        raise InputError(f"{x} is on the x axis, so it cannot also tell the panels apart.")
    panels = ["_sizes" if factor in _SIZES and "_sizes" in factors else factor for factor in chosen]
    rows = rows if "t" in panels or x == "t" else thinned(view, rows, ["t"], wishes)
    rest = [f for f in factors if view.count(rows, [*panels, f]) > view.count(rows, panels)]
    lines = sorted(rest, key=["method", *factors].index)
    panels = [*dict.fromkeys([*panels, *(f for f in factors if view.count(rows, [f]) == 1)])]
    if (count := view.count(rows, lines)) > _MOST_LINES:
        raise InputError(
            f"A panel would have {count:,} lines, past the limit of {_MOST_LINES}. Add to --panels "
            f"one of: {', '.join(lines).replace('_sizes', 'n')}. Or narrow the plot with --where."
        )
    return Layout(rows, x, panels, lines)


def thinned(view: View, rows: pd.DataFrame, panels: list[str], wishes: Wishes) -> pd.DataFrame:
    """Drop levels of the factors that the user did not name, until the panels fit on a page."""
    page = wishes.most_panels or PAGE
    steps = [("t", 3, 0), ("t", 1, page), *((p, 3, page) for p in view.parameters)]
    for factor, count, limit in [*steps, ("n", 3, wishes.most_panels or _MOST_COMPACT)]:
        keys = {"n": {*_SIZES}, "t": {"t"}}.get(factor, {factor, "scenario"})
        is_free = keys.isdisjoint(view.selection.named)
        is_panel = factor in panels or (factor in view.parameters and "scenario" in panels)
        if is_free and is_panel and view.count(rows, panels) > limit:
            levels = rows[factor].dropna().unique()
            levels = levels if factor == "n" else np.sort(levels)
            if len(levels) > count:
                middle = len(levels) // 2
                kept = levels[[middle] if count == 1 else [0, middle, -1]]
                rows = rows[rows[factor].isna() | rows[factor].isin(kept)]
    return rows


def _by_size(rows: pd.DataFrame, factor: str, panels: list[str]) -> pd.DataFrame:
    firsts = rows.drop_duplicates("n")
    pairs = dict(zip(firsts["n"], zip(firsts["n1"], firsts["n2"], strict=True), strict=True))
    placed, label = sizes.place(list(pairs.values()), factor, panels)
    x, panel, joined = (
        rows["n"].map({n: placed[p][i] for n, p in pairs.items()}) for i in range(3)
    )
    return rows.assign(_x=x.astype(float), _sizes=panel, _joined=joined, _axis=label)


def _by_parameter(view: View, rows: pd.DataFrame, x: str) -> pd.DataFrame:
    """Only the sweeps. The parameter on the axis is blanked, so that it tells no panels apart."""
    parts = [rows[:0]]
    for _, part in rows[rows["sweep"].isin(view.sweeps)].groupby("sweep", sort=False):
        name = max(view.parameters, key=lambda p: part[p].nunique()) if x == SWEPT else x
        parts.append(part.assign(_x=part[name], _axis=name, **{name: np.nan}).dropna(subset="_x"))
    return pd.concat(parts)
