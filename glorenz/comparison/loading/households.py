"""Noticing that a household's income is repeated on the rows of its members.

Those rows are not independent, and a test that takes them to be finds differences that are not
there. But equal incomes also come from minimum wages, top codes, pay scales and rounding. So each
sign here counts only the repeats that those cannot explain.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.comparison.loading.clusters import (
    HOUSEHOLD,
    MOST_MEMBERS,
    MOST_ROWS,
    give_as_psu,
    id_columns,
    psus_of,
)
from glorenz.comparison.recipe import Recipe
from glorenz.data.cells import Cells
from glorenz.data.groups import Group, IncomeFile
from glorenz.data.names import column_key

_FEWEST_ROWS = 30
_REPEATED = 0.2  # the share of the rows that must repeat another row's income
_WINDOW = 20  # neighbouring amounts, among whose rows the weights are shuffled for comparison


class _Rows(NamedTuple):
    """The rows that are searched for households."""

    positions: Integers  # in the file's columns
    incomes: Floats
    groups: Integers  # counted from 0
    psus: Integers


def check_households(
    file: IncomeFile, column: str, groups: list[Group], recipe: Recipe, compared_with: Floats
) -> bool:
    """Doubt groups that repeat their incomes as households' members do, and say if a column fits.

    `compared_with` has the incomes of any independent group that is not among these.
    """
    group_of_row = np.full(len(file.rows), -1)
    for number, group in enumerate(groups):
        group_of_row[file.index_of(group)] = number
    incomes = file.numbers(column)
    has_income = incomes != 0  # unrelated people share an income of 0
    index = np.flatnonzero((group_of_row >= 0) & has_income)
    if not _are_often_repeated(incomes[index]):
        return False
    psus = psus_of(file, recipe)
    # A design allows for the repeats within a PSU. But a column that only numbers persons leaves
    # the members of a household in different PSUs.
    apart = index[~_is_repeat(incomes[index], psus[index])] if recipe.psu else index
    if recipe.psu and _psus_hold_the_repeats(incomes, psus, index, apart):
        return False
    weights = file.numbers(recipe.weight) if recipe.weight else None

    def show_households(rows: Integers) -> bool:
        band = rows[_middle_band(incomes[rows])]
        in_groups = (group_of_row[band] == number for number in range(len(groups)))
        return (
            _repeat_in_neighbouring_rows(incomes[rows[:MOST_ROWS]])
            or (weights is not None and _repeat_with_their_weights(incomes[band], weights[band]))
            or any(
                _repeat_although_precise(
                    incomes[band[own]], np.append(incomes[band[~own]], compared_with)
                )
                for own in in_groups
            )
        )

    has_sign = show_households(index)

    # Rounded incomes in shuffled rows show no sign, but a household's own column still tells.
    rows = _Rows(index, incomes[index], group_of_row[index], psus[index])
    household = _fitting_column(id_columns(file, recipe, any_name=has_sign), rows)
    if recipe.psu:
        has_sign = has_sign and show_households(apart)
    if household:
        seen = f"the rows with the same {household} share one {column}"
        remedy = give_as_psu(household, recipe)
    elif has_sign:
        seen = f"many rows repeat another's {column}"
        remedy = (
            "If these are households, give their column as --psu, or keep one row of each and "
            "weight it by its members."
        )
    else:
        return False
    file.doubts.add(
        f"{file.path}: {seen}, as the members of a household do.",
        f"Counted as independent, such rows show differences that are not there. {remedy}",
        "households",
    )
    return household is not None


def check_members_as_counts(file: IncomeFile, group: Group, count: str) -> None:
    """Doubt a column of counts that seems to count each household's members."""
    counts = file.numbers_of(group, count).astype(int)
    if counts.max() == 1 or not _are_small(counts):
        return
    is_named_so = re.search(r"size|member|hh|house|fam", column_key(count))
    if is_named_so or _repeat_although_precise(group.values.repeat(counts), np.empty(0)):
        file.doubts.add(
            f"{file.path}: --count makes each of a row's {count} an independent income.",
            "If they are the members of one household, they show differences that are not there. "
            f"Then give {count}, times any sampling weight, as --weight instead.",
            "households",
        )


def _are_often_repeated(incomes: Floats) -> bool:
    if len(incomes) < _FEWEST_ROWS:
        return False
    return _share_repeated(incomes[_middle_band(incomes)]) >= _REPEATED


def _psus_hold_the_repeats(
    incomes: Floats, psus: Integers, index: Integers, apart: Integers
) -> bool:
    """Whether equal incomes mostly share a PSU. `apart` has one row for each income in each PSU."""
    if not _are_often_repeated(incomes[apart]):
        return True
    # Rounded incomes repeat across PSUs too, but then seldom in neighbouring rows.
    repeats_neighbour = np.diff(incomes[index]) == 0
    shares_psu = np.diff(psus[index]) == 0
    return bool(repeats_neighbour.any() and shares_psu[repeats_neighbour].mean() > 0.9)


def _middle_band(incomes: Floats) -> Integers:
    """The rows with middling incomes. A household lies wholly inside this band, or outside."""
    share = min(MOST_ROWS / len(incomes), 1)
    low, high = np.quantile(incomes, [0.5 - share / 2, 0.5 + share / 2])
    return np.flatnonzero((low <= incomes) & (incomes <= high))


def _is_repeat(*columns: Floats | Integers) -> Booleans:
    """The rows that equal an earlier row in all these columns."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.duplicated().to_numpy()


def _share_repeated(*columns: Floats | Integers) -> float:
    return float(_is_repeat(*columns).mean())


def _repeat_in_neighbouring_rows(incomes: Floats) -> bool:
    """Whether equal incomes come in short runs, in a file that is not sorted by income."""
    is_repeat = incomes[1:] == incomes[:-1]
    # Rows that are further apart than any household's show how often incomes agree anyway.
    by_chance = np.mean(incomes[MOST_MEMBERS:] == incomes[:-MOST_MEMBERS])
    if is_repeat.mean() - 2 * by_chance < _REPEATED:
        return False
    run_of_row = np.append(0, np.cumsum(~is_repeat))
    run_lengths = np.bincount(run_of_row)
    if len(run_lengths) < 10 or not _are_small(run_lengths):
        return False
    # In a random order, the incomes turn from rising to falling or back at 2 steps in 3.
    rises = np.diff(incomes)[~is_repeat] > 0
    return bool(np.mean(rises[1:] != rises[:-1]) > 0.55)


def _repeat_with_their_weights(incomes: Floats, weights: Floats) -> bool:
    """Whether equal incomes have equal weights too, far more often than similar incomes do."""
    if len(np.unique(weights)) < 10:  # such weights belong to strata, which may be of income
        return False
    order = incomes.argsort()
    incomes, weights = incomes[order], weights[order]
    _, rank_of_amount = np.unique(incomes, return_inverse=True)
    window = rank_of_amount // _WINDOW
    lottery = np.random.default_rng(0).random(len(incomes))
    shuffled = np.lexsort([lottery, window])  # a random order within each window
    by_chance = _share_repeated(incomes, weights[shuffled])
    return _share_repeated(incomes, weights) - 2 * by_chance >= _REPEATED


def _repeat_although_precise(incomes: Floats, of_other_group: Floats) -> bool:
    """Whether most amounts occur a few times, although they are too precise to agree by chance.

    Amounts that the other group has too are the steps of a pay scale, which mislead no test.
    """
    amounts, counts = np.unique(incomes, return_counts=True)
    is_round = amounts % 100 == 0
    amounts, counts = amounts[~is_round], counts[~is_round]
    if len(amounts) < _FEWEST_ROWS:
        return False
    # Rounded amounts keep their distance, while some precise ones fall very close together.
    gaps = np.diff(amounts)
    is_precise = np.mean(gaps < np.median(gaps) / 20) > 0.02
    is_mostly_repeated = np.mean(counts > 1) > 0.5
    is_scale = np.isin(amounts, of_other_group).mean() > 0.5
    return bool(is_precise and is_mostly_repeated and _are_small(counts) and not is_scale)


def _are_small(sizes: Integers) -> bool:
    """Whether nearly all rows lie in clusters no larger than a household."""
    return bool(sizes[sizes <= MOST_MEMBERS].sum() >= 0.9 * sizes.sum())


def _fitting_column(columns: dict[str, Cells], rows: _Rows) -> str | None:
    """The column that gathers the rows into households with one income, which the PSUs split."""
    households = {}  # how many each fitting column makes
    for name, cells in columns.items():
        _, labels = cells.distinct
        labels = labels[rows.positions].astype(np.int64)
        # Groups, such as years, may use the same numbers for their households.
        for keys in labels, labels * (rows.groups.max() + 1) + rows.groups:
            first_rows = _first_members(keys, rows.incomes)
            if first_rows is None:
                continue
            is_split = _share_repeated(keys, rows.psus) < _share_repeated(keys) / 2
            is_amount = _is_an_amount(cells, rows.positions[first_rows], rows.incomes[first_rows])
            if is_split and not is_amount:
                households[name] = len(first_rows)
            break
    # Only the household's own number tells apart two households with the same income.
    return max(households, key=households.__getitem__, default=None)


def _first_members(keys: Integers, incomes: Floats) -> Integers | None:
    """The first row of each household that these keys make. None if they make no households."""
    _, first_rows, household, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    has_one_income = np.mean(incomes == incomes[first_rows][household]) >= 0.98
    is_repeated = len(sizes) <= (1 - _REPEATED) * len(keys)
    return first_rows if has_one_income and is_repeated and _are_small(sizes) else None


def _is_an_amount(cells: Cells, index: Integers, incomes: Floats) -> bool:
    """Whether a column repeats only because it is an amount too, such as a tax or a log."""
    texts, labels = cells.distinct
    numbers = pd.to_numeric(texts.take(labels[index]).to_pandas(), errors="coerce")
    if numbers.isna().mean() > 0.5:
        return False
    if (numbers % 1 > 0).any():
        return True
    with np.errstate(invalid="ignore", divide="ignore"):  # all incomes may be the same
        rank_correlation = numbers.rank().corr(pd.Series(incomes).rank())
    follows_income = abs(rank_correlation) > 0.5
    return follows_income and not HOUSEHOLD.search(column_key(cells.name))
