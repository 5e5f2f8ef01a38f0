"""Which cells of a column pass a filter."""

import difflib
import re
import unicodedata

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cells import Cells
from glorenz.data.doubts import warn
from glorenz.data.filters import COMPARISONS, Filter
from glorenz.data.names import as_number, label_key, reading
from glorenz.errors import InputError, shorten, suggest
from glorenz.output.words import counted

_MOST_LABELS = 2_000  # that are searched for a slip of the pen


def passing(cells: Cells, rule: Filter, *, is_amount: bool) -> Booleans:
    """The rows that pass a filter other than a comparison. `is_amount` marks incomes or weights."""
    if rule.relation.endswith("missing"):
        return cells.missing() == (rule.relation == "is missing")
    if rule.relation.endswith("contains"):
        texts, index = cells.spellings
        passes = np.array(list(map(rule.finds_keyword, texts)))[index] != rule.excludes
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
    return matched != rule.excludes


def compares_codes(cells: Cells, rule: Filter) -> bool:
    """Whether a comparison is meant for a column's codes, or for labels such as '2019'."""
    (kind, _), codes = reading(rule.values[0]), cells.column.codes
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
        return max(values[coded].min() - rule.bound, rule.bound - values[coded].max(), 0)

    as_codes = distance(codes) <= distance(labels)
    if max(distance(codes), distance(labels)) == 0 or min(distance(codes), distance(labels)) > 0:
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
    kind, text = reading(value)
    return cells.having_label(text) if kind and not found.any() else found


def _report_absent(cells: Cells, value: str, rule: Filter) -> None:
    """Report a value that no row has as a likely slip, unless it is a number to leave out."""
    if rule.excludes and rule.numbers and not (cells.column.labelled | cells.blank()).all():
        return
    labels = cells.labels()
    problem = f"{cells.place}: no row has {rule.column} = {shorten(value)}. "
    problem += suggest(value, labels, most=50) if labels else "It is blank. Choose another column."
    problem += "" if "".join(labels).isascii() else " If they look garbled, give --encoding."
    if not rule.excludes:
        raise InputError(problem)
    warn(problem)


def _warn_of_merged_codes(cells: Cells, match: Booleans) -> None:
    """Warn that 10.1 and 10.10 match alike, since as codes of industries they would differ."""
    codes = {
        label_key(t): t.strip() for t in cells.counts(match) if re.fullmatch(r"\s*\d[\d.,]*\s*", t)
    }
    if len(codes) > 1 and cells.column.codes is None and any(key.strip("0.,") for key in codes):
        first, second, *_ = codes.values()
        warn(
            f"{cells.place}: {shorten(first)} and {shorten(second)} are the same number, and "
            f"count as one. If they are different codes, write label:{first} or label:{second}."
        )


def _warn_of_near_labels(
    cells: Cells, value: str, match: Booleans, matched: Booleans, rule: Filter
) -> None:
    """Warn of labels that differ from the wanted one by a stray mark, or by a rare misspelling."""
    if len(cells.spellings[0]) > _MOST_LABELS * 50:
        return
    wanted, others = _bare(cells.text(int(match.argmax()))), cells.counts(~matched)
    place = "--x-where or --y-where, in place of --by" if rule.reason else "the filter"
    rare = np.count_nonzero(match) / 10 if len(others) <= _MOST_LABELS else 0
    for label, count in others.items():
        if wanted and (
            _bare(label) == wanted or (count <= rare and _is_slip(_bare(label), wanted))
        ):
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


def _is_slip(label: str, wanted: str) -> bool:
    """Whether one letter is dropped, added, changed or moved.

    A changed last letter does not count, because 'Group B' and 'Group C' differ on purpose.
    """
    if min(len(label), len(wanted)) < 4 or re.sub(r"\D", "", label) != re.sub(r"\D", "", wanted):
        return False
    if label[:-1] == wanted[:-1] or abs(len(label) - len(wanted)) > 1:
        return False
    blocks = difflib.SequenceMatcher(None, label, wanted).get_matching_blocks()
    return sum(block.size for block in blocks) >= max(len(label), len(wanted)) - 1
