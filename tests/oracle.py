"""The formulas of docs/methods.md, as plainly as possible. No code is shared with glorenz."""

import math
from fractions import Fraction
from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq


def exact(values):
    return [Fraction(value) for value in np.asarray(values, dtype=float).tolist()]


def mean(values):
    return sum(values) / len(values)


def quantile(sample, t, upper=False):
    m = len(sample)
    position = m * Fraction(str(t))
    rank = min(math.floor(position) + 1, m) if upper else max(math.ceil(position), 1)
    return sorted(sample)[rank - 1]


def ordinate(sample, t):
    s, position = [*sorted(exact(sample)), 0], len(sample) * Fraction(str(t))
    k = math.floor(position)
    return (sum(s[:k]) + (position - k) * s[k]) / len(sample)


def truncated(sample, t):
    q = quantile(sample, t)
    return [value if value <= q else Fraction(0) for value in sample]


def influence(sample, t, upper=False):
    q = quantile(sample, t, upper)
    return [min(value - q, 0) + Fraction(str(t)) * q for value in sample]


def pseudo_values(a, b):
    n1, n2 = len(a), len(b)
    n, mean_a, mean_b = n1 + n2, mean(a), mean(b)
    c, offset = Fraction(n * (n - 1), n - 2), n * (mean_a - mean_b) / (n - 2)
    return [c * (v - mean_b) / n1 - offset for v in a] + [c * (mean_a - v) / n2 - offset for v in b]


def empirical_likelihood(points):
    if not min(points) < 0 < max(points):
        return math.inf
    largest = max(map(abs, points))
    g = np.array([float(point / largest) for point in points])
    edge = 1 / (len(g) + 1) - 1
    root = brentq(
        lambda lam: np.sum(g / (1 + lam * g)),
        edge / g.max(),
        edge / g.min(),
        xtol=1e-15,
        maxiter=500,
    )
    return 2 * math.fsum(np.log1p(root * g))


def variance(scores, ddof=0):
    centre = mean(scores)
    return sum((z - centre) ** 2 for z in scores) / (len(scores) - ddof) / len(scores)


def statistic(x, y, t, method, null=0):
    x, y = exact(x), exact(y)
    if method in ("jel", "ajel"):
        a, b = truncated(x, t), truncated(y, t)
    else:
        a, b = (influence(s, t, upper=method != "adf") for s in (x, y))
    a, d = [z - Fraction(null) for z in a], mean(a) - mean(b)
    if method == "perm":
        spread = variance(a, 1) + variance(b, 1)
        return float(d**2 / spread) if spread else (math.inf if d else 0.0)
    if len(set(a)) == len(set(b)) == 1:
        return math.nan
    if method == "adf":
        return float(d**2 / (variance(a) + variance(b)))
    points = pseudo_values(a, b)
    if method == "ajel":
        points.append(-Fraction(max(1, math.log(len(points)) / 2)) * mean(points))
    return empirical_likelihood(points)


def all_permutations(x, y, ts):
    """The `perm` statistic at each t, for every way to split the pooled sample."""
    pooled = np.concatenate([x, y])
    splits = [list(chosen) for chosen in combinations(range(len(pooled)), len(x))]
    return np.array(
        [[statistic(pooled[s], np.delete(pooled, s), t, "perm") for t in ts] for s in splits]
    )


def float_scores(sample, t, upper=False, weights=None):
    """Influence scores in floating point, for samples too large for fractions, or weighted."""
    w = np.ones(len(sample)) if weights is None else np.asarray(weights, float)
    order = np.argsort(sample)
    share = np.cumsum(w[order]) / w.sum()
    reached = share > t + 1e-13 if upper else share >= t - 1e-13
    q = sample[order][np.argmax(reached) if reached.any() else -1]
    return np.minimum(sample - q, 0) + t * q


def covariance(sample, ts, weights=None):
    w = np.ones(len(sample)) if weights is None else weights
    z = np.array([float_scores(sample, t, weights=w) for t in ts])
    centred = (z - np.average(z, weights=w, axis=1)[:, None]) * w / w.sum()
    return centred @ centred.T


def float_pseudo_values(a, b):
    n1, n2 = len(a), len(b)
    n = n1 + n2
    c, offset = n * (n - 1) / (n - 2), n * (a.mean() - b.mean()) / (n - 2)
    return np.concatenate([c * (a - b.mean()) / n1, c * (a.mean() - b) / n2]) - offset


def measured(sample, weights, measure, t, upper=False):
    """An estimate, and each value's weight times the derivative of the estimate by that weight."""
    p = weights / weights.sum()
    mu = p @ sample
    if measure == "gini":
        distance = np.abs(sample[:, None] - sample) @ p
        index = p @ distance / (2 * mu)
        return index, p * (distance / mu - index * (1 + sample / mu))
    z = float_scores(sample, t, upper, weights)
    level = p @ z
    if measure == "generalized":
        return level, p * (z - level)
    return level / mu, p * (z - level - level / mu * (sample - mu)) / mu


def signed_z(x, y, wx, wy, measure, t, paired):
    """The signed root of `perm`'s statistic."""
    (a, u), (b, v) = (measured(s, w, measure, t, upper=True) for s, w in ((x, wx), (y, wy)))
    terms = [u - v] if paired else [u, v]
    error = math.sqrt(sum(e @ e * len(e) / (len(e) - 1) for e in terms))
    if abs(a - b) < 1e-12:
        return 0.0
    return (a - b) / error if error > 1e-12 else math.copysign(math.inf, a - b)


def every_z(x, y, wx, wy, measure, ts, paired):
    """`signed_z` by permutation and t. The first permutation is the true one."""
    if measure != "generalized":
        x, y = x / np.average(x, weights=wx), y / np.average(y, weights=wy)
    values, weights = np.concatenate([x, y]), np.concatenate([wx / wx.mean(), wy / wy.mean()])
    n, every = len(x), np.arange(len(x) + len(y))
    if paired:
        swaps = [np.array(swap) for swap in product((0, 1), repeat=n)]
        splits = [(every[:n] + n * swap, every[:n] + n * (1 - swap)) for swap in swaps]
    else:
        splits = [(list(chosen), np.delete(every, chosen)) for chosen in combinations(every, n)]
    return np.array(
        [
            [signed_z(values[i], values[j], weights[i], weights[j], measure, t, paired) for t in ts]
            for i, j in splits
        ]
    )
