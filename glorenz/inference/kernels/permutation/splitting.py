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
from glorenz.inference.kernels.permutation.groups import (
    GAPS,
    NOTES,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    Division,
    Half,
)
from glorenz.inference.kernels.permutation.labels import begin_round, draw_two, end_round, read_two
from glorenz.inference.kernels.permutation.pooling import VALUE
from glorenz.inference.kernels.simd.integers import counts_of
from glorenz.inference.kernels.simd.lanes import Lanes, any_lane, fma, load, splat, store, where
from glorenz.inference.kernels.simd.memory import item, item_as, put, whole
from glorenz.inference.kernels.simd.random_bits import Words
from glorenz.inference.kernels.simd.vector_types import WIDTH

MOST_DEALT = 1 << 15  # pooled values, which then take 2 MB
_AHEAD = 8  # values whose addresses are worked out early, so that no store waits for its address
_KEPT = 16  # values in the ring of addresses
SPARE_ROWS = 2 + _KEPT // 2  # row 0 is unused, one takes the padding, and the rest hold the ring
_CHECK_EVERY = 32  # values between two checks for an early stop
_SUMMED_AT_ONCE = 8  # values. It is fixed, so that no t changes the rounding at another.


class _Dealt(NamedTuple):
    """A half's m values, which ascend from the row `first` in steps of 1 or -1."""

    rows: Floats
    first: int
    step: int
    m: int


@routine
def deal_halves(
    division: Division,
    n1: int,
    state: Words,
    shares: Floats,
    is_relative: bool,
    work: Floats,
    notes: Floats,
) -> tuple[Half, Half]:
    """Fill `notes` with x's at the ascending shares, and then y's. `work` takes the samples.

    If the division has no labels, they are drawn from `state` on the way. That adds little time,
    because dealing is bound by its stores: one for each value and lane.
    """
    if len(division.labels):
        _deal_values(division, n1, state, shares[-1], work, False)
    else:
        _deal_values(division, n1, state, shares[-1], work, True)
    x, y = _Dealt(work, n1, whole(-1), n1), _Dealt(work, n1 + 1, whole(1), division.n - n1)
    y_notes = notes[len(notes) // 2 :]
    return _note(x, shares, is_relative, notes), _note(y, shares, is_relative, y_notes)


@inline
def _deal_values(
    division: Division, n1: int, state: Words, share: float, work: Floats, is_drawn: bool
) -> None:
    """Deal the values up to the share, two at a time.

    With v places left in x, value i goes to row v if it joins x, and otherwise to row v + i + 1.
    """
    n, values, addresses = division.n, division.columns[VALUE], work[division.n + 2 :]
    x_end, y_end = n1 - _rank(share, n1), n1 + 1 + _rank(share, n - n1)  # the first rows not needed
    dealer, offset = begin_round(n, n1, state), counts_of(1)
    i, stop = whole(0), n + n % 2
    while i < stop + _AHEAD:
        if i < stop:
            before = dealer.vacant
            if is_drawn:
                one, other, dealer = draw_two(dealer)
            else:
                one, other, dealer = read_two(dealer, division.labels, i)
            store(addresses, i % _KEPT, (before + where(one, 0, offset)) * WIDTH)
            store(addresses, i % _KEPT + 1, (dealer.vacant + where(other, 0, offset) + 1) * WIDTH)
            offset = offset + 2
            if (i + 2) % _CHECK_EVERY == 0:
                is_short = (x_end < dealer.vacant) | (dealer.vacant + offset < y_end)
                stop = stop if any_lane(is_short) else i + 2
        if i >= _AHEAD:
            _store_two(values, i - _AHEAD, addresses, work)
        i += 2
    if is_drawn:
        end_round(dealer, n, stop, state)


@inline
def _store_two(values: Floats, i: int, addresses: Floats, work: Floats) -> None:
    for k in range(2):
        value = item_as(values, i + k, np.int64)  # as an integer, to leave the vector units free
        for lane in range(WIDTH):
            address = item_as(addresses, (i % _KEPT + k) * WIDTH + lane, np.uint32)
            put(work, np.intp(address) + lane, value)


@inline
def _rank(share: float, m: int) -> int:
    """Of the upper quantile."""
    return min(int(share * m) + 1, m)


@inline
def _value(half: _Dealt, i: int) -> Lanes:
    return load(half.rows, half.first + half.step * i)


class _Sums(NamedTuple):
    """Of the k lowest values: the highest, and the sums of g and of g^2 below it."""

    k: int
    quantile: Lanes
    gaps: Lanes
    squares: Lanes


@inline
def _extended(sums: _Sums, half: _Dealt, more: int) -> _Sums:
    quantile = _value(half, sums.k + more - 1)
    rise = quantile - sums.quantile
    gaps = fma(rise, sums.k, sums.gaps)
    squares = fma(sums.gaps + gaps, rise, sums.squares)
    new_gaps = new_squares = splat(0)
    for i in range(more - 1):
        gap = quantile - _value(half, sums.k + i)
        new_gaps, new_squares = new_gaps + gap, fma(gap, gap, new_squares)
    return _Sums(sums.k + more, quantile, gaps + new_gaps, squares + new_squares)


@inline
def _note(half: _Dealt, shares: Floats, is_relative: bool, notes: Floats) -> Half:
    """Take the notes of a half. If it `is_relative`, the last share must be 1."""
    below = _Sums(whole(1), _value(half, whole(0)), splat(0), splat(0))
    for j in range(len(shares)):
        rank = _rank(item(shares, j), half.m)
        while below.k + _SUMMED_AT_ONCE <= rank:
            below = _extended(below, half, whole(_SUMMED_AT_ONCE))
        sums = _extended(below, half, rank - below.k)
        store(notes, NOTES * j + QUANTILE, sums.quantile)
        store(notes, NOTES * j + SHORTFALL, sums.gaps)
        store(notes, NOTES * j + GAPS, sums.gaps)
        store(notes, NOTES * j + SQUARES, sums.squares)
    excess = splat(0)  # over 1, which is the mean of both samples of a relative curve
    for i in range(half.m if is_relative else 0):
        excess += _value(half, i) - 1
    return Half(splat(half.m), splat(half.m), 1 + excess / half.m)
