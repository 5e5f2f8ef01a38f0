"""The rows of delimited text below its header.

Python's `csv` module defines what they mean. Arrow's parser is several times as fast, and takes
each block for as long as the file is so regular that both must agree.
"""

import contextlib
import csv
import io
import itertools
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
from glorenz.errors import InputError, shorten

BLANKS = " \t\r\n\xa0\x1a\0\ufeff"
_END = "\x1e"  # a last line of ours; an unclosed quote swallows it
_BLOCK = 1 << 21  # characters
_CHUNK = 20_000  # rows

Chunk = tuple[Integers, list[pa.Array]]  # row numbers, and the cells of each wanted column


class Layout(NamedTuple):
    separator: str
    named: int  # fields in the header
    width: int  # fields that a row may have: more than `named` if all rows end in a separator
    positions: list[int]  # of the wanted columns


def records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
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
    if layout.width != layout.named or block.startswith("\ufeff"):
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
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_string())
            ),
        )
    except (pa.ArrowException, OverflowError):
        return None
    cells = [table[names[i]].combine_chunks() for i in layout.positions]
    if not len(table) or any(
        c[-1].as_py() != _END or pc.any(pc.starts_with(c, " ")).as_py() for c in cells
    ):
        return None
    count = len(table) - 1
    empty = np.logical_and.reduce(
        [np.asarray(pc.equal(pc.utf8_trim(c[:-1], BLANKS), "")) for c in cells]
    )
    if empty.any():  # in the wanted columns; the line shows whether the others are
        if len(lines := raw.splitlines()) != len(table):
            return None
        empty[empty] = list(
            map(
                is_blank,
                records((lines[i].decode() for i in np.flatnonzero(empty)), layout.separator),
            )
        )
    return count, np.flatnonzero(~empty), [c[:-1].filter(~empty) for c in cells]


def _any_rows(lines: Iterable[str], layout: Layout, done: int) -> Iterator[Chunk]:
    pick, numbers, picked = itemgetter(*layout.positions, 0), list[int](), list[tuple[str, ...]]()

    def chunk() -> Chunk:
        columns = ([row[i] for row in picked] for i in range(len(layout.positions)))
        return np.array(numbers, np.int64), [pa.array(c, pa.large_string()) for c in columns]

    parsed = records(itertools.chain(lines, [_END]), layout.separator)
    with contextlib.suppress(csv.Error):  # a field without end
        for record in parsed:
            if record == [_END]:
                yield chunk()
                return
            if record and record[-1].endswith(_END):
                break
            done += 1
            if not is_blank(record):
                numbers.append(done)
                picked.append(
                    pick(record if len(record) == layout.named else _fitted(record, done, layout))
                )
            if done % _CHUNK == 0:
                check_row_count(done)
                yield chunk()
                numbers, picked = [], []
    raise InputError(
        f'in row {done + 1:,}, a quote (") opens a field and is never closed. '
        "Close it or remove it."
    )


def _fitted(record: list[str], row: int, layout: Layout) -> list[str]:
    """Spreadsheets leave out trailing empty cells. Too many fields mean that some have shifted."""
    named = layout.named
    if len(record) > layout.width or not is_blank(record[named:]):
        raise InputError(
            f"row {row:,} has {len(record)} fields, and the header {named}: {shorten(record)}. "
            "Put quotes around any value that holds the separator."
        )
    return record + [""] * (named - len(record))
