"""The permutation distribution of the studentised difference, for any measure.

The two samples are pooled, and each permutation divides the pool anew. The design says what is
exchanged: single values, whole clusters, or the two members of a pair. Each division then gets the
statistic that the true one has.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.inference.backend import has_twin
from glorenz.inference.designs.base import SamplingDesign, Unit, units_of
from glorenz.inference.difference import Difference
from glorenz.inference.measures import Measure
from glorenz.inference.random_streams import (
    STREAMS,
    EightStreams,
    Words,
    integers_below,
    random_states,
)
from glorenz.inference.resampling.null_distribution import Exceedances, Progress, averaged_over
from glorenz.inference.samples import (
    ALL_ROWS,
    SCALED_EXPONENT,
    Sample,
    scale_of,
    slices,
    sorted_sample,
)

# These three are part of the random stream, so changing them changes results.

# A new random state starts after so many permuted values, so that threads can share a large sample.
VALUES_PER_STATE = 1 << 27
# Permutations are drawn in rounds of eight. A round takes random numbers as if the values, or the
# pairs, were padded to a multiple of these, and those for the padding go unused.
VALUES_PADDED_TO = 32
PAIRS_PADDED_TO = 1024

LEAST_MEAN = 1e-13  # of a part of samples whose means are 1; a smaller one is 0 but for rounding

# Over the permutations that are held in memory. Neither changes results.
_LABELS_AT_ONCE = 1 << 22  # many, as their loop over the units then serves more permutations
_VALUES_AT_ONCE = 1 << 16  # few, so that the statistics work within the cache


def permutation_test(
    x: Sample,
    y: Sample,
    t: Floats,
    *,
    measure: Measure,
    design: SamplingDesign,
    rng: np.random.Generator,
    draws: int,
    progress: Progress | None = None,
    threads: int = 1,
    in_maxima: Booleans | None = None,
    rows: Integers | slice = ALL_ROWS,
    keep: bool = False,
) -> Exceedances:
    """Compare each row's statistics at the ascending t with those of `draws` permutations.

    A row's result depends on that row, its position and `rng`, and not on `threads`, nor on which
    other `rows` are asked for. `in_maxima` says by row which t enter a permutation's extremes, by
    default all. `keep` keeps every permutation's statistics.
    """
    n = x.values.shape[1] + y.values.shape[1]
    draws_per_state = max(VALUES_PER_STATE // n // STREAMS, 1) * STREAMS
    spans = slices(draws, draws_per_state)
    states = random_states(rng, len(x.values), len(spans))[rows]
    if in_maxima is None:
        in_maxima = np.ones((len(x.values), len(t)), bool)
    x, y, advance = x.rows(rows), y.rows(rows), averaged_over(len(states), progress)
    return permute(x, y, t, measure, design, states, spans, advance, threads, in_maxima[rows], keep)


def _seconds(
    x: Sample,
    y: Sample,
    t: Floats,
    measure: Measure,
    design: SamplingDesign,
    states: Words,
    spans: list[slice],
    *_: object,
) -> float:
    values = (x.values.size + y.values.size) * spans[-1].stop
    passes = 10 if design.unit == "value" else 10 + len(t)
    return 1e-3 * len(x.values) + 6e-9 * passes * values


@has_twin("permutation.twins", seconds=_seconds)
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
) -> Exceedances:
    """Each row has a random state for each span of the permutations. Only the twin uses threads."""
    found = Exceedances.blank(len(x.values), len(t), spans[-1].stop, keep)
    for row, row_states in enumerate(states):
        pool = Pool.of(x.row(row), y.row(row), measure, design.unit)
        found.statistic[row] = _statistics(pool, pool.in_x[None], t, measure, design)

        at_once = max(_LABELS_AT_ONCE // len(pool.in_x) // STREAMS, 1) * STREAMS
        for state, span in zip(row_states, spans, strict=True):
            streams = EightStreams(state)
            for start in range(span.start, span.stop, at_once):
                count = min(at_once, span.stop - start)
                labels = pool.draw_labels(streams, count)
                drawn = _statistics(pool, labels, t, measure, design)
                found.add(row, slice(start, start + count), drawn, in_maxima[row])
                advance(count)
    return found


def _statistics(
    pool: "Pool", labels: Booleans, t: Floats, measure: Measure, design: SamplingDesign
) -> Floats:
    """z |z| by row of labels and t."""
    parts = slices(len(labels), _VALUES_AT_ONCE // len(pool.in_x))
    divisions = (pool.divide(labels[part]) for part in parts)
    return np.vstack([signed_squares(*xy, t, measure, design, as_in_perm=True) for xy in divisions])


def signed_squares(
    x: Sample, y: Sample, t: Floats, measure: Measure, design: SamplingDesign, *, as_in_perm: bool
) -> Floats:
    """z |z| by division of a pool and t. It is NaN where a part has no mean to divide by."""
    lacks_mean = np.zeros((len(x.values), 1), bool)
    if measure.is_relative and min(x.values[:, 0].min(), y.values[:, 0].min()) <= LEAST_MEAN:
        for part in x, y:
            mean = np.average(part.values, axis=1, weights=part.weights, keepdims=True)
            lacks_mean |= mean <= LEAST_MEAN
        # Such rows get stand-in incomes, so that nothing is divided by 0.
        x = x._replace(values=np.where(lacks_mean, 1.0, x.values))
        y = y._replace(values=np.where(lacks_mean, 1.0, y.values))
    difference = Difference(x, y, t, measure, design, as_in_perm=as_in_perm)
    return np.where(lacks_mean, np.nan, difference.signed_square)


def side_by_side(x: Sample, y: Sample, measure: Measure) -> tuple[Floats, Floats | None]:
    """By row, x's values and then y's, and their weights, on a common footing for pooling.

    Each sample's weights get a mean of 1. Under a relative measure its incomes do too, because the
    null then says nothing about their level.
    """
    if measure.is_relative:
        values = np.hstack([_divided_by_mean(x), _divided_by_mean(y)])
    else:
        values = np.hstack([x.values, y.values]) / scale_of(x, y)
    if x.weights is None and y.weights is None:
        return values, None
    return values, np.hstack([x.weights_of_mean_one, y.weights_of_mean_one])


def _divided_by_mean(sample: Sample) -> Floats:
    values = sample.values / scale_of(sample)
    incomes = values if sample.weights is None else values * sample.weights_of_mean_one
    mean = incomes.sum(axis=1, keepdims=True) / sample.sizes[:, None]
    # On this scale the largest value is huge, so a mean below 1 is as good as 0.
    return values / np.where(mean > 1, mean, 2.0**SCALED_EXPONENT)


def units_side_by_side(x: Sample, y: Sample, unit: Unit | None) -> Integers | None:
    """By row, the numbers of the pairs, or of the clusters with y's after x's."""
    if unit == "value":
        return None
    x_units, y_units = units_of(x), units_of(y)
    if unit == "cluster":
        y_units = y_units + x_units.max() + 1
    return np.hstack([x_units, y_units], dtype=np.int64)


class Pool(NamedTuple):
    """The values of one x and one y in ascending order. Among ties, those of x come first."""

    values: Floats
    weights: Floats | None
    in_x: Booleans  # the true labels
    unit: Unit | None  # what a permutation exchanges
    units: Integers  # of each value, counting from 0 without gaps; x's clusters come first

    @classmethod
    def of(cls, x: Sample, y: Sample, measure: Measure, unit: Unit | None) -> "Pool":
        values, weights = side_by_side(x, y, measure)
        order = values[0].argsort(kind="stable")
        units = units_side_by_side(x, y, unit)
        if units is None:
            numbers = np.arange(len(order))
        else:
            _, numbers = np.unique(units[0, order], return_inverse=True)
        in_x = order < x.values.shape[1]
        return cls(
            values[0, order], None if weights is None else weights[0, order], in_x, unit, numbers
        )

    def draw_labels(self, streams: EightStreams, count: int) -> Booleans:
        """By permutation and value, whether it goes to x."""
        units = int(self.units.max()) + 1
        if self.unit == "pair":
            keeps_labels = _toss_coins(streams, count, units)
            return keeps_labels[:, self.units] == self.in_x
        units_in_x = len(np.unique(self.units[self.in_x]))
        return _select(streams, count, units, units_in_x)[:, self.units]

    def divide(self, in_x: Booleans) -> tuple[Sample, Sample]:
        """The two samples under these labels, with a row for each permutation."""
        return self._part(in_x), self._part(~in_x)

    def _part(self, is_member: Booleans) -> Sample:
        if self.unit == "cluster":
            # Clusters differ in size, so a part keeps all values, and gives the others no weight.
            weights = np.where(is_member, 1.0 if self.weights is None else self.weights, 0.0)
            return sorted_sample(np.broadcast_to(self.values, weights.shape), weights, self.units)
        count, n = is_member.shape
        places = np.flatnonzero(is_member).reshape(count, -1) % n
        return Sample(
            self.values[places],
            None if self.weights is None else self.weights[places],
            self.units[places] if self.unit == "pair" else None,
        )


def _select(streams: EightStreams, count: int, n: int, wanted: int) -> Booleans:
    """By permutation, `wanted` of n units chosen at random, by selection sampling.

    Each unit in turn is chosen with the probability (those still wanted) / (those still to come),
    which makes every choice equally likely. In a round, unit i takes the i-th row of random
    numbers, and each of the round's eight permutations takes one column.
    """
    rounds, padded = -(-count // STREAMS), n + -n % VALUES_PADDED_TO
    bits = streams.halves(rounds * padded).reshape(rounds, padded, STREAMS)
    bits = bits.swapaxes(0, 1).reshape(padded, -1)[:n, :count]  # by unit and permutation
    still_to_come = np.arange(n, 0, -1)[:, None]
    lots = integers_below(still_to_come, bits)

    is_chosen = np.empty((n, count), bool)
    still_wanted = np.full(count, wanted)
    for i in range(n):
        is_chosen[i] = lots[i] < still_wanted
        still_wanted -= is_chosen[i]
    return is_chosen.T


def _toss_coins(streams: EightStreams, count: int, pairs: int) -> Booleans:
    """By permutation and pair, a fair coin. A pair takes a byte, whose bits serve eight in turn."""
    rounds, padded = -(-count // STREAMS), pairs + -pairs % PAIRS_PADDED_TO
    words = streams.words(rounds * padded // (8 * STREAMS))
    random_bytes = words.view(np.uint8).reshape(rounds, padded)[:, :pairs]
    return np.unpackbits(random_bytes, axis=0, count=count, bitorder="little").astype(bool)
