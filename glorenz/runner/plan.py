"""Cutting a study's missing replications into tasks of a good length."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from glorenz.runner.cell import MOST_LOSSES, Cell
from glorenz.runner.ledger import Ledger
from glorenz.simulation.experiment import Piece, PieceResult
from glorenz.study.loading import Study

_FIRST_GUESS = 1e-7  # seconds for each value drawn, until a task has been timed
_MOST_PIECES = 200  # in one task
_SHORT = 0.05  # seconds: the length of the first tasks, and of the last
# An adaptive cluster asks for the threads that would clear the backlog in 5 seconds. With this many
# seconds of work for each thread, it more than doubles until it reaches its maximum.
_BACKLOG_SECONDS = 12
_LEAST_BACKLOG = 32  # tasks


def task_seconds(threads: int) -> float:
    """Tasks grow with the cluster, so that the driver handles about 50 of them a second at most."""
    return max(1.0, threads / 50)


class Task(NamedTuple):
    """What one call on a worker is to do."""

    pieces: list[Piece]
    losses: list[int]  # for each piece, the workers that have died holding it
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
        self._longest = 0.0  # the seconds of the slowest recent task; 0 until one is timed
        self._stagger = (0.618 * i % 1 for i in itertools.count())  # evenly spread over 0 to 1
        self._timed = 0  # tasks
        # By cell, the work not yet handed out: in seconds once it is timed, and before in values.
        self._seconds_left = np.zeros(count)
        self._values_left = np.zeros(count)
        for cell in self.cells:
            self._note_work_left(cell)

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    @property
    def computed(self) -> int:
        """Replications added by this run, over all cells."""
        return sum(cell.position - cell.first for cell in self.cells)

    @property
    def expected(self) -> int:
        """What `computed` is expected to reach."""
        return sum(cell.expected_end - cell.first for cell in self.cells)

    def progress(self) -> tuple[int, int]:
        """This run's work, done and in all, in values drawn."""
        done = sum((cell.position - cell.first) * cell.values for cell in self.cells)
        total = sum((cell.expected_end - cell.first) * cell.values for cell in self.cells)
        return done, total

    def backlog(self, threads: int) -> int:
        """How many tasks to keep with Dask. Few are cut while little is known of their speed."""
        if not self._longest:
            return threads + min(threads + 2, 100)
        for_each_thread = max(2, _BACKLOG_SECONDS / task_seconds(threads))
        wanted = max(int(for_each_thread * threads), _LEAST_BACKLOG)
        return min(wanted, threads + 100 + self._timed)

    def longest_task(self, threads: int) -> float:
        """The most seconds that a task should take on a sound worker."""
        return max(2 * task_seconds(threads), self._longest)

    def next_task(self, threads: int, *, is_idle: bool) -> Task | None:
        """Work for one of `threads` threads. Suspect work waits until no other task is out."""
        usual = task_seconds(threads)
        if self._longest:
            # The last three rounds of tasks shorten evenly, so that all threads finish together.
            left = self._seconds_left.sum() + self._values_left.sum() * self._seconds_per_value
            seconds = min(usual, max(math.sqrt(usual * left / (1.5 * threads)), _SHORT))
            limit = 2 * usual
        else:  # on a large cluster the first tasks end in turn, so that results come evenly
            seconds = min(usual, _SHORT)
            limit = 0.3 + max(usual - 1, 0) * next(self._stagger)
        self._suspects = {cell for cell in self._suspects if cell.is_suspect}
        for cell in self._suspects:
            if not is_idle:
                return None
            if taken := self._take(cell, seconds, threads):
                piece, losses = taken
                return Task([piece], [losses], limit, is_suspect=True)
        return self._ordinary_task(seconds, limit, threads)

    def _ordinary_task(self, seconds: float, limit: float, threads: int) -> Task | None:
        """Pieces of the first cells that have work, until they add up to about these seconds."""
        task = Task([], [], limit, is_suspect=False)
        budget = seconds
        for cell in self._unfinished.values():
            while cell.has_work and not cell.is_suspect:
                taken = self._take(cell, budget, threads)
                if taken is None:
                    break
                piece, losses = taken
                task.pieces.append(piece)
                task.losses.append(losses)
                budget -= (piece.stop - piece.start) * self._cost(cell)
                if budget < 0.2 * seconds or len(task.pieces) >= _MOST_PIECES:
                    return task
            if cell.is_suspect:
                self._suspects.add(cell)
        return task if task.pieces else None

    def finish(self, task: Task, results: list[PieceResult]) -> None:
        """Take in a task's results. It has none for the pieces that its time limit cut off."""
        for piece, done in zip(task.pieces, results, strict=False):
            cell = self.cells[piece.cell]
            self._review(cell, cell.receive(piece, done))
            if cell.seconds_each:
                self._seconds_per_value = cell.seconds_each / cell.values
        self._longest = max(0.9 * self._longest, sum(done.seconds for done in results))
        self._timed += 1
        self._give_back(task, first=len(results), deaths=0)

    def lose(self, task: Task, deaths: int = 1) -> bool:
        """Take back a task on which so many workers have died. True if that makes it suspect."""
        self._give_back(task, first=0, deaths=deaths)
        return deaths > 0 and any(self.cells[piece.cell].is_suspect for piece in task.pieces)

    def _take(self, cell: Cell, seconds: float, threads: int) -> tuple[Piece, int] | None:
        """A cell runs only so far ahead, as work past a missing piece cannot be saved yet."""
        usual_length = max(task_seconds(threads) / self._cost(cell), cell.shortest_piece)
        tasks_ahead = 2 * (self.backlog(threads) if cell.seconds_each else threads)
        taken = cell.take(int(seconds / self._cost(cell)), most_ahead=tasks_ahead * usual_length)
        if taken:
            self._note_work_left(cell)
        return taken

    def _give_back(self, task: Task, first: int, deaths: int) -> None:
        # Work is given up only after two deaths while it ran alone. Earlier deaths may have been
        # caused by a walltime or by another task.
        most = MOST_LOSSES if task.is_suspect else MOST_LOSSES - 2
        for piece, losses in zip(task.pieces[first:], task.losses[first:], strict=True):
            cell = self.cells[piece.cell]
            self._review(cell, cell.give_back(piece, min(losses + deaths, most)))

    def _note_work_left(self, cell: Cell) -> None:
        left = cell.left_to_hand_out
        self._seconds_left[cell.index] = left * (cell.seconds_each or 0)
        self._values_left[cell.index] = 0 if cell.seconds_each else left * cell.values

    def _cost(self, cell: Cell) -> float:
        """The seconds of one replication: as timed, or else as guessed from other cells."""
        return cell.seconds_each or self._seconds_per_value * cell.values

    def _review(self, cell: Cell, problem: str | None) -> None:
        self._note_work_left(cell)
        if problem:
            self.failures.append(problem)
        if cell.is_finished:
            self._unfinished.pop(cell.index, None)
        elif cell.is_suspect:
            self._suspects.add(cell)
