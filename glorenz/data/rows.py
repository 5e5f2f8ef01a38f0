"""The rows of delimited text below its header.

Python's `csv` module defines what they mean. Arrow's parser is several times as fast, so it reads
each block that both are sure to read alike. From the first other block on, `csv` takes over.
"""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from operator import itemgetter
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glorenz.arrays import Integers
from glorenz.data.columns import check_row_count
from glorenz.data.doubts import warn
from glorenz.errors import InputError, shorten

BLANKS = " \t\r\n\xa0\x1a\0\ufeff"
SPACE = " "  # as a separator, any number of them
_END = "\x1e"  # appended as a last line; if it does not come back, a quote was never closed
_BLOCK = 1 << 21  # characters
_SPLIT_NUMBER = re.compile(r"\d\n\d")  # in fields joined by line ends
_CHUNK = 20_000  # rows

Chunk = tuple[Integers, list[pa.Array]]  # row numbers, and the cells of each wanted column


class Layout(NamedTuple):
    separator: str
    named: int  # fields up to the header's last name
    width: int  # fields that a row may have
    positions: list[int]  # of the wanted columns


def records(lines: Iterable[str], separator: str) -> Any:
    """A `csv.reader`."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_blank(record: list[str]) -> bool:
    return not "".join(record).strip(BLANKS)


def read_rows(text: IO[str], layout: Layout, done: int) -> Iterator[Chunk]:
    """The rest of the file, less its empty rows. `done` rows lie before it."""
    ahead: deque[tuple[str, Future[Any]]] = deque()
    with ThreadPoolExecutor(2) as pool:  # Arrow parses while this thread unpacks and decodes
        while True:
            while len(ahead) < 3 and (block := text.read(_BLOCK) + text.readline()):
                ahead.append((block, pool.submit(_regular, block, layout)))
            if not ahead or (parsed := ahead[0][1].result()) is None:
                break
            ahead.popleft()
            count, kept, cells = parsed
            yield done + 1 + kept, cells
            check_row_count(done := done + count)
    unparsed = io.StringIO("".join(block for block, _ in ahead), newline="")
    yield from _any_rows(itertools.chain(unparsed, text), layout, done)


def _regular(block: str, layout: Layout) -> tuple[int, Integers, list[pa.Array]] | None:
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
    if not cells or cells[0][-1].as_py() != _END or ('"' in block and _lines(raw) != len(table)):
        return None  # a quote is never closed, or some field spans lines
    if " " in block and any(pc.any(pc.starts_with(c, " ")).as_py() for c in cells):
        return None
    count = len(table) - 1
    empty = np.ones(count, bool)
    for column in cells:
        empty &= np.asarray(pc.equal(pc.utf8_trim(column[:-1], BLANKS), ""))
        if not empty.any():
            return count, np.arange(count), [c[:-1] for c in cells]
    lines = raw.splitlines()  # they show whether the other columns are empty too
    unsure = (lines[i].decode() for i in np.flatnonzero(empty))
    empty[empty] = list(map(is_blank, records(unsure, layout.separator)))
    return count, np.flatnonzero(~empty), [c[:-1].filter(~empty) for c in cells]


def _lines(raw: bytes) -> int:
    octets = np.frombuffer(raw, np.uint8)
    feeds, returns = octets == ord("\n"), octets == ord("\r")
    return int(np.count_nonzero(feeds) + np.count_nonzero(returns[:-1] & ~feeds[1:]))


def _any_rows(lines: Iterable[str], layout: Layout, done: int) -> Iterator[Chunk]:
    pick, numbers, picked = itemgetter(*layout.positions, 0), list[int](), list[tuple[str, ...]]()

    def chunk() -> Chunk:
        columns = ([row[i] for row in picked] for i in range(len(layout.positions)))
        return np.array(numbers, np.int64), [pa.array(c, pa.large_string()) for c in columns]

    parsed = records(itertools.chain(lines, [_END]), layout.separator)
    lines_read, problem = 0, 'a quote (") opens a field and is never closed'
    try:
        for record in parsed:
            if record == [_END]:
                yield chunk()
                return
            if record and record[-1].endswith(_END):
                break
            done += 1
            if parsed.line_num > lines_read + 1:
                _warn_of_swallowed_rows(record, done, layout)
            lines_read = parsed.line_num
            if not is_blank(record):
                numbers.append(done)
                picked.append(
                    pick(record if len(record) == layout.named else _fitted(record, done, layout))
                )
            if done % _CHUNK == 0:
                check_row_count(done)
                yield chunk()
                numbers, picked = [], []
    except csv.Error:
        problem += f", or a field is longer than {csv.field_size_limit():,} characters"
    raise InputError(f"in row {done + 1:,}, {problem}. Correct that row.")


def _warn_of_swallowed_rows(record: list[str], row: int, layout: Layout) -> None:
    """Warn if two stray quotes, such as ditto marks, have made one field of several rows."""
    for field in record:
        breaks = len(re.findall("\r\n?|\n", field))
        if field.count(layout.separator) >= (layout.named - 1) * breaks > 0:
            warn(
                f"In row {row:,}, quotes enclose what looks like {breaks + 1} rows: "
                f"{shorten(field)}. They are read as one cell. Remove the quotes if stray."
            )


def _fitted(record: list[str], row: int, layout: Layout) -> list[str]:
    """Pad a short row, as spreadsheets omit trailing blanks. Refuse one whose fields shifted."""
    named = layout.named
    if layout.separator == SPACE and len(record) < named:
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}. Spaces cannot show "
            "which cell is empty. Write NA in it, or save the file as CSV."
        )
    has_extra = not is_blank(record[named:])
    if len(record) > layout.width or (has_extra and _SPLIT_NUMBER.search("\n".join(record))):
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}: {shorten(record)}. "
            "Put quotes around any value that holds the separator, or name every column."
        )
    return record + [""] * (named - len(record))
