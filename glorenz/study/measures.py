"""What an own test or interval is about: a measure of ours, or a function that the user gives."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures import CURVES, MEASURES, Measure, family_of, forms, measure_named
from glorenz.inference.measures.domains import Domain
from glorenz.inference.measures.domains import Population as KnownPopulation
from glorenz.study.populations.base import Population, true_curve
from glorenz.study.populations.integration import NoIntegral
from glorenz.study.usercode import UserFunction, describe_exception, user_function


@dataclass(frozen=True)
class OwnMeasure:
    """One number for each population, which a user's function gives."""

    name: str
    function: UserFunction = dataclasses.field(hash=False)

    # As in `Measure`:
    is_curve = False
    least_magnitude = 0
    needs_true_value = True

    def true_value(self, population: Population) -> float:
        """Its value in a population whose distribution is known."""
        subject = f"The measure {self.function.reference}"
        try:
            with np.errstate(all="ignore"):
                returned = self.function(Distribution(population))
        except NoIntegral as reason:
            raise InputError(
                f"{subject} cannot be integrated for {population.label}, because {reason}. "
                "Choose another population, or let the function return a closed form."
            ) from None
        except (Exception, SystemExit) as error:
            problem = describe_exception(error).rstrip(".")
            raise InputError(
                f"{subject} failed for {population.label}: {problem}. It gets one population, "
                "with the methods ppf, cdf, mean, median, var, std and expect."
            ) from None
        if not _is_one_number(returned):
            raise InputError(f"{subject} returned {shorten(returned, 40)}. Return one number.")
        return float(np.ravel(returned)[0])


def _is_one_number(value: Any) -> bool:
    if not isinstance(value, int | float | np.number | np.ndarray):
        return False
    return np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf"


@dataclass(frozen=True)
class Quantiles:
    """The quantile function. Where x's is nowhere below y's, x dominates at the first order.

    Only own code can be about it, as glorenz has no estimator of its variance.
    """

    # As in `Measure`:
    name = "quantile"
    is_curve = True
    domain = Domain.ANY
    needs_true_value = False

    def true_values(self, population: KnownPopulation, t: Floats) -> Floats:
        """Just below each t, so that rounding cannot carry a step of the function past it."""
        return population.quantile(np.where(t < 1, t * (1 - 1e-13), 1))

    def fixed(self, t: Floats) -> Booleans:
        return np.zeros(np.shape(t), bool)


QUANTILES = Quantiles()
CURVE_NAMES = frozenset([*CURVES, QUANTILES.name])  # every other measure is one number

StudyMeasure: TypeAlias = Measure | OwnMeasure | Quantiles


def load_measure(typed: Any, folder: Path) -> StudyMeasure:
    """From an entry's `measure`: a name of ours, `file.py:function`, or a function."""
    if callable(typed) or (isinstance(typed, str) and ":" in typed):
        advice = "A measure takes one population, and returns its true value."
        function = user_function(typed, folder, ("population",), {}, advice=advice)
        name = function.reference.rpartition(":")[2].strip()
        is_taken = name in MEASURES or name == QUANTILES.name
        return OwnMeasure(f"own {name}" if is_taken else name, function)
    if str(typed).strip().lower() == QUANTILES.name:
        return QUANTILES
    if (family := family_of(typed)) not in MEASURES:
        choices = suggest(family, [*forms(MEASURES), QUANTILES.name])
        raise InputError(
            f"unknown measure {shorten(typed)}. {choices} Or name your own as file.py:function."
        )
    return measure_named(typed)


class Distribution:
    """A population as an own measure gets it, with the methods of a frozen SciPy distribution."""

    def __init__(self, population: Population) -> None:
        self._population = population

    def __repr__(self) -> str:
        return self._population.label

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function. It is NaN outside 0 to 1."""
        shares = np.asarray(q, float)
        quantiles = self._population.quantile(shares.ravel().clip(0, 1)).reshape(shares.shape)
        return np.where((shares >= 0) & (shares <= 1), quantiles, np.nan)[()]

    def cdf(self, x: ArrayLike) -> Any:
        incomes = np.asarray(x, float)
        return self._population.cdf(incomes.ravel()).reshape(incomes.shape)[()]

    def median(self) -> float:
        return self.ppf(0.5)

    def mean(self) -> float:
        (mean,) = true_curve(self._population, np.ones(1))
        return self.expect() if np.isnan(mean) else mean

    def var(self) -> float:
        mean = self.mean()
        return self.expect(lambda x: (x - mean) ** 2) if math.isfinite(mean) else math.inf

    def std(self) -> float:
        return np.sqrt(self.var())

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """E[func(income)] over the incomes from `lb` to `ub`, or given that, if `conditional`."""

        lowest = -np.inf if lb is None else lb
        highest = np.inf if ub is None else ub

        def is_within(x: Floats) -> Any:
            return (x >= lowest) & (x <= highest)

        def integrand(x: Floats) -> Floats:
            values = np.where(np.isnan(x), np.nan, 0)
            within = is_within(x)
            values[within] = x[within] if func is None else _at_each(func, x[within])
            return values

        total = np.float64(self._population.expect(integrand))
        if not conditional:
            return total
        probability = self._population.expect(lambda x: 1.0 * is_within(x))
        return total / probability


def _at_each(function: Callable[[Any], Any], incomes: Floats) -> Any:
    """SciPy gives `func` one number at a time, so it need not take an array. Most do."""
    try:
        values = function(incomes.copy())
        if np.shape(values) == incomes.shape:
            return values
    except (TypeError, ValueError):
        pass
    return [function(income) for income in incomes]
