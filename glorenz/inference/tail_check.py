"""Whether a conclusion would survive one more very rich person.

A sample often misses the few very rich, and no resampling of that sample can know it. So the check
adds an income of twice the group's largest, with the group's mean weight, to the group in which it
works against the conclusion. If the plain z test then no longer rejects, the conclusion rests on
the tail. That is a caution, and changes no finding and no p-value.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import PAIRED, units_of
from glorenz.inference.difference import Difference
from glorenz.inference.hypotheses import Side
from glorenz.inference.resampling.null_distribution import student_pvalue
from glorenz.inference.samples import Sample, sorted_sample

Doubling: TypeAlias = Callable[[Floats], Floats]


def twice(income: Floats) -> Floats:
    """The doubled income. A loss becomes 0, as twice a loss would not be richer."""
    return income + np.abs(income)


def dominance_rests_on_tail(
    batch: Batch, x_dominates: Booleans, y_dominates: Booleans, alpha: float, double: Doubling
) -> Booleans:
    """By row, whether the dominant group's mean might not be the higher after all.

    It applies only to generalized Lorenz curves with t = 1 on the grid, where the top incomes
    enter. For Lorenz curves it would flag most true findings.
    """
    rests = np.zeros(len(x_dominates), bool)
    if batch.measure.is_relative or batch.grid.t[-1] < 1:
        return rests
    for is_found, dominated, side in (x_dominates, 1, Side.GREATER), (y_dominates, 0, Side.LESS):
        if is_found.any():
            z = z_with_one_more(batch, dominated, double)
            pvalue = student_pvalue(z, side, batch.design.degrees_of_freedom)
            rests |= is_found & ~(pvalue <= alpha)
    return rests


def index_rests_on_tail(
    batch: Batch, pvalue: Floats, alpha: float, side: Side = Side.BOTH
) -> Booleans:
    """By row, whether a significant difference in an index might not be one."""
    sign = np.sign(batch.difference.estimate[:, 0])
    rests = np.zeros(len(sign), bool)
    for lower, its_sign in (0, -1), (1, 1):
        is_found = (pvalue <= alpha) & (sign == its_sign)
        if is_found.any():
            z = z_with_one_more(batch, lower, twice)
            still_rejects = student_pvalue(z, side, batch.design.degrees_of_freedom) <= alpha
            rests |= is_found & ~(still_rejects & (np.sign(z) == its_sign))
    return rests


def z_with_one_more(batch: Batch, group: int, double: Doubling) -> Floats:
    """By row, z for the mean or the index once x (group 0) or y (group 1) has one more rich person.

    In a survey that person joins the PSU of the group's richest. In pairs, their pair is copied.
    """
    samples = list(batch.samples)
    own, other = samples[group], samples[1 - group]
    design, unit = batch.design, None
    if design == PAIRED:
        is_partner = units_of(other) == units_of(own)[:, -1:]
        unit = np.full((len(own.values), 1), own.values.shape[1])
        samples[1 - group] = _with_value(other, other.values[is_partner][:, None], unit)
    elif own.units is not None:
        factor = 1 / own.weights_of_mean_one[:, -1:]
        design, unit = design.with_copy_of(group, own.units[:, -1:], factor)
    with np.errstate(over="ignore"):
        richer = double(own.values[:, -1:]).clip(max=np.finfo(float).max)
    samples[group] = _with_value(own, richer, unit)
    x, y = samples
    return Difference(x, y, np.ones(1), batch.measure, design).z[:, 0]


def _with_value(sample: Sample, value: Floats, unit: Integers | None) -> Sample:
    """The sample with one more value in each row, which has the row's mean weight."""
    weights = units = None
    if sample.weights is not None:
        weights = np.hstack([sample.weights_of_mean_one, np.ones_like(value)])
    if unit is not None:
        units = np.hstack([units_of(sample), unit])
    return sorted_sample(np.hstack([sample.values, value]), weights, units)
