"""What is true of a study's populations: each measure's values, and their differences.

Arrays are by scenario first, and NaN stands for what is unknown. With one sample there is nothing
to subtract, so the "difference" is x's own value. Each measure gives its own true value, so this
file knows no measure's formula.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError
from glorenz.inference.measures import GENERALIZED, MEASURES, Measure, measure_named
from glorenz.study.measures import OwnMeasure, Quantiles, StudyMeasure
from glorenz.study.populations.base import NO_POPULATION, Population, true_curve
from glorenz.study.populations.integration import NoIntegral
from glorenz.study.procedures import Procedure

TRUE_T = tuple(i / 100 for i in range(101))  # where a store keeps the true curves
_TAILS = (0.001, 0.002, 0.005, 0.995, 0.998, 0.999)  # where whole curves are also compared

# Values count as equal if their relative gap is below this. It allows for the rounding of the
# parameters that users type to make two curves cross, and for the error of numerical integration.
_EQUAL = 1e-6


class TrueValues:
    """One population's value of each measure. It is also what a measure sees of the population."""

    def __init__(self, population: Population, t: Floats) -> None:
        self.population, self._t = population, t
        self.is_known = population.is_known and population is not NO_POPULATION
        self.cdf, self.quantile = population.cdf, population.quantile
        self.area, self.expect = population.area, population.expect
        self._values: dict[StudyMeasure, Floats] = {}

    def of(self, measure: StudyMeasure) -> Floats:
        """At `points` for a curve, and else at one point. NaN is unknown or undefined."""
        if measure not in self._values:
            with np.errstate(all="ignore"):
                self._values[measure] = self._compute(measure)
        return self._values[measure]

    def _compute(self, measure: StudyMeasure) -> Floats:
        # Even the absent y of a study of one sample has a curve in the store, which starts at 0.
        has_values = self.population.is_known if measure.is_curve else self.is_known
        if not has_values or self.unmet_need(measure):
            return np.full(len(self.points) if measure.is_curve else 1, np.nan)
        if isinstance(measure, OwnMeasure):
            return np.array([measure.true_value(self.population)])
        try:
            return measure.true_values(self, self.points)
        except NoIntegral as reason:
            raise InputError(
                f"The measure {measure.name!r} cannot be integrated for {self.population.label}, "
                f"because {reason}. Choose a population with a lighter tail."
            ) from None

    def unmet_need(self, measure: StudyMeasure) -> str | None:
        """What the population would need in order to lie in the measure's domain."""
        if isinstance(measure, OwnMeasure):
            return None
        with np.errstate(all="ignore"):
            return measure.domain.unmet_need(self)

    @cached_property
    def points(self) -> Floats:
        return _points_of_curves(self._t)

    @property
    def mean(self) -> float:
        return self._generalized[-1]

    def curve(self, t: Floats) -> Floats:
        """GL(t). At `points` it is computed only once, for all measures."""
        if np.array_equal(t, self.points):
            return self._generalized
        return true_curve(self.population, t)

    @cached_property
    def _generalized(self) -> Floats:
        """The tails are integrated apart, as each point moves an integral's last digits.

        Stored coverages rest on those digits, so the other points must stay as they are.
        """
        curve = np.full(len(self.points), np.nan)
        main = np.union1d(self._t, TRUE_T)
        curve[self.points.searchsorted(main)] = true_curve(self.population, main)
        tails = np.setdiff1d(_TAILS, main)
        if len(tails) and not np.isnan(curve[1:]).all():
            curve[self.points.searchsorted(tails)] = true_curve(self.population, tails)
        return curve


@dataclass(frozen=True, eq=False)
class Truth:
    """Each part is computed when it is first asked for."""

    pairs: list[tuple[Population, Population]]
    t: Floats
    measure: Measure  # the study's curve
    baselines: list[int]  # by scenario, the position of its baseline, or else its own
    _differences: dict[StudyMeasure, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def points(self) -> Floats:
        """The ascending t at which whole curves are compared."""
        return _points_of_curves(self.t)

    @property
    def curves(self) -> Floats:
        """The study's kind of curve, by scenario, population and `TRUE_T`."""
        return self.values_of(self.measure)[..., self.points.searchsorted(TRUE_T)]

    @property
    def difference(self) -> Floats:
        """Of the study's curves, by scenario and t. It is exactly 0 where they are equal."""
        return self.difference_in(self.measure)[:, self.points.searchsorted(self.t)]

    @property
    def distance(self) -> Floats:
        """0 where x and y have one distribution, which their generalized curves determine."""
        gaps = self.difference_in(GENERALIZED)[:, self.points.searchsorted(TRUE_T[1:])]
        return np.fmax.reduce(np.abs(gaps), axis=1)

    def of(self, procedure: Procedure, *, only_free: bool = False) -> Floats:
        """The differences that a procedure is about, by scenario and point.

        The points are the study's t, or the whole curve, or the one of a measure that is a number.
        `only_free` leaves out those at which any two curves are equal.
        """
        measure = procedure.measure
        if self._needs_true_values(procedure):
            for population in self._populations.values():
                self._check(procedure, population)
        if isinstance(measure, OwnMeasure) or not measure.is_curve:
            return self.difference_in(measure)
        points = self.points if procedure.is_about_whole_curve else self.t
        if procedure.is_about_whole_curve and isinstance(measure, Quantiles):
            points = points[1:-1]  # at 0 and 1 they may be infinite
        if only_free:
            points = points[~measure.fixed(points)]
        return self.difference_in(measure)[:, self.points.searchsorted(points)]

    def null_values(self, test: Procedure) -> Floats:
        """What a test of one sample is told, by scenario and point: the truth in the baseline."""
        values = self.of(test)[self.baselines]
        for i in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            raise InputError(
                f"{test} needs the value under the null, which is unknown for "
                f"{self.pairs[self.baselines[i]][0].label}. Give the scenario a `baseline` whose "
                "population is known."
            )
        return values

    def from_null(self, test: Procedure, *, only_free: bool = False) -> Floats:
        """The differences that a test's null is about. With one sample, x less the null value."""
        if not test.takes_null_value:
            return self.of(test, only_free=only_free)
        self.null_values(test)  # refuse any that is unknown before a run starts
        values = self.of(test, only_free=only_free)
        return _gaps_in(test.measure, np.stack([values, values[self.baselines]], axis=1))

    def values_of(self, measure: StudyMeasure) -> Floats:
        """By scenario, population and point. A curve has `points`, and a number has one."""
        by_identity = {key: each.of(measure) for key, each in self._populations.items()}
        return np.array([[by_identity[each.identity] for each in pair] for pair in self.pairs])

    def difference_in(self, measure: StudyMeasure) -> Floats:
        """By scenario and point. It is exactly 0 where x and y are equal."""
        if measure not in self._differences:
            values = self.values_of(measure)
            gaps = _gaps_in(measure, values)
            gaps[self._are_identical] = 0
            self._differences[measure] = values[:, 0] if self._is_one_sample else gaps
        return self._differences[measure]

    @cached_property
    def shared_measures(self) -> list[str]:
        """By scenario, a built-in measure in which x and y agree although they differ, or ""."""
        shared = [""] * len(self.pairs)
        for i in np.flatnonzero(self.distance > 0):
            x, y = (self._populations[each.identity] for each in self.pairs[i])
            shared[i] = next((m.name for m in _usual_numbers() if _agree(x, y, m)), "")
        return shared

    @cached_property
    def _is_one_sample(self) -> bool:
        return self.pairs[0][1] is NO_POPULATION

    @cached_property
    def _are_identical(self) -> Booleans:
        return np.array([x.identity == y.identity for x, y in self.pairs])

    @cached_property
    def _populations(self) -> dict[str, TrueValues]:
        """Each distinct one, by its identity."""
        distinct = {population.identity: population for pair in self.pairs for population in pair}
        return {key: TrueValues(population, self.t) for key, population in distinct.items()}

    def _needs_true_values(self, procedure: Procedure) -> bool:
        measure = procedure.measure
        is_own_about_a_number = procedure.own is not None and not measure.is_curve
        return self._is_one_sample or is_own_about_a_number or measure.needs_true_value

    def _check(self, procedure: Procedure, truth: TrueValues) -> None:
        """Refuse a known population in which the procedure has nothing finite to be judged by."""
        measure = procedure.measure
        if not truth.is_known:
            return
        values = truth.of(measure)
        if measure.is_curve:
            if np.isnan(truth.mean):  # it could not be integrated, so the truth is merely unknown
                return
            values = values[self.points.searchsorted(self.t)]

        need = truth.unmet_need(measure)
        if need and np.isfinite(truth.mean):
            state = "undefined"
        elif np.isinf(values).any():
            state = "infinite at t = 1" if measure.is_curve else "infinite"
        elif need or (np.isnan(values).any() and not measure.is_curve):
            state = "infinite or undefined"
        else:
            return
        raise InputError(
            f"{procedure} is about the measure {measure.name!r}, which is {state} for "
            f"{truth.population.label}. Choose a population "
            f"{need or 'in which it is finite, such as one with a lighter tail'}."
        )


def _usual_numbers() -> list[Measure]:
    """The mean and the indices, with their usual parameters. Where curves agree, so do these."""
    names = (name for family, kind in MEASURES.items() for name in kind.examples or [family])
    return [measure for measure in map(measure_named, names) if not measure.is_curve]


def _agree(x: TrueValues, y: TrueValues, measure: Measure) -> bool:
    try:
        values = np.array([[x.of(measure), y.of(measure)]])
    except InputError:  # it cannot be integrated
        return False
    return bool(_number_gaps(values, measure).item() == 0)


def _points_of_curves(t: Floats) -> Floats:
    return np.unique([*t, *TRUE_T, *_TAILS])


def _gaps_in(measure: StudyMeasure, values: Floats) -> Floats:
    """From values by scenario, population and point."""
    if isinstance(measure, Quantiles):
        return _quantile_gaps(values)
    return curve_gaps(values) if measure.is_curve else _number_gaps(values, measure)


def curve_gaps(curves: Floats) -> Floats:
    """x less y, from curves by scenario, population and ascending t. Tiny gaps are set to 0."""
    # With debts an ordinate can be 0, so a gap is set against the largest ordinate so far.
    largest_so_far = np.maximum.accumulate(np.abs(curves).max(axis=1), axis=1)
    return _gaps(curves, largest_so_far)


def _quantile_gaps(quantiles: Floats) -> Floats:
    """With debts a quantile can be 0, so a gap is also set against the typical quantile."""
    magnitude = np.abs(quantiles).max(axis=1)
    return _gaps(quantiles, np.maximum(magnitude, np.median(magnitude, axis=1, keepdims=True)))


def _number_gaps(values: Floats, measure: Measure | OwnMeasure) -> Floats:
    return _gaps(values, np.abs(values).max(axis=1).clip(measure.least_magnitude))


def _gaps(values: Floats, magnitude: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # infinite means
        gaps = values[:, 0] - values[:, 1]
    gaps[(np.abs(gaps) < _EQUAL * magnitude) & np.isfinite(gaps)] = 0
    return gaps
