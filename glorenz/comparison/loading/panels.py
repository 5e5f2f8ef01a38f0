"""Noticing that the same people are in both groups, or have a row for each imputation.

In both, an id joins rows whose incomes differ but go together. An id alone proves nothing, because
the rows of each group may just be numbered from 1.
"""

import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from glorenz.arrays import Floats, Integers
from glorenz.comparison.loading.clusters import (
    HOUSEHOLD,
    MOST_MEMBERS,
    MOST_ROWS,
    give_as_psu,
    id_columns,
    is_copy,
    psus_of,
)
from glorenz.comparison.recipe import Recipe
from glorenz.data.cells import Cells
from glorenz.data.groups import Group, IncomeFile
from glorenz.data.names import column_key

_FEWEST_IDS = 15
_MOST_IMPUTATIONS = 100
_SHARED = 0.2  # the share of the smaller group that must be in the other too
_NEARLY_ALL = 0.9
_COMPLETE = 1 / 3  # the share of the rows whose id must have all its imputations or years
_SMALL_FILE = 500_000  # cells; in such a file, every column is tried as the id
_Z = 4  # many columns are tried, so a correlation must lie this many standard errors above chance
_PANEL_CORRELATION = 0.2
_IMPUTED_CORRELATION = 0.5


class _Matches(NamedTuple):
    """Two rows for each id, as indices into the values of their groups, in the order of the ids."""

    first: Integers
    second: Integers


def check_panel(files: list[IncomeFile], groups: list[Group], recipe: Recipe) -> bool:
    """Doubt two groups that hold the same people, and say whether they do."""
    x, y = groups
    rows = min(len(x.values), len(y.values), MOST_ROWS)
    has_sign = _go_together(x.values[:rows], y.values[:rows], _PANEL_CORRELATION)
    x_columns, y_columns = (
        _candidates(file, recipe, has_sign) | {name: file.cells[name] for name in recipe.psu}
        for file in files
    )
    y_by_key = {column_key(name): cells for name, cells in y_columns.items()}
    for name, x_cells in x_columns.items():
        if (y_cells := y_by_key.get(column_key(name))) is None:
            continue
        matches = _in_both(x_cells, files[0].index_of(x), y_cells, files[1].index_of(y))
        if matches is None:
            continue
        before, after = x.values[matches.first], y.values[matches.second]
        if is_copy(before, after) or not _go_together(before, after, _PANEL_CORRELATION):
            continue
        place, remedy = str(files[0].path), give_as_psu(name, recipe)
        if files[0] is not files[1]:
            place += f" and {files[1].path}"
            remedy = (
                "Two files count as independent whatever their PSUs, so stack them in one, and "
                f"use --by with --psu {shlex.quote(name)}."
            )
        elif _share_a_psu(files[0], x, y, matches, recipe):
            continue
        elif name in recipe.psu:
            remedy = "Leave out the column of --strata or --psu that tells the groups apart."
        files[0].doubts.add(
            f"{place}: the same {name} stands in both groups, with incomes that go together, as "
            "in a panel.",
            f"Counted as independent, such groups get wrong standard errors. {remedy}",
            "panel",
        )
        return True
    return False


def check_imputations(file: IncomeFile, group: Group, recipe: Recipe) -> None:
    """Doubt a group in which ids have several rows each, with similar incomes."""
    ranks = _ranks(group.values[:MOST_ROWS])
    are_neighbours_alike = _correlation(ranks[:-1], ranks[1:]) > _IMPUTED_CORRELATION / 2
    has_sign = are_neighbours_alike and not _is_sorted_in_runs(ranks)
    for name, cells in _candidates(file, recipe, has_sign).items():
        copies = _rows_of_a_full_id(cells)
        if not 2 <= copies <= _MOST_IMPUTATIONS:
            continue
        matches = _two_of_each(cells, file.index_of(group))
        first, second = group.values[matches.first], group.values[matches.second]
        if not _go_together(first, second, _IMPUTED_CORRELATION):
            continue
        if not _share_a_psu(file, group, group, matches, recipe):
            file.doubts.add(
                f"{file.path}: each {name} has up to {copies} rows with similar incomes, as with "
                "imputations or repeated years.",
                "Counted as independent, such rows show differences that are not there. "
                + give_as_psu(name, recipe),
                "imputations",
            )
            return


def _candidates(file: IncomeFile, recipe: Recipe, has_sign: bool) -> dict[str, Cells]:
    """Reading a large file again is slow, so it takes a sign in its incomes or a likely name."""
    is_small = len(file.rows) * len(file.header) <= _SMALL_FILE
    return id_columns(file, recipe, any_name=is_small or has_sign)


def _in_both(x: Cells, x_rows: Integers, y: Cells, y_rows: Integers) -> _Matches | None:
    """The rows of two groups with the same id. None unless many ids are shared."""
    x_texts, x_ids = x.distinct
    y_texts, y_ids = y.distinct
    if min(len(x_texts), len(y_texts)) < _FEWEST_IDS:
        return None
    if x is not y:  # number the ids of y as those of x
        as_in_x = pc.index_in(y_texts, x_texts).fill_null(-1).to_numpy()
        y_ids = np.where(as_in_x >= 0, as_in_x, len(x_texts) + np.arange(len(y_texts)))[y_ids]
    x_ids, y_ids = x_ids[x_rows], y_ids[y_rows]
    # A household's first member stands for it. Any other id must be that of one row.
    most_rows = MOST_MEMBERS if HOUSEHOLD.search(column_key(x.name)) else 1
    if any(np.mean(np.bincount(ids)[ids] <= most_rows) < _NEARLY_ALL for ids in (x_ids, y_ids)):
        return None
    shared, first, second = np.intersect1d(x_ids, y_ids, return_indices=True)
    if len(shared) < _SHARED * min(np.count_nonzero(np.bincount(ids)) for ids in (x_ids, y_ids)):
        return None
    return _in_order_of_ids(x, shared, first, second)


def _rows_of_a_full_id(cells: Cells) -> int:
    """The number of imputations or years, which many ids have and hardly any exceeds; or else 0.

    The rows of a job or a town have no such limit.
    """
    _, ids = cells.distinct
    sizes = np.bincount(ids)
    most = int(np.quantile(sizes, 0.99, method="lower"))
    return most if np.mean(sizes[ids] == most) >= _COMPLETE else 0


def _two_of_each(cells: Cells, rows: Integers) -> _Matches:
    """Two of these rows for each id, by lot, as the first two of a sorted file are always alike."""
    ids = cells.distinct[1][rows]
    order = np.lexsort([np.random.default_rng(0).random(len(ids)), ids])
    distinct, starts, sizes = np.unique(ids[order], return_index=True, return_counts=True)
    starts = starts[sizes > 1]
    return _in_order_of_ids(cells, distinct[sizes > 1], order[starts], order[starts + 1])


def _in_order_of_ids(cells: Cells, ids: Integers, first: Integers, second: Integers) -> _Matches:
    """Ids that are numbers go by their size, and the others by their first rows."""
    texts = cells.distinct[0].take(ids[:MOST_ROWS]).to_pandas()
    order = pd.to_numeric(texts, errors="coerce").to_numpy(float).argsort(kind="stable")
    return _Matches(first[order], second[order])


def _go_together(a: Floats, b: Floats, least: float) -> bool:
    """Whether each income in `a` is more like its partner in `b` than like that one's neighbours.

    Rows that are sorted by income or age are like their neighbours too, and so show nothing.
    """
    if len(a) < _FEWEST_IDS or (_is_sorted_in_runs(a) and _is_sorted_in_runs(b)):
        return False
    a, b = _ranks(a), _ranks(b)
    own = _correlation(a, b)
    by_order = max(_correlation(a[1:], b[:-1]), _correlation(a[:-1], b[1:]), 0)
    own_z, by_order_z = np.arctanh(np.clip([own, by_order], -0.9999, 0.9999))  # Fisher's z
    return bool(own - by_order >= least and (own_z - by_order_z) * np.sqrt(len(a) - 3) > _Z)


def _ranks(incomes: Floats) -> Floats:
    return pd.Series(incomes).rank().to_numpy()


def _correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) and np.ptp(b) else 0


def _is_sorted_in_runs(incomes: Floats) -> bool:
    """In a random order, half of the steps from one income to the next go up."""
    rises = np.count_nonzero(incomes[1:] > incomes[:-1])
    falls = np.count_nonzero(incomes[1:] < incomes[:-1])
    return bool(max(rises, falls) >= 3 * min(rises, falls))


def _share_a_psu(file: IncomeFile, a: Group, b: Group, matches: _Matches, recipe: Recipe) -> bool:
    psus = psus_of(file, recipe)
    first = psus[file.index_of(a)[matches.first]]
    second = psus[file.index_of(b)[matches.second]]
    return bool(np.mean(first == second) >= _NEARLY_ALL)
