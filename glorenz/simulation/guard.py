"""Running a study's tasks in a child process, once own code may be what has killed a worker.

A crash then costs no worker, and comes back like an exception, with the call that caused it.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.cluster.activity import CallNumbers
from glorenz.cluster.child import Child, Crash
from glorenz.simulation.blocks import CellSimulator
from glorenz.simulation.checks import Checks, rows_of
from glorenz.simulation.experiment import (
    Announce,
    Experiment,
    Failure,
    OwnCall,
    Piece,
    PieceResult,
)
from glorenz.simulation.probes import SAMPLER, Observations
from glorenz.simulation.timeouts import CallTimeout
from glorenz.study.observations import CRASHED
from glorenz.study.procedures import Procedure
from glorenz.study.usercode import describe_exception

_GRACE = 5.0  # seconds past a `timeout`, in which the child may yet report it itself


class _Overrun(Exception):
    """The child has been ended, as it took too much time or memory."""

    def __init__(self, call: CallNumbers | None, cause: Exception) -> None:
        self.call, self.cause = call, cause


@dataclass
class GuardedJob:
    """An experiment as a cluster's job."""

    experiment: Experiment
    _children: dict[int, Child] = field(default_factory=dict)  # by the worker's thread

    def delay(self) -> str | None:
        return self.experiment.delay()

    def load(self) -> None:
        self.experiment.load()

    def run(
        self, pieces: Iterable[Piece], seconds: float, is_guarded: bool, announce: Announce
    ) -> list[PieceResult]:
        """`Experiment.run`, in this thread's child if the task is guarded."""
        thread = threading.get_ident()
        if not is_guarded:
            if child := self._children.pop(thread, None):
                child.close()
            return self.experiment.run(pieces, seconds, announce)
        child = self._children.setdefault(thread, Child(self.experiment))
        guard = _Guard(self.experiment, child, announce)
        deadline, results = time.perf_counter() + seconds, []
        for piece in pieces:
            results.append(guard.run(piece, deadline - time.perf_counter()))
            if time.perf_counter() > deadline:
                break
        return results


@dataclass
class _Guard:
    experiment: Experiment
    child: Child
    announce: Announce
    _began: float = 0.0  # when the call began that was last announced

    def run(self, piece: Piece, seconds: float) -> PieceResult:
        work = piece._replace(probes=())
        try:
            (done,) = self._call(Experiment.run, [work], seconds)
        except (Crash, _Overrun) as end:
            return PieceResult(piece.start, {}, 0, self._failure(piece, end))
        if done.failure and done.failure.is_timeout:
            self.child.close()  # the call may be running there still
        elif done.failure and not done.failure.is_out_of_memory:
            # The code may need something of its worker, such as Dask's `get_worker`.
            as_far = work._replace(stop=done.stop + 1)
            (done,) = self.experiment.run([as_far], np.inf, self.announce)
        if piece.columns and done.stop == piece.start:
            return done
        return done._replace(observed=self._observe(piece))

    def _observe(self, piece: Piece) -> Observations:
        observed: Observations = {}
        for group in self.experiment.observer.by_call(piece.probes):
            try:
                observed |= self._call(Experiment.observe, piece._replace(probes=tuple(group)))
            except Crash as crash:
                is_of_sampler = isinstance(group[0].subject, str)
                if crash.call and (OwnCall(*crash.call).procedure == SAMPLER) == is_of_sampler:
                    observed |= dict.fromkeys(group, CRASHED)
            except _Overrun:
                pass
        return observed

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A death that may have come from outside counts only if it happens again."""
        try:
            try:
                return self.child.call(function, *arguments, watch=self._watch)
            except Crash as crash:
                if crash.call and not crash.may_be_chance:
                    raise
            return self.child.call(function, *arguments, watch=self._watch)
        finally:
            self.announce(None)

    def _watch(self, call: CallNumbers | None, seconds: float, memory: int) -> None:
        """Pass on what the child is doing, and hold it to the limits that its worker has."""
        from glorenz.cluster.tasks import memory_limit  # late, as children need no Dask

        began = time.monotonic() - seconds
        if abs(began - self._began) > 0.05:
            self._began = began
            self.announce(call)
        procedure = self._procedure(call)
        timeout = procedure.own.timeout if procedure and procedure.own else None
        if timeout and seconds > timeout + _GRACE:
            raise _Overrun(call, CallTimeout(timeout))
        if 0 < memory_limit() < memory:
            raise _Overrun(call, MemoryError("it took more than its worker's limit"))

    def _procedure(self, call: CallNumbers | None) -> Procedure | None:
        index = OwnCall(*call).procedure if call else SAMPLER
        return None if index == SAMPLER else self.experiment.procedures[index]

    def _failure(self, piece: Piece, end: Crash | _Overrun) -> Failure:
        procedure = self._procedure(end.call)
        call = OwnCall(*end.call) if end.call else None
        if isinstance(end, Crash):
            failure = Failure(None, describe_crash(end, procedure), is_crash=True)
        else:
            is_timeout = isinstance(end.cause, CallTimeout)
            message = describe_exception(end.cause)
            failure = Failure(None, message, is_timeout=is_timeout, is_out_of_memory=not is_timeout)
        if call is None:
            return failure
        failure = failure._replace(start=call.start)
        if procedure is None:
            return failure
        failure = failure._replace(procedure=str(procedure), is_exact=procedure.is_one_pair)
        if failure.is_crash and not procedure.is_one_pair:
            return failure._replace(culprit=self._row_at_fault(call))
        return failure

    def _row_at_fault(self, call: OwnCall) -> int | None:
        """The first replication of a block that crashes a vectorised function by itself."""
        try:
            self._call(_row_by_row, call)
        except Crash as crash:
            return OwnCall(*crash.call).start if crash.call else None
        except _Overrun:
            pass
        return None


def describe_crash(crash: Crash, procedure: Procedure | None) -> str:
    """Like `describe_exception`, with the last place in the function's file if that is known."""
    if procedure is None or procedure.own is None:
        return f"{'a sampler' if crash.call else 'the work'} {crash}"
    file = Path(procedure.own.function.reference.rpartition(":")[0]).name
    lines = (line for path, line in crash.frames if Path(path).name == file)
    line = next(lines, None)
    return f"it {crash}" + (f" ({file}, line {line})" if line else "")


def try_replication(
    subject: tuple[CellSimulator, list[list[Procedure]]],
    group: int | None,
    replication: int,
    announce: Announce,
) -> None:
    """In a child, draw a replication and run any group of procedures on it, which may crash."""
    simulator, groups = subject
    block, row = divmod(replication, simulator.block_length)
    with contextlib.suppress(Exception, SystemExit):  # the parent will meet it too
        samples = Checks().samples(simulator, block)
        if group is not None:
            Checks().evaluate(simulator, block, samples, groups[group], range(row, row + 1))


def _row_by_row(experiment: Experiment, call: OwnCall, announce: Announce) -> None:
    simulator = experiment.simulator(call.cell, range(len(experiment.t)))
    block = call.start // simulator.block_length
    samples = simulator.samples(block)
    for replication in range(call.start, call.stop):
        announce((call.cell, call.procedure, replication, replication + 1))
        row = rows_of(samples, np.array([replication % simulator.block_length]))
        simulator.evaluate(block, row, [experiment.procedures[call.procedure]], range(1))
