"""Reading CSV and its kin: finding the encoding, the separator and the header."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
from collections.abc import Sequence
from typing import IO

import numpy as np
import pyarrow as pa

from glorenz.data.columns import Column, Columns, ReadOptions
from glorenz.data.header import MAX_TITLE_ROWS, best_header
from glorenz.data.names import find_column
from glorenz.data.rows import BLANKS, Layout, is_blank, read_rows, records
from glorenz.errors import InputError
from glorenz.userinput.text import marked_encoding

_HEAD_BYTES = 1 << 20
_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"  # for a single column, whose numbers may hold commas


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("glorenz-windows-1252", _as_windows_1252)


def read_delimited(
    stream: IO[bytes], size: int, wanted: Sequence[str], options: ReadOptions
) -> Columns:
    """The wanted columns of a seekable stream of `size` bytes."""
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    encoding = marked_encoding(head) or options.encoding or "utf-8"
    errors = "glorenz-windows-1252" if encoding.startswith("utf-8") else "replace"
    try:
        text = head.decode(encoding, errors)
    except (LookupError, UnicodeError):
        raise InputError(f"unknown --encoding {encoding!r}. Try one like cp1250.") from None
    separator, header_row, header, width = _layout(text, len(head) < size, wanted)
    positions = [find_column(name, header) for name in wanted]

    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    layout = Layout(separator, named, width, positions)
    numbers, chunks = [], []
    with io.TextIOWrapper(stream, encoding, errors, newline="") as lines:
        collections.deque(itertools.islice(records(lines, separator), header_row + 1), maxlen=0)
        for rows, cells in read_rows(lines, layout, header_row + 1):
            numbers.append(rows)
            chunks.append(cells)
            options.progress(stream.tell() / size)
    columns = (
        Column(pa.chunked_array(chunk, pa.large_string())) for chunk in zip(*chunks, strict=True)
    )
    return Columns(dict(zip(wanted, columns, strict=True)), np.concatenate(numbers), separator)


def _layout(text: str, is_cut: bool, wanted: Sequence[str]) -> tuple[str, int, list[str], int]:
    """The separator, the header's index and cells, and how many fields the data rows have."""
    if not text.strip(BLANKS):
        raise InputError("it is empty. Check that it was saved in full.")
    if text.count("\0") > len(text) / 20 or (is_cut and "\n" not in text and "\r" not in text):
        raise InputError("it is not a table in a known format. Save it as CSV.")
    readings = []
    for separator in _NO_SEPARATOR + _SEPARATORS:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):  # a wrong separator can make a field too long
            parsed = records(io.StringIO(text, newline=""), separator)
            rows.extend(itertools.islice(parsed, MAX_TITLE_ROWS + 50))
        if header := best_header(rows[: MAX_TITLE_ROWS + 1], wanted):
            readings.append((header, separator, rows))
    if not readings:
        raise InputError(f"no header is in its first {MAX_TITLE_ROWS} rows. Remove the rows above.")
    header, separator, rows = max(readings, key=lambda reading: reading[0][:3])
    data = rows[1 - header.minus_row : -1 if is_cut else None]
    shapes = {(len(row), is_blank(row[len(header.cells) :])) for row in data if not is_blank(row)}
    length, is_padding = shapes.pop() if len(shapes) == 1 else (0, False)
    width = max(len(header.cells), length * is_padding)  # every row may end in a separator
    return separator, -header.minus_row, list(header.cells), width
