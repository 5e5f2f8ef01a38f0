"""Where these data put a test far from its nominal level."""

from typing import Any

import numpy as np

from glorenz.arrays import Booleans
from glorenz.comparison.recipe import Recipe
from glorenz.comparison.samples import Samples
from glorenz.inference import BRADLEY
from glorenz.inference.batch import Batch
from glorenz.inference.diagnostics import (
    FEW_DEGREES,
    FEW_UNITS,
    diagnose_jel,
    effective_size,
    has_unlike_weights,
    is_too_small,
)
from glorenz.inference.findings import runs_of
from glorenz.inference.methods import METHODS, Scope
from glorenz.inference.sampling import INDEPENDENT

_TIE_SHIFT = 0.5  # standard errors, from which ties count as distorting


def cautions_for(recipe: Recipe, read: Samples, batch: Batch) -> list[str]:
    """Sentences for the user, each with its remedy."""
    if batch.sampling.is_survey:
        return [*_about_the_design(read, batch), *_about_unjudged_points(batch)]
    return [*_about_the_paper(recipe, batch), *_about_weights(batch)]


def _about_the_paper(recipe: Recipe, batch: Batch) -> list[str]:
    if not (used := " and ".join(m for m in recipe.methods if METHODS[m].scope is Scope.PAPER)):
        return []
    t, alpha = batch.grid.t, recipe.alpha
    ratio, size, shift = diagnose_jel(batch.x.values[0], batch.y.values[0], t, alpha)

    def listed(values: Any, chosen: Booleans, form: str) -> str:
        shown = [format(value, form) for value in values[chosen]]
        return ", ".join(shown if len(shown) <= 10 else [*shown[:3], "...", shown[-1]])

    cautions = []
    for is_off, effect in (
        ((t > 0) & (size < BRADLEY[0] * alpha), "can miss real differences"),
        ((t > 0) & (size > BRADLEY[1] * alpha), "can find differences that are not there"),
    ):
        if is_off.any():
            cautions.append(
                f"On these data the true size of {used} is far from {alpha:g}: about "
                f"{listed(size, is_off, '.3f')} at t = {listed(t, is_off, 'g')} (variance ratio "
                f"{listed(ratio, is_off, '.2g')}). There {used} {effect}. Rely on cjel or perm."
            )
    if (is_tied := shift > _TIE_SHIFT).any():
        cautions.append(
            f"Ties at the quantile distort {used} at t = {listed(t, is_tied, 'g')}: the whole tied "
            "block is taken in, which can reject where the ordinates are equal. "
            "Rely on cjel or perm."
        )
    return cautions


def _about_weights(batch: Batch) -> list[str]:
    if not batch.is_weighted:
        return []
    sizes = [effective_size(sample)[0] for sample in (batch.x, batch.y)]
    is_off = batch.is_free & is_too_small(min(sizes), batch.grid.t, batch.measure)
    is_unlike = batch.sampling == INDEPENDENT and has_unlike_weights(batch.x, batch.y)
    cautions = []
    if is_off.any():
        used = " and ".join(m for m in dict.fromkeys(batch.methods) if not METHODS[m].relabels)
        cautions.append(
            f"With these weights the effective sample sizes are {sizes[0]:,.0f} and "
            f"{sizes[1]:,.0f}. That makes the p-values and intervals of {used} unreliable at "
            f"t = {runs_of(batch.grid.t, is_off)}, where they can overstate the evidence. The "
            "finding, the band and --method perm are safer."
        )
    if is_unlike:
        cautions.append(
            f"One group has an effective size of only {min(sizes):,.0f}, and much less even "
            "weights than the other. The finding and the band can then be false more often than "
            "their level says, so trust them only if the p-values are far below it."
        )
    return cautions


def _about_the_design(read: Samples, batch: Batch) -> list[str]:
    df, cautions = batch.sampling.degrees_of_freedom or 0, []
    remedy = (
        "Rely on the finding, the band and --method perm, which relabel whole PSUs."
        if batch.sampling.unit
        else "The finding can be false more often than its level says, so treat it as tentative."
    )
    if df < FEW_DEGREES:
        cautions.append(
            f"The design has only {df:g} degrees of freedom. With fewer than {FEW_DEGREES}, "
            f"p-values from t and F are often too small, and intervals too short. {remedy}"
        )
    for name, sample in zip(read.names, (batch.x, batch.y), strict=True):
        assert sample.units is not None
        count = np.count_nonzero(np.bincount(sample.units[0]))
        if count < FEW_UNITS and df >= FEW_DEGREES:
            cautions.append(
                f"The group {name} lies in only {count} of the design's sampling units, so its "
                f"standard errors have far fewer degrees of freedom than {df:g}. {remedy}"
            )
    return cautions


def _about_unjudged_points(batch: Batch) -> list[str]:
    is_unjudged = np.isnan(batch.law.statistic[0]) & (batch.estimate[0] != 0)
    if not is_unjudged.any():
        return []
    return [
        f"The curves differ at t = {runs_of(batch.grid.t, is_unjudged)}, but the design gives no "
        "standard error there, as the lowest incomes are all the same. The finding leaves those "
        "points undecided, so look at their ordinates: they may hide a crossing."
    ]
