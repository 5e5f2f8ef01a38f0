"""What a kind of summary must supply.

Workers add up a few sums over the replications, in a `Tally`. Those sums are all that is kept, and
every rate or mean follows from them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.summaries.bins import Bins

Arrays: TypeAlias = dict[str, Any]  # by name, with the results along the first axis

NOTED = 3  # how many of the first undefined, infinite and failed replications a study keeps


class NullState(IntEnum):
    """What is true of a test's null in a scenario."""

    UNKNOWN = 0
    FALSE = 1  # the rate is a power
    INSIDE = 2  # true, and a sound test may reject less often than its level
    BOUNDARY = 3  # true, and the rate should equal the level


def name_of_state(state: Any) -> Any:
    """What a query calls each `NullState`, like "boundary"."""
    return np.array([each.name.lower() for each in sorted(NullState)], object)[state]


def kind_of_rate(state: Any) -> Any:
    """Whether a rate is a size or a power, from its `NullState`."""
    cases = [state == NullState.UNKNOWN, state == NullState.FALSE]
    return np.select(cases, ["unknown", "power"], "size")


class Field(NamedTuple):
    """A quantity that each result has."""

    description: str
    blank: Any = 0  # before any work is done; it also sets the type
    axis: str | None = None  # along which it has several values, like "pvalue_edge"
    first_of: str | None = None  # it notes the first of the events that this other field counts

    def blanks(self, results: int, lengths: Mapping[str, int]) -> Any:
        shape = (results, lengths[self.axis]) if self.axis else (results,)
        dtype = {int: np.int64, float: np.float64, str: object}[type(self.blank)]
        if self.blank == 0:  # np.zeros takes no memory until it is written to
            return np.zeros(shape, dtype)
        return np.full(shape, self.blank, dtype)


def _first_replications(event: str, description: str) -> Field:
    return Field(f"first replications with {description}", np.nan, "noted", first_of=event)


NOT_FINITE = {
    "undefined": Field("undefined results"),
    "infinite": Field("infinite results"),
    "first_undefined": _first_replications("undefined", "an undefined result"),
    "first_infinite": _first_replications("infinite", "an infinite result"),
}
# A summary that has these among its sums gets them tallied, with no code of its own.
OF_OWN_CODE = {
    "failed": Field("exceptions counted as undefined"),
    "first_failed": _first_replications("failed", "an exception"),
    "first_error": Field("first exception", "", first_of="failed"),
    "warnings": Field("warnings raised"),
    "first_warning": Field("first warning", "", first_of="warnings"),
}


class Setting(NamedTuple):
    """What a tally is told of the results that it counts."""

    width: int  # the number of t, or 1 for the whole curve
    bins: Bins
    truth: Floats  # the true difference at each t; empty unless the summary `needs_truth`
    band_points: Booleans | None = None  # for a band as a whole, the t at which curves can differ
    is_private: bool = False  # its values in one replication could show a real person's income


class Tally(ABC):
    """The running sums of one method in one cell, with a row for each t."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.width = setting.width
        self._sums: Arrays = {}

    @abstractmethod
    def add(self, results: Sequence[Any], start: int) -> None:
        """Count a block of replications, of which the first has the number `start`.

        `results` has an `Outcome` for each test that is summarized, the `Limits` of an interval, or
        the `Estimate` of an estimator. Their arrays are by replication and t. Those of a test of
        the whole curve may lack the second axis.
        """

    def sums(self) -> Arrays:
        """What has been counted so far. A sum that is absent is blank."""
        return self._sums

    def sum(self, name: str, values: Any) -> None:
        """Add values that are by replication and t."""
        self._sums[name] = self._sums.get(name, 0) + values.sum(axis=0)

    def mark(self, name: str, marked: Booleans, start: int) -> None:
        """Count the marked replications, and keep the numbers of the first few at each t."""
        if not np.count_nonzero(marked):
            return
        before = self._sums.get(name, np.zeros(self.width, np.int64))
        noted = self._sums.setdefault(f"first_{name}", np.full((self.width, NOTED), np.nan))
        for j in np.flatnonzero((before < NOTED) & marked.any(axis=0)):
            rows = np.flatnonzero(marked[:, j])[: NOTED - before[j]]
            noted[j, before[j] : before[j] + len(rows)] = start + rows
        self.sum(name, marked)

    def keep_first(self, name: str, text: str) -> None:
        self._sums.setdefault(name, np.full(self.width, text, object))


class Summary(ABC):
    """A kind of result: what is tallied, how two tallies are added, and what follows from them."""

    kind: ClassVar[str]  # names its dimension in the cube, and starts its variables' names
    subject: ClassVar[str]  # what `query --what` calls it
    # It is made of each "test", "interval" or "estimator" of a study. None if the config must ask.
    of: ClassVar[str | None]
    needs_truth: ClassVar[bool] = False  # whether its tally is given the true differences

    sums: ClassVar[dict[str, Field]]  # what its tally counts
    error_sums: ClassVar[tuple[str, ...]] = ()  # those of them that hold estimates less the truth
    figures: ClassVar[dict[str, Field]]  # those of `performance` that the cube holds as well
    # The columns of its tables, by their headers. The main one comes first, and its standard error
    # second. They tell its rows from those of other summaries, so no other may have them all.
    shown: ClassVar[dict[str, str]]

    @abstractmethod
    def tally(self, setting: Setting) -> Tally:
        """A tally that has counted nothing yet."""

    @abstractmethod
    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        """The rates or means, and their Monte Carlo errors, from the sums and `replications`.

        `levels` has the place of each alpha among the histogram's edges. A figure that depends on
        the level has a second axis, which its `Field` calls "alpha".
        """

    def columns(self, row: Arrays) -> Arrays:
        """Its own columns of a query. Each array of `row` has one value for each of their rows.

        They are the `performance`, the sums that are one number, and what results/rows.py adds.
        """
        return {name: row[name] for name in self.figures}

    @property
    def main_columns(self) -> tuple[str, str]:
        value, standard_error, *_ = self.shown.values()
        return value, standard_error

    @property
    def has_levels(self) -> bool:
        return any(field.axis == "alpha" for field in self.figures.values())

    def most_replications(self, settings: Any) -> int:
        """How many it takes, in a study with these `StudySettings`. With 0 it is left out."""
        return settings.replications

    def lengths(self, settings: Any) -> dict[str, int]:
        """The length of each axis of its own, in a study with these `StudySettings`.

        Where two stores differ in one, the shorter is continued with blanks.
        """
        return {"noted": NOTED}

    def add(self, sums: Arrays, rows: Integers, tally: Arrays, start: int) -> None:
        """Add a tally of the replications from `start` on to these rows, which hold all before."""
        notes = {name: event for name in tally if (event := self.sums[name].first_of)}
        for name, event in notes.items():  # these need the counts as they were before
            so_far = sums[event][rows]
            if self.sums[name].axis is None:
                is_new, new = so_far == 0, tally[name]
            else:  # slot k holds the (k + 1)th event, so the new ones follow those counted so far
                slots = np.arange(NOTED) - so_far[:, None]
                is_new, new = slots >= 0, np.take_along_axis(tally[name], slots.clip(0), axis=1)
            sums[name][rows] = np.where(is_new, new, sums[name][rows])
        for name in tally.keys() - notes.keys():
            sums[name][rows] += tally[name]

    def worst_variance(self, sums: Arrays, levels: Integers) -> float:
        """The most that one replication's variance could plausibly be, in any of these results.

        `precision` stops a cell by it. With 0, the summary has no say in that.
        """
        return 0.0
