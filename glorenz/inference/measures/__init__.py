"""The first choice of a test: what is compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures.base import Estimates
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.measures.inequality import GiniIndex, LorenzOrdinates
from glorenz.inference.samples import Sample

MeasureName: TypeAlias = Literal["generalized", "lorenz", "gini"]


@dataclass(frozen=True)
class Measure:
    """A curve or an index."""

    name: MeasureName
    noun: str
    symbol: str
    estimator: Callable[[Sample, Floats, Floats, bool], Estimates]  # sample, t, unit, upper
    fixed_at: tuple[float, ...]  # the t at which it is the same for every sample
    is_relative: bool  # whether it divides by the mean, which must then be above 0
    is_curve: bool = True

    def fixed(self, t: Floats) -> Booleans:
        """The points at which any two samples agree by construction."""
        return (np.asarray(t)[..., None] == self.fixed_at).any(axis=-1)


def _generalized(sample: Sample, t: Floats, unit: Floats, upper: bool) -> Estimates:
    return Ordinates(sample, t, unit, upper=upper)


def _lorenz(sample: Sample, t: Floats, unit: Floats, upper: bool) -> Estimates:
    return LorenzOrdinates(sample, t, upper=upper)


def _gini(sample: Sample, t: Floats, unit: Floats, upper: bool) -> Estimates:
    return GiniIndex(sample)


GENERALIZED = Measure("generalized", "generalized Lorenz curve", "GL", _generalized, (0,), False)
LORENZ = Measure("lorenz", "Lorenz curve", "L", _lorenz, (0, 1), True)
GINI = Measure("gini", "Gini index", "G", _gini, (), True, is_curve=False)

CURVES: dict[str, Measure] = {curve.name: curve for curve in (GENERALIZED, LORENZ)}


def curve_named(typed: object) -> Measure:
    """The curve with this name, in any letter case and in British spelling too."""
    if isinstance(typed, Measure):
        return typed
    name = str(typed).strip().lower().replace("generalised", "generalized")
    if name not in CURVES:
        raise InputError(f"Unknown curve {shorten(typed)}. {suggest(name, CURVES)}")
    return CURVES[name]
