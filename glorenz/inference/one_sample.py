"""Intervals and tests for one population's ordinates or index."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from glorenz.arrays import Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.difference import ROUNDING
from glorenz.inference.hypotheses import Side
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import Measure
from glorenz.inference.measures.base import Estimates
from glorenz.inference.methods.base import Outcome
from glorenz.inference.methods.empirical_likelihood import empirical_likelihood
from glorenz.inference.resampling.null_distribution import student_critical, student_pvalue
from glorenz.inference.samples import Sample, scale_of


@dataclass
class OneSampleBatch:
    """Rows of sorted incomes, and the work on them that several methods can share."""

    sample: Sample
    t: Floats
    design: SamplingDesign = INDEPENDENT
    _by_measure: dict[Measure, "OneSample"] = field(default_factory=dict, init=False)

    def of(self, measure: Measure) -> "OneSample":
        if measure not in self._by_measure:
            self._by_measure[measure] = OneSample(self.sample, self.t, measure, self.design)
        return self._by_measure[measure]


class OneSample:
    """What rows of sorted incomes say of a measure, by row and point. NaN is undefined."""

    def __init__(self, sample: Sample, t: Floats, measure: Measure, design: SamplingDesign) -> None:
        rows = len(sample.values)
        self._t = t if measure.is_curve else np.ones(1)
        self._measure, self._design = measure, design
        self._scale = np.ones((rows, 1)) if measure.is_relative else scale_of(sample)
        # Rows outside the measure's domain are made constant, and end as NaN.
        self._is_defined = measure.domain.holds(sample)[:, None]
        self._sample = sample._replace(values=np.where(self._is_defined, sample.values, 1.0))

    @cached_property
    def estimate(self) -> Floats:
        return np.where(self._is_defined, self._estimates.estimate * self._scale, np.nan)

    @property
    def standard_error(self) -> Floats:
        """That of `normal_interval`, but 0 where nothing varies."""
        error = np.nan_to_num(self._standard_error(self._estimates)) * self._scale
        return np.where(self._is_defined, error, np.nan)

    def normal_test(self, null_value: Floats) -> Outcome:
        """The one-sample `adf`: z^2. It rejects where `normal_interval` leaves out the value."""
        z = (self.estimate - null_value) / (self._standard_error(self._estimates) * self._scale)
        df = self._design.degrees_of_freedom
        return Outcome(z**2, None if df is None else student_pvalue(z, Side.BOTH, df))

    def likelihood_test(self, null_value: Floats) -> Outcome:
        """The one-sample `cjel`: -2 log R, of which `likelihood_interval` is the inverse."""
        estimates = self._estimator(upper=True)
        varies = self._standard_error(estimates) > 0
        gaps = (self.estimate - null_value) / self._scale
        statistic = np.full(varies.shape, np.nan)
        for j in range(len(self._t)):
            rows = varies[:, j]
            centred = estimates.contributions(j)[rows] * self._sample.values.shape[1]
            statistic[rows, j] = empirical_likelihood(centred + gaps[rows, j, None])
        return Outcome(statistic)

    def normal_interval(self, confidence_level: float) -> Interval:
        """The estimate plus or minus z standard errors, or Student's t of them under a design."""
        critical = student_critical(confidence_level, Side.BOTH, self._design.degrees_of_freedom)
        half = critical * self._standard_error(self._estimates) * self._scale
        return Interval(self.estimate - half, self.estimate + half)

    def likelihood_interval(self, confidence_level: float) -> Interval:
        """The one-sample `cjel`: Owen's empirical likelihood interval for the mean of the scores.

        The scores are those of the two-sample test, the estimate plus m p_i z_i with the upper
        quantile. In one sample, the jackknife pseudo-values of a mean are the scores themselves.
        """
        estimates = self._estimator(upper=True)
        varies = self._standard_error(estimates) > 0
        critical = chdtri(1, 1 - confidence_level)
        below, above = np.full((2, *varies.shape), np.nan)
        for j in range(len(self._t)):
            rows = varies[:, j]
            centred = estimates.contributions(j)[rows] * self._sample.values.shape[1]
            below[rows, j] = _largest_mean(-centred, critical)
            above[rows, j] = _largest_mean(centred, critical)
        return Interval(self.estimate - below * self._scale, self.estimate + above * self._scale)

    @cached_property
    def _estimates(self) -> Estimates:
        return self._estimator(upper=False)

    def _estimator(self, *, upper: bool) -> Estimates:
        return self._measure.estimator(self._sample, self._t, self._scale, upper=upper)

    def _standard_error(self, estimates: Estimates) -> Floats:
        """NaN where nothing varies, but for rounding error."""
        error = np.sqrt(self._design.covariance(estimates, None).variance().clip(0))
        return np.where(error > ROUNDING * estimates.magnitude, error, np.nan)


def _largest_mean(scores: Floats, critical: float) -> Floats:
    """For each row of centred scores, the mean at which -2 log R reaches the critical value.

    The weights that maximise the likelihood at a mean above 0 are proportional to 1 / (1 - a z),
    where z is a score over the largest, for some a between 0 and 1. Both the mean and -2 log R
    rise with a, so one search for a finds the limit.
    """
    from scipy.optimize.elementwise import find_root  # slow to import

    z = scores / scores.max(axis=1, keepdims=True)

    def weights(a: Floats, rows: Floats) -> Floats:
        """Times n, so that their mean is 1."""
        inverse = 1 / (1 - a[:, None] * z[rows.astype(int)])
        return inverse / inverse.mean(axis=1, keepdims=True)

    def excess(a: Floats, rows: Floats) -> Floats:
        """On the scale of roots, where it is nearly a line."""
        statistic = -2 * np.log(weights(a, rows)).sum(axis=1)
        return np.sqrt(statistic.clip(0)) - np.sqrt(critical)

    rows = np.arange(len(z), dtype=float)
    a = find_root(excess, (0.0, 1 - 1e-15), args=(rows,), tolerances={"xrtol": 1e-12}).x
    return (weights(a, rows) * scores).mean(axis=1)
