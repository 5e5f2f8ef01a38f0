"""The studentised difference of two curves at every t, under permutations.

The statistic is d |d| / variance, where d is the ordinate of x's part less that of y's part.
`splitting.py` or `scanning.py` takes the sums of each part, and `variances.py` has the formulas for
the ordinate and the variance.
"""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, kernel
from glorenz.inference.kernels.permutation.labels import Draws, labels_of
from glorenz.inference.kernels.permutation.parts import (
    INDICATORS,
    SUMS_PER_T,
    Division,
    signed_square,
)
from glorenz.inference.kernels.permutation.pooling import UNITS, VALUES, X_VALUES, Labels, Pool
from glorenz.inference.kernels.permutation.scanning import (
    BASE_ROWS,
    EQUAL_SQUARES,
    NO_SQUARES,
    WEIGHTED_SQUARES,
    scan_pool,
)
from glorenz.inference.kernels.permutation.splitting import MOST_SPLIT, SPARE_ROWS, split_pool
from glorenz.inference.kernels.permutation.variances import (
    PAIRS_AT_ONCE,
    Curve,
    add_clusters,
    add_pairs,
    add_values,
    point,
)
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    aligned_rows,
    fma,
    load,
    smaller,
    splat,
    store,
)
from glorenz.inference.kernels.simd.memory import item
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.random_streams import Words
from glorenz.inference.samples import RANK_ROUNDING, WEIGHT_ROUNDING


def curve_statistics(
    pool: Pool,
    draws: Draws | None,
    *,
    t: Floats,
    is_relative: bool,
    is_paired: bool,
    is_weighted: bool,
    rounding: float,
) -> Floats:
    """The signed squares by row, round, t and lane. Lorenz curves are relative to the mean."""
    shares = t * (1 + (WEIGHT_ROUNDING if is_weighted else RANK_ROUNDING))
    n, is_clustered = pool.columns.shape[2], pool.unit.size > 0 and not is_paired
    splits = n <= MOST_SPLIT and not (is_weighted or is_clustered)
    if is_relative and (splits or not pool.unit.size):  # these need the sums up to the top value
        shares = np.append(shares, 1)
    states = draws.states if draws else np.zeros((len(pool.counts), 4, WIDTH), np.uint64)
    if draws and splits and not is_paired:  # `split_pool` draws these labels itself
        labels = np.empty((len(states), draws.rounds, 0), np.uint8)
    else:
        labels = labels_of(pool, draws, is_paired)
    work = aligned_rows(max(2 * PAIRS_AT_ONCE, BASE_ROWS, n + SPARE_ROWS if splits else 0))
    tail_sums = aligned_rows(2 * SUMS_PER_T * len(shares))
    out = aligned_rows(*labels.shape[:2], len(t))
    arrays = pool.columns, pool.counts, pool.members, pool.starts, labels, states, INDICATORS
    form = is_relative, is_paired, is_weighted, splits, rounding
    curve_differences(*arrays, t, shares, *form, work, tail_sums, out)
    return out


@inline
def _statistic(x: Curve, y: Curve, j: int, t: float, variance: Lanes, rounding: float) -> Lanes:
    """Each ordinate is (t q - c) / mean. Equal quantiles cancel exactly in this order."""
    a, b = point(x, j, t), point(y, j, t)
    x_top, x_short = a.quantile * x.per_mean, a.shortfall * x.per_mean
    y_top, y_short = b.quantile * y.per_mean, b.shortfall * y.per_mean
    d = t * (x_top - y_top) - (x_short - y_short)
    noise = rounding * fma(t, abs(x_top) + abs(y_top), x_short + y_short)
    return signed_square(d, variance, noise, smaller(x.part.mean, y.part.mean))


@kernel(
    "void(f8[:, :, ::1], i8[:, ::1], f8[:, :, ::1], i8[:, ::1], u1[:, :, ::1], u8[:, :, ::1],"
    " f8[:, ::1], f8[::1], f8[::1], b1, b1, b1, b1, f8, f8[:, ::1], f8[:, ::1], f8[:, :, :, ::1])"
)
def curve_differences(
    columns: Floats,
    counts: Integers,
    members: Floats,
    starts: Integers,
    labels: Labels,
    states: Words,
    indicators: Floats,
    t: Floats,
    shares: Floats,
    is_relative: bool,
    is_paired: bool,
    is_weighted: bool,
    splits: bool,
    rounding: float,
    work: Floats,
    tail_sums: Floats,
    out: Floats,
) -> None:
    y_tail_sums = tail_sums[len(tail_sums) // 2 :]
    for r in range(len(labels)):
        n1, n, units = counts[r, X_VALUES], counts[r, VALUES], counts[r, UNITS]
        needs = NO_SQUARES if units else WEIGHTED_SQUARES if is_weighted else EQUAL_SQUARES
        for round_ in range(labels.shape[1]):
            division = Division(columns[r], n, labels[r, round_], indicators)
            if splits:
                a, b = split_pool(division, n1, states[r], shares, is_relative, work, tail_sums)
            else:
                a, b = scan_pool(division, n1, shares, is_relative, needs, work, tail_sums)
            x = Curve(a, tail_sums, is_relative, 1 / a.weight, 1 / a.mean)
            y = Curve(b, y_tail_sums, is_relative, 1 / b.weight, 1 / b.mean)

            results = out[r, round_]  # first the variances, and then the statistics
            for j in range(len(t)):
                store(results, j, splat(0))
            if is_paired:
                add_pairs(division, x, y, t, members[r], is_weighted, work, results)
            elif units:
                add_clusters(division, x, y, t, members[r], starts[r, : units + 1], results)
            else:
                add_values(x, n1, t, results)
                add_values(y, n - n1, t, results)

            for j in range(len(t)):
                store(results, j, _statistic(x, y, j, item(t, j), load(results, j), rounding))
