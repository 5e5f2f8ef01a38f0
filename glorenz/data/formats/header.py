"""Finding the header below any title lines."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from glorenz.data.names import WrongTable, column_key
from glorenz.errors import InputError, shorten

MAX_TITLE_ROWS = 200
_ROWS_SEARCHED = 5_000  # for a header past that limit, so that the message can name its row
_NUMBER = re.compile(r"\W*\d[\W\d]*")


class Header(NamedTuple):
    """A row that might be the header."""

    found: int  # how many of the wanted columns it has
    words: int  # how many of its cells are neither blank nor numbers
    row: int  # counted from 0
    cells: Sequence[str]

    @property
    def merit(self) -> tuple[int, int, int]:
        """The likeliest header has the most wanted columns, then the most words, and is first."""
        return self.found, self.words, -self.row


def best_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> Header | None:
    """The likeliest header among a file's first rows, even if it lacks some wanted column."""
    candidates = _candidates(rows, {column_key(name) for name in wanted})
    return max(candidates, key=lambda header: header.merit, default=None)


def _candidates(rows: Sequence[Sequence[str]], wanted: set[str]) -> Iterator[Header]:
    """The rows up to the first row of data. A header repeated below that would hide data."""
    columns: list[int] = []  # the wanted ones, in the last row that has them all
    for i, cells in enumerate(rows):
        if any(j < len(cells) and _NUMBER.fullmatch(cells[j]) for j in columns):
            return
        if any(cell.strip() for cell in cells):
            keys = list(map(column_key, cells))
            if wanted <= set(keys):
                columns = [j for j, key in enumerate(keys) if key in wanted]
            words = sum(bool(re.search(r"[^\W\d]", cell)) for cell in cells)
            yield Header(len(wanted & set(keys)), words, i, cells)


def refuse_late_header(rows: Iterable[Sequence[str]], wanted: Sequence[str]) -> None:
    """Name the limit if the wanted columns are there, but below too many title lines."""
    keys = {column_key(name) for name in wanted}
    late_rows = itertools.islice(enumerate(rows), MAX_TITLE_ROWS + 1, _ROWS_SEARCHED)
    for i, cells in late_rows:
        if keys <= {column_key(cell) for cell in cells if cell}:
            raise InputError(
                f"its header is in row {i + 1:,}, past the limit of {MAX_TITLE_ROWS} lines above "
                "the header. Remove those lines."
            )


def refuse_headless(header: Header, rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> None:
    """Refuse a table whose likeliest header has no wanted column, and seems to be no header.

    `rows` are the table's first ones.
    """
    if header.found or any(map(_NUMBER.fullmatch, wanted)):  # columns may be named by years
        return
    filled = [cell for cell in header.cells if cell.strip()]
    is_data = header.words * 2 <= len(filled)
    has_numbers = any(_NUMBER.fullmatch(cell) for cells in rows for cell in cells)
    is_title = len(rows) > MAX_TITLE_ROWS and not has_numbers
    if is_data or is_title:
        raise WrongTable(
            f"there is no column {shorten(wanted[0])}, and row {header.row + 1:,} does not look "
            f"like a header: {shorten(filled)}. Put a row of column names above the data, within "
            f"the limit of {MAX_TITLE_ROWS} lines above the header."
        )
