"""Tables as plain text that fits the terminal, and as Markdown."""

import dataclasses
import shutil
import textwrap
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from glorenz.output.escaping import markdown_text, printable
from glorenz.output.tables.model import Table

_GAP = 2
_NARROWEST = 14  # a column of words is not wrapped to less
_LONGEST_WORD = 28  # that is kept whole above a group of columns
_LONGEST_LINE = 100  # of prose, however wide the terminal is


def terminal_width() -> int:
    """80 where the output goes to a file or a pipe, unless COLUMNS says otherwise."""
    return max(shutil.get_terminal_size((80, 24)).columns, 40)


def paragraph(text: str, indent: str = "") -> list[str]:
    """Prose as lines that fit the terminal. Those after the first start with `indent`."""
    return _wrap(printable(text), min(terminal_width(), _LONGEST_LINE), indent)


def as_text(table: Table) -> list[str]:
    lines = _wrap(printable(table.title), terminal_width())
    for block, widths in blocks(table):
        lines += ["", *_block(block, widths)]
    notes = [line for note in table.notes for line in paragraph(note)]
    return [*lines, "", *notes] if notes else lines


def blocks(table: Table) -> list[tuple[Table, list[int]]]:
    """A table that is too wide stacks its headers, wraps its words, or goes on in a new block."""
    room = terminal_width() + _GAP
    columns = [(printable(h), list(map(printable, cells))) for h, cells in table.columns]
    spans = [(printable(name), width) for name, width in table.spans]
    words = frozenset(map(printable, table.words))
    table = dataclasses.replace(table, columns=[*columns], spans=spans, words=words)
    if not table.stacked and sum(_widths(table)) > room:
        table.stacked = True
    cap = _cap(table, room)
    widths = _widths(table, cap)
    return [(block, _widths(block, cap)) for block in table.split(widths, room)]


def as_markdown(table: Table) -> list[str]:
    cells = [list(map(markdown_text, line)) for line in (table.flat_headers, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    left = [header in table.words for header, _ in table.columns]
    header, *rows = (list(map(_pad, line, widths, left)) for line in cells)
    rule = [
        "-" * max(width - 1, 2) + ("-" if is_left else ":")
        for width, is_left in zip(widths, left, strict=True)
    ]
    lines = [f"| {' | '.join(line)} |" for line in (header, rule, *rows)]
    notes = [f"\n{markdown_text(note)}" for note in table.notes]
    return [f"**{markdown_text(table.title).strip()}**", "", *lines, *notes]


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, width)]  # wide characters


def _pad(cell: str, width: int, is_left: bool) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if is_left else space + cell


def _headers(table: Table) -> list[str]:
    return [header for header, _ in table.columns] if table.stacked else table.flat_headers


def _widths(table: Table, cap: int = 10**6) -> list[int]:
    """Of each column with the gap after it, when words and headers wrap at `cap`."""
    widths = []
    for header, (name, cells) in zip(_headers(table), table.columns, strict=True):
        widest = max(map(cell_len, cells), default=0)
        widest = min(widest, cap) if name in table.words else widest
        widths.append(max(widest, min(cell_len(header), cap)) + _GAP)
    for name, columns in table.groups if table.stacked else ():
        longest_word = max(map(cell_len, name.split()), default=0)
        needed = min(cell_len(name), max(cap, min(longest_word, _LONGEST_WORD)))
        lacking = needed + _GAP - sum(widths[i] for i in columns)
        widths[columns[0]] += max(lacking, 0)
    return widths


def _cap(table: Table, room: int) -> int:
    """The longest line of words that costs no more blocks than the shortest would."""
    caps = [room, 48, 36, 28, 20, _NARROWEST]
    if sum(_widths(table, room)) <= room:
        return room

    def cost(cap: int) -> tuple[bool, int]:
        blocks = table.split(_widths(table, cap), room)
        return any(sum(_widths(block, cap)) > room for block in blocks), len(blocks)

    return min(caps, key=cost)


def _block(table: Table, widths: list[int]) -> list[str]:
    inner = [width - _GAP for width in widths]
    left = [header in table.words for header, _ in table.columns]
    gap = " " * _GAP
    lines = []
    if table.stacked and table.spans:
        sizes = [sum(widths[i] for i in columns) - _GAP for _, columns in table.groups]
        names = [_wrap(name, size) for (name, _), size in zip(table.spans, sizes, strict=True)]
        indent = " " * sum(widths[: table.key_count])
        for parts in zip_longest(*names, fillvalue=""):
            centred = (
                _pad(" " * ((size - cell_len(part)) // 2) + part, size, True)
                for part, size in zip(parts, sizes, strict=True)
            )
            lines.append(indent + gap.join(centred))
        lines.append(indent + gap.join("-" * size for size in sizes))
    for row in _headers(table), ["-" * width for width in inner], *table.rows:
        for parts in zip_longest(*map(_wrap, row, inner), fillvalue=""):
            lines.append(gap.join(map(_pad, parts, inner, left)))
    return [line.rstrip() for line in lines]
