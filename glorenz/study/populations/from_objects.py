"""Populations given as Python objects: a sampling function, or a distribution of SciPy's."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.study.populations.from_scipy import SciPyFamily, SciPyPopulation, with_time_limit
from glorenz.study.populations.supplied import Sampler
from glorenz.study.usercode import describe_exception, parameter_names

if TYPE_CHECKING:
    from glorenz.study.populations.base import Population
    from glorenz.userinput.formulas import Parameters

_PROBES = 1000
_MOST_STEPS = 10**6  # that are summed; more are so fine that integration does as well


def is_population_object(value: object) -> bool:
    return callable(value) or _has_quantiles(value)


def population_from_object(given: Any, parameters: "Parameters") -> "Population":
    """A function gets the swept parameters that it names."""
    if not _has_quantiles(given):
        named = [name for name in parameter_names(given)[2:] if name in parameters.values]
        return Sampler(Path(), given, **{name: parameters[name] for name in named})
    from scipy import stats

    family = getattr(given, "dist", None)
    listed = getattr(stats, name := getattr(family, "name", ""), None)
    if isinstance(listed, stats.rv_continuous) and type(listed) is type(family):
        values = [np.asarray(value).tolist() for value in (*given.args, *given.kwds.values())]
        keywords = dict(zip(given.kwds, values[len(given.args) :], strict=True))
        return SciPyFamily(name, *values[: len(given.args)], **keywords)
    probes = _probes(given)
    # SciPy's new discrete distributions, like `Binomial`, have a `pdf` too, and no public class
    # tells them from its continuous ones. Their quantiles do.
    if (probes == np.floor(probes)).all():
        return _OnWholeNumbers(given, probes)
    return _ByInversion(given, probes)


def _has_quantiles(value: object) -> bool:
    return hasattr(value, "cdf") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _quantiles(distribution: Any, u: Floats) -> Floats:
    inverse = getattr(distribution, "ppf", None) or distribution.icdf
    return np.asarray(inverse(u), dtype=float)


def _name_of(distribution: Any) -> str:
    return getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)


def _settings_of(distribution: Any) -> str:
    """Like "10, p=0.3", for one of SciPy's frozen distributions. It is empty for any other."""
    given = [f"{value}" for value in getattr(distribution, "args", ())]
    named = [f"{name}={value}" for name, value in getattr(distribution, "kwds", {}).items()]
    return ", ".join([*given, *named])


def _probes(distribution: Any) -> Floats:
    """Quantiles that span all of the distribution but a billionth of each tail."""
    tail = np.geomspace(1e-9, 1e-3, 13)
    body = (np.arange(_PROBES) + 0.5) / _PROBES
    try:
        probes = _quantiles(distribution, np.r_[tail, body, 1 - tail])
    except Exception as error:
        raise InputError(
            f"{_name_of(distribution)} has no quantiles ({describe_exception(error)}). Give one "
            "distribution with its parameters, like scipy.stats.gamma(2, scale=3)."
        ) from None
    if np.isnan(probes).any():
        raise InputError(f"the parameters of {_name_of(distribution)} are not valid.")
    return probes


class _ByInversion(SciPyPopulation):
    """Any other distribution, discrete ones too. Its quantiles identify it, and give its draws."""

    def __init__(self, distribution: Any, probes: Floats) -> None:
        self._frozen = distribution
        self._is_discrete = not hasattr(distribution, "pdf")
        digest = hashlib.sha256(" ".join(f"{q:.9g}" for q in probes).encode()).hexdigest()
        self.label = self.identity = f"{_name_of(distribution)}({digest[:16]})"
        if settings := _settings_of(distribution):
            self.label = f"{_name_of(distribution)}({settings})"

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.quantile(rng.random(size).clip(2.0**-53))

    def quantile(self, u: Floats) -> Floats:
        return _quantiles(self._frozen, u)


class _OnWholeNumbers(_ByInversion):
    """A distribution of counts. Its quantile function has steps, so its integrals are sums."""

    def __init__(self, distribution: Any, probes: Floats) -> None:
        super().__init__(distribution, probes)
        self._is_discrete = True
        self._least, self._greatest = probes.min(), probes.max()

    def cdf(self, x: Floats) -> Floats:
        # Between two whole numbers, the `cdf` of SciPy's `Binomial` rises smoothly.
        return super().cdf(np.floor(x))

    def upper_quantile(self, p: Floats) -> Floats:
        # For a small p, `iccdf` fails in the distributions that `make_distribution` has made.
        return super().upper_quantile(p) if hasattr(self._frozen, "isf") else self.quantile(1 - p)

    def curve(self, t: Floats) -> Floats:
        if self._corners is None:
            return super().curve(t)
        return np.where(t < 1, np.interp(t, *self._corners), self._frozen.mean())

    def area(self) -> float:
        if self._corners is None:
            return super().area()
        t, ordinates = self._corners
        return float(np.trapezoid(ordinates, t) + (1 - t[-1]) * ordinates[-1])

    @cached_property
    def _corners(self) -> tuple[Floats, Floats] | None:
        """The t at which the quantile steps up, and GL there, or None if they are too many."""
        if self._greatest - self._least > _MOST_STEPS:
            return None
        values = np.arange(self._least, self._greatest + 1)
        try:
            t = np.append(0, with_time_limit(self.cdf)(values))
        except TimeoutError:
            return None
        return t, np.append(0, np.cumsum(values * np.diff(t)))
