"""Where these data put a test far from its nominal level."""

from typing import Any

import numpy as np

from glorenz.arrays import Booleans
from glorenz.comparison.loading.samples import Samples
from glorenz.comparison.recipe import Recipe
from glorenz.inference import BRADLEY
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.designs.survey import Survey
from glorenz.inference.diagnostics import (
    FEW_DEGREES,
    FEW_UNITS,
    NEAR_ZERO,
    diagnose_jel,
    effective_size,
    has_doubtful_mean,
    has_unlike_weights,
    is_too_small,
)
from glorenz.inference.findings import runs_of
from glorenz.inference.measures import GINI
from glorenz.inference.methods import METHODS
from glorenz.inference.methods.base import Scope

_TIE_SHIFT = 0.5  # ties distort a test if they move an ordinate by more standard errors


def cautions_for(recipe: Recipe, samples: Samples, batch: Batch) -> list[str]:
    """Sentences for the user, each with its remedy."""
    return [
        *_about_the_paper(recipe, batch),
        *_about_the_design(samples.names, batch),
        *_about_effective_sizes(batch),
        *_about_unjudged_points(batch),
        *_about_means(recipe, samples.names, batch),
    ]


def _about_the_paper(recipe: Recipe, batch: Batch) -> list[str]:
    """Caution where the paper's jel and ajel miss their level on these data."""
    used = " and ".join(name for name in recipe.methods if METHODS[name].scope is Scope.PAPER)
    if not used:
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
    is_tied = shift > _TIE_SHIFT
    if is_tied.any():
        cautions.append(
            f"Ties at the quantile distort {used} at t = {listed(t, is_tied, 'g')}: the whole tied "
            "block is taken in, which can reject where the ordinates are equal. "
            "Rely on cjel or perm."
        )
    return cautions


def _about_effective_sizes(batch: Batch) -> list[str]:
    is_permuted = batch.design.unit is not None
    if is_permuted and not batch.is_weighted:
        return []
    sizes = [effective_size(sample)[0] for sample in (batch.x, batch.y)]
    is_off = batch.can_differ & is_too_small(min(sizes), batch.grid.t, batch.measure)
    cautions = []
    if is_off.any():
        used = " and ".join(m for m in dict.fromkeys(batch.methods) if not METHODS[m].permutes)
        which = "With these weights the effective" if batch.is_weighted else "The"
        remedy = (
            "The finding, the band and --method perm are safer."
            if is_permuted
            else "So can the finding and the band. Leave those points out with --t."
        )
        cautions.append(
            f"{which} sample sizes are {sizes[0]:,.0f} and {sizes[1]:,.0f}. That makes the "
            f"p-values and intervals of {used} unreliable at t = {runs_of(batch.grid.t, is_off)}, "
            f"where they can overstate the evidence. {remedy}"
        )
    if batch.design == INDEPENDENT and has_unlike_weights(batch.x, batch.y):
        cautions.append(
            f"One group has an effective size of only {min(sizes):,.0f}, and much less even "
            "weights than the other. The finding and the band can then be false more often than "
            "their level says, so trust them only if the p-values are far below it."
        )
    return cautions


def _about_the_design(names: list[str], batch: Batch) -> list[str]:
    survey = batch.design
    if not isinstance(survey, Survey):
        return []
    df = survey.degrees_of_freedom or 0
    cautions = []
    remedy = (
        "Rely on the finding, the band and --method perm, which permute whole PSUs."
        if survey.unit
        else "The finding can be false more often than its level says, so treat it as tentative."
    )
    if df < FEW_DEGREES:
        degrees = "degree" if df == 1 else "degrees"
        cautions.append(
            f"The design has only {df:g} {degrees} of freedom. With fewer than "
            f"{FEW_DEGREES}, p-values from t and F are often too small, and intervals too short. "
            + remedy
        )
    for name, design, sample in zip(names, survey.designs, (batch.x, batch.y), strict=True):
        count = design.units_holding(sample, FEW_UNITS)
        if count == 1 and not survey.unit:
            cautions.append(
                f"The group {name} lies in a single sampling unit, so the design shows no variance "
                "for it, and every test treats its curve as known exactly. Do not quote the "
                "finding or the p-values. Use a larger group."
            )
        elif count < FEW_UNITS and df >= FEW_DEGREES:
            cautions.append(
                f"As far as the design shows, the group {name} lies in only {count} of the "
                "sampling units, so its standard errors have far fewer degrees of freedom than "
                f"{df:g}. {remedy}"
            )
    return cautions


def _about_unjudged_points(batch: Batch) -> list[str]:
    is_unjudged = np.isnan(batch.null_distribution.statistic[0]) & (batch.estimate[0] != 0)
    if not is_unjudged.any():
        return []
    return [
        f"The curves differ at t = {runs_of(batch.grid.t, is_unjudged)}, but the design gives "
        "their difference no standard error there. That happens where the lowest incomes are all "
        "the same, where all pairs differ by one amount, or where a replicate's mean is not above "
        "0. The finding leaves those points undecided, so look at their ordinates."
    ]


def _about_means(recipe: Recipe, names: list[str], batch: Batch) -> list[str]:
    """Caution against dividing by a mean near 0. Under --log all incomes are above 0."""
    if not batch.measure.is_relative and (recipe.log or not batch.of(GINI).is_defined.all()):
        return []
    return [
        f"Negative incomes bring the mean of {name} within {NEAR_ZERO} standard errors of 0. "
        "Lorenz curves and Gini indices divide by it, so their tests can find differences that are "
        "not there. Rely on the generalized Lorenz curves."
        for name, sample in zip(names, (batch.x, batch.y), strict=True)
        if has_doubtful_mean(sample)
    ]
