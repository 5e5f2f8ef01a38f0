"""The figure of a comparison: the paper's Figures 4 to 7, and the difference with its band."""

import math
import os
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter

from glorenz.comparison.fields import ComparisonFields
from glorenz.inference.curves import generalized_lorenz
from glorenz.output.escaping import plot_text
from glorenz.output.figures import (
    BAND,
    REFERENCE,
    add_legend,
    journal_style,
    save_figure,
    series_style,
    side_by_side,
)
from glorenz.output.inputs import check_is_no_input
from glorenz.output.lettering import wrapped

_MOST_MARKS = 50  # more values of t are not marked, because their marks would merge
_MULTIPLES = {6: "millions", 9: "billions", -3: "thousandths", -6: "millionths"}


def draw(result: ComparisonFields, out: str | os.PathLike[str] | None) -> Figure:
    """Three panels under the finding: both kinds of curve, and the difference that was tested."""
    if out is not None:
        check_is_no_input(out, [group.file for group in result.groups])
    quantity, alpha = result.quantity, result.recipe.alpha
    t = np.arange(201) / 200
    legend: list[tuple[str, object]] = []
    curves = [
        generalized_lorenz(group.values, t, weights=group.weights).ordinate
        for group in result.groups
    ]
    with journal_style():
        compared = "(a)" if result.curve.is_relative else "(b)"
        titles = [
            "(a) Lorenz curves",
            "(b) Generalized Lorenz curves",
            f"(c) Difference in {compared}, x − y",
        ]
        figure, (shares, levels, gap) = side_by_side(titles, sharex=True)
        shares.plot([0, 1], [0, 1], **REFERENCE)
        for i, (side, name, curve) in enumerate(zip("xy", result.names, curves, strict=True)):
            style = series_style(i, marker=None)
            (line,) = levels.plot(t, curve, **style)
            legend.append((f"{side}: {name}", line))
            if curve[-1] > 0:
                shares.plot(t, curve / curve[-1], **style)
            else:
                shares.text(
                    0.03,
                    0.92 - 0.08 * i,
                    f"{side}: the mean is not above 0",
                    transform=shares.transAxes,
                )

        x, y = (curve / curve[-1] if result.curve.is_relative else curve for curve in curves)
        gap.axhline(0, **REFERENCE)
        gap.plot(t, x - y, color="black", linewidth=0.8)
        legend.append(_band(gap, result.ordinates, f"{100 * (1 - alpha):g}% band"))

        _label_y_axis(shares, f"Share of {quantity}")
        _label_y_axis(levels, f"GL(t) of {quantity}")
        _label_y_axis(gap, "")
        gap.set_xlim(0, 1.02)
        gap.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "", "0.5", "", "1"])
        for panel in shares, levels, gap:
            panel.set_xlabel("Population share $t$")
        add_legend(figure, legend)
        _write_finding(figure, f"Finding at the level {alpha:g}: {result.conclusion}")
    if out is not None:
        save_figure(figure, out)
    return figure


def _label_y_axis(panel: Axes, text: str) -> None:
    """Name any power of ten in the label, as Matplotlib would print its "1e6" over the title."""
    largest = max(abs(limit) for limit in panel.get_ylim())
    if 1e-3 <= largest < 1e6:
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    else:
        exponent = 3 * math.floor(math.log10(largest) / 3)
        multiple = _MULTIPLES.get(exponent, f"multiples of 1e{exponent}")
        text = f"{text}, in {multiple}" if text else f"In {multiple}"

        def tick(value: float, _: int) -> str:
            shown = round(value / 10.0**exponent, 9) + 0.0  # adding 0 turns -0 into 0
            return Formatter.fix_minus(f"{shown:.10g}")

        panel.yaxis.set_major_formatter(FuncFormatter(tick))
    panel.set_ylabel(wrapped(text, 32))


def _band(panel: Axes, ordinates: pd.DataFrame, label: str) -> tuple[str, object]:
    """Draw the band, and return its entry in the legend."""
    grid = ordinates["t"]
    limits = ordinates[["band_low", "band_high"]].to_numpy().T
    if np.isinf(limits).any():  # Matplotlib would draw nothing, which looks like no uncertainty
        bottom, top = panel.get_ylim()
        panel.set_ylim(bottom, top)
        limits = limits.clip(bottom, top)
        label += " (unbounded)"
    area = panel.fill_between(grid, *limits, **BAND)
    if len(grid) > _MOST_MARKS:
        return label, area
    panel.vlines(grid, *limits, color="0.4", linewidth=0.7)
    panel.plot(grid, ordinates["difference"], "o", color="black", markersize=2.5)
    return f"{label}, at the marked t", area


def _write_finding(figure: Figure, finding: str) -> None:
    """Write the finding above the panels, and move the legend below them."""
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(finding, int(15 * width))
    figure.set_size_inches(width, height + 0.14 * len(lines) + 0.1)
    figure.suptitle("\n".join(map(plot_text, lines)), size=8)
    for legend in figure.legends:
        legend.set_loc("outside lower center")
