"""Whole-curve statistics that treat the differences d as normal with the covariance S."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc

from glorenz.arrays import Booleans, Floats
from glorenz.inference.backend import has_twin
from glorenz.inference.difference import Difference
from glorenz.inference.resampling.null_distribution import monte_carlo_pvalue
from glorenz.inference.samples import slices

_RANK_TOLERANCE = 1e-11  # an eigenvalue of the correlation matrix below this share of the top is 0
_NORMALS_AT_ONCE = 1 << 18


class NormalModel:
    """The standardised differences and their correlation, by row.

    A t at which neither sample's scores vary is left out. If S is singular, the part of d outside
    its range is left out too. `df` is the degrees of freedom of S under a survey design, and
    `in_maxima` says by row which t enter `extremes`.
    """

    def __init__(self, difference: Difference, df: float | None, in_maxima: Booleans) -> None:
        self._df, self._in_maxima = df, in_maxima
        error = difference.standard_error
        inverse_error = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
        self.correlation = (
            difference.covariance * inverse_error[:, :, None] * inverse_error[:, None, :]
        )

        eigenvalues, self._eigenvectors = np.linalg.eigh(self.correlation)
        self._is_kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[:, -1:]
        self._eigenvalues = np.where(self._is_kept, eigenvalues, 0)
        self.rank = self._is_kept.sum(axis=1)

        z = difference.estimate * inverse_error
        self._components = np.einsum("rij,ri->rj", self._eigenvectors, z) * self._is_kept
        self._drawn_distances: Floats | None = None

    def joint(self) -> tuple[Floats, Floats]:
        """d' S^-1 d, and its p-value from chi-square with k = rank(S) degrees of freedom.

        Under a design, the p-value is that of d' S^-1 d (df - k + 1) / (df k) in F(k, df - k + 1).
        """
        variances = np.where(self._is_kept, self._eigenvalues, 1)
        statistic = (self._components**2 / variances).sum(axis=1)
        statistic[self.rank == 0] = np.nan
        df, k = self._df, self.rank
        if df is None:
            return statistic, chdtrc(k, statistic)
        residual_df = np.where(df + 1 > k, df + 1 - k, np.nan)
        return statistic, fdtrc(k, residual_df, statistic * residual_df / (df * k))

    def xu(self, sign: int, rng: np.random.Generator, draws: int) -> tuple[Floats, Floats]:
        """The distance of `sign * d` from the vectors >= 0, and its chi-bar-square p-value.

        That distribution is the same for both signs, so the first call's draws serve a second too.
        """
        z = sign * np.einsum("rij,rj->ri", self._eigenvectors, self._components)
        statistic = cone_distance(self.correlation, -z[:, None])[:, 0]
        statistic[self.rank == 0] = np.nan
        if self._drawn_distances is None:
            self._drawn_distances = np.empty((len(statistic), draws))
            for rows, part, drawn in self._normals(rng, draws):
                self._drawn_distances[rows, part] = cone_distance(self.correlation[rows], drawn)
        return statistic, monte_carlo_pvalue(statistic, self._drawn_distances)

    def extremes(
        self, for_normals: np.random.Generator, for_scales: np.random.Generator, draws: int
    ) -> tuple[Floats, Floats]:
        """By row and draw, the highest and lowest z |z| of a multivariate t under d = 0."""
        varies = self._in_maxima & (self.correlation.diagonal(axis1=1, axis2=2) > 0)
        highest, lowest = np.empty((2, len(varies), draws))
        for rows, part, z in self._normals(for_normals, draws):
            squares = np.where(varies[rows, None], z * np.abs(z), np.nan)
            highest[rows, part] = np.fmax.reduce(squares, axis=2)
            lowest[rows, part] = np.fmin.reduce(squares, axis=2)
        if self._df is None:
            return highest, lowest
        factor = self._df / for_scales.chisquare(self._df, highest.shape)
        return highest * factor, lowest * factor

    def _normals(
        self, rng: np.random.Generator, draws: int
    ) -> Iterator[tuple[slice, slice, Floats]]:
        """Standardised differences under d = 0, for some rows and draws at a time.

        They come row after row, so that a row's numbers do not depend on the rows after it.
        """
        # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
        scaled = self._eigenvectors * np.sqrt(self._eigenvalues)[:, None]
        root = scaled @ self._eigenvectors.swapaxes(1, 2)
        points = root.shape[-1]
        draws_at_once = max(_NORMALS_AT_ONCE // points, 1)
        for rows in slices(len(root), draws_at_once // draws):
            for part in slices(draws, draws_at_once):
                shape = rows.stop - rows.start, part.stop - part.start, points
                yield rows, part, rng.standard_normal(shape) @ root[rows]


@has_twin("cone", seconds=lambda correlation, vectors: 2e-6 * vectors.size)
def cone_distance(correlation: Floats, vectors: Floats) -> Floats:
    """The least (b + v)' C^-1 (b + v) over v >= 0, for each matrix C and each of its vectors b.

    The shapes are (R, K, K) and (R, B, K), and each b lies in the range of its C. The distance is
    also the largest 2 mu'b - mu'C mu over mu >= 0, which needs no inverse. With C = A'A and
    b = A'w, that mu is the non-negative least-squares solution of A mu = w, and the value is mu'b.
    """
    from scipy.optimize import nnls  # it is slow to import, and few tests need it

    distances = np.zeros(vectors.shape[:2])
    for row, matrix in enumerate(correlation):
        varies = matrix.diagonal() > 0
        if not varies.any():
            continue
        eigenvalues, eigenvectors = np.linalg.eigh(matrix[np.ix_(varies, varies)])
        is_kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
        roots, basis = np.sqrt(eigenvalues[is_kept]), eigenvectors[:, is_kept]
        a = (basis * roots).T
        for draw, w in enumerate(vectors[row][:, varies] @ (basis / roots)):
            mu, _ = nnls(a, w, maxiter=20 * len(matrix))
            distances[row, draw] = np.sum((a @ mu) ** 2)
    return distances
