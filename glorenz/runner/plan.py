"""Cutting a study's missing replications into tasks of a good length."""

from typing import NamedTuple

from glorenz.runner.cell import Cell
from glorenz.runner.ledger import Ledger
from glorenz.simulation.worker import Done, Piece
from glorenz.study.design import Study

_FIRST_GUESS = 1e-7  # seconds for each value drawn, until a task has been timed
_MOST_PIECES = 200  # in one task
_SHORTEST_TASK = 0.05


def task_seconds(threads: int) -> float:
    """Tasks grow with the cluster, so that the driver handles at most 100 of them a second."""
    return max(1.0, threads / 100)


class Task(NamedTuple):
    pieces: list[Piece]
    losses: list[int]
    time_limit: float  # after which the worker returns what it has
    is_suspect: bool


class Plan:
    """What is left to do. How it is cut has no effect on any count."""

    def __init__(self, study: Study, ledger: Ledger) -> None:
        count = len(study.scenarios) * len(study.settings.sizes)
        self.cells = [Cell(index, study, ledger) for index in range(count)]
        self.failures: list[str] = []
        self._unfinished = {cell.index: cell for cell in self.cells if not cell.is_finished}
        self._suspects: set[Cell] = set()
        self._seconds_per_value = _FIRST_GUESS
        self._values_left = self.progress()[1]

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    @property
    def computed(self) -> int:
        """Replications added by this run, over all cells."""
        return sum(cell.position - cell.first for cell in self.cells)

    def progress(self) -> tuple[int, int]:
        """This run's work, done and in all, in values drawn."""
        done = sum((cell.position - cell.first) * cell.values for cell in self.cells)
        total = sum((cell.expected_end - cell.first) * cell.values for cell in self.cells)
        self._values_left = total - done
        return done, total

    def next_task(self, threads: int, *, is_idle: bool) -> Task | None:
        """Work for one of `threads` threads. Suspect work goes only to an idle worker."""
        usual = task_seconds(threads)
        ending = self._values_left * self._seconds_per_value / (3 * threads)
        seconds = min(usual, max(ending, _SHORTEST_TASK * usual))
        most_held = max(4.0, 1.5 * usual) * threads  # finished work that waits, unsaved, for a gap
        self._suspects = {cell for cell in self._suspects if cell.is_suspect}
        for cell in self._suspects:
            if not is_idle:
                return None
            if taken := cell.take(int(seconds / self._cost(cell)), most_held):
                return Task([taken[0]], [taken[1]], 2 * usual, True)

        task, budget = Task([], [], 2 * usual, False), seconds
        for cell in self._unfinished.values():
            while cell.has_work and not cell.is_suspect:
                if not (taken := cell.take(int(budget / self._cost(cell)), most_held)):
                    break
                task.pieces.append(piece := taken[0])
                task.losses.append(taken[1])
                budget -= (piece.stop - piece.start) * self._cost(cell)
                if budget < 0.2 * seconds or len(task.pieces) >= _MOST_PIECES:
                    return task
            if cell.is_suspect:
                self._suspects.add(cell)
        return task if task.pieces else None

    def finish(self, task: Task, results: list[Done]) -> None:
        for piece, done in zip(task.pieces, results, strict=False):
            cell = self.cells[piece.cell]
            self._review(cell, cell.receive(piece, done))
            if cell.seconds_each:
                self._seconds_per_value = cell.seconds_each / cell.values
        self._give_back(task, len(results), lost=False)

    def lose(self, task: Task) -> None:
        """Take back the task of a worker that has gone."""
        self._give_back(task, 0, lost=True)

    def _give_back(self, task: Task, first: int, *, lost: bool) -> None:
        for piece, losses in zip(task.pieces[first:], task.losses[first:], strict=True):
            cell = self.cells[piece.cell]
            self._review(cell, cell.give_back(piece, losses + lost))

    def _cost(self, cell: Cell) -> float:
        return cell.seconds_each or self._seconds_per_value * cell.values

    def _review(self, cell: Cell, problem: str | None) -> None:
        if problem:
            self.failures.append(problem)
        if cell.is_finished:
            self._unfinished.pop(cell.index, None)
        elif cell.is_suspect:
            self._suspects.add(cell)
