"""The notes of both halves at every t, for samples without weights that fit the caches.

A half then has the same size in every lane. So once the values are dealt out into two sorted
samples, a quantile lies in the same row in all lanes and needs no search. The sums run up those
rows as they do in `walking`, in half as many steps.
"""

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import routine
from glorenz.inference.kernels.counts import counts_of, unpacked
from glorenz.inference.kernels.halves import (
    GAPS,
    NOTES,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    Division,
    Half,
    column,
)
from glorenz.inference.kernels.pooling import REACHED, VALUE
from glorenz.inference.kernels.scalars import item, item_as, put, whole
from glorenz.inference.kernels.simd import fma, load, splat, store, where
from glorenz.inference.kernels.vectors import WIDTH, keep_apart

MOST_DEALT = 1 << 12  # pooled values
_AT_ONCE = 64  # values whose places are worked out before any is stored
SPARE_ROWS = _AT_ONCE // 2  # for those places


@routine
def deal_halves(
    division: Division, n1: int, shares: Floats, is_relative: bool, work: Floats, notes: Floats
) -> tuple[Half, Half]:
    """Fill `notes` with x's at the ascending shares, and then y's. `work` takes the samples."""
    n, values, places = division.n, division.columns[VALUE], work[division.n :]
    in_x, in_both = counts_of(0), counts_of(n1 * WIDTH)  # x's next place, and that plus y's
    for start in range(0, n, _AT_ONCE):
        count = min(_AT_ONCE, n - start)
        for i in range(count):
            to_x = unpacked(item(division.labels, start + i))
            store(places, i, where(to_x, in_x, in_both - in_x))
            in_x, in_both = in_x + where(to_x, counts_of(WIDTH), 0), in_both + WIDTH
        for i in range(count):  # one store for each value and lane, which bounds the speed
            value = item_as(values, start + i, np.int64)
            for lane in range(0, WIDTH, 2):
                two = item_as(places, (i * WIDTH + lane) >> 1, np.uint64)
                put(work, np.intp(np.uint32(two)) + lane, value)
                put(work, np.intp(two >> np.uint64(32)) + lane + 1, value)
    x = _note(division, work, n1, shares, is_relative, notes)
    return x, _note(division, work[n1:], n - n1, shares, is_relative, notes[len(notes) // 2 :])


@routine
def _note(
    division: Division, values: Floats, m: int, shares: Floats, is_relative: bool, notes: Floats
) -> Half:
    """Take the notes of a half of m values. If it `is_relative`, the last share must be 1."""
    keep_apart()
    quantile, k = load(values, 0), whole(1)
    gaps, squares, excess = splat(0), splat(0), quantile - 1
    for j in range(len(shares)):
        rank = min(int(item(shares, j) * m) + 1, m)
        while k < rank:
            value, below = load(values, k), column(division, REACHED, k - 1)  # k as a float
            before, gaps = gaps, fma(value - quantile, below, gaps)
            squares = fma(before + gaps, value - quantile, squares)
            if is_relative:  # both samples then have a mean of 1
                excess += value - 1
            quantile, k = value, k + 1
        store(notes, NOTES * j + QUANTILE, quantile)
        store(notes, NOTES * j + SHORTFALL, gaps)
        store(notes, NOTES * j + GAPS, gaps)
        store(notes, NOTES * j + SQUARES, squares)
    return Half(splat(m), splat(m), 1 + excess / m if is_relative else splat(1))
