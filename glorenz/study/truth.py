"""What is true of a study's populations: each measure's values, and their differences.

Arrays are by scenario first, and NaN stands for what is unknown. With one sample there is nothing
to subtract, so the "difference" is x's own value.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ, Measure
from glorenz.study.measures import MEAN, OwnMeasure, StudyMeasure
from glorenz.study.populations.base import NO_POPULATION, Population, true_curve, true_gini
from glorenz.study.procedures import Procedure

TRUE_T = tuple(i / 100 for i in range(101))  # where a store keeps the true curves
_TAILS = (0.001, 0.002, 0.005, 0.995, 0.998, 0.999)  # where whole curves are also compared

# Values count as equal if their relative gap is below this. It allows for the rounding of the
# parameters that users type to make two curves cross, and for the error of numerical integration.
_EQUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Truth:
    """Each part is computed when it is first asked for."""

    pairs: list[tuple[Population, Population]]
    t: Floats
    measure: Measure  # the study's curve
    _differences: dict[StudyMeasure, Floats] = field(default_factory=dict, init=False)
    _known_numbers: dict[StudyMeasure, dict[str, Floats]] = field(default_factory=dict, init=False)

    @property
    def curves(self) -> Floats:
        """The study's kind of curve, by scenario, population and `TRUE_T`."""
        return self._curves(self.measure)[..., self._points.searchsorted(TRUE_T)]

    @property
    def difference(self) -> Floats:
        """Of the study's curves, by scenario and t. It is exactly 0 where they are equal."""
        return self._difference_in(self.measure)[:, self._points.searchsorted(self.t)]

    @property
    def distance(self) -> Floats:
        """0 where x and y have one distribution, which their generalized curves determine."""
        gaps = self._difference_in(GENERALIZED)[:, self._points.searchsorted(TRUE_T[1:])]
        return np.fmax.reduce(np.abs(gaps), axis=1)

    def of(self, procedure: Procedure, *, only_free: bool = False) -> Floats:
        """The differences that a procedure is about, by scenario and point.

        The points are the study's t, or the whole curve, or the one of a measure that is a number.
        `only_free` leaves out those at which any two curves are equal.
        """
        measure = procedure.measure
        if isinstance(measure, OwnMeasure) or not measure.is_curve:
            if procedure.own or self._is_one_sample:
                self._check_finite(measure, procedure)
            return self._difference_in(measure)
        if self._is_one_sample and (measure.is_relative or 1 in self.t):
            self._check_means(procedure)
        points = self._points if procedure.is_about_whole_curve else self.t
        if only_free:
            points = points[~measure.fixed(points)]
        return self._difference_in(measure)[:, self._points.searchsorted(points)]

    @cached_property
    def _points(self) -> Floats:
        return np.unique([*self.t, *TRUE_T, *_TAILS])

    @cached_property
    def _is_one_sample(self) -> bool:
        return self.pairs[0][1] is NO_POPULATION

    @cached_property
    def _are_identical(self) -> Booleans:
        return np.array([x.identity == y.identity for x, y in self.pairs])

    @cached_property
    def _populations(self) -> dict[str, Population]:
        """Each distinct one, by its identity."""
        return {population.identity: population for pair in self.pairs for population in pair}

    def _by_scenario(self, by_identity: dict[str, Floats]) -> Floats:
        return np.array([[by_identity[each.identity] for each in pair] for pair in self.pairs])

    @cached_property
    def _generalized(self) -> dict[str, Floats]:
        """Each population's generalized Lorenz curve at `_points`."""
        return {key: self._true_curve(each) for key, each in self._populations.items()}

    def _true_curve(self, population: Population) -> Floats:
        """The tails are integrated apart, as each point moves an integral's last digits.

        Stored coverages rest on those digits, so the other points must stay as they are.
        """
        curve = np.full(len(self._points), np.nan)
        main = np.union1d(self.t, TRUE_T)
        curve[self._points.searchsorted(main)] = true_curve(population, main)
        tails = np.setdiff1d(_TAILS, main)
        if len(tails) and not np.isnan(curve[1:]).all():
            curve[self._points.searchsorted(tails)] = true_curve(population, tails)
        return curve

    def _curves(self, curve: Measure) -> Floats:
        """By scenario, population and `_points`."""
        generalized = self._by_scenario(self._generalized)
        if not curve.is_relative:
            return generalized
        means = generalized[..., -1:]
        return generalized / np.where((means > 0) & (means < np.inf), means, np.nan)

    def _numbers(self, measure: StudyMeasure) -> dict[str, Floats]:
        """Each population's value of a measure that is one number."""
        if measure not in self._known_numbers:
            self._known_numbers[measure] = {
                key: np.array([self._number(measure, population)])
                for key, population in self._populations.items()
            }
        return self._known_numbers[measure]

    def _number(self, measure: StudyMeasure, population: Population) -> float:
        if population is NO_POPULATION or not population.is_known:
            return np.nan
        if isinstance(measure, OwnMeasure):
            return measure.true_value(population)
        mean = self._generalized[population.identity][-1]
        return mean if measure == MEAN else true_gini(population, mean)

    def _check_finite(self, measure: StudyMeasure, procedure: Procedure) -> None:
        for key, (value,) in self._numbers(measure).items():
            population = self._populations[key]
            if population.is_known and population is not NO_POPULATION and not np.isfinite(value):
                state = "infinite" if np.isinf(value) else "infinite or undefined"
                raise self._no_true_value(procedure, population, state)

    def _check_means(self, procedure: Procedure) -> None:
        """A curve's value at t = 1 is the mean, and a Lorenz curve is divided by it."""
        is_relative = procedure.measure == LORENZ
        for key, population in self._populations.items():
            mean = self._generalized[key][-1]
            if np.isinf(mean) or (is_relative and mean <= 0):
                state = "undefined" if is_relative else "infinite at t = 1"
                raise self._no_true_value(procedure, population, state)

    def _no_true_value(
        self, procedure: Procedure, population: Population, state: str
    ) -> InputError:
        measure = procedure.measure
        remedy = "in which it is finite, such as one with a lighter tail"
        if measure in (GINI, LORENZ) and self._generalized[population.identity][-1] <= 0:
            remedy = "whose mean is above 0"
        return InputError(
            f"{procedure} is about the measure {measure.name!r}, which is {state} for "
            f"{population.label}. Choose a population {remedy}."
        )

    def _difference_in(self, measure: StudyMeasure) -> Floats:
        if measure not in self._differences:
            if isinstance(measure, OwnMeasure) or not measure.is_curve:
                values = self._by_scenario(self._numbers(measure))
                gaps = _number_gaps(values, measure)
            else:
                values = self._curves(measure)
                gaps = curve_gaps(values)
            gaps[self._are_identical] = 0
            self._differences[measure] = values[:, 0] if self._is_one_sample else gaps
        return self._differences[measure]


def curve_gaps(curves: Floats) -> Floats:
    """x less y, from curves by scenario, population and ascending t. Tiny gaps are set to 0."""
    # With debts an ordinate can be 0, so a gap is set against the largest ordinate so far.
    largest_so_far = np.maximum.accumulate(np.abs(curves).max(axis=1), axis=1)
    return _gaps(curves, largest_so_far)


def _number_gaps(values: Floats, measure: StudyMeasure) -> Floats:
    is_share = isinstance(measure, Measure) and measure.is_relative  # like Gini's, from 0 to 1
    return _gaps(values, 1 if is_share else np.abs(values).max(axis=1))


def _gaps(values: Floats, magnitude: Floats | float) -> Floats:
    with np.errstate(invalid="ignore"):  # infinite means
        gaps = values[:, 0] - values[:, 1]
    gaps[(np.abs(gaps) < _EQUAL * magnitude) & np.isfinite(gaps)] = 0
    return gaps
