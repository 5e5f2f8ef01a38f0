"""The distribution of a studentised difference under random relabellings of two samples.

Three steps combine freely. The unit decides how labels are drawn, the measure which statistic they
give, and the last step counts how those statistics compare with the observed one.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.designs.base import Unit
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.permutation.counting import count_extremes
from glorenz.inference.kernels.permutation.curves import (
    curve_differences,
    curve_statistics,
)
from glorenz.inference.kernels.permutation.gini import gini_differences, gini_statistics
from glorenz.inference.kernels.permutation.labels import Draws, draw_labels
from glorenz.inference.kernels.permutation.pooling import Pool, group_by_unit, merge_samples, pooled
from glorenz.inference.kernels.simd.random_bits import Words, random_states
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.measures import MeasureName
from glorenz.inference.samples import Sample, scale_of

_Statistics: TypeAlias = Callable[[Pool, Draws | None], Floats]

# A pair of samples takes a new random state after so many labels, so that threads can share its
# relabellings. Changing this changes results.
_STEPS_PER_STATE = 1 << 27
_VALUES_AT_ONCE = 1 << 16  # pooled, unless one row has more
_BYTES_AT_ONCE = 1 << 20  # of labels and statistics
_ROUNDING = 1e-13  # a difference below this share of the values' scale is 0


class Relabelled(NamedTuple):
    """By row, the statistic s at each t, and how the statistics s* of the relabellings compare.

    The three counts allow for ties that rounding has broken.
    """

    statistic: Floats  # d |d| / variance; 0 where d is 0, and infinite where only the variance is
    beyond: Floats  # at each t, how many relabellings have |s*| >= |s|
    above: Floats  # how many have s* >= s
    below: Floats  # how many have s* <= s
    highest: Floats  # for each relabelling, the largest s* over t
    lowest: Floats  # and the smallest


def tie_threshold(statistic: Floats) -> Floats:
    """The least value that counts as reaching the statistic, which may be negative or infinite."""
    return statistic * (1 - 1e-9 * np.sign(statistic)) - 1e-20


def permutation_kernels(measure: MeasureName, unit: Unit, weighted: bool) -> tuple[Kernel, ...]:
    """The kernels that `relabellings` may call for this form."""
    differences = gini_differences if measure == "gini" else curve_differences
    pooling = (merge_samples,) if unit == "value" else (merge_samples, group_by_unit)
    return *pooling, draw_labels, differences, count_extremes


def relabellings(
    x: Sample,
    y: Sample,
    t: Floats,
    *,
    measure: MeasureName,
    unit: Unit,
    rng: np.random.Generator,
    draws: int,
    progress: Callable[[int], object] | None = None,
    threads: int = 1,
) -> Relabelled:
    """Relabel each row's two samples `draws` times, at the ascending t, which Gini ignores.

    Single values or whole clusters are dealt anew, or the members of pairs swapped. Weights travel
    with their values. A relabelling that leaves a half of a Lorenz curve or Gini index with a mean
    of 0 or below counts as extreme in every direction.

    A row's result depends on that row, its position and `rng`, and not on `threads`. `progress` is
    told how many more relabellings are done.
    """
    rows, n = len(x.values), x.values.shape[1] + y.values.shape[1]
    is_weighted = x.weights is not None or y.weights is not None
    statistics = _statistics(measure, unit, t, is_weighted)
    step = max(_STEPS_PER_STATE // n // WIDTH, 1) * WIDTH
    spans = [range(first, min(first + step, draws)) for first in range(0, draws, step)]
    states = random_states(rng, rows, len(spans)).swapaxes(0, 1).copy()
    observed = np.empty((rows, 1 if measure == "gini" else len(t)))
    counts, extremes = np.zeros((*observed.shape, 3)), np.empty((2, rows, draws))
    done = 0  # relabellings, over all rows
    with ThreadPoolExecutor(threads) as executor:
        each = executor.map if min(threads, len(spans)) > 1 else map
        for block in _blocks(rows, _VALUES_AT_ONCE // n):
            pool = _pool(x.rows(block), y.rows(block), measure, unit, is_weighted)
            s = observed[block] = statistics(pool, None)[:, 0, :, 0]
            thresholds = tie_threshold(np.stack([np.abs(s), s, -s], axis=-1))
            work = partial(_relabel, pool, statistics, thresholds, extremes[:, block])
            for span, more in zip(spans, each(work, states[:, block], spans), strict=True):
                counts[block] += more
                before, done = done, done + len(span) * len(s)
                if progress and (gain := done // rows - before // rows):
                    progress(gain)
    beyond, above, below = np.moveaxis(counts, -1, 0)
    return Relabelled(observed, beyond, above, below, extremes[0], extremes[1])


def _relabel(
    pool: Pool,
    statistics: _Statistics,
    thresholds: Floats,
    extremes: Floats,
    states: Words,
    span: range,
) -> Floats:
    """Write the extremes of the relabellings in `span`, and return their counts."""
    counts, (highest, lowest) = np.zeros_like(thresholds), extremes
    bytes_a_round = pool.labels.shape[1] + 8 * WIDTH * thresholds.shape[1]
    at_once = max(_BYTES_AT_ONCE // bytes_a_round, 1) * WIDTH
    for rows in _blocks(len(states), at_once // (len(span) + WIDTH)):
        part, results = pool.rows(rows), [a[rows] for a in (thresholds, counts, highest, lowest)]
        for start in span[::at_once]:
            rounds = math.ceil(min(at_once, span.stop - start) / WIDTH)
            count_extremes(
                statistics(part, Draws(states[rows], rounds)), start, span.stop, *results
            )
    return counts


def _blocks(rows: int, height: int) -> list[slice]:
    return [slice(row, row + max(height, 1)) for row in range(0, rows, max(height, 1))]


def _statistics(measure: MeasureName, unit: Unit, t: Floats, weighted: bool) -> _Statistics:
    is_paired = unit == "pair"
    if measure == "gini":
        return partial(gini_statistics, is_paired=is_paired, rounding=_ROUNDING)
    # Single values that are neither weighted nor divided carry no rounding into the sums.
    is_exact = measure == "generalized" and unit == "value" and not weighted
    return partial(
        curve_statistics,
        t=np.array(t, float),
        is_relative=measure == "lorenz",
        is_paired=is_paired,
        is_weighted=weighted,
        rounding=0.0 if is_exact else _ROUNDING,
    )


def _pool(x: Sample, y: Sample, measure: MeasureName, unit: Unit, is_weighted: bool) -> Pool:
    weights = [_weights(x), _weights(y)] if is_weighted else []
    if measure == "generalized":
        values = np.hstack([x.values, y.values])
        values /= scale_of(x, y)
    else:
        values = np.hstack([*map(_relative, (x, y), weights or (1.0, 1.0))])
    units = _units(x, y, unit)
    return pooled(values, np.hstack(weights) if weights else None, units, x.values.shape[1])


def _weights(sample: Sample) -> Floats:
    """Scaled so that those above 0 have a mean of 1."""
    if sample.weights is None:
        return np.ones(sample.values.shape)
    weights = sample.weights / sample.weights.max(axis=1, keepdims=True)
    return weights * (sample.sizes / weights.sum(axis=1))[:, None]


def _relative(sample: Sample, weights: Floats | float) -> Floats:
    """The values divided by their mean, in the rows where that is above 0."""
    values = sample.values / scale_of(sample)
    mean = (values * weights).sum(axis=1, keepdims=True) / sample.sizes[:, None]
    # In this unit the largest value is near 2**400, so a mean below 1 is as good as 0.
    return values / np.where(mean > 1, mean, 2.0**400)


def _units(x: Sample, y: Sample, unit: Unit) -> Integers | None:
    """The numbers of the pairs, or of the clusters with y's after x's."""
    if unit == "value":
        return None
    if x.units is None or y.units is None:
        raise ValueError(f"Relabelling by {unit} needs the units of both samples.")
    offset = x.units.max() + 1 if unit == "cluster" else 0
    return np.hstack([x.units, y.units + offset], dtype=np.int64)
