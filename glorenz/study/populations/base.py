"""What every population can do, and the integration of its quantile function."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.study.populations.integration import Function, expectation, integrate_quantile


class Population(ABC):
    """A distribution of incomes."""

    label: str  # for people, and valid in a config
    identity: str  # it seeds the draws, so it depends on the distribution and not on any path
    is_known = True  # whether `cdf`, `quantile` and `curve` are available
    point_masses: tuple[float, ...] = ()  # the incomes at which a `constant` puts one
    ingredients: tuple["Population", ...] = ()  # all that it is made from, at any depth

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        """A new array of independent incomes. Changing how they are drawn changes results."""

    @abstractmethod
    def cdf(self, x: Floats) -> Floats:
        """P(income <= x)."""

    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """The smallest x with cdf(x) >= u."""

    def upper_quantile(self, p: Floats) -> Floats:
        """The quantile at 1 - p. A closed form reaches further into the tail than this does."""
        return self.quantile(1 - p)

    def expect(self, function: Function) -> float:
        """E[function(income)], for a function of arrays. It may raise `NoIntegral`."""
        return expectation(function, self.quantile, self.upper_quantile)

    def curve(self, t: Floats) -> Floats:
        """GL(t), the integral of the quantile function from 0 to t."""
        return integrate_quantile(self.quantile, t)

    def area(self) -> float:
        """The area under GL, which is the integral of (1 - u) times the quantile at u."""
        return float(integrate_quantile(lambda u: (1 - u) * self.quantile(u), np.ones(1))[0])

    @property
    def can_be_zero_or_less(self) -> bool:
        with np.errstate(all="ignore"):
            return self.is_known and bool(self.cdf(np.zeros(1))[0] > 0)

    def describe(self, name: str, /, *arguments: object, **keywords: object) -> None:
        """Set the label and the identity from the call that makes this population."""
        self.ingredients = tuple(_populations_among([*arguments, *keywords.values()]))
        for attribute in "label", "identity":
            parts = [_as_text(value, attribute) for value in arguments]
            parts += [f"{key}={_as_text(value, attribute)}" for key, value in keywords.items()]
            setattr(self, attribute, f"{name}({', '.join(parts)})")


class _Absent(Population):
    """The y of a study of one sample. Its samples are empty, and its curve is unknown."""

    label = identity = ""

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return np.empty(size)

    def cdf(self, x: Floats) -> Floats:
        return np.full(x.shape, np.nan)

    def quantile(self, u: Floats) -> Floats:
        return np.full(u.shape, np.nan)

    def curve(self, t: Floats) -> Floats:
        return np.full(t.shape, np.nan)


NO_POPULATION = _Absent()


def _populations_among(arguments: list[object]) -> Iterator[Population]:
    for argument in arguments:
        if isinstance(argument, Population):
            yield from (argument, *argument.ingredients)
        elif isinstance(argument, list):
            yield from _populations_among(argument)


def _as_text(value: object, attribute: str) -> str:
    if isinstance(value, Population):
        return getattr(value, attribute)
    if isinstance(value, list):
        return f"[{', '.join(_as_text(item, attribute) for item in value)}]"
    if isinstance(value, str):  # config strings have no escapes
        return f"'{value}'" if '"' in value else f'"{value}"'
    if isinstance(value, float | int) and not isinstance(value, bool):
        return repr(float(value) + 0.0).removesuffix(".0")
    return repr(value)


def true_curve(population: Population, t: Floats) -> Floats:
    """GL(t) of the population; NaN if it is unknown."""
    if not population.is_known:
        return np.full(len(t), np.nan)
    with np.errstate(all="ignore"):
        return np.where(t > 0, population.curve(t), 0)


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A parameter, checked."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        shown = value.label if isinstance(value, Population) else shorten(value)
        raise InputError(f"{name} must be a number, not {shown}.")
    if positive and value <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}.")
    return float(value)
