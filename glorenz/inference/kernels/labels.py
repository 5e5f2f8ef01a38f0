"""Drawing relabellings, eight at a time. Changing this changes results.

Eight relabellings make a round. A round has one byte for each pooled value, and then one for each
unit, and bit i of a byte is the label in relabelling i.

Values, or whole clusters, go to x one after another with the probability (places left in x) /
(those left to deal), which makes every division equally likely. A coin decides for each pair
whether its members keep their labels.
"""

import numpy as np

from glorenz.arrays import Integers
from glorenz.inference.kernels.bits import Words, fill_random, load_below
from glorenz.inference.kernels.compiler import kernel, routine
from glorenz.inference.kernels.counts import counts_of, ones_where
from glorenz.inference.kernels.pooling import (
    ALL_X,
    UNITS,
    VALUES,
    X_UNITS,
    X_VALUES,
    Labels,
    Pool,
)
from glorenz.inference.kernels.scalars import item, item_as, put
from glorenz.inference.kernels.simd import aligned_rows, packed

_STRIDE = 32  # labels dealt between two refills of the random numbers


def random_labels(pool: Pool, is_paired: bool, states: Words, rounds: int) -> Labels:
    """Labels by row, round and place. Each row draws from its own state, and advances it."""
    labels = np.empty((len(states), rounds, pool.labels.shape[1]), np.uint8)
    words = aligned_rows(_STRIDE // 2).view(np.uint64)
    draw_labels(pool.counts, pool.labels, pool.unit, is_paired, states, words, labels)
    return labels


@routine
def _deal(labels: Labels, first: int, n: int, n1: int, state: Words, words: Words) -> None:
    """Give n1 of the n places from `first` on to x."""
    left, places = counts_of(n), counts_of(n1)
    for start in range(0, n, _STRIDE):
        fill_random(words, state)
        for i in range(min(_STRIDE, n - start)):
            to_x = load_below(words, i, left) < places
            left, places = left - 1, places - ones_where(to_x)
            put(labels, first + start + i, packed(to_x))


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
                _deal(labels, first, counts[r, count], counts[r, x_count], state, words)
            for i in range(counts[r, VALUES] if first else 0):
                reverse = (item(own, i) ^ ALL_X) * is_paired
                labels[i] = item(labels, first + item(units, i)) ^ reverse
