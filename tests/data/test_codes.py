"""Codes and placeholders for "no answer", in each column that can hold them."""

import re

import numpy as np
import pandas as pd
import pytest

from glorenz.errors import InputError
from tests.data.helpers import FORMATS, doubts, only_doubt, samples, saved_as

RNG = np.random.default_rng(4)
ROWS = 120
PEOPLE = pd.DataFrame(
    {
        "g": ["a", "b"] * (ROWS // 2),
        "inc": RNG.lognormal(10, 0.8, ROWS).round(),
        "w": RNG.uniform(1, 3, ROWS).round(2),
        "age": RNG.integers(18, 80, ROWS),
        "size": RNG.integers(1, 6, ROWS),
        "s": np.arange(ROWS) // 40 + 1,
        "p": np.arange(ROWS) // 10 + 1001,
    }
)
PEOPLE["cases"] = PEOPLE["size"] + 20  # Counts as small as a household raise an alarm of their own.
DESIGN = {"weight": "w", "strata": "s", "psu": "p"}
every_format = pytest.mark.parametrize("form", FORMATS)


def with_cells(column, cells):
    """The cells take the place of the column's first ones."""
    rest = PEOPLE[column][len(cells) :]
    return PEOPLE.assign(
        **{column: [*cells, *(rest.map(str) if isinstance(cells[0], str) else rest)]}
    )


def codes_named(source, **options):
    return re.findall(r"--missing \w+=(-?[\d.]*\d)", " ".join(doubts(source, **options)))


@every_format
def test_a_negative_code_is_named_and_then_reported_as_that_code(form):
    source = saved_as(form, with_cells("inc", [-19999] * 12 + [-1200, np.nan]))
    assert re.search("-19999 in 12 rows.*--missing inc=-19999", only_doubt(source))
    found = samples(source, missing="inc=-19999")
    assert found.groups[1].dropped == {
        "in the other group": 60,
        "inc is -19999": 6,
        "inc is blank or NA": 1,
    }


LOSSES = (-RNG.lognormal(8, 1, 30).round()).tolist()


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        ([-9] * 10 + [-1200], ["-9"]),
        ([-9] * 10 + [-8] * 4 + LOSSES, ["-9", "-8"]),
        ([-10] * 6 + [-4] * 6, ["-10", "-4"]),
        ([-7777] * 5 + LOSSES, ["-7777"]),
        ([-100] * 12, ["-100"]),
        (LOSSES, []),
        ([-5000] * 12 + LOSSES, []),  # a round loss, or a bottom code
        ([-1234] * 5, []),  # one household's loss
    ],
)
def test_which_negative_values_look_like_codes(cells, codes):
    assert codes_named(with_cells("inc", cells)) == codes


def test_a_small_code_shows_among_hourly_wages_but_not_among_small_gains_and_losses():
    wages = PEOPLE.assign(inc=(PEOPLE["inc"] / 2000).round(2).mask(PEOPLE.index < 8, -1))
    assert codes_named(wages) == ["-1"]
    rng = np.random.default_rng(7)
    for step in 1, 1000:
        for size in 100, 10_000:
            changes = rng.normal(3, 4, size).round() * step
            assert not doubts(pd.DataFrame({"g": np.arange(size) % 2, "inc": changes}))


@pytest.mark.parametrize(
    ("column", "code", "options", "effect"),
    [
        ("w", 9999, {"weight": "w"}, "count as weights"),
        ("size", 999, {"divide_by": "size"}, "count as divisors"),
        ("w", 99, {"weight": "w"}, "count as weights"),
        ("size", 99, {"divide_by": "size"}, "count as divisors"),
        ("size", 88, {"divide_by": "size"}, "count as divisors"),
        ("size", 98, {"where": "size > 1"}, "pass the filters"),
        ("size", 99, {"where": "size != 3"}, "pass the filters"),
        ("cases", 999, {"count": "cases"}, "count as counts"),
        ("age", -9, {"where": "age < 65"}, "pass the filters"),
        ("size", -9, {"where": "size != 3"}, "pass the filters"),
        ("age", 999, {"where": "age >= 30"}, "pass the filters"),
    ],
)
def test_codes_in_the_other_columns_of_numbers(column, code, options, effect):
    frame = with_cells(column, [code] * 6)
    assert re.search(f"{code} in 6 rows.*{effect}", only_doubt(frame, **options))
    options = options | {"missing": f"{column}={code}"}
    if "!=" in options.get("where", ""):  # which keeps missing values
        assert "add the filter 'size is not missing'" in only_doubt(frame, **options)
    else:
        assert samples(frame, **options).groups[0].dropped[f"{column} is {code}"] == 3


@every_format
@pytest.mark.parametrize(
    "cells", [[8_888_888] * 2, [7_654_321] * 6 + [5_000_000] * 3, [-4_242_424] * 2]
)
def test_a_repeated_value_far_beyond_all_others_is_a_code(form, cells):
    source = saved_as(form, with_cells("inc", cells))
    assert codes_named(source) == [str(code) for code in sorted(set(cells))]


def test_a_far_code_beside_a_single_one_among_brackets_and_in_a_table_of_counts():
    assert codes_named(with_cells("inc", [8_888_888] * 9 + [7_777_777])) == ["7777777", "8888888"]
    brackets = PEOPLE.assign(inc=(PEOPLE["size"] * 1500).mask(PEOPLE.index < 4, 8_888_888))
    assert codes_named(brackets) == ["8888888"]
    assert codes_named(with_cells("inc", [8_888_888]), count="cases") == ["8888888"]


def test_far_values_that_are_no_codes():
    assert not doubts(with_cells("inc", [8_888_888]))
    assert not doubts(with_cells("inc", [2.5 * PEOPLE["inc"].max()] * 6))  # a top code's mean
    assert not doubts(with_cells("inc", [8_888_888] * 3), **DESIGN)  # one household, in one PSU
    assert not doubts(PEOPLE.assign(w=PEOPLE["s"].map({1: 1, 2: 4, 3: 60})), weight="w")


def test_an_age_or_a_price_level_of_99_is_no_code():
    assert not doubts(with_cells("age", [99] * 6), where="age >= 30")
    assert not doubts(PEOPLE.assign(prices=PEOPLE["size"] + 94), divide_by="prices")


def test_a_code_that_a_filter_drops_raises_no_alarm():
    assert not doubts(with_cells("age", [-9] * 6), where="age >= 30")


@pytest.mark.parametrize(
    ("marker", "advice"),
    [
        ("inc=-10,-4", "repeat the option: --missing inc=-10 --missing inc=-4."),
        ("-10 -4", "repeat the option: --missing -10 --missing -4."),
        ("inc=-10:-1", "It takes no range"),
        ("inc=<0", "It takes no range"),
    ],
)
def test_a_marker_that_is_written_wrongly(marker, advice):
    codes, about_the_marker = doubts(with_cells("inc", [-10] * 6 + [-4] * 6), missing=marker)
    assert "--missing inc=-10 --missing inc=-4" in codes
    assert "matches no cell" in about_the_marker
    assert advice in about_the_marker


def test_a_code_that_the_data_lack_is_only_a_remark():
    assert "matches no cell" in samples(PEOPLE, missing="inc=-10").remarks[0]
    assert "No income is 40" in samples(PEOPLE, missing=40, where="age > 0").remarks[0]


def test_a_marker_may_match_in_one_file_only_and_by_value():
    priced = with_cells("inc", ["($9.00)", "$5.00"])
    found = samples(PEOPLE, priced, by=None, missing=[-9, "NA"])
    assert found.groups[1].dropped == {"inc is -9": 1}


@pytest.mark.parametrize("column", ["s", "p"])
@pytest.mark.parametrize(
    "cell", [".", " .a", "NaN", "nan", "#N/A", "NULL", "n/a", "<NA>", "-", "?"]
)
def test_a_placeholder_in_a_design_is_refused_as_a_blank_is(column, cell):
    with pytest.raises(InputError, match=rf"column {column}: the \w+ is missing \(.*\) in 3 rows"):
        samples(with_cells(column, [cell] * 3), **DESIGN)


@every_format
def test_placeholders_and_padded_numbers_in_every_format(form):
    with pytest.raises(InputError, match=r"the PSU is missing \('NULL'\) in 1 row"):
        samples(saved_as(form, with_cells("p", ["NULL"])), **DESIGN)
    caution = only_doubt(saved_as(form, with_cells("p", ["01001"])), **DESIGN)
    assert "'01001' and '1001' are the same number" in caution
    caution = only_doubt(saved_as(form, with_cells("p", [-9, -9])), **DESIGN)
    assert re.search("'-9', in 2 rows, counts as a name", caution)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1,001", "are the same number"),
        ("1.001e3", "are the same number"),
        ("1.00101E+11", "a spreadsheet has cut off"),
        ("99999", "If it stands for a missing value"),
        ('="1001"', "count as two"),
        ("**1001**", "count as two"),
        ("<b>1001</b>", "count as two"),
        ("1001\nchecked", "count as two"),
        ("Total", "If it stands for a missing value"),
        ("Unknown", "If it stands for a missing value"),
    ],
)
def test_other_names_that_change_a_design(cell, message):
    assert message in only_doubt(with_cells("p", [cell]), **DESIGN)


def test_two_forms_of_one_letter_are_one_name():
    frame = PEOPLE.assign(p=PEOPLE["p"].map("Zürich {}".format))
    frame.loc[:1, "p"] = ["Zu\u0308rich 1001", "Ｚürich 1001"]
    found = samples(frame, **DESIGN)
    assert found.sampling.degrees_of_freedom == 12 - 3


def test_a_labelled_code_in_a_design():
    source = saved_as("dta", with_cells("p", [7]), {"p": {7: "Not applicable"}})
    assert "'Not applicable', in 1 row" in only_doubt(source, **DESIGN)


def test_a_placeholder_needs_no_name_in_a_row_without_weight():
    frame = with_cells("p", ["."]).assign(w=PEOPLE["w"].mask(PEOPLE.index == 0, 0))
    found = samples(frame, **DESIGN)
    assert found.sampling.degrees_of_freedom == 12 - 3


def test_a_placeholder_in_a_filter_or_as_a_group():
    frame = with_cells("age", [".", "."])
    for rule in "age is not missing", "age not contains 30":
        assert "keeps 2 rows with a cell like '.'" in doubts(frame, where=rule)[-1]
    found = samples(frame, where="age is not missing", missing="age=.")
    assert len(found.groups[0].values) == 59
    for label in ".", "-9":
        assert f"{label} would be one of" in only_doubt(PEOPLE.replace({"b": label}))
    assert not doubts(PEOPLE.replace({"a": "+", "b": "-"}))
