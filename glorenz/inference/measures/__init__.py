"""The registry of measures: the curves and the indices that can be compared.

The library, studies and `compare` all look a measure up here by its name. To add an index, write
a subclass of `Index`, and list it in `MEASURES`.
"""

from collections.abc import Collection, Iterable

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures.base import Measure as Measure
from glorenz.inference.measures.entropy import Atkinson, Entropy, Theil
from glorenz.inference.measures.generalized_lorenz import GeneralizedLorenz
from glorenz.inference.measures.gini import Gini
from glorenz.inference.measures.index import Index as Index
from glorenz.inference.measures.lorenz import Lorenz
from glorenz.inference.measures.mean import Mean


def registry(*kinds: type[Measure]) -> dict[str, type[Measure]]:
    """The classes by their family's name. One that lacks a part stops the import."""
    for kind in kinds:
        lacking = sorted(kind.__abstractmethods__)
        if kind.parameters() and not kind.examples:
            lacking.append("examples")
        if lacking:
            raise TypeError(f"The measure {kind.__name__} must define: {', '.join(lacking)}.")
    by_family = {str(kind.family): kind for kind in kinds}
    if len(by_family) < len(kinds):
        raise TypeError("Each measure must have a `family` of its own.")
    return by_family


MEASURES = registry(GeneralizedLorenz, Lorenz, Mean, Gini, Theil, Entropy, Atkinson)

GENERALIZED, LORENZ, GINI = GeneralizedLorenz(), Lorenz(), Gini()
CURVES = {name: kind() for name, kind in MEASURES.items() if not issubclass(kind, Index)}
INDICES = {name: kind for name, kind in MEASURES.items() if issubclass(kind, Index)}


def measure_named(typed: object) -> Measure:
    """The measure with a name like "gini" or "atkinson(0.5)", in any letter case."""
    return _named(typed, MEASURES, "measure")


def curve_named(typed: object) -> Measure:
    return _named(typed, CURVES, "curve")


def index_named(typed: object) -> Measure:
    return _named(typed, INDICES, "index")


def is_average(name: str) -> bool:
    """Whether a stored measure is an index that tells no one's income. An own measure may."""
    try:
        measure = measure_named(name)
    except InputError:
        return False
    return isinstance(measure, Index) and measure.is_average


def family_of(typed: object) -> str:
    """What stands before the brackets of a name. British spelling is understood."""
    return str(typed).partition("(")[0].strip().lower().replace("generalised", "generalized")


def forms(families: Iterable[str]) -> list[str]:
    """How to write each, like "gini" and "atkinson(e)"."""
    parameters = {family: ",".join(MEASURES[family].parameters()) for family in families}
    return [f"{family}({names})" if names else family for family, names in parameters.items()]


def _named(typed: object, among: Collection[str], what: str) -> Measure:
    if isinstance(typed, Measure):
        return typed
    family = family_of(typed)
    if family not in among:
        raise InputError(f"Unknown {what} {shorten(typed)}. {suggest(family, forms(among))}")
    kind = MEASURES[family]
    values = _parameters(str(typed), kind.parameters())
    if values is None:
        (form,) = forms([family])
        example = f", like {kind.examples[0]}" if kind.examples else ", which has no parameter"
        raise InputError(f"Cannot read the {what} {shorten(typed)}. Write {form}{example}.")
    try:
        return kind(*values)
    except InputError as error:
        raise InputError(f"In the {what} {shorten(typed)}, {error}") from None


def _parameters(text: str, names: list[str]) -> list[float] | None:
    """The numbers in the brackets, each perhaps as `name=number`. None if they do not fit."""
    _, bracket, rest = "".join(text.lower().split()).partition("(")
    if bracket and not rest.endswith(")"):
        return None
    parts = rest[:-1].split(",") if rest[:-1] else []
    try:
        pairs = zip(names, parts, strict=True)
        return [float(part.removeprefix(f"{name}=")) + 0.0 for name, part in pairs]  # never -0.0
    except ValueError:
        return None
