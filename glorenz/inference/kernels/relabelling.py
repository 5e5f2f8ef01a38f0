"""The permutation distribution of the studentised statistic, for `perm` and `maxt`.

The pooled sample is sorted once. Each lane then walks up it, and gives a value to x with
probability (places left in x) / (values left): a uniformly random relabelling. On the way it keeps,
for each half, the sums of the gaps and of the squared gaps from its members to the current value,
and notes them whenever the half reaches the rank of a quantile. One pass so serves every t.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.kernels.bits import Words, fill_random, load_uniform
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.simd import (
    WIDTH,
    Lanes,
    Mask,
    aligned_rows,
    any_lane,
    fma,
    lane,
    larger,
    load,
    smaller,
    splat,
    store,
    where,
)
from glorenz.inference.kernels.tails import Tail, safe_scale, studentised
from glorenz.inference.ranks import Grid

_STRIDE = 32  # pooled values between two refills of the random numbers


class Relabelled(NamedTuple):
    """By sample: the statistic at each t, and how the relabellings compare."""

    statistic: Floats
    at_least: Floats  # at each t, how many relabellings gave at least the statistic
    maxima: Floats  # each relabelling's largest statistic over t


def relabel(x: Floats, y: Floats, grid: Grid, states: Words, permutations: int) -> Relabelled:
    """Relabel each pair of sorted samples, with random numbers from its own state."""
    statistic, at_least = np.zeros((2, len(x), len(grid.t)))
    out = Relabelled(statistic, at_least, np.empty((len(x), permutations)))
    pooled, words = np.empty((2, grid.n1 + grid.n2)), aligned_rows(_STRIDE // 2).view(np.uint64)
    trails, notes = aligned_rows(2, 3 * _STRIDE + 4), aligned_rows(3, 3 * len(grid.t))
    relabelling_tests(x, y, states, grid.t, grid.upper, pooled, words, trails, notes, *out)
    return out


def tie_threshold(statistic: Floats) -> Floats:
    """The smallest value that counts as at least the statistic, allowing for rounding."""
    return statistic * (1 - 1e-9) - 1e-20


_tie_threshold = inline(tie_threshold)


class _Half(NamedTuple):
    """The values given so far to x, or to y."""

    members: Lanes
    gaps: Lanes
    squares: Lanes


@routine
def _pool(x: Floats, y: Floats, pooled: Floats) -> None:
    """Merge the samples, rescaled, into row 0. Row 1 gets the true labels: 0 for x, 1 for y."""
    n1, n2 = len(x), len(y)
    scale = lane(safe_scale(splat(max(-x[0], -y[0], x[n1 - 1], y[n2 - 1]))), 0)
    i = j = 0
    while i + j < n1 + n2:
        from_x = j == n2 or (i < n1 and x[i] <= y[j])
        pooled[0, i + j], pooled[1, i + j] = (x[i] if from_x else y[j]) * scale, 1 - from_x
        i, j = i + from_x, j + 1 - from_x


@inline
def _advance(half: _Half, gap: float, joins: Mask) -> _Half:
    """Move up by `gap` to a value that joins this half in some lanes."""
    gaps = fma(half.members, gap, half.gaps)
    squares = fma(half.gaps + gaps, gap, half.squares)
    return _Half(where(joins, half.members + 1, half.members), gaps, squares)


@inline
def _record(half: _Half, trail: Floats, step: int) -> None:
    store(trail, 3 * step, half.members)
    store(trail, 3 * step + 1, half.gaps)
    store(trail, 3 * step + 2, half.squares)


@inline
def _is_near(half: _Half, ranks: Integers, pending: int) -> bool:
    """Whether some lane could reach a rank within a stride. In large samples that is rare."""
    return pending < len(ranks) and any_lane(half.members >= ranks[pending] - _STRIDE)


@inline
def _note(
    before: Lanes, trail: Floats, values: Floats, ranks: Integers, pending: int, notes: Floats
) -> int:
    """Copy to `notes` the steps of a stride at which a lane reached a rank, from `pending` on.

    Returns the first rank that some lane has yet to reach.
    """
    after = load(trail, 3 * (_STRIDE - 1))
    for j in range(pending, len(ranks)):
        if not any_lane(after >= ranks[j]):
            break
        even = odd = splat(0)  # two counts of the steps short of the rank, to halve the wait
        for step in range(0, _STRIDE, 2):
            even = where(load(trail, 3 * step) < ranks[j], even + 1, even)
            odd = where(load(trail, 3 * step + 3) < ranks[j], odd + 1, odd)
        store(trail, 3 * _STRIDE, smaller(even + odd, _STRIDE - 1))
        for i in range(WIDTH):
            at = int(trail[3 * _STRIDE, i])
            trail[3 * _STRIDE + 1, i] = values[np.uint64(at)]
            trail[3 * _STRIDE + 2, i] = trail[np.uint64(3 * at + 1), i]
            trail[3 * _STRIDE + 3, i] = trail[np.uint64(3 * at + 2), i]
        for k in range(3):
            found = load(trail, 3 * _STRIDE + 1 + k)
            store(notes, 3 * j + k, where(before < ranks[j], found, load(notes, 3 * j + k)))
        pending += not any_lane(after < ranks[j])
    return pending


@routine
def _walk(
    pooled: Floats,
    n1: int,
    ranks: Integers,
    is_random: bool,
    state: Words,
    words: Words,
    trails: Floats,
    notes: Floats,
) -> None:
    """Note both halves' sums at every rank, under random labels or the true ones."""
    n, previous, zero, x_trail, y_trail = (
        pooled.shape[1],
        pooled[0, 0],
        splat(0),
        trails[0],
        trails[1],
    )
    x_ranks, y_ranks = ranks[0], ranks[1]
    x = y = _Half(zero, zero, zero)
    x_pending = y_pending = int(np.intp(0))
    for start in range(0, n, _STRIDE):
        count, values = min(_STRIDE, n - start), pooled[0, start:]
        if is_random:
            fill_random(words, state)
        for i in range(count):  # a true label of 0 always goes to x, and one of 1 never
            u = load_uniform(words, i) if is_random else splat(pooled[1, start + i])
            store(x_trail, 3 * i, fma(u, start + i - n, n1))
        x_before, y_before = x.members, y.members
        is_near = _is_near(x, x_ranks, x_pending) or _is_near(y, y_ranks, y_pending)
        for i in range(count):
            to_x = x.members < load(x_trail, 3 * i)
            x, y = _advance(x, values[i] - previous, to_x), _advance(y, values[i] - previous, ~to_x)
            previous = values[i]
            if is_near:
                _record(x, x_trail, i)
                _record(y, y_trail, i)
        if is_near:
            for i in range(count, _STRIDE):
                _record(x, x_trail, i)
                _record(y, y_trail, i)
            x_pending = _note(x_before, x_trail, values, x_ranks, x_pending, notes[0])
            y_pending = _note(y_before, y_trail, values, y_ranks, y_pending, notes[1])


@inline
def _tail(notes: Floats, j: int, m: int, k: int) -> Tail:
    gaps = load(notes, 3 * j + 1)
    return Tail(0, m, k, load(notes, 3 * j), gaps, load(notes, 3 * j + 2) - gaps * gaps * (1 / k))


@kernel(
    "void(f8[:, ::1], f8[:, ::1], u8[:, :, ::1], f8[::1], i8[:, ::1], f8[:, ::1], u8[:, ::1],"
    " f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])"
)
def relabelling_tests(
    x: Floats,
    y: Floats,
    states: Words,
    t: Floats,
    upper: Integers,
    pooled: Floats,
    words: Words,
    trails: Floats,
    notes: Floats,
    observed: Floats,
    at_least: Floats,
    maxima: Floats,
) -> None:
    n1, n2, permutations, tallies = x.shape[1], y.shape[1], maxima.shape[1], notes[2]
    for i in range(WIDTH):
        tallies[len(t), i] = i
    lane_numbers = load(tallies, len(t))
    for r in range(len(x)):
        _pool(x[r], y[r], pooled)
        state = states[r]
        for start in range(-WIDTH, permutations, WIDTH):  # the first round has the true labels
            _walk(pooled, n1, upper, start >= 0, state, words, trails, notes)
            in_use, largest = lane_numbers < permutations - start, splat(0)
            for j in range(len(t)):
                x_tail, y_tail = (
                    _tail(notes[0], j, n1, upper[0, j]),
                    _tail(notes[1], j, n2, upper[1, j]),
                )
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
