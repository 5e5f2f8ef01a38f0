"""Warnings about data that can be read, but perhaps not as they were meant."""

import warnings
from collections.abc import Callable

import numpy as np

from glorenz.arrays import Booleans
from glorenz.errors import DataWarning
from glorenz.output.words import counted

# Writes a warning, given the rows that it is about and their count in words, like "3 rows".
Wording = Callable[[Booleans, str], str]
# What a warning is about: a column or a filter, and the kind of problem.
Topic = tuple[str, str]


def warn(problem: str) -> None:
    warnings.warn(problem, DataWarning, stacklevel=2)


class RowWarnings:
    """Gathers the rows that call for a warning, so that one warning counts both groups' rows."""

    def __init__(self) -> None:
        self._by_topic: dict[Topic, tuple[Booleans, Wording]] = {}

    def add(self, topic: Topic, rows: Booleans, wording: Wording) -> None:
        if not rows.any():
            return
        if topic in self._by_topic:
            earlier_rows, _ = self._by_topic[topic]
            rows = rows | earlier_rows
        self._by_topic[topic] = rows, wording

    def issue(self) -> None:
        for rows, wording in self._by_topic.values():
            warn(wording(rows, counted(np.count_nonzero(rows), "row")))
