"""Conditions on rows, like `RegularPay > 0`: how they are written, and which cells pass them.

A filter is parsed, never evaluated as code.
"""

import difflib
import operator
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cautions import warn
from glorenz.data.cells import Cells
from glorenz.data.names import as_number, folded, label_key, split_prefix
from glorenz.errors import InputError, shorten, suggest
from glorenz.output.words import counted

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
_MOST_LABELS = 2_000  # a column with more is not searched for misspellings, which is slow
_MOST_SPELLINGS = 100_000  # nor is a column with more than these searched for stray marks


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
        return float(split_prefix(self.values[0])[1])

    @property
    def excludes(self) -> bool:
        """Whether the filter names what to drop, and so keeps whatever else a cell holds."""
        return self.relation in ("!=", "not contains")

    def finds_keyword(self, label: str) -> bool:
        """Whether the label has a keyword. A space at a keyword's end marks the edge of a word."""
        padded = f" {folded(label)} "
        for value in self.values:
            before = " " if value.startswith(" ") else ""
            after = " " if value.endswith(" ") else ""
            if before + folded(value) + after in padded:
                return True
        return False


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
    if rule.relation.endswith("contains"):
        texts, index = cells.spellings
        has_keyword = np.array([rule.finds_keyword(text) for text in texts])[index]
        passes = ~has_keyword if rule.excludes else has_keyword
        if rule.excludes and passes.all():
            warn(f"{cells.place}: no row fails {rule.text}.")
        return passes
    matches = [_having(cells, value, rule) for value in rule.values]
    matched = np.any(matches, axis=0)
    for value, match in zip(rule.values, matches, strict=True):
        if not match.any():
            _report_absent(cells, value, rule)
        elif not rule.numbers:
            _warn_of_near_labels(cells, value, match, matched, rule)
        elif not is_amount:
            _warn_of_merged_codes(cells, match)
    return ~matched if rule.excludes else matched


def compares_codes(cells: Cells, rule: Filter) -> bool:
    """Whether a comparison is meant for a column's codes, or for labels such as '2019'."""
    kind, _ = split_prefix(rule.values[0])
    codes = cells.column.codes
    if kind or codes is None:
        return kind != "label"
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
        used, other = ("code", "label") if as_codes else ("label", "code")
        warn(
            f"{cells.place}: {rule.text} is applied to the {used}s, and the {other}s would give "
            f"other rows ({cells.listed(differs)}). Say which you mean, with "
            f"{used}:{rule.values[0]} or {other}:{rule.values[0]}."
        )
    return as_codes


def _having(cells: Cells, value: str, rule: Filter) -> Booleans:
    if cells.column.codes is not None:
        return cells.having_code_or_label(value)
    if rule.numbers:
        return cells.amounts(markers=cells.markers.without_numbers()).values == float(value)
    found = cells.having_label(value)
    kind, text = split_prefix(value)
    return cells.having_label(text) if kind and not found.any() else found


def _report_absent(cells: Cells, value: str, rule: Filter) -> None:
    """Report a value that no row has as a likely typo, unless it is a number to leave out."""
    if rule.excludes and rule.numbers and not (cells.column.labelled | cells.blank()).all():
        return
    labels = cells.labels()
    problem = f"{cells.place}: no row has {rule.column} = {shorten(value)}. "
    problem += suggest(value, labels, most=50) if labels else "It is blank. Choose another column."
    if not "".join(labels).isascii():
        problem += " If they look garbled, give --encoding."
    if not rule.excludes:
        raise InputError(problem)
    warn(problem)


def _warn_of_merged_codes(cells: Cells, match: Booleans) -> None:
    """Warn that 10.1 and 10.10 match alike, since as codes of industries they would differ."""
    texts = [text.strip() for text in cells.counts(match)]
    codes = {label_key(text): text for text in texts if re.fullmatch(r"\d[\d.,]*", text)}
    is_zero = not any(key.strip("0.,") for key in codes)
    if len(codes) > 1 and cells.column.codes is None and not is_zero:
        first, second, *_ = codes.values()
        warn(
            f"{cells.place}: {shorten(first)} and {shorten(second)} are the same number, and "
            f"count as one. If they are different codes, write label:{first} or label:{second}."
        )


def _warn_of_near_labels(
    cells: Cells, value: str, match: Booleans, matched: Booleans, rule: Filter
) -> None:
    """Warn of labels that differ from the wanted one by a stray mark, or by a rare misspelling."""
    if len(cells.spellings[0]) > _MOST_SPELLINGS:
        return
    wanted = _bare(cells.text(int(match.argmax())))
    if not wanted:
        return
    others = cells.counts(~matched)
    place = "--x-where or --y-where, in place of --by" if rule.reason else "the filter"
    rare = np.count_nonzero(match) / 10 if len(others) <= _MOST_LABELS else 0
    for label, count in others.items():
        bare = _bare(label)
        if bare == wanted or (count <= rare and _is_misspelling(bare, wanted)):
            warn(
                f"{cells.place}: the label {shorten(label)}, in {counted(count, 'row')}, "
                f"is close to {shorten(value)} but does not "
                f"count as it. If it is the same, correct it, or name both in {place}: "
                f"{shorten(f'{rule.column} {rule.relation} {value} | {label.strip()}', 200)}."
            )


def _bare(label: str) -> str:
    """The label without accents and punctuation. The marks and signs of numbers stay."""
    text = unicodedata.normalize("NFD", label_key(label))
    return re.sub(r"[\u0300-\u036f]|[.,;:!?*'\"`_()\-](?!\d)", "", text)


def _is_misspelling(label: str, wanted: str) -> bool:
    """Whether one letter is dropped, added, changed or moved.

    A changed last letter does not count, because 'Group B' and 'Group C' differ on purpose.
    """
    if min(len(label), len(wanted)) < 4 or re.sub(r"\D", "", label) != re.sub(r"\D", "", wanted):
        return False
    if label[:-1] == wanted[:-1] or abs(len(label) - len(wanted)) > 1:
        return False
    blocks = difflib.SequenceMatcher(None, label, wanted).get_matching_blocks()
    return sum(block.size for block in blocks) >= max(len(label), len(wanted)) - 1
