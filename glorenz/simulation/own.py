"""Calling a user's test or interval on one block of replications, and checking what it returns."""

import errno
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError, shorten
from glorenz.simulation.side_effects import GlobalGeneratorCheck, caught_warnings
from glorenz.simulation.timeouts import CallTimeout, call_within
from glorenz.study.designs import Samples
from glorenz.study.procedures import OwnCode, Procedure


class BadValue(InputError):
    """One replication's result is impossible."""


class ProcedureFailure(NamedTuple):
    """What ends a procedure's work in a cell."""

    procedure: Procedure
    row: int | None  # None if no one replication is at fault
    error: BaseException
    is_avoidable: bool = False  # whether `on_error: undefined` would let the run go on


class _Attempt(NamedTuple):
    """What came of one call."""

    returned: Any
    error: BaseException | None
    warnings: list[str]


@dataclass
class OwnCalls:
    """Fills `values` for the rows asked for. A row's result does not depend on the other rows."""

    procedure: Procedure
    own: OwnCode
    samples: Samples
    t: Floats
    stream: Callable[[str], np.random.Generator]  # the block's generator for a purpose
    offered: dict[str, Any]  # keywords that the function gets if it names them
    generator_check: GlobalGeneratorCheck
    announce: Callable[[int, int], None]  # is told the first row and the end of each call's rows
    errors: dict[int, BaseException] = field(default_factory=dict)  # by row
    # By the first row of a call: how many rows it had, and the texts of its warnings.
    warnings: dict[int, tuple[int, list[str]]] = field(default_factory=dict)
    # The p-values, or the two limits and any estimate; each by row and t.
    values: Floats = field(init=False)
    has_estimate: Booleans = field(init=False)

    def __post_init__(self) -> None:
        parts = 1 if self.procedure.kind == "test" else 3
        width = 1 if self.procedure.is_whole else len(self.t)
        self.values = np.full((parts, len(self.samples.x), width), np.nan)
        self.has_estimate = np.zeros(len(self.samples.x), bool)

    def load(self, row: int) -> ProcedureFailure | None:
        """Import the function's file, which is no part of the time of its first call."""
        self.announce(row, row + 1)
        try:
            self.own.function.load()
        except (Exception, SystemExit) as error:
            return ProcedureFailure(self.procedure, None, error)
        return None

    def whole_block(self, first: int, stop: int) -> ProcedureFailure | None:
        """Call a vectorised function on the block, of which the rows `first` to `stop - 1` count.

        After an exception it gets the rows one at a time, to find those at fault.
        """
        all_rows = slice(0, len(self.samples.x))
        self.announce(first, stop)
        attempt = self._attempt(all_rows, "own method")
        if attempt.error is None:
            return self._record(attempt, all_rows, first)
        if depends_on_machine(attempt.error):
            return ProcedureFailure(self.procedure, None, attempt.error)
        if self.own.stops_on_error:
            return self._find_row_at_fault(attempt.error, first)
        for row in range(first, stop):
            if failure := self.one_row(row):
                return failure
        return None

    def one_row(self, row: int) -> ProcedureFailure | None:
        """Call the function on one replication."""
        rows = slice(row, row + 1)
        self.announce(row, row + 1)
        attempt = self._attempt(rows, f"own method {row}")
        return self._record(attempt, rows, row)

    def _find_row_at_fault(self, error: BaseException, first: int) -> ProcedureFailure | None:
        """The first row from `first` on that raises such an error by itself, or else the block."""
        block_failure = ProcedureFailure(self.procedure, None, error, is_avoidable=True)
        for row in range(len(self.samples.x)):
            failure = self.one_row(row)
            if failure and type(failure.error) is not type(error):
                return block_failure  # the function cannot take a single row
            if failure and row >= first:
                return failure
        # Any rows at fault lie before `first`, and so are counted already.
        return None if self.errors else block_failure

    def _attempt(self, rows: slice, purpose: str) -> _Attempt:
        call = partial(self._call, rows, purpose)
        try:
            return self.generator_check.call(str(self.procedure), call)
        except CallTimeout as error:
            return _Attempt(None, error, [])

    def _call(self, rows: slice, purpose: str) -> _Attempt:
        arguments, keywords = self._arguments(rows, purpose)
        timeout = self.own.timeout

        def call() -> Any:
            return self._unwrap(self.own.function(*arguments, **keywords, **self.own.options))

        with caught_warnings() as caught:
            try:
                returned = call() if timeout is None else call_within(timeout, call)
                return _Attempt(returned, None, caught)
            except CallTimeout:
                raise  # past the check of the generators, which might repeat the call
            except (Exception, SystemExit) as error:
                return _Attempt(None, error, caught)

    def _arguments(self, rows: slice, purpose: str) -> tuple[list[Any], dict[str, Any]]:
        """The function gets copies of the arrays, so it may change them."""
        is_vectorized, named = self.own.vectorized, self.own.function.named
        index = rows if is_vectorized else rows.start
        available = dict(self.offered)
        for name, array in self.samples._asdict().items():
            if name in named or name in ("x", "y"):
                available[name] = None if array is None else array[index].copy()
        available["t"] = self.t.copy()
        available["rng"] = self.stream(purpose) if is_vectorized or "rng" in named else None

        positional = ("x", "y", "t", "rng") if is_vectorized else ("x", "y")
        keywords = {}
        for name, is_required in named.items():
            # A part of the design that is absent does not replace the function's own default.
            is_absent = available[name] is None or available[name] is False
            if is_required or not is_absent:
                keywords[name] = available[name]
        return [available[name] for name in positional], keywords

    def _unwrap(self, returned: Any) -> Any:
        """A result object, such as SciPy's, stands for its p-value or its interval."""
        if self.procedure.kind == "test":
            return getattr(returned, "pvalue", returned)
        limits = getattr(returned, "confidence_interval", returned)
        return limits(self.offered["confidence"]) if callable(limits) else limits

    def _record(self, attempt: _Attempt, rows: slice, first: int) -> ProcedureFailure | None:
        """Keep a call's values, errors and warnings. An error before row `first` stops nothing."""
        count = rows.stop - rows.start
        if attempt.warnings:
            self.warnings[rows.start] = count, attempt.warnings
        if attempt.error is not None:
            if depends_on_machine(attempt.error):
                return ProcedureFailure(self.procedure, rows.start, attempt.error)
            errors = {rows.start: attempt.error}
        else:
            try:
                parts = self._parts(attempt.returned, count)
            except InputError as wrong_shape:
                row_at_fault = rows.start if count == 1 else None
                return ProcedureFailure(self.procedure, row_at_fault, wrong_shape)
            self.values[: len(parts), rows] = parts
            self.has_estimate[rows] = len(parts) == 3
            errors = {rows.start + row: error for row, error in _impossible(parts).items()}
        self.errors |= errors
        for row, error in errors.items():
            self.values[:, row] = np.nan
            if self.own.stops_on_error and row >= first:
                return ProcedureFailure(self.procedure, row, error, is_avoidable=True)
        return None

    def _parts(self, returned: Any, rows: int) -> Floats:
        """The p-values, or the limits and any estimate, stacked on a first axis."""
        if self.procedure.kind == "test":
            return self._by_row_and_t(returned, rows, "p-values")[None]
        is_sequence = isinstance(returned, tuple | list) or np.ndim(returned) > 0
        if not is_sequence or len(returned) not in (2, 3):
            raise InputError(f"it returned {shorten(returned, 40)}. Return (low, high).")
        return np.stack([self._by_row_and_t(part, rows, "limits") for part in returned])

    def _by_row_and_t(self, returned: Any, rows: int, what: str) -> Floats:
        width = self.values.shape[2]
        try:
            values = np.asarray(returned)
        except ValueError:  # a ragged list
            values = np.asarray(None)
        if values.dtype.kind not in "iuf":
            raise InputError(f"it returned {shorten(returned, 40)}. Return {what} as numbers.")
        # An axis of length 1 may be left out.
        is_flat = values.size == rows * width and values.ndim <= 1 and 1 in (rows, width)
        if values.shape == (rows, width) or is_flat:
            return values.reshape(rows, width)
        if values.size == 1 and not self.own.takes_t:
            return np.full((1, width), values.item())

        message = f"it returned the shape {values.shape}. Return {self._wanted(rows, what)}."
        if values.size == rows and self.procedure.kind == "test":
            message += " A test of the whole curve belongs under `curve_methods`."
        raise InputError(message)

    def _wanted(self, rows: int, what: str) -> str:
        """The shape that the function should return, in words."""
        width = self.values.shape[2]
        if self.procedure.is_whole and self.own.vectorized:
            return f"one p-value for each replication, of shape {(rows,)}"
        if self.procedure.is_whole:
            return "one p-value"
        if self.own.vectorized:
            layout = "a row for each replication, a column for each t"
            return f"{what} of shape {(rows, width)}: {layout}"
        return f"{what} of shape {(width,)}: one for each t"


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


def _impossible(parts: Floats) -> dict[int, BaseException]:
    """An error for each row whose values cannot be. NaN can: it stands for an undefined result."""
    is_test = len(parts) == 1
    is_bad = (parts[0] < 0) | (parts[0] > 1) if is_test else parts[0] > parts[1]
    if not np.count_nonzero(is_bad):
        return {}
    errors: dict[int, BaseException] = {}
    for row in np.flatnonzero(is_bad.any(axis=1)).tolist():
        if is_test:
            pvalue = parts[0, row][is_bad[row]][0].item()
            errors[row] = BadValue(f"it returned the p-value {pvalue!r}, outside [0, 1].")
        else:
            errors[row] = BadValue("it returned a lower limit above the upper one.")
    return errors
