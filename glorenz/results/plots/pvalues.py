"""Plots from the whole p-value histogram (Davidson and MacKinnon, 1998)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.arrays import Floats
from glorenz.output.figures import BAND, REFERENCE
from glorenz.output.grid import Captions
from glorenz.results.plots.axis import OWN
from glorenz.results.plots.charts import monte_carlo_band
from glorenz.results.plots.lines import legend_entries
from glorenz.results.plots.pages import Kind, Page
from glorenz.results.plots.points import points_of
from glorenz.results.view import View, Views
from glorenz.store.performance import rate_and_error
from glorenz.store.schema import family_of

_LARGEST_LEVEL = 0.2


class Calibration(Kind):
    """The true size against the nominal level. An exact test lies on the diagonal."""

    own_x = OWN

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        view = views.of("rates")
        return view, points_of(view.rows, "rejection_rate", "size")

    def quantity(self, points: pd.DataFrame) -> str:
        return f"size at level {points['alpha'].iloc[0]:g}"

    def draw(self, page: Page) -> Captions:
        edges = np.append(0, page.view.selection.cube["pvalue_edge"])
        is_shown = edges <= _LARGEST_LEVEL
        levels = edges[is_shown]
        marked = levels.searchsorted([0.01, 0.05, 0.1, 0.15]).tolist()
        for panel, part in page.panels:
            panel.fill_between(levels, *monte_carlo_band(part, levels), **BAND)
            panel.plot(levels, levels, **REFERENCE)
            for point in part.to_dict("records"):
                sizes = _rates(page.view, point, point["scenario"])[is_shown]
                panel.plot(levels, sizes, markevery=marked, **page.lines[point["_line"]].style)
        first = page.panels[0][0]
        first.set(xlim=(0, _LARGEST_LEVEL), ylim=(0, None))
        return Captions(
            "Nominal level",
            "Share of p-values at or below it",
            legend=legend_entries(page.drawn_lines),
            guides=[
                ("exact", Line2D([], [], **REFERENCE)),
                ("95% Monte Carlo band", Patch(**BAND)),
            ],
        )


class SizeAgainstPower(Kind):
    """Power against the true size in the baseline, as the nominal level runs from 0 to 1."""

    own_x = OWN

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        view = views.of("rates", adjusted=True)
        return view, points_of(view.rows, "rejection_rate", "power")

    def quantity(self, points: pd.DataFrame) -> str:
        return "size-adjusted power"

    def draw(self, page: Page) -> Captions:
        view = page.view
        alpha = view.selection.usual_alpha
        nominal = view.selection.cube.indexes["pvalue_edge"].get_loc(alpha) + 1
        widest = _LARGEST_LEVEL
        for panel, part in page.panels:
            panel.axvline(alpha, **REFERENCE)
            for point in part.to_dict("records"):
                sizes = _rates(view, point, point["baseline"])
                powers = _rates(view, point, point["scenario"])
                style = page.lines[point["_line"]].style
                panel.plot(sizes, powers, markevery=[nominal], markersize=5, **style)
                widest = max(widest, 1.1 * sizes[nominal])
        first = page.panels[0][0]
        first.set(xlim=(0, widest), ylim=(0, 1.02))
        return Captions(
            f"True size in the baseline (markers: the nominal level {alpha:g})",
            "Power",
            legend=legend_entries(page.drawn_lines),
            guides=[(f"true size {alpha:g}", Line2D([], [], **REFERENCE))],
        )


def _rates(view: View, point: dict[str, Any], scenario: str) -> Floats:
    """The rejection rate of a point's test in a scenario, at the level 0 and at every edge."""
    cube = view.selection.cube
    family = family_of("test", point["_is_whole"])
    labels = {"scenario": scenario, "n": point["n"], "t": point["t"]}
    labels[family.method_dim] = point["_stored_method"]
    at = tuple(cube.xindexes[dim].to_pandas_index().get_loc(labels[dim]) for dim in family.dims)
    counts = cube.variables[f"{family.prefix}pvalue_counts"].data[at]
    done = cube.variables[f"{family.prefix}replications"].data[at]
    return rate_and_error(np.append(0, counts.cumsum()), done)[0]
