"""Where these data put a test far from its nominal level."""

from typing import Any

import numpy as np

from glorenz.arrays import Booleans
from glorenz.comparison.recipe import Recipe
from glorenz.comparison.weaknesses import Weaknesses
from glorenz.inference import BRADLEY
from glorenz.inference.batch import Batch
from glorenz.inference.diagnostics import (
    FEW_DEGREES,
    NEAR_ZERO,
    diagnose_jel,
    has_doubtful_mean,
    is_too_small,
)
from glorenz.inference.findings import Finding, runs_of
from glorenz.inference.measures import GINI
from glorenz.inference.methods import METHODS
from glorenz.inference.methods.base import Scope

_TIE_SHIFT = 0.5  # ties distort a test if they move an ordinate by more standard errors
_GUARDED_IS_SAFER = "With --resampling guarded, the finding is safer."


def cautions_for(
    recipe: Recipe, names: list[str], batch: Batch, weaknesses: Weaknesses
) -> list[str]:
    """Sentences for the user, each with its remedy."""
    return [
        *_about_the_paper(recipe, batch),
        *_about_unjudged_points(batch),
        *_about_means(recipe, names, batch),
        *_about_the_design(recipe, names, batch, weaknesses),
        *_about_effective_sizes(recipe, batch, weaknesses),
        *_about_unlike_weights(batch, weaknesses),
    ]


def about_the_guarded_test(recipe: Recipe) -> str:
    is_automatic = recipe.resampling == "auto"
    because = ", as the standard test rejects too often on such data" if is_automatic else ""
    return (
        "The finding, the band and the permutation p-values come from the guarded permutation "
        f"test{because}. It is glorenz's own test, and its "
        "evidence rests on simulation. It has less power than the standard test, which "
        "--resampling standard gives."
    )


def about_the_tail(finding: Finding, names: list[str]) -> str:
    dominated = names[1] if finding is Finding.X_DOMINATES else names[0]
    return (
        f"This finding rests on the tail: with one more income in {dominated}, twice its largest, "
        "the difference at t = 1 would not be significant. A sample often misses such people. To "
        "claim nothing about the top, end --t below 1."
    )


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


def _about_the_design(
    recipe: Recipe, names: list[str], batch: Batch, weaknesses: Weaknesses
) -> list[str]:
    if batch.resampling == "guarded":
        remedy = "The finding, the band and --method perm allow for that."
    elif batch.is_permuted:
        remedy = "Rely on the finding, the band and --method perm, which permute whole PSUs."
    elif recipe.is_paired:
        remedy = (
            "The finding can be false more often than its level says, so treat it as tentative."
        )
    else:
        remedy = f"The finding can be false more often than its level says. {_GUARDED_IS_SAFER}"
    df = batch.design.degrees_of_freedom
    cautions = []
    if weaknesses.has_few_degrees:
        degrees = "degree" if df == 1 else "degrees"
        cautions.append(
            f"The design has only {df:g} {degrees} of freedom. With fewer than {FEW_DEGREES}, "
            f"p-values from t and F are often too small, and intervals too short. {remedy}"
        )
    for side, count in weaknesses.few_units.items():
        if count == 1 and weaknesses.rests_on_student:
            cautions.append(
                f"The group {names[side]} lies in a single sampling unit, so the design shows no "
                "variance for it, and the standard errors treat its curve as known exactly. Do not "
                "quote the finding or the p-values. Use a larger group."
            )
        elif not weaknesses.has_few_degrees:
            cautions.append(
                f"As far as the design shows, the group {names[side]} lies in only {count} of the "
                "sampling units, so its standard errors have far fewer degrees of freedom than "
                f"{df:g}. {remedy}"
            )
    return cautions


def _about_effective_sizes(recipe: Recipe, batch: Batch, weaknesses: Weaknesses) -> list[str]:
    if not weaknesses.is_unreliable.any():
        return []
    x_size, y_size = weaknesses.effective_sizes
    used = [
        name
        for name in dict.fromkeys(batch.methods)
        if not METHODS[name].permutes and METHODS[name].scope is not Scope.PAPER
    ]
    which = "With these weights the effective" if batch.is_weighted else "The"
    points = runs_of(batch.grid.t, weaknesses.is_unreliable)
    if not weaknesses.rests_on_student:
        remedy = "The finding, the band and --method perm are safer."
    elif batch.resampling == "guarded":
        remedy = "So can the finding of the standard test. Rely on the band and --method perm."
    else:
        remedy = f"So can the finding and the band. {_how_to_avoid_few_values(batch, weaknesses)}"
        if not recipe.is_paired:
            remedy += f" {_GUARDED_IS_SAFER}"
    return [
        f"{which} sample sizes are {x_size:,.0f} and {y_size:,.0f}. That makes the p-values and "
        f"intervals of {' and '.join(used)} unreliable at t = {points}, where they can overstate "
        f"the evidence. {remedy}"
    ]


def _how_to_avoid_few_values(batch: Batch, weaknesses: Weaknesses) -> str:
    if (batch.can_differ & ~weaknesses.is_unreliable).any():
        return "Leave those points out with --t."
    if not is_too_small(min(weaknesses.effective_sizes), np.array([0.5]), batch.measure).any():
        return "Choose points nearer to 0.5 with --t."
    return "Every t needs an effective size of 50 or more, so use larger groups, or pool years."


def _about_unlike_weights(batch: Batch, weaknesses: Weaknesses) -> list[str]:
    if not weaknesses.has_unlike_weights:
        return []
    if batch.resampling == "guarded":
        effect = (
            "The finding and the band allow for that, unless the chance of being sampled depends "
            "on the income in one group only."
        )
    else:
        effect = (
            "The finding and the band can then be false more often than their level says, so "
            f"trust them only if the p-values are far below it. {_GUARDED_IS_SAFER}"
        )
    return [
        f"One group has an effective size of only {min(weaknesses.effective_sizes):,.0f}, and much "
        f"less even weights than the other. {effect}"
    ]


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
