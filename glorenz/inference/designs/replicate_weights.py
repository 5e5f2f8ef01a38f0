"""A survey design that is given by replicate weights. docs/methods.md has the formulas.

A sample's `units` are its values' rows in the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.cores import map_in_threads, usable_cores
from glorenz.errors import InputError
from glorenz.inference.designs.base import Covariance, Linearisation, either, units_of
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

    def for_guarded_draws(self, samples: Sequence[Sample]) -> Linearisation:
        """To first order, a replicate moves an estimate by the sum of (w_r / w - 1) p z.

        Computing every replicate afresh in every draw would take too long.
        """
        file_rows = np.concatenate([units_of(sample)[0] for sample in samples])
        rows, units = np.unique(file_rows, return_inverse=True)
        changes = self.weights[:, rows] / self.main_weights[rows] - 1
        changes = changes.T * np.sqrt(self.factors)
        return Linearisation(units, len(rows), lambda totals: totals @ changes)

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
            estimates = list(map_in_threads(estimate, range(len(self.weights)), usable_cores()))
            self._known_shifts[side] = np.array(estimates) - side.estimate
        return self._known_shifts[side]


def _rank(weights: Floats) -> int:
    squared_singular_values = np.linalg.eigvalsh(weights @ weights.T)
    least = _RANK_TOLERANCE**2 * squared_singular_values[-1]
    return int((squared_singular_values > least).sum())
