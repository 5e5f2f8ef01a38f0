"""Pairs of sorted samples, and the work on them that several tests can share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.difference import Difference
from glorenz.inference.kernels.likelihood.statistics import STATISTICS, AsymptoticTests
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.measures.inequality import sign_of_mean
from glorenz.inference.resampling.asymptotic import NormalModel
from glorenz.inference.resampling.null_distribution import (
    NullDistribution,
    PermutationDistribution,
    StudentDistribution,
)
from glorenz.inference.resampling.permutation import relabellings
from glorenz.inference.samples import Grid, Sample

_MATRIX_ENTRIES = 1 << 20
_FEW_VALUES = 1 << 10  # in both samples; with no more, setting up a kernel takes noticeable time

T = TypeVar("T")


class Setting(NamedTuple):
    """What is compared, and how it was sampled."""

    measure: Measure
    design: SamplingDesign
    is_weighted: bool

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's setting, for which one kernel has all asymptotic tests."""
        return self == (GENERALIZED, INDEPENDENT, False)


@dataclass(eq=False)
class Batch:
    """Each row of x is compared with the same row of y."""

    x: Sample
    y: Sample
    grid: Grid
    methods: Collection[str]  # the tests that will be asked for
    rng: Callable[[str], np.random.Generator]  # a generator for each named purpose
    draws: int  # relabellings, or normal draws
    progress: Callable[[int], object] | None = None  # told how many more relabellings are done
    threads: int = 1  # for relabelling large samples; the result is the same for any number
    measure: Measure = GENERALIZED
    design: SamplingDesign = INDEPENDENT
    _kept: dict[object, Any] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what holds local functions, so that a test's result can be pickled."""
        derived = "difference", "studentised", "_normal_model"
        return {k: v for k, v in vars(self).items() if k not in derived} | {"progress": None}

    def of(self, measure: Measure | None) -> "Batch":
        """The same samples under another measure. An index has a grid of one point."""
        if measure is None or measure == self.measure:
            return self
        if measure.name not in self._kept:
            grid = self.grid if measure.is_curve else replace(self.grid, t=np.ones(1))
            self._kept[measure.name] = replace(self, measure=measure, grid=grid)
        return self._kept[measure.name]

    def once(self, compute: Callable[["Batch"], T]) -> T:
        """`compute(self)`, which is kept for the other tests that need it."""
        if compute not in self._kept:
            self._kept[compute] = compute(self)
        return self._kept[compute]

    @property
    def is_weighted(self) -> bool:
        return self.x.weights is not None or self.y.weights is not None

    @property
    def setting(self) -> Setting:
        return Setting(self.measure, self.design, self.is_weighted)

    @cached_property
    def can_differ(self) -> Booleans:
        """By t, whether the two samples can differ there."""
        return ~self.measure.fixed(self.grid.t)

    @cached_property
    def is_defined(self) -> Booleans:
        """By row, whether both samples have the measure."""
        if not self.measure.is_relative:
            return np.ones(len(self.x.values), bool)
        return (sign_of_mean(self.x) > 0) & (sign_of_mean(self.y) > 0)

    @cached_property
    def samples(self) -> tuple[Sample, Sample]:
        """x and y. A row without the measure is made constant, so that its tests are undefined."""
        if self.is_defined.all():
            return self.x, self.y
        x, y = (
            s._replace(values=np.where(self.is_defined[:, None], s.values, 1.0))
            for s in (self.x, self.y)
        )
        return x, y

    @cached_property
    def asymptotic(self) -> dict[str, Floats]:
        """The wanted asymptotic statistics in the paper's setting, from one pass."""
        grid, names = self.grid, tuple(name for name in STATISTICS if name in self.methods)
        tests = grid.scratch.get(names) or AsymptoticTests(grid, list(names))
        if grid.n1 + grid.n2 <= _FEW_VALUES:
            grid.scratch[names] = tests
        statistics = tests(self.x.values, self.y.values)
        return {name: statistics[..., i] for i, name in enumerate(names)}

    @cached_property
    def difference(self) -> Difference:
        return Difference(*self.samples, self.grid.t, self.measure, self.design)

    @cached_property
    def studentised(self) -> Difference:
        """The difference and standard error that `law` is about."""
        if self.design.unit is None:
            return self.difference
        return Difference(*self.samples, self.grid.t, self.measure, self.design, studentised=True)

    @property
    def estimate(self) -> Floats:
        """x - y by row and t, in the incomes' own unit."""
        d = self.difference
        return np.where(self.is_defined[:, None], d.estimate * d.scale, np.nan)

    @cached_property
    def _normal_model(self) -> NormalModel:
        return NormalModel(self.difference, self.design.degrees_of_freedom)

    def by_normal_model(self, compute: Callable[[NormalModel], tuple[Floats, ...]]) -> list[Floats]:
        """The arrays that `compute` gives. It gets a few rows at a time, to bound the memory."""
        t, df, rows = self.grid.t, self.design.degrees_of_freedom, len(self.x.values)
        width = len(t) if self.design == INDEPENDENT else max(len(t), self.grid.n1 + self.grid.n2)
        step, parts = max(_MATRIX_ENTRIES // (len(t) * width), 1), []
        if rows <= step:
            return list(compute(self._normal_model))
        for start in range(0, rows, step):
            x, y = (sample.rows(slice(start, start + step)) for sample in self.samples)
            parts.append(compute(NormalModel(Difference(x, y, t, self.measure, self.design), df)))
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    @cached_property
    def null_distribution(self) -> NullDistribution:
        """The studentised differences, and their law if the two populations are the same."""
        unit, df = self.design.unit, self.design.degrees_of_freedom
        statistic = np.full((len(self.x.values), len(self.grid.t)), np.nan)
        if not self.can_differ.any():
            nothing = np.zeros((len(statistic), self.draws))
            return StudentDistribution(statistic, nothing, nothing, df)
        if unit is None:
            rng, scales, z = self.rng("normals"), self.rng("scales"), self.difference.z
            highest, lowest = self.by_normal_model(lambda m: m.extremes(rng, scales, self.draws))
            return StudentDistribution(z * np.abs(z), highest, lowest, df)
        found = relabellings(
            *self.samples,
            self.grid.t[self.can_differ],
            measure=self.measure.name,
            unit=unit,
            rng=self.rng("relabelling"),
            draws=self.draws,
            progress=self.progress,
            threads=self.threads,
        )
        statistic[:, self.can_differ] = found.statistic
        statistic[~self.is_defined] = np.nan
        return PermutationDistribution(
            statistic, found.highest, found.lowest, found, self.can_differ
        )
