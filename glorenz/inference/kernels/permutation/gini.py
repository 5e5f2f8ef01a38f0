"""The studentised difference of two Gini indices, under permutations.

In a part with the weight W, let D(s) be the sum of w max(s - s', 0) over its members s'. The index
is G = sum w D(s) / (W^2 mean), and a value s has the score

    u = [2 D(s) / W - (1 + G) (s - mean) - 2 G mean] / (W mean)

One scan up the pooled values gives G, and a second the scores. They make up the variance as they do
for curves.
"""

from typing import NamedTuple

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import kernel, routine
from glorenz.inference.kernels.permutation.labels import Draws, labels_of
from glorenz.inference.kernels.permutation.parts import (
    INDICATORS,
    Division,
    column,
    member,
    signed_square,
)
from glorenz.inference.kernels.permutation.pooling import (
    ALL_X,
    STEP,
    UNITS,
    VALUE,
    VALUES,
    WEIGHT,
    X_VALUES,
    Labels,
    Pool,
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
from glorenz.inference.kernels.simd.memory import item, whole


def gini_statistics(pool: Pool, draws: Draws | None, *, is_paired: bool, rounding: float) -> Floats:
    """The signed squares by row, round, a single t, and lane."""
    labels = labels_of(pool, draws, is_paired)
    out, sums = aligned_rows(*labels.shape[:2], 1), aligned_rows(pool.starts.shape[1])
    gini_differences(
        pool.columns, pool.counts, labels, INDICATORS, pool.unit, is_paired, rounding, sums, out
    )
    return out


class _Index(NamedTuple):
    gini: Lanes
    mean: Lanes
    squares: Lanes  # the sum of (w u)^2


@routine
def _index(division: Division, reverse: int, unit: Integers, sums: Floats) -> _Index:
    """Also adds each w u to its unit's row of `sums`, or for y's part subtracts it."""
    total = shortfall = excess = mutual = splat(0)
    for i in range(division.n):
        w = member(division, i, reverse) * column(division, WEIGHT, i)
        shortfall = fma(total, column(division, STEP, i), shortfall)
        total, mutual = total + w, fma(w, shortfall, mutual)
        excess = fma(w, column(division, VALUE, i) - 1, excess)  # the mean of both samples is 1
    mean = 1 + excess / total
    gini = mutual / (total * total * mean)

    factor = (-2 if reverse else 2) / (total * total * mean)
    slope = -0.5 * (1 + gini) * total
    weight = squares = splat(0)
    score = slope * (column(division, VALUE, 0) - mean) - gini * mean * total  # u / factor
    for i in range(division.n):
        w = member(division, i, reverse) * column(division, WEIGHT, i)
        score = fma(weight + slope, column(division, STEP, i), score)
        weight += w
        if len(unit):
            store(sums, item(unit, i), fma(w * factor, score, load(sums, item(unit, i))))
        else:
            squares = fma(w * score, w * score, squares)
    return _Index(gini, mean, squares * factor * factor)


@kernel(
    "void(f8[:, :, ::1], i8[:, ::1], u1[:, :, ::1], f8[:, ::1], i8[:, ::1], b1, f8, f8[:, ::1],"
    " f8[:, :, :, ::1])"
)
def gini_differences(
    columns: Floats,
    counts: Integers,
    labels: Labels,
    indicators: Floats,
    unit: Integers,
    is_paired: bool,
    rounding: float,
    sums: Floats,
    out: Floats,
) -> None:
    rounds = labels.shape[1]
    for r in range(len(labels)):
        pool, n1, n, units = columns[r], counts[r, X_VALUES], counts[r, VALUES], counts[r, UNITS]
        for round_ in range(rounds):
            for k in range(units):
                store(sums, k, splat(0))
            division = Division(pool, n, labels[r, round_], indicators)
            x = _index(division, whole(0), unit[r], sums)
            y = _index(division, whole(ALL_X), unit[r], sums)
            variance = x.squares * (n1 / (n1 - 1)) + y.squares * ((n - n1) / (n - n1 - 1))
            if units:
                variance = splat(0)
                for k in range(units):
                    variance = fma(load(sums, k), load(sums, k), variance)
                variance *= units / (units - 1) if is_paired else 1.0
            noise = rounding * (1 + x.gini + y.gini)
            statistic = signed_square(x.gini - y.gini, variance, noise, smaller(x.mean, y.mean))
            store(out, r * rounds + round_, statistic)
