"""The labels of the plain `Pool.draw_labels`, for eight permutations at a time.

Eight permutations make a round. A round has one byte for each place of the `Pool`, and then one for
each unit, and bit i of a byte is the label in permutation i. Bytes of padding may hold anything.

Values, or whole clusters, go to x one after another with the probability (places left in x) /
(those still to come), which makes every division equally likely. A coin decides for each pair
whether its members keep their labels.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Integers
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.permutation.pooling import (
    ALL_X,
    UNITS,
    VALUES,
    X_UNITS,
    X_VALUES,
    Labels,
    Pool,
)
from glorenz.inference.kernels.simd.integers import Counts, counts_of, ones_where, unpacked
from glorenz.inference.kernels.simd.lanes import Mask, aligned_rows, packed
from glorenz.inference.kernels.simd.memory import item, item_as, put
from glorenz.inference.kernels.simd.random_bits import (
    Bits,
    Sfc64,
    fill_random,
    next_bits,
    resume,
    suspend,
    two_below,
    two_bounds,
)
from glorenz.inference.random_streams import Words
from glorenz.inference.resampling.permutation import VALUES_PADDED_TO

_ROWS = VALUES_PADDED_TO // 2  # of random words; as bytes they are `PAIRS_PADDED_TO`


class Draws(NamedTuple):
    """Permutations yet to be drawn. Each row draws from its own state, and advances it."""

    states: Words
    rounds: int


def labels_of(pool: Pool, draws: Draws | None, is_paired: bool) -> Labels:
    """Labels by row, round and place. With no draws, they are the true ones."""
    if draws is None:
        return pool.labels[:, None]
    labels = np.empty((len(pool.labels), draws.rounds, pool.labels.shape[1]), np.uint8)
    words = aligned_rows(_ROWS).view(np.uint64)
    draw_labels(pool.counts, pool.labels, pool.unit, is_paired, draws.states, words, labels)
    return labels


class Selection(NamedTuple):
    """The state of a round between two draws."""

    generator: Sfc64
    left: Bits  # with k still to come: k in the first four lanes, and k - 1 in the others
    vacant: Counts  # places left in x


@inline
def begin_round(n: int, n1: int, state: Words) -> Selection:
    return Selection(resume(state), two_bounds(n, n - 1), counts_of(n1))


@inline
def draw_two(selection: Selection) -> tuple[Mask, Mask, Selection]:
    """The lanes in which the next one goes to x, and those in which the one after it does."""
    bits, generator = next_bits(selection.generator)
    u, v = two_below(bits, selection.left)
    first = u < selection.vacant
    vacant = selection.vacant - ones_where(first)
    second = v < vacant
    return first, second, Selection(generator, selection.left - 2, vacant - ones_where(second))


@inline
def read_two(selection: Selection, labels: Labels, i: int) -> tuple[Mask, Mask, Selection]:
    """As `draw_two`, but for the given labels of the places i and i + 1."""
    first, second = unpacked(item(labels, i)), unpacked(item(labels, i + 1))
    vacant = selection.vacant - ones_where(first) - ones_where(second)
    return first, second, Selection(selection.generator, selection.left, vacant)


@inline
def end_round(selection: Selection, n: int, done: int, state: Words) -> None:
    """Leave the state where the next round begins, however few of the n were drawn."""
    generator = selection.generator
    for _ in range(done, n + -n % VALUES_PADDED_TO, 2):
        generator = next_bits(generator)[1]
    suspend(generator, state)


@routine
def _select(labels: Labels, first: int, n: int, n1: int, state: Words) -> None:
    """Give n1 of the n places from `first` on to x. An odd n needs a spare place."""
    selection = begin_round(n, n1, state)
    for i in range(0, n, 2):
        one, other, selection = draw_two(selection)
        put(labels, first + i, packed(one))
        put(labels, first + i + 1, packed(other))
    end_round(selection, n, n + n % 2, state)


@routine
def _toss(labels: Labels, first: int, n: int, state: Words, words: Words) -> None:
    for start in range(0, n, 8 * words.size):
        fill_random(words, state)
        for i in range(min(8 * words.size, n - start)):
            put(labels, first + start + i, item_as(words, i, np.uint8))


@kernel("void(i8[:, ::1], u1[:, ::1], i8[:, ::1], b1, u8[:, :, ::1], u8[:, ::1], u1[:, :, ::1])")
def draw_labels(
    counts: Integers,
    true: Labels,
    unit: Integers,
    is_paired: bool,
    states: Words,
    words: Words,
    out: Labels,
) -> None:
    first = unit.shape[1]  # the place of the first unit's label, or 0 if there are no units
    for r in range(len(out)):
        state, own, units = states[r], true[r], unit[r]
        x_count, count = (X_UNITS, UNITS) if first else (X_VALUES, VALUES)
        for round_ in range(out.shape[1]):
            labels = out[r, round_]
            if is_paired:
                _toss(labels, first, counts[r, UNITS], state, words)
            else:
                _select(labels, first, counts[r, count], counts[r, x_count], state)
            for i in range(counts[r, VALUES] if first else 0):
                reverse = (item(own, i) ^ ALL_X) * is_paired
                labels[i] = item(labels, first + item(units, i)) ^ reverse
