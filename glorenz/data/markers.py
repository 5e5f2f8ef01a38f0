"""Checking that each `--missing` does something, as its codes would else stay among the incomes."""

import re
import shlex
from collections.abc import Sequence

from glorenz.data.cautions import warn
from glorenz.data.cells import Cells
from glorenz.data.missing import Markers
from glorenz.data.names import column_key
from glorenz.errors import shorten, suggest


def check_markers(typed: Sequence[str], columns: Sequence[Cells]) -> None:
    """Warn of each marker that matches no cell in the columns in use, with the likely reason."""
    for marker in typed:
        name, sign, text = marker.partition("=")
        named = [cells for cells in columns if sign and column_key(cells.name) == column_key(name)]
        if sign and name and not named:
            names = dict.fromkeys(cells.name for cells in columns)
            warn(
                f"--missing {shorten(marker)} names no column that is in use, so it marks only "
                f"cells with that whole text. {suggest(name, names)}"
            )
        elif not any(_has_effect(marker, cells) for cells in named or columns):
            advice = _advice(f"{name}=", text) if named else _advice("", marker)
            warn(f"--missing {shorten(marker)} matches no cell, so it drops nothing. {advice}")


def _has_effect(typed: str, cells: Cells) -> bool:
    markers = Markers.of(cells.name, [typed]).given  # a blank or NA is always missing
    return all(cells.marked_by(marker).any() for marker in markers)


def _advice(prefix: str, text: str) -> str:
    codes = [code for code in re.split(r"[,;| ]+", text.strip("[]() ")) if code]
    has_separator = re.search(r"[,;|]", text)
    has_letter = re.search(r"[^\W\d]", text)  # a space may then part the words of one marker
    if len(codes) > 1 and (has_separator or not has_letter):
        options = " ".join(f"--missing {shlex.quote(prefix + code)}" for code in codes[:10])
        return f"For several codes, repeat the option: {options}."
    if re.search(r"[<>]|\d ?(?:\.\.|:|/| to | thru ) ?-?\d", text):
        return "It takes no range. Repeat the option for each code, or give a filter with --where."
    return "Check it against the file, or leave it out."
