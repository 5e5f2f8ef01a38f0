"""Numbers that are probably no amounts: totals, and a survey's codes like 9999999 or -9."""

import shlex

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.cautions import warn
from glorenz.output.words import counted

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
_SMALLEST_TOTAL = 30  # a smaller count is too often the sum of the others by chance


def warn_of_total(place: str, values: Floats, rows: Integers) -> bool:
    """Warn if the largest income is the sum of those above or below it, and say whether it is."""
    top = int(values.argmax())
    with np.errstate(over="ignore", invalid="ignore"):
        parts = values[:top], values[top + 1 :]
        sums = [part.sum() for part in parts if np.count_nonzero(part) > 3]
        is_sum = np.isclose(values[top], sums, rtol=1e-6, atol=0).any()
    if is_sum:
        warn(
            f"{place}, row {rows[top]:,}: {values[top]:,} is the sum of the values "
            "above or below it. If that row is a total, remove it or filter it out."
        )
    return bool(is_sum)


def warn_of_total_people(
    place: str, people: Floats, incomes: Floats, rows: Integers, *, kept: Booleans, chosen: Booleans
) -> None:
    """Warn if a row's count or weight is the sum of the others, as in a table's row "Total".

    The arrays cover the whole file. `kept` marks the group's rows, and `chosen` also those that it
    lost for their income, which a total still counts.
    """
    top = int(np.where(kept, people, 0).argmax())
    with np.errstate(over="ignore", invalid="ignore"):
        is_other = np.isfinite(people) & (people > 0)
        is_other[top] = False
        parts = is_other & kept, is_other & chosen, is_other
        sums = [people[part].sum() for part in parts if np.count_nonzero(part) > 2]
        is_sum = np.isclose(people[top], sums, rtol=1e-9, atol=0).any()
        if not is_sum or people[top] < _SMALLEST_TOTAL:
            return
        # Half of a group may really have the minimum wage or the top code. A total's cell of
        # income holds a mean, a sum or 0 instead.
        other_incomes = incomes[is_other & kept]
        is_minimum_wage = 0 < incomes[top] < other_incomes.min(initial=np.inf)
        is_top_code = other_incomes.max(initial=0) < incomes[top] < 0.999 * other_incomes.sum()
    if not (is_minimum_wage or is_top_code):
        warn(
            f"{place}, row {rows[top]:,}: {people[top]:,.15g} is the sum of the other rows. If "
            "that row is a total, it counts everyone again, so remove it or filter it out."
        )


def warn_of_codes(
    place: str, column: str, values: Floats, effect: str, people: Integers | None = None
) -> None:
    """Warn of the codes that surveys use for 'not in universe' or 'refused'.

    `effect` says what they do here. `people` has the number of people in each row.
    """
    everyone = values if people is None else values.repeat(people)
    codes = [*high_codes(everyone), *negative_codes(everyone)]
    if not codes:
        return
    counts = [np.count_nonzero(values == code) for code in codes]
    found = " and ".join(
        f"{code:.15g} in {counted(count, 'row')}" for code, count in zip(codes, counts, strict=True)
    )
    options = " ".join(f"--missing {shlex.quote(f'{column}={code:.15g}')}" for code in codes)
    warn(
        f"{place} has {found}. Surveys use such codes for 'not in universe' or 'no answer', but "
        f"here they {effect}. To drop them, give {options}."
    )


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
