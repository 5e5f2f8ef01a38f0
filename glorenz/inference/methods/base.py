"""What a test method states about itself, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch, Resampling
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, SamplingDesign
from glorenz.inference.hypotheses import Null, Side
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.resampling.null_distribution import chi_square_pvalue, student_pvalue


class Outcome(NamedTuple):
    """A test's result by row, and also by t if it tests a curve at each t."""

    statistic: Floats
    pvalue: Floats | None = None  # None if the statistic is chi-square with 1 df

    def pvalues(self) -> Floats:
        return chi_square_pvalue(self.statistic) if self.pvalue is None else self.pvalue


def asymptotic_outcome(
    batch: Batch, side: Side, statistic: Floats, direction: Callable[[], Floats]
) -> Outcome:
    """For a statistic whose signed root is normal in the limit, or Student's t under a design.

    `direction` gives that sign. A two-sided chi-square test does not call it, which saves time.
    """
    df = batch.design.degrees_of_freedom
    if side is Side.BOTH and df is None:
        return Outcome(statistic)
    z = np.copysign(np.sqrt(statistic), direction())
    return Outcome(statistic, student_pvalue(z, side, df))


class Scope(IntEnum):
    """The data for which a test has a sound form. Each scope includes those before it."""

    PAPER = 0  # generalized Lorenz curves of independent, unweighted samples
    UNCLUSTERED = 1  # any measure, with weights or pairs
    EXCHANGEABLE = 2  # clusters that can be permuted, or any survey under the guarded test
    ANY = 3


@dataclass(frozen=True)
class Method:
    """A test: its null, how to compute it, and the data for which it has a form."""

    description: str
    function: Callable[[Batch, Side], Outcome]
    null: Null = Null.EQUAL
    scope: Scope = Scope.ANY
    limits: Callable[[Batch, float, Side], Interval] | None = None
    rests_on: Literal["permutations", "resamples", "normals"] | None = None  # random draws
    # The method's identity in stored results. Raise it whenever the same samples would give
    # other results, so that counts of the old definition are never added to those of the new.
    revision: int = 1

    # Where these are None, the batch decides.
    measure: Measure | None = None
    draws: int | None = None
    resampling: Resampling | None = None

    @property
    def permutes(self) -> bool:
        """Whether it uses `Batch.null_distribution`, and so has a guarded form.

        In a survey whose PSUs cannot be permuted, its standard form uses Student's t instead.
        """
        return self.rests_on == "permutations"

    @property
    def is_random(self) -> bool:
        """Whether it makes `Batch.draws` random draws of any kind."""
        return self.rests_on is not None

    def compute(self, batch: Batch) -> Outcome:
        batch = self._own(batch)
        outcome = self.function(batch, self.null.side)
        if batch.measure.is_curve:
            return outcome
        return Outcome(outcome.statistic[:, 0], outcome.pvalues()[:, 0])  # an index has one point

    @property
    def interval(self) -> Callable[[Batch, float], Interval] | None:
        """The function from a batch and a confidence level to the limits, if the test has any."""
        if (limits := self.limits) is None:
            return None
        return lambda batch, level: limits(self._own(batch), level, self.null.side)

    def obstacle(self, measure: Measure, design: SamplingDesign, weighted: bool) -> str | None:
        """The feature of such data for which the test has no form, in words. None if it has one."""
        if self.permutes and self.resampling == "auto":
            return None
        if self.permutes and self.resampling == "guarded":
            return "paired samples under the guarded test" if design == PAIRED else None
        if self.scope < Scope.EXCHANGEABLE and design.is_survey:
            return design.noun
        if self.scope < Scope.ANY and design.unit is None:
            return "a survey whose PSUs cannot be permuted"
        if self.scope is not Scope.PAPER:
            return None
        if design != INDEPENDENT:
            return design.noun
        if weighted:
            return "sampling weights"
        return None if measure == GENERALIZED else f"the {measure.noun}"

    def _own(self, batch: Batch) -> Batch:
        return batch.of(self.measure, self.draws, self.resampling)
