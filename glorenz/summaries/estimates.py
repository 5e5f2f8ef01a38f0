"""How a point estimator lies against the truth, as in Morris, White and Crowther (2019).

The errors are summed as central moments. Plain sums of fourth powers would lose all their digits
where the mean is far from 0, as it is when the truth is unknown.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.summaries.base import NOT_FINITE, OF_OWN_CODE, Arrays, Field, Setting, Summary, Tally
from glorenz.summaries.monte_carlo import denominator, mean_and_error, root_and_error, with_errors

_MOMENTS = {
    "estimates": Field("finite estimates"),
    "mean_error": Field("mean of the estimates less the truth, or less 0 if that is unknown", 0.0),
    "squares": Field("sum of the squared deviations from the mean", 0.0),
    "cubes": Field("sum of their cubes", 0.0),
    "fourths": Field("sum of their fourth powers", 0.0),
}


def _moments_of(errors: Floats) -> Arrays:
    """Of the finite values, which are by replication and t."""
    is_finite = np.isfinite(errors)
    count = is_finite.sum(axis=0)
    mean = errors.sum(axis=0, where=is_finite) / count.clip(1)
    deviations = np.where(is_finite, errors - mean, 0)
    squares = deviations**2
    sums = (each.sum(axis=0) for each in (squares, squares * deviations, squares**2))
    return dict(zip(_MOMENTS, (count, mean, *sums), strict=True))


def _pooled(first: Arrays, second: Arrays) -> Arrays:
    """The moments of two sets together: those of each, moved to the joint mean."""
    count = first["estimates"] + second["estimates"]
    gap = second["mean_error"] - first["mean_error"]
    mean = first["mean_error"] + gap * (second["estimates"] / count.clip(1))
    squares = cubes = fourths = 0
    for part in first, second:
        n, m2, m3, m4 = (part[name] for name in ("estimates", "squares", "cubes", "fourths"))
        d = np.where(n > 0, part["mean_error"] - mean, 0)
        squares += m2 + n * d**2
        cubes += m3 + 3 * d * m2 + n * d**3
        fourths += m4 + 4 * d * m3 + 6 * d**2 * m2 + n * d**4
    return dict(zip(_MOMENTS, (count, mean, squares, cubes, fourths), strict=True))


class EstimateTally(Tally):
    """At each t, the moments of an estimator's errors, and of the variances that it reports."""

    def add(self, results: Sequence[tuple[Floats, Floats]], start: int) -> None:
        estimate, standard_error = results[0]
        self.mark("undefined", np.isnan(estimate), start)
        self.mark("infinite", np.isinf(estimate), start)
        is_known = np.isfinite(self.setting.truth)
        with np.errstate(all="ignore"):  # the powers of huge incomes overflow
            moments = _moments_of(estimate - np.where(is_known, self.setting.truth, 0))
            self._sums |= _pooled(self._sums, moments) if "estimates" in self._sums else moments
            is_reported = np.isfinite(estimate) & np.isfinite(standard_error)
            variance = np.where(is_reported, standard_error, 0) ** 2
            self.sum("judged", np.isfinite(estimate) & is_known)
            self.sum("variances", is_reported)
            self.sum("variance_sum", variance)
            self.sum("variance_squares", variance**2)


class Estimates(Summary):
    kind = "estimator"
    subject = "estimates"
    of = "estimator"
    needs_truth = True

    sums: ClassVar = {
        **_MOMENTS,
        "judged": Field("finite estimates whose truth is known"),
        "variances": Field("finite estimates with a finite standard error"),
        "variance_sum": Field("sum of the squares of those standard errors", 0.0),
        "variance_squares": Field("sum of their fourth powers", 0.0),
        **NOT_FINITE,
        **OF_OWN_CODE,
    }
    error_sums = "mean_error", "squares", "cubes", "fourths"
    figures: ClassVar = {
        "bias": Field("bias", np.nan),
        "bias_se": Field("Monte Carlo standard error of the bias", np.nan),
        "empirical_se": Field("standard deviation of the estimates", np.nan),
        "empirical_se_se": Field("its Monte Carlo standard error", np.nan),
        "rmse": Field("root mean squared error", np.nan),
        "rmse_se": Field("its Monte Carlo standard error", np.nan),
        "model_se": Field("root mean square of the reported standard errors", np.nan),
        "model_se_se": Field("its Monte Carlo standard error", np.nan),
    }
    shown: ClassVar = {
        "bias": "bias",
        "s.e.": "bias_se",
        "empirical SE": "empirical_se",
        "model SE": "model_se",
        "RMSE": "rmse",
    }

    def tally(self, setting: Setting) -> Tally:
        return EstimateTally(setting)

    def add(self, sums: Arrays, rows: Integers, tally: Arrays, start: int) -> None:
        with np.errstate(all="ignore"):
            moments = _pooled({name: sums[name][rows] for name in _MOMENTS}, tally)
        for name, values in moments.items():
            sums[name][rows] = values
        super().add(sums, rows, {name: tally[name] for name in tally.keys() - _MOMENTS}, start)

    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        """The errors of the three roots come from the delta method."""
        count, less_one = denominator(sums["estimates"]), denominator(sums["estimates"] - 1)
        is_judged = sums["judged"] == count
        bias = np.where(is_judged, sums["mean_error"], np.nan)
        with np.errstate(all="ignore"):
            m2, m3, m4 = (sums[name] / count for name in ("squares", "cubes", "fourths"))
            variance = sums["squares"] / less_one
            # The variances of a squared deviation from the mean, and of a squared error.
            about_mean = (m4 - m2**2).clip(0)
            about_truth = (about_mean + 4 * bias * m3 + 4 * bias**2 * m2).clip(0)
            reported = sums["variance_sum"], sums["variance_squares"], sums["variances"]
            return with_errors(
                bias=(bias, np.where(is_judged, np.sqrt(variance / count), np.nan)),
                empirical_se=root_and_error(variance, np.sqrt(about_mean / less_one)),
                rmse=root_and_error(m2 + bias**2, np.sqrt(about_truth / less_one)),
                model_se=root_and_error(*mean_and_error(*reported)),
            )
