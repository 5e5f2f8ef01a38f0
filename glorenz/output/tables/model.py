"""A table of finished text, whatever it is then written as."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from glorenz.output.escaping import latex_text

Columns: TypeAlias = list[tuple[str, Sequence[str]]]  # each header, and its cells


class Typeset(str):
    """Our own text, with the LaTeX that sets it."""

    latex: str

    def __new__(cls, text: str, latex: str) -> Self:
        typeset = super().__new__(cls, text)
        typeset.latex = latex
        return typeset


class Marked(Typeset):
    """A number whose last character is a mark or a space. It hangs, so the digits stay aligned."""


T_HEADER = Typeset("t", "$t$")


def in_latex(text: str) -> str:
    return text.latex if isinstance(text, Typeset) else latex_text(text)


def marked(cell: str, mark: str, latex: str) -> Marked:
    """The cell with a `mark` of one character, or none. `latex` sets it as a superscript."""
    hanging = rf"\rlap{{$^{{{latex}}}$}}" if mark else ""
    return Marked(cell + (mark or " "), in_latex(cell) + hanging)


def joined(parts: Iterable[str], separator: str = "") -> str:
    """Like `str.join`, but each part keeps its LaTeX."""
    parts = list(parts)
    if not any(isinstance(part, Typeset) for part in parts):
        return separator.join(parts)
    return Typeset(separator.join(parts), in_latex(separator).join(map(in_latex, parts)))


@dataclass
class Table:
    """Headers and cells are finished text."""

    title: str
    columns: Columns
    words: frozenset[str] = frozenset()  # the headers of left-aligned columns
    spans: list[tuple[str, int]] = field(default_factory=list)  # over the last columns
    notes: list[str] = field(default_factory=list)
    breaks: frozenset[int] = frozenset()  # rows that start a group
    keys: int = 1  # with no spans, how many of the first columns name a row
    stacked: bool = False  # whether a terminal shows the spans on a line of their own
    label: str = ""  # the words of its label in LaTeX; by default those of the title

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells for _, cells in self.columns), strict=True))

    @property
    def flat_headers(self) -> list[str]:
        """With each span's name put before the headers under it."""
        above = [name for name, width in self.spans for _ in range(width)]
        above = [""] * (len(self.columns) - len(above)) + above
        return [f"{a} {header}".strip() for a, (header, _) in zip(above, self.columns, strict=True)]

    @property
    def key_count(self) -> int:
        return len(self.columns) - sum(w for _, w in self.spans) if self.spans else self.keys

    @property
    def groups(self) -> list[tuple[str, range]]:
        """The columns after the keys: each span's name and positions, or else each column's."""
        start = self.key_count
        groups = []
        for name, width in self.spans or [("", 1)] * (len(self.columns) - start):
            groups.append((name, range(start, start + width)))
            start += width
        return groups

    def split(self, widths: Sequence[float], room: float) -> list["Table"]:
        """The fewest tables of about equal width that fit in `room`. Each repeats the keys."""
        keys = self.key_count
        room -= sum(widths[:keys])
        # A span stays in one piece, unless it alone is too wide.
        groups: list[tuple[str, range]] = []
        for name, columns in self.groups:
            pieces = _packed([widths[i] for i in columns], room)
            groups += [(name, columns[piece[0] : piece[-1] + 1]) for piece in pieces]
        needs = [sum(widths[i] for i in columns) for _, columns in groups]
        fewest = _packed(needs, room)
        even_width = sum(needs) / max(len(fewest), 1) + max(needs, default=0) / 2
        evenly = _packed(needs, min(even_width, room))
        parts = evenly if len(evenly) == len(fewest) else fewest
        return [self._with_only([groups[i] for i in part]) for part in parts or [[]]]

    def _with_only(self, groups: list[tuple[str, range]]) -> "Table":
        kept = [self.columns[i] for _, columns in groups for i in columns]
        spans = [(name, len(columns)) for name, columns in groups] if self.spans else []
        return dataclasses.replace(self, columns=self.columns[: self.key_count] + kept, spans=spans)


def _packed(needs: list[float], room: float) -> list[list[int]]:
    """The positions of `needs` in runs, each as long as fits in `room`."""
    runs: list[list[int]] = []
    for i, need in enumerate(needs):
        if runs and need + sum(needs[j] for j in runs[-1]) <= room:
            runs[-1].append(i)
        else:
            runs.append([i])
    return runs


def number(value: float, form: str) -> str:
    """A number as a cell. NaN is a dash."""
    if math.isnan(value):
        return Typeset("-", "--")
    if math.isinf(value):
        return Typeset(str(value), r"$\infty$" if value > 0 else r"$-\infty$")
    text = format(value, form)
    mantissa, _, power = text.partition("e")
    if power:
        return Typeset(text, rf"${mantissa} \times 10^{{{int(power)}}}$")
    return Typeset(text, f"$-${latex_text(text[1:])}") if text.startswith("-") else text


def interval(low: float, high: float, form: str) -> str:
    if math.isnan(low):
        return number(low, form)
    limits = number(low, form), number(high, form)
    return Typeset(f"[{limits[0]}, {limits[1]}]", f"{{[}}{', '.join(map(in_latex, limits))}]")
