"""The statistic of `cjel`, for any measure and for weighted or paired samples."""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.batch import Batch
from glorenz.inference.kernels.asymptotic import AsymptoticTests
from glorenz.inference.ranks import Grid
from glorenz.inference.samples import Sample
from glorenz.inference.sampling import PAIRED, unit_totals


def cjel_statistic(batch: Batch, null: Floats | None = None) -> Floats:
    """For H0: x - y = `null`, by row and t. It is not solved where `null` is NaN."""
    if batch.is_plain and null is None:
        return batch.asymptotic["cjel"]
    if batch.is_plain:
        return AsymptoticTests(batch.grid, ["cjel"])(batch.x.values, batch.y.values, null)[..., 0]
    d = batch.studentised
    excess = d.estimate - (0 if null is None else null / d.unit)
    excess[d.variance == 0] = np.nan
    out = np.empty(excess.shape)
    sizes = np.stack([batch.x.sizes, batch.y.sizes], axis=1)
    of_scores = _of_pairs if batch.sampling == PAIRED else _of_two_samples
    for n1, n2 in np.unique(sizes, axis=0).tolist():
        rows = np.flatnonzero((sizes == (n1, n2)).all(axis=1))
        # At t = 1 a sample is its own influence scores, so the kernel takes any scores there.
        kernel = AsymptoticTests(Grid(np.ones(1), n1, n2), ["cjel"])
        for j in range(len(batch.grid.t)):
            out[rows, j] = of_scores(batch, kernel, rows, j, excess[rows, j, None])[:, 0, 0]
    return out


def _of_two_samples(
    batch: Batch, kernel: AsymptoticTests, rows: Integers, j: int, excess: Floats
) -> Floats:
    """EL of the pseudo-values of the scores, estimate + (w / mean(w)) (z - estimate)."""
    d = batch.studentised
    a, b = (_present(side.contributions(j), side.sample, rows) for side in (d.x, d.y))
    return kernel(a, b, -excess)


def _of_pairs(
    batch: Batch, kernel: AsymptoticTests, rows: Integers, j: int, excess: Floats
) -> Floats:
    """EL of the pairs' differences in their scores, which are their own pseudo-values.

    For centred scores c, the two-sample pseudo-values of c and -c are the points
    c + U (m - 1) / (2m - 1), each twice, up to a common factor.
    """
    d, pairs = batch.studentised, batch.x.units
    assert pairs is not None
    totals = np.take_along_axis(unit_totals(d.x, d.y, j, pairs.shape[1]), pairs, axis=1)
    c = _present(totals, batch.x, rows)
    m = c.shape[1]
    return kernel(c, np.ascontiguousarray(-c[:, ::-1]), -excess * (2 * m - 1) / (m - 1)) / 2


def _present(contributions: Floats, sample: Sample, rows: Integers) -> Floats:
    """The sorted, centred scores of the values whose weight is above 0."""
    scores = contributions[rows]
    if sample.weights is not None:
        scores = scores[sample.weights[rows] > 0].reshape(len(scores), -1)
    return np.ascontiguousarray(np.sort(scores) * scores.shape[1])
