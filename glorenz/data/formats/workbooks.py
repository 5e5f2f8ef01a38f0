"""Reading Excel workbooks, new and old."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Integers
from glorenz.data.amounts import CURRENCY
from glorenz.data.columns import Column, Columns, ReadOptions, cell_text
from glorenz.data.formats.header import (
    MAX_TITLE_ROWS,
    Header,
    best_header,
    refuse_headless,
    refuse_late_header,
)
from glorenz.data.formats.sheet_layout import SheetLayout, layout_of_xlsx
from glorenz.data.names import WrongTable, column_key, folded, select_columns
from glorenz.errors import InputError, shorten, suggest

_EXACT_BELOW = 1e15  # Excel keeps 15 digits


class _Cell(NamedTuple):
    """A cell of an old workbook, in the form that openpyxl gives those of a new one."""

    value: Any
    number_format: str


class _Sheet(NamedTuple):
    rows: Callable[..., Iterator[Sequence[Any]]]  # yields the cells of each row
    length: int  # about how many rows it has
    layout: Callable[[], SheetLayout]

    def texts(self) -> Iterator[list[str]]:
        return ([cell_text(cell.value) for cell in row] for row in self.rows())


def read_xlsx(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Columns:
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        contextlib.closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        sheets = {}
        for sheet in book.worksheets:
            layout = partial(layout_of_xlsx, stream, sheet.title)
            sheets[sheet.title] = _Sheet(sheet.iter_rows, sheet.max_row or 0, layout)
            sheet.reset_dimensions()  # some writers state too few rows
        return _read_sheet(sheets, wanted, options)


def read_xls(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Columns:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any, max_col: int | None = None) -> Iterator[Sequence[_Cell]]:
        for row in sheet.get_rows():
            yield [_Cell(value(cell), formats.get(cell.xf_index, "")) for cell in row[:max_col]]

    def layout(sheet: Any) -> SheetLayout:
        merged = [(left, top + 1, end) for top, end, left, _ in sheet.merged_cells]
        hidden = [row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden]
        return SheetLayout(merged, hidden)

    book = xlrd.open_workbook(
        file_contents=stream.read(),
        logfile=io.StringIO(),
        formatting_info=True,
        encoding_override=options.encoding,
    )
    formats = {i: book.format_map[xf.format_key].format_str for i, xf in enumerate(book.xf_list)}
    sheets = {s.name: _Sheet(partial(rows, s), s.nrows, partial(layout, s)) for s in book.sheets()}
    return _read_sheet(sheets, wanted, options)


def _choose(
    sheets: dict[str, _Sheet], wanted: Sequence[str], typed: str | None
) -> tuple[_Sheet, Header]:
    """The named sheet, or else the only one that has the wanted columns, and its header."""
    names = [name for name in sheets if typed is None or folded(name) == folded(typed)]
    if not names:
        raise InputError(f"there is no sheet {shorten(typed)}. {suggest(str(typed), sheets)}")
    headers, top_rows = {}, {}
    for name in names:
        top_rows[name] = list(itertools.islice(sheets[name].texts(), MAX_TITLE_ROWS + 1))
        if header := best_header(top_rows[name], wanted):
            headers[name] = header
    fitting = [n for n, h in headers.items() if h.found == len(set(map(column_key, wanted)))]
    if not fitting:
        for name in names:
            refuse_late_header(sheets[name].texts(), wanted)
    if not headers:
        raise WrongTable("it is empty. Check that it was saved in full.")
    if len(fitting) > 1:
        raise InputError(f"the sheets {', '.join(fitting)} all fit. Choose one with --sheet.")
    name = max(headers, key=lambda name: (headers[name].found, headers[name].words))
    refuse_headless(headers[name], top_rows[name], wanted)
    return sheets[name], headers[name]


def _read_sheet(sheets: dict[str, _Sheet], wanted: Sequence[str], options: ReadOptions) -> Columns:
    sheet, header = _choose(sheets, wanted, options.sheet)
    positions = select_columns(header.cells, wanted, options.patterns)
    first = header.row + 1
    width = max(i for i, cell in enumerate(header.cells) if cell.strip()) + 1
    layout = sheet.layout()
    with_formulas = {row for p in positions.values() for row in layout.unsaved.get(p, [])}
    numbers = []
    cells: dict[str, list[_Cell]] = {name: [] for name in positions}
    below_header = itertools.islice(sheet.rows(max_col=width), first, None)
    for number, row in enumerate(below_header, first + 1):
        if number in with_formulas or any(cell_text(cell.value).strip() for cell in row):
            numbers.append(number)
            for name, position in positions.items():
                cell = row[position] if position < len(row) else _Cell(None, "")
                cells[name].append(_Cell(cell.value, cell.number_format))
        if number % 2000 == 0:
            options.progress(number / max(sheet.length, number))
    rows = np.array(numbers, int)

    by_name = {}
    for name, position in positions.items():
        merged = [(top, bottom) for column, top, bottom in layout.merged if column == position]
        is_unsaved = np.isin(rows, layout.unsaved.get(position, []))
        by_name[name] = _column(cells[name], rows, merged)._replace(is_unsaved=is_unsaved)
    return Columns(by_name, rows, header.cells, is_hidden=np.isin(rows, layout.hidden_rows))


def _column(cells: list[_Cell], rows: Integers, merged: list[tuple[int, int]]) -> Column:
    """A column in which a cell that is merged over several rows holds for each of them."""
    is_merged = np.zeros(len(cells), bool)
    for top, bottom in merged:
        start, end = rows.searchsorted([top, bottom + 1])
        if start < len(rows) and rows[start] == top:  # else it is a blank, or part of the header
            cells[start:end] = [cells[start]] * (end - start)
            is_merged[start + 1 : end] = True
    return Column.of_cells([cell.value for cell in cells])._replace(
        exact_below=_EXACT_BELOW,
        currencies=_currencies([cell.number_format for cell in cells]),
        is_merged=is_merged,
    )


def _currencies(number_formats: list[str]) -> pa.Array:
    """The currency in each format like `"$"#,##0` or `#,##0 [$€-407]`, where `[$` is syntax."""
    encoded = pa.array(number_formats, pa.string()).dictionary_encode()
    shown = pc.replace_substring_regex(encoded.dictionary, r"\[\$|[_*].|\\", "")
    found = pc.struct_field(pc.extract_regex(shown, f"(?P<currency>{CURRENCY})"), "currency")
    return found.take(encoded.indices)
