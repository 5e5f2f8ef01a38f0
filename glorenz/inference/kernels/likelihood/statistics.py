"""The statistics of `adf`, `jel`, `ajel` and `cjel`, for a batch of sorted samples at every t."""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel
from glorenz.inference.kernels.likelihood.ordinates import (
    accumulate,
    adf,
    difference,
    tail_at,
    workspace,
)
from glorenz.inference.kernels.likelihood.pseudo_values import (
    influence_scores,
    pseudo_values,
    truncated_difference,
    truncated_scores,
)
from glorenz.inference.kernels.likelihood.solver import empirical_likelihood
from glorenz.inference.kernels.simd.lanes import load
from glorenz.inference.kernels.simd.memory import whole
from glorenz.inference.kernels.simd.transposing import emit, fill_scaled
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.samples import Grid

STATISTICS = ("adf", "jel", "ajel", "cjel")
_ADF, _JEL, _AJEL, _CJEL = range(4)


class AsymptoticTests:
    """Computes chosen statistics for samples of fixed sizes, reusing its scratch memory."""

    def __init__(self, grid: Grid, methods: list[str]) -> None:
        self._t, self._ranks = grid.t, (grid.lower, grid.upper)
        self._methods = len(methods)
        self._slots = np.array([methods.index(m) if m in methods else -1 for m in STATISTICS])
        self._workspace = workspace(grid)

    def __call__(self, x: Floats, y: Floats, null: Floats | None = None) -> Floats:
        """Statistics by sample, t and method. `null` is `cjel`'s difference under H0, if not 0."""
        out = np.empty((len(x), len(self._t), self._methods))
        null = np.empty((0, 0)) if null is None else np.ascontiguousarray(null)
        asymptotic_tests(x, y, null, self._t, *self._ranks, self._slots, *self._workspace, out)
        return out


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8[:, ::1], i8[:, ::1], i8[::1],"
    " f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1])"
)
def asymptotic_tests(
    x: Floats,
    y: Floats,
    null: Floats,
    t: Floats,
    lower: Integers,
    upper: Integers,
    slots: Integers,
    values: Floats,
    factors: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    n1, n2 = x.shape[1], y.shape[1]
    n, x_sums, y_sums = n1 + n2, sums[0], sums[1]
    x_first = whole(0)
    for start in range(0, len(x), WIDTH):
        scale = fill_scaled(values, x, y, start)

        if max(slots[_ADF], slots[_JEL], slots[_AJEL]) >= 0:
            accumulate(values, x_first, lower[0], factors, x_sums)
            accumulate(values, n1, lower[1], factors, y_sums)
            for j in range(len(t)):
                x_tail = tail_at(values, x_first, n1, lower[0], x_sums, j)
                y_tail = tail_at(values, n1, n2, lower[1], y_sums, j)
                emit(out, start, j, slots[_ADF], adf(x_tail, y_tail, t[j]))
                if max(slots[_JEL], slots[_AJEL]) >= 0:
                    a, b = truncated_scores(values, x_tail), truncated_scores(values, y_tail)
                    g = pseudo_values(values, a, b, truncated_difference(a, b))
                    jel, ajel = empirical_likelihood(values, g, slots[_AJEL] >= 0)
                    emit(out, start, j, slots[_JEL], jel)
                    emit(out, start, j, slots[_AJEL], ajel)

        if slots[_CJEL] >= 0:
            accumulate(values, x_first, upper[0], factors, x_sums)
            accumulate(values, n1, upper[1], factors, y_sums)
            for j in range(len(t)):
                x_tail = tail_at(values, x_first, n1, upper[0], x_sums, j)
                y_tail = tail_at(values, n1, n2, upper[1], y_sums, j)
                u = difference(x_tail, y_tail, t[j])
                if len(null):
                    for i in range(WIDTH):
                        values[n, i] = null[min(start + i, len(x) - 1), j]
                    u -= load(values, n) * scale
                g = pseudo_values(values, influence_scores(x_tail), influence_scores(y_tail), u)
                cjel = empirical_likelihood(values, g, False)[0]
                emit(out, start, j, slots[_CJEL], cjel)
