"""A survey's codes for "no answer", like 9999999 or -9, among the numbers of a column."""

import shlex

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.data.cells import Cells
from glorenz.output.words import counted, in_series

# 999, 9998, 99999.99 and the like. Surveys use the last digit for the reason, such as "refused".
_NINES = [
    float("9" * digits + ending)
    for digits in range(2, 13)
    for ending in ("5", "6", "7", "8", "9", "9.9", "9.98", "9.99")
]
# A column of small numbers, such as a household's size or years of schooling, has short codes.
_SHORT = [77, 88, 95, 96, 97, 98, 99, 99.9, 99.99, 777, 888]
_HIGH = np.sort(_SHORT + _NINES)
_LONG = 99_990  # a code above this is seldom an income by chance
_FAR_OUT = 4  # a shorter code is suspect if it is this many times the largest other value

_NEGATIVE = -np.concatenate(
    [
        np.arange(1, 26),
        [9.99],
        _HIGH,
        [int(digit * length) for digit in "12345678" for length in range(2, 10)],  # like 8888
        [int(first + "9" * length) for first in "12345678" for length in range(3, 9)],  # like 19999
        [int(first + "9" * length + "8") for first in "12345678" for length in range(2, 8)],
    ]
)
_SMALL_SCALE = 500  # with a median below this, as for hourly wages, -9 may be a real amount

_FAR_BEYOND = 5  # any repeated value is a code if it is this many times the size of all others
_MOST_CODES = 9  # that a survey has, for its reasons for no answer
# In a column with fewer other amounts, wide gaps are usual: as between the weights of strata.
_FEWEST_AMOUNTS, _FEWEST_INCOMES = 10, 4
_FEWEST_CLUSTERS = 10  # fewer are no households


def check_codes(
    cells: Cells, values: Floats, effect: str, people: Integers | None, clusters: Integers | None
) -> None:
    """Doubt the codes that surveys use for 'not in universe' or 'refused'.

    `effect` says what they do here. `people` has the number of people in each row, and `clusters`
    numbers any clusters, within which rows may share a value.
    """
    everyone = values if people is None else values.repeat(people)
    codes = {*high_codes(everyone), *negative_codes(everyone)}
    if clusters is not None and people is not None:
        clusters = clusters.repeat(people)
    fewest = _FEWEST_INCOMES if cells.is_income else _FEWEST_AMOUNTS
    codes |= {*_far_codes(everyone, clusters, codes, fewest)}
    if not codes:
        return
    found = in_series(
        f"{code:.15g} in {counted(np.count_nonzero(values == code), 'row')}"
        for code in sorted(codes)
    )
    markers = [shlex.quote(f"{cells.name}={code:.15g}") for code in sorted(codes)]
    cells.doubts.add(
        f"{cells.place} has {found}.",
        f"Surveys use such codes for 'not in universe' or 'no answer', but here they would "
        f"{effect}. To drop them, give --missing {' --missing '.join(markers)}.",
        "codes",
    )


def _far_codes(
    values: Floats, clusters: Integers | None, known: set[float], fewest: int
) -> list[float]:
    """The values that lie far beyond `fewest` or more other amounts, if one of them is repeated."""
    amounts, counts = np.unique(values, return_counts=True)
    order = abs(amounts).argsort()[::-1][: _MOST_CODES + len(known) + fewest]
    order = order[~np.isin(amounts[order], list(known))]
    sizes = abs(amounts[order])
    is_before_gap = sizes[:-1] / _FAR_BEYOND >= sizes[1:]
    before_gaps = np.flatnonzero(is_before_gap[: max(len(sizes) - fewest, 0)])
    if not len(before_gaps):
        return []
    beyond = order[: before_gaps[-1] + 1]
    if counts[beyond].sum() > len(values) / 2 and len(beyond) > 1:  # they are the usual amounts
        return []

    def is_repeated(amount: float, count: int) -> bool:
        if count < 2 or clusters is None or len(np.unique(clusters)) < _FEWEST_CLUSTERS:
            return count > 1
        return len(np.unique(clusters[values == amount])) > 1

    repeated = [i for i in beyond if is_repeated(amounts[i], counts[i])]
    return amounts[beyond].tolist() if repeated else []


def high_codes(values: Floats) -> list[float]:
    """The codes like 99 or 99999 that lie far above the rest, or are too frequent for chance."""
    nearest = _HIGH[np.searchsorted(_HIGH, values).clip(max=len(_HIGH) - 1)]
    is_code_like = nearest == values
    if not is_code_like.any():
        return []
    others = values[~is_code_like]
    highest = others.max(initial=0)

    def is_suspect(code: float, count: int) -> bool:
        if code < _LONG:
            return bool(code > _FAR_OUT * highest > 0)
        fewest = 1 if code > 10 * _LONG else 3
        return bool(code > highest or count >= fewest + 10 * _rows_at_each_amount(others, code))

    codes, counts = np.unique(values[is_code_like], return_counts=True)
    return [code for code, count in zip(codes, counts, strict=True) if is_suspect(code, count)]


def negative_codes(values: Floats) -> list[float]:
    """The negative values that are no real losses, which would spread over many amounts."""
    amounts, counts = np.unique(values[values < 0], return_counts=True)
    if not len(amounts) or not (values > 0).any():
        return []
    is_code_like = np.isin(amounts, _NEGATIVE)
    losses = amounts[~is_code_like].repeat(counts[~is_code_like])
    positive = values[values > 0]
    is_large_scale = np.median(positive) > _SMALL_SCALE

    def is_suspect(amount: float, count: int, looks_like_code: bool) -> bool:
        if not looks_like_code:
            # Such as -100. Where amounts are rounded, +100 is at least as frequent as a real -100.
            is_most_losses = amount.is_integer() and count >= max(10, 0.8 * len(losses))
            return bool(is_most_losses and count > 2 * np.count_nonzero(positive == -amount))
        is_off_the_scale = is_large_scale or amount <= -66
        if is_off_the_scale and not len(losses):
            return True
        by_chance = 10 * _rows_at_each_amount(losses, amount)
        if amount > -100:  # small corrections of pay fall on whole amounts too, but are rare
            by_chance += len(values) / 2000
        # On a small scale, real losses take most whole amounts up to 0, and go on as small gains.
        reaches_zero = np.count_nonzero(amounts > amount) >= (-amount - 1) / 2
        if reaches_zero and not is_off_the_scale:
            by_chance += 2 * np.count_nonzero((positive == 1) | (positive == 2))
        return count >= 3 + by_chance

    # One row's amount is suspect only where no real loss is, which saves looking at each of many.
    candidates = np.flatnonzero((counts > 2) | (len(losses) == 0))
    return [amounts[i] for i in candidates if is_suspect(amounts[i], counts[i], is_code_like[i])]


def _rows_at_each_amount(values: Floats, near: float) -> float:
    """How many of the values there are for each whole amount, within 50 of this one."""
    return np.count_nonzero(abs(values - near) <= 50) / 100
