"""A row "Total" among incomes, counts or weights, and the large numbers that are no totals."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import doubts, only_doubt

BRACKETS = [(5_000, 140), (15_000, 200), (25_000, 310), (35_000, 250), (80_000, 100)]


def table(rows):
    """Group a has these incomes and counts, and b has the plain brackets."""
    labelled = [("a", *row) for row in rows] + [("b", *row) for row in BRACKETS]
    return pd.DataFrame(labelled, columns=["g", "inc", "people"])


@pytest.mark.parametrize("income", [0, 28_200, 160_000, 28_200_000], ids=str)
def test_a_total_is_named_whatever_its_income_and_place(income):
    for place in 0, 3, 5:
        rows = [*BRACKETS[:place], (income, 1_000), *BRACKETS[place:]]
        doubt, *_ = doubts(table(rows), count="people")
        assert f"column people, row {place + 1}: 1,000 is the sum of the other rows" in doubt


def test_a_total_of_weights():
    frame = table([*BRACKETS, (28_200, 1_000)])
    assert "1,000 is the sum" in only_doubt(frame, weight="people", where="inc != 80000")


def test_a_total_also_counts_the_rows_that_are_dropped_for_their_income():
    rows = [(np.nan, 70), (0, 30), *BRACKETS, (28_200, 1_100)]
    assert "1,100 is the sum" in only_doubt(table(rows), count="people", where="inc > 0")


def test_the_total_of_the_whole_file():
    frame = table(BRACKETS)
    frame.loc[len(frame)] = "Total", 28_200, 2_000
    sides = {"by": None, "x_where": "g = a", "y_where": "g != a"}
    assert "2,000 is the sum" in only_doubt(frame, count="people", **sides)


PAY = np.random.default_rng(3).lognormal(10, 0.6, 40).round().tolist()


def payroll(incomes):
    return pd.DataFrame({"g": ["a"] * len(incomes) + ["b"] * 5, "inc": [*incomes, *PAY[:5]]})


def test_a_total_of_incomes_counts_the_rows_that_a_filter_drops():
    assert "is the sum" in only_doubt(payroll([*PAY, sum(PAY)]), where="inc > 15000")


@pytest.mark.parametrize("grand_total", [[], [sum(PAY)]])
@pytest.mark.parametrize("size", [4, 20])
def test_subtotals(size, grand_total):
    blocks = [PAY[start : start + size] for start in range(0, 40, size)]
    incomes = [income for block in blocks for income in [*block, sum(block)]]
    assert "is the sum" in only_doubt(payroll(incomes + grand_total))


@pytest.mark.parametrize(
    "incomes",
    [[*PAY, sum(PAY) + 3], [*PAY, np.mean(PAY), sum(PAY)], [*PAY[:9], sum(PAY), *PAY[9:]]],
    ids=["rounded parts", "below a mean", "shuffled"],
)
def test_totals_that_are_not_just_the_sum_of_the_rows_above(incomes):
    assert "is the sum" in only_doubt(payroll(incomes))


@pytest.mark.parametrize(("mu", "sigma", "size"), [(10, 0.6, 30), (8, 1, 12)])
def test_round_incomes_are_seldom_taken_for_totals(mu, sigma, size):
    rng = np.random.default_rng(5)
    frames = [payroll(rng.lognormal(mu, sigma, size).round(-3)) for _ in range(200)]
    assert sum(bool(doubts(frame)) for frame in frames) <= 4


@pytest.mark.parametrize(
    "rows",
    [
        BRACKETS,  # whose last income is the sum of the others
        [(4_000, 1_000), *BRACKETS],
        [*BRACKETS, (100_000, 1_000)],
        [(5_000, 2), (15_000, 3), (25_000, 20), (35_000, 15)],
    ],
    ids=["round incomes", "minimum wage", "top code", "small counts"],
)
def test_other_sums_raise_no_alarm(rows):
    assert not doubts(table(rows), count="people")
