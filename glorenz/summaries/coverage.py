"""How an interval lies against the truth: its coverage and length, and its estimate's error.

Coverage, length and bias are means over replications. The RMSE is the root of such a mean, and its
standard error comes from the delta method.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.summaries.base import NOT_FINITE, OF_OWN_CODE, Arrays, Field, Setting, Summary, Tally
from glorenz.summaries.monte_carlo import (
    MOST_UNDEFINED,
    bradley_verdict,
    mean_and_error,
    rate_and_error,
    root_and_error,
    wilson_interval,
    with_errors,
    worst_binomial_variance,
)

_MEANS = "coverage", "miss_low", "miss_high", "mean_length", "bias", "rmse"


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

    def add(self, results: Sequence[tuple[Floats, Floats, Floats]], start: int) -> None:
        low, high, estimate = results[0]
        with np.errstate(all="ignore"):  # infinite limits, and the powers of huge incomes
            found = self._coverage(low, high, estimate)
            is_defined = ~found.undefined
            self.mark("undefined", found.undefined, start)
            self.mark("infinite", found.infinite & is_defined, start)
            self.sum("covered", found.covered & is_defined)
            self.sum("too_low", found.too_low & is_defined)
            self.sum("too_high", found.too_high & is_defined)
            has_estimate = np.isfinite(found.error)
            self.sum("estimates", has_estimate)
            length = np.where(found.undefined | found.infinite, 0, found.length)
            error = np.where(has_estimate, found.error, 0)
            self.sum("length_sum", length)
            self.sum("length_squares", length**2)
            self.sum("error_sum", error)
            self.sum("error_squares", error**2)
            self.sum("error_fourths", (error**2) ** 2)

    def _coverage(self, low: Floats, high: Floats, estimate: Floats) -> _Coverage:
        truth = self.setting.truth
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

    def __init__(self, setting: Setting, is_free: Booleans) -> None:
        super().__init__(setting)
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


class Coverage(Summary):
    kind = "interval"
    subject = "intervals"
    of = "interval"
    needs_truth = True

    sums: ClassVar = {
        "covered": Field("intervals that cover the truth"),
        "too_low": Field("intervals below the truth"),
        "too_high": Field("intervals above the truth"),
        "length_sum": Field("sum of the finite lengths", 0.0),
        "length_squares": Field("sum of their squares", 0.0),
        "estimates": Field("estimates with a finite error"),
        "error_sum": Field("sum of the estimates' errors", 0.0),
        "error_squares": Field("sum of their squares", 0.0),
        "error_fourths": Field("sum of their fourth powers", 0.0),
        **NOT_FINITE,
        **OF_OWN_CODE,
    }
    error_sums = "error_sum", "error_squares", "error_fourths"
    figures: ClassVar = {
        "coverage": Field("coverage", np.nan),
        "coverage_se": Field("Monte Carlo standard error of the coverage", np.nan),
        "mean_length": Field("mean length of the finite intervals", np.nan),
        "bias": Field("bias of the estimate", np.nan),
        "rmse": Field("root mean squared error of the estimate", np.nan),
    }
    shown: ClassVar = {
        "coverage": "coverage",
        "s.e.": "coverage_se",
        "low": "miss_low",
        "high": "miss_high",
        "length": "mean_length",
        "bias": "bias",
        "RMSE": "rmse",
    }

    def tally(self, setting: Setting) -> Tally:
        if setting.band_points is None:
            return CoverageTally(setting)
        return BandTally(setting, is_free=setting.band_points)

    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        """NaN stands for what needs a truth that is unknown."""
        replications = sums["replications"]
        undefined = sums["undefined"]
        estimates = sums["estimates"]
        # If the truth is unknown, an interval counts neither as covering nor as missing.
        accounted_for = sums["covered"] + sums["too_low"] + sums["too_high"] + undefined
        judged = np.where(accounted_for >= replications, replications, 0)
        finite = replications - undefined - sums["infinite"]
        with np.errstate(all="ignore"):  # the powers of huge incomes overflow
            mse = mean_and_error(sums["error_squares"], sums["error_fourths"], estimates)
            return with_errors(
                coverage=rate_and_error(sums["covered"], judged),
                miss_low=rate_and_error(sums["too_low"], judged),
                miss_high=rate_and_error(sums["too_high"], judged),
                mean_length=mean_and_error(sums["length_sum"], sums["length_squares"], finite),
                bias=mean_and_error(sums["error_sum"], sums["error_squares"], estimates),
                rmse=root_and_error(*mse),
            )

    def columns(self, row: Arrays) -> Arrays:
        done, undefined = row["replications"], row["undefined"]
        low, high = wilson_interval(row["coverage"], done)
        # A band is stored both at each t and as a whole. Only the whole should cover at the level.
        of_band = np.where(np.isnan(row["t"]), "whole band", "band")
        kind = np.where(row["is_about_grid"], of_band, "interval")
        is_due = (kind != "band") & ~row["trivial"] & ~np.isnan(row["coverage"])
        verdict = bradley_verdict(
            done - row["covered"],
            undefined,
            done,
            1 - row["confidence"],
            is_judged=is_due & (undefined <= MOST_UNDEFINED * done),
        )
        return {
            **{name: row[name] for mean in _MEANS for name in (mean, f"{mean}_se")},
            **{name: row[name] for name in ("confidence", "covered", "too_low", "too_high")},
            "wilson_low": low,
            "wilson_high": high,
            "kind": kind,
            **verdict,
        }

    def worst_variance(self, sums: Arrays, levels: Integers) -> float:
        return worst_binomial_variance(sums["covered"], sums["replications"])
