"""Every form of permutation by `scipy.stats.permutation_test`, with vectorised statistics.

One call for each replication covers all t. To be fair to SciPy, the variance of independent values
comes from running sums, and only pairs and clusters get a score for each value and t.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from glorenz.arrays import Floats, Integers
from glorenz.inference.designs.base import Unit

CLUSTER_SIZE = 10  # neighbouring values of an unsorted sample form a cluster


class Form(NamedTuple):
    measure: str  # "generalized", "lorenz" or "gini"
    unit: Unit = "value"
    is_weighted: bool = False

    def __str__(self) -> str:
        return f"{self.measure} by {self.unit}{', weighted' if self.is_weighted else ''}"


def _running(terms: Floats, ranks: Integers) -> Floats:
    return np.take_along_axis(terms.cumsum(-1), ranks, -1)


def _curve(s: Floats, w: Floats | None, t: Floats, form: Form) -> tuple[Floats, Floats]:
    """By permutation, the ordinates, and their variance or else each value's term in it."""
    m, is_relative = s.shape[-1], form.measure == "lorenz"
    if w is None:
        ordered, p = np.sort(s), np.full((1, m), 1 / m)
        shares, ranks = p, np.minimum((m * t).round(9).astype(int), m - 1)[None]
    else:
        order, shares = s.argsort(), w / w.sum(-1, keepdims=True)
        ordered, p = (np.take_along_axis(a, order, -1) for a in (s, shares))
        ranks = (p.cumsum(-1)[:, None, :-1] <= t[:, None] * (1 + 1e-12)).sum(-1)
    q = np.take_along_axis(ordered, ranks, -1)
    c = q * _running(p, ranks) - _running(p * ordered, ranks)
    mean = (p * ordered).sum(-1, keepdims=True) if is_relative else np.ones((1, 1))
    estimate = (t * q - c) / mean
    if form.unit != "value":
        scores = np.minimum(s[:, None], q[..., None]) + (c - q)[..., None]
        if is_relative:
            scores -= estimate[..., None] * (s - mean)[:, None]
        return estimate, scores * (shares / mean)[:, None]
    terms = [p * p, p * p * ordered, (p * ordered) ** 2]
    zeroth, first, second = (_running(a, ranks) for a in terms)
    gaps, squares = q * zeroth - first, q * (q * zeroth - 2 * first) + second
    variance = squares - 2 * c * gaps + c * c * terms[0].sum(-1, keepdims=True)
    if is_relative:
        zeroth, first, second = (a.sum(-1, keepdims=True) for a in terms)
        mixed = c * (first - mean * zeroth) - (q - mean) * gaps + squares
        variance += estimate * (
            estimate * (second - mean * (2 * first - mean * zeroth)) - 2 * mixed
        )
    return estimate, variance / mean**2 * (m / (m - 1))


def _gini(s: Floats, w: Floats | None, t: Floats, form: Form) -> tuple[Floats, Floats]:
    m, order = s.shape[-1], None if w is None and form.unit == "value" else s.argsort()
    s = np.sort(s) if order is None else np.take_along_axis(s, order, -1)
    p = np.full((1, m), 1 / m)
    if w is not None and order is not None:
        p = np.take_along_axis(w, order, -1) / w.sum(-1, keepdims=True)
    income = (p * s).cumsum(-1)
    mean = income[:, -1:]
    distance = 2 * (s * p.cumsum(-1) - income) + mean - s
    gini = (p * distance).sum(-1, keepdims=True) / (2 * mean)
    terms = p * ((distance - gini * s) / mean - gini)
    if order is None or form.unit == "value":
        return gini, (terms**2).sum(-1, keepdims=True) * (m / (m - 1))
    np.put_along_axis(terms, order, terms.copy(), -1)
    return gini, terms[:, None]


def _test(x: Floats, y: Floats, w: Floats | None, t: Floats, form: Form, draws: int) -> Any:
    n = len(x)
    if form.measure != "generalized":
        x, y = (s / np.average(s, weights=w) for s in (x, y))
    size = CLUSTER_SIZE if form.unit == "cluster" else 1
    values = np.concatenate([x, y]).reshape(-1, size)
    weights = None if w is None else np.tile(w, 2).reshape(-1, size)
    is_direct = w is None and size == 1  # SciPy can then move the values themselves

    def half(drawn: Any) -> tuple[Floats, Floats]:
        s = drawn if is_direct else values[drawn]
        own = None if weights is None else weights[drawn].reshape(-1, n)
        return (_gini if form.measure == "gini" else _curve)(s.reshape(-1, n), own, t, form)

    def statistic(a: Any, b: Any, axis: int) -> Floats:
        (first, u), (second, v) = half(a), half(b)
        if form.unit == "value":
            variance = u + v
        elif form.unit == "pair":
            variance = np.einsum("...i,...i", *[u - v] * 2) * (n / (n - 1))
        else:
            totals = (e.reshape(*e.shape[:2], -1, size) @ np.ones(size) for e in (u, v))
            variance = np.add(*(np.einsum("...i,...i", e, e) for e in totals))
        return ((first - second) ** 2 / variance).T.reshape(-1, *a.shape[:-1]).T

    def numbered(a: Floats, b: Floats, axis: int) -> Floats:
        return statistic(a.astype(int), b.astype(int), axis)

    return stats.permutation_test(
        (x, y) if is_direct else np.split(np.arange(len(values)), 2),
        statistic if is_direct else numbered,
        permutation_type="samples" if form.unit == "pair" else "independent",
        vectorized=True,
        n_resamples=draws,
        alternative="greater",
        rng=1,
    )


def scipy_permutation(
    x: Floats, y: Floats, weights: Floats | None, t: Floats, form: Form, draws: int
) -> Floats:
    """The statistics and p-values by row and t, for samples of one size with the same weights."""
    results = [
        _test(x[r], y[r], None if weights is None else weights[r], t, form, draws)
        for r in range(len(x))
    ]
    return np.array([[r.statistic for r in results], [r.pvalue for r in results]])
