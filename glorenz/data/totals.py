"""Rows that add up other rows, such as a table's last row "Total"."""

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.cells import Cells

_FEWEST_PARTS = 4  # a value is too often the sum of fewer by chance
_SMALLEST_COUNT = 30  # and so is a smaller count of people, or of the steps of round amounts
_MANY_PARTS = 20  # no real income comes near the sum of so many, so a near miss counts too
_MOST_BLOCKS = 5  # that are checked for subtotals; so many do not add up by chance


def check_total(
    cells: Cells, incomes: Floats, rows: Integers, *, kept: Booleans, chosen: Booleans
) -> bool:
    """Doubt a group with a row that adds up other incomes, and say whether it has one.

    The arrays cover the whole file. `kept` marks the group's rows, and `chosen` also those that it
    lost for their income, which a total still counts.
    """
    top = int(np.where(kept, incomes, -np.inf).argmax())
    has_income = np.isfinite(incomes)
    with np.errstate(over="ignore", invalid="ignore"):
        scopes = kept, chosen & has_income, has_income
        is_total = any(_adds_up_others(incomes, scope, top) for scope in scopes)
        subtotal = None if is_total else _last_subtotal(incomes[kept])
    if is_total:
        seen = f"row {rows[top]:,}: {incomes[top]:,.15g} is the sum of other rows."
    elif subtotal is not None:
        seen = (
            f"row {rows[kept][subtotal]:,}: {incomes[kept][subtotal]:,.15g} is the sum of the rows "
            "just above it, and earlier rows are such subtotals too."
        )
    else:
        return False
    remedy = "A total is no income, so remove it, or leave it out with a filter (--where)."
    cells.doubts.add(f"{cells.place}, {seen}", remedy, "totals")
    return True


def _adds_up_others(incomes: Floats, scope: Booleans, top: int) -> bool:
    """Whether the income at `top` is the sum of those in the scope: above it, below it, or all."""
    total = incomes[top]
    above = incomes[:top][scope[:top]]
    below = incomes[top + 1 :][scope[top + 1 :]]
    everyone = np.append(above, below)
    # The rows next to a total may be a mean or a median, and its parts may have been rounded.
    for parts in everyone, above, above[:-1], above[:-2], below, below[1:], below[2:]:
        if np.isclose(total, parts.sum(), 1e-3, 0) and np.count_nonzero(parts) >= _MANY_PARTS:
            return bool(parts.max() < total)
    for parts in above, below:
        if np.isclose(total, parts.sum(), 1e-6, 0) and np.count_nonzero(parts) >= _FEWEST_PARTS:
            step = np.gcd.reduce((100 * parts).round().astype(np.int64)) / 100
            is_by_chance = total < _SMALLEST_COUNT * step and len(parts) < len(everyone)
            return bool(parts.max() < total and not is_by_chance)
    return False


def _last_subtotal(incomes: Floats) -> int | None:
    """Where the last block ends, if the rows come in blocks that each end with their sum."""
    has_grand_total = np.isclose(2 * incomes[-1], incomes[:-1].sum(), rtol=1e-6, atol=0)
    last = end = len(incomes) - 1 - int(has_grand_total)
    for blocks in range(1, _MOST_BLOCKS + 1):
        sums_upwards = incomes[:end][::-1].cumsum()
        lengths = 1 + np.flatnonzero(np.isclose(sums_upwards, incomes[end], rtol=1e-9, atol=0))
        if not len(lengths) or lengths[0] < _FEWEST_PARTS - 1 or incomes[end] <= 0:
            return None
        end -= lengths[-1] + 1
        if end < 0:
            return last if blocks > 1 else None
    return last


def check_total_of_people(
    cells: Cells,
    people: Floats,
    incomes: Floats,
    rows: Integers,
    *,
    kept: Booleans,
    chosen: Booleans,
) -> None:
    """Doubt a row whose count or weight is the sum of the others. The arrays are as above."""
    top = int(np.where(kept, people, 0).argmax())
    with np.errstate(over="ignore", invalid="ignore"):
        is_other = np.isfinite(people) & (people > 0)
        is_other[top] = False
        parts = is_other & kept, is_other & chosen, is_other
        sums = [people[part].sum() for part in parts if np.count_nonzero(part) > 2]
        is_sum = np.isclose(people[top], sums, rtol=1e-9, atol=0).any()
        if not is_sum or people[top] < _SMALLEST_COUNT:
            return
        # Half of a group may really have the minimum wage or the top code. A total's cell of
        # income holds a mean, a sum or 0 instead.
        other_incomes = incomes[is_other & kept]
        is_minimum_wage = 0 < incomes[top] < other_incomes.min(initial=np.inf)
        is_top_code = other_incomes.max(initial=0) < incomes[top] < 0.999 * other_incomes.sum()
    if not (is_minimum_wage or is_top_code):
        cells.doubts.add(
            f"{cells.place}, row {rows[top]:,}: {people[top]:,.15g} is the sum of the other rows.",
            "A total counts everyone again, so remove it, or leave it out with a filter (--where).",
            "totals",
        )
