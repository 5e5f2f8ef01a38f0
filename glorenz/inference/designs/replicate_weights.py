"""A survey design that is given by replicate weights. docs/methods.md has the formulas.

A sample's `units` are its values' rows in the file.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.cores import usable_cores
from glorenz.errors import InputError
from glorenz.inference.designs.base import Covariance, either, sums_by, units_of
from glorenz.inference.designs.survey import Survey
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample

_RANK_TOLERANCE = 1e-5  # of singular values, as files round their replicate weights


@dataclass(frozen=True, eq=False)
class ReplicateWeights(Survey):
    """Replicate weights: V = sum of factor (estimate - centre)(estimate - centre)' over them."""

    weights: Floats  # by replicate and row of the file
    factors: Floats  # by replicate
    main_weights: Floats  # of the full sample, by row of the file
    df: float | None = None  # in place of the rank of the weights, less 1
    is_centred_on_mean: bool = False  # of the replicates' estimates, not on the full sample's

    @cached_property
    def degrees_of_freedom(self) -> float:
        return _rank(self.weights) - 1 if self.df is None else self.df

    def units_holding(self, sample: Sample, enough: int) -> int:
        """The rank of the sample's replicate weights, as a replicate scales a PSU's rows alike."""
        (rows,) = units_of(sample)
        # About 1,000 rows usually show enough, and are much quicker than all.
        some_rows = rows[:: len(rows) // 1000 + 1]
        in_some = _rank(self.weights[:, some_rows])
        return in_some if in_some >= enough else _rank(self.weights[:, rows])

    def covariance(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        @cache
        def deviations() -> Floats:
            shifts = self._shifts(x) - self._shifts(y)
            if self.is_centred_on_mean:
                shifts = shifts - shifts.mean(axis=0)
            return shifts * np.sqrt(self.factors)[:, None]

        return Covariance.of_deviations(lambda j: deviations()[None, :, j], either(x, y).points)

    def for_guarded_draws(self, samples: Sequence[Sample]) -> "LinearisedReplicates":
        rows = np.unique(np.hstack([units_of(sample) for sample in samples]))
        position = np.zeros(len(self.main_weights), np.int64)
        position[rows] = np.arange(len(rows))
        changes = self.weights[:, rows] / self.main_weights[rows] - 1
        return LinearisedReplicates(position, changes.T * np.sqrt(self.factors))

    def with_copy_of(self, side: int, unit: Integers, factor: Floats) -> tuple[Self, Integers]:
        """One more row of the file, which each replicate scales as it does the copied one."""
        row, new_row = unit.item(), len(self.main_weights)
        design = replace(
            self,
            weights=np.column_stack([self.weights, self.weights[:, row] * factor.item()]),
            main_weights=np.append(self.main_weights, self.main_weights[row] * factor.item()),
            df=self.degrees_of_freedom,
        )
        return design, np.full_like(unit, new_row)

    @cached_property
    def _known_shifts(self) -> dict[Estimates, Floats]:
        return {}

    def _shifts(self, side: Estimates | None) -> Floats:
        """By replicate and point, how far its estimate lies from the full sample's."""
        if side is None:
            return np.zeros((1, 1))
        (rows,) = units_of(side.sample)

        def estimate(replicate: int) -> Floats:
            weights = self.weights[replicate].take(rows)
            if not weights.sum() > 0:
                raise InputError(
                    f"One group has no weight in replicate {replicate + 1}, so it has no standard "
                    "error. Use a larger group, or --strata and --psu."
                )
            return side.under(weights[None])[0]

        if side not in self._known_shifts:
            with ThreadPoolExecutor(usable_cores()) as pool:
                estimates = list(pool.map(estimate, range(len(self.weights))))
            self._known_shifts[side] = np.array(estimates) - side.estimate
        return self._known_shifts[side]


@dataclass(frozen=True, eq=False)
class LinearisedReplicates(Survey):
    """Replicate weights to first order: a replicate moves an estimate by sum (w_r / w - 1) p z.

    The guarded test uses this, as it cannot afford to compute every replicate in every draw.
    """

    position: Integers  # of each row of the file among the samples' rows
    changes: Floats  # by those rows and replicate: (w_r / w - 1) times the root of its factor

    def covariance(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        def by_row(side: Estimates | None, j: int) -> Floats:
            if side is None:
                return np.zeros((1, 1))
            rows = self.position[units_of(side.sample)]
            return sums_by(rows, side.contributions(j), len(self.changes))

        def deviations(j: int) -> Floats:
            return (by_row(x, j) - by_row(y, j)) @ self.changes

        return Covariance.of_deviations(deviations, either(x, y).points)


def _rank(weights: Floats) -> int:
    squared_singular_values = np.linalg.eigvalsh(weights @ weights.T)
    least = _RANK_TOLERANCE**2 * squared_singular_values[-1]
    return int((squared_singular_values > least).sum())
