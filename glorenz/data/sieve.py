"""Dropping a file's rows step by step, with the reason for each and a note of what is doubtful."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.data.cells import Cells
from glorenz.data.doubts import Doubts, Wording
from glorenz.data.filters import COMPARISONS, Filter
from glorenz.data.matching import compares_codes, passing
from glorenz.data.names import column_key
from glorenz.errors import InputError


class Sieve:
    """Tracks the rows that one selection keeps. `amounts` names the incomes and the weights."""

    def __init__(
        self,
        cells: Mapping[str, Cells],
        incomes: Sequence[str],
        amounts: Sequence[str],
        keep_labelled: bool,
        doubts: Doubts,
    ) -> None:
        self._cells, self._as_codes, self._doubts = cells, keep_labelled, doubts
        self._incomes, self._amounts = (set(map(column_key, names)) for names in (incomes, amounts))
        self._if_kept: list[tuple[tuple[str, str], Booleans, Wording]] = []
        self.kept = np.ones(len(cells[incomes[0]].column.cells), bool)
        self.dropped: dict[str, int] = {}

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

    def amounts(self, name: str) -> Floats:
        """A column of incomes or weights. The rows that have none are dropped."""
        cells = self._cells[name]
        if cells.column.codes is not None and not cells.column.is_date:
            self._check_labelled(cells)
        return self._numbers(cells, as_codes=self._as_codes)

    def currency(self, name: str) -> str:
        return self._cells[name].amounts(as_codes=self._as_codes).currency(self.kept)

    def finish(self, file: str) -> Booleans:
        """The rows that are left."""
        for kind, rows, wording in self._if_kept:
            self._doubts.add(kind, rows & self.kept, wording)
        if (count := np.count_nonzero(self.kept)) < 2:
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in self.dropped.items())
            raise InputError(
                f"{file}: a group has {count} of {len(self.kept):,} rows, and needs 2 or "
                f"more. Check the filters. Dropped: {reasons or 'none'}."
            )
        return self.kept

    def _match(self, cells: Cells, rule: Filter, *, is_first: bool) -> Booleans:
        passes = passing(cells, rule, is_amount=column_key(cells.name) in self._amounts)
        if rule.reason and is_first:  # in a later rule, NA may be the other group
            self.keep(passes | ~cells.blank(), f"{cells.name} is blank")
            self.keep(passes | ~cells.missing(), f"{cells.name} is NA")
        if rule.excludes:

            def wording(_: Booleans, count: str) -> str:
                return (
                    f"{cells.place}: {rule.text} keeps {count} in which {cells.name} is blank or "
                    f"NA. To drop such rows, add the filter "
                    f"{shlex.quote(f'{cells.name} is not missing')}."
                )

            self._if_kept.append(((rule.text, "missing"), cells.missing(), wording))
        return passes

    def _compare(self, cells: Cells, rule: Filter) -> Booleans:
        as_codes, labelled = compares_codes(cells, rule), cells.column.labelled
        values = self._numbers(cells, as_codes=as_codes)
        is_scale = np.count_nonzero(labelled) * 2 >= np.count_nonzero(~np.isnan(values))
        if as_codes and not is_scale and column_key(cells.name) not in self._amounts:

            def wording(rows: Booleans, count: str) -> str:
                return (
                    f"{cells.place}: {rule.text} keeps {count} by a code with a label: "
                    f"{cells.listed(rows)}. If a code means that there is no answer, "
                    f"{_how_to_mark(cells)}."
                )

            self._if_kept.append(((rule.text, "labelled"), labelled, wording))
        return COMPARISONS[rule.relation](values, rule.bound)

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
            self._doubts.add((cells.name, "marked"), hit, wording)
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
