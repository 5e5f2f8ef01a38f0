"""Keeping users' text as text in each kind of output."""

import html
import re
import unicodedata

from glorenz.output.greek import GREEK
from glorenz.output.mathematics import with_formulas

_LATEX = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
        **{symbol: f"{{{symbol}}}" for symbol in "[]*"},  # special after a row's \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\texttt{\char18}",
        # pdfLaTeX reads Latin letters with accents, but not these.
        **{letter: f"$\\{name}$" for name, letter in GREEK.items()},
        "\u200b": r"\allowbreak{}",
        "·": r"$\cdot$",
        "ο": "o",  # LaTeX has no \omicron
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "≠": r"$\ne$",
        "−": "$-$",
    }
)


def printable(text: str) -> str:
    """The text on one line, with no character that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text)


def latex_text(text: str) -> str:
    text = re.sub(r"\S{20}(?=\S{10})", "\\g<0>\u200b", printable(text))  # a long name may break
    return with_formulas(re.sub(r"-(?=-)", "-{}", text.translate(_LATEX)))


def html_text(text: str) -> str:
    return html.escape(printable(text))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", html.escape(printable(text), quote=False))


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from reading a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def plot_text(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return with_formulas(printable(text).replace("$", r"\$"))
