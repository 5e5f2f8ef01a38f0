"""What every population can do, and the integration of its quantile function."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten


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
            parts = [_spell(value, attribute) for value in arguments]
            parts += [f"{key}={_spell(value, attribute)}" for key, value in keywords.items()]
            setattr(self, attribute, f"{name}({', '.join(parts)})")


def _spell(value: object, attribute: str) -> str:
    if isinstance(value, Population):
        return getattr(value, attribute)
    if isinstance(value, list):
        return f"[{', '.join(_spell(item, attribute) for item in value)}]"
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


_EDGE = 2.0**-50
_MOST_PANELS = 20_000  # refined in one round
_ROUNDS = 30


def integrate_quantile(
    quantile: Callable[[Floats], Floats], t: Floats, *, panels: int = 2048
) -> Floats:
    """The integral from 0 to each t, by Simpson's rule on panels that are halved until it settles.

    The result is NaN where it rests on a tail too heavy to integrate.
    """
    ends = np.geomspace(_EDGE, 0.5, 50)
    inner = t.clip(_EDGE, 1 - _EDGE)
    knots = np.unique([*ends, *(1 - ends), *inner, *np.arange(1, panels) / panels])
    left, width, owner = knots[:-1], np.diff(knots), np.arange(len(knots) - 1)
    areas, scale = np.zeros(len(left)), None
    for remaining in reversed(range(_ROUNDS)):
        q = quantile((left[:, None] + width[:, None] * np.linspace(0, 1, 5)).ravel()).reshape(-1, 5)
        coarse, fine = width * (q @ [2, 0, 8, 0, 2]) / 12, width * (q @ [1, 4, 2, 4, 1]) / 12
        scale = np.abs(fine[np.isfinite(fine)]).sum() if scale is None else scale
        refine = (np.abs(fine - coarse) > 1e-12 * scale) & (width > 8 * _EDGE)
        if not remaining or refine.sum() > _MOST_PANELS:
            refine[:] = False
        np.add.at(areas, owner[~refine], fine[~refine])
        if not refine.any():
            break
        half = width[refine] / 2
        left = np.concatenate([left[refine], left[refine] + half])
        width, owner = np.tile(half, 2), np.tile(owner[refine], 2)
    integral = np.append(0, areas.cumsum())[knots.searchsorted(inner)]
    low, high = np.abs(quantile(np.array([_EDGE, 1 - _EDGE]))) * _EDGE
    body = np.abs(areas[(knots[1:] > 0.001) & (knots[:-1] < 0.999)]).sum()
    return np.where(np.where(t < 1, low, max(low, high)) <= 1e-5 * body, integral, np.nan)
