"""The look of every figure: sized for a journal page, and readable without colour."""

import io
import math
import re
from collections.abc import Iterable
from colorsys import hsv_to_rgb
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from glorenz.errors import InputError, shorten
from glorenz.output.files import write_file
from glorenz.output.lettering import LABEL_SIZE, TEXT_SIZE
from glorenz.urls import Place, shown, suffix_of

PAGE_WIDTH, PAGE_HEIGHT = 7.0, 9.0  # inches
BAND: dict[str, Any] = {"color": "0.87", "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 0.6}

_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4}

# Okabe and Ito's colours, and then Paul Tol's. Marker and dashes alone also tell series apart.
_COLOURS = (
    *("#000000", "#D55E00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#E69F00"),
    *("#882255", "#999933", "#332288", "#117733", "#AA4499", "#44AA99", "#CC6677"),
)
_MARKERS = "so^DvPX*<>h"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_STYLE = {
    "font.size": TEXT_SIZE,
    "axes.titlesize": TEXT_SIZE,
    "figure.labelsize": LABEL_SIZE,
    "figure.titlesize": LABEL_SIZE,
    "text.hinting": "no_hinting",  # or else the width of text would change with the resolution
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "glorenz",
}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class NotebookFigure(Figure):
    """A figure that a notebook can show, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=110)


def journal_style() -> AbstractContextManager[None]:
    """Draw and save figures inside this, whatever the user's own Matplotlib settings are."""
    return matplotlib.style.context(["default", _STYLE])


def series_style(i: int, **changes: Any) -> dict[str, Any]:
    """The look of the i-th series. No two series share a colour."""
    golden_hue = (0.618 * i) % 1  # far from the hues of the series just before
    return {
        "color": _COLOURS[i] if i < len(_COLOURS) else to_hex(hsv_to_rgb(golden_hue, 0.75, 0.7)),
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


def figure_format(path: Place) -> str:
    if (suffix := suffix_of(path).lstrip(".")) not in _UNDATED:
        raise InputError(
            f"Cannot tell the format of {shown(path)}. End the name in .png, .svg or .pdf."
        )
    return suffix


def figure_bytes(figure: Figure, format: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with journal_style():
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED[format])
    return buffer.getvalue()


def save_figure(figure: Figure, path: Place) -> None:
    write_file(path, figure_bytes(figure, figure_format(path)))


def save_pages(figures: Iterable[Figure], path: Place) -> None:
    """Write a PDF with a page for each figure."""
    from matplotlib.backends.backend_pdf import PdfPages  # slow to import

    buffer = io.BytesIO()
    with journal_style(), PdfPages(buffer, metadata=_UNDATED["pdf"]) as document:
        for figure in figures:
            document.savefig(figure)
    write_file(path, buffer.getvalue())
