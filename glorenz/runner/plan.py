"""Cutting a study's missing replications into tasks of a good length."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from glorenz.runner.failures import Failures, Setback, describe
from glorenz.runner.ledger import Ledger
from glorenz.simulation.experiment import Failure, Piece, PieceResult
from glorenz.simulation.streams import block_length
from glorenz.study.loading import Study

MOST_LOSSES = 5  # workers that may die on the same replications before those are given up
_SUSPECT = 2  # after this many losses they run alone, to show whether they are the cause
_RUNG = 256


class Span(NamedTuple):
    """Replications still to do, and how many workers have died holding them."""

    start: int
    stop: int
    losses: int = 0


def next_rung(replications: int) -> int:
    """The first point past `replications` at which `precision` may stop a cell.

    The points are the multiples of 256 with at most four significant bits, so they are at most an
    eighth apart from 2,048 on. They are fixed, so the stopping point does not depend on workers,
    timing or restarts.
    """
    step = max(_RUNG, 1 << max(replications.bit_length() - 4, 0))
    return (replications // step + 1) * step


class Cell:
    """Hands out pieces in any number, and adds their counts to the ledger strictly in order.

    So every entry always holds the replications 0 to r - 1, and r is all that a store must record.
    """

    def __init__(self, index: int, study: Study, ledger: Ledger) -> None:
        self.index, self._study, self._ledger = index, study, ledger
        sizes = study.settings.sizes[index % len(study.settings.sizes)]
        self._done = {i: ledger.read("replications", index, i) for i in study.columns_of(index)}
        self._breaks = np.unique(np.concatenate([*self._done.values()] or [[0]])).tolist()
        self.end = study.settings.replications if self._done else 0
        self.values, self._whole_block = sum(sizes), block_length(*sizes)
        lacking = (study.columns[i] for i, done in self._done.items() if done.min() < self.end)
        is_divisible = any(p.is_one_pair for column in lacking for p in column.sources)
        self.block = 1 if is_divisible else self._whole_block  # the smallest piece
        self.first = self.position = min(self._breaks[0], self.end)
        self.expected_end = self.end
        self.seconds_each: float | None = None
        self._todo = [Span(self.position, self.end)]
        self._cut = self.position  # replications that are done or handed out
        self._held: dict[int, tuple[Piece, PieceResult]] = {}
        self._failures = Failures(study, index)
        self._allowed = self.end
        ledger.set_target(index, list(self._done), self.end)
        self._review_precision()

    @property
    def is_finished(self) -> bool:
        return self.position >= self.end

    @property
    def has_work(self) -> bool:
        """Whether some replications are neither done nor handed out."""
        return bool(self._todo) and self._todo[0].start < self.end

    @property
    def uncut(self) -> int:
        """How many more replications it expects to hand out."""
        return max(self.expected_end - self._cut, 0)

    @property
    def is_suspect(self) -> bool:
        return self.has_work and self._todo[0].losses >= _SUSPECT

    def take(self, replications: int, most_ahead: float) -> tuple[Piece, int] | None:
        """The next piece, of about this length, and its losses. None if the cell must wait."""
        start, stop, losses = self._todo[0]
        if start > self.position and start >= min(self._allowed, self.position + most_ahead):
            return None
        unit = self._whole_block if replications >= self._whole_block else self.block
        limits = [stop, self.end, (start + max(replications, unit)) // unit * unit]
        limits += [done for done in self._breaks if done > start][:1]
        if self._study.settings.precision:
            limits.append(next_rung(start))
        heapq.heappop(self._todo)
        self._cut += stop - start
        self._put_back(Span(min(limits), stop, losses))
        return self.piece(start, min(limits)), losses

    def piece(self, start: int, stop: int) -> Piece:
        """These replications, for the columns and the values of t that lack them."""
        lacking = {i: self._done[i] <= start for i in self._live(start)}
        columns = tuple(i for i, at_t in lacking.items() if at_t.any())
        t = np.zeros(len(self._study.settings.t), bool)
        for i in columns:
            needs_all = any(source.needs_every_t for source in self._study.columns[i].sources)
            t |= True if needs_all else lacking[i]
        return Piece(self.index, start, stop, columns, tuple(np.flatnonzero(t).tolist()))

    def receive(self, piece: Piece, done: PieceResult) -> str | None:
        """Take in a piece's counts. Returns a description of any failure that they lead up to."""
        if done.failure:
            self._fail(Setback(done.stop, done.stop + 1, done.failure))
        self._put_back(Span(done.stop, piece.stop))
        if done.stop > piece.start:
            # A busy moment only ever slows a piece down, so the estimate rises slowly.
            each = done.seconds / (done.stop - piece.start)
            self.seconds_each = min(each, 1.1 * (self.seconds_each or each))
            self._held[piece.start] = piece._replace(stop=done.stop), done
        while self.position in self._held and not self.is_finished:
            piece, done = self._held.pop(self.position)
            self._ledger.add(piece, done.counts)
            self.position = piece.stop
            self._review_precision()
        self._ledger.caution(done.drawing_globally)
        return self._report()

    def give_back(self, piece: Piece, losses: int) -> str | None:
        """Take back a piece that was not run. Returns a description if it is given up."""
        if losses < MOST_LOSSES:
            self._put_back(Span(piece.start, piece.stop, losses))
            return None
        message = (
            f"{losses} workers died on it, or more. Look for a crash, or a memory or time limit."
        )
        self._fail(Setback(piece.start, piece.stop, Failure(None, message)))
        return self._report()

    def _put_back(self, span: Span) -> None:
        if span.start < span.stop:
            heapq.heappush(self._todo, span)
            self._cut -= span.stop - span.start

    def _live(self, position: int) -> list[int]:
        return [i for i in self._done if not self._failures or self._failures.end_of(i) > position]

    def _fail(self, setback: Setback) -> None:
        self._failures.add(setback)
        self.end = int(min(self.end, max(map(self._failures.end_of, self._done))))
        self.expected_end = min(self.expected_end, self.end)

    def _report(self) -> str | None:
        """Describe new failures. One that lies past where `precision` stopped does not count."""
        if not self._failures:
            return None
        target = self._ledger.read("target_replications", self.index, next(iter(self._done)))[0]
        reached = self._failures.take_reached(min(self.position, target - 1))
        for start, _, failure in (setback for setback in reached if setback.failure.is_exact):
            for i in self._done:
                if [*map(str, self._study.columns[i].sources)] == [failure.procedure]:
                    self._ledger.note_failure(self.index, i, start, failure.message)
        return "\n".join(describe(self._study, self.index, s) for s in reached) or None

    def _review_precision(self) -> None:
        """Stop here if the rule says so. Otherwise judge how far ahead it is safe to work."""
        precision, position = self._study.settings.precision, self.position
        if not precision:
            return
        if position == 0 or not (columns := self._live(position)):
            self._allowed = 4 * _RUNG
            return
        needed = self._ledger.worst_variance(self.index, columns) / precision**2
        # If stored entries stopped further on at this precision, a fresh run would get at least
        # that far too. Entries far beyond the need came from other settings, and are ignored.
        if position < (ahead := self._breaks[-1]) <= 2 * needed + 2 * _RUNG:
            needed = max(needed, ahead)
        if needed <= position == next_rung(position - 1):
            self.end = self.expected_end = position
            self._ledger.set_target(self.index, list(self._done), position)
        else:
            self.expected_end = min(self.end, max(int(needed), position))
            self._allowed = int(min(0.9 * needed, 16 * position))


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
        self._longest = 0.0  # the seconds of the slowest recent task; 0 until one is timed
        self._stagger = (0.618 * i % 1 for i in itertools.count())  # evenly spread over 0 to 1
        self._timed = 0  # tasks
        # By cell, the work not yet handed out: in seconds once it is timed, and before in values.
        self._uncut = np.zeros((2, count))
        for cell in self.cells:
            self._note_uncut(cell)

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
        each = max(2, _BACKLOG_SECONDS / task_seconds(threads))
        return min(max(int(each * threads), _LEAST_BACKLOG), threads + 100 + self._timed)

    def longest_task(self, threads: int) -> float:
        """The most seconds that a task should take on a sound worker."""
        return max(2 * task_seconds(threads), self._longest)

    def next_task(self, threads: int, *, is_idle: bool) -> Task | None:
        """Work for one of `threads` threads. Suspect work waits until no other task is out."""
        usual = task_seconds(threads)
        if self._longest:
            # The last three rounds of tasks shorten evenly, so that all threads finish together.
            left = float(self._uncut.sum(axis=1) @ (1, self._seconds_per_value))
            seconds = min(usual, max(math.sqrt(usual * left / (1.5 * threads)), _SHORT))
            limit = 2 * usual
        else:  # on a large cluster the first tasks end in turn, so that results come evenly
            seconds, limit = min(usual, _SHORT), 0.3 + max(usual - 1, 0) * next(self._stagger)
        self._suspects = {cell for cell in self._suspects if cell.is_suspect}
        for cell in self._suspects:
            if not is_idle:
                return None
            if taken := self._take(cell, seconds, threads):
                return Task([taken[0]], [taken[1]], limit, True)

        task, budget = Task([], [], limit, False), seconds
        for cell in self._unfinished.values():
            while cell.has_work and not cell.is_suspect:
                if not (taken := self._take(cell, budget, threads)):
                    break
                task.pieces.append(piece := taken[0])
                task.losses.append(taken[1])
                budget -= (piece.stop - piece.start) * self._cost(cell)
                if budget < 0.2 * seconds or len(task.pieces) >= _MOST_PIECES:
                    return task
            if cell.is_suspect:
                self._suspects.add(cell)
        return task if task.pieces else None

    def finish(self, task: Task, results: list[PieceResult]) -> None:
        for piece, done in zip(task.pieces, results, strict=False):
            cell = self.cells[piece.cell]
            self._review(cell, cell.receive(piece, done))
            if cell.seconds_each:
                self._seconds_per_value = cell.seconds_each / cell.values
        self._longest = max(0.9 * self._longest, sum(done.seconds for done in results))
        self._timed += 1
        self._give_back(task, len(results), 0)

    def lose(self, task: Task, deaths: int = 1) -> bool:
        """Take back a task on which so many workers have died. True if that makes it suspect."""
        self._give_back(task, 0, deaths)
        return deaths > 0 and any(self.cells[piece.cell].is_suspect for piece in task.pieces)

    def _take(self, cell: Cell, seconds: float, threads: int) -> tuple[Piece, int] | None:
        """A cell runs only so far ahead, as work past a missing piece cannot be saved yet."""
        usual = max(task_seconds(threads) / self._cost(cell), cell.block)
        tasks = 2 * (self.backlog(threads) if cell.seconds_each else threads)
        if taken := cell.take(int(seconds / self._cost(cell)), tasks * usual):
            self._note_uncut(cell)
        return taken

    def _give_back(self, task: Task, first: int, deaths: int) -> None:
        # Work is given up only after two deaths while it ran alone. Earlier deaths may have been
        # caused by a walltime or by another task.
        most = MOST_LOSSES if task.is_suspect else MOST_LOSSES - 2
        for piece, losses in zip(task.pieces[first:], task.losses[first:], strict=True):
            cell = self.cells[piece.cell]
            self._review(cell, cell.give_back(piece, min(losses + deaths, most)))

    def _note_uncut(self, cell: Cell) -> None:
        each = (cell.seconds_each, 0) if cell.seconds_each else (0, cell.values)
        self._uncut[:, cell.index] = np.multiply(each, cell.uncut)

    def _cost(self, cell: Cell) -> float:
        return cell.seconds_each or self._seconds_per_value * cell.values

    def _review(self, cell: Cell, problem: str | None) -> None:
        self._note_uncut(cell)
        if problem:
            self.failures.append(problem)
        if cell.is_finished:
            self._unfinished.pop(cell.index, None)
        elif cell.is_suspect:
            self._suspects.add(cell)
