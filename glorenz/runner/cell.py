"""The progress of one cell, which is one scenario at one pair of sample sizes."""

import heapq
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from glorenz.runner.failures import Failures, Report, Setback, report
from glorenz.runner.ledger import Ledger
from glorenz.simulation.experiment import Failure, Piece, PieceResult
from glorenz.simulation.streams import block_length
from glorenz.study.loading import Study

MOST_LOSSES = 5  # workers that may die on the same replications before those are given up
_SUSPECT_LOSSES = 2  # after this many they run alone, to show whether they are the cause
_LEAST_STEP = 256  # replications from one point at which `precision` may stop a cell to the next


class Span(NamedTuple):
    """Replications still to do, and how many workers have died holding them."""

    start: int
    stop: int
    losses: int = 0


def next_stopping_point(replications: int) -> int:
    """The first point past `replications` at which `precision` may stop a cell.

    The points are the multiples of 256 with at most four significant bits, so they are at most an
    eighth apart from 2,048 on. They are fixed, so the stopping point does not depend on workers,
    timing or restarts.
    """
    insignificant_bits = max(replications.bit_length() - 4, 0)
    step = max(_LEAST_STEP, 2**insignificant_bits)
    return (replications // step + 1) * step


def _first_gap(spans: Iterable[range], start: int, stop: int) -> range:
    """The first replications from `start` on that lie in none of the spans."""
    for span in sorted(spans, key=lambda span: span.start):
        if span.start > start:
            return range(start, span.start)
        start = max(start, span.stop)
    return range(start, stop)


class Cell:
    """Hands out pieces in any number, and adds their counts to the ledger strictly in order.

    So every result always holds the replications 0 to r - 1, and r is all that a store must record.

    It covers all of the cell's columns, unless own code holds some of them up. It is then split,
    so that the others can go ahead.
    """

    def __init__(
        self,
        index: int,
        study: Study,
        ledger: Ledger,
        columns: Collection[int] | None = None,
        setbacks: Iterable[Setback] = (),
    ) -> None:
        self.index = index
        self._study = study
        self._ledger = ledger
        sizes = study.cell_sizes(index)
        self.values = sum(sizes)  # drawn in one replication
        self.seconds_each: float | None = None  # of a replication, once one has been timed

        # By column, the stored replications at each t. They differ after a config has grown, and
        # a piece must end wherever another result joins in.
        columns = study.columns_of(index) if columns is None else columns
        self._done = {i: ledger.read("replications", index, i) for i in columns}
        self._breaks = sorted({int(r) for at_t in self._done.values() for r in at_t}) or [0]
        self.end = study.replications_of(index) if self._done else 0
        self.expected_end = self.end  # lower if `precision` is likely to stop the cell
        # A column may end early, as those of the kept values do.
        self._limits = {i: study.columns[i].limit for i in columns}
        lacking = {
            i: range(done.min(), min(self._limits[i], self.end)) for i, done in self._done.items()
        }
        lacking = {i: span for i, span in lacking.items() if span}
        self.first = min((span.start for span in lacking.values()), default=self.end)
        self._idle = _first_gap(lacking.values(), self.first, self.end)
        self.position = self.first  # all replications before it are in the ledger
        self.has_added_counts = False

        # Samples are drawn a block at a time. Only own code that takes one pair at a time is slow
        # enough to be worth a piece of less than a block.
        self._block_length = block_length(*sizes)
        is_divisible = any(
            source.is_one_pair for i in lacking for source in study.columns[i].sources
        )
        self.shortest_piece = 1 if is_divisible else self._block_length

        self._todo = [Span(self.position, self.end)]  # a heap
        self._handed_out = self.position  # replications, with those that are done
        self._horizon = self.end  # work past it may be wasted, as `precision` may stop before
        self._early: dict[int, tuple[Piece, PieceResult]] = {}  # they wait for earlier pieces
        ledger.set_target(index, list(self._done), self.end)
        self.failures = Failures(study, index)
        for setback in setbacks:
            self._fail(setback)
        self._review_precision()
        if study.chosen is not None and index not in study.chosen:
            self.end = self.expected_end = self.position  # it keeps its target, for another run

    @property
    def is_finished(self) -> bool:
        return self.position >= self.end

    @property
    def has_work(self) -> bool:
        """Whether some replications are neither done nor handed out."""
        return bool(self._todo) and self._todo[0].start < self.end

    @property
    def left_to_hand_out(self) -> int:
        """How many more replications it expects to hand out."""
        return max(self.expected_end - self._handed_out, 0)

    @property
    def is_suspect(self) -> bool:
        return self.has_work and self._todo[0].losses >= _SUSPECT_LOSSES

    def work_before(self, replication: int) -> int:
        """How many of the replications before this one were missing when the run began."""
        idle = max(min(self._idle.stop, replication) - self._idle.start, 0)
        return replication - self.first - idle

    def last_piece(self) -> Piece:
        """The last replication that it lacks."""
        last = self._idle.start if self._idle.stop >= self.end > self._idle.start else self.end
        return self.piece(last - 1, last)

    def take(self, replications: int, most_ahead: float) -> tuple[Piece, int] | None:
        """The next piece, of about this length, and its losses. None if the cell must wait."""
        start, stop, losses = self._todo[0]
        if start > self.position and start >= min(self._horizon, self.position + most_ahead):
            return None
        step = self._block_length if replications >= self._block_length else self.shortest_piece
        wanted_stop = (start + max(replications, step)) // step * step
        if start in self._idle:  # one piece without columns passes over these
            wanted_stop = self._idle.stop
        limits = [stop, self.end, wanted_stop, *(done for done in self._breaks if done > start)]
        limits += [limit for limit in self._limits.values() if limit > start]
        # Own code must not be called again where it is known to fail, as it may hang there.
        limits += [setback.start for setback in self.failures if setback.start > start]
        if self._study.settings.precision:
            limits.append(next_stopping_point(start))
        piece_stop = min(limits)
        heapq.heappop(self._todo)
        self._handed_out += stop - start
        self._put_back(Span(piece_stop, stop, losses))
        piece = self.piece(start, piece_stop)
        return piece._replace(probes=self._ledger.recorder.take(piece)), losses

    def piece(self, start: int, stop: int) -> Piece:
        """These replications, for the columns and the values of t that lack them."""
        lacking = {i: self._done[i] <= start for i in self._live(start)}
        columns = tuple(i for i, at_t in lacking.items() if at_t.any())
        t = np.zeros(len(self._study.settings.t), bool)
        for i in columns:
            if any(source.needs_every_t for source in self._study.columns[i].sources):
                t[:] = True
            else:
                t |= lacking[i]
        return Piece(self.index, start, stop, columns, tuple(np.flatnonzero(t).tolist()))

    def receive(self, piece: Piece, done: PieceResult) -> list[Report]:
        """Take in a piece's counts. Reports any failure that they lead up to."""
        if done.failure:
            start = done.stop if done.failure.start is None else done.failure.start
            self._fail(Setback(start, start + 1, done.failure))
        if done.observed is None:
            is_timeout = done.failure is not None and done.failure.is_timeout
            self._ledger.recorder.give_back(piece, may_hang=is_timeout)
        else:
            self._ledger.recorder.add(done.observed)
        self._put_back(Span(done.stop, piece.stop))
        if done.stop > piece.start:
            # A busy moment only ever slows a piece down, so the estimate rises slowly.
            each = done.seconds / (done.stop - piece.start)
            self.seconds_each = min(each, 1.1 * (self.seconds_each or each))
            self._early[piece.start] = piece._replace(stop=done.stop), done
        while self.position in self._early and not self.is_finished:
            piece, done = self._early.pop(self.position)
            counts = {i: tally for i, tally in done.counts.items() if i in self._done}
            self._ledger.add(piece, counts)
            self.has_added_counts |= bool(counts)
            self.position = piece.stop
            self._review_precision()
        self._ledger.caution(done.drawing_globally)
        return self._report()

    def give_back(self, piece: Piece, losses: int) -> list[Report]:
        """Take back a piece that was not run. Reports it if it is given up."""
        self._ledger.recorder.give_back(piece, may_hang=True)
        if losses < MOST_LOSSES:
            self._put_back(Span(piece.start, piece.stop, losses))
            return []
        message = (
            f"{losses} workers died on it, or more. Look for a crash, or a memory or time limit."
        )
        return self.fail(Setback(piece.start, piece.stop, Failure(None, message)))

    def fail(self, setback: Setback) -> list[Report]:
        """Take in a failure that no worker could report. Reports it once it is reached."""
        self._fail(setback)
        return self._report()

    def needs(self, replication: int, columns: Collection[int]) -> bool:
        """Whether it has yet to compute this replication for any of these columns."""
        is_to_do = self.position <= replication < self.end
        return is_to_do and any(i in columns for i in self._live(replication))

    def split(self, columns: Collection[int]) -> "Cell | None":
        """Keep only these columns, and return a cell for the others. None if either has no work."""
        live = self._live(self.position)
        others = [i for i in live if i not in columns]
        if not 0 < len(others) < len(live):
            return None
        rest = Cell(self.index, self._study, self._ledger, others, self.failures)
        self._done = {i: done for i, done in self._done.items() if i not in others}
        self.failures.keep_only(self._causes())
        self._end_at_failures()
        return rest

    def _put_back(self, span: Span) -> None:
        if span.start < span.stop:
            heapq.heappush(self._todo, span)
            self._handed_out -= span.stop - span.start

    def _live(self, position: int) -> list[int]:
        """The columns that have neither ended nor been stopped by a failure at this replication."""
        columns = [i for i in self._done if self._limits[i] > position]
        if not self.failures:
            return columns
        return [i for i in columns if self.failures.end_of(i) > position]

    def _fail(self, setback: Setback) -> None:
        if setback.failure.procedure in self._causes():  # a piece may be older than a split
            self.failures.add(setback)
            self._end_at_failures()

    def _causes(self) -> set[str | None]:
        """The procedures whose failure stops a column of this cell. None is the sampling."""
        columns = (self._study.columns[i] for i in self._done)
        return {None, *(str(source) for column in columns for source in column.sources)}

    def _end_at_failures(self) -> None:
        furthest = max(self.failures.end_of(i) for i in self._done)
        self.end = int(min(self.end, furthest))
        self.expected_end = min(self.expected_end, self.end)

    def _report(self) -> list[Report]:
        """Describe new failures. One that lies past where `precision` stopped does not count."""
        if not self.failures:
            return []
        target = max(self._ledger.read("target_replications", self.index, i)[0] for i in self._done)
        reached = self.failures.take_reached(min(self.position, target - 1))
        for start, _, failure in reached:
            for i in self._done:
                sources = [str(source) for source in self._study.columns[i].sources]
                if failure.is_exact and sources == [failure.procedure]:
                    self._ledger.note_failure(self.index, i, start, failure.message)
        return [report(self._study, self.index, setback) for setback in reached]

    def _review_precision(self) -> None:
        """Stop here if the rule says so. Otherwise judge how far ahead it is safe to work."""
        precision, position = self._study.settings.precision, self.position
        if not precision:
            return
        columns = self._live(position)
        if position == 0 or not columns:
            self._horizon = 4 * _LEAST_STEP
            return
        needed = self._ledger.worst_variance(self.index, columns) / precision**2
        # If stored results stopped further on at this precision, a fresh run would get at least
        # that far too. Results far beyond the need came from other settings, and are ignored.
        furthest = self._breaks[-1]
        if position < furthest <= 2 * needed + 2 * _LEAST_STEP:
            needed = max(needed, furthest)
        is_stopping_point = position == next_stopping_point(position - 1)
        if is_stopping_point and position >= needed:
            self.end = self.expected_end = position
            self._ledger.set_target(self.index, list(self._done), position)
        else:
            self.expected_end = min(self.end, max(int(needed), position))
            self._horizon = int(min(0.9 * needed, 16 * position))
