"""Calling a user's test or interval on one block of replications, and checking what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError, shorten
from glorenz.simulation.side_effects import GlobalGeneratorCheck, caught_warnings
from glorenz.study.designs import Samples
from glorenz.study.procedures import OwnCode, Procedure


class BadValue(InputError):
    """One replication's result is impossible."""


class ProcedureFailure(NamedTuple):
    """What ends a procedure's work in a cell."""

    row: int | None  # None if no one replication is at fault
    error: BaseException
    is_avoidable: bool = False  # whether `on_error: undefined` would let the run go on


class _Attempt(NamedTuple):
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
    stream: Callable[[str], np.random.Generator]
    offers: dict[str, Any]  # keywords that it gets if it names them
    generators: GlobalGeneratorCheck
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

    def whole_block(self, first: int, stop: int) -> ProcedureFailure | None:
        """Call a vectorised function. After an exception, give it the rows one at a time."""
        length = len(self.samples.x)
        attempt = self._attempt(slice(0, length), "own method")
        if attempt.error is None:
            return self._keep(attempt, slice(0, length), first)
        if not self.own.stops_on_error:
            return next(filter(None, map(self.one_row, range(first, stop))), None)
        for row in range(length):
            if (end := self.one_row(row)) and type(end.error) is not type(attempt.error):
                break
            if end and row >= first:
                return end
        else:
            if self.errors:  # the rows at fault lie before `first`, and are counted already
                return None
        return ProcedureFailure(None, attempt.error, True)

    def one_row(self, row: int) -> ProcedureFailure | None:
        rows = slice(row, row + 1)
        return self._keep(self._attempt(rows, f"own method {row}"), rows, row)

    def _attempt(self, rows: slice, purpose: str) -> _Attempt:
        return self.generators.call(str(self.procedure), partial(self._call, rows, purpose))

    def _call(self, rows: slice, purpose: str) -> _Attempt:
        own, named = self.own, self.own.function.named
        index = rows if own.vectorized else rows.start
        given = self.offers | {
            name: None if array is None else array[index].copy()
            for name, array in self.samples._asdict().items()
            if name in named or name in ("x", "y")
        }
        given["t"] = self.t.copy()
        given["rng"] = self.stream(purpose) if own.vectorized or "rng" in named else None
        arguments = [given[name] for name in ("x", "y", "t", "rng")[: 4 if own.vectorized else 2]]
        keywords = {  # a part of the design that is absent does not replace a default
            name: given[name]
            for name, is_needed in named.items()
            if is_needed or (given[name] is not None and given[name] is not False)
        }
        with caught_warnings() as caught:
            try:
                returned = own.function(*arguments, **keywords, **own.options)
                return _Attempt(self._unwrap(returned), None, caught)
            except (Exception, SystemExit) as error:
                return _Attempt(None, error, caught)

    def _unwrap(self, returned: Any) -> Any:
        """A result object, such as SciPy's, stands for its p-value or its interval."""
        if self.procedure.kind == "test":
            return getattr(returned, "pvalue", returned)
        limits = getattr(returned, "confidence_interval", returned)
        return limits(self.offers["confidence"]) if callable(limits) else limits

    def _keep(self, attempt: _Attempt, rows: slice, first: int) -> ProcedureFailure | None:
        count = rows.stop - rows.start
        if attempt.warnings:
            self.warnings[rows.start] = count, attempt.warnings
        if attempt.error is not None:
            errors = {rows.start: attempt.error}
        else:
            try:
                parts = self._parts(attempt.returned, count)
            except InputError as misfit:
                return ProcedureFailure(rows.start if count == 1 else None, misfit)
            self.values[: len(parts), rows], self.has_estimate[rows] = parts, len(parts) == 3
            errors = {rows.start + row: error for row, error in _impossible(parts).items()}
        self.errors |= errors
        for row, error in errors.items():
            self.values[:, row] = np.nan
            if self.own.stops_on_error and row >= first:
                return ProcedureFailure(row, error, True)
        return None

    def _parts(self, returned: Any, rows: int) -> Floats:
        if self.procedure.kind == "test":
            return self._shaped(returned, rows, "p-values")[None]
        is_sequence = isinstance(returned, tuple | list) or np.ndim(returned) > 0
        if not is_sequence or len(returned) not in (2, 3):
            raise InputError(f"it returned {shorten(returned, 40)}. Return (low, high).")
        return np.stack([self._shaped(part, rows, "limits") for part in returned])

    def _shaped(self, returned: Any, rows: int, what: str) -> Floats:
        width, own = self.values.shape[2], self.own
        try:
            values = np.asarray(returned)
        except ValueError:  # a ragged list
            values = np.asarray(None)
        if values.dtype.kind not in "iuf":
            raise InputError(f"it returned {shorten(returned, 40)}. Return {what} as numbers.")
        is_flat = values.size == rows * width and values.ndim <= 1 and 1 in (rows, width)
        if values.shape == (rows, width) or is_flat:
            return values.reshape(rows, width)
        if values.size == 1 and not own.takes_t:
            return np.full((1, width), values.item())
        if self.procedure.is_whole:
            wanted = "one p-value" + f" for each replication, of shape {(rows,)}" * own.vectorized
        elif own.vectorized:
            wanted = (
                f"{what} of shape {(rows, width)}: a row for each replication, a column for each t"
            )
        else:
            wanted = f"{what} of shape {(width,)}: one for each t"
        is_whole = values.size == rows and self.procedure.kind == "test"
        hint = " A test of the whole curve belongs under `curve_methods`." * is_whole
        raise InputError(f"it returned the shape {values.shape}. Return {wanted}.{hint}")


def _impossible(parts: Floats) -> dict[int, BaseException]:
    """By row. NaN is fine: it stands for an undefined result."""
    is_test = len(parts) == 1
    is_bad = (parts[0] < 0) | (parts[0] > 1) if is_test else parts[0] > parts[1]
    if not np.count_nonzero(is_bad):
        return {}
    return {
        int(row): BadValue(
            f"it returned the p-value {parts[0, row][is_bad[row]][0].item()!r}, outside [0, 1]."
            if is_test
            else "it returned a lower limit above the upper one."
        )
        for row in np.flatnonzero(is_bad.any(axis=1))
    }
