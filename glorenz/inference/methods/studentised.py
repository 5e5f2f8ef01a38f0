"""The tests on the studentised differences z. They all share one `Batch.null_distribution`."""

import numpy as np

from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome
from glorenz.inference.resampling.null_distribution import monte_carlo_pvalue, signed_root


def perm(batch: Batch, side: Side) -> Outcome:
    """z^2 at each t by itself."""
    null_distribution = batch.null_distribution
    return Outcome(np.abs(null_distribution.statistic), null_distribution.pointwise(side))


def largest_z(batch: Batch, side: Side) -> Outcome:
    """`maxt` is the largest z^2 over the grid, and `supt` the largest z against its null."""
    null_distribution = batch.null_distribution
    against_null = side.orient(batch.statistic_in_maxima)
    largest = np.fmax.reduce(against_null, axis=1)  # it passes over the t that are NaN
    pvalue = monte_carlo_pvalue(largest, null_distribution.maxima(side))
    return Outcome(largest if side is Side.BOTH else signed_root(largest), pvalue)


def smallest_z(batch: Batch, side: Side) -> Outcome:
    """`mint` is the smallest z, with the largest of the one-sided p-values.

    A t that cannot be judged leaves the test undefined, as dominance must hold there too.
    """
    if not batch.can_differ.any():
        return largest_z(batch, side)
    null_distribution = batch.null_distribution
    against_null = side.orient(null_distribution.statistic)[:, batch.can_differ]
    pvalues = null_distribution.pointwise(side)[:, batch.can_differ]
    return Outcome(signed_root(against_null.min(axis=1)), pvalues.max(axis=1))
