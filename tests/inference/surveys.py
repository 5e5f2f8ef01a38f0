"""Made-up surveys, many replications at once, for the sizes that a study's config cannot describe.

Each gives standard normal scores, which a test turns into the incomes of its own populations.
"""

from typing import NamedTuple

import numpy as np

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
        return Batch(x, y, grid, [], lambda purpose: rng, 199, design=self.design, **options)


def lognormal(mu, sigma):
    return lambda scores: np.exp(mu + sigma * scores)


def _scores(rng, rows, psus, correlation):
    """`psus` has each row's PSU."""
    common = rng.normal(size=(rows, psus.max() + 1))[:, psus]
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=common.shape)


def _weights(rng, shape):
    return rng.lognormal(0, 0.7, shape)


def independent(rng, rows, n=100):
    return Drawn(n, INDEPENDENT, rng.normal(size=(rows, 2 * n)))


def pairs(rng, rows, n=100, correlation=0.8):
    units = np.tile(np.arange(n), 2)
    return Drawn(n, PAIRED, _scores(rng, rows, units, correlation), None, units)


def psus(rng, rows, counts=(5, 30), correlations=(0.3, 0.3)):
    """Weighted PSUs of 15. Each group is a stratum."""
    units, n1 = np.arange(sum(counts)).repeat(15), 15 * counts[0]
    scores = _scores(rng, rows, units, np.repeat(correlations, np.multiply(counts, 15)))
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


def bootstrap_replicates(rng, rows):
    """5 + 30 PSUs, known only by 50 replicates of Rao and Wu's bootstrap. It gives one row."""
    drawn = psus(rng, 1)
    times_drawn = [rng.multinomial(n - 1, np.full(n, 1 / n), 50) * n / (n - 1) for n in (5, 30)]
    (weights,) = drawn.weights
    design = ReplicateWeights(
        np.hstack(times_drawn)[:, drawn.units] * weights, np.full(50, 1 / 49), weights
    )
    return drawn._replace(design=design, units=np.arange(len(weights)))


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
