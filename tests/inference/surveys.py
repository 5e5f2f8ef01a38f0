"""Made-up surveys, many replications at once, for the sizes that a study's config cannot describe.

Each gives standard normal scores, which a test turns into the incomes of its own populations.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, SamplingDesign
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, TwoSurveys, clustered
from glorenz.inference.samples import Grid, sorted_sample


class Drawn(NamedTuple):
    """By replication and row of the file. x has the first `n1` rows."""

    n1: int
    design: SamplingDesign
    scores: np.ndarray
    weights: np.ndarray | None = None
    units: np.ndarray | None = None

    def batch(self, x_of, y_of, t, rng, **options):
        """`x_of` and `y_of` turn scores into incomes."""
        x, y = (
            sorted_sample(
                income_of(self.scores[:, part]),
                None if self.weights is None else self.weights[:, part],
                None if self.units is None else self.units[..., part],
            )
            for income_of, part in ((x_of, slice(self.n1)), (y_of, slice(self.n1, None)))
        )
        grid = Grid(np.array(t, float), self.n1, y.values.shape[1])
        return Batch(
            x, y, grid, ["cautious"], lambda purpose: rng, 199, design=self.design, **options
        )


def lognormal(mu, sigma):
    return lambda scores: np.exp(mu + sigma * scores)


def _scores(rng, rows, psus, correlation):
    """`psus` has each row's PSU."""
    common = rng.normal(size=(rows, psus.max() + 1))[:, psus]
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=common.shape)


def _weights(rng, shape):
    return rng.lognormal(0, 0.7, shape)


def pairs(rng, rows, n):
    units = np.tile(np.arange(n), 2)
    return Drawn(n, PAIRED, _scores(rng, rows, units, 0.8), None, units)


def psus(rng, rows, counts=(5, 30), correlations=(0.3, 0.3), size=15):
    """Weighted PSUs. Each group is a stratum."""
    units, n1 = np.arange(sum(counts)).repeat(size), size * counts[0]
    scores = _scores(rng, rows, units, np.repeat(correlations, np.multiply(counts, size)))
    design = clustered(*counts, stratified=True)
    return Drawn(n1, design, scores, _weights(rng, scores.shape), units)


def households(rng, rows):
    """30 + 300 households of 1 to 6 members, who share an income and a weight."""
    units = np.arange(330).repeat(np.arange(330) % 6 + 1)
    scores, weights = rng.normal(size=(rows, 330)), _weights(rng, (rows, 330))
    design = clustered(30, 300, stratified=True)
    return Drawn(np.count_nonzero(units < 30), design, scores[:, units], weights[:, units], units)


def scattered(rng, rows):
    """20 strata of 2 PSUs of 15. x is 6% of the rows, drawn anew in each replication."""
    units = np.arange(40).repeat(15)
    order = rng.random((rows, 600)).argsort(axis=1)
    scores = np.take_along_axis(_scores(rng, rows, units, 0.3), order, axis=1)
    design = Stratified(np.arange(20).repeat(2))
    return Drawn(36, design, scores, _weights(rng, scores.shape), units[order])


def bootstrap_replicates(rng, rows, counts=(5, 30), size=15, replicates=50):
    """PSUs that are known only by the replicates of Rao and Wu's bootstrap. It gives one row."""
    drawn = psus(rng, 1, counts, size=size)
    times_drawn = [
        rng.multinomial(n - 1, np.full(n, 1 / n), replicates) * n / (n - 1) for n in counts
    ]
    (weights,) = drawn.weights
    factors = np.full(replicates, 1 / (replicates - 1))
    design = ReplicateWeights(np.hstack(times_drawn)[:, drawn.units] * weights, factors, weights)
    return drawn._replace(design=design, units=np.arange(len(weights)))


def fay_replicates(rng, rows, strata=15, size=6):
    """Strata of 2 PSUs, half x and half y, known only by Fay's replicates. It gives one row."""
    units = np.tile(np.arange(2 * strata).repeat(size // 2), 2)
    scores, weights = _scores(rng, 1, units, 0.3), _weights(rng, len(units))
    signs = hadamard(strata + 1)[:, 1 + units // 2] * np.where(units % 2, 1, -1)
    factors = np.full(strata + 1, 4 / (strata + 1))
    design = ReplicateWeights(weights * (1 + signs / 2), factors, weights)
    return Drawn(len(units) // 2, design, scores, weights[None], np.arange(len(units)))


def region(rng, rows):
    """8 of 100 strata of 2 PSUs. Each of its PSUs has 6 rows of x and 6 of y."""
    units = np.tile(np.arange(16).repeat(6), 2)
    scores = _scores(rng, rows, units, 0.3)
    design = Stratified(np.arange(100).repeat(2)).for_subgroup(units)
    return Drawn(96, design, scores, _weights(rng, scores.shape), units)


def panel(rng, rows):
    """120 people, who are the PSUs. 40 are seen in both years, and 40 in each year alone."""
    units = np.append(np.arange(80), np.arange(40, 120))
    weights = _weights(rng, (rows, 120))[:, units]
    return Drawn(80, Stratified(np.zeros(120, int)), _scores(rng, rows, units, 0.8), weights, units)


def unlike_strata(rng, rows):
    """Two surveys of 4 strata of 2 PSUs. The strata differ much, and the rich are oversampled."""
    units = np.tile(np.arange(8).repeat(15), 2)
    stratum = units // 2
    within = _scores(rng, rows, np.arange(16).repeat(15), 0.3)
    scores = 0.6 * within + np.array([-1, -0.3, 0.4, 1.5])[stratum]
    weights = _weights(rng, scores.shape) * np.array([8, 4, 2, 1])[stratum]
    each = Stratified(np.arange(4).repeat(2))
    return Drawn(120, TwoSurveys(each, each), scores, weights, units)


def poor_undersampled(rng, rows):
    """n = (30, 1,000). In x alone, the chance of being sampled grows like exp(score)."""
    scores, weights = rng.normal(size=(rows, 1030)), np.ones((rows, 1030))
    scores[:, :30] += 1
    weights[:, :30] = np.exp(-scores[:, :30])
    return Drawn(30, INDEPENDENT, scores, weights)


def mean_over(replications, survey, outcomes, seed):
    """The mean of each of `outcomes(drawn, rng)`, which are arrays by replication."""
    rng, parts, done = np.random.default_rng(seed), [], 0
    while done < replications:
        drawn = survey(rng, min(500, replications - done))
        parts.append(np.array(outcomes(drawn, rng), float))
        done += len(drawn.scores)
    return np.hstack(parts).mean(axis=1)
