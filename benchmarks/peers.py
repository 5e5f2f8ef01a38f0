"""Other ways to compute the same tests. Each takes sorted samples without ties.

The solvers return the statistics of `adf`, `jel` and `ajel`, by replication, t and method.
"""

import math
import warnings

import numpy as np
from statsmodels.emplike.descriptive import DescStatUV

from glorenz.arrays import Floats


def _rank(m: int, t: float) -> int:
    return math.ceil(round(m * t, 9))


def _adf(x: Floats, y: Floats, t: float) -> Floats:
    means, variances = [], []
    for sample in x, y:
        m, k = sample.shape[-1], _rank(sample.shape[-1], t)
        gaps = sample[..., :k] - sample[..., k - 1 : k]
        mean = gaps.sum(axis=-1) / m
        means.append(mean + t * sample[..., k - 1])
        variances.append((np.einsum("...i,...i", gaps, gaps) / m - mean**2) / m)
    return (means[0] - means[1]) ** 2 / (variances[0] + variances[1])


def _pseudo_values(x: Floats, y: Floats, t: float) -> tuple[Floats, Floats]:
    """The distinct pseudo-values, and how often each occurs."""
    n1, n2 = x.shape[-1], y.shape[-1]
    n, k1, k2 = n1 + n2, _rank(n1, t), _rank(n2, t)
    zero = np.zeros((*x.shape[:-1], 1))
    a, b = np.concatenate([x[..., :k1], zero], -1), np.concatenate([y[..., :k2], zero], -1)
    mean_a, mean_b = a.sum(-1, keepdims=True) / n1, b.sum(-1, keepdims=True) / n2
    values = np.concatenate([(a - mean_b) * ((n - 1) / n1), (mean_a - b) * ((n - 1) / n2)], -1)
    counts = np.ones(k1 + k2 + 2)
    counts[k1], counts[-1] = n1 - k1, n2 - k2
    return values - (mean_a - mean_b), counts


def _adjustment(n: float) -> float:
    return -max(1, math.log(n) / 2)


def statsmodels_loop(x: Floats, y: Floats, ts: list[float]) -> Floats:
    """A loop over replications and t, with statsmodels' empirical likelihood for a mean."""
    out = np.empty((len(x), len(ts), 3))
    with warnings.catch_warnings(action="ignore"):
        for r, j in np.ndindex(out.shape[:2]):
            values, counts = _pseudo_values(x[r], y[r], ts[j])
            points = np.repeat(values, counts.astype(int))
            adjusted = np.append(points, _adjustment(len(points)) * points.mean())
            jel, ajel = (DescStatUV(g).test_mean(0)[0] for g in (points, adjusted))
            out[r, j] = _adf(x[r], y[r], ts[j]), jel, ajel
    return out


def batched_numpy(x: Floats, y: Floats, ts: list[float]) -> Floats:
    """Newton's method on all replications at once.

    To be fair it shares the kernel's savings that NumPy allows: the values above a quantile are one
    weighted point, converged rows leave the iteration, and `ajel` starts from the root of `jel`.
    """
    out = np.empty((len(x), len(ts), 3))
    for j, t in enumerate(ts):
        g, counts = _pseudo_values(x, y, t)
        total, n = g @ counts, counts.sum()
        out[:, j, 0] = _adf(x, y, t)
        out[:, j, 1], root = _newton(g, counts, total / ((g * g) @ counts))
        adjusted = np.column_stack([g, _adjustment(n) * total / n])
        out[:, j, 2], _ = _newton(adjusted, np.append(counts, 1), root)
    return out


def _newton(g: Floats, counts: Floats, start: Floats) -> tuple[Floats, Floats]:
    edge = 1 / counts.sum() - 1
    low, high = edge / g.max(axis=1), edge / g.min(axis=1)
    root, rows, active = start.clip(0.9 * low, 0.9 * high), np.arange(len(g)), g
    while len(rows):
        at = root[rows]
        u = active / (1 + at[:, None] * active)
        slope, bend = u @ counts, (u * u) @ counts
        low[rows], high[rows] = (
            np.where(slope > 0, at, low[rows]),
            np.where(slope < 0, at, high[rows]),
        )
        step = at + slope / bend
        inside = (step >= low[rows]) & (step <= high[rows])
        root[rows] = np.where(inside, step, (low[rows] + high[rows]) / 2)
        if not (open_ := slope**2 / bend > 1e-7).all():  # after this step the error is its square
            rows, active = rows[open_], active[open_]
    return 2 * np.log1p(root[:, None] * g) @ counts, root
