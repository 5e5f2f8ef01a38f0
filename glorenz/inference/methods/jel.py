"""The jackknife empirical likelihood tests of Ratnasingam and Butenko: JEL and its adjusted form.

The paper compares the ordinates at t through the kernel h(X, Y) = X I(X <= psi) - Y I(Y <= psi),
where psi is the quantile at t, for which each sample uses its own. We call the two terms of h the
scores, a_i = X_i I(X_i <= psi) and b_j = Y_j I(Y_j <= psi). The U-statistic of the paper's
equation 8 is then U = mean(a) - mean(b), and the null is that U's pseudo-values have a mean of 0.
"""

import math
from collections.abc import Iterator

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome, asymptotic_outcome
from glorenz.inference.methods.empirical_likelihood import empirical_likelihood
from glorenz.inference.samples import scale_of, slices

_POINTS_AT_ONCE = 1 << 20  # pseudo-values, unless a single t has more


def jel(batch: Batch, side: Side) -> Outcome:
    return asymptotic_outcome(batch, side, jel_statistic(batch), lambda: _u_statistic(batch))


def ajel(batch: Batch, side: Side) -> Outcome:
    return asymptotic_outcome(batch, side, ajel_statistic(batch), lambda: _u_statistic(batch))


def likelihood_seconds(batch: Batch) -> float:
    """Roughly how long the plain code takes to solve a batch's likelihoods once."""
    points = (batch.x.values.size + batch.y.values.size) * len(batch.grid.t)
    return 5e-3 + 1.5e-7 * points


@has_twin("likelihood.twins", seconds=likelihood_seconds)
def jel_statistic(batch: Batch) -> Floats:
    """By row and t, the paper's l(theta(t)) at theta(t) = 0: equation 14."""
    return np.hstack([empirical_likelihood(v) for v in _papers_pseudo_values(batch)])


@has_twin("likelihood.twins", seconds=likelihood_seconds)
def ajel_statistic(batch: Batch) -> Floats:
    """By row and t, the paper's adjusted statistic at theta(t) = 0: equation 18."""
    adjusted = (with_extra_point(v) for v in _papers_pseudo_values(batch))
    return np.hstack([empirical_likelihood(v) for v in adjusted])


def pseudo_values(
    a: Floats, b: Floats, u: Floats, n1: int | Integers, n2: int | Integers
) -> Floats:
    """The paper's equation 10, V_k = n U_n - (n - 1) U_(n-1)^(-k), for x's values and then y's.

    `u` is U. `a` and `b` are the scores less their own means, on the last axis, so that the mean
    of h(X_i, Y_j) over j is a_i + U, and its mean over i is U - b_j.

    The two samples count as one of n = n1 + n2 values, as in Jing, Yuan and Zhou (2009), and
    each value is in the share 2 / n of all pairs. So once a value is left out, the sum of h over
    the remaining pairs is divided by n1 n2 (n - 2) / n, whichever sample the value came from:

        U^(-i) = n / (n - 2) [U - (a_i + U) / n1],    U^(-j) = n / (n - 2) [U - (U - b_j) / n2].

    The lines below are equation 10 with these put in. They are multiplied out, because the two
    terms of equation 10 are each about n times their difference, which would cost digits.
    """
    n = n1 + n2
    of_x = n / (n - 2) * ((n2 - 1) * u + (n - 1) * a) / n1
    of_y = n / (n - 2) * ((n1 - 1) * u - (n - 1) * b) / n2
    return np.concatenate([of_x, of_y], axis=-1)


def with_extra_point(v: Floats) -> Floats:
    """The AJEL's extra point, g_(n+1) = -a_n mean(g) with a_n = max(1, log(n) / 2), put last.

    It lies on the other side of 0 from the mean, so 0 is always inside the range of the points.
    """
    n = v.shape[-1]
    a_n = max(1, math.log(n) / 2)
    extra_point = -a_n * v.mean(axis=-1, keepdims=True)
    return np.concatenate([v, extra_point], axis=-1)


def truncated_scores(values: Floats, ranks: Integers) -> Floats:
    """s I(s <= psi) by row, t and value. Every value that ties with the quantile is taken in."""
    psi = values[:, ranks - 1, None]
    s = values[:, None, :]
    return np.where(s <= psi, s, 0)


def parts_of_grid(batch: Batch) -> list[slice]:
    """The values of t whose pseudo-values are held in memory together."""
    points_at_one_t = batch.x.values.size + batch.y.values.size
    return slices(len(batch.grid.t), _POINTS_AT_ONCE // points_at_one_t)


def _papers_scores(batch: Batch) -> Iterator[tuple[Floats, Floats]]:
    """a and b by row, t and value, for one part of the grid after another."""
    scale = scale_of(batch.x, batch.y)
    x, y = batch.x.values / scale, batch.y.values / scale
    x_ranks, y_ranks = batch.grid.lower
    for part in parts_of_grid(batch):
        yield truncated_scores(x, x_ranks[part]), truncated_scores(y, y_ranks[part])


def _papers_pseudo_values(batch: Batch) -> Iterator[Floats]:
    """V by row, t and value, for one part of the grid after another. NaN where no score varies."""
    for a, b in _papers_scores(batch):
        # Moving all scores alike changes no pseudo-value, and keeps the digits of large incomes.
        origin = a[..., :1]
        a, b = a - origin, b - origin
        mean_a, mean_b = a.mean(axis=-1, keepdims=True), b.mean(axis=-1, keepdims=True)
        varies = np.ptp(a, axis=-1, keepdims=True) + np.ptp(b, axis=-1, keepdims=True) > 0
        u = np.where(varies, mean_a - mean_b, np.nan)
        yield pseudo_values(a - mean_a, b - mean_b, u, batch.grid.n1, batch.grid.n2)


def _u_statistic(batch: Batch) -> Floats:
    """U by row and t. A one-sided test takes its sign, which ties can set apart from that of d."""
    return np.hstack([a.mean(axis=-1) - b.mean(axis=-1) for a, b in _papers_scores(batch)])
