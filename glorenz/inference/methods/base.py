"""What a test method states about itself, and what it returns. `methods` has the methods."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch, Setting
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.hypotheses import Null, Side
from glorenz.inference.intervals import Interval
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.resampling.null_distribution import chi_square_pvalue
from glorenz.inference.resampling.permutation import permutation_kernels


class Outcome(NamedTuple):
    """A test's result by row, and also by t if the test is pointwise."""

    statistic: Floats
    pvalue: Floats | None = None  # None if the statistic is chi-square with 1 df

    def pvalues(self) -> Floats:
        return chi_square_pvalue(self.statistic) if self.pvalue is None else self.pvalue


class Scope(IntEnum):
    """The data for which a test has a sound form. Each scope includes those before it."""

    PAPER = 0  # generalized Lorenz curves of independent, unweighted samples
    UNCLUSTERED = 1  # any measure, with weights or pairs
    EXCHANGEABLE = 2  # clusters that can be relabelled
    ANY = 3


@dataclass(frozen=True)
class Method:
    """A test: its null, how to compute it, and what that needs."""

    description: str
    function: Callable[[Batch, Side], Outcome]
    null: Null = Null.EQUAL
    scope: Scope = Scope.ANY
    measure: Measure | None = None  # what it compares, if that is not the chosen curve
    limits: Callable[[Batch, float, Side], Interval] | None = None
    function_kernels: Callable[[Setting], list[Kernel]] | None = None  # but those of relabelling
    limits_kernels: Callable[[Setting], list[Kernel]] | None = None
    permutes: bool = False  # it rests on `Batch.law`
    draws_normals: bool = False

    @property
    def resamples(self) -> bool:
        """Whether its cost grows with `Batch.draws`."""
        return self.permutes or self.draws_normals

    def compute(self, batch: Batch) -> Outcome:
        return self.function(batch.of(self.measure), self.null.side)

    @property
    def interval(self) -> Callable[[Batch, float], Interval] | None:
        """The function from a batch and a confidence level to the limits, if the test has any."""
        if (limits := self.limits) is None:
            return None
        return lambda batch, level: limits(batch.of(self.measure), level, self.null.side)

    def kernels(
        self,
        curve: Measure = GENERALIZED,
        design: SamplingDesign = INDEPENDENT,
        weighted: bool = False,
        *,
        interval: bool = False,
    ) -> list[Kernel]:
        """The compiled code that the test runs on such data, and with `interval` its limits too."""
        measure = self.measure or curve
        sources = [self.function_kernels, self.limits_kernels if interval else None]
        kernels = [k for f in sources if f for k in f(Setting(measure, design, weighted))]
        if self.permutes and design.unit:
            kernels += permutation_kernels(measure.name, design.unit, weighted)
        return kernels

    def obstacle(self, curve: Measure, design: SamplingDesign, weighted: bool) -> str | None:
        """The feature of such data for which the test has no form, in words. None if it has one."""
        obstacles = (
            (Scope.EXCHANGEABLE, design.is_survey, design.noun),
            (Scope.ANY, design.unit is None, "a survey whose PSUs cannot be relabelled"),
            (Scope.UNCLUSTERED, design != INDEPENDENT, design.noun),
            (Scope.UNCLUSTERED, weighted, "sampling weights"),
            (Scope.UNCLUSTERED, curve != GENERALIZED, f"the {curve.noun}"),
        )
        return next((what for need, is_so, what in obstacles if is_so and self.scope < need), None)
