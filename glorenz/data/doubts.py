"""Warnings about data that can be read, but perhaps not as they were meant."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from glorenz.arrays import Booleans
from glorenz.errors import DataWarning
from glorenz.output.words import counted

Wording = Callable[[Booleans, str], str]  # makes a warning from some rows and their count in words


def warn(problem: str) -> None:
    warnings.warn(problem, DataWarning, stacklevel=2)


class Doubts:
    """Rows that call for a warning, gathered so that each warning has one count for the file."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], tuple[Booleans, Wording]] = {}

    def add(self, kind: tuple[str, str], rows: Booleans, wording: Wording) -> None:
        if rows.any():
            self._found[kind] = rows | self._found.get(kind, (rows,))[0], wording

    def sentences(self) -> Iterator[str]:
        for rows, wording in self._found.values():
            yield wording(rows, counted(np.count_nonzero(rows), "row"))
