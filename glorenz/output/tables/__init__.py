"""Tables for people to read: on a terminal, in Markdown, in LaTeX and in HTML."""

from collections.abc import Iterable

from glorenz.output.tables.html import as_html, with_title
from glorenz.output.tables.latex import as_latex, floats_of
from glorenz.output.tables.model import (
    T_HEADER,
    Columns,
    Table,
    Typeset,
    interval,
    joined,
    marked,
    number,
)
from glorenz.output.tables.text import as_markdown, as_text, blocks, paragraph, terminal_width

__all__ = [
    "T_HEADER",
    "Columns",
    "Table",
    "Typeset",
    "as_html",
    "interval",
    "joined",
    "marked",
    "number",
    "paragraph",
    "pieces",
    "render",
    "terminal_width",
]


def render(tables: Iterable[Table], format: str) -> str:
    """The tables as `table`, `markdown`, `latex` or `html`, fitted to the terminal or the page."""
    if format == "latex":
        return as_latex(tables)
    writer = {"table": as_text, "markdown": as_markdown, "html": with_title}[format]
    return "\n\n".join("\n".join(writer(table)) for table in tables) + "\n"


def pieces(table: Table, format: str) -> int:
    """In how many floats or blocks the table comes out. Markdown counts as a page does."""
    return len(blocks(table) if format == "table" else floats_of(table))
