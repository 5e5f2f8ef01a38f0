"""Calling a user's method on one block of replications. `returned` reads its results.

A quick test of one pair takes a few dozen microseconds. So whatever can be is done once for the
block: choosing the arguments, catching warnings, and looking for impossible values.
"""

import errno
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.simulation.returned import OwnResults, Tested, as_outputs
from glorenz.simulation.side_effects import GlobalGeneratorCheck, caught_warnings
from glorenz.simulation.timeouts import CallTimeout, call_within
from glorenz.study.designs import Samples
from glorenz.study.procedures import LEVEL_OPTIONS, OwnCode, Procedure
from glorenz.study.usercode import call_own


class ProcedureFailure(NamedTuple):
    """What ends a procedure's work in a cell."""

    procedure: Procedure
    row: int | None  # None if no one replication is at fault
    error: BaseException
    is_avoidable: bool = False  # whether `on_error: undefined` would let the run go on


def call_own_code(
    calls: Collection["OwnCalls"], rows: range, deadline: float
) -> tuple[int, ProcedureFailure | None]:
    """Returns the row up to which every function has results, and any failure in that row."""
    for each in calls:
        if failure := each.load(rows.start):
            return rows.start, failure

    stop, earliest = rows.stop, None

    def stop_at(failure: ProcedureFailure | None) -> None:
        nonlocal stop, earliest
        if failure:
            row = rows.start if failure.row is None else failure.row
            if row < stop:
                stop, earliest = row, failure

    with caught_warnings() as caught:
        for each in calls:
            if each.own.vectorized:
                stop_at(each.whole_block(rows.start, stop, caught))
        # The other functions advance together, so that the work can stop after any row.
        todo = range(rows.start, stop)
        one_pair = [each.pair_by_pair(todo, caught) for each in calls if not each.own.vectorized]
        for row, failures in zip(todo, zip(*one_pair, strict=True), strict=False):
            if any(failures):
                stop_at(next(filter(None, failures)))
                break
            if time.perf_counter() > deadline and row + 1 < stop:
                stop, earliest = row + 1, None
                break
    for each in calls:
        stop_at(each.check_values(rows.start))
    return stop, earliest


@dataclass
class OwnCalls:
    """The calls of one function on one block. A row's result does not depend on the other rows.

    Its methods take `caught`, the list into which the warnings of this thread go.
    """

    own: OwnCode
    procedures: Sequence[Procedure]  # one for each output that is wanted
    samples: Samples
    t: Floats
    stream: Callable[[str], np.random.Generator]  # the block's generator for a purpose
    offered: dict[str, Any]  # keywords that the function gets if it names them
    generator_check: GlobalGeneratorCheck
    announce: Callable[[int, int], None]  # is told the first row and the end of each call's rows
    results: list[OwnResults] = field(init=False)  # for each procedure

    def __post_init__(self) -> None:
        rows = len(self.samples.x)
        self.results = [OwnResults(procedure, rows, len(self.t)) for procedure in self.procedures]
        self._procedure = self.procedures[0]  # it stands for them all when a call fails
        self._name = str(self._procedure)
        self._function: Callable[..., Any] = self.own.function
        self._has_raised = False

        # The arguments that differ from call to call, and the keywords that do not.
        arrays = {
            name: array for name, array in self.samples._asdict().items() if array is not None
        }
        named = self.own.function.named
        self._arrays = {name: arrays[name] for name in arrays if name in named}
        self._samples = [arrays[name] for name in self.own.positional if name in arrays]
        self._keywords = dict(self.own.options)
        for name in named.keys() - arrays.keys() - {"t", "rng"}:
            # A part of the design that is absent does not replace the function's own default.
            value, is_required = self.offered.get(name), named[name]
            if is_required or name == "null_value" or value:
                self._keywords[name] = value

    def load(self, row: int) -> ProcedureFailure | None:
        """Import the function's file, which is no part of the time of its first call."""
        self.announce(row, row + 1)
        try:
            self._function = self.own.function.load()
        except (Exception, SystemExit) as error:
            return ProcedureFailure(self._procedure, None, error)
        return None

    def whole_block(self, first: int, stop: int, caught: list[str]) -> ProcedureFailure | None:
        """Call a vectorised function on the block, of which the rows `first` to `stop - 1` count.

        After an exception it gets the rows one at a time, to find those at fault.
        """
        all_rows = slice(0, len(self.samples.x))
        returned, error = self._attempt(all_rows, range(first, stop), "own method", caught)
        if error is None:
            return self._record(returned, all_rows, caught)
        if depends_on_machine(error):
            return ProcedureFailure(self._procedure, None, error)
        if self.own.stops_on_error:
            return self._find_row_at_fault(error, first, caught)
        for row in range(first, stop):
            if failure := self.one_row(row, caught):
                return failure
        return None

    def one_row(self, row: int, caught: list[str]) -> ProcedureFailure | None:
        """Call the function on one replication."""
        rows = slice(row, row + 1)
        returned, error = self._attempt(rows, range(row, row + 1), f"own method {row}", caught)
        if error is None:
            return self._record(returned, rows, caught)
        return self._record_exception(error, row, caught)

    def pair_by_pair(self, rows: range, caught: list[str]) -> Iterator[ProcedureFailure | None]:
        """`one_row` for each of these rows in turn, with as little work as can be between calls."""
        # The first call may be watched for its use of global generators, and a timed call needs a
        # thread of its own. Those go the long way.
        watched = rows if self.own.timeout else rows[:1]
        for row in watched:
            yield self.one_row(row, caught)
        rest = rows[len(watched) :]
        copies = [sample[rest.start : rest.stop].copy() for sample in self._samples]
        function, keywords = self._function, self._keywords
        keywords_vary = bool(
            self.own.function.named.keys() & {"t", "rng", "null_value", *self._arrays}
        )
        numbers = self.results[0].single_numbers
        for row, samples in zip(rest, zip(*copies, strict=True), strict=True):
            self.announce(row, row + 1)
            if keywords_vary:
                keywords = self._keywords_for(row, f"own method {row}")
            try:
                returned = call_own(function, samples, keywords)
                if not isinstance(returned, float):
                    returned = self._unwrap(returned)
            except (Exception, SystemExit) as error:
                yield self._record_exception(error, row, caught)
                continue
            if numbers is not None and isinstance(returned, float) and not caught:
                numbers[row] = returned
                yield None
            else:
                yield self._record(returned, slice(row, row + 1), caught)

    def check_values(self, first: int) -> ProcedureFailure | None:
        """Make impossible values errors. The earliest from the row `first` on may be a failure."""
        failures = [
            ProcedureFailure(results.procedure, row, error, is_avoidable=True)
            for results in self.results
            for row, error in results.discard_impossible().items()
            if row >= first and self.own.stops_on_error
        ]
        return min(failures, key=lambda failure: failure.row or 0, default=None)

    def _find_row_at_fault(
        self, error: BaseException, first: int, caught: list[str]
    ) -> ProcedureFailure | None:
        """The first row from `first` on that raises such an error by itself, or else the block."""
        block_failure = ProcedureFailure(self._procedure, None, error, is_avoidable=True)
        for row in range(len(self.samples.x)):
            failure = self.one_row(row, caught)
            if failure and type(failure.error) is not type(error):
                return block_failure  # the function cannot take a single row
            if failure and row >= first:
                return failure
        # Any rows at fault lie before `first`, and so are counted already.
        return None if self._has_raised else block_failure

    def _attempt(
        self, rows: slice, counted: range, purpose: str, caught: list[str]
    ) -> tuple[Any, BaseException | None]:
        """What the function returned, or else its exception."""

        def call() -> tuple[Any, BaseException | None]:
            self.announce(counted.start, counted.stop)  # again if the check repeats the call
            return self._call(rows, purpose, caught)

        try:
            return self.generator_check.call(self._name, call)
        except CallTimeout as error:
            return None, error

    def _call(
        self, rows: slice, purpose: str, caught: list[str]
    ) -> tuple[Any, BaseException | None]:
        arguments, keywords = self._arguments(rows, purpose)
        caught.clear()
        try:
            if self.own.timeout is None:
                return self._run(arguments, keywords), None
            return call_within(self.own.timeout, partial(self._run, arguments, keywords)), None
        except CallTimeout:
            raise  # past the check of the generators, which might repeat the call
        except (Exception, SystemExit) as error:
            return None, error

    def _arguments(self, rows: slice, purpose: str) -> tuple[list[Any], dict[str, Any]]:
        """The function gets copies of the arrays, so it may change them."""
        index = rows if self.own.vectorized else rows.start
        arguments: list[Any] = [sample[index].copy() for sample in self._samples]
        if "rng" in self.own.positional:
            arguments += [self.t.copy(), self.stream(purpose)]
        return arguments, self._keywords_for(index, purpose)

    def _keywords_for(self, index: int | slice, purpose: str) -> dict[str, Any]:
        keywords, named = self._keywords.copy(), self.own.function.named
        for name, array in self._arrays.items():
            keywords[name] = array[index].copy()
        if "t" in named:
            keywords["t"] = self.t.copy()
        if "null_value" in named:
            keywords["null_value"] = copy(keywords["null_value"])
        if "rng" in named:
            keywords["rng"] = self.stream(purpose)
        return keywords

    def _run(self, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        return self._unwrap(call_own(self._function, arguments, keywords))

    def _unwrap(self, returned: Any) -> Any:
        """Take result objects apart. That may run own code, so it is part of the call."""
        if not self._procedure.output:
            return self._parts_of(returned)
        outputs = as_outputs(returned)
        if not isinstance(outputs, Mapping):
            return returned
        wanted = {procedure.output for procedure in self.procedures}
        return {
            key: self._parts_of(each) if key in wanted else each for key, each in outputs.items()
        }

    def _parts_of(self, result: Any) -> Any:
        """What a result object, such as SciPy's or one of ours, stands for."""
        procedure = self._procedure
        if procedure.kind == "estimator":
            if not hasattr(result, "estimate"):
                return result
            return result.estimate, getattr(result, "standard_error", None)
        if procedure.reference:
            return getattr(result, "statistic", result)
        if procedure.kind == "test":
            if not hasattr(result, "pvalue"):
                return result
            return Tested(result.pvalue, getattr(result, "statistic", None))
        limits = getattr(result, "confidence_interval", result)
        if callable(limits):
            return limits(procedure.confidence)
        if procedure.has_other_levels and self.own.function.named.keys().isdisjoint(LEVEL_OPTIONS):
            raise InputError(
                "the study has several levels of `confidence`, and it would return the same "
                "interval for each. Give it the parameter confidence."
            )
        return limits

    def _record(self, returned: Any, rows: slice, caught: list[str]) -> ProcedureFailure | None:
        self._keep_warnings(rows, caught)
        for results in self.results:
            try:
                results.keep(returned, rows)
            except InputError as wrong_shape:
                row_at_fault = rows.start if rows.stop - rows.start == 1 else None
                return ProcedureFailure(results.procedure, row_at_fault, wrong_shape)
        return None

    def _record_exception(
        self, error: BaseException, row: int, caught: list[str]
    ) -> ProcedureFailure | None:
        self._keep_warnings(slice(row, row + 1), caught)
        if depends_on_machine(error):
            return ProcedureFailure(self._procedure, row, error)
        self._has_raised = True
        for results in self.results:
            results.errors[row] = error
        if self.own.stops_on_error:
            return ProcedureFailure(self._procedure, row, error, is_avoidable=True)
        return None

    def _keep_warnings(self, rows: slice, caught: list[str]) -> None:
        if not caught:
            return
        for results in self.results:
            results.warnings[rows.start] = rows.stop - rows.start, caught.copy()
        caught.clear()


def depends_on_machine(error: BaseException) -> bool:
    """Whether time or memory ran out. That is never a result, as another machine might get one."""
    return isinstance(error, CallTimeout) or is_out_of_memory(error)


def is_out_of_memory(error: BaseException) -> bool:
    """Also if a library has wrapped that in an exception of its own."""
    seen: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in seen:
        if isinstance(cause, MemoryError):
            return True
        if isinstance(cause, OSError) and cause.errno == errno.ENOMEM:
            return True
        seen.append(cause)
        cause = cause.__cause__
    return False
