"""The bootstrap distribution of a difference between two curves.

Each sample is resampled by itself, or the pairs together, and each value keeps its weight. The
error d* - d of a resample's difference d* then stands for the error of d itself.
"""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin
from glorenz.inference.designs.base import units_of
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import Measure
from glorenz.inference.measures.domains import sign_of_mean
from glorenz.inference.random_streams import STREAMS, EightStreams, Words, integers_below
from glorenz.inference.resampling.null_distribution import Progress
from glorenz.inference.samples import Sample, slices

_VALUES_AT_ONCE = 1 << 16  # over the resamples that are held in memory; they then fit the cache


class Excess(NamedTuple):
    """How far a function of t rises above 0 on the grid."""

    supremum: Floats  # its largest value
    integral: Floats  # the sum of max(value, 0) (t_j - t_(j-1)), with t_0 = 0

    @classmethod
    def of(cls, values: Floats, t: Floats) -> "Excess":
        """The grid is on the last axis. A value of NaN counts as infinite."""
        values = np.where(np.isnan(values), np.inf, values)
        widths = np.diff(t, prepend=0)
        return cls(values.max(axis=-1), (np.maximum(values, 0) * widths).sum(axis=-1))


class BootstrapErrors(NamedTuple):
    """By row and resample, the excess of d* - d, and that of d - d*."""

    upwards: Excess
    downwards: Excess

    @classmethod
    def of(cls, array: Floats) -> "BootstrapErrors":
        """From an array by direction, kind of excess, row and resample."""
        return cls(Excess(*array[0]), Excess(*array[1]))

    def against(self, side: Side) -> Excess:
        return self.upwards if side is Side.GREATER else self.downwards


def _seconds(x: Sample, y: Sample, t: Floats, *_: object, draws: int, **__: object) -> float:
    return 5e-4 * len(x.values) + 4e-8 * (x.values.size + y.values.size) * draws


@has_twin("bootstrap", seconds=_seconds)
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
) -> BootstrapErrors:
    """Resample each row `draws` times from its random state, at ascending t above 0.

    The errors are in multiples of `scale`. A resample with no mean to divide by is extreme.
    """
    excesses = np.empty((2, 2, len(x.values), draws))
    for row, state in enumerate(states):
        a, b = x.row(row), y.row(row)
        row_scale = scale[[row]]
        difference = _estimate(a, t, row_scale, measure) - _estimate(b, t, row_scale, measure)

        streams = EightStreams(state)
        n = a.values.size + b.values.size
        for part in slices(draws, max(_VALUES_AT_ONCE // n // STREAMS, 1) * STREAMS):
            count = part.stop - part.start
            x_star, y_star = _resample(a, b, is_paired, streams, count)
            of_x = _estimate(x_star, t, row_scale, measure)
            of_y = _estimate(y_star, t, row_scale, measure)
            error = (of_x - of_y) - difference
            excesses[:, :, row, part] = Excess.of(error, t), Excess.of(-error, t)
            advance(count)
    return BootstrapErrors.of(excesses)


def _resample(
    x: Sample, y: Sample, is_paired: bool, streams: EightStreams, count: int
) -> tuple[Sample, Sample]:
    """`count` resamples of one x and one y, with a row each."""
    n1, n2 = x.values.size, y.values.size
    if is_paired:
        pairs = _draw_indices(streams, count, np.full(n1, n1))
        x_places = units_of(x)[0].argsort()[pairs]
        y_places = units_of(y)[0].argsort()[pairs]
    else:
        places = _draw_indices(streams, count, np.repeat([n1, n2], [n1, n2]))
        x_places, y_places = places[:, :n1], places[:, n1:]
    return _at(x, x_places), _at(y, y_places)


def _draw_indices(streams: EightStreams, count: int, bounds: Integers) -> Integers:
    """By resample, an index below each bound. Changing this changes results."""
    rounds, padded = -(-count // STREAMS), len(bounds) + len(bounds) % 2
    bits = streams.halves(rounds * padded).reshape(rounds, padded, STREAMS)
    bits = bits.swapaxes(1, 2).reshape(-1, padded)[:count, : len(bounds)]
    return integers_below(bounds, bits)


def _at(sample: Sample, places: Integers) -> Sample:
    places = np.sort(places)  # the values ascend, so this sorts the resample
    weights = None if sample.weights is None else sample.weights.take(places)
    return Sample(sample.values.take(places), weights)


def _estimate(sample: Sample, t: Floats, scale: Floats, measure: Measure) -> Floats:
    """By row and t. It is NaN where a relative measure has no mean above 0 to divide by."""
    if not measure.is_relative:
        return measure.estimator(sample, t, scale).estimate
    has_mean = sign_of_mean(sample)[:, None] > 0
    stand_in = sample._replace(values=np.where(has_mean, sample.values, 1.0))
    return np.where(has_mean, measure.estimator(stand_in, t, scale).estimate, np.nan)
