"""The populations' true curves: the paper's Figure 2."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.figures import REFERENCE, series_style, wrapped, x_label, y_label
from glorenz.results.plots.layout import PlotOptions, thinned
from glorenz.results.plots.panels import titled_panels
from glorenz.results.view import View, Views

_MOST_MEMBERS = 4  # of a sweep, in one panel


def true_curves(views: Views, options: PlotOptions) -> Figure:
    """Draw the chosen scenarios, or by default those whose two populations differ, if any do."""
    view, cube = views.of("scenarios"), views.selection.cube
    rows = view.rows.assign(_at=views.selection.positions["scenario"])
    rows = rows[~np.isnan(cube["true_curve"].data[rows["_at"], :, 1:]).all(axis=(1, 2))]
    if rows.empty:
        raise InputError("The true curves of the selected scenarios are unknown. Choose others.")
    differ = (cube["x_fingerprint"].data != cube["y_fingerprint"].data)[rows["_at"]]
    if "scenario" not in views.selection.named and differ.any():
        rows = rows[differ]
    rows = pd.concat([_by_member(view, part) for part in view.groups(rows, ["sweep"])])
    factors = ["sweep", *view.parameters]
    rows = thinned(view, rows, factors, options)
    columns = 2 if view.count(rows, factors) == 4 else 3
    figure, panels = titled_panels(view, rows, factors, options, columns=columns, sharex=True)
    for axes, part in panels:
        if view.is_lorenz:
            axes.plot([0, 1], [0, 1], **REFERENCE)
        spaced = np.unique(np.linspace(0, len(part) - 1, _MOST_MEMBERS).round().astype(int))
        _draw(view, axes, part.iloc[spaced])
    x_label(figure, "Population share $t$")
    y_label(figure, "$L(t)$" if view.is_lorenz else "$GL(t)$")
    return figure


def _by_member(view: View, rows: pd.DataFrame) -> pd.DataFrame:
    """Sort a sweep by its main parameter, and blank that, so that its members share a panel."""
    swept = view.varying(rows, view.parameters)
    if not swept:
        return rows
    main = max(swept, key=lambda name: rows[name].nunique())
    return rows.sort_values(main).assign(**{main: np.nan})


def _draw(view: View, axes: Axes, members: pd.DataFrame) -> None:
    cube, curves = view.selection.cube, {}
    for j, side in enumerate("xy"):
        for at, name in zip(members["_at"], members[f"{side}_distribution"], strict=True):
            curves[f"{side}: {name}"] = cube["true_curve"].data[at, j]
    for i, (label, curve) in enumerate(curves.items()):
        finite = np.where(np.isinf(curve), np.nan, curve)
        axes.plot(cube["true_t"], finite, label=wrapped(label, 26), **series_style(i, marker=None))
    axes.set_xlim(0, 1)
    axes.legend(loc="upper left", handlelength=2, fontsize=7)
