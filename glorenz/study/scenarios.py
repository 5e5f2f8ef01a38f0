"""The entries of `scenarios`, and the scenarios that they stand for once `vary` is expanded."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator

from glorenz.errors import InputError, shorten, suggest
from glorenz.study.designs import Clusters, Design
from glorenz.study.parameters import Parameters, Sweep, Value, member_name, split_name
from glorenz.study.populations.base import Population
from glorenz.study.populations.from_objects import is_population_object
from glorenz.study.populations.parser import PopulationParser
from glorenz.userinput.settings import Settings, Text
from glorenz.userinput.yamlfile import Document, Location


def _distribution(value: Any) -> Any:
    if not isinstance(value, str) and not is_population_object(value):
        raise ValueError(f"expected a distribution, like chi2(4), got {shorten(value)}.")
    return value


Distribution = Annotated[Any, AfterValidator(_distribution)]


class WeightSettings(Settings):
    x: Distribution
    y: Distribution


class ClusterDesignSettings(Settings):
    size: Any
    correlation: Any
    relabel: bool = True


def _for_both(value: Any) -> Any:
    return value if isinstance(value, Mapping | None) else dict.fromkeys("xy", _distribution(value))


def _baseline(value: Any) -> Any:
    if isinstance(value, Mapping):  # a member of the scenario's own sweep
        return member_name("", value)
    return value


class ScenarioSettings(Settings):
    x: Distribution
    y: Distribution
    baseline: Annotated[Text | None, BeforeValidator(_baseline)] = None
    vary: Sweep = {}  # noqa: RUF012 (pydantic copies it)
    correlation: Any = None
    weights: Annotated[WeightSettings | None, BeforeValidator(_for_both)] = None
    clusters: ClusterDesignSettings | None = None
    is_null: bool | None = None

    @property
    def count(self) -> int:
        return math.prod(map(len, self.vary.values()))


class Scenario(NamedTuple):
    name: str
    x: Population
    y: Population
    baseline: str | None = None
    design: Design = Design()
    is_null: bool | None = None  # for own tests, in place of what the curves say
    sweep: str = ""  # the entry of the config, if that has `vary`
    parameters: Mapping[str, Value] = {}

    @property
    def identities(self) -> tuple[str, str, str]:
        """What fixes its samples."""
        return self.x.identity, self.y.identity, self.design.in_words("identity")

    def against_itself(self) -> "Scenario":
        """Its x on both sides, where `solve` checks the size of a test that has no baseline."""
        return Scenario(f"{self.name}:null", self.x, self.x, design=self.design, is_null=True)

    def resolved(self) -> dict[str, Any]:
        """As a config would spell it out."""
        design = self.design
        entry = {
            "x": self.x.label,
            "y": self.y.label,
            "baseline": self.baseline,
            "correlation": design.correlation,
            "weights": design.weights
            and {"x": design.weights[0].label, "y": design.weights[1].label},
            "clusters": design.clusters and design.clusters._asdict(),
            "is_null": self.is_null,
        }
        return {key: value for key, value in entry.items() if value is not None}


def build_scenarios(
    entries: Mapping[str, ScenarioSettings], document: Document, folder: Path
) -> list[Scenario]:
    parser, scenarios = PopulationParser(folder), dict[str, Scenario]()
    for key, entry in entries.items():
        for scenario in _expand(key, entry, parser, document):
            if scenarios.setdefault(scenario.name, scenario) is not scenario:
                problem = f"two scenarios are called {shorten(scenario.name)}. Rename one."
                raise document.error(("scenarios", key), problem)
    return [
        s._replace(baseline=_baseline_of(s, entries, scenarios, document))
        for s in scenarios.values()
    ]


def _expand(
    key: str, entry: ScenarioSettings, parser: PopulationParser, document: Document
) -> Iterator[Scenario]:
    for values in itertools.product(*entry.vary.values()):
        parameters = Parameters(dict(zip(entry.vary, values, strict=True)))
        name = member_name(key, parameters.values)
        reader = _Reader(("scenarios", key), name, parameters, parser, document)
        x, y = (reader.population(getattr(entry, side), side) for side in "xy")
        design = reader.design(entry, x, y)
        if unused := [name for name in entry.vary if name not in parameters.used]:
            problem = f"nothing uses it. Put it in place of a number, like gamma(2, {unused[0]})."
            raise document.error(("scenarios", key, "vary", unused[0]), problem)
        sweep = key if entry.vary else ""
        yield Scenario(name, x, y, None, design, entry.is_null, sweep, parameters.values)


class _Reader(NamedTuple):
    """Reads one entry at one set of parameters, and says where each mistake is."""

    location: Location
    name: str
    parameters: Parameters
    parser: PopulationParser
    document: Document

    def error(self, problem: str, *keys: str) -> InputError:
        which = f"in {self.name}, " if self.parameters.values else ""
        return self.document.error((*self.location, *keys), which + problem)

    def population(self, given: Any, *keys: str) -> Population:
        try:
            return self.parser.parse(given, self.parameters)
        except InputError as error:
            raise self.error(str(error), *keys) from None

    def number(self, given: Any, low: float, high: float, *keys: str) -> float:
        try:
            value = self.parameters.number(given)
        except ValueError as error:
            raise self.error(str(error), *keys) from None
        if not low <= value <= high:
            raise self.error(f"must lie from {low:,} to {high:,}, got {value:g}.", *keys)
        return value

    def design(self, entry: ScenarioSettings, x: Population, y: Population) -> Design:
        correlation, weights, clusters = entry.correlation, None, None
        if correlation is not None:
            correlation = float(self.number(correlation, -1, 1, "correlation"))
        if entry.weights:
            of_x, of_y = (self.population(getattr(entry.weights, s), "weights") for s in "xy")
            if correlation is not None and of_x.identity != of_y.identity:
                raise self.error("a pair has one weight. Give one distribution.", "weights")
            if bad := next((w for w in (of_x, of_y) if w.can_be_zero_or_less), None):
                problem = f"{bad.label} can be 0 or less. Use, for example, lognormal(0, 0.7)."
                raise self.error(problem, "weights")
            weights = of_x, of_y
        if given := entry.clusters:
            if (size := self.number(given.size, 1, 1_000_000, "clusters", "size")) % 1:
                raise self.error(f"expected a whole number, got {size:g}.", "clusters", "size")
            within = self.number(given.correlation, 0, 1, "clusters", "correlation")
            clusters = Clusters(int(size), float(within), given.relabel)
        design = Design(correlation, weights, clusters)
        if design.has_copula and (unknown := next((p for p in (x, y) if not p.is_known), None)):
            raise self.error(
                f"pairs and clusters need the quantiles of {unknown.label}, which a sampler does "
                "not give. Use a named distribution, or resample(...) from a file of its draws."
            )
        return design


def _baseline_of(
    scenario: Scenario,
    entries: Mapping[str, ScenarioSettings],
    scenarios: Mapping[str, Scenario],
    document: Document,
) -> str | None:
    """A baseline that is a sweep means its member with this scenario's parameters."""
    key = scenario.sweep or scenario.name
    baseline = entries[key].baseline
    if baseline is None and "baseline" in entries[key].model_fields_set:  # YAML's bare word null
        baseline = next((name for name in entries if name.lower() == "null"), None)
    if baseline is None or baseline in scenarios:
        return baseline
    sweep, given = split_name(baseline)
    if entry := entries.get(sweep := sweep or key):
        values = {**scenario.parameters, **given}
        if given.keys() <= entry.vary.keys() <= values.keys() and (given or sweep != key):
            baseline = member_name(sweep, {name: values[name] for name in entry.vary})
    if baseline not in scenarios:
        problem = f"there is no scenario {shorten(baseline)}. {suggest(baseline, scenarios)}"
        raise document.error(("scenarios", key, "baseline"), problem)
    return baseline
