"""The statistic of `cjel` and its limits, for any measure and for weighted or paired samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.batch import Batch, Setting
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, unit_totals
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.likelihood.limits import fill_limits, likelihood_limits
from glorenz.inference.kernels.likelihood.statistics import AsymptoticTests, asymptotic_tests
from glorenz.inference.kernels.likelihood.weighted import fill_weighted_cjel, weighted_cjel
from glorenz.inference.measures import GENERALIZED
from glorenz.inference.samples import Grid, Sample

_WEIGHTED = Setting(GENERALIZED, INDEPENDENT, is_weighted=True)  # it has a kernel of its own


def cjel_statistic(batch: Batch) -> Floats:
    """By row and t, the statistic for the null that x and y are equal."""
    if batch.setting.is_plain:
        return batch.asymptotic["cjel"]
    if batch.setting == _WEIGHTED:
        x, y = batch.x, batch.y
        weights = (np.ones_like(s.values) if s.weights is None else s.weights for s in (x, y))
        x_weights, y_weights = map(np.ascontiguousarray, weights)
        return weighted_cjel(x.values, y.values, x_weights, y_weights, batch.grid.t)
    d = batch.studentised
    excess, out = np.where(d.variance > 0, d.estimate, np.nan), np.empty(d.estimate.shape)
    for rows, j, s in _scores(batch):
        null = -excess[rows, j, None] * s.stretch
        out[rows, j] = AsymptoticTests(s.grid, ["cjel"])(s.x, s.y, null)[:, 0, 0] / s.copies
    return out


def cjel_kernels(setting: Setting) -> list[Kernel]:
    return [fill_weighted_cjel if setting == _WEIGHTED else asymptotic_tests]


def cjel_limits_at(batch: Batch, z: float) -> Floats:
    """By row and t, the two differences at which the signed root of the statistic is z and -z."""
    if batch.setting.is_plain:
        return likelihood_limits(batch.x.values, batch.y.values, batch.grid, z)
    d = batch.studentised
    out = np.empty((*d.estimate.shape, 2))
    for rows, j, s in _scores(batch):
        out[rows, j] = likelihood_limits(s.x, s.y, s.grid, z * s.copies**0.5)[:, 0] / s.stretch
    return (np.where(d.variance > 0, d.estimate, np.nan)[..., None] + out) * d.scale[..., None]


def cjel_limits_kernels(setting: Setting) -> list[Kernel]:
    return [fill_limits]


class _Scores(NamedTuple):
    """Two samples of sorted, centred scores, which stand for the data at one t."""

    x: Floats
    y: Floats
    grid: Grid  # just t = 1, because there a sample is its own influence scores
    stretch: float = 1  # a difference d in the data is a difference stretch * d in these scores
    copies: int = 1  # their statistic is this multiple of the data's


def _scores(batch: Batch) -> Iterator[tuple[Integers, int, _Scores]]:
    """Yield each set of rows that have equal sample sizes, each index of t, and their scores.

    Pairs need a one-sample likelihood, of the centred differences c between their scores. The
    two-sample kernel gives it when called on c and -c. That is because their pseudo-values are,
    up to a common factor, the points c + U (m - 1) / (2m - 1), each taken twice.
    """
    d, pairs = batch.studentised, batch.x.units
    sizes = np.stack([batch.x.sizes, batch.y.sizes], axis=1)
    for n1, n2 in np.unique(sizes, axis=0).tolist():
        rows, grid = np.flatnonzero((sizes == (n1, n2)).all(axis=1)), Grid(np.ones(1), n1, n2)
        for j in range(len(batch.grid.t)):
            if batch.design == PAIRED and pairs is not None:
                totals = np.take_along_axis(unit_totals(d.x, d.y, j, pairs.shape[1]), pairs, axis=1)
                c = _present(totals, batch.x, rows)
                yield rows, j, _Scores(c, -c[:, ::-1].copy(), grid, (2 * n1 - 1) / (n1 - 1), 2)
            else:
                a, b = (_present(side.contributions(j), side.sample, rows) for side in (d.x, d.y))
                yield rows, j, _Scores(a, b, grid)


def _present(contributions: Floats, sample: Sample, rows: Integers) -> Floats:
    """The sorted, centred scores of the values whose weight is above 0."""
    scores = contributions[rows]
    if sample.weights is not None:
        scores = scores[sample.weights[rows] > 0].reshape(len(scores), -1)
    return np.ascontiguousarray(np.sort(scores) * scores.shape[1])
