"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import contextlib
import itertools
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.cells import Cells
from glorenz.data.codes import check_codes
from glorenz.data.columns import MAX_ROWS, Columns, ReadOptions
from glorenz.data.derived import Formula
from glorenz.data.filter_checks import check_kept_rows, check_spelling
from glorenz.data.filters import Filter, parse_filter
from glorenz.data.formats.opening import read_columns
from glorenz.data.markers import check_markers
from glorenz.data.names import column_key
from glorenz.data.selector import RowSelector
from glorenz.data.totals import check_total, check_total_of_people
from glorenz.errors import InputError
from glorenz.output.words import in_series

IN_OTHER_GROUP = "in the other group"  # the one reason to drop a row that loses no data


@dataclass(frozen=True, eq=False)
class Group:
    """One group's incomes, with the numbers of their `rows` in the file.

    `dropped` counts the other rows of the file, each under the first reason that applies, and
    `noted` counts those that were used although they stand out, such as a workbook's hidden rows.
    `units` has each value's sampling unit: the number of its pair, or its index into a survey's
    design.
    """

    file: Path
    values: Floats
    weights: Floats | None
    rows: Integers
    rows_read: int
    dropped: dict[str, int]
    noted: dict[str, int]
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
    """A file's rows that pass every filter and have every income. Each income makes a group."""

    file: "IncomeFile"
    incomes: Sequence[str]
    filters: Sequence[Filter]


class Factors(NamedTuple):
    """The columns that go with each income. A row that lacks one of them is dropped."""

    weight: str | None = None
    divisor: str | None = None  # an equivalence scale or a deflator
    people: str | None = None  # the count of those whom the row stands for


def select(
    selections: Sequence[Selection], factors: Factors, clusters: Sequence[str] = ()
) -> list[Group]:
    """The groups of all selections, in order. Rows that agree in `clusters` may share an income."""
    files = list(dict.fromkeys(selection.file for selection in selections))
    # A label or a code may well occur in only one of two files, so these checks see both.
    columns_of_rule = defaultdict[Filter, dict[Cells, None]](dict)
    for file, _, filters in selections:
        for rule in filters:
            columns_of_rule[rule][file.cells[rule.column]] = None
    named = [value for rule in columns_of_rule for value in rule.values]
    for rule, columns in columns_of_rule.items():
        check_spelling(rule, list(columns), named)
    groups = {}
    try:
        for file in files:
            own = [selection for selection in selections if selection.file is file]
            groups[file] = iter(file.groups(own, factors, clusters))
    finally:  # also before an error, which a marker with no effect may explain
        in_use = [cells for file in files for cells in file.cells.values()]
        check_markers(files[0].options.missing, in_use, files[0].doubts)
    return [next(groups[file]) for file, incomes, _ in selections for _ in incomes]


class IncomeFile:
    """The named columns of a file, or of a frame that goes by the name `path`.

    Those of the `others` that are in `may_be_formulas` are worked out, if no column has their name.
    """

    def __init__(
        self,
        path: Path,
        incomes: Sequence[str],
        others: Sequence[str],
        options: ReadOptions,
        frame: Any = None,
        may_be_formulas: Sequence[str | None] = (),
    ) -> None:
        self.path = path
        self.options = options
        self.doubts = options.doubts
        self._frame = frame
        self._incomes = incomes
        self._others: dict[str, Cells] = {}
        self.formulas: dict[str, Formula] = {}
        with self.doubts.about(path):
            names, table = self._read([*incomes, *others], may_be_formulas)
        self._table = table
        if not len(table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )
        self.rows = table.rows
        self.header = [name.strip() for name in table.header if name.strip()]
        self.matched_by_patterns = [name for name in table.by_name if name not in names]
        income_keys = set(map(column_key, incomes))
        self.cells: dict[str, Cells] = {}
        for name in table.by_name:
            is_income = column_key(name) in income_keys
            place = f"{path}, column {name}"
            self.cells[name] = Cells(place, table, name, options, is_income=is_income)
        for name in names:
            self.cells[name].check_decoded()
        for text, formula in self.formulas.items():
            table.by_name[text] = formula.column(self.parts_of(text))
            self.cells[text] = Cells(f"{path}, {text}", table, text, options, is_income=False)

    def _read(
        self, wanted: list[str], may_be_formulas: Sequence[str | None]
    ) -> tuple[list[str], Columns]:
        """The columns' names and cells. A text is a formula only if it fails as a name."""
        possible = [(text, Formula.of(text)) for text in may_be_formulas if text]
        formulas = {text: formula for text, formula in possible if formula}
        *first_tries, all_of_them = itertools.chain.from_iterable(
            itertools.combinations(formulas, count) for count in range(len(formulas) + 1)
        )

        def read(as_formulas: Sequence[str]) -> tuple[list[str], Columns]:
            self.formulas = {text: formulas[text] for text in as_formulas}
            names = list(dict.fromkeys(part for name in wanted for part in self._columns_of(name)))
            return names, read_columns(self.path, names, self.options, self._frame)

        for as_formulas in first_tries:
            with contextlib.suppress(InputError):
                return read(as_formulas)
        return read(all_of_them)

    def _columns_of(self, name: str) -> list[str]:
        return self.formulas[name].columns if name in self.formulas else [name]

    def parts_of(self, name: str) -> dict[str, Floats]:
        """The numbers of each column in a formula."""
        return {part: self.numbers(part) for part in self._columns_of(name)}

    def other_columns(self, names: Sequence[str]) -> dict[str, Cells]:
        """Further columns, which the user did not ask for. So they raise no doubts or errors."""
        known = self.cells | self._others
        if unread := [name for name in names if name not in known]:
            options = ReadOptions(sheet=self.options.sheet, encoding=self.options.encoding)
            with contextlib.suppress(InputError):  # such as a column of lists
                file = IncomeFile(self.path, self._incomes, unread, options, self._frame)
                if np.array_equal(file.rows, self.rows):  # so it found the same table
                    self._others |= file.cells
        known = self._others | self.cells
        return {name: known[name] for name in names if name in known}

    def numbers(self, name: str) -> Floats:
        """A whole column of incomes or of factors. `groups` checks the rows that it keeps."""
        return self.cells[name].amounts(as_codes=self.options.keep_labelled).values

    def numbers_of(self, group: Group, name: str) -> Floats:
        """A column's number for each of a group's values."""
        return self.numbers(name)[self.index_of(group)]

    def index_of(self, group: Group) -> Integers:
        """Where each of a group's values lies in this file's columns."""
        return self.rows.searchsorted(group.rows)

    def combinations(self, names: Sequence[str]) -> Integers:
        """A number for each row, which is the same where the rows agree in all these columns."""
        numbers = np.zeros(len(self.rows), np.int64)
        for name in names:
            texts, index = self.cells[name].distinct
            numbers, _ = pd.factorize(numbers * len(texts) + index)
        return numbers

    def groups(
        self, selections: Sequence[Selection], factors: Factors, clusters: Sequence[str]
    ) -> list[Group]:
        """The groups of this file's selections. A doubt counts the rows of all together."""
        self._check_saved_weight(factors)
        amounts = [name for selection in selections for name in selection.incomes]
        amounts += [part for name in factors if name for part in {name, *self._columns_of(name)}]
        groups: list[Group] = []
        selectors = []
        matches: dict[Filter, Booleans] = {}
        for _, incomes, filters in selections:
            selector = RowSelector(self.cells, amounts, self.options.keep_labelled, matches)
            selector.apply(filters)
            groups += self._selected_groups(selector, incomes, factors)
            selectors.append(selector)
        kept_by_rule = defaultdict[Filter, list[Booleans]](list)
        for selection, selector in zip(selections, selectors, strict=True):
            for rule in selection.filters:
                kept_by_rule[rule].append(selector.kept)
        for rule, kept in kept_by_rule.items():
            cells = self.cells[rule.column]
            check_kept_rows(rule, cells, np.any(kept, axis=0), is_amount=selector.is_amount(cells))
        self._check_codes(selections, selectors, factors, clusters)
        return groups

    def _check_saved_weight(self, factors: Factors) -> None:
        name = self._table.saved_weight
        if name and not (factors.weight or factors.people):
            self.doubts.add(
                f"{self.path} was saved with its cases weighted by {name}, which is not in use.",
                f"Give --weight {shlex.quote(name)}, or --count if it counts sampled people.",
                "weights",
            )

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
            self._check_merged(name, kept)
            self._check_totals(name, values, selector, factors)
            group = Group(
                file=self.path,
                values=values[kept],
                weights=None if weights is None else weights[kept],
                rows=self.rows[kept],
                rows_read=len(kept),
                dropped=selector.dropped,
                noted=self._noted(name, kept),
                currency=selector.currency(name),
            )
            groups.append(group)
        return groups

    def _noted(self, income: str, kept: Booleans) -> dict[str, int]:
        noted = {}
        if self._table.is_hidden is not None:
            noted["hidden in the workbook"] = kept & self._table.is_hidden
        cells = self.cells[income]
        if (labelled := kept & cells.column.labelled).any():
            used = "code" if self.options.keep_labelled else "label"
            noted[f"read from the {used}: {cells.listed(labelled)}"] = labelled
        return {what: int(rows.sum()) for what, rows in noted.items() if rows.any()}

    def _check_merged(self, income: str, kept: Booleans) -> None:
        cells = self.cells[income]
        if cells.column.is_merged is not None and (merged := kept & cells.column.is_merged).any():
            self.doubts.add(
                f"{cells.place}, row {self.rows[merged][0]:,}: the income is merged with the cell "
                "above, so it may be each row's or their sum.",
                "Unmerge the cells, and give each row its own income.",
                topic=(cells.place, "merged"),
            )

    def _check_totals(
        self, income: str, values: Floats, selector: RowSelector, factors: Factors
    ) -> None:
        """Look for a row that adds up the others: in its income, or else in its count or weight."""
        scope = {"kept": selector.kept, "chosen": selector.chosen}
        # A table of counts has a few round incomes, and one of them may be such a sum by chance.
        if not factors.people and check_total(self.cells[income], values, self.rows, **scope):
            return
        if name := factors.people or factors.weight:
            check_total_of_people(self.cells[name], self.numbers(name), values, self.rows, **scope)

    def _factor(self, selector: RowSelector, name: str, *, is_scale_free: bool = False) -> Floats:
        """A factor's numbers. The rows that lack one, or a part of its formula, are dropped."""
        if name not in self.formulas:
            return selector.amounts(name, is_scale_free=is_scale_free)
        parts = {part: selector.amounts(part) for part in self._columns_of(name)}
        values = self.numbers(name)
        if (undefined := selector.kept & np.isnan(values)).any():
            first = int(undefined.argmax())
            given = in_series(f"{part} is {numbers[first]:g}" for part, numbers in parts.items())
            self.doubts.add(
                f"{self.cells[name].place}, row {self.rows[first]:,}: it has no value, as {given}.",
                "Correct that, or leave out such rows with --missing or a filter.",
                topic=(self.cells[name].place, "undefined"),
            )
            selector.keep(~undefined, f"{name} has no value")
        return values

    def _weights(self, selector: RowSelector, name: str) -> Floats:
        weights = self._factor(selector, name, is_scale_free=True)
        self._refuse(selector, name, weights < 0, "a negative weight", ">= 0")
        selector.keep(weights > 0, f"{name} is 0")
        return weights

    def _check_divisors(self, selector: RowSelector, name: str) -> None:
        divisors = self._factor(selector, name)
        self._refuse(selector, name, divisors <= 0, "no number to divide by", "> 0")

    def _counts(self, selector: RowSelector, name: str) -> Floats:
        counts = selector.amounts(name)
        self._refuse(selector, name, counts < 0, "a negative count", ">= 0")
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

    def _refuse(
        self, selector: RowSelector, name: str, is_impossible: Booleans, what: str, condition: str
    ) -> None:
        """Refuse the rows with an impossible factor, and name the filter that leaves them out."""
        is_bad = selector.kept & is_impossible
        if not is_bad.any():
            return
        first, count = int(is_bad.argmax()), int(is_bad.sum())
        others = f", one of {count:,}" if count > 1 else ""
        place = self.cells[name].place
        rule = shlex.quote(f"{name} {condition}")
        self.doubts.add(
            f"{place}, row {self.rows[first]:,}: {self.numbers(name)[first]:g} is {what}{others}.",
            f"Correct it, or leave out such rows with --where {rule}.",
            topic=(place, what),
        )
        selector.keep(~is_bad, f"{name} is {what}")

    def _check_codes(
        self,
        selections: Sequence[Selection],
        selectors: list[RowSelector],
        factors: Factors,
        clusters: Sequence[str],
    ) -> None:
        """Look for codes like -9 in each column of numbers, in the rows that some group keeps."""
        columns: dict[str, tuple[Floats, str]] = {}  # the numbers, and what a code does there
        kept_rows = defaultdict[str, list[Booleans]](list)
        for selection, selector in zip(selections, selectors, strict=True):
            used = {}
            for name, values in selector.compared.items():  # `check_kept_rows` sees to the labels
                unlabelled = np.where(self.cells[name].column.labelled, np.nan, values)
                used[name] = unlabelled, "pass the filters"
            for factor, role in zip(factors, ("weights", "divisors", "counts"), strict=True):
                for name in self._columns_of(factor) if factor else []:
                    used[name] = self._unexplained(name, selector.kept), f"count as {role}"
            for name in selection.incomes:
                used[name] = self._unexplained(name, selector.kept), "count as incomes"
            columns |= used
            for name in used:
                kept_rows[name].append(selector.kept)
        cluster_of_row = self.combinations(clusters) if clusters else None
        for name, (values, effect) in columns.items():
            rows = np.any(kept_rows[name], axis=0) & np.isfinite(values)
            people = None
            if factors.people and name != factors.people:
                people = self.numbers(factors.people)[rows].astype(int)
            in_clusters = None if cluster_of_row is None else cluster_of_row[rows]
            check_codes(self.cells[name], values[rows], effect, people, in_clusters)

    def _unexplained(self, name: str, kept: Booleans) -> Floats:
        """A column's numbers, less those whose labels say what they are. 'Refused' is a doubt."""
        cells, values = self.cells[name], self.numbers(name)
        if cells.column.codes is None or not self.options.keep_labelled:
            return values
        no_answer = cells.labelled_as_no_answer() & ~np.isnan(values)
        if (kept & no_answer).any():
            self.doubts.add(
                f"{cells.place}: --keep-labelled takes {cells.listed(no_answer)} for amounts.",
                cells.how_to_drop_codes,
                "codes",
            )
        is_top_code = cells.column.labelled & ~cells.labelled_as_no_number() & (values > 0)
        return np.where(no_answer | is_top_code, np.nan, values)


def read_column(
    path: Path,
    column: str,
    where: Sequence[str],
    weight: str | None,
    options: ReadOptions,
) -> Group:
    """One filtered column of one file."""
    filters = [parse_filter(text) for text in where]
    others = [weight] if weight else []
    others += [rule.column for rule in filters]
    with options.doubts:
        file = IncomeFile(path, [column], others, options, may_be_formulas=[weight])
        (group,) = select([Selection(file, [column], filters)], Factors(weight))
    return group
