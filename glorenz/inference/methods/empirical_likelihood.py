"""Owen's empirical likelihood test that points have a mean of 0."""

import numpy as np

from glorenz.arrays import Floats, Integers

# A point this close to 0, relative to the largest, is 0 but for rounding.
HULL_ROUNDING = 2.0**-47


def empirical_likelihood(points: Floats) -> Floats:
    """-2 log R = 2 sum log(1 + lambda V_k), where lambda solves sum V_k / (1 + lambda V_k) = 0.

    The points V are on the last axis. A point of exactly 0 changes nothing, so it can stand for a
    value of weight 0. The result is infinite where 0 is not strictly inside the points' range,
    because no probabilities then give them that mean. It is NaN where a point is.
    """
    from scipy.optimize.elementwise import find_root  # it is slow to import, and few tests need it

    *shape, n = points.shape
    v = points.reshape(-1, n)
    largest = np.abs(v).max(axis=1, keepdims=True)
    v = v / np.where(largest > 0, largest, 1)  # R does not depend on the scale
    lowest, highest = v.min(axis=1), v.max(axis=1)
    statistic = np.where(np.isnan(lowest), np.nan, np.inf)
    solvable = np.flatnonzero((lowest < -HULL_ROUNDING) & (highest > HULL_ROUNDING))

    def equation(lambda_: Floats, rows: Integers) -> Floats:
        own = v[rows]
        return (own / (1 + lambda_[:, None] * own)).sum(axis=1)

    # The probabilities are 1 / (n (1 + lambda V_k)). None exceeds 1, which brackets the root.
    edge = 1 / (n + 1) - 1
    bracket = edge / highest[solvable], edge / lowest[solvable]
    tolerances = {"xatol": 1e-15, "xrtol": 1e-11}
    lambda_ = find_root(equation, bracket, args=(solvable,), tolerances=tolerances).x

    terms = np.log1p(lambda_[:, None] * v[solvable])
    statistic[solvable] = np.maximum(2 * terms.sum(axis=1), 0)
    return statistic.reshape(shape)
