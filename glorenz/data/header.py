"""Finding the header below any title lines."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glorenz.data.names import column_key

MAX_TITLE_ROWS = 200


class Candidate(NamedTuple):
    """A row that might be the header. The greatest is the most likely."""

    found: int  # how many of the wanted columns it has
    words: int  # how many of its cells are neither blank nor numbers
    minus_row: int  # so that the earliest wins a tie
    cells: Sequence[str]


def best_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> Candidate | None:
    """The likeliest header among a file's first rows, even if it lacks some wanted column."""
    return max(_candidates(rows, {column_key(name) for name in wanted}), default=None)


def _candidates(rows: Sequence[Sequence[str]], wanted: set[str]) -> Iterator[Candidate]:
    for i, cells in enumerate(rows):
        if filled := [cell for cell in cells if cell.strip()]:
            found = len(wanted & set(map(column_key, filled)))
            words = sum(bool(re.search(r"[^\W\d]", cell)) for cell in filled)
            yield Candidate(found, words, -i, cells)
