"""Size and power against t or n: the paper's Figures 1 and 3."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.inference import BRADLEY
from glorenz.output.figures import BAND, REFERENCE
from glorenz.results.plots.panels import (
    method_legend,
    method_styles,
    monte_carlo_band,
    of_kind,
    panels_by,
)
from glorenz.results.rates import rate_rows
from glorenz.results.selection import Selection

_WHOLE_CURVE_AT = 1.2  # on the axis of t


def size_against_t(selection: Selection) -> Figure:
    alpha = selection.usual_alpha
    rows = of_kind(rate_rows(selection, [alpha]), "size")
    figure, panels = against_t(rows)
    for axes, part in panels:
        if band := monte_carlo_band(part, alpha):
            axes.axhspan(*band, zorder=0, **BAND)
        axes.axhline(alpha, zorder=1, **REFERENCE)
        for factor in BRADLEY:
            axes.axhline(factor * alpha, linestyle=":", zorder=1, **REFERENCE)
    panels[0][0].set_ylim(0, 1.06 * max(rows["rejection_rate"].max(), 1.6 * alpha))
    figure.supylabel(f"Size at level {alpha:g}")
    guides = [
        ("nominal level", Line2D([], [], **REFERENCE)),
        ("95% Monte Carlo band", Patch(**BAND)),
        ("Bradley's range", Line2D([], [], linestyle=":", **REFERENCE)),
    ]
    method_legend(figure, rows, guides)
    return figure


def power_against_t(selection: Selection, adjusted: bool) -> Figure:
    rows = of_kind(rate_rows(selection, [selection.usual_alpha], adjusted=adjusted), "power")
    return _label_powers(against_t(rows)[0], rows, adjusted)


def power_against_n(selection: Selection, adjusted: bool) -> Figure:
    rows = of_kind(rate_rows(selection, [selection.usual_alpha], adjusted=adjusted), "power")
    if "t" not in selection.named and len(t := np.unique(rows["t"].dropna())) > 3:
        rows = rows[rows["t"].isna() | rows["t"].isin(t[[0, len(t) // 2, -1]])]
    sizes = rows.assign(total=rows["n1"] + rows["n2"]).sort_values(["total", "n1"])["n"].unique()
    place, styles = {label: i for i, label in enumerate(sizes)}, method_styles(rows)
    figure, panels = panels_by(rows, ["t"], sharex=True, sharey=True)
    for axes, part in panels:
        for method, series in part.assign(x=part["n"].map(place)).groupby("method", sort=False):
            axes.plot("x", "rejection_rate", data=series.sort_values("x"), **styles[method])
        shown = range(0, len(sizes), -(-len(sizes) // 8))
        axes.set_xticks(shown, [sizes[i].replace("x", ",\n") for i in shown])
    figure.supxlabel("Sample sizes $n_1$, $n_2$")
    return _label_powers(figure, rows, adjusted)


def against_t(
    rows: pd.DataFrame, sharey: bool | str = True
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each cell. Whole-curve tests stand apart on the right, at "all"."""
    figure, panels = panels_by(rows, ["n"], sharex=True, sharey=sharey)
    styles, has_whole = method_styles(rows), rows["t"].isna().any()
    for axes, part in panels:
        for method, series in part.groupby("method", sort=False):
            t = series["t"].fillna(_WHOLE_CURVE_AT)
            axes.plot(t, series["rejection_rate"], clip_on=False, **styles[method])
        ticks = {0: "0", 0.5: "0.5", 1: "1"} | ({_WHOLE_CURVE_AT: "all"} if has_whole else {})
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_xticks(np.arange(1, 10) / 10, minor=True)
        axes.set_xlim(-0.03, max(ticks) + 0.05)
    figure.supxlabel("Population share $t$")
    return figure, panels


def _label_powers(figure: Figure, rows: pd.DataFrame, adjusted: bool) -> Figure:
    what = "Rejection rate" if (rows["kind"] == "unknown").any() else "Power"
    what = f"Size-adjusted {what.lower()}" if adjusted else what
    figure.axes[0].set_ylim(0, 1.02)
    figure.supylabel(f"{what} at level {rows['alpha'].iloc[0]:g}")
    method_legend(figure, rows)
    return figure
