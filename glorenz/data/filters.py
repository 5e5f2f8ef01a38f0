"""Conditions on rows, like `RegularPay > 0`: how they are written, and which cells pass them.

A filter is parsed, never evaluated as code.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cells import Cells
from glorenz.data.names import as_number, folded, label_key, split_prefix
from glorenz.errors import InputError, shorten, suggest
from glorenz.output.words import in_series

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
_YEARS = 1900, 2100  # a date is never compared with a count of days or months between these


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
        is_numbers = not self.has_keywords and len(numbers) == len(self.values)
        return numbers if is_numbers else []

    @property
    def is_comparison(self) -> bool:
        return self.relation in COMPARISONS

    @property
    def bound(self) -> float:
        """The number that a comparison compares with."""
        return float(split_prefix(self.values[0])[1])

    @property
    def excludes(self) -> bool:
        """Whether the filter names what to drop, and so keeps whatever else a cell holds."""
        return self.relation in ("!=", "not contains")

    @property
    def has_keywords(self) -> bool:
        return self.relation.endswith("contains")


def parse_filter(typed: str) -> Filter:
    if len(typed) > MAX_LENGTH:
        raise InputError(
            f"A filter is longer than the limit of {MAX_LENGTH:,} characters. Split it."
        )
    text = " ".join(typed.replace("“", '"').replace("”", '"').split())
    match = _FILTER.fullmatch(text)
    if not match and (blank := _MISSING.fullmatch(text)):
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
    if relation in COMPARISONS and (
        len(values) > 1 or as_number(split_prefix(values[0])[1]) is None
    ):
        raise InputError(
            f"In the filter {shorten(typed)}, {relation} needs one plain number, like 1500.5. "
            "For a second condition, give a second filter."
        )
    return Filter(text, _unquoted(match["column"]), relation, values)


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] in _QUOTES and text[-1] == text[0]
    return text[1:-1] if is_quoted else text


def passing(cells: Cells, rule: Filter, *, is_amount: bool) -> Booleans:
    """The rows that pass a filter other than a comparison. `is_amount` marks incomes or weights."""
    if rule.relation.endswith("missing"):
        return cells.missing() == (rule.relation == "is missing")
    matches = [having(cells, value, rule, is_amount=is_amount) for value in rule.values]
    for value, match in zip(rule.values, matches, strict=True):
        if rule.relation == "=" and not match.any():
            problem = f"no row has {rule.column} = {shorten(value)}."
            raise InputError(f"{cells.place}: {problem} {choices(cells, value)}")
    matched = np.any(matches, axis=0)
    return ~matched if rule.excludes else matched


def having(cells: Cells, value: str, rule: Filter, *, is_amount: bool) -> Booleans:
    """The rows that have one of a filter's labels, numbers or keywords."""
    if rule.has_keywords:
        # A space at a keyword's end marks the edge of a word.
        before = " " if value.startswith(" ") else ""
        after = " " if value.endswith(" ") else ""
        keyword = before + folded(value) + after
        _, index = cells.spellings
        return np.array([keyword in f" {text} " for text in cells.folded_spellings])[index]
    if cells.column.codes is not None:
        return cells.having_code_or_label(value)
    if rule.numbers:
        is_equal = cells.amounts(markers=cells.markers.without_numbers()).values == float(value)
        return is_equal if is_amount else _as_spelt(cells, value, is_equal)
    found = cells.having_label(value)
    kind, text = split_prefix(value)
    return cells.having_label(text) if kind and not found.any() else found


def choices(cells: Cells, value: str) -> str:
    """The labels that a column has in place of this one."""
    labels = cells.labels()
    return suggest(value, labels, most=50) if labels else "It is blank. Choose another column."


def _as_spelt(cells: Cells, value: str, is_equal: Booleans) -> Booleans:
    """Keep apart codes that are equal only as numbers, like 0110 and 110, or 10.1 and 10.10."""
    texts = [text.strip() for text in cells.counts(is_equal)]
    codes = {label_key(text): text for text in texts if re.fullmatch(r"\d[\d.,]*", text)}
    are_zero_amounts = all(re.fullmatch(r"0([.,]0*)?", key) for key in codes)
    if len(codes) < 2 or are_zero_amounts:
        return is_equal
    spellings = in_series(map(shorten, codes.values()))
    if label_key(value) not in codes:
        raise InputError(f"{cells.place}: {value} may mean any of {spellings}. Write one of them.")
    cells.doubts.remark(f"In the column {cells.name}, {spellings} count as different labels.")
    return cells.having_label(value)


def compares_codes(cells: Cells, rule: Filter) -> bool:
    """Whether a comparison is meant for a column's codes, or for labels such as '2019'."""
    kind, _ = split_prefix(rule.values[0])
    codes = cells.column.codes
    if kind or codes is None:
        return kind != "label"
    if cells.column.is_date and _YEARS[0] <= rule.bound <= _YEARS[1]:
        cells.doubts.add(
            f"{cells.place}: {rule.text} would compare with Stata's count of periods since 1960, "
            f"and not with the year ({cells.listed(cells.column.labelled)}).",
            f"Write that count, like code:{np.nanmin(codes):.15g}, or choose years with "
            f"'{rule.column} contains 2019 | 2020'.",
        )
    texts, index = cells.spellings
    labels = np.array(list(map(as_number, texts)), float)[index]
    coded = cells.column.labelled & ~np.isnan(labels) & ~cells.missing()
    passes = COMPARISONS[rule.relation]
    differs = coded & (passes(labels, rule.bound) != passes(codes, rule.bound))
    if not differs.any():
        return True

    def distance(values: Floats) -> float:
        """How far the filter's bound lies outside the range of these values."""
        return max(values[coded].min() - rule.bound, rule.bound - values[coded].max(), 0)

    as_codes = distance(codes) <= distance(labels)
    is_clear = (distance(codes) == 0) != (distance(labels) == 0)  # only one range holds the bound
    if not is_clear:
        cells.doubts.add(
            f"{cells.place}: {rule.text} gives other rows for the codes than for their labels "
            f"({cells.listed(differs)}).",
            f"Say which you mean, with code:{rule.values[0]} or label:{rule.values[0]}.",
        )
    return as_codes
