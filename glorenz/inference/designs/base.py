"""What a sampling design must supply, and the two simple ones: independent samples and pairs.

A design gives the covariance of x - y, and says which units may be permuted. Sampling weights
belong to the samples, and go with any design.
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

MAX_DEVIATIONS = 250_000_000  # points times sampling units, held at once for a covariance matrix
_KEPT_DEVIATIONS = 1 << 15  # up to this many are kept from a variance for the matrix


class Covariance(NamedTuple):
    """The variance by row and point, and the matrix by row, each computed only when called."""

    variance: Callable[[], Floats]
    matrix: Callable[[], Floats]

    @classmethod
    def of_deviations(cls, deviations: Callable[[int], Floats], points: int) -> Self:
        """The covariance at points i and j is the sum of deviations(i) * deviations(j), by row."""
        kept: dict[int, Floats] = {}

        def at(j: int) -> Floats:
            terms = kept[j] if j in kept else deviations(j)
            if points * terms.size <= _KEPT_DEVIATIONS:
                kept[j] = terms
            return terms

        def variance() -> Floats:
            sums_of_squares = [np.einsum("ri,ri->r", e, e) for e in map(at, range(points))]
            return np.stack(sums_of_squares, axis=1)

        def matrix() -> Floats:
            first = at(0)
            rows, units = first.shape
            if points * units > MAX_DEVIATIONS:
                raise InputError(
                    f"{points:,} values of t on {units:,} sampling units are too many. "
                    f"Use at most {MAX_DEVIATIONS // units:,} values of t."
                )
            terms = np.empty((rows, points, units))
            terms[:, 0] = first
            for j in range(1, points):
                terms[:, j] = at(j)
            return terms @ terms.swapaxes(1, 2)

        return cls(variance, matrix)

    @classmethod
    def of_independent_values(cls, side: Estimates) -> Self:
        return cls(lambda: side.variance, lambda: side.covariance)

    @classmethod
    def sum_of(cls, parts: Sequence[Self]) -> Self:
        """The covariance of a sum or a difference of independent parts."""
        return cls(
            lambda: np.sum([part.variance() for part in parts], axis=0),
            lambda: np.sum([part.matrix() for part in parts], axis=0),
        )

    def unbiased(self, sample: Sample) -> Self:
        """This times m / (m - 1), for the sample's m values."""
        m = sample.sizes[:, None]
        factor = m / (m - 1)
        return type(self)(
            lambda: self.variance() * factor, lambda: self.matrix() * factor[:, :, None]
        )


class Linearisation(NamedTuple):
    """A variance that is the sum of squares of some deviations, made from the units' totals."""

    units: Integers  # of the samples' values, one sample after the other
    number_of_units: int
    deviations: Callable[[Floats], Floats]  # from totals by row and unit, by row
    changes: Floats | None = None  # by unit and replicate, if the deviations are totals @ changes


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
        """The degrees of freedom of t and F. None stands for the normal and chi-square."""
        return None

    def covariance(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        """The covariance of x - y, or of one side if the other is None.

        This form is for a design whose `contributions` come in one part.
        """

        def deviations(j: int) -> Floats:
            (part,) = self.contributions(x, y, j)
            return part

        return Covariance.of_deviations(deviations, either(x, y).points)

    @abstractmethod
    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        """By row and sampling unit, the independent errors that make up x - y at point j.

        They come in one part or in several, and give the skewness.
        """

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        """The covariance of x - y, as the permutation test estimates it."""
        return self.covariance(x, y)

    def for_samples(self, x: Sample, y: Sample) -> Self:
        """This design, with what only the samples show, such as whether they share a PSU."""
        return self

    def for_guarded_draws(self, samples: Sequence[Sample]) -> Linearisation | None:
        """The variance in a draw of the guarded test, for samples of one row.

        None stands for that of independent values.
        """
        return None

    def psus(self, side: int, sample: Sample) -> Integers | None:
        """The PSU of each value of x (side 0) or y (side 1), or None if the design shows none."""
        return None


@dataclass(frozen=True)
class Independent(SamplingDesign):
    """Two independent samples of independent values."""

    noun = "independent samples"
    unit = "value"

    def covariance(self, x: Estimates | None, y: Estimates | None) -> Covariance:
        parts = [Covariance.of_independent_values(side) for side in (x, y) if side]
        return Covariance.sum_of(parts)

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        of_x = [x.contributions(j)] if x else []
        return [*of_x, -y.contributions(j)] if y else of_x

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        parts = [Covariance.of_independent_values(side).unbiased(side.sample) for side in (x, y)]
        return Covariance.sum_of(parts)


@dataclass(frozen=True)
class Paired(SamplingDesign):
    """Independent pairs. The two values of a pair have the same unit and the same weight."""

    noun = "paired samples"
    unit = "pair"

    def contributions(self, x: Estimates | None, y: Estimates | None, j: int) -> list[Floats]:
        return [unit_totals(x, y, j, either(x, y).sample.values.shape[1])]

    def permutation_covariance(self, x: Estimates, y: Estimates) -> Covariance:
        return self.covariance(x, y).unbiased(x.sample)


INDEPENDENT, PAIRED = Independent(), Paired()


def either(x: Estimates | None, y: Estimates | None) -> Estimates:
    """A side that was given."""
    side = x or y
    assert side is not None
    return side


def units_of(sample: Sample) -> Integers:
    """The units of a sample whose design has some."""
    assert sample.units is not None
    return sample.units


def unit_totals(x: Estimates | None, y: Estimates | None, j: int, count: int) -> Floats:
    """By row, what each of `count` sampling units contributes to x - y at point j."""

    def of(side: Estimates) -> Floats:
        return sums_by(units_of(side.sample), side.contributions(j), count)

    if x and y:
        return of(x) - of(y)
    return of(x) if x else -of(either(x, y))


def sums_by(labels: Integers, terms: Floats, count: int) -> Floats:
    """By row, the sum of the terms with each label from 0 to `count` - 1."""
    rows = len(terms)
    if rows > 1:  # give each row labels of its own, so that one count serves all
        labels = labels + count * np.arange(rows)[:, None]
    sums = np.bincount(labels.ravel(), terms.ravel(), rows * count)
    return np.asarray(sums, float).reshape(rows, count)
