"""Reading Excel workbooks, new and old."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import IO, Any

import numpy as np

from glorenz.data.columns import Column, Columns, ReadOptions, cell_text
from glorenz.data.formats.header import (
    MAX_TITLE_ROWS,
    best_header,
    refuse_headless,
    refuse_late_header,
)
from glorenz.data.names import WrongTable, column_key, folded, select_columns
from glorenz.errors import InputError, shorten, suggest

# For each sheet's name: a function that yields its rows, and about how many there are.
Sheets = dict[str, tuple[Callable[..., Iterator[Sequence[Any]]], int]]


def read_xlsx(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Columns:
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        contextlib.closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        sheets: Sheets = {}
        for sheet in book.worksheets:
            sheets[sheet.title] = partial(sheet.iter_rows, values_only=True), sheet.max_row or 0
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

    def rows(sheet: Any, max_col: int | None = None) -> Iterator[Sequence[Any]]:
        return (list(map(value, row[:max_col])) for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
    return _read_sheet(
        {s.name: (partial(rows, s), s.nrows) for s in book.sheets()}, wanted, options
    )


def _read_sheet(sheets: Sheets, wanted: Sequence[str], options: ReadOptions) -> Columns:
    """Read the named sheet, or else the only one that has the wanted columns."""
    names = [n for n in sheets if options.sheet is None or folded(n) == folded(options.sheet)]
    if not names:
        hint = suggest(str(options.sheet), sheets)
        raise InputError(f"there is no sheet {shorten(options.sheet)}. {hint}")
    headers, top_rows = {}, {}
    for name in names:
        rows, _ = sheets[name]
        top = itertools.islice(rows(), MAX_TITLE_ROWS + 1)
        top_rows[name] = [list(map(cell_text, row)) for row in top]
        if header := best_header(top_rows[name], wanted):
            headers[name] = header
    fitting = [n for n, h in headers.items() if h.found == len(set(map(column_key, wanted)))]
    if not fitting:
        for name in names:
            rows, _ = sheets[name]
            refuse_late_header((list(map(cell_text, row)) for row in rows()), wanted)
    if not headers:
        raise WrongTable("it is empty. Check that it was saved in full.")
    if len(fitting) > 1:
        raise InputError(f"the sheets {', '.join(fitting)} all fit. Choose one with --sheet.")
    name = max(headers, key=lambda name: (headers[name].found, headers[name].words))
    header = headers[name]
    rows, length = sheets[name]
    refuse_headless(header, top_rows[name], wanted)
    positions = select_columns(header.cells, wanted, options.patterns)
    first = header.row + 1
    width = max(i for i, cell in enumerate(header.cells) if cell.strip()) + 1
    numbers = []
    cells: list[list[Any]] = [[] for _ in positions]
    for number, row in enumerate(itertools.islice(rows(max_col=width), first, None), first + 1):
        if any(cell_text(cell).strip() for cell in row):
            numbers.append(number)
            for column, position in zip(cells, positions.values(), strict=True):
                column.append(row[position] if position < len(row) else None)
        if number % 2000 == 0:
            options.progress(number / max(length, number))
    columns = [Column.of_cells(column) for column in cells]
    by_name = dict(zip(positions, columns, strict=True))
    return Columns(by_name, np.array(numbers, int), header.cells)
