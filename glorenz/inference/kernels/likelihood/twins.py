"""The twins of the statistics of `adf`, `jel`, `ajel` and `cjel`, and of the limits of `cjel`."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, unit_totals, units_of
from glorenz.inference.intervals import Interval
from glorenz.inference.kernels.likelihood.limits import likelihood_limits
from glorenz.inference.kernels.likelihood.statistics import STATISTICS, AsymptoticTests
from glorenz.inference.kernels.likelihood.weighted import weighted_cjel
from glorenz.inference.measures import GENERALIZED
from glorenz.inference.methods.cjel import estimate_where_it_varies
from glorenz.inference.samples import Grid, Sample

# With no more values in both samples, setting up a kernel takes noticeable time. Its working
# memory is then kept for as long as the grid lives.
_FEW_VALUES = 1 << 10
_set_up: WeakKeyDictionary[Grid, dict[tuple[str, ...], AsymptoticTests]] = WeakKeyDictionary()


def adf_statistic(batch: Batch) -> Any:
    return _papers("adf", batch) if _is_papers_setting(batch) else NotImplemented


def jel_statistic(batch: Batch) -> Floats:
    return _papers("jel", batch)


def ajel_statistic(batch: Batch) -> Floats:
    return _papers("ajel", batch)


def cjel_statistic(batch: Batch) -> Floats:
    if _is_papers_setting(batch):
        return _papers("cjel", batch)
    if batch.measure == GENERALIZED and batch.design == INDEPENDENT:
        x, y = batch.x, batch.y
        return weighted_cjel(x.values, y.values, _weights(x), _weights(y), batch.grid.t)

    estimate = estimate_where_it_varies(batch)
    statistic = np.empty(estimate.shape)
    for rows, j, scores in _scores(batch):
        null = -estimate[rows, j, None] * scores.stretch
        of_scores = AsymptoticTests(scores.grid, ["cjel"])(scores.x, scores.y, null)
        statistic[rows, j] = of_scores[:, 0, 0] / scores.copies
    return statistic


def cjel_limits(batch: Batch, z: float) -> Interval:
    if _is_papers_setting(batch):
        limits = likelihood_limits(batch.x.values, batch.y.values, batch.grid, z)
        return Interval(limits[..., 0], limits[..., 1])

    estimate, scale = estimate_where_it_varies(batch), batch.upper_difference.scale
    offsets = np.empty((*estimate.shape, 2))
    for rows, j, scores in _scores(batch):
        of_scores = likelihood_limits(scores.x, scores.y, scores.grid, z * scores.copies**0.5)
        offsets[rows, j] = of_scores[:, 0] / scores.stretch
    return Interval((estimate + offsets[..., 0]) * scale, (estimate + offsets[..., 1]) * scale)


def _is_papers_setting(batch: Batch) -> bool:
    """Whether it has generalized Lorenz curves of independent, unweighted samples."""
    return batch.measure == GENERALIZED and batch.design == INDEPENDENT and not batch.is_weighted


def _papers(name: str, batch: Batch) -> Floats:
    """One statistic in the paper's setting. One pass serves all that the batch will be asked."""
    if name in batch.methods:
        return batch.once(_all_wanted)[name]
    return AsymptoticTests(batch.grid, [name])(batch.x.values, batch.y.values)[..., 0]


def _all_wanted(batch: Batch) -> dict[str, Floats]:
    grid = batch.grid
    names = tuple(name for name in STATISTICS if name in batch.methods)
    kept = _set_up.setdefault(grid, {}) if grid.n1 + grid.n2 <= _FEW_VALUES else {}
    if names not in kept:
        kept[names] = AsymptoticTests(grid, list(names))
    statistics = kept[names](batch.x.values, batch.y.values)
    return {name: statistics[..., i] for i, name in enumerate(names)}


def _weights(sample: Sample) -> Floats:
    if sample.weights is None:
        return np.ones_like(sample.values)
    return np.ascontiguousarray(sample.weights)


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
    d = batch.upper_difference
    sizes = np.stack([batch.x.sizes, batch.y.sizes], axis=1)
    for n1, n2 in np.unique(sizes, axis=0).tolist():
        rows = np.flatnonzero((sizes == (n1, n2)).all(axis=1))
        grid = Grid(np.ones(1), n1, n2)
        for j in range(len(batch.grid.t)):
            if batch.design == PAIRED:
                by_pair = unit_totals(d.x, d.y, j, batch.grid.n1)
                by_value_of_x = np.take_along_axis(by_pair, units_of(batch.x), axis=1)
                c = _sorted_scores(by_value_of_x, batch.x, rows)
                yield rows, j, _Scores(c, -c[:, ::-1].copy(), grid, (2 * n1 - 1) / (n1 - 1), 2)
            else:
                a = _sorted_scores(d.x.contributions(j), batch.x, rows)
                b = _sorted_scores(d.y.contributions(j), batch.y, rows)
                yield rows, j, _Scores(a, b, grid)


def _sorted_scores(contributions: Floats, sample: Sample, rows: Integers) -> Floats:
    """The centred scores of the values whose weight is above 0."""
    scores = contributions[rows]
    if sample.weights is not None:
        scores = scores[sample.weights[rows] > 0].reshape(len(scores), -1)
    return np.ascontiguousarray(np.sort(scores) * scores.shape[1])
