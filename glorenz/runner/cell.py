"""One cell's way to its target: which replications are still to do, and where to stop."""

import heapq
from typing import NamedTuple

import numpy as np

from glorenz.runner.ledger import Ledger
from glorenz.simulation.streams import block_length
from glorenz.simulation.worker import Done, Failure, Piece
from glorenz.study.design import Study

MOST_LOSSES = 5  # of a worker while it held the same replications
_SUSPECT = 2  # losses after which they run alone, so that the blame is theirs
_RUNG = 256


class Span(NamedTuple):
    """Replications still to do, and how many workers have died holding them."""

    start: int
    stop: int
    losses: int = 0


def next_rung(replications: int) -> int:
    """The first point past `replications` at which `precision` may stop a cell.

    The points are the multiples of 256 with at most four significant bits, so they are at most an
    eighth apart from 2,048 on. They are fixed, so the stopping point owes nothing to workers,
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
        self.values, self.block = sum(sizes), block_length(*sizes)
        self._done = {method: ledger.replications(index, method) for method in ledger.methods}
        self._breaks = np.unique(np.concatenate(list(self._done.values()))).tolist()
        self.end = study.settings.replications
        self.first = self.position = min(self._breaks[0], self.end)
        self.expected_end = self.end
        self.seconds_each: float | None = None
        self._todo = [Span(self.position, self.end)]
        self._held: dict[int, tuple[Piece, Done]] = {}
        self._failed: dict[str, int] = {}  # methods, and the replication at which they failed
        self._allowed = self.end
        ledger.set_target(index, self.end)
        self._review_precision()

    @property
    def is_finished(self) -> bool:
        return self.position >= self.end

    @property
    def has_work(self) -> bool:
        """Whether some replications are neither done nor handed out."""
        return bool(self._todo) and self._todo[0].start < self.end

    @property
    def is_suspect(self) -> bool:
        return self.has_work and self._todo[0].losses >= _SUSPECT

    def take(self, replications: int, most_ahead: float) -> tuple[Piece, int] | None:
        """The next piece, of about this length, and its losses. None if the cell must wait."""
        start, stop, losses = self._todo[0]
        if start > self.position and start >= min(self._allowed, self.position + most_ahead):
            return None
        limits = [
            stop,
            self.end,
            (start + max(replications, self.block)) // self.block * self.block,
        ]
        limits += [done for done in self._breaks if done > start][:1]
        if self._study.settings.precision:
            limits.append(next_rung(start))
        heapq.heappop(self._todo)
        self._put_back(Span(min(limits), stop, losses))
        return self.piece(start, min(limits)), losses

    def piece(self, start: int, stop: int) -> Piece:
        """These replications, for the methods and the values of t that lack them."""
        lacking = {m: self._done[m] <= start for m in self._live(start)}
        methods = tuple(method for method, at_t in lacking.items() if at_t.any())
        study, t = self._study, np.zeros(len(self._study.settings.t), bool)
        for method in methods:  # a whole-curve test, or a user's, sees the whole grid
            t |= True if method in study.functions else lacking[method]
        return Piece(self.index, start, stop, methods, tuple(np.flatnonzero(t).tolist()))

    def receive(self, piece: Piece, done: Done) -> str | None:
        """Take in a piece's counts. Returns a description of any new failure."""
        problem = done.failure and self._fail(done.stop, done.stop + 1, done.failure)
        self._put_back(Span(done.stop, piece.stop))
        if done.stop > piece.start:
            self.seconds_each = done.seconds / (done.stop - piece.start)
            self._held[piece.start] = piece._replace(stop=done.stop), done
        while self.position in self._held and not self.is_finished:
            piece, done = self._held.pop(self.position)
            self._ledger.add(piece, done.counts)
            self.position = piece.stop
            self._review_precision()
        return problem

    def give_back(self, piece: Piece, losses: int) -> str | None:
        """Take back a piece that was not run. Returns a description if it is given up."""
        if losses < MOST_LOSSES:
            self._put_back(Span(piece.start, piece.stop, losses))
            return None
        message = f"{losses} workers died on it. Look for a crash, or a limit on memory or time."
        return self._fail(piece.start, piece.stop, Failure(None, message))

    def describe(self, start: int, stop: int, failure: Failure) -> str:
        """A failure in these replications, with its method, cell and block."""
        first, last = start // self.block, (stop - 1) // self.block
        blocks = f"block {first}" if first == last else f"blocks {first} to {last}"
        who = "The work" if failure.method is None else f"Method {failure.method!r}"
        where = f"{self._study.cell_name(self.index)}, {blocks} (from replication {start})"
        return f"{who} failed in {where}: {failure.message.rstrip('.')}."

    def _put_back(self, span: Span) -> None:
        if span.start < span.stop:
            heapq.heappush(self._todo, span)

    def _live(self, position: int) -> list[str]:
        return [m for m in self._done if self._failed.get(m, position + 1) > position]

    def _fail(self, start: int, stop: int, failure: Failure) -> str | None:
        method = failure.method
        is_new = start < self.end and method not in self._failed
        if method is not None:
            self._failed[method] = min(start, self._failed.get(method, start))
        if method is None or len(self._failed) == len(self._done):
            last_good = start if method is None else max(self._failed.values())
            self.end = self.expected_end = min(self.end, last_good)
        return self.describe(start, stop, failure) if is_new else None

    def _review_precision(self) -> None:
        """Stop here if the rule says so. Otherwise judge how far ahead it is safe to work."""
        precision, position = self._study.settings.precision, self.position
        if not precision:
            return
        if position == 0 or not (methods := self._live(position)):
            self._allowed = 4 * _RUNG
            return
        needed = self._ledger.worst_variance(self.index, methods) / precision**2
        # Stored entries that stopped at this precision show where a fresh run would stop at the
        # earliest. Those far beyond any need show nothing.
        if position < (ahead := self._breaks[-1]) <= 2 * needed + 2 * _RUNG:
            needed = max(needed, ahead)
        if needed <= position == next_rung(position - 1):
            self.end = self.expected_end = position
            self._ledger.set_target(self.index, position)
        else:
            self.expected_end = min(self.end, max(int(needed), position))
            self._allowed = int(min(0.9 * needed, 16 * position))
