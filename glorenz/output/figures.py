"""The look of every figure: sized for a journal page, and readable without colour."""

import io
import math
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from glorenz.errors import InputError, shorten
from glorenz.output.escaping import plot_text
from glorenz.output.files import write_file

MAX_PANELS = 60
PAGE_WIDTH, PAGE_HEIGHT = 7.0, 9.0  # inches, as are the lengths below
BAND: dict[str, Any] = {"color": "0.87", "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 0.6}

_MARGINS = 0.8  # for one row of the legend, and the x axis's label
_LINE = 0.17
_HANDLE = 0.6  # of an entry in the legend, with the space around its label
_LOWEST_PANEL = 0.78
_MOST_ROWS = 7  # of panels, while there is room for more columns
_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4}

# The colours are Okabe and Ito's. Marker and dashes alone also tell any two series apart.
_COLOURS = ("#000000", "#D55E00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
COLOURS = len(_COLOURS)
_MARKERS = "so^DvPX*<>h"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 9,
    "figure.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "glorenz",
}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class TooManyPanels(InputError):
    """A figure would pass `MAX_PANELS`."""


class _NotebookFigure(Figure):
    """A figure that a notebook can show, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=110)


def journal_style() -> AbstractContextManager[None]:
    """Draw and save figures inside this, whatever the user's own Matplotlib settings are."""
    return matplotlib.style.context(["default", _STYLE])


def series_style(i: int, **changes: Any) -> dict[str, Any]:
    return {
        "color": _COLOURS[i % len(_COLOURS)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "markerfacecolor": "none",
        **changes,
    }


def inches(width: float | str | None) -> float | None:
    """A figure's width as a user gives it: inches, or text like "85mm" or "8.5cm"."""
    if width is None:
        return None
    found = re.fullmatch(r"(\d+\.?\d*) ?(|in|cm|mm)", str(width).strip().lower())
    value = float(found[1]) / _PER_INCH[found[2]] if found else math.nan
    if not 2.5 <= value <= 20:
        raise InputError(
            f"The width must be from 2.5 to 20 inches, written like 3.5, 85mm or 8.5cm; "
            f"got {shorten(width)}."
        )
    return value


def check_panels(count: int, most: int | None = None) -> None:
    most = min(most or MAX_PANELS, MAX_PANELS)
    if count > most:
        raise TooManyPanels(
            f"This plot would have {count:,} panels, past the limit of {most}. "
            "Narrow it with --where, like --where scenario=NAME."
        )


def facets(
    titles: Sequence[str], columns: int, *, width: float | None = None, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with a titled panel for each title. A line break in a title is kept.

    Many panels are made smaller, and get more columns, so that the figure fits on a page.
    """
    check_panels(len(titles))
    room = PAGE_HEIGHT - _MARGINS - 2 * _LINE
    columns = min(columns, len(titles), max(int((width or PAGE_WIDTH) / 1.35), 1))
    columns = max(
        columns, min(math.ceil(len(titles) / _MOST_ROWS), int((width or PAGE_WIDTH) / 1.1))
    )
    rows = math.ceil(len(titles) / columns)
    width = width or min(PAGE_WIDTH, 1.2 + 2.9 * columns)
    each = min(2.6, 0.35 + 0.78 * width / columns, max(room / rows, _LOWEST_PANEL))
    figure = _NotebookFigure(figsize=(width, _MARGINS + rows * each), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    size = 8 if columns < 5 and each > 1.2 else 6.5
    for i, panel in enumerate(panels):
        if i < len(titles):
            title = wrapped(titles[i], int(112 / size * (width - 0.3) / columns))
            panel.set_title(title, fontsize=size, y=1, pad=0.75 * size)
            is_lowest = i + columns >= len(titles)
            panel.tick_params(labelsize=size, labelbottom=is_lowest or not sharing.get("sharex"))
        else:
            panel.remove()
    return figure, panels[: len(titles)]


def wrapped(text: str, width: int) -> str:
    """A user's text as a label. It breaks between the items of a list where it can."""
    lines: list[str] = []
    for part in text.split("\n"):
        first, *items = re.split(r"(?<=[,;]) (?![^()]*\))", part)
        packed = [first]
        for item in items:
            fits = len(packed[-1]) + len(item) < width
            packed[-1:] = [f"{packed[-1]} {item}"] if fits else [packed[-1], item]
        lines += [line for each in packed for line in textwrap.wrap(each, width, max_lines=8)]
    return "\n".join(map(plot_text, lines))


def add_legend(
    figure: Figure, entries: Iterable[tuple[str, Any]], guides: Iterable[tuple[str, Any]] = ()
) -> None:
    """Put a legend above the panels, from pairs of a label and an artist, in rows.

    If all do not fit in one row, the `guides` start a row of their own. The figure grows to make
    room for further rows.
    """
    room = figure.get_figwidth() - 0.15
    groups = [
        [(_fitted(text, room - _HANDLE), artist) for text, artist in g] for g in (entries, guides)
    ]
    widths = {label: _HANDLE + _text_width(label) for group in groups for label, _ in group}
    blank = ("", Line2D([], [], visible=False))
    rows = [[*groups[0], *groups[1]]]
    for count in range(max(map(len, groups)), 0, -1):
        columns = zip(*rows, strict=True)
        if sum(max(widths.get(label, 0) for label, _ in column) for column in columns) <= room:
            break
        count = max(math.ceil(len(g) / math.ceil(len(g) / count)) for g in groups if g)  # evenly
        rows = [
            (group[i : i + count] + [blank] * count)[:count]
            for group in groups
            for i in range(0, len(group), count)
        ]
    # Matplotlib fills a legend column by column.
    labels, handles = zip(*(e for column in zip(*rows, strict=True) for e in column), strict=True)
    figure.legend(handles, labels, loc="outside upper center", ncols=len(rows[0]))
    lines = sum(1 + max(label.count("\n") for label, _ in row) for row in rows)
    add_height(figure, (lines - 1) * _LINE)


def add_height(figure: Figure, by: float) -> None:
    """Add inches to a figure's height, as far as the page allows."""
    height = figure.get_figheight()
    figure.set_figheight(min(height + by, max(height, PAGE_HEIGHT)))


def x_label(figure: Figure, text: str) -> None:
    """Our own text under the panels, on as many lines as it needs."""
    figure.supxlabel(_filled(text, figure.get_figwidth()))


def y_label(figure: Figure, text: str) -> None:
    figure.supylabel(_filled(text, figure.get_figheight() - 0.3), multialignment="center")


def _filled(text: str, room: float) -> str:
    """The text on even lines of at most `room` inches, with no break within mathematics."""
    words = re.sub(r"(?<!\\)\$.*?\$", lambda found: found[0].replace(" ", ""), text)
    most = int(room * 14.5)  # characters on a line
    lines = math.ceil(len(words) / most)
    return textwrap.fill(words, min(len(words) // lines + 6, most), break_long_words=False)


def _fitted(text: str, room: float) -> str:
    """A user's text, wrapped only if it is wider than `room` inches."""
    labels = (wrapped(text, width) for width in range(max(len(text), 8), 7, -2))
    return next((label for label in labels if _text_width(label) <= room), wrapped(text, 8))


def _text_width(text: str) -> float:
    """In inches, in the legend's font."""
    font, plain = FontProperties(size=8), text.replace(r"\$", "$").split("\n")
    points = (text_to_path.get_text_width_height_descent(line, font, False)[0] for line in plain)
    return max(points) / 72


def figure_format(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower().lstrip(".")) not in _UNDATED:
        raise InputError(f"Cannot tell the format of {path}. End the name in .png, .svg or .pdf.")
    return suffix


def figure_bytes(figure: Figure, format: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with journal_style():
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED[format])
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    write_file(path, figure_bytes(figure, figure_format(path)))
