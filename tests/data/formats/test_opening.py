"""A file as people really save it gives the clean file's numbers, or a message."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from glorenz.data import columns
from glorenz.data.columns import ReadOptions
from glorenz.data.groups import read_column
from glorenz.errors import InputError
from tests.known import ROOT

PAY = [45640.24, -1234.0, 0.0, 1234.5, 7.0]
CLEAN = """\
Name,City,RegularPay
Ann,Zürich,45640.24
Bo,Zürich,-1234
Cy,Bern,1
Di,Zürich,0
Ed,Zürich,1234.5
Fa,Zürich,7
"""
FRAME = pd.read_csv(io.StringIO(CLEAN))
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content=None, name="pay.csv", where=("City = Zürich",), **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_column(Path(name), "RegularPay", where, None, ReadOptions(**options))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(writer, frame=FRAME, **options):
    getattr(frame, writer)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def column_of(*cells, separator=","):
    return f"City{separator}RegularPay\n" + "".join(
        f'Zürich{separator}"{cell}"\n' for cell in cells
    )


FORMS = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16")},
    "utf-16 from a Mac": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "a mark before a quoted name": '\ufeff"Full\nname"' + CLEAN.removeprefix("Name"),
    "stray bytes": CLEAN.encode().replace(b"Ann", b"A\x81\xff\x92nn"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs in utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "titles": 'Payroll, by city\nRegularPay,,\n"Year: 2013"\n\n' + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "closing separator": CLEAN.replace("\n", ",\n").replace("RegularPay,", "RegularPay"),
    "notes in a column with no name": CLEAN.replace("Pay\n", "Pay,\n").replace(",7\n", ",7,new\n"),
    "spaces": CLEAN.replace(",", " , "),
    "case and spacing": CLEAN.replace("City,RegularPay", " CITY,regular\xa0pay").replace(
        "Ann,Zürich", "Ann, ZÜRICH\xa0"
    ),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "line breaks in quotes": CLEAN.replace("Ann", '"Ann, ""A""\nLee"').replace(
        "RegularPay", '"Regular\nPay"'
    ),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped({"a/pay.csv": CLEAN, "README.txt": "hi", "__MACOSX/._pay.csv": "x"}),
    "xlsx": saved("to_excel", startrow=3, startcol=1),
    "xls": (ROOT / "tests/data/pay.xls").read_bytes(),
    "stata": saved(
        "to_stata", FRAME.astype({"City": "category", "RegularPay": "float32"}), version=118
    ),
    "parquet": saved("to_parquet", FRAME.astype({"City": "category"})),
    "zipped parquet": zipped({"pay.parquet": saved("to_parquet")}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    group = read(FORMS[form])
    assert group.values.tolist() == PAY
    assert (group.rows_read, group.dropped) == (6, {"fails City = Zürich": 1})


def test_an_old_stata_file_and_a_named_code_page():
    assert read(saved("to_stata", version=114), "pay.dta", encoding="cp1252").values.tolist() == PAY
    czech = CLEAN.replace("Zürich", "Plzeň").encode("cp1250")
    assert read(czech, where=["City = plzeň"], encoding="cp1250").values.tolist() == PAY
    assert read(CLEAN.encode("utf-16"), encoding="cp1250").values.tolist() == PAY


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (CLEAN.encode("cp1252"), "cp1252"),
        (CLEAN.encode("mac_roman"), "mac_roman"),
        (CLEAN.encode("utf-16-le"), "utf-16-le"),
        (gzip.compress(CLEAN.encode("cp850")), "cp850"),
    ],
    ids=range(4),
)
def test_no_encoding_is_guessed(content, encoding):
    with pytest.raises(InputError, match="--encoding. Excel on Western Windows writes cp1252"):
        read(content)
    assert read(content, encoding=encoding).values.tolist() == PAY


def test_bytes_that_do_not_decode_matter_only_in_a_column_in_use():
    assert len(read(CLEAN.encode("cp1252"), where=[]).values) == 6
    with pytest.raises(InputError, match="no column 'Größe'.*--encoding"):
        read(GERMAN.replace("Name", "Größe").encode("cp1252"), where=["Größe != Cy"])


@pytest.mark.parametrize(
    "cells",
    [
        ["$45,640.24", "($1,234.00)", "$0.00", "$1,234.50", "$7"],
        ["45,640.24", "(1,234.00)", "0", "1,234.5", " +7 "],
        ["45 640,24 €", "-1\xa0234,00\xa0€", "0 €", "1\u202f234,50 €", "7,00 €"],
        ["45.640,24", "-1.234,-", "0,--", "1.234,5", "€ 7,–"],
        ["45'640.24 Fr.", "(1'234.—)", "0.- Fr", "1'234.50", "7.–Fr."],
        ["45.640,24", "1.234-", "0", "1.234,5", "7"],
        ["CHF 45'640.24", "CHF −1'234", "0", "1’234.50", "7"],
        ["4.564024E+04", "-1.234e3", "0e0", "12345e-1", ".7e1"],
        ["$ 45,640.24", "-$1,234", "0", "$1234.5", "$ 7 "],
    ],
)
def test_amounts_as_people_write_them(cells):
    assert read(column_of(*cells)).values.tolist() == PAY


def test_a_single_column_may_hold_commas():
    assert read("RegularPay\n1,5\n2\n", where=[]).values.tolist() == [1.5, 2]
    assert read("RegularPay\n1,234.5\n2\n", where=[]).values.tolist() == [1234.5, 2]


def test_blank_and_na_are_counted_and_other_text_is_an_error_with_its_row():
    assert read(column_of(1, "", " NA", 2, "na")).dropped == {"RegularPay is blank or NA": 3}
    for text in "n/a", "12 345 6", "1,2,3", "inf", "1e999", "5%", "--5", "(5", "0x10", "٣":
        with pytest.raises(
            InputError, match=r"pay.csv, column RegularPay, row 6: .* is not a number"
        ):
            read("title\n\n" + column_of(1.5, 2, text))
    assert read(column_of(1, "n/a", "-99.0", 2), missing=["N/A", "-99"]).values.tolist() == [1, 2]
    assert read(column_of(1, 2) + "Bern,unknown\n").values.tolist() == [1, 2]


def test_an_ambiguous_column_names_the_flag_that_settles_it():
    for content in (
        column_of("1,234", "12,000", "7"),
        column_of("1.234", "12.000"),
        column_of("-1.234", "700"),
        column_of("45.641", "52.102", "0.00"),
        column_of("45.640", "52.100", "12.50"),
        column_of("2.162", "3022.5", "2890.25"),
    ):
        with pytest.raises(InputError, match="row 2: .* is ambiguous.*--decimal"):
            read(content)
    assert read(column_of("1,234", "12,000"), decimal=".").values.tolist() == [1234, 12000]
    assert read(column_of("1,234", "12,000"), decimal=",").values.tolist() == [1.234, 12]
    assert read(column_of("1,234", "0,500")).values.tolist() == [1.234, 0.5]
    assert read(column_of("$1,234", "$12,000")).values.tolist() == [1234, 12000]


@pytest.mark.parametrize("median", [1, 15, 600, 30_000])
@pytest.mark.parametrize("size", [100, 2_000])
def test_three_decimals_as_programs_write_them_are_not_ambiguous(median, size):
    values = np.random.default_rng(2).lognormal(np.log(median), 1.5, size).round(3)
    for form in "{}", "{:.3f}":
        assert read(column_of(*map(form.format, values))).values.tolist() == values.tolist()


def test_the_mark_of_weights_does_not_matter_if_all_have_one():
    Path("pay.csv").write_text("pay,w\n10,95.770\n20,104.215\n")
    assert read_column(Path("pay.csv"), "pay", [], "w", ReadOptions()).weights[0] == 95.77
    Path("pay.csv").write_text("pay,w\n10,957\n20,1.042\n")
    with pytest.raises(InputError, match="'1.042' is ambiguous"):
        read_column(Path("pay.csv"), "pay", [], "w", ReadOptions())


def test_large_integers_do_not_overflow():
    large = [2**63 + 2**20, 10**25]
    assert read(column_of(*large)).values.tolist() == list(map(float, large))
    frame = pd.DataFrame({"RegularPay": np.array([2**62, 2**64 - 1], np.uint64)})
    assert read(saved("to_parquet", frame), where=[]).values.tolist() == [2.0**62, 2.0**64]


def test_a_total_row_is_refused():
    with pytest.raises(InputError, match="row 7: 15.5 is the sum"):
        read(column_of(1, 2, 3, 4, 5.5, 15.5, 3.1))
    with pytest.raises(InputError, match="row 2"):
        read(column_of(15.5, 1, 2, 3, 4, 5.5))


def test_stray_quotes_are_refused_but_not_an_address():
    with pytest.raises(
        InputError, match="pay.csv: in row 3, quotes enclose what looks like 2 rows"
    ):
        read(CLEAN.replace("Bo,", '",').replace("Cy,", '",'))
    assert read(CLEAN.replace("Ann", '"Ann,\n1 Main St, Town"')).values.tolist() == PAY


def test_stata_labels_are_text_for_incomes_and_codes_for_filters():
    frame = pd.DataFrame({"sex": [1, 2, 3, 1], "RegularPay": [5, 6, 7, 999]})
    labels = {"sex": {1: "Male", 2: "Female"}, "RegularPay": {999: "refused"}}
    content = saved("to_stata", frame, version=118, value_labels=labels)
    assert read(content, where=["sex = 2 | 3"]).values.tolist() == [6, 7]
    assert read(content, where=["sex != female"], missing=["refused"]).values.tolist() == [5, 7]
    with pytest.raises(InputError, match="row 4: 'refused' is not a number"):
        read(content, where=[])


def test_equality_compares_numbers_as_numbers():
    content = column_of("$0.00", "$5.00", "0.000", ".5", "0.50")
    assert read(content, where=["RegularPay != 0"]).values.tolist() == [5, 0.5, 0.5]
    assert read(content, where=["RegularPay = 0.5"]).rows.tolist() == [5, 6]


def test_row_numbers_hold_across_batches():
    with pytest.raises(InputError, match="row 60,002"):
        read(column_of(*[1] * 60_000, "oops"))
    for count in 499, 500, 501:
        assert read(column_of(*range(count))).rows_read == count


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_workbooks_mix_numbers_and_text_and_may_have_several_sheets():
    rows = [["RegularPay"], [1.234], ["2,5"], [None], [3]]
    assert read(workbook(notes=[["hello"]], a=rows), where=[]).values.tolist() == [1.234, 2.5, 3]
    assert read(workbook(a=rows[:2], b=rows), where=[], sheet="B").rows.tolist() == [2, 3, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("City,RegularPay\n", "no rows below its header"),
        (CLEAN.replace("RegularPay", "Regular Pya"), "Did you mean 'Regular Pya'.*Name, City"),
        (
            CLEAN.replace("Name", "regular pay").replace("RegularPay", "REGULARPAY"),
            "columns 1 and 3",
        ),
        (CLEAN.replace("Zürich", "Zurich"), "Did you mean 'Zurich'.*Bern, Zurich"),
        ("RegularPya\n" + "1\n" * 300, "Choose from: RegularPya"),
        ("City,RegularPay\n,1\n,2\n", "It is blank. Choose another column"),
        (CLEAN.replace("45640.24", "45,640.24"), "row 2 has 4 fields"),
        (CLEAN + "Name,City,RegularPay,Dept\nGi,Zürich,1,x\n", "row 8 has 4 fields"),
        ("City,RegularPay,\nZürich,45,640.24\nZürich,9,\n", "row 2 has 3 fields"),
        (CLEAN.replace("Cy", '"Cy'), "in row 4, a quote"),
        (column_of("1.5", "2.5", "3,5"), "row 4: '3,5' has the wrong decimal mark"),
        (column_of("$1.50", "2.50 €"), "row 3: .* another currency"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), r"2 tables \(a.csv, b.csv\)"),
        (zipped({"a.zip": zipped({"a.csv": CLEAN})}), "not read"),
        (FORMS["zip"][:-30], "damaged"),
        (FORMS["gzip"][:-9], "damaged"),
        (bytes(1000), "empty|not a table"),
        (workbook(a=[["City", "RegularPay"]], b=[["City", "RegularPay"]]), "--sheet"),
        (workbook(a=[["City", "RegularPay"], ["Zürich", "#DIV/0!"]]), "row 2: '#DIV/0!'"),
    ],
    ids=range(20),
)
def test_what_cannot_be_read_is_explained(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda raw: zipped({"a.csv": raw}), bytes])
def test_the_limit_on_unpacked_size(pack, monkeypatch):
    monkeypatch.setattr(columns, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match="larger than the limit"):
        read(pack(CLEAN.encode() + b"\n" * 10**5))


def test_a_missing_library_is_not_blamed_on_the_file(monkeypatch):
    content = workbook(a=[["City", "RegularPay"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"cannot be imported .*openpyxl.* Install glorenz again"):
        read(content)


def test_the_one_table_of_an_archive_that_has_the_columns_is_read():
    others = {"homes.csv": "City,rooms\nBern,2\n", "empty.csv": "", "guide.pdf": "%PDF-1.7"}
    for name in "pay.csv", "pay.txt":
        assert read(zipped(others | {name: CLEAN})).values.tolist() == PAY
    both = zipped({"a.csv": column_of(1, 2), "2019/b.csv": CLEAN})
    assert read(both, sheet="B.csv").values.tolist() == PAY
    with pytest.raises(InputError, match="In homes.csv: there is no column 'RegularPay'"):
        read(zipped(others))
    with pytest.raises(InputError, match="in a.csv: in row 4, a quote"):
        read(zipped({"a.csv": CLEAN.replace("Cy", '"Cy'), "b.csv": CLEAN}))
    with pytest.raises(InputError, match="101 tables, past the limit of 100"):
        read(zipped({f"{i}.csv": "" for i in range(101)}))


@pytest.mark.parametrize("title", ["A note", ""])
def test_the_limit_on_lines_above_the_header_is_named(title):
    assert read(f"{title}\n" * 200 + CLEAN).values.tolist() == PAY
    rows = [line.split(",") for line in CLEAN.splitlines()]
    for content in f"{title}\n" * 201 + CLEAN, workbook(a=[[title]] * 201 + rows):
        with pytest.raises(InputError, match="header is in row 202, past the limit of 200 lines"):
            read(content)
    with pytest.raises(InputError, match="limit of 200 lines"):
        read(f"{title}\n" * 6000 + CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("202000000100069000\n" * 5, "fixed-width file.*read_fwf"),
        ("H2020 0001\nP2020 0001 069000\nP2020 0001  12500\n", "fixed-width file"),
        ("Ann,1,45640.24\nBo,2,1234\n", "row 1 does not look like a header"),
        (workbook(a=[[1, 2], [3, 4]]), "row 1 does not look like a header"),
    ],
    ids=range(4),
)
def test_a_file_without_a_header_is_explained(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
