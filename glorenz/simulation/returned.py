"""Reading what a user's test, interval or estimator returns, and saying what is wrong with it."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.study.procedures import Procedure
from glorenz.summaries.bins import ROUNDING

RETURN_THE_PVALUE = "Return the p-value, and not whether the test rejects."

_SEVERAL = "For several results, list their keys under `outputs` in its entry."
_NOUNS = {"test": "p-value", "interval": "limit", "estimator": "estimate"}


class BadValue(InputError):
    """One replication's result is impossible."""


class Tested(NamedTuple):
    """The parts of a test's result object. It may lack a statistic."""

    pvalue: Any
    statistic: Any


def as_outputs(returned: Any) -> Any:
    """Several results may come as a named tuple in place of a dict."""
    return returned._asdict() if hasattr(returned, "_asdict") else returned


class OwnResults:
    """One own procedure's results in a block. Rows that have none are NaN."""

    def __init__(self, procedure: Procedure, rows: int, points: int) -> None:
        assert procedure.own is not None
        self.procedure, self._own = procedure, procedure.own
        self._is_test = procedure.kind == "test"
        self._width = 1 if procedure.is_whole else points
        self._gives_pvalues = self._is_test and not procedure.reference
        self._noun = "statistic" if procedure.reference else _NOUNS[procedure.kind]
        # Each by row and t: the p-values and any statistics, or with a `reference` the statistics
        # first; the two limits and any estimates; or the estimates and any standard errors.
        self.values = np.full((3 if procedure.kind == "interval" else 2, rows, self._width), np.nan)
        self.errors: dict[int, BaseException] = {}  # by row
        # By the first row of a call: how many rows it had, and the texts of its warnings.
        self.warnings: dict[int, tuple[int, list[str]]] = {}
        # One number is a whole result if there is one t, or if the function never sees them.
        self._takes_a_number = not self._own.vectorized and (
            self._width == 1 or not self._own.takes_t
        )

    @property
    def single_numbers(self) -> Floats | None:
        """By row, a view into which to write, if a call's whole result may be one number."""
        if self.procedure.kind == "interval" or self.procedure.output or self._own.vectorized:
            return None
        return self.values[0, :, 0] if self._width == 1 else None

    def keep(self, returned: Any, rows: slice) -> None:
        """Keep what one call returned for these rows. A wrong shape raises `InputError`."""
        count = rows.stop - rows.start
        if self.procedure.output:
            returned = self._output(returned)
        if isinstance(returned, Tested):
            # A statistic may be anything, such as a whole curve. Then the test goes without one.
            with contextlib.suppress(InputError):
                self.values[1, rows] = self._by_row_and_t(returned.statistic, count)
            returned = returned.pvalue
        for i, part in enumerate(self._parts(returned)):
            self.values[i, rows] = self._by_row_and_t(part, count)

    def _parts(self, returned: Any) -> Any:
        """Only a tuple is an estimate with its error, as a list may be one estimate at two t."""
        if (
            self.procedure.kind == "estimator"
            and isinstance(returned, tuple)
            and len(returned) == 2
        ):
            return returned[:1] if returned[1] is None else returned
        if self.procedure.kind != "interval":
            return [returned]
        is_sequence = isinstance(returned, tuple | list) or np.ndim(returned) > 0
        if not is_sequence or len(returned) not in (2, 3):
            several = _SEVERAL if isinstance(returned, Mapping) else ""
            raise InputError(
                f"it returned {shorten(returned, 40)}. Return (low, high). {several}".strip()
            )
        return returned

    def discard_impossible(self) -> dict[int, BaseException]:
        """Make an error of each row whose values cannot be. NaN can: it means undefined."""
        if self.procedure.reference:  # any statistic is possible
            return {}
        if self._is_test:
            pvalues = self.values[0]
            is_bad = (pvalues < -ROUNDING) | (pvalues > 1 + ROUNDING)
            pvalues[~is_bad] = pvalues[~is_bad].clip(0, 1)
        elif self.procedure.kind == "interval":
            is_bad = self.values[0] > self.values[1]
        else:
            is_bad = self.values[1] < 0
        errors: dict[int, BaseException] = {}
        for row in np.flatnonzero(is_bad.any(axis=1)).tolist():
            if self._is_test:
                pvalue = self.values[0, row][is_bad[row]][0].item()
                errors[row] = BadValue(f"it returned the p-value {pvalue!r}, outside [0, 1].")
            elif self.procedure.kind == "interval":
                errors[row] = BadValue("it returned a lower limit above the upper one.")
            else:
                errors[row] = BadValue("it returned a negative standard error.")
            self.values[:, row] = np.nan
        self.errors |= errors
        return errors

    def _output(self, outputs: Any) -> Any:
        """This procedure's result, from a dict of several."""
        name = self.procedure.output
        if not isinstance(outputs, Mapping):
            example = "(low, high)" if self._noun == "limit" else self._noun.replace("-", "")
            raise InputError(
                f"it returned {shorten(outputs, 40)}. Its entry has `outputs`, so return a dict "
                f"like {{{name!r}: {example}, ...}}."
            )
        if name not in outputs:
            raise InputError(
                f"it returned no {name!r}, but only {shorten(list(outputs))}. Make `outputs` agree "
                "with the keys of the dict."
            )
        return outputs[name]

    def _by_row_and_t(self, returned: Any, rows: int) -> Floats | float:
        if isinstance(returned, float) and self._takes_a_number:
            return returned
        try:
            values = np.asarray(returned)
        except ValueError:  # a ragged list
            values = np.asarray(None)
        if values.dtype.kind not in "iuf":
            remedy = f"Return {self._noun}s as numbers."
            if isinstance(returned, Mapping):
                remedy = _SEVERAL
            if values.dtype == bool and self._gives_pvalues:
                remedy = RETURN_THE_PVALUE
            raise InputError(f"it returned {shorten(returned, 40)}. {remedy}")
        if values.dtype == np.float32 and self._gives_pvalues:
            # Its 0.05 is 0.0500000007 as a float64. So only its six sure digits are read.
            values = np.char.mod("%.6g", values).astype(float)

        # An axis of length 1 may be left out.
        width = self._width
        is_flat = values.size == rows * width and values.ndim <= 1 and 1 in (rows, width)
        if values.shape == (rows, width) or is_flat:
            return values.reshape(rows, width)
        if values.size == 1 and self._takes_a_number:
            return float(values.item())
        raise InputError(
            f"it returned the shape {values.shape}. Return {self._wanted(rows)}."
            f"{self._likely_cause(values.size, rows)}"
        )

    def _wanted(self, rows: int) -> str:
        """The shape that the function should return, in words."""
        one = "one number for each limit" if self._noun == "limit" else f"one {self._noun}"
        what = f"{self._noun}s"
        if self.procedure.is_whole and self._own.vectorized:
            return f"{one} for each replication, of shape {(rows,)}"
        if self.procedure.is_whole:
            return one
        if self._own.vectorized:
            layout = "a row for each replication, a column for each t"
            return f"{what} of shape {(rows, self._width)}: {layout}"
        return f"{what} of shape {(self._width,)}: one for each t"

    def _likely_cause(self, size: int, rows: int) -> str:
        if size == rows and self._is_test:
            return " A test of the whole curve belongs under `curve_methods`."
        if size == rows and not self.procedure.is_whole:
            kind = self.procedure.kind
            return f" An {kind} for one number, like an index, needs a `measure` in its entry."
        if self._own.vectorized:
            return (
                " If it takes one replication at a time, add `vectorized: false` to its entry. "
                "Otherwise make it work along the last axis, as with axis=-1."
            )
        return ""
