"""The distributions of `scipy.stats`, whose true curves are integrated from their quantiles."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, suggest
from glorenz.study.populations.base import Population, number
from glorenz.study.populations.integration import (
    Function,
    NoIntegral,
    expectation,
    integrate_quantile,
)

_TIME_LIMIT = 10  # seconds for one integral


class SciPyPopulation(Population):
    _frozen: Any
    _is_discrete = False

    def cdf(self, x: Floats) -> Floats:
        return self._frozen.cdf(x)

    def quantile(self, u: Floats) -> Floats:
        return self._frozen.ppf(u)

    def upper_quantile(self, p: Floats) -> Floats:
        inverse = getattr(self._frozen, "isf", None) or getattr(self._frozen, "iccdf", None)
        return self.quantile(1 - p) if inverse is None else np.asarray(inverse(p), dtype=float)

    def expect(self, function: Function) -> float:
        halves = with_time_limit(self.quantile), with_time_limit(self.upper_quantile)
        try:
            return expectation(function, *halves)
        except TimeoutError:
            raise NoIntegral(f"SciPy needs over {_TIME_LIMIT} seconds for its quantiles") from None

    def curve(self, t: Floats) -> Floats:
        return self._integral(self.quantile, t, to_one=self._frozen.mean)

    def area(self) -> float:
        return float(self._integral(lambda u: (1 - u) * self.quantile(u), np.ones(1))[0])

    def _integral(
        self,
        function: Callable[[Floats], Floats],
        t: Floats,
        to_one: Callable[[], float] | None = None,
    ) -> Floats:
        """NaN if the quantiles come from a numerical inverse that fails, or is too slow."""
        # Across a wide panel, the even steps of a discrete distribution would pass for a line.
        panels = 2048 if self._is_discrete else 8
        try:
            integral = integrate_quantile(with_time_limit(function), t, panels=panels)
            return integral if to_one is None else np.where(t < 1, integral, to_one())
        except (ValueError, RuntimeError, OverflowError, TimeoutError):
            return np.full(len(t), np.nan)


def with_time_limit(function: Function) -> Function:
    """The function, which raises `TimeoutError` once its time is up. It starts on a few values."""
    deadline = time.monotonic() + _TIME_LIMIT

    def in_parts(u: Floats) -> Floats:
        parts, start, length = [], 0, 16
        while start < len(u):
            if (began := time.monotonic()) > deadline:
                raise TimeoutError
            parts.append(function(u[start : start + length]))
            start += length
            if time.monotonic() - began < 0.01:  # each call of SciPy's has a large fixed cost
                length *= 2
        return np.concatenate(parts)

    return in_parts


class SciPyFamily(SciPyPopulation):
    """Any continuous distribution of `scipy.stats`, with SciPy's own parameters."""

    def __init__(self, name: str, /, *arguments: float, **keywords: float) -> None:
        from scipy import stats  # slow to import

        family = getattr(stats, name, None)
        if not isinstance(family, stats.rv_continuous):
            known = [key for key, v in vars(stats).items() if isinstance(v, stats.rv_continuous)]
            raise InputError(
                f"SciPy has no continuous distribution {name!r}. {suggest(name, known, most=8)}"
            )
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(keys, arguments, strict=False))
        values = {"loc": 0, "scale": 1} | given | keywords
        if len(arguments) > len(keys) or given.keys() & keywords or values.keys() != set(keys):
            raise InputError(f"scipy.{name} takes the parameters ({', '.join(keys)}), each once.")
        checked = [number(key, values[key]) for key in keys]
        self._frozen = family(*checked)
        with np.errstate(all="ignore"):
            if np.isnan(self._frozen.support()).any():
                raise InputError(f"these parameters are not valid. See scipy.stats.{name}.")
        self.describe(f"scipy.{name}", *checked)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self._frozen.rvs(size=size, random_state=rng)
