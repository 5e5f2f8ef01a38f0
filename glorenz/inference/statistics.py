"""Each test's statistic and p-value. docs/methods.md defines them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.cjel import cjel_statistic
from glorenz.inference.laws import (
    chi_square_pvalue,
    monte_carlo_pvalue,
    signed_root,
    student_pvalue,
)
from glorenz.inference.normal_theory import NormalModel
from glorenz.inference.nulls import Side
from glorenz.inference.samples import unit_of


class Outcome(NamedTuple):
    """By row, and by t for a pointwise test. No p-value means chi-square with 1 df."""

    statistic: Floats
    pvalue: Floats | None = None

    def pvalues(self) -> Floats:
        return chi_square_pvalue(self.statistic) if self.pvalue is None else self.pvalue


def adf(batch: Batch, side: Side) -> Outcome:
    statistic = batch.asymptotic["adf"] if batch.is_plain else batch.difference.z**2
    return _asymptotic(batch, side, statistic, lambda: batch.difference.estimate)


def cjel(batch: Batch, side: Side) -> Outcome:
    return _asymptotic(batch, side, cjel_statistic(batch), lambda: batch.difference.estimate)


def paper(name: str, batch: Batch, side: Side) -> Outcome:
    """`jel` or `ajel`. Their direction is that of the paper's U, which takes in ties."""

    def u() -> Floats:
        unit, means = unit_of(batch.x, batch.y), []
        for sample, ranks in zip((batch.x, batch.y), batch.grid.lower, strict=True):
            s = sample.values / unit
            means.append(np.stack([(s * (s <= s[:, [k - 1]])).mean(axis=1) for k in ranks], 1))
        return means[0] - means[1]

    return _asymptotic(batch, side, batch.asymptotic[name], u)


def _asymptotic(
    batch: Batch, side: Side, statistic: Floats, direction: Callable[[], Floats]
) -> Outcome:
    """A statistic whose signed root is normal in the limit, or Student's t under a design."""
    df = batch.sampling.degrees_of_freedom
    if side is Side.BOTH and df is None:
        return Outcome(statistic)
    return Outcome(
        statistic, student_pvalue(np.copysign(np.sqrt(statistic), direction()), side, df)
    )


def perm(batch: Batch, side: Side) -> Outcome:
    return Outcome(np.abs(batch.law.statistic), batch.law.pointwise(side))


def index(batch: Batch, side: Side) -> Outcome:
    """`perm` for a measure of one point."""
    return Outcome(np.abs(batch.law.statistic[:, 0]), batch.law.pointwise(side)[:, 0])


def largest(batch: Batch, side: Side) -> Outcome:
    """`maxt` is the largest z squared, and `supt` the largest z against its null."""
    statistic = np.fmax.reduce(side.orient(batch.law.statistic), axis=1)
    pvalue = monte_carlo_pvalue(statistic, batch.law.maxima(side))
    return Outcome(statistic if side is Side.BOTH else signed_root(statistic), pvalue)


def smallest(batch: Batch, side: Side) -> Outcome:
    """`mint` is the smallest z, with the largest of the one-sided p-values.

    A t that cannot be judged leaves the test undefined, as dominance must hold there too.
    """
    if not batch.is_free.any():
        return largest(batch, side)
    statistic = side.orient(batch.law.statistic)[:, batch.is_free].min(axis=1)
    return Outcome(signed_root(statistic), batch.law.pointwise(side)[:, batch.is_free].max(axis=1))


def lead_pvalues(batch: Batch, side: Side) -> Floats:
    """By row and t, the p-value with which a lead on this side counts towards dominance.

    It is that of the one-sided pointwise test. Relabelling misses a difference in skewness between
    the samples, which is greatest where the top incomes enter. So at the last point `cjel`, which
    allows for some of it, must agree.
    """
    pvalues = np.where(side.orient(batch.law.statistic) > 0, batch.law.pointwise(side), 1)
    if batch.is_free.any() and not batch.sampling.is_survey:
        last = np.flatnonzero(batch.is_free)[-1:]
        top = replace(batch, grid=replace(batch.grid, t=batch.grid.t[last]), methods=["cjel"])
        z = np.copysign(np.sqrt(cjel_statistic(top)), batch.law.statistic[:, last])
        pvalues[:, last] = np.fmax(pvalues[:, last], student_pvalue(z, side, None))
    return pvalues


def dominance(batch: Batch, side: Side) -> Outcome:
    """The finding of dominance as a test: a lead at every t, and a band that leaves 0 somewhere."""
    statistic = smallest(batch, side).statistic
    everywhere = lead_pvalues(batch, side)[:, batch.is_free].max(axis=1, initial=0)
    pvalue = np.maximum(everywhere, largest(batch, Side.BOTH).pvalues())
    return Outcome(statistic, np.where(np.isnan(statistic), np.nan, pvalue))


def joint(batch: Batch, side: Side) -> Outcome:
    return Outcome(*batch.by_normal_model(NormalModel.joint))


def xu(batch: Batch, side: Side) -> Outcome:
    rng, sign = batch.rng("xu"), 1 if side is Side.LESS else -1
    return Outcome(*batch.by_normal_model(lambda model: model.xu(sign, rng, batch.draws)))
