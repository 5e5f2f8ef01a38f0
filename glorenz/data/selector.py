"""Choosing a file's rows for one group, and counting the others under the reason for each."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cautions import RowWarnings, Topic, Wording
from glorenz.data.cells import Cells
from glorenz.data.filters import COMPARISONS, Filter, compares_codes, passing
from glorenz.data.names import column_key
from glorenz.errors import InputError, shorten


class RowSelector:
    """Drops a file's rows step by step for one selection, and counts them under each reason.

    `incomes` names the selection's own columns of incomes. `amounts` names every column of incomes
    or of factors, whichever selection uses it.
    """

    def __init__(
        self,
        cells: Mapping[str, Cells],
        incomes: Sequence[str],
        amounts: Sequence[str],
        keep_labelled: bool,
        row_warnings: RowWarnings,
    ) -> None:
        self._cells = cells
        self._as_codes = keep_labelled
        self._row_warnings = row_warnings
        self._incomes = {column_key(name) for name in incomes}
        self._amounts = {column_key(name) for name in amounts}
        # These warnings wait for the last step, because they concern only rows that are kept.
        self._if_kept: list[tuple[Topic, Booleans, Wording]] = []
        self.kept = np.ones(len(cells[incomes[0]].column.cells), bool)
        self.chosen = self.kept.copy()  # the rows that pass the filters on all but the amounts
        self.dropped: dict[str, int] = {}
        self.compared: dict[str, Floats] = {}  # the unlabelled numbers that only filters look at

    def keep(self, passes: Booleans, reason: str) -> None:
        if count := int(np.count_nonzero(self.kept & ~passes)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
        self.kept = self.kept & passes

    def apply(self, filters: Sequence[Filter]) -> None:
        """Apply the filters. Comparisons come last, so that text in a dropped row is no error."""
        for rule in sorted(filters, key=lambda rule: rule.is_comparison):
            cells = self._cells[rule.column]
            if rule.is_comparison:
                passes = self._compare(cells, rule)
            else:
                passes = self._match(cells, rule, is_first=rule is filters[0])
            self.keep(passes, rule.reason or f"fails {rule.text}")
            if not self._is_amount(cells):
                self.chosen &= passes

    def amounts(self, name: str) -> Floats:
        """A column of incomes or of factors. The rows that have none are dropped."""
        cells = self._cells[name]
        if cells.column.codes is not None and not cells.column.is_date:
            self._check_labelled(cells)
        return self._numbers(cells, as_codes=self._as_codes)

    def currency(self, name: str) -> str:
        return self._cells[name].amounts(as_codes=self._as_codes).currency(self.kept)

    def finish(self, file: str, people: Floats | None) -> Booleans:
        """The rows that are left. `people` has the count of each row, if rows have counts."""
        for topic, rows, wording in self._if_kept:
            self._row_warnings.add(topic, rows & self.kept, wording)
        count = np.count_nonzero(self.kept)
        size = count if people is None else people[self.kept].sum()
        if size < 2:
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in self.dropped.items())
            raise InputError(
                f"{file}: a group has {count} of {len(self.kept):,} rows, and needs 2 or "
                f"more. Check the filters. Dropped: {reasons or 'none'}."
            )
        return self.kept

    def _is_amount(self, cells: Cells) -> bool:
        return column_key(cells.name) in self._amounts

    def _match(self, cells: Cells, rule: Filter, *, is_first: bool) -> Booleans:
        passes = passing(cells, rule, is_amount=self._is_amount(cells))
        # Rows with no label get reasons of their own, but only from the first filter on the
        # groups' column. By the second, a row with NA may belong to the other group.
        if rule.reason and is_first:
            self.keep(passes | ~cells.blank(), f"{cells.name} is blank")
            self._drop_marked(cells, ~passes)
            self.keep(passes | ~cells.missing(), f"{cells.name} is NA")
        if rule.excludes or rule.relation == "is not missing":
            self._flag_placeholders(cells, rule)
        if rule.excludes and rule.numbers and not self._is_amount(cells):
            self._note_numbers(cells, cells.amounts(as_codes=True).values)
        if rule.excludes:

            def wording(_: Booleans, count: str) -> str:
                return (
                    f"{cells.place}: {rule.text} keeps {count} in which {cells.name} is blank or "
                    f"NA. To drop such rows, add the filter "
                    f"{shlex.quote(f'{cells.name} is not missing')}."
                )

            self._if_kept.append(((rule.text, "missing"), cells.missing(), wording))
        return passes

    def _flag_placeholders(self, cells: Cells, rule: Filter) -> None:
        """Flag cells like `.` or NULL, which pass a filter as any other text does."""

        def wording(rows: Booleans, count: str) -> str:
            text = cells.text(int(rows.argmax())).strip()
            advice = f"--missing {shlex.quote(f'{cells.name}={text}')}"
            if rule.excludes:
                advice += f" and the filter {shlex.quote(f'{cells.name} is not missing')}"
            return (
                f"{cells.place}: {rule.text} keeps {count} with a cell like {shorten(text)}. If "
                f"that stands for a missing value, give {advice}."
            )

        rows = cells.placeholders() & ~cells.missing()
        self._if_kept.append(((rule.text, "placeholder"), rows, wording))

    def _drop_marked(self, cells: Cells, among: Booleans) -> None:
        """Drop those of these rows that a marker makes missing, each under its own marker."""
        for marker in cells.markers.given:
            self.keep(~(among & cells.marked_by(marker)), f"{cells.name} is {marker}")

    def _compare(self, cells: Cells, rule: Filter) -> Booleans:
        as_codes = compares_codes(cells, rule)
        labelled = cells.column.labelled
        values = self._numbers(cells, as_codes=as_codes)
        # Where most values have labels, they are ordered answers, like levels of schooling.
        # Where few have, those few are likely codes for "no answer".
        is_ordinal = np.count_nonzero(labelled) * 2 >= np.count_nonzero(~np.isnan(values))
        if as_codes and not is_ordinal and not self._is_amount(cells):

            def wording(rows: Booleans, count: str) -> str:
                return (
                    f"{cells.place}: {rule.text} keeps {count} by a code with a label: "
                    f"{cells.listed(rows)}. If a code means that there is no answer, "
                    f"{_how_to_mark(cells)}."
                )

            self._if_kept.append(((rule.text, "labelled"), labelled, wording))
        if not self._is_amount(cells):
            self._note_numbers(cells, values)
        return COMPARISONS[rule.relation](values, rule.bound)

    def _note_numbers(self, cells: Cells, values: Floats) -> None:
        """Keep a filter's numbers for the search for codes. A label has a warning of its own."""
        is_plain = np.isfinite(values) & ~cells.column.labelled
        self.compared[cells.name] = np.where(is_plain, values, np.nan)

    def _numbers(self, cells: Cells, *, as_codes: bool) -> Floats:
        values = cells.amounts(as_codes=as_codes).read(self.kept)
        own = cells.markers.without_shared_numbers()
        if own != cells.markers and column_key(cells.name) not in self._incomes:
            unmarked = cells.amounts(as_codes=as_codes, markers=own).values

            def wording(rows: Booleans, count: str) -> str:
                first = int(rows.argmax())
                marker = f"{unmarked[first]:.15g}" if np.isfinite(unmarked[first]) else "CODE"
                return (
                    f"{cells.place}: --missing applies to every column, and here drops {count} "
                    f"by a value such as {cells.text(first)}. If it is meant for one column, name "
                    f"that: --missing COLUMN={marker}."
                )

            hit = self.kept & np.isnan(values) & ~np.isnan(unmarked)
            self._row_warnings.add((cells.name, "marked"), hit, wording)
        self._drop_marked(cells, np.isnan(values))
        self.keep(~np.isnan(values), f"{cells.name} is blank or NA")
        return values

    def _check_labelled(self, cells: Cells) -> None:
        """Refuse or flag labelled values, which may be amounts ('No income') or not ('Refused')."""
        amounts = cells.amounts(as_codes=self._as_codes)
        labelled = cells.column.labelled & ~np.isnan(amounts.values)
        if (words := self.kept & labelled & np.isinf(amounts.values)).any():
            raise amounts.error(
                int(words.argmax()),
                f"is not a number, but a label. The labelled codes are {cells.listed(labelled)}. "
                "To keep them as amounts, give --keep-labelled. If a code means that there is no "
                f"answer, {_how_to_mark(cells)}.",
            )

        def wording(rows: Booleans, count: str) -> str:
            used = "code" if self._as_codes else "label"
            return (
                f"{cells.place}: in {count} a labelled value counts as the amount that its {used} "
                f"states: {cells.listed(rows)}. If a code means that there is no answer, "
                f"{_how_to_mark(cells)}."
            )

        self._if_kept.append(((cells.name, "labelled"), labelled, wording))


def _how_to_mark(cells: Cells) -> str:
    return f"drop it with --missing {shlex.quote(f'{cells.name}=CODE')}"
