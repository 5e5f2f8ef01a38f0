"""From p-values and intervals to counts and sums, named as the store's variables are."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.histogram import Histogram
from glorenz.inference.methods.base import Outcome
from glorenz.simulation.blocks import Limits
from glorenz.simulation.returned import OwnResults
from glorenz.study import NOTED
from glorenz.study.usercode import describe_exception

# Arrays with a row for each t, or one row for the whole curve. A name that is absent is blank.
Counts: TypeAlias = dict[str, Any]

_INFINITE = -2  # the bin of infinite statistics, after which comes only that of NaN


class Bins:
    """The histogram's right-closed bins, for p-values and for chi-square statistics.

    Comparing a statistic with the critical value of each edge spares computing its p-value. Both
    histograms have two more bins at their end: for values past the last threshold, and for NaN.
    """

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        # Ascending, and so in the edges' reverse order. The last edge, 1, needs no critical value.
        self._critical = chdtri(1, edges[-2::-1])
        # A `Histogram` has left-closed bins, so its thresholds are the floats just above the edges.
        self.of_pvalues = Histogram(np.nextafter(edges, 2))
        self.of_statistics = Histogram(np.append(self._critical, np.inf))

    def first_rejection(self, outcome: Outcome) -> Integers:
        """The index of the lowest edge at which each test rejects; past the last if undefined."""
        if outcome.pvalue is not None:
            return self.edges.searchsorted(outcome.pvalue)
        critical_values_reached = self._critical.searchsorted(outcome.statistic, "right")
        index = len(self._critical) - critical_values_reached
        return np.where(np.isnan(outcome.statistic), len(self.edges), index)


class Tally(ABC):
    """The running counts of one column."""

    def __init__(self, width: int) -> None:
        self._width = width  # the number of t, or 1 for the whole curve
        self._counts: Counts = {}

    @abstractmethod
    def add(self, results: Sequence[Any], first: int, start: int) -> None:
        """Count its procedures' results from the row `first` on, which is replication `start`."""

    def counts(self) -> Counts:
        return self._counts

    def add_errors_and_warnings(self, own: OwnResults, rows: range, start: int) -> None:
        """Count those of own code in these rows, of which the first is replication `start`."""
        offset = start - rows.start
        for row in sorted(row for row in own.errors if row in rows):
            replication = offset + row
            error = describe_exception(own.errors[row])
            self._keep_first("first_error", f"replication {replication}: {error}")
            self._mark("failed", np.ones((1, self._width), bool), replication)
        # The warnings of a vectorised call are counted with its first row.
        for row in sorted(row for row in own.warnings if row in rows):
            length, texts = own.warnings[row]
            first, last = offset + row, offset + row + length - 1
            which = f"replications {first} to {last}" if length > 1 else f"replication {first}"
            self._keep_first("first_warning", f"{which}: {texts[0]}")
            self._sum("warnings", np.full((1, self._width), len(texts)))

    def _keep_first(self, name: str, text: str) -> None:
        self._counts.setdefault(name, np.full(self._width, text, object))

    def _sum(self, name: str, values: Any) -> None:
        self._counts[name] = self._counts.get(name, 0) + values.sum(axis=0)

    def _mark(self, name: str, marked: Booleans, start: int) -> None:
        """Count the marked replications, and keep the numbers of the first few at each t."""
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
        statistic = outcome.statistic[first:].reshape(-1, self._width)
        if outcome.pvalue is None:
            self._bins.of_statistics.add(statistic, self._by_statistic)
            if not np.count_nonzero(self._by_statistic[:, _INFINITE:]):
                return  # none is infinite or NaN so far, so there is no need to search for them
            is_undefined = np.isnan(statistic)
        else:
            pvalue = outcome.pvalue[first:].reshape(-1, self._width)
            self._bins.of_pvalues.add(pvalue, self._by_pvalue)
            is_undefined = np.isnan(pvalue)
        self._mark("undefined", is_undefined, start)
        self._mark("infinite", np.isinf(statistic), start)

    def counts(self) -> Counts:
        by_pvalue = self._by_pvalue[:, :_INFINITE]
        by_finite_statistic = self._by_statistic[:, :_INFINITE]
        # A larger statistic has a smaller p-value, so the bins of statistics are read backwards.
        histogram = by_pvalue + by_finite_statistic[:, ::-1]
        histogram[:, 0] += self._by_statistic[:, _INFINITE]  # its p-value is 0
        return self._counts | {"pvalue_counts": histogram}


class ContrastTally(Tally):
    """At each edge, the replications in which only one of two tests rejects."""

    def __init__(self, width: int, bins: Bins) -> None:
        super().__init__(width)
        self._bins = bins

    def add(self, results: Sequence[Outcome], first: int, start: int) -> None:
        a, b = (self._bins.first_rejection(outcome)[first:] for outcome in results)
        # A test of the whole curve may be set against a test at each t.
        a, b = np.broadcast_arrays(a.reshape(len(a), -1), b.reshape(len(b), -1))
        both = self._rejections(np.maximum(a, b))
        self._sum("only_first", (self._rejections(a) - both)[None])
        self._sum("only_second", (self._rejections(b) - both)[None])

    def _rejections(self, index: Integers) -> Integers:
        """How many replications reject, by t and edge, from the edge at which each first does."""
        bins = len(self._bins.edges) + 1
        places = index + bins * np.arange(self._width)  # so that one `bincount` serves every t
        counts = np.bincount(places.ravel(), minlength=bins * self._width)
        return counts.reshape(self._width, bins).cumsum(axis=1)[:, :-1]


class _Coverage(NamedTuple):
    """How intervals lie against the truth, by replication and t."""

    covered: Booleans
    too_low: Booleans
    too_high: Booleans
    undefined: Booleans
    infinite: Booleans
    length: Floats
    error: Floats  # of the estimate


class CoverageTally(Tally):
    """At each t, whether an interval covers the truth, its length, and its estimate's error."""

    def __init__(self, truth: Floats) -> None:
        super().__init__(len(truth))
        self._truth = truth

    def add(self, results: Sequence[Limits], first: int, start: int) -> None:
        low, high, estimate = (part[first:] for part in results[0])
        with np.errstate(all="ignore"):  # infinite limits, and the powers of huge incomes
            found = self._coverage(low, high, estimate)
            is_defined = ~found.undefined
            self._mark("undefined", found.undefined, start)
            self._mark("infinite", found.infinite & is_defined, start)
            self._sum("covered", found.covered & is_defined)
            self._sum("too_low", found.too_low & is_defined)
            self._sum("too_high", found.too_high & is_defined)
            has_estimate = np.isfinite(found.error)
            self._sum("estimates", has_estimate)
            length = np.where(found.undefined | found.infinite, 0, found.length)
            error = np.where(has_estimate, found.error, 0)
            self._sum("length_sum", length)
            self._sum("length_squares", length**2)
            self._sum("error_sum", error)
            self._sum("error_squares", error**2)
            self._sum("error_fourths", (error**2) ** 2)

    def _coverage(self, low: Floats, high: Floats, estimate: Floats) -> _Coverage:
        truth = self._truth
        return _Coverage(
            covered=(low <= truth) & (truth <= high),
            too_low=high < truth,
            too_high=low > truth,
            undefined=np.isnan(low) | np.isnan(high),
            infinite=np.isinf(low) | np.isinf(high),
            length=high - low,
            error=estimate - truth,
        )


class BandTally(CoverageTally):
    """A band as a whole, on the points at which the curves are free to differ."""

    def __init__(self, truth: Floats, is_free: Booleans) -> None:
        super().__init__(truth)
        self._width = 1
        self._points = is_free if is_free.any() else ~is_free  # with none free, all are judged

    def _coverage(self, low: Floats, high: Floats, estimate: Floats) -> _Coverage:
        """A band covers if it does so at every point, and misses if it does so at any."""
        pointwise = super()._coverage(low, high, estimate)

        def anywhere(marked: Booleans) -> Any:
            return marked[:, self._points].any(axis=1, keepdims=True)

        mean_length = pointwise.length[:, self._points].mean(axis=1, keepdims=True)
        return _Coverage(
            covered=~anywhere(~pointwise.covered),
            too_low=anywhere(pointwise.too_low),
            too_high=anywhere(pointwise.too_high),
            undefined=anywhere(pointwise.undefined),
            infinite=anywhere(pointwise.infinite),
            length=mean_length,
            error=np.full_like(mean_length, np.nan),  # a band has no single estimate
        )
