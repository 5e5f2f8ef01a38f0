"""From a file's rows to a group's incomes, accounting for every row that is left out."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.cells import Cells
from glorenz.data.columns import ReadOptions
from glorenz.data.doubts import Doubts, warn
from glorenz.data.files import read_columns
from glorenz.data.filters import Filter, parse_filter
from glorenz.data.markers import check_markers
from glorenz.data.screening import warn_of_codes, warn_of_total
from glorenz.data.sieve import Sieve
from glorenz.errors import InputError

IN_OTHER_GROUP = "in the other group"  # the one reason to drop a row that loses no data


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


class Selection(NamedTuple):
    """The rows that pass every filter and have every income. Each income makes a group."""

    incomes: Sequence[str]
    filters: Sequence[Filter]


class IncomeFile:
    """The named columns of a file, or of a frame that goes by the name `path`."""

    def __init__(
        self, path: Path, columns: Sequence[str], options: ReadOptions, frame: Any = None
    ) -> None:
        self.path, self._options = path, options
        table = read_columns(path, list(dict.fromkeys(columns)), options, frame)
        if not len(table.rows):
            raise InputError(
                f"{path} has no rows below its header. Check that it was saved in full."
            )
        self.rows = table.rows
        self.cells = {n: Cells(f"{path}, column {n}", table, n, options) for n in table.by_name}
        self.matched = [name for name in table.by_name if name not in columns]  # by the patterns

    def groups(self, selections: Sequence[Selection], weight: str | None = None) -> list[Group]:
        """The groups of all selections, in order. Warnings count the rows of all together."""
        doubts, groups, used = Doubts(), [], dict[str, list[tuple[Booleans, Floats]]]()
        amounts = [name for selection in selections for name in selection.incomes]
        amounts += [weight] if weight else []
        try:
            for incomes, filters in selections:
                sieve = Sieve(self.cells, incomes, amounts, self._options.keep_labelled, doubts)
                sieve.apply(filters)
                values = [sieve.amounts(name) for name in incomes]
                weights = None if weight is None else self._weights(sieve, weight)
                kept = sieve.finish(str(self.path))
                for name, column in zip(incomes, values, strict=True):
                    currency = sieve.currency(name)
                    group = Group(
                        self.path, column, weights, self.rows, len(kept), sieve.dropped, currency
                    ).take(np.flatnonzero(kept))
                    warn_of_total(str(self.path), group.values, group.rows)
                    used.setdefault(name, []).append((kept, column))
                    groups.append(group)
        finally:
            for problem in doubts.sentences():
                warn(problem)
        for name, parts in used.items():
            kept = np.any([rows for rows, _ in parts], axis=0)
            warn_of_codes(self.cells[name].place, name, parts[0][1][kept])
        return groups

    def _weights(self, sieve: Sieve, weight: str) -> Floats:
        weights = sieve.amounts(weight)
        if (negative := sieve.kept & (weights < 0)).any():
            first, count = int(negative.argmax()), int(negative.sum())
            raise InputError(
                f"{self.cells[weight].place}, row {self.rows[first]:,}: {weights[first]:g} is a "
                f"negative weight{f', one of {count:,}' * (count > 1)}. Correct it, or leave out "
                f"such rows with --where {shlex.quote(f'{weight} >= 0')}."
            )
        sieve.keep(weights > 0, f"{weight} is 0")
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
    names = [column, *([weight] if weight else []), *(rule.column for rule in filters)]
    check_markers(options.missing, names)
    return IncomeFile(path, names, options).groups([Selection([column], filters)], weight)[0]
