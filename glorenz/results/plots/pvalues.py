"""Plots from the whole p-value histogram (Davidson and MacKinnon, 1998)."""

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError, shorten
from glorenz.output.figures import BAND, REFERENCE
from glorenz.output.grid import Captions
from glorenz.results.adjustment import baseline_rows
from glorenz.results.plots.axis import OWN
from glorenz.results.plots.charts import monte_carlo_band
from glorenz.results.plots.lines import legend_entries
from glorenz.results.plots.pages import Kind, Page
from glorenz.results.plots.points import points_of
from glorenz.results.view import View, Views
from glorenz.summaries.monte_carlo import rate_and_error

_LARGEST_LEVEL = 0.2
_MARKED = np.array([0.05, 0.25, 0.5, 0.75])  # where markers stand, as shares of the axis


class Calibration(Kind):
    """The true size against the nominal level. An exact test lies on the diagonal."""

    own_x = OWN

    def __init__(self, up_to: float = _LARGEST_LEVEL) -> None:
        if not (isinstance(up_to, int | float) and 0.01 <= up_to <= 1):
            raise InputError(f"--up-to must be a level from 0.01 to 1, not {shorten(up_to)}.")
        self._up_to = float(up_to)

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        view = views.of("rates")
        return view, points_of(view.rows, "rejection_rate", "size")

    def quantity(self, points: pd.DataFrame) -> str:
        return f"size at level {points['alpha'].iloc[0]:g}"

    def draw(self, page: Page) -> Captions:
        edges = np.append(0, page.view.selection.table.labels.edges)
        levels = edges[: edges.searchsorted(self._up_to) + 1]  # to the edge at or past the end
        marked = levels.searchsorted(np.round(self._up_to * _MARKED, 9)).tolist()
        for panel, part in page.panels:
            panel.fill_between(levels, *monte_carlo_band(part, levels), **BAND)
            panel.plot(levels, levels, **REFERENCE)
            all_sizes = _rates(page.view, part["_result"].to_numpy())
            for line, sizes in zip(part["_line"], all_sizes, strict=True):
                panel.plot(levels, sizes[: len(levels)], markevery=marked, **page.lines[line].style)
        first = page.panels[0][0]
        first.set(xlim=(0, self._up_to), ylim=(0, None))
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
        nominal = int(view.selection.table.levels(alpha)) + 1
        widest = _LARGEST_LEVEL
        for panel, part in page.panels:
            panel.axvline(alpha, **REFERENCE)
            results = part["_result"].to_numpy()
            all_sizes = _rates(view, baseline_rows(view.selection.table, results))
            for line, sizes, powers in zip(
                part["_line"], all_sizes, _rates(view, results), strict=True
            ):
                style = page.lines[line].style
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


def _rates(view: View, results: Integers) -> Floats:
    """The rejection rates of these rows of the table, at the level 0 and at every edge."""
    table = view.selection.table
    rejections = np.pad(table.read("pvalue_counts", results).cumsum(axis=1), [(0, 0), (1, 0)])
    return rate_and_error(rejections, table.read("replications", results)[:, None])[0]
