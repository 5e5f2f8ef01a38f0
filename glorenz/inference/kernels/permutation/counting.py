"""Comparing the statistics of permutations with the observed ones."""

import math

from glorenz.arrays import Booleans, Floats
from glorenz.inference.kernels.compiler import kernel
from glorenz.inference.kernels.simd.lanes import (
    lane,
    lane_numbers,
    larger,
    load,
    smaller,
    splat,
    where,
)
from glorenz.inference.kernels.simd.vector_types import WIDTH


@kernel(
    "void(f8[:, :, :, ::1], i8, i8, b1[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1],"
    " f8[:, ::1], f8[:, :, ::1])"
)
def count_extremes(
    statistics: Floats,
    first: int,
    stop: int,
    in_maxima: Booleans,
    thresholds: Floats,
    counts: Floats,
    highest: Floats,
    lowest: Floats,
    kept: Floats,
) -> None:
    """Take in the permutations from `first` to `stop`, given by row, round, t and lane.

    By row and t, `counts` gains how often |s|, s and -s reach their `thresholds`. A statistic of
    NaN is extreme in every direction. Only the t `in_maxima` enter the extremes, where a point
    without variance counts as 0. `kept` gets them all by row, t and draw, unless it has no draws.
    """
    rows, rounds, points = statistics.shape[:3]
    for r in range(rows):
        for round_ in range(rounds):
            top, bottom = splat(-math.inf), splat(math.inf)
            for j in range(points):
                if not in_maxima[r, j]:
                    continue
                s = load(statistics, (r * rounds + round_) * points + j)
                s = where(abs(s) == math.inf, 0, s)
                top = larger(where(s == s, s, math.inf), top)
                bottom = smaller(where(s == s, s, -math.inf), bottom)
            start = first + round_ * WIDTH
            for i in range(min(WIDTH, stop - start)):
                highest[r, start + i], lowest[r, start + i] = lane(top, i), lane(bottom, i)
        for j in range(points):
            beyond = above = below = splat(0)
            for round_ in range(rounds):
                s = load(statistics, (r * rounds + round_) * points + j)
                one = where(lane_numbers() < stop - first - round_ * WIDTH, 1, 0)
                beyond += where(abs(s) < thresholds[r, j, 0], 0, one)
                above += where(s < thresholds[r, j, 1], 0, one)
                below += where(-s < thresholds[r, j, 2], 0, one)
            for i in range(WIDTH):
                counts[r, j, 0] += lane(beyond, i)
                counts[r, j, 1] += lane(above, i)
                counts[r, j, 2] += lane(below, i)
            if kept.shape[2]:
                for draw in range(min(rounds * WIDTH, stop - first)):
                    kept[r, j, first + draw] = statistics[r, draw // WIDTH, j, draw % WIDTH]
