"""Inputs that are easy to misread. Each kind has a small file in cases/, and other formats too."""

import datetime
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glorenz.errors import InputError
from tests.data.helpers import CASES, FORMATS, doubts, incomes, means, only_doubt, samples, saved_as
from tests.support import compare_command

CLEAN = [26_250, 28_000]
BY = ["--value", "inc", "--by", "g"]
every_format = pytest.mark.parametrize("form", FORMATS)
labelled_formats = pytest.mark.parametrize("form", ["dta", "sav"])


def case(name, form="csv"):
    return CASES / name if form == "csv" else saved_as(form, pd.read_csv(CASES / name))


def with_incomes(values):
    return pd.DataFrame({"g": np.arange(len(values)) % 2, "inc": values})


@every_format
def test_a_row_of_nines_is_named_with_the_option_that_drops_it(form):
    source = case("nines.csv", form)
    assert means(samples(source, as_is="codes")) == [(105_000 + 2 * 9_999_999) / 6, 28_000]
    doubt = only_doubt(source)
    assert "9999999 in 2 rows" in doubt
    found = samples(source, missing=re.search(r"--missing (\S+)\. ", doubt)[1])
    assert means(found) == CLEAN


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([500, 999, 999, 1500, 2100], []),
        ([300, 450, 700, 999], []),
        ([5_000, 9_999, 25_000, 99_999, 180_000], []),
        ([-1_250, -999, -9, 25_000, 31_000], []),
        ([-1, 0, 3, 5], []),
        ([12.5, 18, 31, 999], ["999"]),
        ([20_000, 45_000, 99_998, 99_999], ["99998", "99999"]),
        ([20_000, 45_000, 999_999.99, 30_000], ["999999.99"]),
        ([20_000, *[99_999] * 4, 250_000], ["99999"]),
        ([20_000, 45_000, 9_999_999, 12_000_000], ["9999999"]),
        ([-9, -8, 20_000, 45_000], ["-9", "-8"]),
        ([-999, 3, 5, 8], ["-999"]),
    ],
)
def test_which_values_look_like_codes(values, codes):
    cautions = " ".join(doubts(with_incomes(values)))
    assert re.findall(r"--missing inc=(-?[\d.]*\d)", cautions) == codes


def test_ordinary_incomes_raise_no_alarm():
    rng = np.random.default_rng(1)
    for median in 20, 900, 9_000, 60_000:
        for size in 30, 1_000, 100_000:
            values = rng.lognormal(np.log(median), 0.8, size).round()
            assert not doubts(with_incomes(values))


def test_filters_and_groups_take_a_label_that_is_a_number():
    for rule in "year != 2019", "year = 2023", "year = 2", "year > 2020", "year > 1":
        found = samples(CASES / "encoded_filter.dta", where=rule)
        assert means(found) == [24_000, 25_500], rule
    found = samples(CASES / "encoded_year.dta", by="year")
    assert (found.names, means(found)) == (["year = 2019", "year = 2023"], CLEAN)
    assert "no row has year = '2020'" in only_doubt(
        CASES / "encoded_filter.dta", where="year != 2020"
    )


@labelled_formats
def test_one_rows_label_that_is_anothers_code_is_ambiguous(form):
    frame = {"g": [1, 1, 2, 2], "inc": [10, 20, 30, 40], "rooms": [1, 2, 3, 3]}
    source = saved_as(form, frame, {"g": {1: "2", 2: "1"}, "rooms": {1: "0", 2: "1", 3: "2"}})
    for options in {"groups": [1, 2]}, {"where": "rooms != 2"}, {"missing": "g=1"}:
        with pytest.raises(InputError, match=r"is ambiguous.*Write label:(\d) or code:\1"):
            samples(source, **options)
    assert incomes(samples(source)) == [[30, 40], [10, 20]]
    assert incomes(samples(source, groups=["label:1", "label:2"])) == [[30, 40], [10, 20]]
    assert incomes(samples(source, groups=["code:1", "code:2"])) == [[10, 20], [30, 40]]
    assert "with code:1 or label:1" in only_doubt(source, where="rooms >= 1")
    assert not doubts(source, where="rooms >= code:1")
    with pytest.raises(InputError, match="1 fails rooms >= label:1"):
        samples(source, where="rooms >= label:1")


def test_an_income_read_from_its_label_is_never_silent():
    assert "9999999 in" in only_doubt(CASES / "label_is_digits.dta")
    found = samples(CASES / "label_is_digits.dta", as_is="codes")
    assert "read from the label: 9999999 '9999999'" in found.groups[0].noted
    found = samples(CASES / "label_is_digits.dta", missing=9999999)
    assert means(found) == CLEAN


@labelled_formats
def test_labelled_amounts_can_be_kept(form):
    source = CASES / "label_zero_and_top.dta"
    if form == "sav":
        labels = {"inc": {-9: "Refused", 0: "No income", 250_000: "250,000 or more"}}
        source = saved_as(form, pd.read_stata(source, convert_categoricals=False), labels)
    with pytest.raises(InputError, match="-9 'Refused', 0 'No income'.*--keep-labelled.*--missing"):
        samples(source)
    for marker in "-9", "inc=-9", "refused", "inc=code:-9":
        found = samples(source, keep_labelled=True, missing=marker)
        assert means(found) == pytest.approx([59_166.67, 28_000], abs=0.01)
        noted = "read from the code: 0 'No income', 250000 '250,000 or more'"
        assert found.groups[0].noted == {noted: 2}
    assert "takes -9 'Refused' for amounts" in only_doubt(source, keep_labelled=True)


@labelled_formats
def test_a_label_tells_a_top_code_of_nines_from_no_answer(form):
    frame = with_incomes([21_000, 34_000, 18_500, 52_000, 999_999, 999_999])
    source = saved_as(form, frame, {"inc": {999_999: "999,999 or more"}})
    assert not doubts(source, keep_labelled=True)
    source = saved_as(form, frame, {"inc": {999_999: "keine Angabe"}})
    assert "999999 in 2 rows" in only_doubt(source, keep_labelled=True)


@labelled_formats
def test_a_labelled_code_does_not_pass_a_comparison_in_silence(form):
    frame = with_incomes([1, 20, 30, 40, 50]).assign(age=[999, 70, 71, 72, 73])
    source = saved_as(form, frame, {"age": {999: "Refused"}})
    assert "keeps 1 row by a code with a label: 999" in only_doubt(source, where="age>65")
    assert incomes(samples(source, where="age>65", missing="Refused")) == [[30, 50], [20, 40]]


@every_format
@pytest.mark.parametrize("rule", ["flag != 0", "status not contains employed"])
def test_an_exclusion_counts_the_missing_values_that_it_keeps(form, rule):
    source = case("na_in_filter.csv", form)
    sides = {"by": None, "x_where": "flag = 0", "y_where": rule}
    assert incomes(samples(source, as_is="missing", **sides))[1] == [500, 600, 700, 800, 46_000]
    doubt = only_doubt(source, **sides)
    assert "keeps 4 rows in which" in doubt
    remedy = shlex.split(re.search(r"add the filter (.*?)\. ", doubt)[1])
    found = samples(source, where=["flag != 1", *remedy])
    assert list(map(len, incomes(found))) == [4, 3]


@every_format
def test_a_number_without_a_column_marks_only_incomes(form):
    source = case("missing_hits_weight.csv", form)
    for options in {"missing": 99}, {"missing": "INC=99"}, {"missing": 99, "where": "w > 0"}:
        assert list(map(len, incomes(samples(source, weight="w", **options)))) == [3, 4]
    assert list(map(len, incomes(samples(source, weight="w", missing=[99, "w=99"])))) == [2, 3]
    assert "Did you mean 'inc'" in only_doubt(source, missing="incc=99")


@every_format
def test_a_negative_weight_is_refused_with_the_filter_that_drops_it(form):
    source = case("negative_weight.csv", form)
    with pytest.raises(InputError, match="-1 is a negative weight.*--where 'w >= 0'"):
        samples(source, weight="w")
    assert incomes(samples(source, weight="w", where="w >= 0"))[0] == [10_000, 20_000, 45_000]


@every_format
def test_a_missing_value_is_no_group(form):
    found = samples(case("na_dummy.csv", form), by="female")
    assert means(found) == CLEAN
    reason = "female is NA" if form == "csv" else "female is blank"
    assert found.groups[0].dropped == {reason: 2, "in the other group": 4}


def test_a_marker_is_no_group_but_na_can_be_one():
    frame = pd.DataFrame({"g": ["EU", "EU", "NA", "NA", "-9", "US", "US"], "inc": range(7)})
    assert incomes(samples(frame, missing="g=-9")) == [[0, 1], [5, 6]]
    found = samples(frame, groups=["EU", "NA"])
    assert incomes(found) == [[0, 1], [2, 3]]
    assert found.groups[0].dropped == {"in neither group": 3, "in the other group": 2}
    assert "NA would be one of the groups" in only_doubt(frame[:4])


def test_rs_row_names():
    found = samples(CASES / "r_write_table.tsv")
    assert means(found) == CLEAN
    text = (CASES / "r_write_table.tsv").read_text()
    for separator in ", ;":
        Path("r.txt").write_text(text.replace("\t", separator))
        assert means(samples("r.txt")) == CLEAN
    Path("r.txt").write_text(text.replace('"', ""))
    assert "name every column" in only_doubt("r.txt")
    for content, message in [
        ("g,inc\n1,45,640.24\n2,46,100.00\n", "row 2 has 3 fields"),
        ("g inc w\na 1 2\na  3\n", "Spaces cannot show which cell is empty"),
    ]:
        Path("r.txt").write_text(content)
        with pytest.raises(InputError, match=message):
            samples("r.txt")


@every_format
def test_dates_show_as_dates(form):
    source = CASES / "dates.dta"
    if form != "dta":
        source = saved_as(form, pd.read_stata(source).astype({"date": "datetime64[ns]"}))
    found = samples(source, by="date")
    assert found.names == ["date = 2019-03-01", "date = 2023-03-01"]
    assert incomes(found)[0] == [10_000, 12_000, 20_000, 22_000]
    assert (
        incomes(samples(source, by="date", groups=["2023-03-01", "2019-03-01"]))[1]
        == (incomes(found)[0])
    )


@pytest.mark.parametrize(
    ("unit", "first"),
    [("tc", "2019-03-01 08:30:00"), ("tm", "2019m3"), ("tq", "2019q1"), ("ty", "2019")],
)
def test_statas_other_dates_and_their_numbers(unit, first):
    moments = [datetime.datetime(year, 3, 1, 8, 30) for year in (2019, 2019, 2023, 2023)]
    source = saved_as("dta", {"g": moments, "inc": range(4)}, convert_dates={"g": unit})
    assert samples(source).names[0].removeprefix("g = ") == first
    assert len(samples(CASES / "dates.dta", where="date > 21609").groups[0].values) == 3
    assert means(samples(CASES / "dates.dta", by="date", groups=[21609, 23070]))[0] == 16_000


@pytest.mark.parametrize("form", ["csv", "parquet", "dta", "pandas"])
def test_codes_that_are_equal_as_numbers(form):
    source = saved_as(form, pd.read_csv(CASES / "codes.csv", dtype={"isic": str}))
    found = samples(source, by="isic", groups=["10.1", "20"])
    assert means(found) == CLEAN
    assert found.remarks == ["In the column isic, '10.1' and '10.10' count as different labels."]
    assert "may mean any of '10.1' and '10.10'" in only_doubt(
        source, by="isic", groups=["10.100", 20]
    )
    found = samples(source, by="isic", groups=["label:10.1", "20"])
    assert (means(found), found.names[0]) == (CLEAN, "isic = 10.1")
    assert "isic has: 10.1; 10.10; 20" in only_doubt(source, by="isic")
    two = pd.DataFrame({"g": ["10.1", "10.10"] * 2, "inc": range(4)})
    assert incomes(samples(two)) == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("wanted", "other", "is_close"),
    [
        ("a", "a.", True),
        ("Zürich", "Zurich", True),
        ("North-East", "north east", True),
        ("Female", "Femael", True),
        ("North", "<b>North</b>", True),
        ("North", "North\nchecked", True),
        ("Female", "Male", False),
        ("Group A", "Group C", False),
        ("Wave 10", "Wave 1", False),
        ("z1.5", "z15", False),
    ],
)
def test_a_label_close_to_a_groups(wanted, other, is_close):
    frame = pd.DataFrame({"g": [wanted, "x"] * 10 + [other], "inc": np.arange(21) + 50})
    assert bool(doubts(frame, groups=[wanted, "x"])) == is_close
    frame = pd.DataFrame({"g": [wanted, other] * 10, "inc": np.arange(20) + 50})
    assert not doubts(frame)
    assert not doubts(frame, by=None, x_where=f"g = {wanted}", y_where=f"g = {other}")


@pytest.mark.parametrize("form", ["table", "csv", "json", "markdown", "latex"])
def test_every_output_format_records_drops_and_what_was_taken_as_it_is(form):
    command = [CASES / "label_period.csv", *BY, "--groups", "a", "b", "--format", form]
    done = compare_command(*command, "--as-is", "Labels")
    text = " ".join((done.stderr if form == "csv" else done.stdout).split())
    assert "in neither group" in text
    assert re.search(r"Taken as it is .*as.?-is labels.* in 1 row, is close to", text)
    if form == "json":
        assert json.loads(done.stdout)["as_is"] == ["labels"]
    if form == "csv":
        assert set(pd.read_csv(io.StringIO(done.stdout))["as_is"]) == {"labels"}


def test_a_repeated_option_is_refused_unless_it_says_the_same():
    options = [CASES / "missing_hits_weight.csv", *BY]
    done = compare_command(*options, "--value", "w")
    assert (done.exit_code, done.stdout) == (2, "")
    assert re.search(r"--value is given more than once \(inc, w\).*--x-value", done.stderr)
    assert compare_command(*options, *BY).exit_code == 0
