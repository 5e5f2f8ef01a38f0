"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.amounts import Amounts
from glorenz.data.columns import ReadOptions
from glorenz.data.files import read_columns
from glorenz.data.filters import COMPARISONS, Filter, parse_filter
from glorenz.data.names import label_key
from glorenz.errors import DataWarning, InputError, shorten, suggest


@dataclass(frozen=True, eq=False)
class Group:
    """`dropped` counts the other rows of the file, each under the first reason that applies."""

    file: Path
    values: Floats
    weights: Floats | None
    rows: Integers
    rows_read: int
    dropped: dict[str, int]

    def take(self, index: Integers) -> "Group":
        weights = None if self.weights is None else self.weights[index]
        return replace(self, values=self.values[index], weights=weights, rows=self.rows[index])


class IncomeFile:
    """The named columns of a file, from which any number of groups can be taken."""

    def __init__(self, path: Path, columns: Sequence[str], options: ReadOptions) -> None:
        self.path, self._options = path, options
        self._table = read_columns(path, list(dict.fromkeys(columns)), options)
        self._labels: dict[str, tuple[list[str], Integers]] = {}
        self._amounts: dict[str, Amounts] = {}
        if not len(self._table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )

    def labels(self, column: str) -> list[str]:
        """The distinct labels in a column, each as it is first spelt, without the blank."""
        spellings = {label_key(label): label for label in reversed(self._encoded(column)[0])}
        return [" ".join(spellings[key].split()) for key in sorted(spellings) if key]

    def group(self, value: str, filters: Sequence[Filter], weight: str | None = None) -> Group:
        """The rows that pass every filter and have a value. Filters on text come first."""
        kept, dropped = np.ones(len(self._table.rows), bool), {}

        def keep(passing: Booleans, reason: str) -> None:
            if count := int(np.count_nonzero(kept & ~passing)):
                dropped[reason] = count
            np.logical_and(kept, passing, out=kept)

        def numbers(column: str) -> Floats:
            values = self._numbers(column).read(kept)
            keep(~np.isnan(values), f"{column} is blank or NA")
            return values

        for rule in sorted(filters, key=lambda rule: rule.is_numeric):
            if rule.is_numeric:
                passing = COMPARISONS[rule.relation](numbers(rule.column), float(rule.values[0]))
            else:
                passing = self._passing(rule)
            keep(passing, f"fails {rule.text}")
        values, weights = numbers(value), None
        if weight is not None:
            weights = numbers(weight)
            if (negative := kept & (weights < 0)).any():
                raise self._numbers(weight).error(
                    int(negative.argmax()), "is a negative weight. Correct it."
                )
            keep(weights > 0, f"{weight} is 0")
            weights = weights[kept]
        rows = self._table.rows[kept]
        group = Group(self.path, values[kept], weights, rows, len(kept), dropped)
        if len(rows) < 2:
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
            raise InputError(
                f"{self.path}: a group has {len(rows)} of {len(kept):,} rows, and needs 2 or "
                f"more. Check the filters. Dropped: {reasons or 'none'}."
            )
        _warn_of_total(group)
        return group

    def _encoded(self, column: str) -> tuple[list[str], Integers]:
        if column not in self._labels:
            encoded = self._table.by_name[column].text.combine_chunks().dictionary_encode()
            self._labels[column] = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        return self._labels[column]

    def _passing(self, rule: Filter) -> Booleans:
        labels, codes = self._encoded(rule.column)
        if rule.relation == "=":
            known = set(map(label_key, labels))
            for value in (value for value in rule.values if label_key(value) not in known):
                hint = suggest(value, self.labels(rule.column), most=50)
                raise InputError(
                    f"{self.path}: no row has {rule.column} = {shorten(value)}. {hint}"
                )
        return np.array([rule.accepts(label) for label in labels])[codes]

    def _numbers(self, column: str) -> Amounts:
        if column not in self._amounts:
            place = f"{self.path}, column {column}"
            self._amounts[column] = Amounts(place, self._table, column, self._options)
        return self._amounts[column]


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
    return IncomeFile(path, names, options).group(column, filters, weight)


def _warn_of_total(group: Group) -> None:
    values, last = group.values, group.values[-1]
    with np.errstate(over="ignore"):
        is_sum = np.count_nonzero(values) > 4 and np.isclose(last, values[:-1].sum(), 1e-6, 0)
    if is_sum:
        warnings.warn(
            f"{group.file}, row {group.rows[-1]:,}: {last:,} is the sum of the values above it. "
            "If that row is a total, remove it or filter it out.",
            DataWarning,
            stacklevel=2,
        )
