"""Cutting a study's missing replications into tasks of a good length."""

import itertools
import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from glorenz.runner.cell import MOST_LOSSES, Cell
from glorenz.runner.failures import Report, Setback
from glorenz.runner.ledger import Ledger
from glorenz.simulation.experiment import Failure, Piece, PieceResult
from glorenz.study.loading import Study
from glorenz.study.procedures import Procedure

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
    cells: list[Cell | None]  # for each piece; None once the piece has been taken back
    losses: list[int]  # for each piece, the workers that have died holding it
    time_limit: float  # after which the worker returns what it has
    is_suspect: bool


class HeldCall(NamedTuple):
    """A call of own code that keeps a task from returning."""

    task: Task
    cell: int
    procedure: Procedure | None  # None for a sampler
    replications: range


class Progress(NamedTuple):
    """How far this run has come, over all cells."""

    computed: int  # replications
    expected: int  # what `computed` is expected to reach
    share: float  # of the work, as measured by the values drawn


class _Risk(IntEnum):
    """How likely a cell's work is to hang, once own code has held one up. The safest goes first."""

    NONE = 0
    WITH_THAT_CODE = 1
    ENDED_BEFORE = 2  # a call for it was ended, to free a worker


class Plan:
    """What is left to do. How it is cut has no effect on any count."""

    def __init__(self, study: Study, ledger: Ledger) -> None:
        self.cells = [Cell(index, study, ledger) for index in range(study.cell_count)]
        self.failures: list[Report] = []
        self._study, self._ledger = study, ledger
        self._unfinished = {cell: _Risk.NONE for cell in self.cells if not cell.is_finished}
        self._held_up: set[Cell] = set()  # they get no more work, as it might hang too
        self._risky: set[Procedure] = set()  # that have held up a cell
        self._splits: dict[int, list[Cell]] = {}  # by index, what each split cell has become
        self._has_risks = False
        self._computed_columns: set[int] = set()  # of which some task has returned counts
        self._suspects: set[Cell] = set()
        self._seconds_per_value = _FIRST_GUESS
        self._longest = 0.0  # the seconds of the slowest recent task; 0 until one is timed
        self._stagger = (0.618 * i % 1 for i in itertools.count())  # evenly spread over 0 to 1
        self._timed = 0  # tasks
        # By cell, the work not yet handed out: in seconds once it is timed, and before in values.
        self._places = {cell: place for place, cell in enumerate(self.cells)}
        self._seconds_left = np.zeros(study.cell_count)
        self._values_left = np.zeros(study.cell_count)
        for cell in self.cells:
            self._note_work_left(cell)

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    @property
    def is_only_waiting(self) -> bool:
        """Whether own code holds up all the work that is left."""
        return self._unfinished.keys() <= self._held_up

    @property
    def has_untried_work(self) -> bool:
        """Whether some work is left that has never held up a worker."""
        return any(risk < _Risk.ENDED_BEFORE for risk in self._free_cells().values())

    @property
    def has_added_counts(self) -> bool:
        return any(cell.has_added_counts for cell in self._places)

    def progress(self) -> Progress:
        computed = [cell.work_before(cell.position) for cell in self.cells]
        expected = [cell.work_before(cell.expected_end) for cell in self.cells]
        values = np.array([cell.values for cell in self.cells], float)
        share = values @ computed / max(values @ expected, 1)
        return Progress(sum(computed), sum(expected), float(share))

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
                return Task([piece], [cell], [losses], limit, is_suspect=True)
        return self._ordinary_task(seconds, limit, threads)

    def _ordinary_task(self, seconds: float, limit: float, threads: int) -> Task | None:
        """Pieces of the first cells that have work, until they add up to about these seconds."""
        task = Task([], [], [], limit, is_suspect=False)
        budget = seconds
        for cell in self._safest_cells():
            while cell.has_work and not cell.is_suspect:
                taken = self._take(cell, budget, threads)
                if taken is None:
                    break
                piece, losses = taken
                task.pieces.append(piece)
                task.cells.append(cell)
                task.losses.append(losses)
                budget -= (piece.stop - piece.start) * self._cost(cell)
                if budget < 0.2 * seconds or len(task.pieces) >= _MOST_PIECES:
                    return task
            if cell.is_suspect:
                self._suspects.add(cell)
        return task if task.pieces else None

    def finish(self, task: Task, results: list[PieceResult]) -> None:
        """Take in a task's results. It has none for the pieces that its time limit cut off."""
        for piece, cell, done in zip(task.pieces, task.cells, results, strict=False):
            if cell is None:
                continue
            self._review(cell, cell.receive(piece, done))
            self._computed_columns.update(piece.columns)
            if cell.seconds_each:
                self._seconds_per_value = cell.seconds_each / cell.values
        self._longest = max(0.9 * self._longest, sum(done.seconds for done in results))
        self._timed += 1
        self._give_back(task, first=len(results), deaths=0)
        if self.is_finished:
            self._ledger.recorder.write()

    def lose(self, task: Task, deaths: int = 1) -> bool:
        """Take back a task on which so many workers have died. True if that makes it suspect."""
        self._give_back(task, first=0, deaths=deaths)
        return deaths > 0 and any(cell and cell.is_suspect for cell in task.cells)

    def set_aside(self, call: HeldCall) -> bool:
        """Free all work that does not need this call. True if its result is still wanted."""
        task, held = call.task, self._piece_with(call)
        for i, other in enumerate(task.cells):
            if i != held and other is not None:
                task.cells[i] = None
                self._review(other, other.give_back(task.pieces[i], task.losses[i]))

        cell, columns = self._cell_with(call), self._columns_needing(call.procedure)
        if call.procedure is not None:
            # Code that hangs in one cell may hang in any, so its other cells are split too.
            to_split = [cell] if call.procedure in self._risky else list(self._unfinished)
            for each in to_split:
                if each in self._unfinished:
                    self._split(each, columns)
            self._risky.add(call.procedure)
        return cell is not None and cell.needs(call.replications.start, columns)

    def is_first_call(self, call: HeldCall) -> bool:
        """Whether its code is not known to have returned yet, and so may just be slow."""
        starts_task = call.replications.start == call.task.pieces[0].start
        columns = self._columns_needing(call.procedure)
        return starts_task and self._computed_columns.isdisjoint(columns)

    def wait_for(self, calls: Iterable[HeldCall]) -> None:
        """Hand out no more work of the cells that these calls, and only these, hold up."""
        self._held_up = {cell for cell in map(self._cell_with, calls) if cell is not None}

    def put_last(self, call: HeldCall) -> None:
        """Leave the cell of this call until all other work is done."""
        cell = self._cell_with(call)
        if cell in self._unfinished:
            self._unfinished[cell] = _Risk.ENDED_BEFORE
            self._has_risks = True

    def fail(self, call: HeldCall, failure: Failure) -> None:
        """Take in the failure of a call from which its task will not return."""
        if cell := self._cell_with(call):
            start = call.replications.start
            self._review(cell, cell.fail(Setback(start, start + 1, failure)))

    def _piece_with(self, call: HeldCall) -> int | None:
        """The position in its task of the piece that makes this call."""
        columns = self._columns_needing(call.procedure)
        for i, piece in enumerate(call.task.pieces):
            has_replication = piece.start <= call.replications.start < piece.stop
            if piece.cell == call.cell and has_replication and columns.intersection(piece.columns):
                return i
        return None

    def _cell_with(self, call: HeldCall) -> Cell | None:
        position = self._piece_with(call)
        return None if position is None else call.task.cells[position]

    def _safest_cells(self) -> Iterable[Cell]:
        if not self._has_risks and not self._held_up:
            return self._unfinished
        risks = self._free_cells()
        lowest = min(risks.values(), default=_Risk.NONE)
        return [cell for cell, risk in risks.items() if risk == lowest]

    def _free_cells(self) -> dict[Cell, _Risk]:
        """The unfinished cells that own code does not hold up."""
        return {cell: risk for cell, risk in self._unfinished.items() if cell not in self._held_up}

    def _columns_needing(self, procedure: Procedure | None) -> set[int]:
        """The columns that rest on this procedure's function. All rest on the sampler, or None."""
        function = procedure.own.function if procedure and procedure.own else None
        return {
            i
            for i, column in enumerate(self._study.columns)
            if function is None or any(p.own and p.own.function is function for p in column.sources)
        }

    def _split(self, cell: Cell, risky_columns: set[int]) -> None:
        """Let the cell's other columns go first."""
        if rest := cell.split(risky_columns):
            self._splits.setdefault(cell.index, [cell]).append(rest)
            self._add(rest, self._unfinished[cell])
        if cell.needs(cell.position, risky_columns):
            self._unfinished[cell] = max(self._unfinished[cell], _Risk.WITH_THAT_CODE)
            self._has_risks = True

    def _rejoin(self, index: int) -> None:
        """`precision` stops all of a cell's columns at one point, so some may have to go on."""
        split = self._splits.pop(index)
        if self._study.settings.precision:
            setbacks = [setback for cell in split for setback in cell.failures]
            whole = Cell(index, self._study, self._ledger, setbacks=setbacks)
            whole.first = self.cells[index].first
            self.cells[index] = whole
            self._add(whole, _Risk.WITH_THAT_CODE)

    def _add(self, cell: Cell, risk: _Risk) -> None:
        self._places[cell] = len(self._places)
        self._seconds_left = np.append(self._seconds_left, 0)
        self._values_left = np.append(self._values_left, 0)
        self._unfinished[cell] = risk
        self._review(cell, [])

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
        for i in range(first, len(task.pieces)):
            cell = task.cells[i]
            if cell is not None:
                losses = min(task.losses[i] + deaths, most)
                self._review(cell, cell.give_back(task.pieces[i], losses))

    def _note_work_left(self, cell: Cell) -> None:
        left, place = cell.left_to_hand_out, self._places[cell]
        self._seconds_left[place] = left * (cell.seconds_each or 0)
        self._values_left[place] = 0 if cell.seconds_each else left * cell.values

    def _cost(self, cell: Cell) -> float:
        """The seconds of one replication: as timed, or else as guessed from other cells."""
        return cell.seconds_each or self._seconds_per_value * cell.values

    def _review(self, cell: Cell, reports: list[Report]) -> None:
        self._note_work_left(cell)
        # A split cell may meet a failure twice.
        self.failures += [report for report in reports if report not in self.failures]
        if cell.is_finished:
            self._unfinished.pop(cell, None)
            split = self._splits.get(cell.index, [])
            if split and all(each.is_finished for each in split):
                self._rejoin(cell.index)
        elif cell.is_suspect:
            self._suspects.add(cell)
