"""What every population can do, and the integration of its quantile function."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten

_EDGE = 2.0**-50  # how near to 0 and 1 a quantile function is evaluated
_MOST_PANELS = 20_000  # refined in one round
_ROUNDS = 30


class Population(ABC):
    """A distribution of incomes."""

    label: str  # for people, and valid in a config
    identity: str  # it seeds the draws, so it depends on the distribution and not on any path
    is_known = True  # whether `cdf`, `quantile` and `curve` are available

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        """A new array of independent incomes. Changing how they are drawn changes results."""

    @abstractmethod
    def cdf(self, x: Floats) -> Floats:
        """P(income <= x)."""

    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """The smallest x with cdf(x) >= u."""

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


def true_gini(population: Population, mean: float) -> float:
    """The Gini index of a population with this mean; NaN if it is unknown or undefined."""
    with np.errstate(all="ignore"):
        return 1 - 2 * population.area() / mean if 0 < mean < np.inf else np.nan


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A parameter, checked."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        shown = value.label if isinstance(value, Population) else shorten(value)
        raise InputError(f"{name} must be a number, not {shown}.")
    if positive and value <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}.")
    return float(value)


def integrate_quantile(
    quantile: Callable[[Floats], Floats], t: Floats, *, panels: int = 2048
) -> Floats:
    """The integral from 0 to each t, by Simpson's rule on panels that are halved until it settles.

    The quantile function may have jumps, and may be unbounded at both ends. The result is NaN
    where it rests on a tail too heavy to integrate.
    """
    # The knots crowd towards 0 and 1, where a quantile function is steep.
    ends = np.geomspace(_EDGE, 0.5, 50)
    inner_t = t.clip(_EDGE, 1 - _EDGE)
    knots = np.unique([*ends, *(1 - ends), *inner_t, *np.arange(1, panels) / panels])
    areas = _areas_between(knots, quantile)
    integral = np.append(0, areas.cumsum())[knots.searchsorted(inner_t)]

    # What lies beyond the outer knots is left out, so it must be small beside the rest.
    lower_tail, upper_tail = np.abs(quantile(np.array([_EDGE, 1 - _EDGE]))) * _EDGE
    left_out = np.where(t < 1, lower_tail, max(lower_tail, upper_tail))
    body = np.abs(areas[(knots[1:] > 0.001) & (knots[:-1] < 0.999)]).sum()
    return np.where(left_out <= 1e-5 * body, integral, np.nan)


def _areas_between(knots: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """The integral from each knot to the next."""
    left, width = knots[:-1], np.diff(knots)
    interval = np.arange(len(left))  # for each panel, the pair of knots that it lies between
    areas, scale = np.zeros(len(left)), None
    for rounds_left in reversed(range(_ROUNDS)):
        points = left[:, None] + width[:, None] * np.linspace(0, 1, 5)
        values = function(points.ravel()).reshape(-1, 5)
        coarse = width * (values @ [2, 0, 8, 0, 2]) / 12
        fine = width * (values @ [1, 4, 2, 4, 1]) / 12
        if scale is None:
            scale = np.abs(fine[np.isfinite(fine)]).sum()
        refine = (np.abs(fine - coarse) > 1e-12 * scale) & (width > 8 * _EDGE)
        if not rounds_left or refine.sum() > _MOST_PANELS:
            refine[:] = False
        np.add.at(areas, interval[~refine], fine[~refine])
        if not refine.any():
            break
        half = width[refine] / 2
        left = np.concatenate([left[refine], left[refine] + half])
        width = np.tile(half, 2)
        interval = np.tile(interval[refine], 2)
    return areas
