"""Where one curve leads the other clearly enough to count towards dominance."""

from dataclasses import replace

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch, Setting
from glorenz.inference.hypotheses import Side
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.methods.cjel import cjel_kernels, cjel_statistic
from glorenz.inference.resampling.null_distribution import student_pvalue


def lead_pvalues(batch: Batch, side: Side) -> Floats:
    """By row and t, the p-value of the one-sided pointwise test for a lead on this side.

    At the last t, `cjel` must agree. The reason is that relabelling misses a difference in skewness
    between the samples, which is greatest where the top incomes enter, and `cjel` allows for some
    of it.
    """
    pvalues = np.where(
        side.orient(batch.null_distribution.statistic) > 0,
        batch.null_distribution.pointwise(side),
        1,
    )
    if batch.can_differ.any() and not batch.design.is_survey:
        last, z = batch.once(_cjel_at_last_t)
        pvalues[:, last] = np.fmax(pvalues[:, last], student_pvalue(z, side, None))
    return pvalues


def lead_kernels(setting: Setting) -> list[Kernel]:
    """The compiled code that `lead_pvalues` runs, besides that of relabelling."""
    return [] if setting.design.is_survey else cjel_kernels(setting)


def _cjel_at_last_t(batch: Batch) -> tuple[int, Floats]:
    """The index of the last t at which the curves can differ, and the signed root of `cjel`."""
    last = int(np.flatnonzero(batch.can_differ)[-1])
    top = replace(batch, grid=replace(batch.grid, t=batch.grid.t[[last]]), methods=["cjel"])
    return last, np.copysign(
        np.sqrt(cjel_statistic(top)[:, 0]), batch.null_distribution.statistic[:, last]
    )
