"""One test's rejection rate less another's, from the replications in which only one rejects."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc

from glorenz.arrays import Integers
from glorenz.inference.methods.base import Outcome
from glorenz.summaries.base import Arrays, Field, Setting, Summary, Tally, kind_of_rate
from glorenz.summaries.monte_carlo import SIGNIFICANCE, denominator, wilson_interval


class ContrastTally(Tally):
    """At each edge, the replications in which only one of two tests rejects."""

    def add(self, results: Sequence[Outcome], start: int) -> None:
        a, b = (self.setting.bins.first_rejection(outcome) for outcome in results)
        # A test of the whole curve may be set against a test at each t.
        a, b = np.broadcast_arrays(a.reshape(len(a), -1), b.reshape(len(b), -1))
        both = self._rejections(np.maximum(a, b))
        self.sum("only_first", (self._rejections(a) - both)[None])
        self.sum("only_second", (self._rejections(b) - both)[None])

    def _rejections(self, index: Integers) -> Integers:
        """How many replications reject, by t and edge, from the edge at which each first does."""
        bins = len(self.setting.bins.edges) + 1
        places = index + bins * np.arange(self.width)  # so that one `bincount` serves every t
        counts = np.bincount(places.ravel(), minlength=bins * self.width)
        return counts.reshape(self.width, bins).cumsum(axis=1)[:, :-1]


class Contrasts(Summary):
    kind = "contrast"
    subject = "contrasts"
    of = None

    sums: ClassVar = {
        "only_first": Field("replications where only the first rejects", 0, "pvalue_edge"),
        "only_second": Field("replications where only the second rejects", 0, "pvalue_edge"),
    }
    figures: ClassVar = {
        "difference": Field("first rejection rate less the second", np.nan, "alpha"),
        "mc_se": Field("Monte Carlo standard error of the difference", np.nan, "alpha"),
    }
    shown: ClassVar = {
        "difference": "difference",
        "s.e.": "mc_se",
        "only 1st": "only_first",
        "only 2nd": "only_second",
        "p": "pvalue",
    }

    def tally(self, setting: Setting) -> Tally:
        return ContrastTally(setting)

    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        """The standard error is that of a paired difference, as both tests see the same samples."""
        only_first, only_second = sums["only_first"][:, levels], sums["only_second"][:, levels]
        done = denominator(sums["replications"][:, None])
        difference = (only_first - only_second) / done
        disagreement = (only_first + only_second) / done
        variance = (disagreement - difference**2).clip(0)
        return {
            "difference": difference,
            "mc_se": np.sqrt(variance / done),
            "only_first": only_first,
            "only_second": only_second,
        }

    def columns(self, row: Arrays) -> Arrays:
        only = {name: row[name] for name in ("only_first", "only_second")}
        pvalue = np.where(row["replications"] > 0, mcnemar(*only.values()), np.nan)
        first = kind_of_rate(row["first_null_state"])
        second = kind_of_rate(row["second_null_state"])
        return super().columns(row) | {
            **only,
            "pvalue": pvalue,
            "beyond_error": pvalue <= SIGNIFICANCE,
            "kind": np.where(first == second, first, "mixed"),
        }

    def worst_variance(self, sums: Arrays, levels: Integers) -> float:
        """It is at most the share of replications in which the two tests disagree."""
        done = sums["replications"][:, None]
        disagreements = sums["only_first"][:, levels] + sums["only_second"][:, levels]
        _, high = wilson_interval(disagreements / done, done, z=3)
        return float(high.max())


def mcnemar(first: Any, second: Any) -> Any:
    """The exact two-sided p-value for equal rates: each disagreement is the toss of a fair coin."""
    fewer, more = np.minimum(first, second), np.maximum(first, second)
    one_tail = betainc(more.clip(1), fewer + 1, 0.5)
    return np.where(more > 0, np.minimum(2 * one_tail, 1), 1)
