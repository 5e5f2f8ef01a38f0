"""Whole-curve statistics that treat the differences d as normal with the covariance S."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc

from glorenz.arrays import Floats
from glorenz.inference.difference import Difference
from glorenz.inference.kernels.cone import cone_distance
from glorenz.inference.resampling.null_distribution import monte_carlo_pvalue

_RANK_TOLERANCE = 1e-11  # an eigenvalue of the correlation matrix below this share of the top is 0
_CHUNK = 1 << 18  # normal numbers held at once


class NormalModel:
    """The standardised differences and their correlation, by row.

    A t at which neither sample's scores vary is left out, and where S is singular, so is the part
    of d outside its range. `df` is the degrees of freedom of S under a survey design.
    """

    def __init__(self, difference: Difference, df: float | None = None) -> None:
        self._df, error = df, difference.standard_error
        inverse = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
        self.correlation = difference.covariance * inverse[:, :, None] * inverse[:, None, :]
        values, self._vectors = np.linalg.eigh(self.correlation)
        self._kept = values > _RANK_TOLERANCE * values[:, -1:]
        self._values = np.where(self._kept, values, 0)
        self._rotated = np.einsum("rij,ri->rj", self._vectors, difference.estimate * inverse)
        self._rotated *= self._kept
        self.rank = self._kept.sum(axis=1)
        self._distances: Floats | None = None

    def joint(self) -> tuple[Floats, Floats]:
        """d' S^-1 d, and its p-value from chi-square with k = rank(S) degrees of freedom.

        Under a design, the p-value is that of d' S^-1 d (df - k + 1) / (df k) in F(k, df - k + 1).
        """
        statistic = (self._rotated**2 / np.where(self._kept, self._values, 1)).sum(axis=1)
        statistic[self.rank == 0] = np.nan
        if self._df is None:
            return statistic, chdtrc(self.rank, statistic)
        left = np.where(self._df + 1 > self.rank, self._df + 1 - self.rank, np.nan)
        return statistic, fdtrc(self.rank, left, statistic * left / (self._df * self.rank))

    def xu(self, sign: int, rng: np.random.Generator, draws: int) -> tuple[Floats, Floats]:
        """The distance of `sign * d` from the vectors >= 0, and its chi-bar-square p-value.

        That law is the same for both signs, so the draws of the first call serve a second too.
        """
        d = sign * np.einsum("rij,rj->ri", self._vectors, self._rotated)
        statistic = cone_distance(self.correlation, -d[:, None])[:, 0]
        statistic[self.rank == 0] = np.nan
        if self._distances is None:
            self._distances = np.empty((len(statistic), draws))
            for rows, columns, z in self._normals(rng, draws):
                self._distances[rows, columns] = cone_distance(self.correlation[rows], z)
        return statistic, monte_carlo_pvalue(statistic, self._distances)

    def extremes(
        self, rng: np.random.Generator, scales: np.random.Generator, draws: int
    ) -> tuple[Floats, Floats]:
        """By row and draw, the highest and lowest z |z| of a multivariate t under d = 0."""
        varies = np.einsum("rii->ri", self.correlation) > 0
        out = np.empty((2, len(varies), draws))
        for rows, columns, z in self._normals(rng, draws):
            z = np.where(varies[rows, None], z * np.abs(z), np.nan)
            out[:, rows, columns] = np.fmax.reduce(z, axis=2), np.fmin.reduce(z, axis=2)
        if self._df is not None:
            out *= self._df / scales.chisquare(self._df, out.shape[1:])
        return out[0], out[1]

    def _normals(
        self, rng: np.random.Generator, draws: int
    ) -> Iterator[tuple[slice, slice, Floats]]:
        """Standardised differences under d = 0, for some rows and draws at a time."""
        # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
        root = (self._vectors * np.sqrt(self._values)[:, None]) @ self._vectors.swapaxes(1, 2)
        for rows, columns in _chunks(len(root), draws, root.shape[-1]):
            shape = len(root[rows]), len(range(draws)[columns]), root.shape[-1]
            yield rows, columns, rng.standard_normal(shape) @ root[rows]


def _chunks(rows: int, draws: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Cover rows by draws in row-major order, so that a row's numbers ignore the rows after it."""
    width = max(_CHUNK // size, 1)
    height = max(width // draws, 1)
    for row in range(0, rows, height):
        for draw in range(0, draws, width):
            yield slice(row, row + height), slice(draw, draw + width)
