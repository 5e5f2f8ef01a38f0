"""Tables as LaTeX floats, with only the package booktabs.

A table first gives up the space between its columns, then shrinks its type, and only then goes on
in further floats. It is split so as to fit a plain article of 10 to 12 points. LaTeX itself chooses
the type, so that a larger page gets a larger one. Widths are in ems, and heights in lines.
"""

import dataclasses
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from glorenz.output.escaping import printable
from glorenz.output.mathematics import ems_of_formula
from glorenz.output.tables.model import Marked, Table, Typeset, in_latex

# Of Computer Modern's characters, rounded up. Other letters take 0.53.
_EMS = {
    **dict.fromkeys("0123456789", 0.5),
    **dict.fromkeys("ijlf.,:;'!|[]", 0.29),
    **dict.fromkeys("rst()- ", 0.39),
    **dict.fromkeys("ABCDEFGHIJKLNOPQRSTUVXYZw=+<>&@_", 0.78),
    **dict.fromkeys("mMW%#", 1.0),
}
_USUAL_PADDING, _LEAST_PADDING = 1.2, 0.7  # of a column, on both sides together
_BETWEEN_PARTS = 1.5  # of a long table that stand side by side
_RULE = 0.6  # its height
_CAPTION_LINE, _NOTE_LINE = 68, 80  # characters
_HANGING = r"\raggedright\leftskip=1em\parindent=-1em\relax"  # a note's further lines
_FEW_FLOATS = 10  # LaTeX can keep some dozens waiting, and has to be told of more


class _Type(NamedTuple):
    """A size of type, and how much of it fits on the page of any plain article."""

    command: str
    width: float
    height: float


_NORMAL = _Type(r"\normalsize", 32.8, 37)
_SMALL = _Type(r"\small", 35.6, 40)
_FOOTNOTE = _Type(r"\footnotesize", 38.9, 45)
_SCRIPT = _Type(r"\scriptsize", 42.3, 56)
_TYPES = (_NORMAL, _SMALL, _FOOTNOTE, _SCRIPT)
_CONTINUED_HEIGHT = 49  # in footnotesize, on the page of an article of 11 points


class _Float(NamedTuple):
    table: Table  # with only this float's columns
    parts: list[range]  # of its rows; several parts stand side by side

    def width(self, padding: float) -> float:
        one_part = sum(_widths(self.table, padding))
        return len(self.parts) * (one_part + _BETWEEN_PARTS) - _BETWEEN_PARTS

    @property
    def height(self) -> float:
        heights = _row_heights(self.table)
        tallest = max(sum(heights[i] for i in part) for part in self.parts)
        return _frame_height(self.table) + tallest


def as_latex(tables: Iterable[Table]) -> str:
    """Each float has a label of its own, like tab:paper-size-chi2-null."""
    written: dict[str, str] = {}
    for table in tables:
        floats = floats_of(table)
        sizing = _sizing(floats)
        name = _label(table.label or table.title)
        for i, each in enumerate(floats):
            candidates = (name if k == 1 else f"{name}-{k}" for k in count(1))
            label = next(label for label in candidates if label not in written)
            written[label] = "\n".join(_lines(each, sizing, label, is_continued=i > 0))
    pieces = list(written.values())
    if (many := len(pieces)) > _FEW_FLOATS:
        pieces.insert(0, rf"\extrafloats{{{many}}}\advance\maxdeadcycles {3 * many}\relax")
    return "\n\n".join(pieces) + "\n"


def floats_of(table: Table) -> list[_Float]:
    """A table that is too wide or too long continues in further floats."""
    table = _with_long_words_folded(table)
    floats = []
    for block in table.split(_widths(table, _LEAST_PADDING), _SCRIPT.width):
        parts = _parts(block)
        one_part = sum(_widths(block, _LEAST_PADDING)) + _BETWEEN_PARTS
        across = max(int((_FOOTNOTE.width + _BETWEEN_PARTS) / one_part), 1)
        floats += [_Float(block, parts[i : i + across]) for i in range(0, len(parts), across)]
    return floats


def _label(text: str) -> str:
    """Only letters, digits and hyphens are safe in every label."""
    ascii_text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "tab:" + "-".join(re.findall("[a-z0-9]+", ascii_text.lower()))


def _ems(text: str) -> float:
    if isinstance(text, Marked):
        text = text[:-1]  # the mark hangs in the padding
    lines = text.split("\n") if isinstance(text, Typeset) else [text]
    return max(sum(map(_ems_of_character, line)) for line in lines)


def _ems_of_character(character: str) -> float:
    if character.isascii():
        return _EMS.get(character, 0.53)
    return ems_of_formula(character) or 0.8


def _widths(table: Table, padding: float) -> list[float]:
    widths = [max(map(_ems, {header, *cells})) + padding for header, cells in table.columns]
    for name, columns in table.groups:
        lacking = _ems(name) + padding - sum(widths[i] for i in columns)
        widths[columns[-1]] += max(lacking, 0)
    return widths


def _with_long_words_folded(table: Table) -> Table:
    """Names are folded only as far as the line demands."""
    for longest in 60, 28, 14:
        folded = _folded(table, longest)
        if sum(_widths(folded, _LEAST_PADDING)) <= _SCRIPT.width:
            return folded
    return _folded(table, 20)


def _folded(table: Table, longest: int) -> Table:
    """With words and headers of more than `longest` characters set on several lines."""

    def fold(text: str, place: str = "b", side: str = "c") -> str:
        if len(text) <= longest:
            return text
        lines = _wrapped(printable(text), longest)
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


def _wrapped(text: str, longest: int) -> list[str]:
    """A setting like "trim = 0.1" stays on one line if it fits on one."""
    kept = text.replace(" = ", "\0=\0")  # printable text has no null character of its own
    if max(map(len, kept.split(" "))) > longest:
        return textwrap.wrap(text, longest)
    return [line.replace("\0", " ") for line in textwrap.wrap(kept, longest)]


def _row_heights(table: Table) -> list[float]:
    """With the rule above a row that starts a group."""
    heights = [1.0 + max(cell.count("\n") for cell in row) for row in table.rows]
    return [height + _RULE if i in table.breaks else height for i, height in enumerate(heights)]


def _frame_height(table: Table) -> float:
    """Of the caption, which keeps its size of type, and of the headers and the notes."""
    caption = 1.5 * math.ceil((len(table.title) + 22) / _CAPTION_LINE) + 2
    header_rows = [row for row in (table.spans, table.columns) if row]
    headers = sum(1 + _RULE + max(name.count("\n") for name, _ in row) for row in header_rows)
    notes = sum(math.ceil(_length(notes) / _NOTE_LINE) for notes in _note_paragraphs(table))
    return caption + headers + notes + _RULE


def _length(notes: list[str]) -> int:
    return sum(map(len, notes))


def _note_paragraphs(table: Table) -> list[list[str]]:
    """Notes share a line as long as they fit on it. Any other note starts a new one."""
    paragraphs: list[list[str]] = []
    for note in table.notes:
        if paragraphs and _length([*paragraphs[-1], note]) <= _NOTE_LINE:
            paragraphs[-1].append(note)
        else:
            paragraphs.append([note])
    return paragraphs


def _parts(table: Table) -> list[range]:
    """The rows, in the fewest parts that fit a page. The parts are as even as they can be."""
    heights = _row_heights(table)
    frame = _frame_height(table)
    is_narrow = 2 * sum(_widths(table, _LEAST_PADDING)) + _BETWEEN_PARTS <= _FOOTNOTE.width
    if frame + sum(heights) <= (_NORMAL if is_narrow else _SCRIPT).height:
        return [range(len(heights))]
    # The smallest type is only for a table that fills the line.
    is_wide = sum(_widths(table, _USUAL_PADDING)) > _NORMAL.width
    room = max((_SCRIPT.height if is_wide else _CONTINUED_HEIGHT) - frame, 10)
    fewest = max(len(list(_filled(heights, table.breaks, room))), 2)
    for least_room in range(math.ceil(sum(heights) / fewest), math.floor(room) + 1):
        parts = list(_filled(heights, table.breaks, least_room))
        if len(parts) <= fewest:
            return parts
    return list(_filled(heights, table.breaks, room))


def _filled(heights: list[float], breaks: frozenset[int], room: float) -> Iterator[range]:
    """Parts that fill `room`. One ends between two groups of rows where it can."""
    start = 0
    while start < len(heights):
        stop, used = start + 1, heights[start]
        while stop < len(heights) and used + heights[stop] <= room:
            used += heights[stop]
            stop += 1
        if stop < len(heights):
            stop = max((row for row in range(start + 1, stop + 1) if row in breaks), default=stop)
        yield range(start, stop)
        start = stop


def _sizing(floats: list[_Float]) -> list[str]:
    """The commands that shrink the type while the page is too small. All floats get the same."""
    width = max(each.width(_LEAST_PADDING) for each in floats)
    height = max(each.height for each in floats)
    too_large = [each for each in _TYPES[:-1] if width > each.width or height > each.height]
    if not too_large:
        return []
    tests = [rf"\ifdim\linewidth<{width:.1f}em #1\fi"] if width > _NORMAL.width else []
    if height > _NORMAL.height:
        tests.append(rf"\ifdim\textheight<{math.ceil(height)}\baselineskip #1\fi")
    steps = (rf"\shrinkto{smaller.command}" for smaller in _TYPES[1 : len(too_large) + 1])
    return [rf"\def\shrinkto#1{{{' '.join(tests)}}}", " ".join(steps)]


def _lines(float_: _Float, sizing: list[str], label: str, *, is_continued: bool) -> list[str]:
    table = float_.table
    caption = in_latex(table.title) + (" (continued)" if is_continued else "")
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\label{{{label}}}", r"\smallskip", *sizing]
    is_tight = float_.width(_USUAL_PADDING) > _NORMAL.width
    if is_tight:
        lines.append(rf"\setlength{{\tabcolsep}}{{{_LEAST_PADDING / 2}em}}")
    alignment = "".join("l" if header in table.words else "r" for header, _ in table.columns)
    if len(float_.parts) > 1:
        for rows in float_.parts:
            lines += [rf"\begin{{tabular}}[t]{{{alignment}}}", *_body(table, rows)]
            lines.append(r"\end{tabular}" + (r"\hfil" if rows != float_.parts[-1] else ""))
    elif is_tight:  # the columns spread over whatever width the page has
        lines.append(rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{alignment}}}")
        lines += [*_body(table, float_.parts[0]), r"\end{tabular*}"]
    else:
        lines.append(rf"\begin{{tabular}}{{{alignment}}}")
        lines += [*_body(table, float_.parts[0]), r"\end{tabular}"]
    if table.notes:
        notes = r"\par ".join(" ".join(map(in_latex, each)) for each in _note_paragraphs(table))
        if _length(table.notes) > _NOTE_LINE:  # centred lines would be hard to read
            notes = rf"\parbox{{\linewidth}}{{{_HANGING} {notes}}}"
        size = _SCRIPT if any(_SCRIPT.command in line for line in sizing) else _FOOTNOTE
        lines.append(rf"\par\smallskip{size.command} {notes}")
    return [*lines, r"\end{table}"]


def _body(table: Table, rows: range) -> list[str]:
    lines = [r"\toprule"]
    if table.spans:
        groups = table.groups
        names = [rf"\multicolumn{{{len(at)}}}{{c}}{{{in_latex(name)}}}" for name, at in groups]
        lines.append(" & ".join([""] * table.key_count + names) + r" \\")
        lines.append("".join(rf"\cmidrule(lr){{{at.start + 1}-{at.stop}}}" for _, at in groups))
    lines.append(" & ".join(in_latex(header) for header, _ in table.columns) + r" \\")
    for i in rows:
        if i == rows.start or i in table.breaks:
            lines.append(r"\midrule")
        row = [cells[i] for _, cells in table.columns]
        if i == rows.start and i not in table.breaks:  # its group began in an earlier part
            for j, (_, cells) in enumerate(table.columns[: table.key_count]):
                named = [cell for cell in cells[: i + 1] if cell]
                row[j] = named[-1] if named else ""
        lines.append(" & ".join(map(in_latex, row)) + r" \\")
    return [*lines, r"\bottomrule"]
