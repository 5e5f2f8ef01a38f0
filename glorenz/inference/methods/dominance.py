"""The finding of dominance as a test: one curve is significantly higher at every t."""

from dataclasses import replace

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome
from glorenz.inference.methods.cjel import cjel_statistic
from glorenz.inference.methods.studentised import largest_z, smallest_z
from glorenz.inference.resampling.null_distribution import student_pvalue


def dominance(batch: Batch, side: Side) -> Outcome:
    """The one-sided tests must reject at every t, and the band must leave 0 somewhere."""
    statistic = smallest_z(batch, side).statistic
    at_every_t = one_sided_pvalues(batch, side)[:, batch.can_differ].max(axis=1, initial=0)
    of_band = largest_z(batch, Side.BOTH).pvalues()
    pvalue = np.maximum(at_every_t, of_band)
    return Outcome(statistic, np.where(np.isnan(statistic), np.nan, pvalue))


def one_sided_pvalues(batch: Batch, side: Side) -> Floats:
    """By row and t, the p-value for a difference on this side. It is 1 if d is on the other.

    At the last t, `cjel` must agree. The reason is that permutations miss a difference in skewness
    between the samples, which is greatest where the top incomes enter, and `cjel` allows for some
    of it.
    """
    null_distribution = batch.null_distribution
    is_on_side = side.orient(null_distribution.statistic) > 0
    pvalues = np.where(is_on_side, null_distribution.pointwise(side), 1)
    if batch.can_differ.any() and not batch.design.is_survey:
        last, z = batch.once(_cjel_at_last_t)
        pvalues[:, last] = np.fmax(pvalues[:, last], student_pvalue(z, side, None))
    return pvalues


def _cjel_at_last_t(batch: Batch) -> tuple[int, Floats]:
    """The index of the last t at which the curves can differ, and the signed root of `cjel`."""
    last = int(np.flatnonzero(batch.can_differ)[-1])
    at_last_t = replace(batch, grid=replace(batch.grid, t=batch.grid.t[[last]]), methods=["cjel"])
    root = np.sqrt(cjel_statistic(at_last_t)[:, 0])
    return last, np.copysign(root, batch.null_distribution.statistic[:, last])
