"""Survey designs with strata and primary sampling units (PSUs).

A sample is a domain of its design, and its `units` say where in the design each value lies. The
formulas are those of R's survey package; docs/methods.md gives them.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.designs.base import (
    Covariance,
    Linearisation,
    SamplingDesign,
    Unit,
    sums_by,
    unit_totals,
    units_of,
)
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample

LONELY_RULES = ("fail", "adjust", "average", "certainty")


class Survey(SamplingDesign):
    """A survey design, of any kind."""

    noun = "a survey design"
    is_survey = True
    many_units = 200  # that hold a group, from which Student's t can be trusted

    @property
    def unit(self) -> Unit | None:
        return None

    @property
    def is_one_stratum(self) -> bool:
        """Whether its PSUs are independent draws from one population."""
        return False

    @property
    def designs(self) -> "tuple[Survey, Survey]":
        """The design of x, and that of y."""
        return self, self

    @abstractmethod
    def for_guarded_draws(self, samples: Sequence[Sample]) -> Linearisation: ...

    def units_holding(self, sample: Sample, enough: int) -> Integers:
        """By row, in how many sampling units the sample lies. The count may stop at `enough`."""
        units = units_of(sample)
        values_by_unit = sums_by(units, np.ones(units.shape), int(units.max()) + 1)
        return np.count_nonzero(values_by_unit, axis=1)

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        """The sum of the squared totals of both samples' clusters."""

        def alone(side: Estimates) -> Covariance:
            count = int(units_of(side.sample).max()) + 1
            return Covariance.of_deviations(
                lambda j: unit_totals(side, None, j, count), side.points
            )

        return Covariance.sum_of([alone(x), alone(y)])


@dataclass(frozen=True, eq=False)
class Stratified(Survey):
    """PSUs drawn within strata, with the covariance by linearisation.

    V adds, over the strata, (1 - n_h / N_h) n_h / (n_h - 1) times the sum of (e - mean)(e - mean)',
    where e is a PSU's total of the values' contributions.
    """

    stratum: Integers  # of each PSU, counting from 0
    sampled_share: Floats | None = None  # n_h / N_h for each stratum
    lonely: str = "fail"  # the rule for a stratum with one PSU
    df: float | None = None  # in place of PSUs less strata
    are_apart: bool = False  # no PSU holds values of both x and y
    subgroup_df: int | None = None  # PSUs less strata, of those that hold the samples

    @property
    def is_one_stratum(self) -> bool:
        return len(self._sizes) == 1 and self.sampled_share is None and self.df is None

    @property
    def unit(self) -> Unit | None:
        return "cluster" if self.are_apart and self.is_one_stratum else None

    @property
    def degrees_of_freedom(self) -> float:
        if self.df is not None:
            return self.df
        return self.subgroup_df or len(self.stratum) - len(self._sizes)

    @property
    def is_lonely(self) -> Booleans:
        """By stratum, whether it has one PSU. One that was sampled whole needs no variance."""
        return (self._sizes == 1) & (self._unsampled > 0)

    def for_samples(self, x: Sample, y: Sample) -> Self:
        holds_x = np.zeros(len(self.stratum), bool)
        holds_x[units_of(x)] = True
        return replace(self, are_apart=not holds_x[units_of(y)].any())

    def for_subgroup(self, units: Integers) -> Self:
        """With the degrees of freedom of the PSUs and strata that hold these rows, but at least 1.

        R's survey package counts them so, in `degf`.
        """
        psus = np.flatnonzero(np.bincount(units))
        strata = np.unique(self.stratum[psus])
        return replace(self, subgroup_df=max(len(psus) - len(strata), 1))

    def for_guarded_draws(self, samples: Sequence[Sample]) -> Linearisation:
        """No finite population correction. A stratum that is one PSU still adds no variance."""
        is_whole_psu = (self._sizes == 1) & ~self.is_lonely
        factors = replace(self, sampled_share=is_whole_psu.astype(float))._root_of_factors
        units = np.concatenate([units_of(sample)[0] for sample in samples])

        # A stratum without any of these rows adds nothing, and a subgroup may lie in few strata.
        psus = np.flatnonzero(np.isin(self.stratum, self.stratum[units]))
        _, stratum = np.unique(self.stratum[psus], return_inverse=True)
        deviations = partial(_deviations, stratum, factors[psus])
        return Linearisation(psus.searchsorted(units), len(psus), deviations)

    def psus(self, side: int, sample: Sample) -> Integers:
        return units_of(sample)

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        totals = unit_totals(x, y, j, len(self.stratum))
        return [_deviations(self.stratum, self._root_of_factors, totals)]

    @cached_property
    def _sizes(self) -> Integers:
        """n_h, by stratum."""
        return np.bincount(self.stratum)

    @property
    def _unsampled(self) -> Floats:
        return np.ones(len(self._sizes)) if self.sampled_share is None else 1 - self.sampled_share

    @cached_property
    def _root_of_factors(self) -> Floats:
        """By PSU, the root of the factor of its stratum's sum of squares."""
        sizes, is_lonely = self._sizes, self.is_lonely
        if is_lonely.all() or (is_lonely.any() and self.lonely == "fail"):
            raise InputError(
                f"{is_lonely.sum():,} of the {len(sizes):,} strata have one PSU, which shows no "
                "variance. Merge each with a similar stratum."
            )
        for_one_psu = 1 if self.lonely == "adjust" else 0
        factors = self._unsampled * np.where(sizes > 1, sizes / (sizes - 1).clip(1), for_one_psu)
        if self.lonely == "average":  # the other strata stand in for the lonely ones
            factors /= 1 - is_lonely.mean()
        return np.sqrt(factors)[self.stratum]


def _deviations(stratum: Integers, root_of_factors: Floats, totals: Floats) -> Floats:
    """By row and PSU, its total less its stratum's mean, times the root of the factor."""
    sizes = np.bincount(stratum)
    sums = sums_by(stratum, totals, len(sizes))
    # A lonely PSU is measured against the whole sample, whose mean total is 0.
    means = sums * np.where(sizes > 1, 1 / sizes, 0)
    return (totals - means[:, stratum]) * root_of_factors


@dataclass(frozen=True, eq=False)
class TwoSurveys(Survey):
    """Independent surveys, each with its own design. Their degrees of freedom add up."""

    x: Survey
    y: Survey
    df: float | None = None

    @property
    def unit(self) -> Unit | None:
        is_unstratified = self.x.is_one_stratum and self.y.is_one_stratum
        return "cluster" if is_unstratified and self.df is None else None

    @property
    def degrees_of_freedom(self) -> float:
        if self.df is not None:
            return self.df
        return sum(design.degrees_of_freedom or 0 for design in self.designs)

    @property
    def designs(self) -> tuple[Survey, Survey]:
        return self.x, self.y

    def for_guarded_draws(self, samples: Sequence[Sample]) -> Linearisation:
        """The units of y's survey come after those of x's."""
        from scipy.linalg import block_diag  # slow to import

        x, y = self.x.for_guarded_draws(samples[:1]), self.y.for_guarded_draws(samples[1:])
        first_of_y = x.number_of_units

        def deviations(totals: Floats) -> Floats:
            of_x, of_y = totals[:, :first_of_y], totals[:, first_of_y:]
            return np.hstack([x.deviations(of_x), y.deviations(of_y)])

        units = np.append(x.units, first_of_y + y.units)
        changes = None
        if x.changes is not None and y.changes is not None:
            changes = block_diag(x.changes, y.changes)
        return Linearisation(units, first_of_y + y.number_of_units, deviations, changes)

    def psus(self, side: int, sample: Sample) -> Integers | None:
        """x's PSUs get even numbers and y's odd ones, as the two surveys share none."""
        own = self.designs[side].psus(side, sample)
        return None if own is None else 2 * own + side

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        of_x = self.x.contributions(x, None, j) if x else []
        return of_x + self.y.contributions(None, y, j) if y else of_x

    def covariance(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        sides = (self.x, x), (self.y, y)
        return Covariance.sum_of([design.covariance(side, None) for design, side in sides if side])


def clustered(x_clusters: int, y_clusters: int, *, stratified: bool = False) -> Stratified:
    """Clusters that each belong to one sample, x's being numbered first.

    `stratified` makes each sample a stratum, so that the tests use Student's t, not permutations.
    """
    stratum = np.repeat([0, int(stratified)], [x_clusters, y_clusters])
    return Stratified(stratum, are_apart=True)
