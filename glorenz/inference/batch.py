"""Pairs of sorted samples, and the work on them that several tests can share."""

from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.difference import Difference
from glorenz.inference.measures import GENERALIZED, Measure
from glorenz.inference.resampling.asymptotic import NormalModel
from glorenz.inference.resampling.auto import lies_in_one_unit, needs_guard
from glorenz.inference.resampling.guarded import GuardedDistribution, guarded_test
from glorenz.inference.resampling.null_distribution import (
    MOST_KEPT,
    Exceedances,
    MixedDistribution,
    NullDistribution,
    PermutationDistribution,
    Progress,
    StudentDistribution,
)
from glorenz.inference.resampling.permutation import permutation_test
from glorenz.inference.samples import Grid, Sample, position, slices, with_ties_in_order

# "auto" is guarded in the rows that need it. "normal" draws no permutations, for huge samples.
Resampling: TypeAlias = Literal["standard", "guarded", "auto", "normal"]
RESAMPLINGS = "auto", "standard", "guarded"  # those that a user can name

LEAST_BELOW = 2  # values of each sample below a quantile, for its t to enter a maximum or a finding

# The purpose whose generator draws the permutations. It seeds that generator, so it cannot change.
PERMUTATIONS = "relabelling"

_MATRIX_ENTRIES = 1 << 20  # held at once for covariance matrices
_MOST_IN_A_ROW = 250_000_000  # values of t times draws, whose statistics can be held at once

# These tests compare further statistics with the draws, so it saves time to keep them.
_NEED_THE_DRAWS = {"cautious", "dominance", "dominance_reverse"}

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

    @cached_property
    def is_guarded(self) -> Booleans:
        """By row, whether `null_distribution` is that of the guarded test."""
        if self.resampling == "auto":
            return needs_guard(self.x, self.y, self.design)
        return np.full(len(self.x.values), self.resampling == "guarded")

    @cached_property
    def lacks_variance(self) -> Booleans:
        """By group and row, whether it lies in a single PSU, for which `auto` has no sound test."""
        if self.resampling == "auto":
            return lies_in_one_unit(self.x, self.y, self.design)
        return np.zeros((2, len(self.x.values)), bool)

    @cached_property
    def can_differ(self) -> Booleans:
        """By t, whether the two samples can differ there."""
        return ~self.measure.fixed(self.grid.t)

    @cached_property
    def has_enough_values(self) -> Booleans:
        """By row and t, whether it can differ, and enters the largest z, the band and the finding.

        With fewer values below a quantile, z is so wild that it would drown the other t.
        """
        smaller_size = np.minimum(self.x.sizes, self.y.sizes)[:, None]
        return self.can_differ & (position(smaller_size, self.grid.t) >= LEAST_BELOW)

    @cached_property
    def statistic_in_maxima(self) -> Floats:
        """z |z| as it enters the largest z: 0 without variance, and NaN with too few values."""
        statistic = self.null_distribution.statistic
        return np.where(self.has_enough_values, np.where(np.isinf(statistic), 0, statistic), np.nan)

    @cached_property
    def has_band(self) -> Booleans:
        """By row and t, whether it enters the largest z, and has some variance."""
        (variance,) = self.by_tested_difference(lambda d: [d.variance])
        return ~np.isnan(self.statistic_in_maxima) & (variance > 0)

    @property
    def adjusted_pvalues(self) -> Floats:
        """At each t, the p-value of `maxt` that allows for testing the whole grid."""
        return self.null_distribution.adjusted_of(self.statistic_in_maxima)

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

    def by_tested_difference(
        self, compute: Callable[[Difference], Sequence[Floats]]
    ) -> Sequence[Floats]:
        """The arrays that `compute` gives, in each row for the difference whose z is tested."""
        if self.is_guarded.all() or not self._standard_test_permutes:
            return compute(self.difference)
        standard = compute(self.upper_difference)
        if not self.is_guarded.any():
            return standard
        both = zip(compute(self.difference), standard, strict=True)
        return [np.where(self.is_guarded[:, None], *arrays) for arrays in both]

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
        if self.is_guarded.all():
            return self._guarded_distribution()
        if self._standard_test_permutes:
            standard: NullDistribution = self._permutation_distribution()
        else:
            standard = self._student_distribution()
        if not self.is_guarded.any():
            return standard
        guarded_rows = np.flatnonzero(self.is_guarded)
        return MixedDistribution.of(standard, self._guarded_distribution(), guarded_rows)

    @property
    def _standard_test_permutes(self) -> bool:
        return self.design.unit is not None and self.resampling != "normal"

    def _permutation_distribution(self) -> PermutationDistribution:
        test = partial(_in_one_way, *self.samples, self.grid.t[self.can_differ])
        (way,) = self._draw(test, self.rng(PERMUTATIONS), np.arange(len(self.x.values)))
        return way

    def _guarded_distribution(self) -> GuardedDistribution:
        x, y = map(with_ties_in_order, self.samples)
        observed = self.difference.signed_square[:, self.can_differ]
        test = partial(guarded_test, x, y, self.grid.t[self.can_differ], observed)
        ways = self._draw(test, self.rng("guarded"), np.flatnonzero(self.is_guarded))
        return GuardedDistribution(ways[0].statistic, ways)

    def _draw(
        self, test: Callable[..., list[Exceedances]], rng: np.random.Generator, rows: Integers
    ) -> list[PermutationDistribution]:
        """Run a test that draws, on these rows. It gives a distribution for each of its ways."""
        test = partial(
            test,
            measure=self.measure,
            design=self.design,
            draws=self.draws,
            threads=self.threads,
            in_maxima=self.has_enough_values[:, self.can_differ],
        )
        in_a_row = int(self.can_differ.sum()) * self.draws
        may_need_draws = len(rows) == 1 or not self.measure.is_curve
        may_need_draws |= not _NEED_THE_DRAWS.isdisjoint(self.methods)
        keep = may_need_draws and len(rows) * in_a_row <= MOST_KEPT

        redraw = partial(_redraw, test, deepcopy(rng), rows, in_a_row)
        ways = test(rng=rng, rows=rows, keep=keep, progress=self.progress)
        is_defined = (self.is_defined & ~self.lacks_variance.any(axis=0))[rows]
        return [
            PermutationDistribution.of(found, self.can_differ, is_defined, partial(redraw, way))
            for way, found in enumerate(ways)
        ]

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

        results, df = [], self.design.degrees_of_freedom
        for rows in blocks:
            x, y = (sample.rows(rows) for sample in self.samples)
            difference = Difference(x, y, t, self.measure, self.design)
            results.append(compute(NormalModel(difference, df, self.has_enough_values[rows])))
        return [np.concatenate(arrays) for arrays in zip(*results, strict=True)]

    @cached_property
    def _normal_model(self) -> NormalModel:
        return NormalModel(self.difference, self.design.degrees_of_freedom, self.has_enough_values)


def _in_one_way(x: Sample, y: Sample, t: Floats, **options: Any) -> list[Exceedances]:
    return [permutation_test(x, y, t, **options)]


def _redraw(
    test: Callable[..., list[Exceedances]],
    rng: np.random.Generator,
    rows: Integers,
    in_a_row: int,
    way: int,
    part: slice,
) -> Exceedances:
    """The same draws again for a part of the rows, from `rng` as it was before the first time."""
    if in_a_row > _MOST_IN_A_ROW:
        raise InputError(
            f"The permutations times the values of t are {in_a_row:,}. Cautious limits take at "
            f"most {_MOST_IN_A_ROW:,}, so use fewer of either."
        )
    return test(rng=deepcopy(rng), rows=rows[part], keep=True)[way]
