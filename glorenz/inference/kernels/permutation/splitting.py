"""The tail sums that `parts.py` defines, for samples without weights that fit the caches.

A part then has the same size in every lane. So once the values are split into two sorted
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
from glorenz.inference.kernels.permutation.labels import begin_round, draw_two, end_round, read_two
from glorenz.inference.kernels.permutation.parts import (
    GAPS,
    QUANTILE,
    SHORTFALL,
    SQUARES,
    SUMS_PER_T,
    Division,
    Part,
)
from glorenz.inference.kernels.permutation.pooling import VALUE
from glorenz.inference.kernels.simd.integers import counts_of
from glorenz.inference.kernels.simd.lanes import Lanes, any_lane, fma, load, splat, store, where
from glorenz.inference.kernels.simd.memory import item, item_as, put, whole
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.random_streams import Words

MOST_SPLIT = 1 << 15  # pooled values, which then take 2 MB

# Each value's place in its part is worked out `_AHEAD` values before it is stored, so that no store
# waits for its address. The addresses of the last `_KEPT` values are held for that.
_AHEAD = 8
_KEPT = 16

# Rows of working memory besides the values: row 0, which is unused, one for the value that pads an
# odd pool, and one for every two addresses.
SPARE_ROWS = 2 + _KEPT // 2

_CHECK_EVERY = 32  # values between two checks for an early stop
_SUMMED_AT_ONCE = 8  # values. It is fixed, so that no t changes the rounding at another.


class _Sorted(NamedTuple):
    """A part's m values, which ascend from the row `first` in steps of 1 or -1."""

    rows: Floats
    first: int
    step: int
    m: int


@routine
def split_pool(
    division: Division,
    n1: int,
    state: Words,
    shares: Floats,
    is_relative: bool,
    work: Floats,
    tail_sums: Floats,
) -> tuple[Part, Part]:
    """Fill `tail_sums` with x's at the ascending shares, and then y's. `work` takes the samples.

    If the division has no labels, they are drawn from `state` on the way. That adds little time,
    because splitting is bound by its stores: one for each value and lane.
    """
    if len(division.labels):
        _split_values(division, n1, state, shares[-1], work, False)
    else:
        _split_values(division, n1, state, shares[-1], work, True)
    x, y = _Sorted(work, n1, whole(-1), n1), _Sorted(work, n1 + 1, whole(1), division.n - n1)
    x_part = _write_tail_sums(x, shares, is_relative, tail_sums)
    y_part = _write_tail_sums(y, shares, is_relative, tail_sums[len(tail_sums) // 2 :])
    return x_part, y_part


@inline
def _split_values(
    division: Division, n1: int, state: Words, share: float, work: Floats, is_drawn: bool
) -> None:
    """Write the values up to the share into their parts, two at a time.

    With v places left in x, value i goes to row v if it joins x, and otherwise to row v + i + 1.
    """
    n, values, addresses = division.n, division.columns[VALUE], work[division.n + 2 :]
    x_end, y_end = n1 - _rank(share, n1), n1 + 1 + _rank(share, n - n1)  # the first rows not needed
    selection, offset = begin_round(n, n1, state), counts_of(1)
    i, stop = whole(0), n + n % 2
    while i < stop + _AHEAD:
        if i < stop:
            before = selection.vacant
            if is_drawn:
                one, other, selection = draw_two(selection)
            else:
                one, other, selection = read_two(selection, division.labels, i)
            store(addresses, i % _KEPT, (before + where(one, 0, offset)) * WIDTH)
            store(
                addresses, i % _KEPT + 1, (selection.vacant + where(other, 0, offset) + 1) * WIDTH
            )
            offset = offset + 2
            if (i + 2) % _CHECK_EVERY == 0:
                is_short = (x_end < selection.vacant) | (selection.vacant + offset < y_end)
                stop = stop if any_lane(is_short) else i + 2
        if i >= _AHEAD:
            _store_two(values, i - _AHEAD, addresses, work)
        i += 2
    if is_drawn:
        end_round(selection, n, stop, state)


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
def _value(part: _Sorted, i: int) -> Lanes:
    return load(part.rows, part.first + part.step * i)


class _Sums(NamedTuple):
    """Of the k lowest values: the highest, and the sums of g and of g^2 below it."""

    k: int
    quantile: Lanes
    gaps: Lanes
    squares: Lanes


@inline
def _extended(sums: _Sums, part: _Sorted, more: int) -> _Sums:
    quantile = _value(part, sums.k + more - 1)
    rise = quantile - sums.quantile
    gaps = fma(rise, sums.k, sums.gaps)
    squares = fma(sums.gaps + gaps, rise, sums.squares)
    new_gaps = new_squares = splat(0)
    for i in range(more - 1):
        gap = quantile - _value(part, sums.k + i)
        new_gaps, new_squares = new_gaps + gap, fma(gap, gap, new_squares)
    return _Sums(sums.k + more, quantile, gaps + new_gaps, squares + new_squares)


@inline
def _write_tail_sums(part: _Sorted, shares: Floats, is_relative: bool, tail_sums: Floats) -> Part:
    """Write the tail sums of a part. If it `is_relative`, the last share must be 1."""
    below = _Sums(whole(1), _value(part, whole(0)), splat(0), splat(0))
    for j in range(len(shares)):
        rank = _rank(item(shares, j), part.m)
        while below.k + _SUMMED_AT_ONCE <= rank:
            below = _extended(below, part, whole(_SUMMED_AT_ONCE))
        sums = _extended(below, part, rank - below.k)
        store(tail_sums, SUMS_PER_T * j + QUANTILE, sums.quantile)
        store(tail_sums, SUMS_PER_T * j + SHORTFALL, sums.gaps)
        store(tail_sums, SUMS_PER_T * j + GAPS, sums.gaps)
        store(tail_sums, SUMS_PER_T * j + SQUARES, sums.squares)
    excess = splat(0)  # over 1, which is the mean of both samples of a relative curve
    for i in range(part.m if is_relative else 0):
        excess += _value(part, i) - 1
    return Part(splat(part.m), splat(part.m), 1 + excess / part.m)
