"""How a scenario's samples are drawn: independently, or in pairs, with weights or in clusters.

Pairs and clusters come from a Gaussian copula. Each income is its population's quantile at the
normal probability of a score, and the scores have the correlations that the config gives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, SamplingDesign
from glorenz.inference.designs.survey import Stratified, clustered
from glorenz.study.populations.base import Population


class Clusters(NamedTuple):
    size: int
    correlation: float  # of the scores of two members of one cluster
    relabel: bool  # whether a permutation test may move clusters between x and y

    def count(self, n: int) -> int:
        """How many a sample of n has. The last one may be smaller than the others."""
        return math.ceil(n / self.size)


class Samples(NamedTuple):
    """Replications by row, in the order drawn. Pairs share a column.

    In a study of one sample, y has no columns.
    """

    x: Floats
    y: Floats
    x_weights: Floats | None = None
    y_weights: Floats | None = None
    x_clusters: Integers | None = None
    y_clusters: Integers | None = None


@dataclass(frozen=True)
class Design:
    correlation: float | None = None  # of the scores in a pair; None for no pairs
    weights: tuple[Population, Population] | None = None
    clusters: Clusters | None = None

    @property
    def is_paired(self) -> bool:
        return self.correlation is not None

    @property
    def has_copula(self) -> bool:
        return self.is_paired or self.clusters is not None

    def in_words(self, attribute: str = "label") -> str:
        """The design as text, which is empty for independent samples without weights.

        The weights appear by their `label` or their `identity`. Stores keep the latter text as
        the design's fingerprint, so its wording must not change.
        """
        parts = [f"correlation {self.correlation:.15g}"] if self.is_paired else []
        if self.weights:
            x, y = (getattr(population, attribute) for population in self.weights)
            parts.append(f"weights {x}" if x == y else f"weights {x} in x and {y} in y")
        if clusters := self.clusters:
            text = f"clusters of {clusters.size} with correlation {clusters.correlation:.15g}"
            parts.append(text + ("" if clusters.relabel else ", not relabelled"))
        return "; ".join(parts)

    def sampling(self, n1: int, n2: int) -> SamplingDesign:
        """The design as the tests take it."""
        if (clusters := self.clusters) is None:
            return PAIRED if self.is_paired else INDEPENDENT
        if self.is_paired:  # the two members of a pair are in one cluster
            return Stratified(np.zeros(clusters.count(n1), np.int64))
        is_stratified = not clusters.relabel and n2 > 0
        return clustered(clusters.count(n1), clusters.count(n2), stratified=is_stratified)

    def obstacle(self, n1: int, n2: int) -> str | None:
        """Why samples of these sizes cannot be drawn, with the remedy."""
        if self.is_paired and n1 != n2:
            return f"pairs need two equal sizes, not {n1}x{n2}. Change `sizes`, or split the study."
        smaller = min(n1, n2 or n1)
        if self.clusters and self.clusters.count(smaller) < 2:
            return (
                f"a sample of {smaller} is only one cluster of {self.clusters.size}. `sizes` "
                "counts incomes, not clusters: make it larger."
            )
        return None

    def draw(
        self,
        populations: tuple[Population, Population],
        sizes: tuple[int, int],
        rows: int,
        stream: Callable[[str], np.random.Generator],
    ) -> Samples:
        """A block of replications. Stored results rest on each stream's name and use."""
        shapes = [(rows, n) for n in sizes]
        with np.errstate(all="ignore"):
            if self.has_copula:
                drawn = []
                for population, z in zip(populations, self._scores(shapes, stream), strict=True):
                    u = ndtr(z).clip(2.0**-53, 1 - 2.0**-53)  # 0 and 1 may have no finite quantile
                    drawn.append(population.quantile(u.ravel()).reshape(u.shape))
            else:
                rng = stream("samples")
                drawn = [p.draw(rng, shape) for p, shape in zip(populations, shapes, strict=True)]
            x, y = map(_checked_incomes, populations, drawn)
            return Samples(x, y, *self._weights(shapes, stream), *self._cluster_numbers(shapes))

    def _scores(
        self, shapes: list[tuple[int, int]], stream: Callable[[str], np.random.Generator]
    ) -> list[Floats]:
        rng = stream("copula")
        scores = [rng.standard_normal(shape) for shape in shapes]
        if clusters := self.clusters:
            rng, share = stream("clusters"), clusters.correlation
            for z in scores:
                rows, n = z.shape
                common = rng.standard_normal((rows, clusters.count(n)))
                z *= math.sqrt(1 - share)
                z += math.sqrt(share) * common[:, np.arange(n) // clusters.size]
        if (r := self.correlation) is not None:
            scores[1] = r * scores[0] + math.sqrt(1 - r * r) * scores[1]
        return scores

    def _weights(
        self, shapes: list[tuple[int, int]], stream: Callable[[str], np.random.Generator]
    ) -> tuple[Floats | None, Floats | None]:
        if self.weights is None:
            return None, None
        rng, (of_x, of_y) = stream("weights"), self.weights
        x = _checked_weights(of_x, of_x.draw(rng, shapes[0]))
        return x, x if self.is_paired else _checked_weights(of_y, of_y.draw(rng, shapes[1]))

    def _cluster_numbers(
        self, shapes: list[tuple[int, int]]
    ) -> tuple[Integers | None, Integers | None]:
        if self.clusters is None:
            return None, None
        x, y = (np.tile(np.arange(n) // self.clusters.size, (rows, 1)) for rows, n in shapes)
        return x, y if self.is_paired else y + x[0, -1] + 1


def _checked_incomes(population: Population, drawn: Floats) -> Floats:
    incomes = np.ascontiguousarray(drawn, dtype=float)
    if not np.isfinite(incomes).all():
        raise InputError(
            f"{population.label} gave an income that is infinite or NaN. Check its parameters."
        )
    return incomes


def _checked_weights(population: Population, drawn: Floats) -> Floats:
    if not (np.isfinite(drawn) & (drawn > 0)).all():
        raise InputError(f"{population.label} gave a weight that is not a finite number above 0.")
    return np.ascontiguousarray(drawn, dtype=float)
