"""Noticing that a household's income is repeated on the rows of its members.

Those rows are not independent, and a test that takes them to be finds differences that are not
there. But equal incomes also come from minimum wages, top codes, pay scales and rounding. So each
sign here counts only the repeats that those cannot explain.
"""

import re
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.comparison.recipe import Recipe
from glorenz.data.cautions import warn
from glorenz.data.cells import Cells
from glorenz.data.groups import Group, IncomeFile
from glorenz.data.names import column_key
from glorenz.errors import InputError

_FEWEST_ROWS = 30
_MOST_ROWS = 20_000  # more show nothing new, and take time
_MOST_MEMBERS = 15  # of a household; more equal incomes than this have another cause
_REPEATED = 0.2  # the share of the rows that must repeat another row's income
_WINDOW = 20  # neighbouring amounts, among whose rows the weights are shuffled for comparison
_MOST_CELLS = 5_000_000  # that are read in the search for a household's column

# Names of a household's number in common surveys: hhid, SERIALNO, idhh, db030, folio_hogar.
_HOUSEHOLD = re.compile(r"hh|hid|house|hshld|fam|serial|dwell|hogar|menage|haush|domic|^[dh]b030")
_ANY_NUMBER = re.compile(r"^id|id$|^case")


class _Rows(NamedTuple):
    """The rows that are searched for households."""

    positions: Integers  # in the file's columns
    incomes: Floats
    groups: Integers  # 0 or 1
    psus: Integers


def warn_of_households(file: IncomeFile, column: str, groups: list[Group], recipe: Recipe) -> None:
    """Warn if these groups of one file repeat their incomes as the members of households do."""
    group_of_row = np.full(len(file.rows), -1)
    for number, group in enumerate(groups):
        group_of_row[file.index_of(group)] = number
    incomes = file.numbers(column)
    has_income = incomes != 0  # unrelated people share an income of 0
    index = np.flatnonzero((group_of_row >= 0) & has_income)
    if not _are_often_repeated(incomes[index]):
        return
    psus = _psus(file, recipe)
    # A design allows for the repeats within a PSU. But a column that only numbers persons leaves
    # the members of a household in different PSUs.
    apart = index[~_is_repeat(incomes[index], psus[index])] if recipe.psu else index
    if recipe.psu and _psus_hold_the_repeats(incomes, psus, index, apart):
        return
    weights = file.numbers(recipe.weight) if recipe.weight else None
    has_sign = _show_households(incomes, weights, index)

    # Rounded incomes in shuffled rows show no sign, but a household's own column still tells.
    in_use = [name for name in (column, recipe.weight, recipe.psu) if name]
    names = _likely_columns(file, in_use, any_name=has_sign)
    rows = _Rows(index, incomes[index], group_of_row[index], psus[index])
    household = _fitting_column(file, names, rows)
    if recipe.psu:
        has_sign = has_sign and _show_households(incomes, weights, apart)
    if household or has_sign:
        warn(f"{file.path}: {_about_households(column, household, recipe)}")


def _about_households(column: str, household: str | None, recipe: Recipe) -> str:
    """What was seen, the harm that it does, and a remedy that the recipe's other options allow."""
    if household:
        seen = f"the rows with the same {household} share one {column}"
        remedy = f"Give --psu {shlex.quote(household)}."
    else:
        seen = f"many rows repeat another's {column}"
        remedy = (
            "If these are households, give their column as --psu, or keep one row of each and "
            "weight it by its members."
        )
    if recipe.psu:
        harm = f"With {recipe.psu} as the PSU, the tests count them as independent incomes"
    else:
        harm = "The tests count each row as an independent income"
    changes = []
    if recipe.subsample:
        changes.append("--subsample 0")
    # adf is the one test at each t that has a form for every design.
    if "methods" in recipe.model_fields_set and recipe.methods != ["adf"]:
        changes.append("--method adf")
    if changes:
        remedy += f" PSUs do not go with every option, so also give {' '.join(changes)}."
    return (
        f"{seen}, as the members of a household do. {harm}, and so find differences that are not "
        f"there. {remedy}"
    )


def warn_of_members_as_counts(file: IncomeFile, group: Group, count: str) -> None:
    """Warn if a column of counts seems to count each household's members."""
    counts = file.numbers_of(group, count).astype(int)
    if counts.max() == 1 or not _are_small(counts):
        return
    is_named_so = re.search(r"size|member|hh|house|fam", column_key(count))
    if is_named_so or _repeat_although_precise(group.values.repeat(counts)):
        warn(
            f"{file.path}: --count makes each of a row's {count} an independent income. If they "
            "are the members of one household, the tests find differences that are not there. "
            f"Then give {count}, times any sampling weight, as --weight instead."
        )


def _are_often_repeated(incomes: Floats) -> bool:
    if len(incomes) < _FEWEST_ROWS:
        return False
    return _share_repeated(incomes[_middle_band(incomes)]) >= _REPEATED


def _show_households(incomes: Floats, weights: Floats | None, index: Integers) -> bool:
    """Whether the rows at `index` show any of the three signs of households."""
    band = index[_middle_band(incomes[index])]
    return (
        _repeat_in_neighbouring_rows(incomes[index[:_MOST_ROWS]])
        or (weights is not None and _repeat_with_their_weights(incomes[band], weights[band]))
        or _repeat_although_precise(incomes[band])
    )


def _psus(file: IncomeFile, recipe: Recipe) -> Integers:
    """A number for each row's PSU. Without --psu, each row is its own."""
    if not recipe.psu:
        return np.arange(len(file.rows))
    _, psus = file.cells[recipe.psu].distinct
    if not recipe.strata:
        return psus
    strata_names, strata = file.cells[recipe.strata].distinct
    return psus.astype(np.int64) * len(strata_names) + strata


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
    share = min(_MOST_ROWS / len(incomes), 1)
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
    by_chance = np.mean(incomes[_MOST_MEMBERS:] == incomes[:-_MOST_MEMBERS])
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


def _repeat_although_precise(incomes: Floats) -> bool:
    """Whether most amounts occur a few times, although they are too precise to agree by chance."""
    amounts, counts = np.unique(incomes, return_counts=True)
    is_round = amounts % 100 == 0
    amounts, counts = amounts[~is_round], counts[~is_round]
    if len(amounts) < _FEWEST_ROWS:
        return False
    # Rounded amounts keep their distance, while some precise ones fall very close together.
    gaps = np.diff(amounts)
    is_precise = np.mean(gaps < np.median(gaps) / 20) > 0.02
    is_mostly_repeated = np.mean(counts > 1) > 0.5
    return bool(is_precise and is_mostly_repeated and _are_small(counts))


def _are_small(sizes: Integers) -> bool:
    """Whether nearly all rows lie in clusters no larger than a household."""
    return bool(sizes[sizes <= _MOST_MEMBERS].sum() >= 0.9 * sizes.sum())


def _likely_columns(file: IncomeFile, in_use: list[str], *, any_name: bool) -> list[str]:
    """The columns that may number the households, with the likeliest names first."""
    taken = {column_key(name) for name in in_use}
    keys = [column_key(name) for name in file.header]
    free = [
        (name, key)
        for name, key in zip(file.header, keys, strict=True)
        if key not in taken and keys.count(key) == 1
    ]
    names = [name for name, key in free if _HOUSEHOLD.search(key)]
    names += [name for name, key in free if _ANY_NUMBER.search(key)]
    if any_name:
        names += [name for name, _ in free]
    most = max(_MOST_CELLS // len(file.rows), 3)
    return list(dict.fromkeys(names))[:most]


def _fitting_column(file: IncomeFile, names: list[str], rows: _Rows) -> str | None:
    """The column that gathers the rows into households with one income, which the PSUs split."""
    if not names:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # the first reading gave them
            others = file.with_columns(names)
    except InputError:  # such as a column of lists, which the user did not ask for
        return None
    households = {}  # how many each fitting column makes
    for name in names:
        cells = others.cells[name]
        _, labels = cells.distinct
        labels = labels[rows.positions].astype(np.int64)
        # Two groups, such as two years, may use the same numbers for their households.
        for keys in labels, 2 * labels + rows.groups:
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
    return follows_income and not _HOUSEHOLD.search(column_key(cells.name))
