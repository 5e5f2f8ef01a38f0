"""A column of incomes for each side."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glorenz import compare, ordinate_test
from glorenz.errors import InputError
from tests.data.helpers import incomes, only_doubt, samples

RNG = np.random.default_rng(1)
BEFORE = RNG.lognormal(10, 0.5, 40).round()
FRAME = pd.DataFrame({"g": ["a", "b"] * 20, "before": BEFORE, "after": RNG.permutation(BEFORE) + 7})
PAIRS = {"value": None, "by": None, "x_value": "before", "y_value": "after"}


def pairs(found):
    x, y = (group.values[group.units.argsort()] for group in found.groups)
    return list(zip(x, y, strict=True))


def test_each_row_with_both_incomes_is_a_pair():
    frame = FRAME.copy()
    frame.loc[0, "before"] = frame.loc[[1, 2], "after"] = np.nan
    result, kept = compare(frame, t=[0.3, 1], **PAIRS), FRAME[3:]
    expected = ordinate_test(kept["before"], kept["after"], [0.3, 1], paired=True)
    assert_allclose(result.tests["statistic"], expected.statistic)
    assert result.names == ["before", "after"]
    for group in result.groups:
        assert group.dropped == {"before is blank or NA": 1, "after is blank or NA": 2}


def test_a_subsample_keeps_pairs_together_whatever_the_order_of_rows():
    chosen = pairs(samples(FRAME, subsample=10, **PAIRS))
    assert len(chosen) == 10
    assert set(chosen) < set(zip(FRAME["before"], FRAME["after"], strict=True))
    assert pairs(samples(FRAME[::-1], subsample=10, **PAIRS)) == chosen


def test_with_groups_or_two_files_the_columns_make_no_pairs():
    a, b = FRAME[::2], FRAME[1::2]
    for found in (
        samples(FRAME, **PAIRS | {"by": "g"}),
        samples(a[["before"]], b[["after"]], **PAIRS),
    ):
        assert not found.recipe.is_paired
        assert incomes(found) == [sorted(a["before"]), sorted(b["after"])]


def test_one_file_given_twice_has_its_rows_in_both_groups():
    assert "For pairs, name one file" in only_doubt(FRAME, FRAME, **PAIRS)
    assert not samples(FRAME, FRAME, as_is="overlap", **PAIRS).recipe.is_paired


def test_lorenz_curves_of_logs_are_refused():
    assert "Leave out --log" in only_doubt(FRAME, log=True, curve="Lorenz", **PAIRS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y_value": None}, "--x-value and --y-value"),
        ({"y_value": "Before"}, "two columns"),
        ({"x_where": "g = a"}, "filter with --where"),
        ({"methods": "jel"}, "'jel' has no form for paired"),
        ({"curve": "lorentz"}, "Did you mean 'lorenz'"),
    ],
)
def test_what_makes_no_pairs_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        samples(FRAME, **PAIRS | options)
