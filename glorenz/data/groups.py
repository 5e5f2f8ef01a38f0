"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.alarms import warn_of_codes, warn_of_total
from glorenz.data.cautions import RowWarnings, Topic, Wording
from glorenz.data.cells import Cells
from glorenz.data.columns import ReadOptions
from glorenz.data.filters import COMPARISONS, Filter, compares_codes, parse_filter, passing
from glorenz.data.formats.opening import read_columns
from glorenz.data.missing import check_markers
from glorenz.data.names import column_key
from glorenz.errors import InputError

IN_OTHER_GROUP = "in the other group"  # the one reason to drop a row that loses no data


@dataclass(frozen=True, eq=False)
class Group:
    """One group's incomes, with the numbers of their `rows` in the file.

    `dropped` counts the other rows of the file, each under the first reason that applies.
    `units` has each value's sampling unit: the number of its pair, or its index into a survey's
    design.
    """

    file: Path
    values: Floats
    weights: Floats | None
    rows: Integers
    rows_read: int
    dropped: dict[str, int]
    currency: str
    units: Integers | None = None

    def take(self, index: Integers) -> "Group":
        weights = None if self.weights is None else self.weights[index]
        units = None if self.units is None else self.units[index]
        return replace(
            self, values=self.values[index], weights=weights, rows=self.rows[index], units=units
        )


class Selection(NamedTuple):
    """The rows that pass every filter and have every income. Each income makes a group."""

    incomes: Sequence[str]
    filters: Sequence[Filter]


class _RowSelector:
    """Drops a file's rows step by step for one selection, and counts them under each reason.

    `incomes` names the selection's own columns of incomes. `amounts` names every column of incomes
    or weights, whichever selection uses it.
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
        for topic, rows, wording in self._if_kept:
            self._row_warnings.add(topic, rows & self.kept, wording)
        if (count := np.count_nonzero(self.kept)) < 2:
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in self.dropped.items())
            raise InputError(
                f"{file}: a group has {count} of {len(self.kept):,} rows, and needs 2 or "
                f"more. Check the filters. Dropped: {reasons or 'none'}."
            )
        return self.kept

    def _match(self, cells: Cells, rule: Filter, *, is_first: bool) -> Booleans:
        passes = passing(cells, rule, is_amount=column_key(cells.name) in self._amounts)
        # Rows with no label get reasons of their own, but only from the first filter on the
        # groups' column. By the second, a row with NA may belong to the other group.
        if rule.reason and is_first:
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
        as_codes = compares_codes(cells, rule)
        labelled = cells.column.labelled
        values = self._numbers(cells, as_codes=as_codes)
        # Where most values have labels, they are ordered answers, like levels of schooling.
        # Where few have, those few are likely codes for "no answer".
        is_ordinal = np.count_nonzero(labelled) * 2 >= np.count_nonzero(~np.isnan(values))
        if as_codes and not is_ordinal and column_key(cells.name) not in self._amounts:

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
            self._row_warnings.add((cells.name, "marked"), hit, wording)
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


class IncomeFile:
    """The named columns of a file, or of a frame that goes by the name `path`."""

    def __init__(
        self, path: Path, columns: Sequence[str], options: ReadOptions, frame: Any = None
    ) -> None:
        self.path = path
        self._options = options
        table = read_columns(path, list(dict.fromkeys(columns)), options, frame)
        if not len(table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )
        self.rows = table.rows
        self.cells = {n: Cells(f"{path}, column {n}", table, n, options) for n in table.by_name}
        self.matched_by_patterns = [name for name in table.by_name if name not in columns]

    def groups(self, selections: Sequence[Selection], weight: str | None = None) -> list[Group]:
        """The groups of all selections, in order. Warnings count the rows of all together."""
        row_warnings = RowWarnings()
        groups: list[Group] = []
        used_rows = defaultdict[str, list[Booleans]](list)  # for each column of incomes
        amounts = [name for selection in selections for name in selection.incomes]
        if weight:
            amounts.append(weight)
        keep_labelled = self._options.keep_labelled
        try:
            for incomes, filters in selections:
                selector = _RowSelector(self.cells, incomes, amounts, keep_labelled, row_warnings)
                selector.apply(filters)
                groups += self._selected_groups(selector, incomes, weight)
                for name in incomes:
                    used_rows[name].append(selector.kept)
        finally:
            row_warnings.issue()  # also before an error, which they may explain
        for name, rows in used_rows.items():
            cells = self.cells[name]
            values = cells.amounts(as_codes=keep_labelled).values
            warn_of_codes(cells.place, name, values[np.any(rows, axis=0)])
        return groups

    def _selected_groups(
        self, selector: _RowSelector, incomes: Sequence[str], weight: str | None
    ) -> list[Group]:
        """A group for each column of incomes. They share their rows, as pairs must."""
        columns = {name: selector.amounts(name) for name in incomes}
        weights = None if weight is None else self._weights(selector, weight)
        kept = selector.finish(str(self.path))
        groups = []
        for name, values in columns.items():
            group = Group(
                file=self.path,
                values=values[kept],
                weights=None if weights is None else weights[kept],
                rows=self.rows[kept],
                rows_read=len(kept),
                dropped=selector.dropped,
                currency=selector.currency(name),
            )
            warn_of_total(str(self.path), group.values, group.rows)
            groups.append(group)
        return groups

    def _weights(self, selector: _RowSelector, weight: str) -> Floats:
        weights = selector.amounts(weight)
        is_negative = selector.kept & (weights < 0)
        if is_negative.any():
            first, count = int(is_negative.argmax()), int(is_negative.sum())
            others = f", one of {count:,}" if count > 1 else ""
            raise InputError(
                f"{self.cells[weight].place}, row {self.rows[first]:,}: {weights[first]:g} is a "
                f"negative weight{others}. Correct it, or leave out such rows with "
                f"--where {shlex.quote(f'{weight} >= 0')}."
            )
        selector.keep(weights > 0, f"{weight} is 0")
        return weights


def read_column(
    path: Path,
    column: str,
    where: Sequence[str],
    weight: str | None,
    options: ReadOptions,
) -> Group:
    """One filtered column of one file."""
    filters = [parse_filter(text) for text in where]
    names = [column, weight] if weight else [column]
    names += [rule.column for rule in filters]
    check_markers(options.missing, names)
    (group,) = IncomeFile(path, names, options).groups([Selection([column], filters)], weight)
    return group
