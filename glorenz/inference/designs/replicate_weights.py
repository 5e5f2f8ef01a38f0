"""A survey design that is given by replicate weights. docs/methods.md has the formulas."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from glorenz.arrays import Floats
from glorenz.cores import usable_cores
from glorenz.errors import InputError
from glorenz.inference.designs.base import Covariance
from glorenz.inference.designs.survey import Survey, units_of
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample

_RANK_TOLERANCE = 1e-5  # of singular values, as files round their replicate weights


@dataclass(frozen=True, eq=False)
class ReplicateWeights(Survey):
    """Replicate weights: V = sum of factor (estimate - centre)(estimate - centre)' over them."""

    weights: Floats  # by replicate and row of the file
    factors: Floats
    df: float | None = None  # in place of the rank of the weights, less 1
    is_centred_on_mean: bool = False  # of the replicates' estimates, not on the full sample's

    @cached_property
    def degrees_of_freedom(self) -> float:
        return _rank(self.weights) - 1 if self.df is None else self.df

    def units_holding(self, sample: Sample, enough: int) -> int:
        """The rank of the sample's replicate weights, as a replicate scales a PSU's rows alike."""
        (rows,) = units_of(sample)
        # About 1,000 rows usually show enough, and are much quicker than all.
        in_some = _rank(self.weights[:, rows[:: len(rows) // 1000 + 1]])
        return in_some if in_some >= enough else _rank(self.weights[:, rows])

    def spread(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        side = x or y
        assert side is not None

        @cache
        def deviations() -> Floats:
            shifts = (self._shifts(x) if x else 0) - (self._shifts(y) if y else 0)
            centre = np.mean(shifts, axis=0) if self.is_centred_on_mean else 0
            return (shifts - centre) * np.sqrt(self.factors)[:, None]

        return Covariance.of_deviations(lambda j: deviations()[None, :, j], side.points)

    @cached_property
    def _known_shifts(self) -> dict[Estimates, Floats]:
        return {}

    def _shifts(self, side: Estimates) -> Floats:
        """By replicate and point, how far its estimate lies from the full sample's."""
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


def _rank(weights: Floats) -> int:
    squares = np.linalg.eigvalsh(weights @ weights.T)
    return int((squares > _RANK_TOLERANCE**2 * squares[-1]).sum())
