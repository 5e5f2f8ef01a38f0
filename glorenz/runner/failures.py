"""What has failed in one cell, which of its columns that stops, and how to tell the user."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from glorenz.output.words import counted
from glorenz.simulation.experiment import Failure
from glorenz.simulation.streams import block_length
from glorenz.study.loading import Study

_MOST_CAUSES = 20  # that a run names as it ends


class Setback(NamedTuple):
    """A failure in the replications `start` to `stop - 1`."""

    start: int
    stop: int
    failure: Failure


class Failures:
    """Workers may meet failures in any order. Only each procedure's earliest is kept."""

    def __init__(self, study: Study, cell: int) -> None:
        self._study, self._cell = study, cell
        self._earliest: dict[str | None, Setback] = {}
        self._reported: set[str | None] = set()

    def add(self, setback: Setback) -> None:
        known = self._earliest.setdefault(setback.failure.procedure, setback)
        if setback.start < known.start:
            self._earliest[setback.failure.procedure] = setback

    def keep_only(self, procedures: Container[str | None]) -> None:
        self._earliest = {p: setback for p, setback in self._earliest.items() if p in procedures}

    def end_of(self, column: int) -> float:
        """The replication from which the column cannot be computed."""
        sources = self._study.columns[column].sources
        causes = [None, *map(str, sources)]  # None is the sampling, on which every column rests
        starts = [self._earliest[cause].start for cause in causes if cause in self._earliest]
        return min(starts, default=math.inf)

    def take_reached(self, position: int) -> list[Setback]:
        """Those that are known to be the earliest, as all the work before them is done."""
        reached = {p: s for p, s in self._earliest.items() if s.start <= position}
        new = [setback for procedure, setback in reached.items() if procedure not in self._reported]
        self._reported |= reached.keys()
        return new

    def __iter__(self) -> Iterator[Setback]:
        return iter(self._earliest.values())

    def __bool__(self) -> bool:
        return bool(self._earliest)


class Report(NamedTuple):
    """A failure that is known to be the first of its cell."""

    cause: str  # the procedure, or else the scenario; the same in all cells that it stops
    text: str


def report(study: Study, cell: int, setback: Setback) -> Report:
    scenario, _ = study.cell_labels(cell)
    return Report(setback.failure.procedure or scenario, describe(study, cell, setback))


def in_summary(reports: list[Report]) -> str:
    """The first failure of each cause, and how many others there were."""
    first_of: dict[str, str] = {}
    for cause, text in reports:
        first_of.setdefault(cause, text)
    lines = list(first_of.values())[:_MOST_CAUSES]
    if others := len(reports) - len(lines):
        lines.append(f"There {'were' if others > 1 else 'was'} {counted(others, 'more failure')}.")
    return "\n".join(lines)


def describe(study: Study, cell: int, setback: Setback) -> str:
    """The failure, where it happened, and what the user can do."""
    start, stop, failure = setback
    scenario, n = study.cell_labels(cell)
    length = block_length(*study.cell_sizes(cell))
    first, last = start // length, (stop - 1) // length
    blocks = f"block {first}" if first == last else f"blocks {first} to {last}"
    culprit = start if failure.culprit is None else failure.culprit
    is_exact = failure.is_exact or failure.culprit is not None
    which = f", at replication {culprit}" if is_exact else f" (from replication {start})"
    where = f"scenario {scenario!r}, n = {n}, {blocks}{which}"
    lines = [f"{failure.procedure or 'The work'} failed in {where}: {failure.message.rstrip('.')}."]
    if failure.procedure:
        command = study.replay_command(scenario, n, culprit, isolated=failure.is_crash)
        lines.append(f"To replay it: {command}")
    if failure.is_avoidable:
        lines.append(
            "Mend the code, or add `on_error: undefined` to its entry in the config, to count such "
            "replications as undefined."
        )
    if failure.is_crash:
        lines.append("Mend the code, or look for a limit on memory that it passes.")
    if failure.is_timeout:
        lines.append("Mend the code, or raise the `timeout` of its entry in the config.")
    if failure.is_out_of_memory:
        lines.append("Give each worker more memory, run fewer workers, or mend the code.")
    return "\n".join(lines)
