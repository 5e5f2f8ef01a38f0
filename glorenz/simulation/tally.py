"""From p-values and intervals to counts and sums, named as the store's variables are."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.special import chdtri

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.kernels.studies.histogram import Histogram
from glorenz.inference.methods.base import Outcome
from glorenz.simulation.blocks import Limits
from glorenz.simulation.own import OwnCalls
from glorenz.study import NOTED
from glorenz.study.usercode import describe_exception

# Arrays with a row for each t, or one row for the whole curve. A name that is absent is blank.
Counts: TypeAlias = dict[str, Any]


class Bins:
    """The histogram's right-closed bins, for p-values and for chi-square statistics.

    Comparing a statistic with the critical value of each edge spares computing its p-value.
    """

    def __init__(self, edges: Floats) -> None:
        self.edges, self._critical = edges, chdtri(1, edges[-2::-1])
        self.of_pvalues = Histogram(np.nextafter(edges, 2))
        self.of_statistics = Histogram(np.append(self._critical, np.inf))

    def first_rejection(self, outcome: Outcome) -> Integers:
        """The index of the lowest edge at which each test rejects; past the last if undefined."""
        if outcome.pvalue is not None:
            return self.edges.searchsorted(outcome.pvalue)
        index = len(self._critical) - self._critical.searchsorted(outcome.statistic, "right")
        return np.where(np.isnan(outcome.statistic), len(self.edges), index)


class Tally(ABC):
    """The running counts of one column."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._counts: Counts = {}

    @abstractmethod
    def add(self, results: Sequence[Any], first: int, start: int) -> None:
        """Count its procedures' results from the row `first` on, which is replication `start`."""

    def counts(self) -> Counts:
        return self._counts

    def add_incidents(self, calls: OwnCalls, rows: range, start: int) -> None:
        """Count own code's exceptions and warnings. A call's warnings go with its first row."""
        offset = start - rows.start
        for row in sorted(row for row in calls.errors if row in rows):
            text = f"replication {offset + row}: {describe_exception(calls.errors[row])}"
            self._counts.setdefault("first_error", np.full(self._width, text, object))
            self._mark("failed", np.ones((1, self._width), bool), offset + row)
        for row in sorted(row for row in calls.warnings if row in rows):
            (length, texts), at = calls.warnings[row], offset + row
            which = f"replications {at} to {at + length - 1}" if length > 1 else f"replication {at}"
            first = np.full(self._width, f"{which}: {texts[0]}", object)
            self._counts.setdefault("first_warning", first)
            self._sum("warnings", np.full((1, self._width), len(texts)))

    def _sum(self, name: str, values: Any) -> None:
        self._counts[name] = self._counts.get(name, 0) + values.sum(axis=0)

    def _mark(self, name: str, marked: Booleans, start: int) -> None:
        """Count the marked replications, and note the first of them."""
        if not np.count_nonzero(marked):
            return
        before = self._counts.get(name, np.zeros(self._width, np.int64))
        noted = self._counts.setdefault(f"first_{name}", np.full((self._width, NOTED), np.nan))
        for j in np.flatnonzero((before < NOTED) & marked.any(axis=0)):
            rows = np.flatnonzero(marked[:, j])[: NOTED - before[j]]
            noted[j, before[j] : before[j] + len(rows)] = start + rows
        self._sum(name, marked)


class RejectionTally(Tally):
    """A histogram of one test's p-values."""

    def __init__(self, width: int, bins: Bins) -> None:
        super().__init__(width)
        self._bins = bins
        self._by_pvalue = np.zeros((width, bins.of_pvalues.bins), np.int64)
        self._by_statistic = np.zeros((width, bins.of_statistics.bins), np.int64)

    def add(self, results: Sequence[Outcome], first: int, start: int) -> None:
        (outcome,) = results
        tested = statistic = outcome.statistic[first:].reshape(-1, self._width)
        if outcome.pvalue is None:
            odd = self._by_statistic[:, -2:]  # infinite and NaN
            before = odd.tobytes()
            self._bins.of_statistics.add(statistic, self._by_statistic)
            if odd.tobytes() == before:
                return
        else:
            tested = outcome.pvalue[first:].reshape(-1, self._width)
            self._bins.of_pvalues.add(tested, self._by_pvalue)
        self._mark("undefined", np.isnan(tested), start)
        self._mark("infinite", np.isinf(statistic), start)

    def counts(self) -> Counts:
        histogram = self._by_pvalue[:, :-2] + self._by_statistic[:, -3::-1]
        histogram[:, 0] += self._by_statistic[:, -2]
        return self._counts | {"pvalue_counts": histogram}


class ContrastTally(Tally):
    """At each edge, the replications in which only one of two tests rejects."""

    def __init__(self, width: int, bins: Bins) -> None:
        super().__init__(width)
        self._bins = bins

    def add(self, results: Sequence[Outcome], first: int, start: int) -> None:
        a, b = (self._bins.first_rejection(outcome)[first:] for outcome in results)
        a, b = np.broadcast_arrays(a.reshape(len(a), -1), b.reshape(len(b), -1))
        both = self._rejections(np.maximum(a, b))
        self._sum("only_first", (self._rejections(a) - both)[None])
        self._sum("only_second", (self._rejections(b) - both)[None])

    def _rejections(self, index: Integers) -> Integers:
        """How many replications reject, by t and edge."""
        bins = len(self._bins.edges) + 1
        places = index + bins * np.arange(self._width)
        counts = np.bincount(places.ravel(), minlength=bins * self._width)
        return counts.reshape(self._width, bins).cumsum(axis=1)[:, :-1]


class CoverageTally(Tally):
    """At each t, whether an interval covers the truth, its length, and its estimate's error."""

    def __init__(self, truth: Floats) -> None:
        super().__init__(len(truth))
        self._truth = truth

    def add(self, results: Sequence[Limits], first: int, start: int) -> None:
        low, high, estimate = (part[first:] for part in results[0])
        with np.errstate(all="ignore"):  # infinite limits, and the powers of huge incomes
            covered, too_low, too_high, undefined, infinite, length, error = self._judge(
                low, high, estimate
            )
            self._mark("undefined", undefined, start)
            self._mark("infinite", infinite & ~undefined, start)
            for name, marked in ("covered", covered), ("too_low", too_low), ("too_high", too_high):
                self._sum(name, marked & ~undefined)
            self._sum("estimates", np.isfinite(error))
            length = np.where(undefined | infinite, 0, length)
            error = np.where(np.isfinite(error), error, 0)
            self._sum("length_sum", length)
            self._sum("length_squares", length**2)
            self._sum("error_sum", error)
            self._sum("error_squares", error**2)
            self._sum("error_fourths", (error**2) ** 2)

    def _judge(self, low: Floats, high: Floats, estimate: Floats) -> tuple[Any, ...]:
        truth = self._truth
        sides = (low <= truth) & (truth <= high), high < truth, low > truth
        odd = np.isnan(low) | np.isnan(high), np.isinf(low) | np.isinf(high)
        return *sides, *odd, high - low, estimate - truth


class BandTally(CoverageTally):
    """A band as a whole, on the points at which the curves are free to differ."""

    def __init__(self, truth: Floats, is_free: Booleans) -> None:
        super().__init__(truth)
        self._width, self._points = 1, is_free if is_free.any() else ~is_free

    def _judge(self, low: Floats, high: Floats, estimate: Floats) -> tuple[Any, ...]:
        covered, *marks, length, _ = (
            part[:, self._points] for part in super()._judge(low, high, estimate)
        )
        anywhere = (marked.any(axis=1, keepdims=True) for marked in marks)
        length = length.mean(axis=1, keepdims=True)
        return covered.all(axis=1, keepdims=True), *anywhere, length, length * np.nan
