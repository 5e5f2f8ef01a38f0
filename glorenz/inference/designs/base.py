"""The second choice of a test: how the data were sampled. Survey designs are in `survey`.

A way of sampling gives the covariance of x - y, and says what may be relabelled. Sampling weights
belong to the samples, and go with any of these.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.measures.base import Estimates
from glorenz.inference.samples import Sample

Unit: TypeAlias = Literal["value", "pair", "cluster"]

MAX_DEVIATIONS = 250_000_000  # points times sampling units, held at once for a covariance
_KEPT_DEVIATIONS = 1 << 15  # up to this many are kept from a variance for the covariance


class Covariance(NamedTuple):
    """How to compute a variance by row and point, and a covariance matrix by row."""

    variance: Callable[[], Floats]
    covariance: Callable[[], Floats]

    @classmethod
    def of_deviations(cls, deviations: Callable[[int], Floats], points: int) -> Self:
        """The covariance at points i and j is the sum of deviations(i) * deviations(j), by row."""
        kept: dict[int, Floats] = {}

        def at(j: int) -> Floats:
            e = kept[j] if j in kept else deviations(j)
            if points * e.size <= _KEPT_DEVIATIONS:
                kept[j] = e
            return e

        def variance() -> Floats:
            return np.stack([np.einsum("ri,ri->r", e, e) for e in map(at, range(points))], 1)

        def covariance() -> Floats:
            first = at(0)
            if points * first.shape[1] > MAX_DEVIATIONS:
                raise InputError(
                    f"{points:,} values of t on {first.shape[1]:,} sampling units are too many. "
                    f"Use at most {MAX_DEVIATIONS // first.shape[1]:,} values of t."
                )
            terms = np.empty((len(first), points, first.shape[1]))
            for j in range(points):
                terms[:, j] = at(j) if j else first
            return terms @ terms.swapaxes(1, 2)

        return cls(variance, covariance)

    @classmethod
    def of_independent(cls, parts: Sequence[Self]) -> Self:
        return cls(
            lambda: np.sum([part.variance() for part in parts], axis=0),
            lambda: np.sum([part.covariance() for part in parts], axis=0),
        )


class SamplingDesign(ABC):
    """How x and y were drawn."""

    noun: str
    is_survey = False

    @property
    @abstractmethod
    def unit(self) -> Unit | None:
        """What is exchangeable between x and y when their populations are the same."""

    @property
    def degrees_of_freedom(self) -> float | None:
        """The degrees of freedom of t and F. None stands for the normal law and chi-square."""
        return None

    @abstractmethod
    def spread(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        """The variance and covariance of x - y, or of one side if the other is None."""

    @abstractmethod
    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        """The variance and covariance of x - y, as each relabelling estimates them."""

    def for_samples(self, x: Sample, y: Sample) -> Self:
        """This design, with what only the samples show, such as whether they share a PSU."""
        return self


@dataclass(frozen=True)
class Independent(SamplingDesign):
    """Two independent samples of independent values."""

    noun = "independent samples"
    unit = "value"

    def spread(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        return Covariance.of_independent([_alone(side, np.ones((1, 1))) for side in (x, y) if side])

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        return Covariance.of_independent([_alone(side, _unbiasing(side)) for side in (x, y)])


@dataclass(frozen=True)
class Paired(SamplingDesign):
    """Independent pairs. The two values of a pair have the same unit and the same weight."""

    noun = "paired samples"
    unit = "pair"

    def spread(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        side = x or y
        assert side is not None
        count = side.sample.values.shape[1]
        return Covariance.of_deviations(lambda j: unit_totals(x, y, j, count), side.points)

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        plain, factor = self.spread(x, y), _unbiasing(x)
        return Covariance(
            lambda: plain.variance() * factor, lambda: plain.covariance() * factor[:, None]
        )


INDEPENDENT, PAIRED = Independent(), Paired()


def unit_totals(x: Estimates | None, y: Estimates | None, j: int, count: int) -> Floats:
    """By row, what each of `count` units contributes to x - y at point j."""
    totals = [
        sign * sums_by(side.sample.units, side.contributions(j), count)
        for sign, side in ((1, x), (-1, y))
        if side and side.sample.units is not None
    ]
    return sum(totals[1:], totals[0])


def sums_by(labels: Integers, terms: Floats, count: int) -> Floats:
    """By row, the sum of the terms with each label from 0 to `count` - 1."""
    rows = len(terms)
    places = labels + count * np.arange(rows)[:, None] if rows > 1 else labels
    sums = np.bincount(places.ravel(), terms.ravel(), rows * count)
    return np.asarray(sums, float).reshape(rows, count)


def _alone(side: Estimates, factor: Floats) -> Covariance:
    return Covariance(lambda: side.variance * factor, lambda: side.covariance * factor[:, None])


def _unbiasing(side: Estimates) -> Floats:
    """m / (m - 1), by row."""
    sizes = side.sample.sizes[:, None]
    return sizes / (sizes - 1)
