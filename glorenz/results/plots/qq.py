"""The QQ plot: the quantiles of a test's kept statistics against those of its reference."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import betaincinv, chdtri

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.output.figures import BAND, REFERENCE
from glorenz.output.grid import Captions
from glorenz.output.lettering import Entry
from glorenz.output.words import in_series
from glorenz.results.kept import kept_values, rank_of_quantile
from glorenz.results.plots.axis import OWN
from glorenz.results.plots.lines import Line, legend_entries
from glorenz.results.plots.pages import Kind, Page
from glorenz.results.plots.points import FALSE_NULL, NO_RESULT, drawn, leave_out, points_of
from glorenz.results.view import View, Views
from glorenz.study.references import CHI_SQUARE, reference_named
from glorenz.summaries.monte_carlo import MOST_UNDEFINED

_MARKED = 0.5, 0.9, 0.95, 0.99
# The shares whose quantiles are drawn. They lie closer in the tails, where the quantiles spread.
_TAIL = np.geomspace(0.001, 0.1, 60)
_SHARES = np.unique(np.round([*_TAIL, *np.linspace(0.1, 0.9, 41), *(1 - _TAIL), *_MARKED], 6))
_LEAST_BEYOND = 5  # values past the last quantile drawn, as the most extreme ones are mostly noise
_TALLEST = 1.6  # the y axis over the x axis


class _Curve(NamedTuple):
    shares: Floats
    expected: Floats
    observed: Floats
    defined: int  # how many statistics it rests on


class QuantileQuantile(Kind):
    """A test without a known reference, such as a permutation test, is drawn by its p-values.

    Each stands as the chi-square statistic that has this p-value, so the diagonal is still exact.
    """

    what = "quantiles"
    own_x = OWN

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        view = views.of(self.what)
        rows = view.rows
        points = points_of(rows, "replications")
        points = leave_out(points, rows["replications"] == rows["undefined"], NO_RESULT)
        if drawn(points).empty:
            raise InputError("The selection has no defined statistic. See `glorenz-sim status`.")
        # The reference holds under the null. Alternatives are drawn if nothing else is selected.
        if (drawn(points)["null_state"] != "false").any():
            points = leave_out(points, rows["null_state"] == "false", FALSE_NULL)
        return view, points

    def draw(self, page: Page) -> Captions:
        curves = []
        for panel, part in page.panels:
            in_panel = [_curve(page, point) for point in part.to_dict("records")]
            for line, curve in zip(part["_line"], in_panel, strict=True):
                marked = np.flatnonzero(np.isin(curve.shares, _MARKED)).tolist()
                style = page.lines[line].style
                panel.plot(curve.expected, curve.observed, markevery=marked, **style)
            panel.axline((0, 0), slope=1, zorder=1, **REFERENCE)
            if len(references := _references(part)) == 1:
                fewest = min(in_panel, key=lambda curve: curve.defined)
                low, high = _band(fewest, *references)
                panel.fill_between(fewest.expected, low, high, zorder=0, **BAND)
            curves += in_panel
        page.panels[0][0].set(**_limits(curves))

        name, *others = _references(page.points)
        x_label = "its reference distribution" if others else name.replace("chi2", "χ²")
        guides: list[Entry] = [("exact", Line2D([], [], **REFERENCE))]
        if any(len(_references(part)) == 1 for _, part in page.panels):
            guides.append(("95% Monte Carlo band", Patch(**BAND)))
        marked_shares = [f"{p:g}" for p in _MARKED if any(p in curve.shares for curve in curves)]
        return Captions(
            f"Quantile of {x_label} (markers: at {in_series(marked_shares)})",
            "Quantile of the statistic",
            legend=legend_entries(_named_lines(page, names_references=bool(others))),
            guides=guides,
        )


def _references(points: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(name or CHI_SQUARE for name in points["reference"]))


def _curve(page: Page, point: dict[str, Any]) -> _Curve:
    values = kept_values(page.view.selection.table, point["_result"])
    statistics = values["statistic"] if point["reference"] else chdtri(1, values["pvalue"])
    ordered = np.sort(statistics[~np.isnan(statistics)])
    tail = min(_LEAST_BEYOND / len(ordered), 0.25)
    shares = _SHARES[(tail <= _SHARES) & (1 - tail >= _SHARES)]
    expected = reference_named(point["reference"] or CHI_SQUARE).quantile(shares)
    return _Curve(
        shares, expected, ordered[rank_of_quantile(len(ordered), shares) - 1], len(ordered)
    )


def _band(curve: _Curve, reference: str) -> list[Floats]:
    """Where each quantile of an exact test lies 19 times in 20, as its share has a beta law."""
    ranks = rank_of_quantile(curve.defined, curve.shares)
    shares = (betaincinv(ranks, curve.defined + 1 - ranks, level) for level in (0.025, 0.975))
    return [reference_named(reference).quantile(each) for each in shares]


def _limits(curves: list[_Curve]) -> dict[str, tuple[float, float]]:
    """A wild tail leaves the panel. A curve that is far off altogether widens it."""
    expected = np.concatenate([curve.expected for curve in curves])
    low, high = min(expected.min(), 0), expected.max()
    observed = np.concatenate([curve.observed for curve in curves])
    medians = np.array([np.median(curve.observed) for curve in curves])
    top = min(observed.max(where=np.isfinite(observed), initial=high), _TALLEST * high)
    bottom = max(observed.min(where=np.isfinite(observed), initial=low), _TALLEST * low)
    top = 1.03 * medians.max(where=np.isfinite(medians), initial=top)
    bottom = 1.03 * medians.min(where=np.isfinite(medians), initial=bottom)
    return {"xlim": (1.03 * low, 1.03 * high), "ylim": (bottom, top)}


def _named_lines(page: Page, *, names_references: bool) -> list[Line]:
    """The legend says what a line shows, where the axes do not."""
    lines = []
    for number, points in page.points.groupby("_line"):
        label, style = page.lines[number]
        remarks = []
        if (points["reference"] == "").any():
            remarks.append("p-values as χ²(1)")
        elif names_references:
            remarks.append(points["reference"].iloc[0].replace("chi2", "χ²"))
        if (share := points["undefined_share"].max()) > MOST_UNDEFINED:
            remarks.append(f"up to {share:.0%} undefined")
        lines.append(Line(f"{label} ({'; '.join(remarks)})".strip() if remarks else label, style))
    return lines
