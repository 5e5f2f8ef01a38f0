"""Showing results in a Jupyter notebook."""

from collections.abc import Callable
from typing import Any, Self

# Colours are left to the notebook's theme. The two other classes stop MathJax from reading the
# dollar signs in a name as mathematics.
_FRAME = """<div class="glorenz tex2jax_ignore mathjax_ignore"><style>
.glorenz.glorenz table {{ margin: 0.3em 0; table-layout: auto; }}
.glorenz.glorenz th, .glorenz.glorenz td {{ padding: 0.2em 0.7em; white-space: pre; }}
.glorenz.glorenz .w {{ text-align: left; }} .glorenz.glorenz .s {{ text-align: center; }}
.glorenz .first {{ border-top: 1px solid #aaa; }} .glorenz .scroll {{ overflow-x: auto; }}
.glorenz.glorenz p {{ margin: 0.4em 0; }} .glorenz.glorenz .title {{ margin-top: 1.2em; }}
.glorenz .m {{ display: inline-block; width: 0; }} .glorenz .note {{ font-size: 0.9em; }}
</style>
{}</div>"""


def framed(html: str) -> str:
    """Our tables and paragraphs, with the style that a notebook needs for them."""
    return _FRAME.format(html)


class NotebookText(str):
    """Text that a notebook shows as its tables, or else as it would be printed."""

    _html: Callable[[], str] | None

    def __new__(cls, text: str, html: Callable[[], str] | None = None) -> Self:
        shown = super().__new__(cls, text)
        shown._html = html
        return shown

    def _repr_html_(self) -> str | None:
        return framed(self._html()) if self._html else None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A pickle or a copy is plain text."""
        return str, (str(self),)
