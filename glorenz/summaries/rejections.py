"""How often a test rejects. Its p-values are counted in a histogram, whose edges are the levels.

A replication in which the test is undefined stays in the denominator, and so counts as one that
did not reject.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from glorenz.arrays import Integers
from glorenz.inference.methods.base import Outcome
from glorenz.summaries.base import (
    NOT_FINITE,
    OF_OWN_CODE,
    Arrays,
    Field,
    NullState,
    Setting,
    Summary,
    Tally,
    kind_of_rate,
    name_of_state,
)
from glorenz.summaries.bins import counts_up_to
from glorenz.summaries.monte_carlo import (
    bradley_verdict,
    rate_and_error,
    wilson_interval,
    worst_binomial_variance,
)

_INFINITE = -2  # the bin of infinite statistics, after which comes only that of NaN


class RejectionTally(Tally):
    """A histogram of one test's p-values."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._bins = setting.bins
        self._by_pvalue = np.zeros((self.width, self._bins.of_pvalues.bins), np.int64)
        self._by_statistic = np.zeros((self.width, self._bins.of_statistics.bins), np.int64)

    def add(self, results: Sequence[Outcome], start: int) -> None:
        (outcome,) = results
        statistic = outcome.statistic.reshape(-1, self.width)
        if outcome.pvalue is None:
            self._bins.of_statistics.add(statistic, self._by_statistic)
            if not np.count_nonzero(self._by_statistic[:, _INFINITE:]):
                return  # none is infinite or NaN so far, so there is no need to search for them
            is_undefined = np.isnan(statistic)
        else:
            pvalue = outcome.pvalue.reshape(-1, self.width)
            self._bins.of_pvalues.add(pvalue, self._by_pvalue)
            is_undefined = np.isnan(pvalue)
        self.mark("undefined", is_undefined, start)
        self.mark("infinite", np.isinf(statistic), start)

    def sums(self) -> Arrays:
        by_pvalue = self._by_pvalue[:, :_INFINITE]
        by_finite_statistic = self._by_statistic[:, :_INFINITE]
        # A larger statistic has a smaller p-value, so the bins of statistics are read backwards.
        histogram = by_pvalue + by_finite_statistic[:, ::-1]
        histogram[:, 0] += self._by_statistic[:, _INFINITE]  # its p-value is 0
        # The narrowest type that holds the counts, as they are most of what a worker sends.
        narrowest = np.min_scalar_type(histogram.max(initial=0))
        return super().sums() | {"pvalue_counts": histogram.astype(narrowest)}


class Rejections(Summary):
    kind = "test"
    subject = "rates"
    of = "test"

    sums: ClassVar = {
        "pvalue_counts": Field("p-values in the bin", 0, "pvalue_edge"),
        **NOT_FINITE,
        **OF_OWN_CODE,
    }
    figures: ClassVar = {
        "rejection_rate": Field("rejection rate", np.nan, "alpha"),
        "mc_se": Field("Monte Carlo standard error of the rate", np.nan, "alpha"),
        "rejections": Field("rejections", 0, "alpha"),
    }
    shown: ClassVar = {"rate": "rejection_rate", "s.e.": "mc_se"}

    def tally(self, setting: Setting) -> Tally:
        return RejectionTally(setting)

    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        rejections = counts_up_to(sums["pvalue_counts"], levels)
        rate, error = rate_and_error(rejections, sums["replications"][:, None])
        return {"rejection_rate": rate, "mc_se": error, "rejections": rejections}

    def columns(self, row: Arrays) -> Arrays:
        done, state = row["replications"], row["null_state"]
        low, high = wilson_interval(row["rejection_rate"], done)
        verdict = bradley_verdict(
            row["rejections"],
            row["undefined"],
            done,
            row["alpha"],
            is_judged=state >= NullState.INSIDE,
            is_exact=state == NullState.BOUNDARY,
        )
        return super().columns(row) | {
            "wilson_low": low,
            "wilson_high": high,
            "kind": kind_of_rate(state),
            "null_state": name_of_state(state),
            **verdict,
        }

    def worst_variance(self, sums: Arrays, levels: Integers) -> float:
        rejections = counts_up_to(sums["pvalue_counts"], levels)
        return worst_binomial_variance(rejections, sums["replications"][:, None])
