"""Data frames, and the files of statistical packages."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

from glorenz import compare
from glorenz.errors import InputError
from tests.data.helpers import CASES, doubts, incomes, means, only_doubt, samples, saved_as
from tests.known import ROOT

R = ROOT / "tests/data/r"
PAY = [[10, 20, 30], [12, 22, 32, 46]]
FRAME = pd.DataFrame({"g": list("bbaaabab"), "inc": [12, 22, 10, 20, None, 32, 30, 46]})


@pytest.mark.parametrize("name", ["survey.sav", "survey.xpt", "survey.sas7bdat", "survey.rds"])
def test_a_format_shows_in_the_first_bytes_even_when_packed(name):
    content = (CASES / name).read_bytes()
    Path("plain").write_bytes(content)
    Path("packed.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile("packed.zip", "w") as archive:
        archive.writestr(name, content)
        archive.writestr("codebook.txt", "")
    for source in CASES / name, "plain", "packed.gz", "packed.zip":
        found = samples(source)
        assert means(found) == [26_250, 28_000]
    Path(name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="damaged"):
        samples(name)


def test_spss_declares_values_and_ranges_as_missing():
    frame = pd.DataFrame({"g": [*"bbaaababa", "?"], "inc": [12, 22, 10, 20, -8, 32, 30, 46, 77, 5]})
    declared = {"inc": [{"lo": -9, "hi": -1}, 77], "g": ["?"]}
    for compress in False, True:
        labels = {"inc": {-8: "Refused"}}
        found = samples(saved_as("sav", frame, labels, missing_ranges=declared, compress=compress))
        assert incomes(found) == PAY
        assert found.groups[0].dropped["inc is blank or NA"] == 2
    pyreadstat.write_por(FRAME, "pay.por")
    assert incomes(samples("pay.por")) == PAY


def test_statas_lettered_missing_values_shared_labels_and_code_pages():
    frame = pd.DataFrame({"g": [2, 2, 1, 1, 1, 3, 1, 3], "inc": [12, 22, 10, 20, "r", 32, 30, 46]})
    labels = {"g": {1: "Zürich", 2: "other", 3: "other"}, "inc": {"r": "Refused"}}
    pyreadstat.write_dta(
        frame, "pay.dta", variable_value_labels=labels, missing_user_values={"inc": ["r"]}
    )
    assert incomes(samples("pay.dta", groups=["zürich", "other"])) == PAY
    Path("stray.dta").write_bytes(Path("pay.dta").read_bytes().replace("ü".encode(), b"\xfcx"))
    assert "do not decode" in only_doubt("stray.dta")
    assert samples("stray.dta", encoding="cp1252").names == ["other", "Züxrich"]
    assert not doubts("stray.dta", by=None, x_where="inc < 25", y_where="inc > 25")
    FRAME.replace({"a": "Plzeò"}).to_stata("old.dta", version=114)
    assert samples("old.dta", encoding="cp1250").names == ["b", "Plzeň"]
    assert "--encoding" in only_doubt("old.dta")


@pytest.mark.parametrize("form", ["pandas", "parquet", "polars"])
def test_a_time_with_a_zone_keeps_its_own_date(form):
    days = pd.to_datetime(FRAME["g"].map({"a": "2019-01-01", "b": "2023-01-01"}))
    source = saved_as(form, FRAME.assign(g=days.dt.tz_localize("Asia/Tokyo")))
    assert incomes(samples(source, groups=["2019-01-01", "2023-01-01"])) == PAY


def test_rs_times_keep_their_own_date():
    """The file has midnights in UTC, which are still the day before in Lima."""
    content = gzip.decompress((R / "pay.rds").read_bytes())
    assert content.count(b"\0\0\0\3UTC") == 1
    Path("lima.rds").write_bytes(content.replace(b"\0\0\0\3UTC", b"\0\0\0\x0cAmerica/Lima"))
    found = samples("lima.rds", by="time", groups=["2019-02-28 19:00:00", "2023-02-28 19:00:00"])
    assert incomes(found) == PAY


@pytest.mark.parametrize("form", ["pandas", "parquet"])
def test_periods_and_durations_are_never_their_stored_counts(form):
    years = pd.PeriodIndex(["2019"] * 6 + ["2023"] * 2, freq="Y")
    frame = FRAME.assign(year=years, tenure=pd.to_timedelta(range(8), "D"))
    source = saved_as(form, frame)
    assert incomes(samples(source, where="year < 2020")) == [[10, 20], [12, 22, 32]]
    assert "is not a number" in doubts(source, where="tenure > 3")[0]


def test_a_stata_date_is_not_compared_with_a_year():
    assert "and not with the year" in doubts(CASES / "dates.dta", where="date < 2020")[0]


@pytest.mark.parametrize("compress", [False, True])
def test_spss_names_the_weight_that_was_on(compress):
    frame = FRAME.assign(note="a text of over 16 bytes", wt=2.5, other=1.0)
    content = bytearray(saved_as("sav", frame, compress=compress).read_bytes())
    content[76] = 6  # after one slot for g, one for inc and three for the note
    Path("on.sav").write_bytes(content)
    assert "Give --weight wt," in only_doubt("on.sav")
    assert incomes(samples("on.sav", weight="wt")) == PAY


@pytest.mark.parametrize("form", ["pandas", "polars", "parquet", "dta", "xlsx"])
def test_ids_that_their_type_has_rounded(form):
    ids = np.arange(8) // 2 + (10**16 if form == "xlsx" else 2_019_010_001)
    source = saved_as(form, FRAME.assign(p=ids.astype(float if form == "xlsx" else "float32")))
    assert "Store the ids in full" in doubts(source, psu="p")[0]
    assert not doubts(saved_as(form, FRAME.assign(p=np.arange(8.0) // 2 + 2e9)), psu="p")


@pytest.mark.parametrize("name", ["pay.rds", "xz.rds", "text.rds", "pay.RData", "spaces.txt"])
def test_the_ways_in_which_r_saves(name):
    assert incomes(samples(R / name)) == PAY


def test_rs_kinds_of_columns():
    for value in "whole", "amount", "declared", "big":
        assert incomes(samples(R / "pay.rds", value=value)) == PAY, value
    for by, groups in {
        "city": ["Zürich", "Bern"],
        "flag": [False, True],
        "date": ["2019-03-01", "2023-03-01"],
        "time": ["2019-03-01", "2023-03-01"],
        "year": [2019, "code:2"],
    }.items():
        found = samples(R / "pay.rds", by=by, groups=groups)
        assert (incomes(found), found.groups[0].dropped[f"{by} is blank"]) == (PAY, 1)
    assert incomes(samples(R / "two.RData", sheet="Again")) == PAY


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("two.RData", {}, "pay, again all fit. Choose one with --sheet"),
        ("two.RData", {"sheet": "agin"}, "Did you mean 'again'"),
        ("pay.RData", {"value": "incc"}, "Did you mean 'inc'"),
        ("pay.rds", {"value": "nested"}, "a list or a matrix"),
        ("list.rds", {}, "no data frame"),
        ("long.rds", {}, "limit of 50,000,000 rows"),
    ],
)
def test_what_an_r_file_lacks_is_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        samples(R / name, **options)


FRAMES = {
    "plain": FRAME,
    "nullable": FRAME.convert_dtypes(),
    "arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "categories": FRAME.astype("category"),
    "single precision": FRAME.astype({"inc": "float32"}),
    "sparse": FRAME.astype({"inc": pd.SparseDtype(float)}),
    "mixed": FRAME.assign(inc=[12, "$22", 10.0, "20", pd.NA, 32, 30, 46]),
    "intervals": FRAME.assign(g=pd.cut(FRAME["g"].map({"a": 1, "b": 2}), [0, 1, 2])),
    "periods": FRAME.assign(g=pd.PeriodIndex(FRAME["g"].map({"a": "2019", "b": "2023"}), freq="Y")),
    "truth values": FRAME.assign(g=FRAME["g"] == "b"),
    "index": FRAME.set_index("g"),
    "repeated index": FRAME.set_axis([3] * 8),
    "polars": pl.from_pandas(FRAME),
    "polars categories": pl.from_pandas(FRAME).cast({"g": pl.Categorical, "inc": pl.Decimal(9, 2)}),
    "polars enum": pl.from_pandas(FRAME).cast({"g": pl.Enum(["b", "a"]), "inc": pl.UInt8}),
    "lazy": pl.from_pandas(FRAME).lazy(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames(kind):
    assert incomes(samples(FRAMES[kind])) == PAY


def test_compare_takes_frames_in_place_of_files():
    before, options = FRAME.copy(), {"value": "inc", "t": [0.5, 1], "progress": False}
    a, b = FRAME[FRAME["g"] == "a"], pl.from_pandas(FRAME).filter(g="b")
    a.to_csv("a.csv")
    for sources, more in [
        ([FRAME], {"by": "g"}),
        ([FRAME, FRAME], {"by": "g"}),
        ([a, b], {}),
        (["a.csv", b.rename({"inc": "wage"})], {"y_value": "wage"}),
    ]:
        result = compare(*sources, **options, **more)
        assert result.ordinates["difference"].tolist() == pytest.approx([20 / 3 - 8.5, -8])
    assert FRAME.equals(before)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FRAME["inc"], "not a value of type Series"),
        (np.ones(3), "use glorenz.curve_test"),
        (FRAME[:0], "no rows"),
        (FRAME[["g", "inc", "inc"]], "columns 2 and 3"),
        (FRAME.assign(inc=np.inf), "data frame, column inc, row 3: 'inf' is not a number"),
        (FRAME.assign(inc=[[1]] * 8), "Choose a column of numbers or text"),
    ],
    ids=range(6),
)
def test_a_frame_that_cannot_be_used_is_explained(source, message):
    with pytest.raises(InputError, match=message):
        compare(source, value="inc", by="g")


def test_a_list_of_frames():
    with pytest.raises(
        InputError, match=r"a list of 2 data frames.*do.call\(rbind, x\).*--sheet 1"
    ):
        samples(CASES / "implicates.rds")
    assert len(samples(CASES / "implicates.rds", sheet="2").groups[0].values) == 60
    tables = {"homes": pd.DataFrame({"rooms": [1.0]}), "persons": FRAME.astype({"g": "category"})}
    rdata.write_rds("survey.rds", tables)
    assert incomes(samples("survey.rds")) == PAY
    rdata.write_rda("waves.RData", {"waves": {"a": tables["persons"], "b": tables["persons"]}})
    with pytest.raises(InputError, match=r"a list of 2 data frames.*--sheet 'waves\$a'"):
        samples("waves.RData")
