"""Conditions on rows, like `RegularPay > 0`. They are parsed, never evaluated."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from glorenz.data.names import as_number, folded, reading
from glorenz.errors import InputError, shorten

MAX_LENGTH = 10_000

COMPARISONS: dict[str, Callable[[Any, float], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_SPELLINGS = {
    "==": "=",
    "=>": ">=",
    "=<": "<=",
    "<>": "!=",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "~": "contains",
    "!~": "not contains",
}
_FILTER = re.compile(
    r"""(?P<column>"[^"]+"|'[^']+'|`[^`]+`|.+?) ?"""
    r"(?P<relation>[<>=!]=|=[<>]|<>|!~|[<>=~≠≤≥]|(?<= )(?:not )?contains(?= )) ?(?P<rest>.*)",
    re.IGNORECASE,
)
_MISSING = re.compile(r"(?P<column>.+) (?P<relation>is (?:not )?missing)", re.IGNORECASE)
_QUOTES = "\"'`"


@dataclass(frozen=True)
class Filter:
    text: str
    column: str
    relation: str
    values: tuple[str, ...]
    reason: str = ""  # why a row is dropped, if the report should not just say "fails"

    @property
    def numbers(self) -> list[float]:
        """The values, if all are numbers that the relation compares as such."""
        numbers = [number for number in map(as_number, self.values) if number is not None]
        is_numbers = "contains" not in self.relation and len(numbers) == len(self.values)
        return numbers if is_numbers else []

    @property
    def is_comparison(self) -> bool:
        return self.relation in COMPARISONS

    @property
    def bound(self) -> float:
        """The number that a comparison compares with."""
        return float(reading(self.values[0])[1])

    @property
    def excludes(self) -> bool:
        """Whether the filter names what to drop, and so keeps whatever else a cell holds."""
        return self.relation in ("!=", "not contains")

    def finds_keyword(self, label: str) -> bool:
        """Whether the label has a keyword. A space at a keyword's end marks the edge of a word."""
        padded = f" {folded(label)} "
        keywords = (" " * (v[0] == " ") + folded(v) + " " * (v[-1] == " ") for v in self.values)
        return any(keyword in padded for keyword in keywords)


def parse_filter(typed: str) -> Filter:
    if len(typed) > MAX_LENGTH:
        raise InputError(
            f"A filter is longer than the limit of {MAX_LENGTH:,} characters. Split it."
        )
    text = " ".join(typed.replace("“", '"').replace("”", '"').split())
    if not (match := _FILTER.fullmatch(text)) and (blank := _MISSING.fullmatch(text)):
        return Filter(text, _unquoted(blank["column"]), blank["relation"].lower(), ())
    if not match or not match["rest"]:
        raise InputError(
            f"Cannot read the filter {shorten(typed)}. Write it like 'Pay > 0', 'City = Fresno' or "
            "'Position contains Lecturer | Professor'."
        )
    relation = _SPELLINGS.get(match["relation"], match["relation"].lower())
    between = "|," if "contains" in relation else "|"
    item = rf""" ?("[^"]*"|'[^']*'|[^{between}]*?) ?(?:[{between}]|$)"""
    values = tuple(_unquoted(value) for value in re.findall(item, match["rest"]) if value)
    if not values or ("contains" in relation and not all(map(folded, values))):
        raise InputError(f"The filter {shorten(typed)} has an empty keyword. Remove it.")
    if relation in COMPARISONS and (len(values) > 1 or as_number(reading(values[0])[1]) is None):
        raise InputError(
            f"In the filter {shorten(typed)}, {relation} needs one plain number, like 1500.5. "
            "For a second condition, give a second filter."
        )
    return Filter(text, _unquoted(match["column"]), relation, values)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in _QUOTES else text
