"""The look of every figure: sized for a journal page, and readable without colour."""

import io
import math
import os
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.escaping import plot_text
from glorenz.output.files import write_file

MAX_PANELS = 60
PAGE_WIDTH = 7.0  # inches
BAND: dict[str, Any] = {"color": "0.87", "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 0.6}

# The colours are Okabe and Ito's. Marker and dashes alone also tell any two series apart.
_COLOURS = ("#000000", "#D55E00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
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
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "glorenz",
}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class TooManyPanels(InputError):
    """A figure would pass `MAX_PANELS`."""


class _Shown(Figure):
    """A notebook shows it, even if pyplot was never imported."""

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


def facets(titles: Sequence[str], columns: int, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure with a titled panel for each title. A line break in a title is kept."""
    if len(titles) > MAX_PANELS:
        raise TooManyPanels(
            f"This plot would have {len(titles):,} panels, past the limit of {MAX_PANELS}. "
            "Narrow it with --where, like --where scenario=NAME."
        )
    columns = min(columns, len(titles))
    rows, width = math.ceil(len(titles) / columns), min(PAGE_WIDTH, 1.2 + 2.9 * columns)
    height = 0.8 + rows * min(2.6, 0.35 + 0.78 * width / columns)
    figure = _Shown(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for i, panel in enumerate(panels):
        if i < len(titles):
            panel.set_title(wrapped(titles[i], int(14 * width / columns)))
            panel.tick_params(labelbottom=i + columns >= len(titles) or not sharing.get("sharex"))
        else:
            panel.remove()
    return figure, panels[: len(titles)]


def wrapped(text: str, width: int) -> str:
    """A user's text as a label."""
    lines = [line for part in text.split("\n") for line in textwrap.wrap(part, width, max_lines=3)]
    return "\n".join(map(plot_text, lines))


def add_legend(figure: Figure, entries: Iterable[tuple[str, Any]]) -> None:
    """Above the panels, from pairs of a label and an artist."""
    handles = dict(entries)
    labels = [wrapped(label, 40) for label in handles]
    widths = [0.6 + 0.065 * min(len(label), 40) for label in labels]  # inches
    columns = next(
        count
        for count in range(len(labels), 0, -1)
        if count == 1 or sum(map(max, np.array_split(widths, count))) < figure.get_figwidth()
    )
    figure.legend(list(handles.values()), labels, loc="outside upper center", ncols=columns)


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
