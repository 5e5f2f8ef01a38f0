"""The notes that `halves.py` defines, for samples without weights that fit the caches.

A half then has the same size in every lane. So once the values are dealt out into two sorted
samples, a quantile lies in the same row in all lanes and needs no search. When q moves up past a
few values, the gaps of the k values so far each grow by the same rise, and the new ones add theirs:

    sum g   += k rise + sum (q - s)
    sum g^2 += rise (2 sum g + k rise) + sum (q - s)^2

No term is negative, so nothing cancels, and tied values give exactly 0.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import inline, routine
from glorenz.inference.kernels.counts import counts_of, unpacked
from glorenz.inference.kernels.halves import (
    GAPS,
    NOTES,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    Division,
    Half,
)
from glorenz.inference.kernels.pooling import VALUE
from glorenz.inference.kernels.scalars import item, item_as, put, whole
from glorenz.inference.kernels.simd import Lanes, any_lane, fma, load, splat, store, where
from glorenz.inference.kernels.vectors import WIDTH

MOST_DEALT = 1 << 12  # pooled values
_AT_ONCE = 32  # values whose places are worked out before any is stored
SPARE_ROWS = _AT_ONCE // 2  # for those places
_STRIDE = 8  # values summed at once. It is fixed, so that no t changes the rounding at another.


@routine
def deal_halves(
    division: Division, n1: int, shares: Floats, is_relative: bool, work: Floats, notes: Floats
) -> tuple[Half, Half]:
    """Fill `notes` with x's at the ascending shares, and then y's. `work` takes the samples."""
    n, values, places = division.n, division.columns[VALUE], work[division.n :]
    in_x, in_both = counts_of(0), counts_of(n1 * WIDTH)  # x's next place, and that plus y's
    x_stop = counts_of(_rank(shares[-1], n1) * WIDTH)
    y_stop = counts_of((n1 + _rank(shares[-1], n - n1)) * WIDTH)
    for start in range(0, n, _AT_ONCE):
        if not any_lane((in_x < x_stop) | (in_both - in_x < y_stop)):
            break
        count = min(_AT_ONCE, n - start)
        for i in range(count):
            to_x = unpacked(item(division.labels, start + i))
            store(places, i, where(to_x, in_x, in_both - in_x))
            in_x, in_both = in_x + where(to_x, counts_of(WIDTH), 0), in_both + WIDTH
        for i in range(count):  # one store for each value and lane, which bounds the speed
            value = item_as(values, start + i, np.int64)
            for pair in range(WIDTH // 2):
                two = item_as(places, i * (WIDTH // 2) + pair, np.uint64)
                put(work, np.intp(np.uint32(two)) + 2 * pair, value)
                put(work, np.intp(two >> np.uint64(32)) + 2 * pair + 1, value)
    x = _note(work, n1, shares, is_relative, notes)
    return x, _note(work[n1:], n - n1, shares, is_relative, notes[len(notes) // 2 :])


@inline
def _rank(share: float, m: int) -> int:
    """Of the upper quantile."""
    return min(int(share * m) + 1, m)


class _Sums(NamedTuple):
    """Of the k lowest values: the highest, and the sums of g and of g^2 below it."""

    k: int
    quantile: Lanes
    gaps: Lanes
    squares: Lanes


@inline
def _extended(sums: _Sums, values: Floats, more: int) -> _Sums:
    quantile = load(values, sums.k + more - 1)
    rise = quantile - sums.quantile
    gaps = fma(rise, sums.k, sums.gaps)
    squares = fma(sums.gaps + gaps, rise, sums.squares)
    new_gaps = new_squares = splat(0)
    for i in range(more - 1):
        gap = quantile - load(values, sums.k + i)
        new_gaps, new_squares = new_gaps + gap, fma(gap, gap, new_squares)
    return _Sums(sums.k + more, quantile, gaps + new_gaps, squares + new_squares)


@inline
def _note(values: Floats, m: int, shares: Floats, is_relative: bool, notes: Floats) -> Half:
    """Take the notes of a half of m values. If it `is_relative`, the last share must be 1."""
    below = _Sums(whole(1), load(values, 0), splat(0), splat(0))
    for j in range(len(shares)):
        rank = _rank(item(shares, j), m)
        while below.k + _STRIDE <= rank:
            below = _extended(below, values, whole(_STRIDE))
        sums = _extended(below, values, rank - below.k)
        store(notes, NOTES * j + QUANTILE, sums.quantile)
        store(notes, NOTES * j + SHORTFALL, sums.gaps)
        store(notes, NOTES * j + GAPS, sums.gaps)
        store(notes, NOTES * j + SQUARES, sums.squares)
    excess = splat(0)  # over 1, which is the mean of both samples of a relative curve
    for i in range(m if is_relative else 0):
        excess += load(values, i) - 1
    return Half(splat(m), splat(m), 1 + excess / m)
