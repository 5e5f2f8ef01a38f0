"""Pairs of sorted samples, and the work on them that several tests can share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.difference import Difference
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.resampling.asymptotic import NormalModel
from glorenz.inference.resampling.guarded import GuardedDistribution, guarded_test
from glorenz.inference.resampling.null_distribution import (
    NullDistribution,
    PermutationDistribution,
    Progress,
    StudentDistribution,
)
from glorenz.inference.resampling.permutation import permutation_test
from glorenz.inference.samples import Grid, Sample, slices, with_ties_in_order

Resampling: TypeAlias = Literal["standard", "guarded"]

# The purpose whose generator draws the permutations. It seeds that generator, so it cannot change.
PERMUTATIONS = "relabelling"

_MATRIX_ENTRIES = 1 << 20  # held at once for covariance matrices

T = TypeVar("T")


@dataclass(eq=False)
class Batch:
    """Each row of x is compared with the same row of y. In a study, a row is a replication."""

    x: Sample
    y: Sample
    grid: Grid
    methods: Collection[str]  # the tests that will be asked for, which a kernel may do in one pass
    rng: Callable[[str], np.random.Generator]  # a generator for each named purpose
    draws: int  # B, for any test that draws: of permutations, resamples or normal vectors
    progress: Progress | None = None
    threads: int = 1  # for large samples; the result is the same for any number
    measure: Measure = GENERALIZED
    design: SamplingDesign = INDEPENDENT
    resampling: Resampling = "standard"
    _kept: dict[object, Any] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what holds local functions or kernels, so that a result can be pickled."""
        derived = "difference", "upper_difference", "_normal_model"
        state = {name: value for name, value in vars(self).items() if name not in derived}
        return state | {"progress": None, "_kept": {}}

    def of(
        self,
        measure: Measure | None = None,
        draws: int | None = None,
        resampling: Resampling | None = None,
    ) -> "Batch":
        """The same samples with some choices changed. An index has a grid of one point."""
        measure = measure or self.measure
        draws = draws or self.draws
        resampling = resampling or self.resampling
        choices = measure, draws, resampling
        if choices == (self.measure, self.draws, self.resampling):
            return self
        if choices not in self._kept:
            grid = self.grid if measure.is_curve else replace(self.grid, t=np.ones(1))
            self._kept[choices] = replace(
                self, grid=grid, measure=measure, draws=draws, resampling=resampling
            )
        return self._kept[choices]

    def once(self, compute: Callable[["Batch"], T]) -> T:
        """`compute(self)`, which is kept for the other tests that need it."""
        if compute not in self._kept:
            self._kept[compute] = compute(self)
        return self._kept[compute]

    @property
    def is_weighted(self) -> bool:
        return self.x.weights is not None or self.y.weights is not None

    @property
    def is_permuted(self) -> bool:
        """Whether `null_distribution` comes from permutations, and not from Student's t."""
        return self.resampling == "guarded" or self.design.unit is not None

    @cached_property
    def can_differ(self) -> Booleans:
        """By t, whether the two samples can differ there."""
        return ~self.measure.fixed(self.grid.t)

    @cached_property
    def is_defined(self) -> Booleans:
        """By row, whether both samples have the measure."""
        domain = self.measure.domain
        return domain.holds(self.x) & domain.holds(self.y)

    @cached_property
    def samples(self) -> tuple[Sample, Sample]:
        """x and y. A row without the measure is made constant, so that its tests are undefined."""
        if self.is_defined.all():
            return self.x, self.y
        is_defined = self.is_defined[:, None]
        return (
            self.x._replace(values=np.where(is_defined, self.x.values, 1.0)),
            self.y._replace(values=np.where(is_defined, self.y.values, 1.0)),
        )

    @cached_property
    def difference(self) -> Difference:
        """x - y, with the design's variance."""
        return Difference(*self.samples, self.grid.t, self.measure, self.design)

    @cached_property
    def upper_difference(self) -> Difference:
        """x - y with the upper quantile, whose scores `cjel` takes, and whose variance `perm`."""
        return Difference(*self.samples, self.grid.t, self.measure, self.design, as_in_perm=True)

    @property
    def tested_difference(self) -> Difference:
        """The one of those two whose z has the `null_distribution`."""
        if self.resampling == "standard" and self.is_permuted:
            return self.upper_difference
        return self.difference

    @property
    def estimate(self) -> Floats:
        """x - y by row and t, on the incomes' own scale."""
        d = self.difference
        return np.where(self.is_defined[:, None], d.estimate * d.scale, np.nan)

    @cached_property
    def null_distribution(self) -> NullDistribution:
        """The studentised differences, and their distribution if the populations are the same."""
        if not self.can_differ.any():
            undefined = np.full((len(self.x.values), len(self.grid.t)), np.nan)
            zeros = np.zeros((len(undefined), self.draws))
            return StudentDistribution(undefined, zeros, zeros, None)
        if self.resampling == "guarded":
            return self._guarded_distribution()
        if self.is_permuted:
            return self._permutation_distribution()
        return self._student_distribution()

    def _permutation_distribution(self) -> PermutationDistribution:
        found = permutation_test(
            *self.samples,
            self.grid.t[self.can_differ],
            measure=self.measure,
            design=self.design,
            rng=self.rng(PERMUTATIONS),
            draws=self.draws,
            progress=self.progress,
            threads=self.threads,
        )
        return PermutationDistribution.of(found, self.can_differ, self.is_defined)

    def _guarded_distribution(self) -> GuardedDistribution:
        x, y = self.samples
        found = guarded_test(
            with_ties_in_order(x),
            with_ties_in_order(y),
            self.grid.t[self.can_differ],
            self.difference.signed_square[:, self.can_differ],
            measure=self.measure,
            design=self.design,
            rng=self.rng("guarded"),
            draws=self.draws,
            progress=self.progress,
            threads=self.threads,
        )
        ways = [PermutationDistribution.of(way, self.can_differ, self.is_defined) for way in found]
        return GuardedDistribution(ways[0].statistic, ways)

    def _student_distribution(self) -> StudentDistribution:
        for_normals, for_scales = self.rng("normals"), self.rng("scales")
        highest, lowest = self.by_normal_model(
            lambda model: model.extremes(for_normals, for_scales, self.draws)
        )
        z = self.difference.z
        return StudentDistribution(z * np.abs(z), highest, lowest, self.design.degrees_of_freedom)

    def by_normal_model(self, compute: Callable[[NormalModel], tuple[Floats, ...]]) -> list[Floats]:
        """The arrays that `compute` gives. It gets a few rows at a time, to bound the memory."""
        t, n = self.grid.t, self.grid.n1 + self.grid.n2
        # Any other design holds each sampling unit's deviation at each t.
        entries_per_row = len(t) * (len(t) if self.design == INDEPENDENT else max(len(t), n))
        blocks = slices(len(self.x.values), _MATRIX_ENTRIES // entries_per_row)
        if len(blocks) == 1:
            return list(compute(self._normal_model))

        results = []
        for rows in blocks:
            x, y = (sample.rows(rows) for sample in self.samples)
            difference = Difference(x, y, t, self.measure, self.design)
            results.append(compute(NormalModel(difference, self.design.degrees_of_freedom)))
        return [np.concatenate(arrays) for arrays in zip(*results, strict=True)]

    @cached_property
    def _normal_model(self) -> NormalModel:
        return NormalModel(self.difference, self.design.degrees_of_freedom)
