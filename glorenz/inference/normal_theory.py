"""Whole-curve statistics that treat the differences d as normal with the covariance S."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtrc

from glorenz.arrays import Floats
from glorenz.inference.kernels.cone import cone_distance
from glorenz.inference.kernels.relabelling import tie_threshold
from glorenz.inference.ordinates import Difference

_RANK_TOLERANCE = 1e-11  # an eigenvalue of the correlation matrix below this share of the top is 0
_CHUNK = 1 << 18  # normal numbers held at once


class NormalModel:
    """The standardised differences and their correlation, by row.

    A t at which neither sample's scores vary is left out, and where S is singular, so is the part
    of d outside its range.
    """

    def __init__(self, difference: Difference) -> None:
        error = difference.standard_error
        inverse = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
        self.correlation = difference.covariance * inverse[:, :, None] * inverse[:, None, :]
        values, self._vectors = np.linalg.eigh(self.correlation)
        self._kept = values > _RANK_TOLERANCE * values[:, -1:]
        self._values = np.where(self._kept, values, 0)
        self._rotated = np.einsum("rij,ri->rj", self._vectors, difference.estimate * inverse)
        self._rotated *= self._kept
        self.rank = self._kept.sum(axis=1)

    def joint(self) -> tuple[Floats, Floats]:
        """d' S^-1 d, and its p-value from chi-square with rank(S) degrees of freedom."""
        statistic = (self._rotated**2 / np.where(self._kept, self._values, 1)).sum(axis=1)
        statistic[self.rank == 0] = np.nan
        return statistic, chdtrc(self.rank, statistic)

    def xu(self, sign: int, rng: np.random.Generator, draws: int) -> tuple[Floats, Floats]:
        """The distance of `sign * d` from the vectors >= 0, and its chi-bar-square p-value."""
        d = sign * np.einsum("rij,rj->ri", self._vectors, self._rotated)
        statistic = cone_distance(self.correlation, -d[:, None])[:, 0]
        statistic[self.rank == 0] = np.nan
        null = self.simulate(lambda rows, z: cone_distance(self.correlation[rows], z), rng, draws)
        return statistic, monte_carlo_pvalue(statistic, null)

    def simulate(
        self, statistic: Callable[[slice, Floats], Floats], rng: np.random.Generator, draws: int
    ) -> Floats:
        """By row and draw, a statistic of standardised differences drawn under d = 0."""
        # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
        root = (self._vectors * np.sqrt(self._values)[:, None]) @ self._vectors.swapaxes(1, 2)
        out = np.empty((len(root), draws))
        for rows, columns in _chunks(*out.shape, root.shape[-1]):
            normals = rng.standard_normal((*out[rows, columns].shape, root.shape[-1]))
            out[rows, columns] = statistic(rows, normals @ root[rows])
        return out


def monte_carlo_pvalue(statistic: Floats, null: Floats) -> Floats:
    """(1 + the number of null values at least as large) / (B + 1), by row."""
    at_least = (null >= tie_threshold(statistic)[:, None]).sum(axis=1)
    return np.where(np.isnan(statistic), np.nan, (1 + at_least) / (null.shape[1] + 1))


def _chunks(rows: int, draws: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Cover rows by draws in row-major order, so that a row's numbers ignore the rows after it."""
    width = max(_CHUNK // size, 1)
    height = max(width // draws, 1)
    for row in range(0, rows, height):
        for draw in range(0, draws, width):
            yield slice(row, row + height), slice(draw, draw + width)
