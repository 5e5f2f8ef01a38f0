"""Tables for people to read: on a terminal, in Markdown and in LaTeX."""

from collections.abc import Iterable

from glorenz.output.tables.latex import as_latex
from glorenz.output.tables.model import T_HEADER, Table, Typeset, interval, joined, number
from glorenz.output.tables.text import as_markdown, as_text, paragraph

__all__ = ["T_HEADER", "Table", "Typeset", "interval", "joined", "number", "paragraph", "render"]


def render(tables: Iterable[Table], format: str) -> str:
    """The tables as `table`, `markdown` or `latex`, fitted to the terminal or the page."""
    writer = {"table": as_text, "markdown": as_markdown, "latex": as_latex}[format]
    return "\n\n".join("\n".join(writer(table)) for table in tables) + "\n"
