"""What a workbook holds besides its values."""

import re
import zipfile

import openpyxl
import pytest

from tests.data.helpers import doubts, incomes, only_doubt, samples

ROWS = [["a", 10], ["a", 20], ["a", 35], ["b", 12], ["b", 22], ["b", 46]]
PAY = [[10, 20, 35], [12, 22, 46]]


@pytest.fixture
def sheet():
    """The second sheet of a workbook, with a title above its header."""
    sheet = openpyxl.Workbook().create_sheet("pay")
    for row in ["Pay"], ["g", "inc", "note"], *ROWS:
        sheet.append(row)
    return sheet


def saved(sheet, pattern="", replacement=""):
    """The workbook, with an edit to the XML, as another program would write it."""
    sheet.parent.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("pay.xlsx", "w") as edited:
        for name in plain.namelist():
            edited.writestr(name, re.sub(pattern, replacement, plain.read(name).decode()))
    return "pay.xlsx"


def test_a_merged_label_holds_for_its_rows_and_a_merged_income_is_refused(sheet):
    for cells in "A1:C1", "A3:A5", "A6:A9", "C3:C8":
        sheet.merge_cells(cells)
    assert incomes(samples(saved(sheet))) == PAY
    sheet.unmerge_cells("C3:C8")
    sheet["C7"] = "new"
    sheet.merge_cells("B6:B7")
    assert "row 7: the income is merged" in only_doubt(saved(sheet))


def test_hidden_rows_are_used_and_counted(sheet):
    for row in 1, 3, 4, 8:
        sheet.row_dimensions[row].hidden = True
    found = samples(saved(sheet))
    assert incomes(found) == PAY
    assert [group.noted["hidden in the workbook"] for group in found.groups] == [2, 1]


def test_a_formula_needs_its_saved_value_only_where_it_is_used(sheet):
    sheet["C3"] = "=1+1"
    sheet.append(["Total", "=SUM(B3:B8)"])
    assert not doubts(saved(sheet), groups=["a", "b"])
    sheet.delete_rows(9)
    sheet["B4"] = "=4*5"
    for written in "<v/>", "<v>0</v>":  # the second is XlsxWriter's
        assert "row 4: a formula has no saved value" in only_doubt(saved(sheet, "<v ?/>", written))
    assert incomes(samples(saved(sheet, "<v ?/>", "<v>20</v>"))) == PAY
    empty_text = saved(sheet, '<c r="B4"', '<c r="B4" t="str"')
    assert incomes(samples(empty_text))[0] == [10, 35]


def test_a_currency_may_stand_in_the_format_of_a_number(sheet):
    for row in range(3, 9):
        sheet.cell(row, 2).number_format = '"$"#,##0_)' if row < 6 else "#,##0 [$€-407]"
    assert "of a are in $, and those of b in €" in only_doubt(saved(sheet))
    for row in range(6, 9):
        sheet.cell(row, 2).number_format = "[$USD] #,##0"
    assert not doubts(saved(sheet))
