"""Reading CSV and its kin: the separator and the header, and then the rows.

Python's `csv` module defines what the rows mean. Arrow's parser is several times as fast, so it
reads each block that both are sure to read alike. From the first other block on, `csv` takes over.
"""

import contextlib
import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from operator import itemgetter
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glorenz.arrays import Integers
from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.doubts import Doubts
from glorenz.data.formats.header import (
    MAX_TITLE_ROWS,
    Header,
    best_header,
    refuse_headless,
    refuse_late_header,
)
from glorenz.data.names import WrongTable, column_key, select_columns
from glorenz.errors import InputError, shorten
from glorenz.userinput.text import NAME_THE_ENCODING, decoded

_HEAD_BYTES = 1 << 20
_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"  # for a single column, whose numbers may hold commas
_BLANKS = " \t\r\n\xa0\x1a\0\ufeff"
SPACE = " "  # as a separator, any number of them
_END = "\x1e"  # appended as a last line; if it does not come back, a quote was never closed
_BLOCK = 1 << 21  # characters
_SPLIT_NUMBER = re.compile(r"\d\n\d")  # in fields joined by line ends
_CHUNK = 20_000  # rows

Chunk = tuple[Integers, list[pa.Array]]  # row numbers, and the cells of each wanted column


class _Parse(NamedTuple):
    """The first rows of a file as one separator parts them, and the likeliest header there."""

    header: Header
    separator: str
    rows: list[list[str]]


def read_delimited(
    stream: IO[bytes], size: int, wanted: Sequence[str], options: ReadOptions
) -> Columns:
    """The wanted columns of a seekable stream of `size` bytes."""
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    text, encoding = decoded(head, options.encoding)
    separator, header_row, header, width = _find_header(text, len(head) < size, wanted)
    positions = select_columns(header, wanted, options.patterns)

    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    layout = Layout(separator, named, width, list(positions.values()))
    numbers, chunks = [], []
    with io.TextIOWrapper(stream, encoding, "replace", newline="") as lines:
        if lines.read(1) != "\N{BYTE ORDER MARK}":
            lines.seek(0)
        for _ in itertools.islice(records(lines, separator), header_row + 1):
            pass  # skip the title lines and the header
        for rows, cells in read_rows(lines, layout, header_row + 1, options.doubts):
            numbers.append(rows)
            chunks.append(cells)
            options.progress(stream.tell() / size)
    columns = (
        Column(pa.chunked_array(chunk, pa.large_string())) for chunk in zip(*chunks, strict=True)
    )
    by_name = dict(zip(positions, columns, strict=True))
    return Columns(by_name, np.concatenate(numbers), header, separator)


def _find_header(text: str, is_cut: bool, wanted: Sequence[str]) -> tuple[str, int, list[str], int]:
    """The separator, the header's index and cells, and how many fields the data rows have.

    `text` is the start of the file, and `is_cut` says that more follows.
    """
    if not text.strip(_BLANKS):
        raise WrongTable("it is empty. Check that it was saved in full.")
    if text.count("\0") > len(text) / 20:
        raise WrongTable(f"it is not a table in a known format or encoding. {NAME_THE_ENCODING}")
    if is_cut and "\n" not in text and "\r" not in text:
        raise WrongTable(
            "it is not a table in a known format, or its first line is longer than the limit of "
            f"{_HEAD_BYTES:,} bytes. Save it as CSV, with only the columns that you need."
        )
    header, separator, rows = _best_parse(text, wanted)
    names = list(header.cells)
    data = rows[header.row + 1 : -1 if is_cut else None]
    if _has_row_names(text, separator, names, data):
        return separator, header.row, ["", *names], len(names) + 1
    # Some programs end every row of data with a separator, which makes a further, blank field.
    data = [row for row in data if not _is_blank(row)]
    lengths = {len(row) for row in data}
    is_padded = len(lengths) == 1 and all(_is_blank(row[len(names) :]) for row in data)
    width = max(len(names), *lengths) if is_padded else len(names)
    return separator, header.row, names, width


def _best_parse(text: str, wanted: Sequence[str]) -> _Parse:
    """Try each separator, and take the one that gives the likeliest header."""
    needed = len({column_key(name) for name in wanted})

    def has_all(parses: list[_Parse]) -> bool:
        return any(parse.header.found == needed for parse in parses)

    parses = _parses(text, [mark for mark in _SEPARATORS if mark in text], wanted)
    if needed == 1 or not has_all(parses):
        parses = _parses(text, _NO_SEPARATOR, wanted) + parses
    # Spaces also part the words of any text, so they count only where nothing else fits.
    if not has_all(parses):
        by_spaces = _parses(text, SPACE, wanted)
        if has_all(by_spaces):
            parses = by_spaces
    best = max(parses, key=lambda parse: parse.header.merit, default=None)
    if not has_all(parses):
        _explain_lack_of_header(text, parses, wanted)
    if best is None:
        raise WrongTable(
            f"no header is within the limit of {MAX_TITLE_ROWS} lines above the header. Remove "
            "the lines above it."
        )
    return best


def _explain_lack_of_header(text: str, parses: list[_Parse], wanted: Sequence[str]) -> None:
    """Raise an error if the wanted columns are lacking for a better reason than a typo."""
    for separator in [mark for mark in _SEPARATORS if mark in text] or [SPACE]:
        with contextlib.suppress(csv.Error):
            refuse_late_header(records(io.StringIO(text, newline=""), separator), wanted)
    if not parses or any(parse.header.found for parse in parses):
        return
    if _is_fixed_width(text):
        raise WrongTable(
            "it looks like a fixed-width file, which has no header and no separators, so only its "
            "codebook can tell where each column lies. Read it with pandas.read_fwf, R's read.fwf "
            "or the script that came with it, and save it as CSV."
        )
    widest = max(parses, key=lambda parse: len(parse.header.cells))
    refuse_headless(widest.header, widest.rows, wanted)


def _is_fixed_width(text: str) -> bool:
    """Whether the first lines are full of digits, have no separators, and end in the same places.

    A survey may have records of two or three kinds, such as households and persons.
    """
    lines = [line for line in text.splitlines()[:50] if line.strip()]
    if len(lines) < 3 or any(all(mark in line for line in lines) for mark in _SEPARATORS):
        return False
    lengths = {len(line) for line in lines}
    first = lines[0].replace(" ", "")
    digits = sum(character.isdigit() for character in first)
    return len(lengths) <= 3 and min(lengths) >= 8 and digits >= len(first) / 3


def _parses(text: str, separators: Iterable[str], wanted: Sequence[str]) -> list[_Parse]:
    parses = []
    for separator in separators:
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):  # a wrong separator can make a field too long
            parsed = records(io.StringIO(text, newline=""), separator)
            rows.extend(itertools.islice(parsed, MAX_TITLE_ROWS + 50))
        if header := best_header(rows[: MAX_TITLE_ROWS + 1], wanted):
            parses.append(_Parse(header, separator, rows))
    return parses


def _has_row_names(text: str, separator: str, header: list[str], data: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no header cell, as R's `write.table` writes.

    One field too many is not proof enough, because an unquoted `45,640.24` in every row gives that
    too, as does a last column with no name. So the names must also be distinct, and quoted as R
    quotes them.
    """
    rows = [row for row in data if not _is_blank(row)]
    names = [row[0] for row in rows]
    if {len(row) for row in rows} != {len(header) + 1} or len(set(names)) < len(names):
        return False
    if _is_blank([row[-1] for row in rows]):
        return False
    quoted_header = separator.join(f'"{cell}"' for cell in header)
    is_quoted = quoted_header in text and all(f'\n"{name}"{separator}' in text for name in names)
    is_numbered = all(name.isdecimal() for name in names)
    quotes_every_cell = all(f'{separator}"{row[-1]}"' in text for row in rows)
    return is_quoted and (is_numbered or (separator != "," and not quotes_every_cell))


class Layout(NamedTuple):
    separator: str
    named: int  # fields up to the header's last name
    width: int  # fields that a row may have
    positions: list[int]  # of the wanted columns


def records(lines: Iterable[str], separator: str) -> Any:
    """A `csv.reader`."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_blank(record: list[str]) -> bool:
    return not "".join(record).strip(_BLANKS)


def read_rows(text: IO[str], layout: Layout, done: int, doubts: Doubts) -> Iterator[Chunk]:
    """The rest of the file, less its empty rows. `done` rows lie before it."""
    ahead: deque[tuple[str, Future[Any]]] = deque()
    with ThreadPoolExecutor(2) as pool:  # Arrow parses while this thread unpacks and decodes
        while True:
            while len(ahead) < 3 and (block := text.read(_BLOCK) + text.readline()):
                ahead.append((block, pool.submit(_rows_by_arrow, block, layout)))
            if not ahead or (parsed := ahead[0][1].result()) is None:
                break
            ahead.popleft()
            count, kept, cells = parsed
            yield done + 1 + kept, cells
            done += count
            check_row_count(done)
    unparsed = io.StringIO("".join(block for block, _ in ahead), newline="")
    yield from _rows_by_csv(itertools.chain(unparsed, text), layout, done, doubts)


def _rows_by_arrow(block: str, layout: Layout) -> tuple[int, Integers, list[pa.Array]] | None:
    """A block's count of rows, and the positions and cells of those not empty; None if unsure."""
    if layout.width != layout.named or layout.separator == SPACE or block.startswith("\ufeff"):
        return None
    names = [str(i) for i in range(layout.width)]
    wanted = list(dict.fromkeys(names[i] for i in layout.positions))
    ending = "" if block.endswith(("\n", "\r")) else "\n"
    raw = f"{block}{ending}{layout.separator.join([_END] * layout.width)}\n".encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(raw),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(raw) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.large_string()),
                check_utf8=False,  # it was encoded just now
            ),
        ).combine_chunks()
    except (pa.ArrowException, OverflowError):
        return None
    cells = [table[names[i]].chunk(0) for i in layout.positions] if len(table) else []
    if not cells or cells[0][-1].as_py() != _END:
        return None  # a quote is never closed
    if '"' in block and _count_lines(raw) != len(table):
        return None  # some field spans lines
    if " " in block and any(pc.any(pc.starts_with(c, " ")).as_py() for c in cells):
        return None  # `csv` skips a space after a separator, and Arrow does not
    count = len(table) - 1
    empty = np.ones(count, bool)
    for column in cells:
        empty &= np.asarray(pc.equal(pc.utf8_trim(column[:-1], _BLANKS), ""))
        if not empty.any():
            return count, np.arange(count), [c[:-1] for c in cells]
    lines = raw.splitlines()  # they show whether the other columns are empty too
    unsure = (lines[i].decode() for i in np.flatnonzero(empty))
    empty[empty] = [_is_blank(record) for record in records(unsure, layout.separator)]
    return count, np.flatnonzero(~empty), [c[:-1].filter(~empty) for c in cells]


def _count_lines(raw: bytes) -> int:
    octets = np.frombuffer(raw, np.uint8)
    feeds, returns = octets == ord("\n"), octets == ord("\r")
    return int(np.count_nonzero(feeds) + np.count_nonzero(returns[:-1] & ~feeds[1:]))


def _rows_by_csv(
    lines: Iterable[str], layout: Layout, done: int, doubts: Doubts
) -> Iterator[Chunk]:
    pick = itemgetter(*layout.positions, 0)  # the extra 0 makes it return a tuple for one column
    numbers: list[int] = []
    picked: list[tuple[str, ...]] = []

    def chunk() -> Chunk:
        columns = ([row[i] for row in picked] for i in range(len(layout.positions)))
        return np.array(numbers, np.int64), [pa.array(c, pa.large_string()) for c in columns]

    parsed = records(itertools.chain(lines, [_END]), layout.separator)
    lines_read = 0
    problem = 'a quote (") opens a field and is never closed'
    try:
        for record in parsed:
            if record == [_END]:
                yield chunk()
                return
            if record and record[-1].endswith(_END):
                break
            done += 1
            if parsed.line_num > lines_read + 1:
                _check_swallowed_rows(record, done, layout, doubts)
            lines_read = parsed.line_num
            if not _is_blank(record):
                if len(record) != layout.named:
                    record = _fitted(record, done, layout)
                numbers.append(done)
                picked.append(pick(record))
            if done % _CHUNK == 0:
                check_row_count(done)
                yield chunk()
                numbers, picked = [], []
    except csv.Error:
        problem += f", or a field is longer than {csv.field_size_limit():,} characters"
    raise InputError(f"in row {done + 1:,}, {problem}. Correct that row.")


def _check_swallowed_rows(record: list[str], row: int, layout: Layout, doubts: Doubts) -> None:
    """Doubt two stray quotes, such as ditto marks, that have made one field of several rows."""
    lines = [line for line in layout.separator.join(record).splitlines() if line.strip()]
    # The lines of a real note or address seldom have as many separators as a row.
    like_rows = sum(line.count(layout.separator) >= layout.named - 1 for line in lines)
    if layout.named > 1 and like_rows > max(len(lines) / 2, 1):
        doubts.add(
            f"in row {row:,}, quotes enclose what looks like {len(lines):,} rows, from "
            f"{shorten(lines[0])} to {shorten(lines[-1])}.",
            "Remove the stray quotes.",
            "quotes",
        )


def _fitted(record: list[str], row: int, layout: Layout) -> list[str]:
    """Pad a short row, as spreadsheets omit trailing blanks. Refuse one whose fields shifted."""
    named = layout.named
    if layout.separator == SPACE and len(record) < named:
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}. Spaces cannot show "
            "which cell is empty. Write NA in it, or save the file as CSV."
        )
    has_extra = not _is_blank(record[named:])
    if len(record) > layout.width or (has_extra and _SPLIT_NUMBER.search("\n".join(record))):
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}: {shorten(record)}. "
            "Put quotes around any value that holds the separator, or name every column. In R, "
            "write the file with row.names = FALSE."
        )
    return record + [""] * (named - len(record))
