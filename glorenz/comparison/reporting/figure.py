"""The figures of a comparison and of a ranking: the groups' curves, and what was found.

The first two panels are those of the paper's Figures 4 to 7.
"""

import math
import os
import textwrap
import warnings
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter

from glorenz.arrays import Floats
from glorenz.comparison.fields import ComparisonFields, RankingFields
from glorenz.comparison.reporting.matrix import draw_matrix
from glorenz.comparison.reporting.ranking import caption
from glorenz.data.groups import Group
from glorenz.errors import GlorenzWarning, InputError, shorten, suggest
from glorenz.inference.curves import generalized_lorenz
from glorenz.output.escaping import plot_text, printable
from glorenz.output.figures import (
    PAGE_WIDTH,
    REFERENCE,
    NotebookFigure,
    journal_style,
    save_figure,
    series_style,
)
from glorenz.output.inputs import check_is_no_input
from glorenz.output.lettering import Entry, legend_of, wrapped
from glorenz.userinput.settings import comma_list

Out: TypeAlias = str | os.PathLike[str] | None
Panels: TypeAlias = str | Sequence[str] | None

_T = np.arange(201) / 200
_TITLES = {"lorenz": "Lorenz curves", "generalized": "Generalized Lorenz curves"}
_MOST_MARKS = 50  # more values of t get thin bars and no marks, because those would merge
_MULTIPLES = {6: "millions", 9: "billions", -3: "thousandths", -6: "millionths"}
_NO_LETTER = "\N{WHITE SQUARE}"


def of_comparison(
    result: ComparisonFields, out: Out, panels: Panels, axis_label: str | None, with_finding: bool
) -> Figure:
    chosen = _chosen(panels, [*_TITLES, "difference"])
    finding = f"Finding at the level {result.recipe.alpha:g}: {result.conclusion}"
    texts = [axis_label or result.recipe.quantity, finding if with_finding else "", *result.names]
    quantity, finding, x, y = _drawable(texts)
    titles = _TITLES | {"difference": f"{result.curve.symbol} of x − {result.curve.symbol} of y"}
    with journal_style():
        figure, axes = _laid_out({name: titles[name] for name in chosen})
        curves = list(map(_curve, result.groups))
        legend = _draw_curves(axes, [f"x: {x}", f"y: {y}"], curves, quantity)
        if "difference" in axes:
            legend.append(_draw_difference(axes["difference"], result, curves))
        _finish(figure, legend, finding)
    return _saved(figure, out, result.groups)


def of_ranking(
    result: RankingFields, out: Out, panels: Panels, axis_label: str | None, with_finding: bool
) -> Figure:
    has_pairs = not result.pairs.empty
    chosen = _chosen(panels, [*_TITLES, "ranking"])
    if not has_pairs:
        chosen = [name for name in chosen if name != "ranking"]
    if not chosen:
        raise InputError("One group has no ranking. Choose the panels lorenz and generalized.")
    quantity, *names = _drawable([axis_label or result.recipe.quantity, *result.names])
    titles = _TITLES | {"ranking": f"Dominance in {result.curve.noun}s"}
    with journal_style():
        figure, axes = _laid_out({name: titles[name] for name in chosen}, len(names))
        legend = _draw_curves(axes, names, list(map(_curve, result.samples)), quantity)
        if "ranking" in axes:
            draw_matrix(axes["ranking"], result, dict(zip(result.names, names, strict=True)))
        has_heading = with_finding and "ranking" in axes
        _finish(figure, legend, caption(result) if has_heading else "")
    return _saved(figure, out, result.samples)


def _chosen(typed: Panels, known: list[str]) -> list[str]:
    """The panels that the user asked for, in their order. By default, all."""
    chosen = [str(name).strip().lower() for name in comma_list(typed)]
    for name in chosen:
        if name not in known:
            raise InputError(f"There is no panel {shorten(name)}. {suggest(name, known)}")
    return list(dict.fromkeys(chosen)) or known


def _drawable(texts: list[str]) -> list[str]:
    """The texts with a box for each character that the font lacks, and one warning for them all."""
    letters = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    texts = list(map(printable, texts))
    lacking = dict.fromkeys(c for text in texts for c in text if ord(c) not in letters)
    if lacking:
        warnings.warn(
            f"The figure's font lacks {shorten(''.join(lacking), 40)}, so boxes stand in their "
            "place. Give other names with --names, or for the incomes with --axis-label.",
            GlorenzWarning,
            stacklevel=4,
        )
    return [text.translate({ord(c): _NO_LETTER for c in lacking}) for text in texts]


def _laid_out(titles: dict[str, str], groups: int = 0) -> tuple[Figure, dict[str, Axes]]:
    """The panels in one row. A ranking has a row above them, which grows with the groups."""
    against_t = [name for name in titles if name != "ranking"]
    width = PAGE_WIDTH if len(titles) > 1 or "ranking" in titles else PAGE_WIDTH / 2
    rows, heights = [], []
    if "ranking" in titles:
        rows.append(["ranking"])
        heights.append(min(1.6 + 0.17 * groups, 6))
    if against_t:
        rows.append(against_t)
        heights.append(0.95 + min(0.78 * width / len(against_t), 2.2))
    figure = NotebookFigure(figsize=(width, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(rows), height_ratios=heights, squeeze=False).flat
    axes: dict[str, Axes] = {}
    for row, part in zip(rows, parts, strict=True):
        axes |= part.subplot_mosaic([row])
    for letter, (name, panel) in zip("abc", axes.items(), strict=False):
        panel.set_title(f"({letter}) {titles[name]}" if len(axes) > 1 else titles[name])
    for name in against_t:
        axes[name].set_xlim(0, 1.03)
        axes[name].set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "", "0.5", "", "1"])
        axes[name].set_xlabel("Population share $t$")
    return figure, axes


def _curve(group: Group) -> Floats:
    return generalized_lorenz(group.values, _T, weights=group.weights).ordinate


def _draw_curves(
    axes: dict[str, Axes], labels: list[str], curves: list[Floats], quantity: str
) -> list[Entry]:
    """Draw the curves in those of their two panels that there are, and return the legend."""
    shares, levels = axes.get("lorenz"), axes.get("generalized")
    lines, without_shares = {}, []
    for i, (label, curve) in enumerate(zip(labels, curves, strict=True)):
        style = series_style(i, marker=None)
        if levels:
            (lines[i],) = levels.plot(_T, curve, **style)
        if shares and curve[-1] > 0:
            (lines[i],) = shares.plot(_T, curve / curve[-1], **style)
        elif shares:
            without_shares.append(label)
    if shares:
        shares.plot([0, 1], [0, 1], **REFERENCE)
        _label_y_axis(shares, f"Share of {quantity}")
        if without_shares:
            note = wrapped(f"The mean is not above 0 in {', '.join(without_shares)}", 24)
            shares.text(0.03, 0.97, note, va="top", transform=shares.transAxes)
    if levels:
        _label_y_axis(levels, f"GL(t) of {quantity}")
    return [(labels[i], line) for i, line in lines.items()]


def _draw_difference(panel: Axes, result: ComparisonFields, curves: list[Floats]) -> Entry:
    """The band holds only at the grid's t, so it is a bar at each of them, with nothing between."""
    x, y = (curve / curve[-1] if result.curve.is_relative else curve for curve in curves)
    panel.axhline(0, **REFERENCE)
    panel.plot(_T, x - y, color="black", linewidth=0.8)
    rows = result.ordinates.dropna(subset=["band_low", "band_high"])
    limits = rows[["band_low", "band_high"]].to_numpy().T
    label = f"{100 * (1 - result.recipe.alpha):g}% band, at the tested t"
    if np.isinf(limits).any():  # Matplotlib would draw nothing, which looks like no uncertainty
        bottom, top = panel.get_ylim()
        panel.set_ylim(bottom, top)
        limits = limits.clip(bottom, top)
        label += " (unbounded)"
    is_dense = len(rows) > _MOST_MARKS
    bars = panel.vlines(
        rows["t"], *limits, color="0.72", linewidth=0.7 if is_dense else 2.5, zorder=1
    )
    if not is_dense:
        panel.plot(rows["t"], rows["difference"], "o", color="black", markersize=2.5)
    _label_y_axis(panel, "")
    return label, bars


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


def _finish(figure: Figure, legend: list[Entry], finding: str) -> None:
    """Put the finding above the panels and the legend below them, and make room for both."""
    width, height = figure.get_size_inches()
    if legend:
        drawn = legend_of(figure, legend, loc="outside lower center")
        height += drawn.get_window_extent().height / figure.dpi
    if lines := textwrap.wrap(finding, int(15 * width)):
        figure.suptitle("\n".join(map(plot_text, lines)), size=8)
        height += 0.14 * len(lines) + 0.1
    figure.set_figheight(height)


def _saved(figure: Figure, out: Out, groups: list[Group]) -> Figure:
    if out is not None:
        check_is_no_input(out, [group.file for group in groups])
        save_figure(figure, out)
    return figure
