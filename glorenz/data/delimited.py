"""Reading CSV and its kin: finding the encoding, the separator and the header."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np
import pyarrow as pa

from glorenz.data.columns import Column, Columns, ReadOptions
from glorenz.data.doubts import warn
from glorenz.data.header import MAX_TITLE_ROWS, Candidate, best_header
from glorenz.data.names import column_key, select_columns
from glorenz.data.rows import BLANKS, SPACE, Layout, is_blank, read_rows, records
from glorenz.errors import InputError
from glorenz.userinput.text import marked_encoding

LENIENT = "glorenz-windows-1252"  # an error handler for bytes that are not UTF-8

_HEAD_BYTES = 1 << 20
_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"  # for a single column, whose numbers may hold commas

Reading = tuple[Candidate, str, list[list[str]]]  # the header, the separator and the first rows


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(LENIENT, _as_windows_1252)


def read_delimited(
    stream: IO[bytes], size: int, wanted: Sequence[str], options: ReadOptions
) -> Columns:
    """The wanted columns of a seekable stream of `size` bytes."""
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    encoding = marked_encoding(head) or options.encoding or "utf-8"
    errors = LENIENT if encoding.startswith("utf-8") else "replace"
    try:
        text = head.decode(encoding, errors)
    except (LookupError, UnicodeError):
        raise InputError(f"unknown --encoding {encoding!r}. Try one like cp1250.") from None
    separator, header_row, header, width = _layout(text, len(head) < size, wanted)
    positions = select_columns(header, wanted, options.patterns)

    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    layout = Layout(separator, named, width, list(positions.values()))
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
    return Columns(dict(zip(positions, columns, strict=True)), np.concatenate(numbers), separator)


def _layout(text: str, is_cut: bool, wanted: Sequence[str]) -> tuple[str, int, list[str], int]:
    """The separator, the header's index and cells, and how many fields the data rows have."""
    if not text.strip(BLANKS):
        raise InputError("it is empty. Check that it was saved in full.")
    if text.count("\0") > len(text) / 20 or (is_cut and "\n" not in text and "\r" not in text):
        raise InputError("it is not a table in a known format. Save it as CSV.")
    needed = len(set(map(column_key, wanted)))
    readings = _readings(text, [mark for mark in _SEPARATORS if mark in text], wanted)
    if needed == 1 or not _has_all(readings, needed):
        readings[:0] = _readings(text, _NO_SEPARATOR, wanted)
    # Spaces also part the words of any text, so they count only where nothing else fits.
    if not _has_all(readings, needed) and _has_all(
        spaced := _readings(text, SPACE, wanted), needed
    ):
        readings = spaced
    if not readings:
        raise InputError(f"no header is in its first {MAX_TITLE_ROWS} rows. Remove the rows above.")
    header, separator, rows = max(readings, key=lambda reading: reading[0][:3])
    data = rows[1 - header.minus_row : -1 if is_cut else None]
    if _has_row_names(text, separator, list(header.cells), data):
        return separator, -header.minus_row, ["", *header.cells], len(header.cells) + 1
    shapes = {(len(row), is_blank(row[len(header.cells) :])) for row in data if not is_blank(row)}
    length, is_padding = shapes.pop() if len(shapes) == 1 else (0, False)
    width = max(len(header.cells), length * is_padding)  # every row may end in a separator
    return separator, -header.minus_row, list(header.cells), width


def _readings(text: str, separators: Iterable[str], wanted: Sequence[str]) -> list[Reading]:
    readings = []
    for separator in separators:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):  # a wrong separator can make a field too long
            parsed = records(io.StringIO(text, newline=""), separator)
            rows.extend(itertools.islice(parsed, MAX_TITLE_ROWS + 50))
        if header := best_header(rows[: MAX_TITLE_ROWS + 1], wanted):
            readings.append((header, separator, rows))
    return readings


def _has_all(readings: list[Reading], needed: int) -> bool:
    return any(header.found == needed for header, _, _ in readings)


def _has_row_names(text: str, separator: str, header: list[str], data: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no header cell, as R's `write.table` writes.

    One field too many is not proof enough, because an unquoted `45,640.24` in every row gives that
    too. So the names must also be distinct, and quoted or numbered.
    """
    rows = [row for row in data if not is_blank(row)]
    names = [row[0] for row in rows]
    if {len(row) for row in rows} != {len(header) + 1} or len(set(names)) < len(names):
        return False
    if is_blank([row[-1] for row in rows]):
        return False
    quoted_header = separator.join(f'"{cell}"' for cell in header)
    is_quoted = quoted_header in text and all(f'\n"{name}"{separator}' in text for name in names)
    is_numbered = all(name.isdecimal() for name in names)
    if is_quoted and is_numbered:
        return True
    if separator == "," or not (is_quoted or is_numbered):
        return False
    warn(
        "The rows have one field more than the header. The first is taken for the row's name, as "
        "R writes it. If it is the last that has no name, add one to the header."
    )
    return True
