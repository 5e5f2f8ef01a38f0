"""`adf` and `cjel` under sampling weights."""

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.asymptotic import AsymptoticTests
from glorenz.inference.ordinates import Difference, Sample
from glorenz.inference.ranks import Grid


def weighted_adf(difference: Difference) -> Floats:
    """d^2 / variance; NaN where neither sample's scores vary."""
    return difference.estimate**2 / np.where(difference.variance > 0, difference.variance, np.nan)


def weighted_cjel(x: Sample, y: Sample, t: Floats, null: Floats | None = None) -> Floats:
    """EL of the pseudo-values of the scores GL + (w / mean(w)) (z - GL), by row and t.

    At t = 1 a sample is its own influence scores. So this is plain `cjel` at t = 1 on the centred
    scores, with the estimated difference moved into the null.
    """
    difference = Difference.of(x, y, t, studentised=True)
    shift = (0 if null is None else null / difference.unit) - difference.estimate
    out = np.empty(shift.shape)
    sizes = np.stack([x.sizes, y.sizes], axis=1)
    for n1, n2 in np.unique(sizes, axis=0).tolist():
        rows = (sizes == (n1, n2)).all(axis=1)
        cjel = AsymptoticTests(Grid(np.ones(1), n1, n2), ["cjel"])
        for j in range(len(t)):
            a = _present(difference.x.centred_scores(j)[rows], x, rows)
            b = _present(difference.y.centred_scores(j)[rows], y, rows)
            out[rows, j] = cjel(a, b, shift[rows, j, None])[:, 0, 0]
    return out


def _present(scores: Floats, sample: Sample, rows: np.ndarray) -> Floats:
    """The sorted scores of the values whose weight is above 0."""
    if sample.weights is not None:
        scores = scores[sample.weights[rows] > 0].reshape(len(scores), -1)
    return np.ascontiguousarray(np.sort(scores))
