"""Where two groups are too small for their design or their weights, and which test that calls for.

docs/choosing-a-test.md gives the sizes of the tests on both sides of each limit.
"""

from dataclasses import dataclass

from glorenz.arrays import Booleans
from glorenz.comparison.recipe import Recipe
from glorenz.inference.batch import Batch, Resampling
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.designs.survey import Survey
from glorenz.inference.diagnostics import (
    FEW_DEGREES,
    FEW_UNITS,
    effective_size,
    has_unlike_weights,
    is_too_far_out,
    is_too_small,
)


@dataclass(frozen=True, eq=False)
class Weaknesses:
    """What makes the standard tests reject too often on these data."""

    effective_sizes: list[float]  # of x and y
    is_unreliable: Booleans  # by t, for `adf` and `cjel`
    has_unlike_weights: bool
    has_few_degrees: bool  # of freedom
    few_units: dict[int, int]  # for x (0) or y (1), its number of sampling units if that is small
    rests_on_student: bool  # whether the standard finding rests on Student's t

    @property
    def affect_the_finding(self) -> bool:
        """Permutations of values, pairs or PSUs withstand all of these but unlike weights."""
        is_small = self.has_few_degrees or self.few_units or self.is_unreliable.any()
        return self.has_unlike_weights or bool(self.rests_on_student and is_small)


def weaknesses_of(batch: Batch) -> Weaknesses:
    design, t = batch.design, batch.grid.t
    sizes = [effective_size(sample).item() for sample in (batch.x, batch.y)]
    rests_on_student = design.unit is None
    if batch.is_weighted or rests_on_student:
        is_unreliable = is_too_small(min(sizes), t, batch.measure)
    else:
        # In a survey, `adf` is judged by the design's degrees of freedom instead.
        with_adf = "adf" in batch.methods and not design.is_survey
        is_unreliable = is_too_far_out(min(sizes), t, batch.measure, with_adf=with_adf)
    has_few_degrees = False
    few_units = {}
    if isinstance(design, Survey):
        has_few_degrees = (design.degrees_of_freedom or 0) < FEW_DEGREES
        for side, sample in enumerate((batch.x, batch.y)):
            count = design.designs[side].units_holding(sample, FEW_UNITS)
            if count < FEW_UNITS:
                few_units[side] = count
    return Weaknesses(
        effective_sizes=sizes,
        is_unreliable=batch.can_differ & is_unreliable,
        has_unlike_weights=design == INDEPENDENT and has_unlike_weights(batch.x, batch.y),
        has_few_degrees=has_few_degrees,
        few_units=few_units,
        rests_on_student=rests_on_student,
    )


def chosen_resampling(recipe: Recipe, weaknesses: Weaknesses) -> Resampling:
    """The guarded test has less power, so `auto` takes it only where the standard one fails."""
    if recipe.resampling == "auto":
        is_guarded = weaknesses.affect_the_finding and not recipe.is_paired
    else:
        is_guarded = recipe.resampling == "guarded"
    return "guarded" if is_guarded else "standard"
