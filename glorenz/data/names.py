"""Matching names and labels that people spell in more than one way."""

import fnmatch
import math
import re
import unicodedata
from collections.abc import Sequence

from glorenz.errors import InputError, shorten, suggest
from glorenz.userinput.text import NAME_THE_ENCODING, UNDECODED

WHOLE_WITH_ZEROS = r"^(-?\d+)[.,]0{1,2}$"  # programs often save the code 1 as 1.0


class WrongTable(InputError):
    """A file lacks a wanted column, or is no table at all. In an archive, another may fit."""


def folded(text: str) -> str:
    """The text in one letter case, with single plain spaces and no invisible characters."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("’", "'")
    return " ".join(re.sub("[\u200b-\u200f\ufeff\xad\0\x1a]", "", text).split())


def column_key(name: str) -> str:
    """`RegularPay`, `Regular Pay` and `regular_pay` are one name."""
    return re.sub(r"[ _.\-]", "", folded(name))


def plain_label(label: str) -> str:
    """The label with single spaces, and a date without the time 00:00:00."""
    return re.sub(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?Z?$", r"\1", " ".join(label.split()))


def label_key(label: str) -> str:
    """Letter case and spacing do not matter, and the code 1.0 is the code 1."""
    return re.sub(WHOLE_WITH_ZEROS, r"\1", folded(plain_label(label)).replace(" ", ""))


def split_prefix(typed: str) -> tuple[str, str]:
    """Split off the prefix `code:` or `label:`, which says how a value is meant.

    >>> split_prefix("Label: 10.10"), split_prefix("10:30")
    (('label', '10.10'), ('', '10:30'))
    """
    match = re.fullmatch(r"(code|label): ?(.+)", typed, re.IGNORECASE)
    return (match[1].lower(), match[2]) if match else ("", typed)


def as_number(text: str) -> float | None:
    try:
        return float(text) if "_" not in text and math.isfinite(float(text)) else None
    except ValueError:
        return None


def select_columns(
    header: Sequence[str], wanted: Sequence[str], patterns: Sequence[str]
) -> dict[str, int]:
    """The positions of the wanted columns, then of those that match a pattern, by their names."""
    positions = {name: _find_column(name, header) for name in wanted}
    in_use = set(positions.values())
    for pattern in patterns:
        found = _matching(pattern, header)
        if not found:
            meant = _pattern_meant(pattern, header, in_use)
            hint = f"Did you mean {shorten(meant)}?" if meant else _choices(pattern, header)
            raise WrongTable(
                f"the pattern {shorten(pattern)} matches no column. A pattern is not a regular "
                f"expression: * stands for any text, and [0-9] for one digit. {hint}"
            )
        if clash := [header[i].strip() for i in found if i in in_use]:
            narrower = re.sub(r"(?<!\])\*", "[0-9]*", pattern, count=1)
            example = f", as in {shorten(narrower)}" if narrower != pattern else ""
            raise InputError(
                f"the pattern {shorten(pattern)} also matches {shorten(clash[0])}, which is in use "
                "as the main weight or as another column. Narrow it to the replicate "
                f"weights{example}."
            )
        by_name = {header[i].strip(): i for i in found}
        if len(by_name) < len(found):
            repeated = next(header[i] for i in found if i not in by_name.values())
            _find_column(repeated, header)  # which refuses a name that occurs twice
        positions |= by_name
    return positions


def _matching(pattern: str, header: Sequence[str]) -> list[int]:
    matches = re.compile(fnmatch.translate(folded(pattern))).match
    return [i for i, cell in enumerate(header) if cell.strip() and matches(folded(cell))]


def _pattern_meant(typed: str, header: Sequence[str], in_use: set[int]) -> str | None:
    """Our pattern for what R, Stata or SAS users write: `^rw\\d+$`, `rw.*`, `rw1-rw80`, `rw:`."""
    if numbered_range := re.fullmatch(r"(.*?)\d+ ?- ?(?:\1)?\d+", typed):
        stem = numbered_range[1]
    else:
        stem = re.split(r"[\[(\\.*+?{:$]", typed.removeprefix("^"))[0]
    for pattern in f"{stem}[0-9]*", f"{stem}?*":
        found = _matching(pattern, header)
        if stem and len(found) > 1 and in_use.isdisjoint(found):
            return pattern
    return None


def _choices(name: str, header: Sequence[str]) -> str:
    names = [" ".join(cell.split())[:60] for cell in header if cell.strip()]
    choices = suggest(name, names, most=100)
    if any(UNDECODED in cell for cell in header):
        return f"{choices} Some of these have bytes that do not decode. {NAME_THE_ENCODING}"
    return choices


def _find_column(name: str, header: Sequence[str]) -> int:
    """The position of a column. If several names match, the exact spelling wins."""
    found = [i for i, cell in enumerate(header) if column_key(cell) == column_key(name)]
    found = [i for i in found if header[i].strip() == name.strip()] or found
    if not found:
        raise WrongTable(f"there is no column {shorten(name)}. {_choices(name, header)}")
    if len(found) > 1:
        places = " and ".join(str(i + 1) for i in found[:5])
        raise InputError(f"columns {places} are all called {shorten(name)}. Rename all but one.")
    return found[0]
