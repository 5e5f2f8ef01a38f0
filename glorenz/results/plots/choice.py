"""Choosing a plot's x axis from what varies, so that its panels hold lines and fit on a page."""

import warnings

import numpy as np
import pandas as pd

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import MAX_PANELS
from glorenz.results.plots.layout import PAGE, SWEPT, Layout, Wishes, along
from glorenz.results.view import View

_MOST_NAMES = 24  # on an axis of scenarios


def arrange(view: View, rows: pd.DataFrame, wishes: Wishes, preferred: str | None) -> Layout:
    """The user's x axis, else the plot's `preferred` one if it varies, else the best there is."""
    if wishes.x is not None:
        (x,) = view.factors([wishes.x], "put on the x axis", ["true_difference"]) or ["none"]
        if x == "sweep" or x not in rows or rows[x].isna().all():
            raise InputError(
                f"These results have no {wishes.x} to put on the x axis. Leave out --x."
            )
        return along(view, rows, x, wishes)
    if preferred and (layout := _workable(view, rows, preferred, wishes, share=0)):
        return _without_lone_panels(view, layout, wishes)
    if preferred:
        raise NothingVaries
    layouts = {x: _workable(view, rows, x, wishes) for x in ("t", SWEPT, "n")}
    usable = {x: layout for x, layout in layouts.items() if layout}
    counts = {x: view.count(layout.rows, layout.panels) for x, layout in usable.items()}
    named = [name for name, sweep in view.sweeps.items() if sweep.values is None]
    is_sweep = SWEPT in usable and rows["sweep"].isin(named).all()
    is_longer = is_sweep and usable[SWEPT].rows["_x"].nunique() > rows["t"].nunique()
    if counts.get("t", np.inf) <= PAGE and not is_longer:
        return _without_lone_panels(view, usable["t"], wishes)
    has_names = 1 < rows["scenario"].nunique() <= _MOST_NAMES
    limits = {SWEPT: PAGE, "t": MAX_PANELS, "n": PAGE}
    fitting = [x for x, limit in limits.items() if counts.get(x, np.inf) <= limit]
    if not fitting and (has_names or not usable):
        return along(view, rows, "scenario" if has_names else "method", wishes)
    if (x := fitting[0] if fitting else min(counts, key=counts.__getitem__)) == SWEPT:
        _left_out(rows[~rows["sweep"].isin(view.sweeps)], "they are in no sweep")
    return _without_lone_panels(view, usable[x], wishes)


class NothingVaries(Exception):
    """The factor that a kind of plot is drawn against takes one value."""


def _points(view: View, layout: Layout) -> np.ndarray:
    """For each row, the most points that any line in its panel has."""
    panel, line = (view.numbered(layout.rows, f)[0] for f in (layout.panels, layout.lines))
    each = layout.rows["_x"].groupby([panel, line]).transform("nunique")
    return each.groupby(panel).transform("max").to_numpy()


def _workable(
    view: View, rows: pd.DataFrame, x: str, wishes: Wishes, share: float = 0.6
) -> Layout | None:
    """The layout, if more than `share` of the rows would stand in panels that have a line."""
    chosen = view.factors(wishes.panels, "make panels by")
    if x in chosen or (x == SWEPT and not view.sweeps) or (x != SWEPT and rows[x].nunique() < 2):
        return None
    kept = rows["sweep"].isin(view.sweeps).mean() if x == SWEPT else 1
    layout = along(view, rows, x, wishes) if kept else None
    if layout is None or kept * (_points(view, layout) > 1).mean() <= share:
        return None
    return layout


def _without_lone_panels(view: View, layout: Layout, wishes: Wishes) -> Layout:
    is_lone = _points(view, layout) == 1
    if not is_lone.any() or wishes.panels is not None or "scenario" in view.selection.named:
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
