"""--price-index, --divide-by and --count give the results of a file adjusted beforehand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glorenz import Finding, compare
from glorenz.errors import InputError
from tests.data.helpers import CASES, FORMATS, doubts, incomes, samples, saved_as
from tests.support import compare_command, quietly

RNG = np.random.default_rng(9)
ROWS = 48
TABLE = pd.DataFrame(
    {
        "g": ["a", "b", "c"] * (ROWS // 3),
        "inc": RNG.lognormal(10, 0.6, ROWS).round(),
        "after": RNG.lognormal(10, 0.6, ROWS).round(),
        "size": RNG.choice([1, 1.5, 2.1], ROWS),
        "people": RNG.integers(0, 9, ROWS),
        "w": RNG.uniform(1, 3, ROWS),
        "s": np.arange(ROWS) // 24,
        "p": np.arange(ROWS) // 4,
        "fpc": 500,
    }
)
TABLE = TABLE.assign(**{f"rw{i}": TABLE["w"] * RNG.choice([0.5, 1.5], ROWS) for i in range(8)})
GROUPS = {"value": "inc", "by": "g", "groups": ["a", "b"]}
PAIRS = {"x_value": "inc", "y_value": "after"}
BY = ["--value", "inc", "--by", "g", "--groups", "a", "b"]


def compared(*frames, **options):
    with quietly():
        return compare(*frames, t=[0.3, 0.6, 1], permutations=39, **options)


def assert_same_results(found, expected):
    for name in "ordinates", "tests", "curve_tests":
        assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert (found.n1, found.n2, found.df) == (expected.n1, expected.n2, expected.df)
    assert found.gini.pvalue == pytest.approx(expected.gini.pvalue)


@pytest.mark.parametrize(
    "options",
    [
        GROUPS,
        GROUPS | {"weight": "w", "subsample": 20},
        GROUPS | {"weight": "w", "strata": "s", "fpc": "fpc"},
        GROUPS | {"weight": "w", "strata": "s", "psu": "p"},
        GROUPS | {"weight": "w", "replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5},
        PAIRS,
        PAIRS | {"strata": "s"},
    ],
    ids=["plain", "subsample", "strata", "psus", "replicates", "pairs", "pairs in strata"],
)
def test_counts_give_the_result_of_the_people_written_out(options):
    written_out = TABLE.loc[TABLE.index.repeat(TABLE["people"])]
    options = options | {"as_is": "households"}  # as which so few people in each row look
    found = compared(TABLE, count="people", **options)
    assert_same_results(found, compared(written_out, **options))
    assert found.groups[0].rows_kept == len(set(found.groups[0].rows))


def test_a_table_of_counts_and_the_hint_when_they_are_given_as_weights():
    options = {"value": "inc", "by": "g", "permutations": 39}
    result = compare(CASES / "counts.csv", count="count", **options)
    assert (result.finding, result.n1, result.cautions) == (Finding.Y_DOMINATES, 100_000, [])
    assert "give it as --count" in doubts(CASES / "counts.csv", weight="count")[0]


@pytest.mark.parametrize("log", [False, True])
def test_prices_and_divisors_come_before_the_log(log):
    prices = np.where(TABLE["g"] == "b", 1.184, 1)
    real = TABLE.assign(inc=TABLE["inc"] / TABLE["size"] / prices)
    found = compared(TABLE, divide_by="size", price_index="100,118.4", log=log, **GROUPS)
    assert_same_results(found, compared(real, log=log, **GROUPS))


def test_pairs_and_two_files_are_adjusted_too():
    real = TABLE.assign(inc=TABLE["inc"] / TABLE["size"], after=TABLE["after"] / TABLE["size"] / 2)
    for sources in 1, 2:
        frames, expected = [TABLE, TABLE.copy()][:sources], [real, real.copy()][:sources]
        found = compared(*frames, divide_by="size", price_index=(1, 2), **PAIRS)
        assert_same_results(found, compared(*expected, **PAIRS))


@pytest.mark.parametrize("form", FORMATS)
def test_rows_without_a_divisor_or_a_count_are_dropped_and_reported(form):
    frame = {
        "g": list("aaaab"),
        "inc": [30, 40, 50, 60, 80],
        "size": [1.5, None, 1, 1, 2],
        "n": [2, 1, 0, None, 3],
    }
    found = samples(saved_as(form, frame), divide_by="size", count="n")
    assert incomes(found) == [[20, 20], [40, 40, 40]]
    reasons = "in the other group", "n is blank or NA", "n is 0", "size is blank or NA"
    assert found.groups[0].dropped == dict.fromkeys(reasons, 1)


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
def test_every_output_says_what_was_applied(format):
    TABLE.to_csv("table.csv")
    Path("recipe.yaml").write_text("files: table.csv\nprice-index: [100, 118.4]\ncount: people\n")
    done = compare_command("recipe.yaml", *BY, "--divide-by", "size", "--format", format)
    text = " ".join((done.stderr if format == "csv" else done.stdout).split())
    for words in "divided by its row", "multiplied by 100 / 118.4", "as many people as its people":
        assert words in text
    if format == "json":
        record = json.loads(done.stdout)
        assert [record[key] for key in ("price_index", "divide_by")] == [[100, 118.4], "size"]
        assert record["groups"][0]["rows_kept"] < 16 < record["n1"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"price_index": 118.4}, "two groups, so give 2 entries, not 1"),
        ({}, {"price_index": "100,118,4"}, "give 2 entries, not 3"),
        ({}, {"price_index": [100, 0]}, "greater than 0"),
        ({}, {"price_index": [1e200, 1e-200]}, "too large to compute with"),
        ({}, {"groups": ["a", "b", "c"]}, "a comparison has two groups"),
        ({"size": 0}, {"divide_by": "size"}, "0 is no number to divide by.*--where 'size > 0'"),
        ({}, {"divide_by": "INC"}, "names the column of incomes"),
        ({"people": -9}, {"count": "people"}, "-9 is a negative count"),
        ({}, {"count": "w"}, "not a whole number of people.*it is a --weight"),
        ({"people": 1e12}, {"count": "people"}, "past the limit of 50,000,000"),
        ({}, {"count": "people", "weight": "people"}, "name the same column"),
    ],
    ids=range(11),
)
def test_what_cannot_be_applied_is_explained(changes, options, message):
    with pytest.raises(InputError, match=message):
        compared(TABLE.assign(**changes), **GROUPS | options)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*BY, "c"], "so --groups takes two labels"),
        ([*BY, "c", "d"], "A comparison has two groups"),
        ([*BY, "--price-index", "100", "118.4"], "with a comma and no space"),
        ([*BY, "other.csv"], "other.csv: there is no such file"),
    ],
)
def test_a_stray_word_is_not_taken_for_a_file(flags, message):
    TABLE.to_csv("table.csv")
    assert message in compare_command("table.csv", *flags).stderr
