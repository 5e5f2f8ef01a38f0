"""Plots from the whole p-value histogram (Davidson and MacKinnon, 1998)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.arrays import Floats
from glorenz.output.figures import BAND, REFERENCE
from glorenz.results.plots.panels import (
    method_legend,
    method_styles,
    monte_carlo_band,
    of_kind,
    panels_by,
)
from glorenz.results.rates import rate_rows, with_baselines
from glorenz.results.selection import Selection
from glorenz.store.schema import POINTWISE, WHOLE_CURVE, rate_and_error

_LARGEST_LEVEL = 0.2


def calibration(selection: Selection) -> Figure:
    """The true size against the nominal level. An exact test lies on the diagonal."""
    rows = _at_one_t(selection, of_kind(rate_rows(selection, [selection.usual_alpha]), "size"))
    edges = np.append(0, selection.cube["pvalue_edge"])
    shown, styles = edges <= _LARGEST_LEVEL, method_styles(rows)
    level = edges[shown]
    marked = level.searchsorted([0.01, 0.05, 0.1, 0.15]).tolist()
    figure, panels = panels_by(rows, ["n", "t"], sharex=True, sharey=True)
    for axes, part in panels:
        if band := monte_carlo_band(part, level):
            axes.fill_between(level, *band, **BAND)
        axes.plot(level, level, **REFERENCE)
        for _, row in part.iterrows():
            size = _rates(selection, row, row["scenario"])[shown]
            axes.plot(level, size, markevery=marked, **styles[row["method"]])
    panels[0][0].set(xlim=(0, _LARGEST_LEVEL), xticks=[0, 0.1, 0.2], ylim=(0, None))
    figure.supxlabel("Nominal level")
    figure.supylabel("Share of p-values at or below it")
    guides = [("exact", Line2D([], [], **REFERENCE)), ("95% Monte Carlo band", Patch(**BAND))]
    method_legend(figure, rows, guides)
    return figure


def size_against_power(selection: Selection) -> Figure:
    """Power against the true size in the baseline, as the nominal level runs from 0 to 1."""
    alpha = selection.usual_alpha
    rows = rate_rows(with_baselines(selection), [alpha], adjusted=True)
    rows = _at_one_t(selection, of_kind(rows, "power"))
    nominal, styles = (
        [selection.cube.indexes["pvalue_edge"].get_loc(alpha) + 1],
        method_styles(rows),
    )
    figure, panels = panels_by(rows, ["n", "t"], sharex=True, sharey=True)
    widest = _LARGEST_LEVEL
    for axes, part in panels:
        axes.axvline(alpha, **REFERENCE)
        for _, row in part.iterrows():
            size, power = (_rates(selection, row, row[key]) for key in ("baseline", "scenario"))
            axes.plot(size, power, markevery=nominal, markersize=5, **styles[row["method"]])
            widest = max(widest, 1.1 * size[nominal[0]])
    panels[0][0].set(xlim=(0, widest), ylim=(0, 1.02))
    figure.supxlabel(f"True size in the baseline (markers: the nominal level {alpha:g})")
    figure.supylabel("Power")
    method_legend(figure, rows)
    return figure


def _at_one_t(selection: Selection, rows: pd.DataFrame) -> pd.DataFrame:
    """Unless the user chose t, the pointwise tests at each scenario's middle t."""
    if "t" in selection.named or rows["t"].isna().all():
        return rows
    middle = rows.groupby("scenario")["t"].transform("quantile", 0.5, interpolation="lower")
    return rows[(rows["t"] == middle) | rows["t"].isna()]


def _rates(selection: Selection, row: pd.Series, scenario: str) -> Floats:
    """The rejection rate of a row's test in a scenario, at 0 and at every edge."""
    family = WHOLE_CURVE if np.isnan(row["t"]) else POINTWISE
    labels = {"scenario": scenario, "n": row["n"], "t": row["t"], family.method_dim: row["method"]}
    at = tuple(selection.cube.indexes[dim].get_loc(labels[dim]) for dim in family.dims)
    counts, done = (
        selection.cube[family.prefix + v].data[at] for v in ("pvalue_counts", "replications")
    )
    return rate_and_error(np.append(0, counts.cumsum()), done)[0]
