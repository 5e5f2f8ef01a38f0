"""The distributions of `scipy.stats`, whose true curves are integrated from their quantiles."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, suggest
from glorenz.study.populations.base import Population, integrate_quantile, number

_TIME_LIMIT = 10  # seconds for one integral


class SciPyPopulation(Population):
    _frozen: Any

    def cdf(self, x: Floats) -> Floats:
        return self._frozen.cdf(x)

    def quantile(self, u: Floats) -> Floats:
        return self._frozen.ppf(u)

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
        deadline = time.monotonic() + _TIME_LIMIT

        def within_time_limit(u: Floats) -> Floats:
            parts = []
            for part in np.array_split(u, len(u) // 16 + 1):
                if time.monotonic() > deadline:
                    raise TimeoutError
                parts.append(function(part))
            return np.concatenate(parts)

        # Across a wide panel, the even steps of a discrete distribution would pass for a line.
        panels = 8 if hasattr(self._frozen, "pdf") else 2048
        try:
            integral = integrate_quantile(within_time_limit, t, panels=panels)
            return integral if to_one is None else np.where(t < 1, integral, to_one())
        except (ValueError, RuntimeError, OverflowError, TimeoutError):
            return np.full(len(t), np.nan)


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
