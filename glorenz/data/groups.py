"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.alarms import warn_of_codes, warn_of_total, warn_of_total_people
from glorenz.data.cautions import RowWarnings
from glorenz.data.cells import Cells
from glorenz.data.columns import MAX_ROWS, ReadOptions
from glorenz.data.filters import Filter, parse_filter
from glorenz.data.formats.opening import read_columns
from glorenz.data.markers import check_markers
from glorenz.data.selector import RowSelector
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

    @property
    def rows_kept(self) -> int:
        """This is fewer than the values if a column of counts makes a row many people."""
        return self.rows_read - sum(self.dropped.values())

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


class Factors(NamedTuple):
    """The columns that go with each income. A row that lacks one of them is dropped."""

    weight: str | None = None
    divisor: str | None = None  # an equivalence scale or a deflator
    people: str | None = None  # the count of those whom the row stands for


class IncomeFile:
    """The named columns of a file, or of a frame that goes by the name `path`."""

    def __init__(
        self, path: Path, columns: Sequence[str], options: ReadOptions, frame: Any = None
    ) -> None:
        self.path = path
        self._options = options
        self._frame = frame
        table = read_columns(path, list(dict.fromkeys(columns)), options, frame)
        if not len(table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )
        self.rows = table.rows
        self.header = [name.strip() for name in table.header if name.strip()]
        self.cells = {n: Cells(f"{path}, column {n}", table, n, options) for n in table.by_name}
        self.matched_by_patterns = [name for name in table.by_name if name not in columns]

    def with_columns(self, columns: Sequence[str]) -> "IncomeFile":
        """The same file, read again for other columns."""
        return IncomeFile(self.path, columns, replace(self._options, patterns=()), self._frame)

    def numbers(self, name: str) -> Floats:
        """A whole column of incomes or of factors. `groups` checks the rows that it keeps."""
        return self.cells[name].amounts(as_codes=self._options.keep_labelled).values

    def numbers_of(self, group: Group, name: str) -> Floats:
        """A column's number for each of a group's values."""
        return self.numbers(name)[self.index_of(group)]

    def index_of(self, group: Group) -> Integers:
        """Where each of a group's values lies in this file's columns."""
        return self.rows.searchsorted(group.rows)

    def groups(self, selections: Sequence[Selection], factors: Factors) -> list[Group]:
        """The groups of all selections, in order. Warnings count the rows of all together."""
        row_warnings = RowWarnings()
        amounts = [name for selection in selections for name in selection.incomes]
        amounts += [name for name in factors if name]
        keep_labelled = self._options.keep_labelled
        groups: list[Group] = []
        selectors = []
        try:
            for incomes, filters in selections:
                selector = RowSelector(self.cells, incomes, amounts, keep_labelled, row_warnings)
                selector.apply(filters)
                groups += self._selected_groups(selector, incomes, factors)
                selectors.append(selector)
        finally:
            row_warnings.issue()  # also before an error, which they may explain
        self._warn_of_codes(selections, selectors, factors)
        return groups

    def _selected_groups(
        self, selector: RowSelector, incomes: Sequence[str], factors: Factors
    ) -> list[Group]:
        """A group for each column of incomes. They share their rows, as pairs must."""
        columns = {name: selector.amounts(name) for name in incomes}
        weights = self._weights(selector, factors.weight) if factors.weight else None
        counts = self._counts(selector, factors.people) if factors.people else None
        if factors.divisor:
            self._check_divisors(selector, factors.divisor)
        kept = selector.finish(str(self.path), counts)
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
            self._warn_of_total(group, values, selector, factors)
            groups.append(group)
        return groups

    def _warn_of_total(
        self, group: Group, incomes: Floats, selector: RowSelector, factors: Factors
    ) -> None:
        """Look for a row that adds up the others: in its income, or else in its count or weight."""
        # A table of counts has a few round incomes, and one of them may be such a sum by chance.
        if not factors.people and warn_of_total(str(self.path), group.values, group.rows):
            return
        if name := factors.people or factors.weight:
            warn_of_total_people(
                self.cells[name].place,
                self.numbers(name),
                incomes,
                self.rows,
                kept=selector.kept,
                chosen=selector.chosen,
            )

    def _weights(self, selector: RowSelector, name: str) -> Floats:
        weights = selector.amounts(name)
        self._refuse(name, selector.kept & (weights < 0), "a negative weight", ">= 0")
        selector.keep(weights > 0, f"{name} is 0")
        return weights

    def _check_divisors(self, selector: RowSelector, name: str) -> None:
        divisors = selector.amounts(name)
        self._refuse(name, selector.kept & (divisors <= 0), "no number to divide by", "> 0")

    def _counts(self, selector: RowSelector, name: str) -> Floats:
        counts = selector.amounts(name)
        self._refuse(name, selector.kept & (counts < 0), "a negative count", ">= 0")
        selector.keep(counts > 0, f"{name} is 0")
        self.check_counts(name, selector.kept)
        return counts

    def check_counts(self, name: str, rows: Booleans) -> None:
        """Refuse counts in these rows that are not whole, or too large to be written out."""
        counts = np.where(rows, self.numbers(name), 0)
        remedy = "If the column says how many people each sampled row represents, it is a --weight."
        is_fraction = counts != counts.round()
        if is_fraction.any():
            first = int(is_fraction.argmax())
            raise InputError(
                f"{self.cells[name].place}, row {self.rows[first]:,}: {counts[first]:.15g} is not "
                f"a whole number of people. Correct it. {remedy}"
            )
        if counts.sum() > MAX_ROWS:
            raise InputError(
                f"{self.cells[name].place}: the counts add up to {counts.sum():,.15g} people, past "
                f"the limit of {MAX_ROWS:,}. Compare smaller groups. {remedy}"
            )

    def _refuse(self, name: str, is_bad: Booleans, what: str, condition: str) -> None:
        """Refuse the rows with an impossible factor, and name the filter that leaves them out."""
        if not is_bad.any():
            return
        first, count = int(is_bad.argmax()), int(is_bad.sum())
        others = f", one of {count:,}" if count > 1 else ""
        raise InputError(
            f"{self.cells[name].place}, row {self.rows[first]:,}: {self.numbers(name)[first]:g} is "
            f"{what}{others}. Correct it, or leave out such rows with "
            f"--where {shlex.quote(f'{name} {condition}')}."
        )

    def _warn_of_codes(
        self, selections: Sequence[Selection], selectors: list[RowSelector], factors: Factors
    ) -> None:
        """Look for codes like -9 in each column of numbers, in the rows that some group keeps."""
        columns: dict[str, tuple[Floats, str]] = {}  # the numbers, and what a code does there
        kept_rows = defaultdict[str, list[Booleans]](list)
        for selection, selector in zip(selections, selectors, strict=True):
            used = {
                name: (values, "pass the filters") for name, values in selector.compared.items()
            }
            for name, role in zip(factors, ("weights", "divisors", "counts"), strict=True):
                if name:
                    used[name] = self.numbers(name), f"count as {role}"
            for name in selection.incomes:
                used[name] = self.numbers(name), "count as incomes"
            columns |= used
            for name in used:
                kept_rows[name].append(selector.kept)
        for name, (values, effect) in columns.items():
            rows = np.any(kept_rows[name], axis=0) & ~np.isnan(values)
            people = None
            if factors.people and name != factors.people:
                people = self.numbers(factors.people)[rows].astype(int)
            warn_of_codes(self.cells[name].place, name, values[rows], effect, people)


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
    file = IncomeFile(path, names, options)
    try:
        (group,) = file.groups([Selection([column], filters)], Factors(weight))
    finally:
        check_markers(options.missing, list(file.cells.values()))
    return group
