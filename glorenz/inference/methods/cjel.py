"""The corrected jackknife empirical likelihood test, `cjel`, and its confidence limits.

It is the paper's JEL with other scores. The paper's scores hold the quantile fixed, and so miss the
variance that comes from estimating it. The influence scores include that variance. They also exist
for every measure, for weights and for pairs.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import PAIRED, sums_by, unit_totals, units_of
from glorenz.inference.hypotheses import Side
from glorenz.inference.intervals import Interval, open_towards
from glorenz.inference.measures.base import Estimates
from glorenz.inference.methods.base import Outcome, asymptotic_outcome
from glorenz.inference.methods.empirical_likelihood import empirical_likelihood
from glorenz.inference.methods.jel import likelihood_seconds, parts_of_grid, pseudo_values
from glorenz.inference.resampling.null_distribution import student_critical


def cjel(batch: Batch, side: Side) -> Outcome:
    return asymptotic_outcome(batch, side, cjel_statistic(batch), lambda: batch.difference.estimate)


def likelihood_interval(batch: Batch, confidence_level: float, side: Side = Side.BOTH) -> Interval:
    """The differences that `cjel` would not reject."""
    z = student_critical(confidence_level, side, None)
    low, high = cjel_limits(batch, max(abs(z), 1e-12))
    if z < 0:  # a one-sided limit at a level below 1/2 lies past the estimate
        low, high = high, low
    return open_towards(side, low, high)


@has_twin("likelihood.twins", seconds=likelihood_seconds)
def cjel_statistic(batch: Batch) -> Floats:
    """By row and t, the statistic for the null that x and y are equal. NaN where nothing varies."""
    estimate = estimate_where_it_varies(batch)
    statistic = np.empty(estimate.shape)
    for part in parts_of_grid(batch):
        u = estimate[:, part]
        scores = Scores.of(batch, part)
        statistic[:, part] = scores.statistic(u.ravel(), np.arange(u.size)).reshape(u.shape)
    return statistic


@has_twin("likelihood.twins", seconds=lambda batch, z: 15 * likelihood_seconds(batch))
def cjel_limits(batch: Batch, z: float) -> Interval:
    """By row and t, the differences below and above the estimate at which the statistic is z^2."""
    d = batch.upper_difference
    estimate = estimate_where_it_varies(batch)
    normal_half_width = z * np.where(d.variance > 0, d.standard_error, np.nan)
    low, high = np.empty((2, *estimate.shape))
    for part in parts_of_grid(batch):
        guess = normal_half_width[:, part]
        downwards, upwards = Scores.of(batch, part).half_widths(guess.ravel(), z)
        low[:, part] = estimate[:, part] - downwards.reshape(guess.shape)
        high[:, part] = estimate[:, part] + upwards.reshape(guess.shape)
    return Interval(low * d.scale, high * d.scale)


def estimate_where_it_varies(batch: Batch) -> Floats:
    """d by row and t, in multiples of its scale, and NaN where it has no variance."""
    d = batch.upper_difference
    return np.where(d.variance > 0, d.estimate, np.nan)


class Scores(NamedTuple):
    """Centred scores, m p_i z_i with the upper quantile. Each case is one row of a batch at one t.

    Independent samples have the scores `a` and `b`. Pairs have only `a`, with the difference of
    each pair's two scores.
    """

    a: Floats  # by case and value
    b: Floats | None
    counts: Floats  # by case and value of a and then b: 1, or 0 for a value of weight 0

    @classmethod
    def of(cls, batch: Batch, part: slice) -> "Scores":
        d = batch.upper_difference
        points = range(part.start, part.stop)
        if batch.design == PAIRED:
            pairs = batch.grid.n1
            counts = sums_by(units_of(batch.x), _counts(d.x), pairs)
            totals = [unit_totals(d.x, d.y, j, pairs) for j in points]
            return cls(_by_case(totals, batch.x.sizes), None, counts.repeat(len(points), axis=0))
        a = _by_case([d.x.contributions(j) for j in points], batch.x.sizes)
        b = _by_case([d.y.contributions(j) for j in points], batch.y.sizes)
        counts = np.hstack([_counts(d.x), _counts(d.y)])
        return cls(a, b, counts.repeat(len(points), axis=0))

    def statistic(self, u: Floats, cases: Integers) -> Floats:
        """The statistic of these cases, where u is the estimate less the null's difference."""
        a, counts, u = self.a[cases], self.counts[cases], u[:, None]
        if self.b is None:
            points = a + u  # the pseudo-values of one sample's mean are its values
        else:
            n1 = np.count_nonzero(counts[:, : a.shape[1]], axis=1, keepdims=True)
            n2 = np.count_nonzero(counts, axis=1, keepdims=True) - n1
            points = pseudo_values(a, self.b[cases], u, n1, n2)
        return empirical_likelihood(points * counts)

    def half_widths(self, guess: Floats, z: float) -> Floats:
        """By case, how far below and how far above the estimate the statistic reaches z^2."""
        from scipy.optimize.elementwise import bracket_root, find_root  # slow to import

        def excess(multiple: Floats, sign: Floats, cases: Integers) -> Floats:
            statistic = self.statistic(sign * multiple * guess[cases], cases)
            # The statistic can be infinite, which a root finder cannot take. Its arctangent is not.
            return np.arctan(np.sqrt(statistic) / z) - np.pi / 4

        varies = np.flatnonzero(~np.isnan(guess))
        signs, cases = np.repeat([1.0, -1.0], len(varies)), np.tile(varies, 2)
        bracket = bracket_root(excess, 0.7, 1.4, xmin=0, args=(signs, cases)).bracket
        multiple = find_root(excess, bracket, args=(signs, cases), tolerances={"xrtol": 1e-11}).x

        half_widths = np.full((2, len(guess)), np.nan)
        half_widths[:, varies] = multiple.reshape(2, -1) * guess[varies]
        return half_widths


def _counts(side: Estimates) -> Floats:
    """By row and value, 1 if its weight is above 0, and otherwise 0."""
    return np.broadcast_to(side.weights > 0, side.sample.values.shape).astype(float)


def _by_case(contributions: list[Floats], sizes: Integers) -> Floats:
    """m p z by case and value, from p z at each t."""
    scores = np.stack(contributions, axis=1) * sizes[:, None, None]
    return scores.reshape(-1, scores.shape[-1])
