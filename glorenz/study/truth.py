"""What is true of a study's populations: their curves, and the differences between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.measures import Measure
from glorenz.study.populations.base import Population, true_curve, true_gini
from glorenz.study.procedures import Procedure

TRUE_T = tuple(i / 100 for i in range(101))

# Ordinates count as equal if their relative gap is below this. It allows for the rounding of the
# parameters that users type to make two curves cross, and for the error of numerical integration.
_EQUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Truth:
    """Arrays by scenario, computed on first use. NaN stands for what is unknown."""

    pairs: list[tuple[Population, Population]]
    t: Floats
    measure: Measure

    @property
    def curves(self) -> Floats:
        """The study's kind of curve, by scenario, population and `TRUE_T`."""
        return self._measured[..., len(self.t) :]

    @cached_property
    def difference(self) -> Floats:
        """Of x less y, by scenario and t. It is exactly 0 where the curves are equal."""
        return self._gaps(self._measured)[:, : len(self.t)]

    def of(self, procedure: Procedure) -> Floats:
        """The differences that it is about, by scenario and t. An index has one column."""
        return self._gini_difference[:, None] if procedure.is_gini else self.difference

    @cached_property
    def _gini_difference(self) -> Floats:
        means = self._generalized[..., -1].ravel()
        flat = (population for pair in self.pairs for population in pair)
        distinct = {p.identity: (p, mean) for p, mean in zip(flat, means, strict=True)}
        gini = {identity: true_gini(*arguments) for identity, arguments in distinct.items()}
        difference = np.array([gini[x.identity] - gini[y.identity] for x, y in self.pairs])
        return np.where(self._are_identical | (np.abs(difference) < _EQUAL), 0, difference)

    @cached_property
    def distance(self) -> Floats:
        """0 where x and y have one distribution, which their generalized curves determine."""
        gaps = np.abs(self._gaps(self._generalized))
        return np.fmax.reduce(gaps[:, len(self.t) + 1 :], axis=1)

    @cached_property
    def _are_identical(self) -> np.ndarray:
        return np.array([x.identity == y.identity for x, y in self.pairs])

    @cached_property
    def _generalized(self) -> Floats:
        """By scenario and population, at the study's t and then at `TRUE_T`."""
        grid = np.concatenate([self.t, TRUE_T])
        populations = {p.identity: p for pair in self.pairs for p in pair}
        known = {identity: true_curve(p, grid) for identity, p in populations.items()}
        return np.array([[known[p.identity] for p in pair] for pair in self.pairs])

    @cached_property
    def _measured(self) -> Floats:
        if not self.measure.is_relative:
            return self._generalized
        means = self._generalized[..., -1:]
        return self._generalized / np.where((means > 0) & (means < np.inf), means, np.nan)

    def _gaps(self, curves: Floats) -> Floats:
        with np.errstate(invalid="ignore"):  # infinite means
            gaps = curves[:, 0] - curves[:, 1]
        # With debts an ordinate can be 0, so the scale is the largest ordinate so far.
        so_far = np.maximum.accumulate(np.abs(curves[..., len(self.t) :]).max(axis=1), axis=1)
        at = np.searchsorted(TRUE_T, np.concatenate([self.t, TRUE_T]), "right") - 1
        scale = np.maximum(so_far[:, at], np.abs(curves[:, 0]))
        gaps[(np.abs(gaps) < _EQUAL * scale) & np.isfinite(gaps)] = 0
        gaps[self._are_identical] = 0
        return gaps
