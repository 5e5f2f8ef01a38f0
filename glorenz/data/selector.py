"""Choosing a file's rows for one group, and counting the others under the reason for each."""

from collections.abc import Mapping, Sequence

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cells import Cells
from glorenz.data.filters import COMPARISONS, Filter, compares_codes, passing
from glorenz.data.names import column_key
from glorenz.errors import InputError, shorten


class RowSelector:
    """Drops a file's rows step by step for one selection, and counts them under each reason.

    `amounts` names every column of incomes or of factors, whichever selection uses it. `matches`
    keeps the rows that pass each filter on labels, for the file's other selections.
    """

    def __init__(
        self,
        cells: Mapping[str, Cells],
        amounts: Sequence[str],
        keep_labelled: bool,
        matches: dict[Filter, Booleans],
    ) -> None:
        self._matches = matches
        self._cells = cells
        self._label: str | None = None  # of the group, if --by chooses it
        self._as_codes = keep_labelled
        self._amounts = {column_key(name) for name in amounts}
        self.kept = np.ones(len(next(iter(cells.values())).column.cells), bool)
        self.chosen = self.kept.copy()  # the rows that pass the filters on all but the amounts
        self.dropped: dict[str, int] = {}
        self.compared: dict[str, Floats] = {}  # the numbers that only filters look at

    def keep(self, passes: Booleans, reason: str) -> None:
        if count := int(np.count_nonzero(self.kept & ~passes)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
        self.kept = self.kept & passes

    def apply(self, filters: Sequence[Filter]) -> None:
        """Apply the filters. Comparisons come last, so that text in a dropped row is no error."""
        for rule in sorted(filters, key=lambda rule: rule.is_comparison):
            cells = self._cells[rule.column]
            cells.check_saved(self.kept)
            if rule.is_comparison:
                passes = self._compare(cells, rule)
            else:
                passes = self._match(cells, rule, is_first=rule is filters[0])
            if rule.reason and len(rule.values) == 1:
                (self._label,) = rule.values
            self.keep(passes, rule.reason or f"fails {rule.text}")
            if not self.is_amount(cells):
                self.chosen &= passes

    def amounts(self, name: str, *, is_scale_free: bool = False) -> Floats:
        """A column of incomes or of factors. The rows that have none are dropped."""
        cells = self._cells[name]
        cells.check_saved(self.kept)
        if cells.column.codes is not None and not cells.column.is_date:
            self._check_labelled(cells)
        return self._numbers(cells, as_codes=self._as_codes, is_scale_free=is_scale_free)

    def currency(self, name: str) -> str:
        return self._cells[name].amounts(as_codes=self._as_codes).currency(self.kept)

    def finish(self, file: str, people: Floats | None) -> Booleans:
        """The rows that are left. `people` has the count of each row, if rows have counts."""
        count = np.count_nonzero(self.kept)
        size = count if people is None else people[self.kept].sum()
        if size < 2:
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in self.dropped.items())
            group, remedy = "a group", "Check the filters"
            if self._label is not None:
                group = f"the group {shorten(self._label)}"
                remedy += ", or choose other groups with --groups"
            raise InputError(
                f"{file}: {group} has {count} of {len(self.kept):,} rows, and needs 2 or more. "
                f"{remedy}. Dropped: {reasons or 'none'}."
            )
        return self.kept

    def is_amount(self, cells: Cells) -> bool:
        return column_key(cells.name) in self._amounts

    def _match(self, cells: Cells, rule: Filter, *, is_first: bool) -> Booleans:
        if rule not in self._matches:
            self._matches[rule] = passing(cells, rule, is_amount=self.is_amount(cells))
        passes = self._matches[rule]
        # Rows with no label get reasons of their own, but only from the first filter on the
        # groups' column. By the second, a row with NA may belong to the other group.
        if rule.reason and is_first:
            self.keep(passes | ~cells.blank(), f"{cells.name} is blank")
            self._drop_marked(cells, ~passes)
            self.keep(passes | ~cells.missing(), f"{cells.name} is NA")
        if rule.excludes and rule.numbers and not self.is_amount(cells):
            self.compared[cells.name] = cells.amounts(as_codes=True).values
        return passes

    def _drop_marked(self, cells: Cells, among: Booleans) -> None:
        """Drop those of these rows that a marker makes missing, each under its own marker."""
        for marker in cells.markers.given:
            self.keep(~(among & cells.marked_by(marker)), f"{cells.name} is {marker}")

    def _compare(self, cells: Cells, rule: Filter) -> Booleans:
        as_codes = compares_codes(cells, rule)
        # Whether a number is above 0 does not depend on its decimal mark.
        values = self._numbers(cells, as_codes=as_codes, is_scale_free=rule.bound == 0)
        if not self.is_amount(cells):
            self.compared[cells.name] = values
        return COMPARISONS[rule.relation](values, rule.bound)

    def _numbers(self, cells: Cells, *, as_codes: bool, is_scale_free: bool) -> Floats:
        amounts = cells.amounts(as_codes=as_codes)
        values = amounts.read(self.kept, is_scale_free=is_scale_free)
        self._drop_marked(cells, np.isnan(values))
        self.keep(~np.isnan(amounts.values), f"{cells.name} is blank or NA")
        self.keep(~np.isnan(values), f"{cells.name} is not a number")
        return values

    def _check_labelled(self, cells: Cells) -> None:
        """Doubt labelled values, which may be amounts ('No income') or not ('Refused')."""
        amounts = cells.amounts(as_codes=self._as_codes)
        labelled = cells.column.labelled & ~np.isnan(amounts.values)
        if (words := self.kept & labelled & np.isinf(amounts.values)).any():
            cells.doubts.add(
                f"{amounts.cell(int(words.argmax()))} is not a number, but a label. The labelled "
                f"codes are {cells.listed(labelled)}.",
                f"To keep them as amounts, give --keep-labelled. {cells.how_to_drop_codes}",
                topic=(cells.place, "labelled"),
            )
            self.keep(~words, f"{cells.name} is not a number")
