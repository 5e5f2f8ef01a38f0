"""Checking that each `--missing` does something, as its codes would else stay among the incomes."""

import re
import shlex
from collections.abc import Sequence

from glorenz.data.cells import Cells
from glorenz.data.doubts import Doubts
from glorenz.data.missing import Markers
from glorenz.data.names import as_number, column_key
from glorenz.errors import shorten, suggest


def check_markers(typed: Sequence[str], columns: Sequence[Cells], doubts: Doubts) -> None:
    """Refuse a marker that is written wrongly. A code that the data just lack is harmless."""
    for marker in typed:
        name, sign, text = marker.partition("=")
        named = [cells for cells in columns if sign and column_key(cells.name) == column_key(name)]
        if any(_has_effect(marker, cells) for cells in named or columns):
            continue
        seen = f"--missing {shorten(marker)} matches no cell, so it drops nothing."
        if sign and name and not named:
            names = dict.fromkeys(cells.name for cells in columns)
            doubts.add(
                f"--missing {shorten(marker)} names no column that is in use.", suggest(name, names)
            )
        elif remedy := _correction(f"{name}=", text) if named else _correction("", marker):
            doubts.add(seen, remedy)
        elif not named and as_number(marker) is not None:
            doubts.remark(
                f"No income is {marker}, so --missing {marker} drops nothing. For another column, "
                f"write COLUMN={marker}."
            )
        else:
            doubts.remark(seen)


def _has_effect(typed: str, cells: Cells) -> bool:
    markers = Markers.of(cells.name, [typed], is_income=True).given  # a blank or NA always has
    return all(
        marker in cells.markers.given and cells.marked_by(marker).any() for marker in markers
    )


def _correction(prefix: str, text: str) -> str | None:
    """How to write a list or a range of codes, if the text is one."""
    codes = [code for code in re.split(r"[,;| ]+", text.strip("[]() ")) if code]
    has_separator = re.search(r"[,;|]", text)
    has_letter = re.search(r"[^\W\d]", text)  # a space may then part the words of one marker
    if len(codes) > 1 and (has_separator or not has_letter):
        options = " ".join(f"--missing {shlex.quote(prefix + code)}" for code in codes[:10])
        return f"For several codes, repeat the option: {options}."
    if re.search(r"[<>]=? ?-?\d|\d ?(?:\.\.|:|/| to | thru ) ?-?\d", text):
        return "It takes no range. Repeat the option for each code, or give a filter with --where."
    return None
