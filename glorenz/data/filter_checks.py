"""Filters that do not do what they seem to: a misspelt label, or rows that slip through."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from glorenz.arrays import Booleans
from glorenz.data.cells import Cells
from glorenz.data.filters import Filter, choices, compares_codes, having
from glorenz.data.names import folded, label_key, split_prefix
from glorenz.errors import shorten
from glorenz.output.words import counted

_MOST_LABELS = 2_000  # a column with more is not searched for misspellings, which is slow
_MOST_SPELLINGS = 100_000  # nor is a column with more than these searched for stray marks


def check_spelling(rule: Filter, columns: Sequence[Cells], named: Collection[str]) -> None:
    """Doubt a filter's labels and keywords, given its column in each file that it applies to.

    `named` has the values of all filters, since a label that one of them names is no misspelling.
    """
    if rule.is_comparison:
        return
    named_keys = {label_key(split_prefix(value)[1]) for value in named}
    for value in rule.values:
        matches = [having(cells, value, rule, is_amount=True) for cells in columns]
        if not any(match.any() for match in matches):
            _check_absent(columns[0], value, rule)
        elif not rule.numbers and not rule.has_keywords:
            for cells, match in zip(columns, matches, strict=True):
                _check_near_labels(cells, value, match, rule, named_keys)


def _check_absent(cells: Cells, value: str, rule: Filter) -> None:
    """A value that no row has is likely a typo, which leaves in or out the rows that were meant."""
    if rule.has_keywords:
        seen = f"{cells.place}: no row contains {shorten(value)}."
        if meant := _keyword_meant(cells, value):
            cells.doubts.add(seen, f"Did you mean {shorten(meant)}?", "filters")
        elif rule.excludes:
            cells.doubts.add(seen, "Correct that keyword, or leave it out.", "filters")
        else:  # a list of job titles may well have some that this file lacks
            cells.doubts.remark(f"No {cells.name} contains {shorten(value)}.")
    elif rule.excludes:  # `passing` refuses a wanted label that is absent
        has_only_labels = (cells.column.labelled | cells.blank()).all()
        if has_only_labels or not rule.numbers:
            seen = f"{cells.place}: no row has {rule.column} = {shorten(value)}."
            cells.doubts.add(seen, choices(cells, value), "filters")


def _keyword_meant(cells: Cells, keyword: str) -> str | None:
    """A word of the column that the keyword misspells. Short words are alike by chance."""
    wanted = folded(keyword)
    if len(wanted) < 5 or len(cells.folded_spellings) > _MOST_LABELS:
        return None
    words = {word for text in cells.folded_spellings for word in [text, *text.split()]}
    near = (w for w in sorted(words) if _bare(w) == _bare(wanted) or _is_misspelling(w, wanted))
    return next(near, None)


def _check_near_labels(
    cells: Cells, value: str, match: Booleans, rule: Filter, named_keys: set[str]
) -> None:
    """Doubt labels that differ from the wanted one by a stray mark, or by a rare misspelling."""
    if len(cells.spellings[0]) > _MOST_SPELLINGS:
        return
    wanted = _bare(cells.text(int(match.argmax())) if match.any() else value)
    if not wanted:
        return
    others = cells.counts(~match)
    place = "--x-where or --y-where, in place of --by" if rule.reason else "the filter"
    rare = np.count_nonzero(match) / 10 if len(others) <= _MOST_LABELS else 0
    for label, count in others.items():
        bare = _bare(label)
        first_line = _bare(re.split(r"[\t\r\n]", label.strip())[0])  # a note may follow it
        is_slip = count <= rare and (first_line == wanted or _is_misspelling(bare, wanted))
        is_near = bare == wanted or is_slip
        if is_near and label_key(label) not in named_keys:
            both = f"{rule.column} {rule.relation} {value} | {label.strip()}"
            cells.doubts.add(
                f"{cells.place}: the label {shorten(label)}, in {counted(count, 'row')}, "
                f"is close to {shorten(value)} but does not count as it.",
                f"If it is the same, correct it, or name both in {place}: {shorten(both, 200)}.",
                "labels",
            )


def _bare(label: str) -> str:
    """The label without accents, punctuation and markup. Those of numbers and of A- stay."""
    label = re.sub(r"</?[a-zA-Z][^<>]*>|&\w+;|\x1b\[[\d;]*m", "", label)
    text = unicodedata.normalize("NFD", label_key(label))
    return re.sub(r"[\u0300-\u036f]|[.,;:!?*'\"`_()](?!\d)|-(?=\D)", "", text)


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


def check_kept_rows(rule: Filter, cells: Cells, kept: Booleans, *, is_amount: bool) -> None:
    """Doubt the kept rows that pass a filter although they have no answer to it."""
    if rule.excludes:
        _check_kept_blanks(rule, cells, kept)
    if rule.excludes or rule.relation == "is not missing":
        _check_kept_placeholders(rule, cells, kept)
    if rule.is_comparison and not is_amount and compares_codes(cells, rule):
        _check_kept_labels(rule, cells, kept)


def _check_kept_blanks(rule: Filter, cells: Cells, kept: Booleans) -> None:
    is_missing = cells.missing()
    count = np.count_nonzero(kept & is_missing)
    if not count:
        return
    seen = f"{rule.text} keeps {counted(count, 'row')} in which {cells.name} is missing."
    # In a column of remarks, most cells are blank, and a blank says that there is nothing to note.
    if not rule.numbers and cells.blank().mean() > 0.5:
        cells.doubts.remark(f"The filter {seen}")
        return
    remedy = f"To drop such rows, add the filter {shlex.quote(f'{cells.name} is not missing')}."
    cells.doubts.add(f"{cells.place}: {seen}", remedy, "missing")


def _check_kept_placeholders(rule: Filter, cells: Cells, kept: Booleans) -> None:
    """Cells like `.` or NULL pass a filter as any other text does."""
    rows = kept & cells.placeholders() & ~cells.missing()
    if not rows.any():
        return
    text = cells.text(int(rows.argmax())).strip()
    advice = f"--missing {shlex.quote(f'{cells.name}={text}')}"
    if rule.excludes:
        advice += f" and the filter {shlex.quote(f'{cells.name} is not missing')}"
    cells.doubts.add(
        f"{cells.place}: {rule.text} keeps {counted(rows.sum(), 'row')} with a cell like "
        f"{shorten(text)}.",
        f"If that stands for a missing value, give {advice}.",
        "missing",
    )


def _check_kept_labels(rule: Filter, cells: Cells, kept: Booleans) -> None:
    """Where few values have labels, those few are likely codes for "no answer".

    Where most have, they are ordered answers, like levels of schooling.
    """
    labelled = cells.column.labelled
    if not (kept & labelled).any():
        return
    is_ordinal = np.count_nonzero(labelled) * 2 >= np.count_nonzero(~cells.missing())
    rows = kept & (cells.labelled_as_no_answer() if is_ordinal else cells.labelled_as_no_number())
    if rows.any():
        cells.doubts.add(
            f"{cells.place}: {rule.text} keeps {counted(rows.sum(), 'row')} by a code with a "
            f"label: {cells.listed(rows)}.",
            cells.how_to_drop_codes,
            "codes",
        )
