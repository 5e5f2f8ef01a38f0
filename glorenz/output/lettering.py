"""The text of a figure: measured, wrapped to the room that it has, and set out as a legend.

Lengths are in inches, and sizes of type in points.
"""

import functools
import math
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from glorenz.output.escaping import plot_text

Entry: TypeAlias = tuple[str, Any]  # of a legend: a label, and the artist that it explains

TEXT_SIZE, LABEL_SIZE = 8, 9  # the larger is for the title and the labels of the axes
_NARROW_FIGURE = 4.5  # its legend has shorter lines, and less space between its columns
_MOST_LINES = 8  # of one name
_KEEP = "\N{NO-BREAK SPACE}"
_SHORT_BRACKETS = re.compile(r"\([^()]{,14}\)")
_BETWEEN_ITEMS = re.compile(r"(?<=[,;]) (?![^()]*\))")


class Formula(str):
    """Our own label, in which Matplotlib sets what stands between dollar signs as mathematics."""


class Prose(str):
    """Sentences, which fill their lines where a name would break between its items."""


@functools.lru_cache(4096)
def text_width(label: str, size: float = TEXT_SIZE) -> float:
    """The width of a label's longest line, with a little to spare for a screen's rounding."""
    font = FontProperties(family="DejaVu Sans", size=size)
    return 1.04 * max(_line_width(line, font) for line in label.split("\n")) / 72


def _line_width(line: str, font: FontProperties) -> float:
    has_formula = is_math_text(line)
    text = line if has_formula else line.replace(r"\$", "$")
    return text_to_path.get_text_width_height_descent(text, font, ismath=has_formula)[0]


def text_height(label: str, size: float = TEXT_SIZE) -> float:
    return 1.25 * size * (label.count("\n") + 1) / 72 if label else 0


def wrapped(text: str, width: int) -> str:
    """A user's text as a label, on lines of `width` characters.

    It breaks between the items of a list where it can, and keeps "(20, 30)" in one piece.
    """
    lines: list[str] = []
    for paragraph in text.split("\n"):
        first, *items = _BETWEEN_ITEMS.split(paragraph)
        packed = [first]
        for item in items:
            if len(packed[-1]) + len(item) < width:
                packed[-1] += f" {item}"
            else:
                packed.append(item)
        for part in packed:
            kept = _with_kept_spaces(part)
            fits = max(map(len, kept.split(" "))) <= width
            lines += textwrap.wrap(kept if fits else part, width, max_lines=_MOST_LINES)
    return _as_label(lines)


def fitted(text: str, room: float, size: float = TEXT_SIZE) -> str:
    """The text as a label, wrapped only if it is wider than `room`."""
    wraps: dict[type, Callable[[str, int], str]] = {Formula: _wrapped_formula, Prose: _filled}
    wrap = wraps.get(type(text), wrapped)
    width = max(len(text), 6)
    label = wrap(text, width)
    while (used := text_width(label, size)) > room and width > 6:
        longest = max(map(len, label.split("\n")))
        width = max(min(width - 1, math.ceil(longest * room / used)), 6)
        label = wrap(text, width)
    return label


def _filled(text: str, width: int) -> str:
    kept = _with_kept_spaces(text).replace(" = ", f"{_KEEP}={_KEEP}")
    return _as_label(textwrap.wrap(kept, width, break_on_hyphens=False))


def _as_label(lines: list[str]) -> str:
    return "\n".join(plot_text(line.replace(_KEEP, " ")) for line in lines)


def _with_kept_spaces(text: str) -> str:
    return _SHORT_BRACKETS.sub(lambda found: found[0].replace(" ", _KEEP), text)


def _wrapped_formula(text: str, width: int) -> str:
    """Mathematics loses its spaces, which it ignores anyway, so that no line ends within it."""
    words = re.sub(r"\$.*?\$", lambda found: found[0].replace(" ", ""), text)
    return textwrap.fill(words, width, break_long_words=False)


def legend_of(
    figure: Figure, entries: Iterable[Entry], guides: Iterable[Entry] = (), **placement: Any
) -> Legend:
    """A legend that reads row by row, with as many columns as the figure has room for.

    If all do not fit in one row, the `guides` start a row of their own.
    """
    room = figure.get_figwidth() - 0.15
    line, space = (2, 1) if room < _NARROW_FIGURE else (3, 1.5)  # in ems
    handle = (line + space + 0.5) * TEXT_SIZE / 72  # what an entry takes beside its label
    groups = [
        [(fitted(text, room - handle), artist) for text, artist in group]
        for group in (entries, guides)
    ]
    rows = [groups[0] + groups[1]]
    for columns in range(max(map(len, groups)), 0, -1):
        if _legend_width(rows, handle) <= room:
            break
        rows = _in_rows(groups, columns)
    # Matplotlib fills a legend column by column.
    by_column = [entry for column in zip(*rows, strict=True) for entry in column]
    labels, handles = zip(*by_column, strict=True)
    return figure.legend(
        handles, labels, ncols=len(rows[0]), handlelength=line, columnspacing=space, **placement
    )


def _legend_width(rows: list[list[Entry]], handle: float) -> float:
    columns = zip(*rows, strict=True)
    return sum(handle + max(text_width(label) for label, _ in column) for column in columns)


def _in_rows(groups: list[list[Entry]], most: int) -> list[list[Entry]]:
    """Each group in even rows of at most `most` entries, filled up with blanks."""
    columns = max(even_share(len(group), most) for group in groups if group)
    blanks = [("", Line2D([], [], visible=False))] * columns
    return [
        (group[start : start + columns] + blanks)[:columns]
        for group in groups
        for start in range(0, len(group), columns)
    ]


def even_share(count: int, most: int) -> int:
    """How many of `count` things go in each of the fewest even parts of at most `most`.

    >>> even_share(9, 8), even_share(8, 8)
    (5, 8)
    """
    return math.ceil(count / math.ceil(count / most))
