"""The twin of `resampling.permutation.permute`, for both curves and the Gini index.

It has the same three steps: `pooling` merges the samples, `labels` draws the permutations, and
`curves` or `gini` gives their statistics, which `counting` compares with the observed ones.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.cores import map_in_threads
from glorenz.inference.designs.base import SamplingDesign, Unit
from glorenz.inference.difference import ROUNDING
from glorenz.inference.kernels.permutation.counting import count_extremes
from glorenz.inference.kernels.permutation.curves import curve_statistics
from glorenz.inference.kernels.permutation.gini import gini_statistics
from glorenz.inference.kernels.permutation.labels import Draws, draw_labels
from glorenz.inference.kernels.permutation.pooling import Pool, pooled
from glorenz.inference.kernels.simd.vector_types import WIDTH
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ, Measure
from glorenz.inference.random_streams import Words
from glorenz.inference.resampling.null_distribution import Exceedances, Progress, tie_threshold
from glorenz.inference.resampling.permutation import side_by_side, units_side_by_side
from glorenz.inference.samples import Sample, slices

_Statistics: TypeAlias = Callable[[Pool, Draws | None], Floats]

_VALUES_AT_ONCE = 1 << 16  # pooled, unless one row has more
_BYTES_AT_ONCE = 1 << 20  # of labels and statistics


def permute(
    x: Sample,
    y: Sample,
    t: Floats,
    measure: Measure,
    design: SamplingDesign,
    states: Words,
    spans: list[slice],
    advance: Progress,
    threads: int,
    in_maxima: Booleans,
    keep: bool,
) -> Any:
    if measure not in (GENERALIZED, LORENZ, GINI):
        return NotImplemented
    draw_labels.load()  # only large samples may need it, but a study's rehearsal should fetch it

    rows, n1, n2 = len(x.values), x.values.shape[1], y.values.shape[1]
    is_weighted = x.weights is not None or y.weights is not None
    statistics = _statistics(measure, design.unit, t, is_weighted)
    states = states.swapaxes(0, 1).copy()  # by span and row; the kernels advance this copy

    observed, counts = np.empty((rows, len(t))), np.zeros((rows, len(t), 3))
    extremes = np.empty((2, rows, spans[-1].stop))
    kept = np.empty((rows, len(t), spans[-1].stop if keep else 0))
    in_maxima = np.ascontiguousarray(in_maxima)
    for block in slices(rows, _VALUES_AT_ONCE // (n1 + n2)):
        a, b = x.rows(block), y.rows(block)
        pool = pooled(*side_by_side(a, b, measure), units_side_by_side(a, b, design.unit), n1)
        s = observed[block] = statistics(pool, None)[:, 0, :, 0]
        thresholds = tie_threshold(np.stack([np.abs(s), s, -s], axis=-1))
        outputs = extremes[:, block], kept[block]
        work = partial(_count_span, pool, statistics, in_maxima[block], thresholds, *outputs)
        results = map_in_threads(work, list(zip(states[:, block], spans, strict=True)), threads)
        for span, more in zip(spans, results, strict=True):
            counts[block] += more
            advance((span.stop - span.start) * len(s))
    highest, lowest = extremes
    beyond, above, below = np.moveaxis(counts, -1, 0)
    return Exceedances(observed, beyond, above, below, highest, lowest, kept if keep else None)


def _count_span(
    pool: Pool,
    statistics: _Statistics,
    in_maxima: Booleans,
    thresholds: Floats,
    extremes: Floats,
    kept: Floats,
    states_and_span: tuple[Words, slice],
) -> Floats:
    """Write the extremes of the permutations in `span` and any `kept`, and return the counts."""
    states, span = states_and_span
    counts, (highest, lowest) = np.zeros_like(thresholds), extremes
    bytes_a_round = pool.labels.shape[1] + 8 * WIDTH * thresholds.shape[1]
    at_once = max(_BYTES_AT_ONCE // bytes_a_round, 1) * WIDTH
    for rows in slices(len(states), at_once // (span.stop - span.start + WIDTH)):
        part = pool.rows(rows)
        results = thresholds[rows], counts[rows], highest[rows], lowest[rows], kept[rows]
        for start in range(span.start, span.stop, at_once):
            rounds = math.ceil(min(at_once, span.stop - start) / WIDTH)
            drawn = statistics(part, Draws(states[rows], rounds))
            count_extremes(drawn, start, span.stop, in_maxima[rows], *results)
    return counts


def _statistics(measure: Measure, unit: Unit | None, t: Floats, is_weighted: bool) -> _Statistics:
    is_paired = unit == "pair"
    if measure == GINI:
        return partial(gini_statistics, is_paired=is_paired, rounding=ROUNDING)
    # Single values that are neither weighted nor divided carry no rounding into the sums.
    is_exact = measure == GENERALIZED and unit == "value" and not is_weighted
    return partial(
        curve_statistics,
        t=np.array(t, float),
        is_relative=measure.is_relative,
        is_paired=is_paired,
        is_weighted=is_weighted,
        rounding=0.0 if is_exact else ROUNDING,
    )
