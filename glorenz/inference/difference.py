"""The difference x - y in a measure, and its sampling variance."""

from functools import cached_property

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.samples import Sample, scale_of

_ROUNDING = 1e-13  # relative to the terms of an estimate


class Difference:
    """The estimate of x - y and its variance, by row and point, in multiples of `scale`.

    By default the variance is that of `adf`. If `studentised`, it is that of `perm`, which uses
    the upper quantile and the divisor m - 1.
    """

    def __init__(
        self,
        x: Sample,
        y: Sample,
        t: Floats,
        measure: Measure = GENERALIZED,
        design: SamplingDesign = INDEPENDENT,
        *,
        studentised: bool = False,
    ) -> None:
        self.scale = np.ones((len(x.values), 1)) if measure.is_relative else scale_of(x, y)
        self.x, self.y = (measure.estimator(s, t, self.scale, studentised) for s in (x, y))
        spread = design.permutation_covariance if studentised else design.spread
        self._sampling, self._spread = design, spread(self.x, self.y)
        self.estimate = self.x.minus(self.y) + 0.0  # never -0.0
        # Only independent generalized ordinates give an exact 0 wherever the true value is 0.
        self._noise = np.zeros((1, 1))
        if measure.is_relative or design != INDEPENDENT:
            self._noise = _ROUNDING * np.maximum(self.x.magnitude, self.y.magnitude)
            self.estimate[np.abs(self.estimate) <= self._noise] = 0

    @cached_property
    def variance(self) -> Floats:
        return self._denoised(self._spread.variance())

    @cached_property
    def covariance(self) -> Floats:
        varies = self.variance > 0
        return np.where(varies[:, :, None] & varies[:, None, :], self._spread.covariance(), 0)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance)

    @property
    def z(self) -> Floats:
        """The difference in standard errors. It is NaN where nothing varies."""
        return self.estimate / np.where(self.variance > 0, self.standard_error, np.nan)

    def errors_alone(self) -> tuple[Floats, Floats]:
        """The standard errors of x's estimates and of y's."""
        spreads = self._sampling.spread(self.x, None), self._sampling.spread(None, self.y)
        x, y = (np.sqrt(self._denoised(spread.variance())) for spread in spreads)
        return x, y

    def _denoised(self, variance: Floats) -> Floats:
        return np.where(variance <= self._noise**2, 0, variance)
