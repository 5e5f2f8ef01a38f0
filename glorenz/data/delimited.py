"""Reading CSV and its kin: any common separator and encoding, title lines, empty rows."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import IO

import numpy as np
import pyarrow as pa

from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.header import MAX_TITLE_ROWS, best_header
from glorenz.data.names import find_column
from glorenz.errors import InputError, shorten
from glorenz.userinput.text import marked_encoding

_HEAD_BYTES = 1 << 20
_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"  # for a single column, whose numbers may hold commas
_BLANKS = " \t\r\n\xa0\x1a\0\ufeff"
_END = "\ufdd0"  # a last line of ours; an unclosed quote swallows it
_BATCH = 500  # rows; more would wake the garbage collector for nothing
_BATCHES_PER_CHUNK = 100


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

    with io.TextIOWrapper(stream, encoding, errors, newline="") as lines:
        records = _records(itertools.chain(lines, [_END]), separator)
        chunks: list[list[pa.Array]] = [[] for _ in wanted]
        numbers: list[np.ndarray] = []
        batches = _batches(records, header_row + 1, len(header), width, positions[0])
        while True:
            cells: list[list[str]] = [[] for _ in wanted]
            before = len(numbers)
            for rows, batch in itertools.islice(batches, _BATCHES_PER_CHUNK):
                numbers.append(rows)
                for column, position in zip(cells, positions, strict=True):
                    column.extend(map(itemgetter(position), batch))
            if len(numbers) == before:
                break
            for chunk, column in zip(chunks, cells, strict=True):
                chunk.append(pa.array(column, pa.large_string()))
            options.progress(stream.tell() / size)
    columns = (Column(pa.chunked_array(chunk, pa.large_string())) for chunk in chunks)
    return Columns(dict(zip(wanted, columns, strict=True)), np.concatenate(numbers), separator)


def _records(lines: Iterator[str] | IO[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_blank(record: list[str]) -> bool:
    return not "".join(record).strip(_BLANKS)


def _layout(text: str, is_cut: bool, wanted: Sequence[str]) -> tuple[str, int, list[str], int]:
    """The separator, the header's index and cells, and how many fields the data rows have."""
    if not text.strip(_BLANKS):
        raise InputError("it is empty. Check that it was saved in full.")
    if text.count("\0") > len(text) / 20 or (is_cut and "\n" not in text and "\r" not in text):
        raise InputError("it is not a table in a known format. Save it as CSV.")
    readings = []
    for separator in _NO_SEPARATOR + _SEPARATORS:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):  # a wrong separator can make a field too long
            records = _records(io.StringIO(text, newline=""), separator)
            rows.extend(itertools.islice(records, MAX_TITLE_ROWS + 50))
        if header := best_header(rows[: MAX_TITLE_ROWS + 1], wanted):
            readings.append((header, separator, rows))
    if not readings:
        raise InputError(f"no header is in its first {MAX_TITLE_ROWS} rows. Remove the rows above.")
    header, separator, rows = max(readings, key=lambda reading: reading[0][:3])
    data = rows[1 - header.minus_row : -1 if is_cut else None]
    widths = {len(row) for row in data if not _is_blank(row)}
    width = max(len(header.cells), widths.pop() if len(widths) == 1 else 0)  # a closing separator
    return separator, -header.minus_row, list(header.cells), width


def _batches(
    records: Iterator[list[str]], skip: int, named: int, width: int, probe: int
) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
    """The numbers and the fields of the rows after the first `skip`, less the empty ones.

    A batch needs a closer look only if some row has another width, or a blank in column `probe`.
    """
    done, batch = skip, list[list[str]]()
    try:
        collections.deque(itertools.islice(records, skip), maxlen=0)
        while True:
            batch = []
            batch.extend(itertools.islice(records, _BATCH))
            is_last = len(batch) < _BATCH or batch[-1] == [_END]
            if is_last and (not batch or batch.pop() != [_END]):
                raise csv.Error
            rows = np.arange(done + 1, done + 1 + len(batch))
            check_row_count(done := done + len(batch))
            is_regular = width == named and set(map(len, batch)) == {width}
            if not (is_regular and all(map(str.strip, map(itemgetter(probe), batch)))):
                kept = [i for i, record in enumerate(batch) if not _is_blank(record)]
                batch = [_fitted(batch[i], int(rows[i]), named, width) for i in kept]
                rows = rows[kept]
            yield rows, batch
            if is_last:
                return
    except csv.Error:
        raise InputError(
            f'near row {done + len(batch) + 1:,}, a quote (") opens a field and is never closed. '
            "Close it or remove it."
        ) from None


def _fitted(record: list[str], row: int, named: int, width: int) -> list[str]:
    """Spreadsheets leave out trailing empty cells. Too many fields mean that some have shifted."""
    if len(record) > width or not _is_blank(record[named:]):
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}: {shorten(record)}. "
            "Put quotes around any value that holds the separator."
        )
    return record + [""] * (named - len(record))
