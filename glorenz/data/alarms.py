"""Numbers in a column of incomes that are probably no incomes: totals, and codes like 9999999."""

import shlex

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.data.cautions import warn
from glorenz.output.words import counted

# 999, 9998, 99999.99 and the like. Surveys use the last digit for the reason, such as "refused".
_NINES = np.array(
    sorted(
        float("9" * digits + ending)
        for digits in range(2, 13)
        for ending in ("5", "6", "7", "8", "9", "9.9", "9.98", "9.99")
    )
)
_NEGATIVE = -np.concatenate([np.arange(1, 10), [66, 77, 88, 97, 98, 99, 888, 8888], _NINES])
_LONG = 99_990  # a code above this is seldom an income by chance
_FAR_OUT = 5  # a shorter code is suspect if it is this many times the largest other income


def warn_of_total(place: str, values: Floats, rows: Integers) -> None:
    top = int(values.argmax())
    with np.errstate(over="ignore", invalid="ignore"):
        parts = values[:top], values[top + 1 :]
        sums = [part.sum() for part in parts if np.count_nonzero(part) > 3]
        is_sum = np.isclose(values[top], sums, 1e-6, 0).any()
    if is_sum:
        warn(
            f"{place}, row {rows[top]:,}: {values[top]:,} is the sum of the values "
            "above or below it. If that row is a total, remove it or filter it out."
        )


def warn_of_codes(place: str, column: str, values: Floats) -> None:
    """Warn of nines, and of -1 to -9, which surveys use for 'not in universe' or 'refused'."""
    if not (codes := [*_high_codes(values), *_negative_codes(values)]):
        return
    counts = [np.count_nonzero(values == code) for code in codes]
    found = " and ".join(
        f"{code:.15g} in {counted(count, 'row')}" for code, count in zip(codes, counts, strict=True)
    )
    options = " ".join(f"--missing {shlex.quote(f'{column}={code:.15g}')}" for code in codes)
    warn(
        f"{place} has {found}. Surveys use such codes for 'not in universe' or 'no answer', but "
        f"here they count as incomes. To drop them, give {options}."
    )


def _high_codes(values: Floats) -> list[float]:
    nearest = _NINES[np.searchsorted(_NINES, values).clip(max=len(_NINES) - 1)]
    is_nines = nearest == values
    if not is_nines.any():
        return []
    others = values[~is_nines]
    highest = others.max(initial=0)

    def is_suspect(code: float, count: int) -> bool:
        if code < _LONG:
            return bool(code > _FAR_OUT * highest > 0)
        by_chance = np.count_nonzero(abs(others - code) <= 50) / 100  # rows at each nearby amount
        fewest = 1 if code > 10 * _LONG else 3
        return bool(code > highest or count >= fewest + 10 * by_chance)

    codes, counts = np.unique(values[is_nines], return_counts=True)
    return [code for code, count in zip(codes, counts, strict=True) if is_suspect(code, count)]


def _negative_codes(values: Floats) -> list[float]:
    """Real losses take many values, so codes are suspect only where no other value is negative."""
    codes = np.unique(values[values < 0])
    if not len(codes) or not np.isin(codes, _NEGATIVE).all() or not (values > 0).any():
        return []
    return list(codes) if codes[0] <= -97 or np.median(values[values > 0]) > 500 else []
