"""Finding the header below any title lines."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glorenz.data.names import column_key

MAX_TITLE_ROWS = 200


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
        if any(j < len(cells) and re.fullmatch(r"\W*\d[\W\d]*", cells[j]) for j in columns):
            return
        if any(cell.strip() for cell in cells):
            keys = list(map(column_key, cells))
            if wanted <= set(keys):
                columns = [j for j, key in enumerate(keys) if key in wanted]
            words = sum(bool(re.search(r"[^\W\d]", cell)) for cell in cells)
            yield Header(len(wanted & set(keys)), words, i, cells)
