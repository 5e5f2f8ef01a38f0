"""The twin of `resampling.bootstrap.bootstrap_errors`, for both curves, eight resamples at a time.

A resample is never written out. It is the sorted sample with each value's weight times the number
of times that it was drawn. With W_i and S_i the sums of weight and of income before value i, the
line S_i + (t W - W_i) s_i touches the convex curve W GL(t) from below. So the ordinate is the
highest of these lines, and only those near the quantile need a look.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.designs.base import units_of
from glorenz.inference.kernels.compiler import inline, kernel, routine
from glorenz.inference.kernels.simd.lanes import (
    Lanes,
    aligned_rows,
    any_lane,
    fma,
    lane,
    larger,
    load,
    splat,
    store,
    where,
)
from glorenz.inference.kernels.simd.memory import item, item_as, put, whole
from glorenz.inference.kernels.simd.random_bits import fill_random
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.measures import GENERALIZED, LORENZ, Measure
from glorenz.inference.random_streams import Words
from glorenz.inference.resampling.bootstrap import BootstrapErrors
from glorenz.inference.resampling.null_distribution import Progress
from glorenz.inference.samples import Sample, scale_of, slices

_VALUES_BETWEEN_REPORTS = 1 << 27  # of progress
_STRIDE = 4  # values between two checks for the quantile


def bootstrap_errors(
    x: Sample,
    y: Sample,
    t: Floats,
    scale: Floats,
    states: Words,
    *,
    measure: Measure,
    is_paired: bool,
    draws: int,
    advance: Progress,
) -> Any:
    if measure not in (GENERALIZED, LORENZ):
        return NotImplemented
    if any(sample.weights is not None and sample.weights.min() == 0 for sample in (x, y)):
        return NotImplemented  # its rows differ in size
    rows, n1, n2 = len(x.values), x.values.shape[1], y.values.shape[1]
    if measure.is_relative:
        values = np.hstack([x.values / scale_of(x), y.values / scale_of(y)])
    else:
        values = np.hstack([x.values, y.values]) / scale
    weights = np.hstack([x.weights_of_mean_one, y.weights_of_mean_one])
    # Where each value finds the number of times that it, or its pair, was drawn.
    if is_paired:
        source = np.hstack([units_of(x), units_of(y)])
    else:
        source = np.tile(np.arange(n1 + n2), (rows, 1))

    drawn = n1 if is_paired else n1 + n2
    words = aligned_rows(math.ceil(drawn / 2)).view(np.uint64)
    times, sums = aligned_rows(n1 + n2), aligned_rows(2 * max(n1, n2) + 2)
    curves = aligned_rows(3, len(t))
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights), source.copy(), t.copy()
    states, excesses = states.copy(), np.empty((4, rows, draws))
    at_once = max(_VALUES_BETWEEN_REPORTS // values.size // WIDTH, 1) * WIDTH
    for part in slices(draws, at_once):
        form = n1, drawn, measure.is_relative, part.start, part.stop
        fill_excesses(*arrays, *form, states, words, times, sums, *curves, excesses)
        advance(rows * (part.stop - part.start))
    return BootstrapErrors.of(excesses.reshape(2, 2, rows, draws))


class _Row(NamedTuple):
    """One row's values of x and then y, and eight resamples of them."""

    values: Floats
    weights: Floats
    source: Integers
    times: Floats  # by source and lane
    n1: int
    is_relative: bool


@inline
def _count_draws(words: Words, first: int, stop: int, times: Floats) -> None:
    """Draw one of the values from `first` to `stop` for each of them, in each lane."""
    m = stop - first
    for i in range(first * WIDTH, stop * WIDTH, WIDTH):
        for j in range(WIDTH):
            index = (np.int64(item_as(words, i + j, np.uint32)) * m + m // 2) >> 32
            place = (first + index) * WIDTH + j
            put(times, place, item(times, place) + 1.0)


@routine
def _add_curve(
    row: _Row, first: int, stop: int, sign: float, t: Floats, sums: Floats, out: Floats
) -> None:
    """Add `sign` times the ordinates of the values from `first` to `stop` to `out`."""
    weight = income = size = splat(0)
    m = stop - first
    for i in range(m):
        store(sums, 2 * i, weight)
        store(sums, 2 * i + 1, income)
        w = load(row.times, item(row.source, first + i)) * item(row.weights, first + i)
        term = w * item(row.values, first + i)
        weight, income, size = weight + w, income + term, size + abs(term)
    store(sums, 2 * m, weight)
    has_mean = income > 1e-14 * size
    factor = sign / (where(has_mean, income, math.nan) if row.is_relative else weight)

    start = whole(0)
    for j in range(len(t)):
        target = weight * item(t, j)
        while start + _STRIDE < m and not any_lane(load(sums, 2 * (start + _STRIDE)) > target):
            start += _STRIDE
        highest, i = splat(-math.inf), start
        while i < m and any_lane(load(sums, 2 * i) <= target):
            for k in range(_STRIDE):
                highest = larger(highest, _line(row, first, min(i + k, m - 1), target, sums))
            i += _STRIDE
        store(out, j, fma(highest, factor, load(out, j)))


@inline
def _line(row: _Row, first: int, i: int, target: Lanes, sums: Floats) -> Lanes:
    return fma(target - load(sums, 2 * i), item(row.values, first + i), load(sums, 2 * i + 1))


@routine
def _difference(row: _Row, t: Floats, sums: Floats, out: Floats) -> None:
    for j in range(len(t)):
        store(out, j, splat(0))
    _add_curve(row, whole(0), row.n1, 1.0, t, sums, out)
    _add_curve(row, row.n1, len(row.values), -1.0, t, sums, out)


@inline
def _write_excess(errors: Floats, sign: float, t: Floats, out: Floats, count: int) -> None:
    """Write `Excess.of(sign * errors, t)` to the start of the two rows of `out`."""
    supremum, integral, previous = splat(-math.inf), splat(0), 0.0
    for j in range(len(t)):
        error = sign * load(errors, j)
        error = where(error == error, error, math.inf)
        supremum = larger(supremum, error)
        integral = fma(larger(error, 0), item(t, j) - previous, integral)
        previous = item(t, j)
    for i in range(count):
        out[0, i], out[1, i] = lane(supremum, i), lane(integral, i)


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[::1], i8, i8, b1, i8, i8, u8[:, :, ::1],"
    " u8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1])"
)
def fill_excesses(
    values: Floats,
    weights: Floats,
    source: Integers,
    t: Floats,
    n1: int,
    drawn: int,
    is_relative: bool,
    first: int,
    stop: int,
    states: Words,
    words: Words,
    times: Floats,
    sums: Floats,
    observed: Floats,
    resampled: Floats,
    errors: Floats,
    out: Floats,
) -> None:
    """The resamples from `first` to `stop`. `drawn` is the number of pairs, or of all values."""
    for r in range(len(values)):
        row = _Row(values[r], weights[r], source[r], times, n1, is_relative)
        for i in range(drawn):
            store(times, i, splat(1))
        _difference(row, t, sums, observed)

        for start in range(first, stop, WIDTH):
            fill_random(words, states[r])
            for i in range(drawn):
                store(times, i, splat(0))
            _count_draws(words, whole(0), n1, times)
            _count_draws(words, n1, drawn, times)
            _difference(row, t, sums, resampled)
            for j in range(len(t)):
                store(errors, j, load(resampled, j) - load(observed, j))
            count = min(WIDTH, stop - start)
            _write_excess(errors, 1.0, t, out[:2, r, start:], count)
            _write_excess(errors, -1.0, t, out[2:, r, start:], count)
