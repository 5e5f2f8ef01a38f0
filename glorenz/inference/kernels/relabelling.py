"""The permutation distribution of the studentised statistic, for `perm` and `maxt`.

The pooled sample is sorted once. Each lane then walks up it, and gives a value to x with
probability (places left in x) / (values left). That is a uniformly random relabelling, and both
halves come out sorted, so one more pass gives the statistic at every t.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.simd import WIDTH, lane, larger, load, splat, store, where
from glorenz.inference.kernels.tails import (
    accumulate,
    safe_scale,
    studentised,
    tail_at,
    workspace,
)
from glorenz.inference.ranks import Grid

_STRIDE = 64  # pooled values dealt between two refills of the random numbers


class Relabelled(NamedTuple):
    """By sample: the statistic at each t, and how the relabellings compare."""

    statistic: Floats
    at_least: Floats  # at each t, how many relabellings gave at least the statistic
    maxima: Floats  # each relabelling's largest statistic over t


def relabel(
    x: Floats, y: Floats, grid: Grid, seeds: NDArray[np.uint64], permutations: int
) -> Relabelled:
    """Relabel each pair of sorted samples, with random numbers from its own seed."""
    statistic, at_least = np.zeros((2, len(x), len(grid.t)))
    out = Relabelled(statistic, at_least, np.empty((len(x), permutations)))
    scratch = (
        np.empty(grid.n1 + grid.n2),
        np.empty(_STRIDE * WIDTH),
        np.empty(_STRIDE * WIDTH, np.uint32),
        np.empty((len(grid.t) + 1, WIDTH)),
    )
    relabelling_tests(x, y, seeds, grid.t, grid.upper, *workspace(grid), *scratch, *out)
    return out


def tie_threshold(statistic: Floats) -> Floats:
    """The smallest value that counts as at least the statistic, allowing for rounding."""
    return statistic * (1 - 1e-9) - 1e-20


_tie_threshold = inline(tie_threshold)


@routine
def _pool(x: Floats, y: Floats, pooled: Floats, values: Floats) -> None:
    """Merge the samples into `pooled`, and copy them to every lane of `values`, both rescaled."""
    n1, n2 = len(x), len(y)
    scale = lane(safe_scale(splat(max(-x[0], -y[0], x[n1 - 1], y[n2 - 1]))), 0)
    i = j = 0
    while i + j < n1 + n2:
        if j == n2 or (i < n1 and x[i] <= y[j]):
            pooled[i + j] = value = x[i] * scale
            store(values, i, splat(value))
            i += 1
        else:
            pooled[i + j] = value = y[j] * scale
            store(values, n1 + j, splat(value))
            j += 1


@inline
def _fill_uniform(out: Floats, state: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014), two uniforms of 32 bits from each word."""
    half = _STRIDE * WIDTH // 2
    for i in range(half):
        state += np.uint64(0x9E3779B97F4A7C15)
        z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        out[i] = (np.int32(z >> np.uint64(32)) + (2.0**31 + 0.5)) * 2.0**-32
        out[half + i] = (np.int32(z) + (2.0**31 + 0.5)) * 2.0**-32
    return state


@routine
def _deal(
    pooled: Floats,
    n1: int,
    state: np.uint64,
    work: Floats,
    rows: NDArray[np.uint32],
    values: Floats,
) -> np.uint64:
    """Write a fresh relabelling of the pooled sample to each lane of `values`."""
    n, places = len(pooled), splat(n1)
    for start in range(0, n, _STRIDE):
        count = min(_STRIDE, n - start)
        state = _fill_uniform(work, state)
        for i in range(count):
            to_x = load(work, i) * (n - start - i) < places
            store(work, i, where(to_x, n1 - places, places + (start + i)))
            places = where(to_x, places - 1, places)
        for i in range(_STRIDE * WIDTH):
            rows[i] = np.int32(work[i])
        for i in range(count):
            value = pooled[start + i]
            for j in range(WIDTH):
                values[rows[np.uint64(i * WIDTH + j)], j] = value
    return state


@kernel(
    "void(f8[:, ::1], f8[:, ::1], u8[::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[::1],"
    " f8[:, :, ::1], f8[::1], f8[::1], u4[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])"
)
def relabelling_tests(
    x: Floats,
    y: Floats,
    seeds: NDArray[np.uint64],
    t: Floats,
    upper: Integers,
    values: Floats,
    weights: Floats,
    sums: Floats,
    pooled: Floats,
    work: Floats,
    rows: NDArray[np.uint32],
    tallies: Floats,
    observed: Floats,
    at_least: Floats,
    maxima: Floats,
) -> None:
    n1, n2, permutations = x.shape[1], y.shape[1], maxima.shape[1]
    x_first, x_sums, y_sums, numbers = int(np.intp(0)), sums[0], sums[1], len(t)
    for i in range(WIDTH):
        tallies[numbers, i] = i
    for r in range(len(x)):
        _pool(x[r], y[r], pooled, values)
        state = seeds[r]
        for start in range(-WIDTH, permutations, WIDTH):  # the first round has the true labels
            if start >= 0:
                state = _deal(pooled, n1, state, work, rows, values)
            accumulate(values, x_first, upper[0], weights, x_sums)
            accumulate(values, n1, upper[1], weights, y_sums)
            in_use, largest = load(tallies, numbers) < permutations - start, splat(0)
            for j in range(len(t)):
                x_tail = tail_at(values, x_first, n1, upper[0], x_sums, j)
                y_tail = tail_at(values, n1, n2, upper[1], y_sums, j)
                statistic = studentised(x_tail, y_tail, t[j])
                if start < 0:
                    observed[r, j] = lane(statistic, 0)
                    store(tallies, j, splat(0))
                else:
                    hit = in_use & (statistic >= _tie_threshold(observed[r, j]))
                    store(tallies, j, load(tallies, j) + where(hit, 1, 0))
                    largest = larger(largest, statistic)
            for i in range(min(WIDTH, permutations - start) if start >= 0 else 0):
                maxima[r, start + i] = lane(largest, i)
        for j in range(len(t)):
            for i in range(WIDTH):
                at_least[r, j] += tallies[j, i]
