"""Populations given as Python objects: a sampling function, or a distribution of SciPy's."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.study.populations.from_scipy import SciPyFamily, SciPyPopulation
from glorenz.study.populations.supplied import Sampler
from glorenz.study.usercode import describe_exception, parameter_names

if TYPE_CHECKING:
    from glorenz.study.formulas import Parameters
    from glorenz.study.populations.base import Population

_PROBES = 1000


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
    return _ByInversion(given)


def _has_quantiles(value: object) -> bool:
    return hasattr(value, "cdf") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


class _ByInversion(SciPyPopulation):
    """Any other distribution, discrete ones too. Its quantiles identify it, and give its draws."""

    def __init__(self, distribution: Any) -> None:
        self._frozen = distribution
        name = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
        try:
            tail = np.geomspace(1e-9, 1e-3, 13)
            probes = self.quantile(np.r_[tail, (np.arange(_PROBES) + 0.5) / _PROBES, 1 - tail])
        except Exception as error:
            raise InputError(
                f"{name} has no quantiles ({describe_exception(error)}). Give one distribution "
                "with its parameters, like scipy.stats.gamma(2, scale=3)."
            ) from None
        if np.isnan(probes).any():
            raise InputError(f"the parameters of {name} are not valid.")
        digest = hashlib.sha256(" ".join(f"{q:.9g}" for q in probes).encode()).hexdigest()
        self.label = self.identity = f"{name}({digest[:16]})"

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.quantile(rng.random(size).clip(2.0**-53))

    def quantile(self, u: Floats) -> Floats:
        inverse = getattr(self._frozen, "ppf", None) or self._frozen.icdf
        return np.asarray(inverse(u), dtype=float)
