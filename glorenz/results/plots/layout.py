"""A plot's layout: its x axis, chosen from what varies, and its panels, lines and positions."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import MAX_PANELS
from glorenz.results.plots import sizes
from glorenz.results.view import Factors, View

WHOLE_CURVE_AT = 1.2  # on the axis of t
PAGE = 24  # panels that fit on a page at their usual size
SWEPT = "parameter"  # as an axis: in each sweep, the parameter with the most values
_MOST_COMPACT = 42  # small panels that are still easy to read
_MOST_LINES = 24
_SIZES = ("n", "n1", "n2")

_MOST_NAMES = 24  # on an axis of scenarios


class PlotOptions(NamedTuple):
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


def along(view: View, rows: pd.DataFrame, x: str | None, options: PlotOptions) -> Layout:
    """The layout with `x` on the x axis. With None, the plot has an axis of its own."""
    chosen = None if options.panels is None else view.factors(options.panels, "make panels by")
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
        kept = thinned(view, rows, panels, options)
        return Layout(kept, x, panels, ["method"], len(kept) < len(rows))
    if x in chosen and x != "n":
        raise InputError(f"{x} is on the x axis, so it cannot also tell the panels apart.")
    panels = ["_sizes" if factor in _SIZES and "_sizes" in factors else factor for factor in chosen]
    rows = rows if "t" in panels or x == "t" else thinned(view, rows, ["t"], options)
    rest = [f for f in factors if view.count(rows, [*panels, f]) > view.count(rows, panels)]
    lines = sorted(rest, key=["method", *factors].index)
    panels = [*dict.fromkeys([*panels, *(f for f in factors if view.count(rows, [f]) == 1)])]
    if (count := view.count(rows, lines)) > _MOST_LINES:
        raise InputError(
            f"A panel would have {count:,} lines, past the limit of {_MOST_LINES}. Add to --panels "
            f"one of: {', '.join(lines).replace('_sizes', 'n')}. Or narrow the plot with --where."
        )
    return Layout(rows, x, panels, lines)


def thinned(
    view: View, rows: pd.DataFrame, panels: list[str], options: PlotOptions
) -> pd.DataFrame:
    """Drop levels of the factors that the user did not name, until the panels fit on a page."""
    page = options.most_panels or PAGE
    steps = [("t", 3, 0), ("t", 1, page), *((p, 3, page) for p in view.parameters)]
    for factor, count, limit in [*steps, ("n", 3, options.most_panels or _MOST_COMPACT)]:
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


def arrange(view: View, rows: pd.DataFrame, options: PlotOptions, preferred: str | None) -> Layout:
    """The user's x axis, else the plot's `preferred` one if it varies, else the best there is."""
    if options.x is not None:
        (x,) = view.factors([options.x], "put on the x axis", ["true_difference"]) or ["none"]
        if x == "sweep" or x not in rows or rows[x].isna().all():
            raise InputError(
                f"These results have no {options.x} to put on the x axis. Leave out --x."
            )
        return along(view, rows, x, options)
    if preferred and (layout := _workable(view, rows, preferred, options, share=0)):
        return _without_lone_panels(view, layout, options)
    if preferred:
        raise NothingVaries
    layouts = {x: _workable(view, rows, x, options) for x in ("t", SWEPT, "n")}
    usable = {x: layout for x, layout in layouts.items() if layout}
    counts = {x: view.count(layout.rows, layout.panels) for x, layout in usable.items()}
    named = [name for name, sweep in view.sweeps.items() if sweep.values is None]
    is_sweep = SWEPT in usable and rows["sweep"].isin(named).all()
    is_longer = is_sweep and usable[SWEPT].rows["_x"].nunique() > rows["t"].nunique()
    if counts.get("t", np.inf) <= PAGE and not is_longer:
        return _without_lone_panels(view, usable["t"], options)
    has_names = 1 < rows["scenario"].nunique() <= _MOST_NAMES
    limits = {SWEPT: PAGE, "t": MAX_PANELS, "n": PAGE}
    fitting = [x for x, limit in limits.items() if counts.get(x, np.inf) <= limit]
    if not fitting and (has_names or not usable):
        return along(view, rows, "scenario" if has_names else "method", options)
    if (x := fitting[0] if fitting else min(counts, key=counts.__getitem__)) == SWEPT:
        _left_out(rows[~rows["sweep"].isin(view.sweeps)], "they are in no sweep")
    return _without_lone_panels(view, usable[x], options)


class NothingVaries(Exception):
    """The factor that a kind of plot is drawn against takes one value."""


def _points(view: View, layout: Layout) -> np.ndarray:
    """For each row, the most points that any line in its panel has."""
    panel, line = (view.numbered(layout.rows, f)[0] for f in (layout.panels, layout.lines))
    each = layout.rows["_x"].groupby([panel, line]).transform("nunique")
    return each.groupby(panel).transform("max").to_numpy()


def _workable(
    view: View, rows: pd.DataFrame, x: str, options: PlotOptions, share: float = 0.6
) -> Layout | None:
    """The layout, if more than `share` of the rows would stand in panels that have a line."""
    chosen = view.factors(options.panels, "make panels by")
    if x in chosen or (x == SWEPT and not view.sweeps) or (x != SWEPT and rows[x].nunique() < 2):
        return None
    kept = rows["sweep"].isin(view.sweeps).mean() if x == SWEPT else 1
    layout = along(view, rows, x, options) if kept else None
    if layout is None or kept * (_points(view, layout) > 1).mean() <= share:
        return None
    return layout


def _without_lone_panels(view: View, layout: Layout, options: PlotOptions) -> Layout:
    is_lone = _points(view, layout) == 1
    if not is_lone.any() or options.panels is not None or "scenario" in view.selection.named:
        return layout
    _left_out(layout.rows[is_lone], "their panels would hold one point")
    return layout._replace(rows=layout.rows[~is_lone])


def _left_out(rows: pd.DataFrame, why: str) -> None:
    if len(rows):
        warnings.warn(
            f"Results of {', '.join(rows['scenario'].unique()[:10])} are left out, as {why}. "
            "To see them, name their scenarios with --where.",
            GlorenzWarning,
            stacklevel=2,
        )


def warn_if_thinned(view: View, rows: pd.DataFrame, layout: Layout) -> None:
    """Warn of sizes and parameter values that are left out. Leaving out some t is usual."""
    swept = [name for name in view.parameters if layout.rows[name].notna().any()]
    for factor in "n", *swept:
        drawn, every = layout.rows[factor].nunique(), rows[factor].nunique()
        if layout.is_thinned and drawn < every:
            warnings.warn(
                f"To fit a page, the plot has only {drawn} of the {every:,} values of {factor}. "
                "Choose others with --where.",
                GlorenzWarning,
                stacklevel=2,
            )
