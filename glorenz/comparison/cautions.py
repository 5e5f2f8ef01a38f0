"""Where these data put a method that the user has named far from its level.

The defaults get no such caution, as they allow for all of this themselves.
"""

from typing import Any

import numpy as np

from glorenz.arrays import Booleans
from glorenz.comparison.recipe import Recipe
from glorenz.inference import BRADLEY
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.designs.survey import Survey
from glorenz.inference.diagnostics import (
    FEW_UNITS,
    NEAR_ZERO,
    diagnose_jel,
    has_uncertain_mean,
    is_too_far_out,
    is_too_small,
)
from glorenz.inference.findings import runs_of
from glorenz.inference.methods import METHODS
from glorenz.inference.methods.base import Scope
from glorenz.inference.resampling.auto import FEW_DEGREES, effective_size, has_unlike_weights

_TIE_SHIFT = 0.5  # ties distort a test if they move an ordinate by more standard errors
_DEFAULT_IS_SAFER = "The default method, cautious, is safer."
_AUTO_IS_SAFER = "Without --resampling standard, the finding is safer."


def cautions_for(recipe: Recipe, names: list[str], batch: Batch) -> list[str]:
    """Sentences for the user, each with its remedy."""
    return [
        *_about_the_paper(recipe, batch),
        *_about_means(recipe, names, batch),
        *_about_the_design(recipe, names, batch),
        *_about_effective_sizes(recipe, batch),
        *_about_unlike_weights(recipe, batch),
    ]


def points_with_few_values(batch: Batch, *, with_adf: bool = False) -> Booleans:
    """By t, whether the samples are too small there for a test from large-sample theory."""
    size, t = min(_effective_sizes(batch)), batch.grid.t
    if batch.is_weighted or batch.design.unit is None:
        return batch.can_differ & is_too_small(size, t, batch.measure)
    # In a survey, `adf` is judged by the design's degrees of freedom instead.
    with_adf = with_adf and not batch.design.is_survey
    return batch.can_differ & is_too_far_out(size, t, batch.measure, with_adf=with_adf)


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
                f"{listed(ratio, is_off, '.2g')}). There {used} {effect}. Rely on cautious or perm."
            )
    is_tied = shift > _TIE_SHIFT
    if is_tied.any():
        cautions.append(
            f"Ties at the quantile distort {used} at t = {listed(t, is_tied, 'g')}: the whole tied "
            "block is taken in, which can reject where the ordinates are equal. "
            "Rely on cautious or perm."
        )
    return cautions


def _about_means(recipe: Recipe, names: list[str], batch: Batch) -> list[str]:
    """Caution against dividing by a mean near 0."""
    used = " and ".join(name for name in recipe.methods if name != "cautious")
    if not used or not batch.measure.is_relative:
        return []
    return [
        f"Negative incomes bring the mean of {name} within {NEAR_ZERO} standard errors of 0. "
        f"Lorenz curves divide by it, so {used} can find differences that are not there. "
        f"{_DEFAULT_IS_SAFER}"
        for name, sample in zip(names, (batch.x, batch.y), strict=True)
        if sample.values[0, 0] < 0 and has_uncertain_mean(sample).item()
    ]


def _about_the_design(recipe: Recipe, names: list[str], batch: Batch) -> list[str]:
    design = batch.design
    if not isinstance(design, Survey):
        return []
    if _finding_is_from_student(recipe, batch):
        effect = f"The finding can be false more often than its level says. {_AUTO_IS_SAFER}"
    elif "adf" in recipe.methods:
        effect = f"That makes adf unreliable. {_DEFAULT_IS_SAFER}"
    else:
        return []

    df = design.degrees_of_freedom or 0
    cautions = []
    if df < FEW_DEGREES:
        degrees = "degree" if df == 1 else "degrees"
        cautions.append(
            f"The design has only {df:g} {degrees} of freedom. With fewer than {FEW_DEGREES}, "
            f"p-values from Student's t are often too small, and intervals too short. {effect}"
        )
    for name, sample, own in zip(names, (batch.x, batch.y), design.designs, strict=True):
        count = own.units_holding(sample, FEW_UNITS).item()
        if count == 1:
            cautions.append(
                f"The group {name} lies in a single sampling unit, so the design shows no variance "
                f"for it, and the standard errors treat its curve as known exactly. {effect}"
            )
        elif count < FEW_UNITS and df >= FEW_DEGREES:
            cautions.append(
                f"As far as the design shows, the group {name} lies in only {count} of the "
                "sampling units, so its standard errors have far fewer degrees of freedom than "
                f"{df:g}. {effect}"
            )
    return cautions


def _about_effective_sizes(recipe: Recipe, batch: Batch) -> list[str]:
    used = [name for name in recipe.methods if name in ("adf", "cjel")]
    is_unreliable = points_with_few_values(batch, with_adf="adf" in used)
    remedy = _DEFAULT_IS_SAFER
    if _finding_is_from_student(recipe, batch):
        used.append("the finding")
        remedy = f"{_how_to_avoid_few_values(batch, is_unreliable)} {_AUTO_IS_SAFER}"
    if not used or not is_unreliable.any():
        return []
    x_size, y_size = _effective_sizes(batch)
    which = "With these weights the effective" if batch.is_weighted else "The"
    return [
        f"{which} sample sizes are {x_size:,.0f} and {y_size:,.0f}. That makes "
        f"{' and '.join(used)} unreliable at t = {runs_of(batch.grid.t, is_unreliable)}, where "
        f"p-values and intervals can overstate the evidence. {remedy}"
    ]


def _how_to_avoid_few_values(batch: Batch, is_unreliable: Booleans) -> str:
    if (batch.can_differ & ~is_unreliable).any():
        return "Leave those points out with --t."
    if not is_too_small(min(_effective_sizes(batch)), np.array([0.5]), batch.measure).any():
        return "Choose points nearer to 0.5 with --t."
    return "Every t needs an effective size of 50 or more, so use larger groups, or pool years."


def _about_unlike_weights(recipe: Recipe, batch: Batch) -> list[str]:
    is_permuted_plainly = recipe.resampling == "standard" and batch.design == INDEPENDENT
    if not (is_permuted_plainly and has_unlike_weights(batch.x, batch.y).item()):
        return []
    return [
        f"One group has an effective size of only {min(_effective_sizes(batch)):,.0f}, and less "
        "even weights than the other. The finding and the band can then be false more often than "
        f"their level says. {_AUTO_IS_SAFER}"
    ]


def _finding_is_from_student(recipe: Recipe, batch: Batch) -> bool:
    """Whether it rests on Student's t because the user said so."""
    return recipe.resampling == "standard" and batch.design.unit is None


def _effective_sizes(batch: Batch) -> list[float]:
    return [effective_size(sample).item() for sample in (batch.x, batch.y)]
