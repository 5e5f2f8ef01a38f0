"""The twin of `cone_distance`, which gives Xu's statistic and its null distribution.

For a correlation matrix C and a vector b in its range,

    max over mu >= 0 of 2 mu'b - mu'C mu  =  min over v >= 0 of (b + v)' C^-1 (b + v).

The left side needs no inverse, so it also serves where C is singular. It is solved by the
active-set method of Lawson and Hanson (1974).
"""

import math

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel, routine
from glorenz.inference.kernels.simd.memory import whole

_TOLERANCE = 1e-11


def cone_distance(correlation: Floats, vectors: Floats) -> Floats:
    """The maximum above, for each matrix (R, K, K) and each of its vectors (R, B, K)."""
    size = correlation.shape[-1]
    out = np.empty(vectors.shape[:2])
    scratch = np.empty(size, np.int64), np.empty(size), np.empty(size), np.empty((size + 1, size))
    fill_cone_distances(
        np.ascontiguousarray(correlation), np.ascontiguousarray(vectors), *scratch, out
    )
    return out


@routine
def _solve(
    c: Floats, b: Floats, active: Integers, known: int, count: int, root: Floats, out: Floats
) -> bool:
    """Solve C mu = b on the active indices by Cholesky's method. False if C is singular there.

    The first `known` rows of the root are those of the last call. Its diagonal is kept inverted,
    and its last row holds the result of the forward substitution.
    """
    forward = len(root) - 1
    for i in range(known, count):
        rest = b[active[i]]
        for j in range(i + 1):
            entry = c[active[i], active[j]]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = entry * root[j, j]
                rest -= root[i, j] * root[forward, j]
            elif entry > 1e-14:
                root[i, i] = 1 / math.sqrt(entry)
            else:
                return False
        root[forward, i] = rest * root[i, i]
    for i in range(count - 1, -1, -1):
        rest = root[forward, i]
        for j in range(i + 1, count):
            rest -= root[j, i] * out[j]
        out[i] = rest * root[i, i]
    return True


@routine
def _steepest(c: Floats, b: Floats, active: Integers, mu: Floats, count: int) -> int:
    """The index along which the objective rises fastest; -1 at the maximum."""
    best, steepest = -1, _TOLERANCE
    for j in range(len(b)):
        slope, size = b[j], abs(b[j])
        for i in range(count):
            slope -= c[j, active[i]] * mu[i]
            size += mu[i]
        if slope > steepest and slope > _TOLERANCE * size:
            best, steepest = j, slope
    return best


@routine
def _step(active: Integers, mu: Floats, trial: Floats, count: int) -> int:
    """Move mu towards `trial` while it stays positive, drop the zeros, and count what is left."""
    length, blocking = 1.0, -1
    for i in range(count):
        if trial[i] <= 0 and mu[i] <= length * (mu[i] - trial[i]):
            length, blocking = (mu[i] / (mu[i] - trial[i]) if mu[i] > 0 else 0.0), i
    kept = 0
    for i in range(count):
        if i != blocking:
            active[kept], mu[kept] = active[i], mu[i] + length * (trial[i] - mu[i])
            kept += 1
    return kept


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], i8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def fill_cone_distances(
    correlation: Floats,
    vectors: Floats,
    active: Integers,
    mu: Floats,
    trial: Floats,
    root: Floats,
    out: Floats,
) -> None:
    size = len(mu)
    for r in range(len(vectors)):
        c = correlation[r]
        for draw in range(vectors.shape[1]):
            b, count, settled = vectors[r, draw], whole(0), True
            for _ in range(20 * size):
                if settled:
                    entering = _steepest(c, b, active, mu, count) if count < size else -1
                    if entering < 0:
                        break
                    active[count], mu[count] = entering, 0.0
                    count += 1
                if not _solve(c, b, active, count - 1 if settled else 0, count, root, trial):
                    break
                kept = _step(active, mu, trial, count)
                settled, count = kept == count, kept
            out[r, draw] = 0.0
            for i in range(count):
                out[r, draw] += mu[i] * b[active[i]]
