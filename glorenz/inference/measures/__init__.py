"""What is compared: generalized Lorenz curves, Lorenz curves or Gini indices."""

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures.base import Measure as Measure
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.measures.inequality import GiniIndex, LorenzOrdinates

GENERALIZED = Measure(
    "generalized",
    "generalized Lorenz curve",
    "GL",
    Ordinates,
    is_relative=False,
    is_curve=True,
    fixed_at=(0,),
)
LORENZ = Measure(
    "lorenz", "Lorenz curve", "L", LorenzOrdinates, is_relative=True, is_curve=True, fixed_at=(0, 1)
)
GINI = Measure("gini", "Gini index", "G", GiniIndex, is_relative=True)

CURVES = {curve.name: curve for curve in (GENERALIZED, LORENZ)}


def curve_named(typed: object) -> Measure:
    """The curve with this name, in any letter case and in British spelling too."""
    if isinstance(typed, Measure):
        return typed
    name = str(typed).strip().lower().replace("generalised", "generalized")
    if name not in CURVES:
        raise InputError(f"Unknown curve {shorten(typed)}. {suggest(name, CURVES)}")
    return CURVES[name]
