"""The guarded permutation test, for small surveys and for weights that differ between the groups.

Student's t rejects too often when a group lies in few PSUs. The ordinary permutation test is exact
only if both groups' weights have one distribution. This test keeps the design as it is, and deals
the pooled incomes out to its rows again, in such a way that a PSU's members stay about as alike as
they were. It is this project's own construction, and its evidence is simulation. docs/methods.md
has the steps, and docs/choosing-a-test.md the sizes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.cores import map_in_threads
from glorenz.inference.backend import has_twin
from glorenz.inference.designs.base import (
    INDEPENDENT,
    Linearisation,
    SamplingDesign,
    unit_totals,
)
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import Measure
from glorenz.inference.measures.base import Estimates
from glorenz.inference.resampling.null_distribution import (
    Exceedances,
    NullDistribution,
    PermutationDistribution,
    Progress,
    averaged_over,
)
from glorenz.inference.resampling.permutation import side_by_side, signed_squares
from glorenz.inference.samples import ALL_ROWS, Sample, slices

MOST_CORRELATION = 0.99

# New generators after so many values, so that threads can share the draws. It is part of the
# random stream, so changing it changes results.
_VALUES_PER_SEED = 1 << 20
_VALUES_AT_ONCE = 1 << 16  # over the draws that are held in memory; they then fit the cache


@dataclass(frozen=True, eq=False)
class GuardedDistribution(NullDistribution):
    """The more cautious of two: the weights stay in their rows, or they move with the incomes."""

    ways: list[PermutationDistribution]

    def pointwise(self, side: Side) -> Floats:
        return np.max([way.pointwise(side) for way in self.ways], axis=0)

    def pvalues_of(self, statistic: Floats, side: Side) -> Floats:
        return np.max([way.pvalues_of(statistic, side) for way in self.ways], axis=0)

    def critical_at_each_t(self, confidence: float, side: Side) -> Floats:
        return np.max([way.critical_at_each_t(confidence, side) for way in self.ways], axis=0)

    def maxima(self, side: Side) -> Floats:
        """Rank by rank the larger, which gives the larger p-value and the larger critical value."""
        return np.max([np.sort(way.maxima(side)) for way in self.ways], axis=0)


def guarded_test(
    x: Sample,
    y: Sample,
    t: Floats,
    observed: Floats,
    *,
    measure: Measure,
    design: SamplingDesign,
    rng: np.random.Generator,
    draws: int,
    progress: Progress | None = None,
    threads: int = 1,
    in_maxima: Booleans,
    rows: Integers | slice = ALL_ROWS,
    keep: bool = False,
) -> list[Exceedances]:
    """Compare the `observed` z |z|, by row and t, with those of `draws` draws, in each way.

    Without weights the two ways are one. The other arguments are as for `permutation_test`.
    """
    seeds = rng.integers(2**63, size=len(x.values))[rows].tolist()
    x, y, in_maxima = x.rows(rows), y.rows(rows), in_maxima[rows]
    is_weighted = x.weights is not None or y.weights is not None
    ways = [Exceedances.blank(len(seeds), len(t), draws, keep) for _ in range(1 + is_weighted)]
    for way in ways:
        way.statistic[:] = observed[rows]

    advance = averaged_over(len(seeds), progress)
    for row, seed in enumerate(seeds):
        frame = Frame(x.row(row), y.row(row), measure, design)
        spans = slices(draws, _VALUES_PER_SEED // frame.n)
        results = map_in_threads(partial(frame.statistics, t, seed), spans, threads)
        for span, drawn_by_way in zip(spans, results, strict=True):
            for way, drawn in zip(ways, drawn_by_way, strict=True):
                way.add(row, span, drawn, in_maxima[row])
            advance(span.stop - span.start)
    return ways


class Frame:
    """The rows of one x and then one y, with what stays in them, and the incomes to deal out."""

    def __init__(self, x: Sample, y: Sample, measure: Measure, design: SamplingDesign) -> None:
        self._measure = measure
        self._linearisation = design.for_guarded_draws([x, y])
        self._n1 = x.values.shape[1]
        self.n = self._n1 + y.values.shape[1]
        self._units = None if self._linearisation is None else self._linearisation.units

        values, weights = side_by_side(x, y, measure)
        order = values[0].argsort(kind="stable")
        self._incomes = values[0, order]
        self._weights_of_rows = None if weights is None else weights[0]
        self._weights_of_incomes = None if weights is None else weights[0, order]
        self._tied = np.flatnonzero(_is_tied(self._incomes))
        _, self._tie = np.unique(self._incomes[self._tied], return_inverse=True)

        self._psu, correlations = np.zeros(self.n, np.int64), (0.0, 0.0)
        x_psus, y_psus = design.psus(0, x), design.psus(1, y)
        if x_psus is not None and y_psus is not None:
            correlations = within_psu_correlations(x.values[0], x_psus[0], y.values[0], y_psus[0])
            if any(correlations):
                _, self._psu = np.unique(np.append(x_psus, y_psus), return_inverse=True)
        self._correlation = np.repeat(correlations, [self._n1, self.n - self._n1])

    def statistics(self, t: Floats, seed: int, span: slice) -> Floats:
        """z |z| by way, draw and t, for these draws."""
        for_ranks, for_ties = (
            np.random.Generator(np.random.SFC64([seed, span.start, purpose])) for purpose in (0, 1)
        )
        units = self._linearisation.number_of_units if self._linearisation else 0
        parts = []
        for part in slices(span.stop - span.start, _VALUES_AT_ONCE // max(self.n, units)):
            row_at_rank = self.draw_ranks(for_ranks, part.stop - part.start)
            by_way = [
                drawn_statistics(x, y, t, self._measure, self._linearisation)
                for x, y in self.deal(row_at_rank, for_ties)
            ]
            parts.append(by_way)
        return np.concatenate(parts, axis=1)

    def draw_ranks(self, rng: np.random.Generator, count: int) -> Integers:
        """By draw, the rows in the order in which they get the ascending incomes."""
        normals = rng.standard_normal((count, self.n + int(self._psu.max()) + 1))
        of_row, of_psu = normals[:, : self.n], normals[:, self.n :]
        rho = self._correlation
        numbers = np.sqrt(rho) * of_psu[:, self._psu] + np.sqrt(1 - rho) * of_row
        return np.ascontiguousarray(numbers.argsort(axis=1))

    def deal(self, row_at_rank: Integers, rng: np.random.Generator) -> list[tuple[Sample, Sample]]:
        """x and y by draw: with the weights in their rows, and with the weights on the incomes."""
        in_x = row_at_rank < self._n1
        moving_weights = self._weights_by_rank(rng, len(in_x))
        first_places = np.arange(0, in_x.size, self.n)[:, None]  # of the draws, once flattened
        staying, moving = [], []
        for is_member in in_x, ~in_x:
            places = np.flatnonzero(is_member).reshape(len(in_x), -1)
            rows = row_at_rank.take(places)
            incomes = self._incomes.take(places - first_places)
            units = None if self._units is None else self._units.take(rows)
            if self._weights_of_rows is None or moving_weights is None:
                staying.append(Sample(incomes, None, units))
            else:
                staying.append(Sample(incomes, self._weights_of_rows.take(rows), units))
                moving.append(Sample(incomes, moving_weights.take(places), units))
        return [(way[0], way[1]) for way in (staying, moving) if way]

    def _weights_by_rank(self, rng: np.random.Generator, count: int) -> Floats | None:
        """By draw, the weight of each pooled income, with tied incomes in a random order."""
        if self._weights_of_incomes is None:
            return None
        shuffled = (self._tie + rng.random((count, len(self._tie)))).argsort(axis=1)
        weights = np.tile(self._weights_of_incomes, (count, 1))
        weights[:, self._tied] = self._weights_of_incomes[self._tied].take(shuffled)
        return weights


def _seconds(
    x: Sample, y: Sample, t: Floats, measure: Measure, linearisation: Linearisation | None
) -> float:
    changes = linearisation.changes if linearisation else None
    at_each_t = 5e-9 + (0 if changes is None else 5e-10 * changes.shape[1])
    return 3e-4 + (5e-8 + at_each_t * len(t)) * (x.values.size + y.values.size)


@has_twin("guarded", seconds=_seconds)
def drawn_statistics(
    x: Sample, y: Sample, t: Floats, measure: Measure, linearisation: Linearisation | None
) -> Floats:
    """z |z| by draw and t, with the lower quantile and the design's variance."""
    design = INDEPENDENT if linearisation is None else _DesignOfDraws(linearisation)
    return signed_squares(x, y, t, measure, design, as_in_perm=False)


@dataclass(frozen=True, eq=False)
class _DesignOfDraws(SamplingDesign):
    linearisation: Linearisation

    noun = "the draws of the guarded test"
    unit = None

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        totals = unit_totals(x, y, j, self.linearisation.number_of_units)
        return [self.linearisation.deviations(totals)]


def within_psu_correlations(
    x: Floats, x_psus: Integers, y: Floats, y_psus: Integers
) -> tuple[float, float]:
    """How alike a PSU's members are in x and in y, from the ascending incomes' normal scores.

    Each group takes the larger of its own correlation and that of both groups together, because a
    group in few PSUs can underestimate its own by much.
    """
    of_x, of_y = _sums_of_squares(x, x_psus), _sums_of_squares(y, y_psus)
    together = _correlation(of_x + of_y)
    x_rho, y_rho = (max(_correlation(own), together) for own in (of_x, of_y))
    return min(max(x_rho, 0), MOST_CORRELATION), min(max(y_rho, 0), MOST_CORRELATION)


def _sums_of_squares(incomes: Floats, psus: Integers) -> Floats:
    """Of one group's normal scores: within PSUs and in all, each with its degrees of freedom."""
    n = len(incomes)
    midranks = (incomes.searchsorted(incomes) + 1 + incomes.searchsorted(incomes, "right")) / 2
    scores = ndtri((midranks - 0.5) / n)
    _, psu, sizes = np.unique(psus, return_inverse=True, return_counts=True)
    means = np.bincount(psu, scores) / sizes
    within = ((scores - means[psu]) ** 2).sum()
    return np.array([within, n - len(sizes), (scores**2).sum(), n - 1])


def _correlation(sums_of_squares: Floats) -> float:
    within, within_df, total, total_df = sums_of_squares
    if within_df == 0 or total == 0:  # each PSU has one row, or all incomes are equal
        return 0.0
    return float(1 - (within / within_df) / (total / total_df))


def _is_tied(ascending: Floats) -> Booleans:
    equals_next = np.diff(ascending) == 0
    return np.append(equals_next, False) | np.append(False, equals_next)
