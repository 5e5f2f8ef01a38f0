"""The difference x - y in a measure, and its sampling variance."""

from functools import cached_property

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample, scale_of

ROUNDING = 1e-13  # a difference below this share of the size of its terms is 0


class Difference:
    """The estimate d of x - y and its variance, by row and point, in multiples of `scale`.

    By default the variance is that of `adf`. With `as_in_perm` it is that of the permutation test,
    which uses the upper quantile and the design's `permutation_covariance`. `like` lends its
    scale, and the estimates of any sample that it has too.
    """

    def __init__(
        self,
        x: Sample,
        y: Sample,
        t: Floats,
        measure: Measure = GENERALIZED,
        design: SamplingDesign = INDEPENDENT,
        *,
        as_in_perm: bool = False,
        like: "Difference | None" = None,
    ) -> None:
        self.scale: Floats
        self._t, self._measure, self._design, self._as_in_perm = t, measure, design, as_in_perm
        if like is not None:
            self.scale = like.scale
        else:
            self.scale = np.ones((len(x.values), 1)) if measure.is_relative else scale_of(x, y)
        self.x: Estimates = self._estimates(x, like.x if like else None)
        self.y: Estimates = self._estimates(y, like.y if like else None)
        if as_in_perm:
            self._covariance = design.permutation_covariance(self.x, self.y)
        else:
            self._covariance = design.covariance(self.x, self.y)

        self.estimate = self.x.minus(self.y) + 0.0  # never -0.0
        # Rounding could turn 0 / 0 into any z. Independent generalized ordinates are safe from
        # that: their variance is exactly 0 where nothing varies, and equal quantiles then cancel.
        self._noise = np.zeros((1, 1))
        if measure != GENERALIZED or design != INDEPENDENT:
            self._noise = ROUNDING * np.maximum(self.x.magnitude, self.y.magnitude)
            self.estimate[np.abs(self.estimate) <= self._noise] = 0

    @cached_property
    def variance(self) -> Floats:
        return self._without_noise(self._covariance.variance())

    @cached_property
    def covariance(self) -> Floats:
        varies = self.variance > 0
        both_vary = varies[:, :, None] & varies[:, None, :]
        return np.where(both_vary, self._covariance.matrix(), 0)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance)

    @property
    def z(self) -> Floats:
        """The difference in standard errors. It is NaN where nothing varies."""
        return self.estimate / np.where(self.variance > 0, self.standard_error, np.nan)

    @property
    def signed_square(self) -> Floats:
        return signed_square(self.estimate, self.variance)

    @cached_property
    def skewness(self) -> Floats:
        """The sum of e^3 / se^3 over the sampling units' contributions e. It is 0 if se is."""
        per_error = 1 / np.where(self.variance > 0, self.standard_error, np.inf)
        skewness = np.zeros_like(per_error)
        for j in range(len(self._t)):
            for contributions in self._design.contributions(self.x, self.y, j):
                e = contributions * per_error[:, j, None]  # first, so that no cube overflows
                skewness[:, j] += np.einsum("ri,ri->r", e * e, e)
        return skewness

    def with_samples(self, x: Sample, y: Sample) -> "Difference":
        """That of slightly changed samples, on this scale. An unchanged one costs no new work."""
        choices = self._t, self._measure, self._design
        return Difference(x, y, *choices, as_in_perm=self._as_in_perm, like=self)

    def errors_alone(self) -> tuple[Floats, Floats]:
        """The standard errors of x's estimates and of y's."""
        of_x = self._design.covariance(self.x, None).variance()
        of_y = self._design.covariance(None, self.y).variance()
        return np.sqrt(self._without_noise(of_x)), np.sqrt(self._without_noise(of_y))

    def _estimates(self, sample: Sample, known: Estimates | None) -> Estimates:
        if known is not None and known.sample is sample:
            return known
        return self._measure.estimator(sample, self._t, self.scale, upper=self._as_in_perm)

    def _without_noise(self, variance: Floats) -> Floats:
        return np.where(variance <= self._noise**2, 0, variance)


def signed_square(d: Floats, variance: Floats) -> Floats:
    """z |z| as permutation tests count it: 0 if d is 0, and infinite if only the variance is."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(d == 0, 0, d * np.abs(d) / variance)
