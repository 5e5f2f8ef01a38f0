"""Tables as LaTeX floats that fit the page of a plain article, with only the package booktabs."""

import dataclasses
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from glorenz.output.escaping import printable
from glorenz.output.tables.model import Table, Typeset, in_latex

_MOST_ROWS = 48  # of one float, in the smallest type
_USUAL_ROWS = 40
_SPARE_LINES = 9  # on a page, beside those rows: for the caption, notes and rules
_NOTE_LINE = 90  # characters

# Widths in ems of Computer Modern's characters, rounded up. Digits and other letters take 0.53.
_EMS = {
    **dict.fromkeys("0123456789", 0.5),
    **dict.fromkeys("ijlf.,:;'!|[]", 0.29),
    **dict.fromkeys("rst()- ", 0.39),
    **dict.fromkeys("ABCDEFGHIJKLNOPQRSTUVXYZw=+<>&@_", 0.78),
    **dict.fromkeys("mMW%#", 1.0),
}


class _Type(NamedTuple):
    command: str
    room: float  # the line of an article of 10 to 12 points, in ems of this type
    padding: float  # of a column, in ems


_ROOMY = _Type(r"\footnotesize", 38.9, 1.42)
_CLOSE = _Type(r"\footnotesize\setlength{\tabcolsep}{4pt}", 38.9, 0.95)
_SMALL = _Type(r"\scriptsize\setlength{\tabcolsep}{4pt}", 42.3, 1.01)
_TIGHT = _Type(r"\scriptsize\setlength{\tabcolsep}{3pt}", 42.3, 0.76)


def as_latex(table: Table) -> list[str]:
    """A table that is too wide or too long continues in further floats."""
    table, type_ = _fitted(table)
    lines: list[str] = []
    for block in table.split(_widths(table, type_), type_.room):
        for start, stop in _pages(block, type_):
            lines += _float(block, type_, start, stop, is_continued=bool(lines))
    return lines


def _fitted(table: Table) -> tuple[Table, _Type]:
    """The largest type in which the table fits the line, folding long words only if need be."""
    types = [_ROOMY, _CLOSE, _SMALL, _TIGHT]
    if len(table.columns) > 10 or _USUAL_ROWS < len(table.rows) <= _MOST_ROWS:
        types = [_SMALL, _TIGHT]
    elif len(table.columns) > 8:
        types = [_CLOSE, _SMALL, _TIGHT]
    for cap in 60, 28, 14:
        folded = _folded(table, cap)
        for type_ in types:
            if sum(_widths(folded, type_)) <= type_.room:
                return folded, type_
    return _folded(table, 20), _TIGHT


def _ems(text: str) -> float:
    lines = text.split("\n") if isinstance(text, Typeset) else [text]
    return max(sum(_EMS.get(c, 0.53 if c.isascii() else 0.8) for c in line) for line in lines)


def _widths(table: Table, type_: _Type) -> list[float]:
    widths = [max(map(_ems, {header, *cells})) + type_.padding for header, cells in table.columns]
    for name, columns in table.groups:
        lacking = _ems(name) + type_.padding - sum(widths[i] for i in columns)
        widths[columns[-1]] += max(lacking, 0)
    return widths


def _folded(table: Table, cap: int) -> Table:
    """With words and headers of more than `cap` characters set on several lines."""

    def fold(text: str, place: str = "b", side: str = "c") -> str:
        if len(text) <= cap:
            return text
        lines = textwrap.wrap(printable(text), cap)
        stack = r"\\".join(map(in_latex, lines))
        latex = rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"
        return Typeset("\n".join(lines), latex)

    columns = [
        (fold(header), [fold(cell, "t", "l") for cell in cells] if header in table.words else cells)
        for header, cells in table.columns
    ]
    spans = [(fold(name), width) for name, width in table.spans]
    words = frozenset(map(fold, table.words))
    return dataclasses.replace(table, columns=columns, spans=spans, words=words)


def _pages(table: Table, type_: _Type) -> Iterator[tuple[int, int]]:
    """The rows of each float. A float ends between two groups of rows where it can."""
    heights = [1 + max(cell.count("\n") for cell in row) for row in table.rows]
    is_small = type_ in (_SMALL, _TIGHT)
    room = _MOST_ROWS if is_small and sum(heights) <= _MOST_ROWS else _USUAL_ROWS
    prose = (len(table.title) * 3 // 2 + sum(map(len, table.notes))) // _NOTE_LINE
    head = sum(
        max((name.count("\n") for name, _ in row), default=0)
        for row in (table.spans, table.columns)
    )
    rules = len(table.breaks) * room // max(len(heights), 1) // 2
    room = max(room - max(prose + head + rules - _SPARE_LINES, 0), 10)
    start = 0
    while start < len(heights):
        stop, used = start + 1, heights[start]
        while stop < len(heights) and used + heights[stop] <= room:
            used += heights[stop]
            stop += 1
        if stop < len(heights):
            stop = max((row for row in table.breaks if start < row <= stop), default=stop)
        yield start, stop
        start = stop


def _float(table: Table, type_: _Type, start: int, stop: int, *, is_continued: bool) -> list[str]:
    alignment = "".join("l" if header in table.words else "r" for header, _ in table.columns)
    caption = in_latex(table.title) + (" (continued)" if is_continued else "")
    squeeze = r"\renewcommand{\arraystretch}{0.85}" if stop - start > _USUAL_ROWS else ""
    lines = [
        r"\begin{table}[htbp]",
        rf"\centering{type_.command}{squeeze}",
        rf"\caption{{{caption}}}",
    ]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if table.spans:
        names = [rf"\multicolumn{{{len(at)}}}{{c}}{{{in_latex(n)}}}" for n, at in table.groups]
        lines.append(" & ".join([""] * table.key_count + names) + r" \\")
        lines.append(
            "".join(rf"\cmidrule(lr){{{at.start + 1}-{at.stop}}}" for _, at in table.groups)
        )
    lines.append(" & ".join(in_latex(header) for header, _ in table.columns) + r" \\")
    for i in range(start, stop):
        lines += [r"\midrule"] if i == start or i in table.breaks else []
        lines.append(" & ".join(in_latex(cells[i]) for _, cells in table.columns) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}"]
    if notes := " ".join(map(in_latex, table.notes)):
        is_long = sum(map(len, table.notes)) > _NOTE_LINE  # centred lines would be hard to read
        notes = rf"\parbox{{\linewidth}}{{\raggedright {notes}}}" if is_long else notes
        lines.append(rf"\par\smallskip {notes}")
    is_tall = len(table.columns[0][1]) > _USUAL_ROWS / 2
    return [*lines, r"\end{table}", r"\clearpage" if is_tall else ""]
