"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.amounts import Amounts
from glorenz.data.columns import ReadOptions
from glorenz.data.files import read_columns
from glorenz.data.filters import COMPARISONS, Filter, parse_filter
from glorenz.data.names import label_key
from glorenz.errors import DataWarning, InputError, shorten, suggest


@dataclass(frozen=True, eq=False)
class Group:
    """`dropped` counts the other rows of the file, each under the first reason that applies.

    `units` has, for each value, the number of its pair or its index into a survey's design.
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


class IncomeFile:
    """The named columns of a file, from which any number of groups can be taken."""

    def __init__(self, path: Path, columns: Sequence[str], options: ReadOptions) -> None:
        self.path, self._options = path, options
        self._table = read_columns(path, list(dict.fromkeys(columns)), options)
        self._labels: dict[str, tuple[list[str], Integers]] = {}
        self._amounts: dict[tuple[str, bool], Amounts] = {}
        if not len(self._table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )

    def labels(self, column: str) -> list[str]:
        """The distinct labels in a column, each as it is first spelt, without the blank."""
        spellings = {label_key(label): label for label in reversed(self._encoded(column)[0])}
        return [" ".join(spellings[key].split()) for key in sorted(spellings) if key]

    def groups(
        self, incomes: Sequence[str], filters: Sequence[Filter], weight: str | None = None
    ) -> list[Group]:
        """A group for each column of incomes, of the rows that pass every filter and have all."""
        kept, dropped = np.ones(len(self._table.rows), bool), dict[str, int]()

        def keep(passing: Booleans, reason: str) -> None:
            if count := int(np.count_nonzero(kept & ~passing)):
                dropped[reason] = dropped.get(reason, 0) + count
            np.logical_and(kept, passing, out=kept)

        def numbers(column: str, *, as_codes: bool = False) -> Floats:
            values = self._numbers(column, as_codes=as_codes).read(kept)
            keep(~np.isnan(values), f"{column} is blank or NA")
            return values

        for rule in sorted(filters, key=lambda rule: rule.is_comparison):
            if rule.is_comparison:
                cells = numbers(rule.column, as_codes=True)
                passing = COMPARISONS[rule.relation](cells, rule.numbers[0])
            else:
                passing = self._passing(rule)
                if rule.reason:
                    keep(passing | self._is_filled(rule.column), f"{rule.column} is blank")
            keep(passing, rule.reason or f"fails {rule.text}")
        values, weights = [numbers(column) for column in incomes], None
        if weight is not None:
            weights = numbers(weight)
            if (negative := kept & (weights < 0)).any():
                raise self._numbers(weight).error(
                    int(negative.argmax()), "is a negative weight. Correct it."
                )
            keep(weights > 0, f"{weight} is 0")
            weights = weights[kept]
        rows = self._table.rows[kept]
        if len(rows) < 2:
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
            raise InputError(
                f"{self.path}: a group has {len(rows)} of {len(kept):,} rows, and needs 2 or "
                f"more. Check the filters. Dropped: {reasons or 'none'}."
            )
        currencies = [self._numbers(column).currency(kept) for column in incomes]
        groups = [
            Group(self.path, amounts[kept], weights, rows, len(kept), dropped, currency)
            for amounts, currency in zip(values, currencies, strict=True)
        ]
        for group in groups:
            _warn_of_total(group)
        return groups

    def _encoded(self, column: str) -> tuple[list[str], Integers]:
        if column not in self._labels:
            encoded = self._table.by_name[column].text.combine_chunks().dictionary_encode()
            self._labels[column] = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        return self._labels[column]

    def _passing(self, rule: Filter) -> Booleans:
        """For a filter on equality or keywords. A value that no row has is likely a slip."""
        if rule.numbers:
            values = self._numbers(rule.column, as_codes=True).values
            matches = [values == number for number in rule.numbers]
            absent = [v for v, match in zip(rule.values, matches, strict=True) if not match.any()]
            passing = np.any(matches, axis=0) == (rule.relation == "=")
        else:
            labels, codes = self._encoded(rule.column)
            passing, known = (
                np.array(list(map(rule.accepts, labels)))[codes],
                set(map(label_key, labels)),
            )
            absent = [value for value in rule.values if label_key(value) not in known]
        if rule.relation == "not contains" and passing.all():
            warnings.warn(f"{self.path}: no row fails {rule.text}.", DataWarning, stacklevel=2)
        if absent and (rule.relation == "=" or (rule.relation == "!=" and not rule.numbers)):
            labels = self.labels(rule.column)
            problem = f"{self.path}: no row has {rule.column} = {shorten(absent[0])}. "
            problem += suggest(absent[0], labels, most=50)
            problem += (
                "" if "".join(labels).isascii() else " If they look garbled, give --encoding."
            )
            if rule.relation == "=":
                raise InputError(problem)
            warnings.warn(problem, DataWarning, stacklevel=2)
        return passing

    def _is_filled(self, column: str) -> Booleans:
        text = pc.utf8_trim_whitespace(self._table.by_name[column].text)
        return pc.not_equal(text, "").to_numpy()

    def _numbers(self, column: str, *, as_codes: bool = False) -> Amounts:
        as_codes &= self._table.by_name[column].codes is not None
        if (column, as_codes) not in self._amounts:
            place = f"{self.path}, column {column}"
            amounts = Amounts(place, self._table, column, self._options, as_codes=as_codes)
            self._amounts[column, as_codes] = amounts
        return self._amounts[column, as_codes]


def read_column(
    path: Path,
    column: str,
    where: Sequence[str],
    weight: str | None,
    options: ReadOptions,
) -> Group:
    """One filtered column of one file."""
    filters = [parse_filter(text) for text in where]
    names = [column, *([weight] if weight else []), *(rule.column for rule in filters)]
    return IncomeFile(path, names, options).groups([column], filters, weight)[0]


def _warn_of_total(group: Group) -> None:
    values, top = group.values, int(group.values.argmax())
    with np.errstate(over="ignore", invalid="ignore"):
        parts = values[:top], values[top + 1 :]
        sums = [part.sum() for part in parts if np.count_nonzero(part) > 3]
        is_sum = np.isclose(values[top], sums, 1e-6, 0).any()
    if is_sum:
        warnings.warn(
            f"{group.file}, row {group.rows[top]:,}: {values[top]:,} is the sum of the values "
            "above or below it. If that row is a total, remove it or filter it out.",
            DataWarning,
            stacklevel=2,
        )
