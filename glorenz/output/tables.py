"""Tables for people to read: on a terminal, in Markdown and in LaTeX."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

from rich.cells import cell_len

from glorenz.output.escaping import latex_text, markdown_text, printable

_LATEX_ROWS = 40  # fit on a page


class Typeset(str):
    """Our own text, with the LaTeX that sets it."""

    latex: str

    def __new__(cls, text: str, latex: str) -> Self:
        typeset = super().__new__(cls, text)
        typeset.latex = latex
        return typeset


T_HEADER = Typeset("t", "$t$")


@dataclass
class Table:
    """`columns` are pairs of a header and its cells, which are finished text."""

    title: str
    columns: list[tuple[str, Sequence[str]]]
    words: frozenset[str] = frozenset()  # the headers of left-aligned columns
    spans: list[tuple[str, int]] = field(default_factory=list)  # over the last columns
    notes: list[str] = field(default_factory=list)
    breaks: frozenset[int] = frozenset()  # rows that start a group

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells for _, cells in self.columns), strict=True))

    @property
    def flat_headers(self) -> list[str]:
        """With each span's name put before the headers under it."""
        above = [name for name, width in self.spans for _ in range(width)]
        above = [""] * (len(self.columns) - len(above)) + above
        return [f"{a} {header}".strip() for a, (header, _) in zip(above, self.columns, strict=True)]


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
    return Typeset(text, f"$-${text[1:]}") if text.startswith("-") else text


def interval(low: float, high: float, form: str) -> str:
    if math.isnan(low):
        return number(low, form)
    limits = number(low, form), number(high, form)
    return Typeset(f"[{limits[0]}, {limits[1]}]", f"{{[}}{', '.join(map(_latex, limits))}]")


def render(tables: Iterable[Table], format: str) -> str:
    """The tables as `table`, `markdown` or `latex`."""
    writer = {"table": _as_text, "markdown": _as_markdown, "latex": _as_latex}[format]
    return "\n\n".join("\n".join(writer(table)) for table in tables) + "\n"


def _aligned(table: Table, lines: list[list[str]]) -> tuple[list[list[str]], list[int]]:
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    left = [header in table.words for header, _ in table.columns]

    def pad(cell: str, width: int, is_left: bool) -> str:
        space = " " * (width - cell_len(cell))
        return cell + space if is_left else space + cell

    return [list(map(pad, line, widths, left)) for line in lines], widths


def _as_text(table: Table) -> list[str]:
    cells = [list(map(printable, line)) for line in (table.flat_headers, *table.rows)]
    (header, *rows), widths = _aligned(table, cells)
    lines = ["  ".join(line).rstrip() for line in (header, ["-" * w for w in widths], *rows)]
    notes = [textwrap.fill(printable(note), 100) for note in table.notes]
    return [printable(table.title), "", *lines, *([""] if notes else []), *notes]


def _as_markdown(table: Table) -> list[str]:
    cells = [list(map(markdown_text, line)) for line in (table.flat_headers, *table.rows)]
    (header, *rows), widths = _aligned(table, cells)
    rule = [
        "-" * max(width - 1, 2) + ("-" if name in table.words else ":")
        for (name, _), width in zip(table.columns, widths, strict=True)
    ]
    lines = [f"| {' | '.join(line)} |" for line in (header, rule, *rows)]
    notes = [f"\n{markdown_text(note)}" for note in table.notes]
    return [f"**{markdown_text(table.title).strip()}**", "", *lines, *notes]


def _latex(text: str) -> str:
    return text.latex if isinstance(text, Typeset) else latex_text(text)


def _as_latex(table: Table) -> list[str]:
    """Floats that need only the booktabs package. A long table continues in further floats."""
    head = []
    if table.spans:
        first = len(table.columns) - sum(width for _, width in table.spans)
        names, rules = [""] * first, ""
        for name, width in table.spans:
            names.append(rf"\multicolumn{{{width}}}{{c}}{{{_latex(name)}}}")
            rules += rf"\cmidrule(lr){{{first + 1}-{first + width}}}"
            first += width
        head = [" & ".join(names) + r" \\", rules]
    head += [" & ".join(_latex(header) for header, _ in table.columns) + r" \\"]
    alignment = "".join("l" if header in table.words else "r" for header, _ in table.columns)
    size = r"\footnotesize" if len(alignment) < 11 else r"\scriptsize"
    size += r"\setlength{\tabcolsep}{4pt}" if len(alignment) > 8 else ""
    rows, lines, start = table.rows, [], 0
    while start < len(rows):
        stop = start + _LATEX_ROWS
        if stop < len(rows):
            stop = max((row for row in table.breaks if start < row <= stop), default=stop)
        caption = _latex(table.title) + (" (continued)" if start else "")
        lines += [r"\begin{table}[htbp]", rf"\centering{size}", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head]
        for i, row in enumerate(rows[start:stop], start):
            lines += [r"\midrule"] if i == start or i in table.breaks else []
            lines.append(" & ".join(map(_latex, row)) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\par\smallskip {' '.join(map(_latex, table.notes))}"] if table.notes else []
        lines += [r"\end{table}", r"\clearpage" if len(rows) > _LATEX_ROWS / 2 else ""]
        start = stop
    return lines
