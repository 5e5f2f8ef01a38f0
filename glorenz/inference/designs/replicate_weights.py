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
from glorenz.inference.designs.base import (
    INDEPENDENT,
    Covariance,
    Linearisation,
    either,
    unit_totals,
    units_of,
)
from glorenz.inference.designs.survey import Survey
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample

_RANK_TOLERANCE = 1e-5  # of singular values, as files round their replicate weights
_WORTH_THREADS = 20_000  # rows; with fewer, threads only wait for each other


@dataclass(frozen=True, eq=False)
class ReplicateWeights(Survey):
    """Replicate weights: V = sum of factor (estimate - centre)(estimate - centre)' over them."""

    weights: Floats  # by replicate and row of the file
    factors: Floats  # by replicate
    main_weights: Floats  # of the full sample, by row of the file
    df: float | None = None  # in place of the rank of the weights, less 1
    is_centred_on_mean: bool = False  # of the replicates' estimates, not on the full sample's
    has_pairs: bool = False  # a row of the file has a value of both x and y

    many_units = 31  # as far as the replicates show them, which makes 30 degrees of freedom

    @cached_property
    def degrees_of_freedom(self) -> float:
        return _rank(self.weights) - 1 if self.df is None else self.df

    def for_samples(self, x: Sample, y: Sample) -> Self:
        return replace(self, has_pairs=bool(np.isin(units_of(x), units_of(y)).any()))

    def for_subgroup(self, units: Integers) -> Self:
        """With the degrees of freedom that these rows' replicate weights have, but at least 1."""
        if self.df is not None:
            return self
        return replace(self, df=max(self._rank_of(units, len(self.weights)) - 1, 1))

    def units_holding(self, sample: Sample, enough: int) -> Integers:
        """The rank of the sample's replicate weights, as a replicate scales a PSU's rows alike."""
        return np.array([self._rank_of(rows, enough) for rows in units_of(sample)])

    def _rank_of(self, rows: Integers, enough: int) -> int:
        # About 1,000 rows usually show enough, and are much quicker than all.
        some_rows = rows[:: len(rows) // 1000 + 1]
        in_some = _rank(self.weights[:, some_rows])
        return in_some if in_some >= enough else _rank(self.weights[:, rows])

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        """Those of single values or pairs, as the replicates hide the PSUs."""
        if self.has_pairs:
            return [unit_totals(x, y, j, len(self.main_weights))]
        return INDEPENDENT.contributions(x, y, j)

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
        changes = np.ascontiguousarray(changes.T * np.sqrt(self.factors))

        def deviations(totals: Floats) -> Floats:
            # Not `@`, whose threads would compete with those that share the draws.
            return np.einsum("ru,uk->rk", totals, changes)

        return Linearisation(units, len(rows), deviations, changes)

    @cached_property
    def _known_shifts(self) -> dict[Estimates, Floats]:
        return {}

    def _shifts(self, side: Estimates | None) -> Floats:
        """By replicate and point, how far its estimate lies from the full sample's."""
        if side is None:
            return np.zeros((1, 1))
        (rows,) = units_of(side.sample)
        # A replicate scales each value as it does its row, even one with a weight of its own.
        per_main_weight = side.weights[0] / self.main_weights[rows]

        def estimate(replicate: int) -> Floats:
            weights = self.weights[replicate].take(rows) * per_main_weight
            if not weights.sum() > 0:
                raise InputError(
                    f"One group has no weight in replicate {replicate + 1}, so it has no standard "
                    "error. Use a larger group, or --strata and --psu."
                )
            return side.under(weights[None])[0]

        if side not in self._known_shifts:
            threads = usable_cores() if len(rows) >= _WORTH_THREADS else 1
            estimates = list(map_in_threads(estimate, range(len(self.weights)), threads))
            self._known_shifts[side] = np.array(estimates) - side.estimate
        return self._known_shifts[side]


def _rank(weights: Floats) -> int:
    squared_singular_values = np.linalg.eigvalsh(weights @ weights.T)
    least = _RANK_TOLERANCE**2 * squared_singular_values[-1]
    return int((squared_singular_values > least).sum())
