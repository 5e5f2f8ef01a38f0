"""The entries of `scenarios`, and the scenarios that they stand for once `vary` is expanded."""

import copy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from glorenz.errors import InputError, shorten, suggest
from glorenz.study.designs import Clusters, Design
from glorenz.study.parameters import (
    ParameterSweep,
    Sweep,
    combinations,
    count_combinations,
    meant_values,
    member_name,
    split_name,
    swept_names,
    with_meant_values,
)
from glorenz.study.populations.base import NO_POPULATION, Population
from glorenz.study.populations.from_objects import is_population_object
from glorenz.study.populations.parser import PopulationParser
from glorenz.study.sizes import (
    MAX_SAMPLE_SIZE,
    WRITTEN_PAIR,
    Sizes,
    list_of_pairs,
    single_size,
    size_entry,
    size_pair,
)
from glorenz.userinput.formulas import Parameters, Value, read_number
from glorenz.userinput.settings import Settings, Text, as_list, distinct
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
        return member_name("", {name: read_number(typed) for name, typed in value.items()})
    return value


class ScenarioSettings(Settings):
    x: Distribution
    y: Distribution = None  # left out in a study of one sample
    baseline: Annotated[Text | None, BeforeValidator(_baseline)] = None
    vary: ParameterSweep = Field(default_factory=dict)
    sizes: Annotated[list[Any], Field(min_length=1), BeforeValidator(as_list)] | None = None
    correlation: Any = None
    weights: Annotated[WeightSettings | None, BeforeValidator(_for_both)] = None
    clusters: ClusterDesignSettings | None = None
    is_null: bool | None = None

    @property
    def count(self) -> int:
        return count_combinations(self.vary)


class Scenario(NamedTuple):
    name: str
    x: Population
    y: Population  # `NO_POPULATION` in a study of one sample
    baseline: str | None = None
    design: Design = Design()
    is_null: bool | None = None  # for own tests, in place of what the curves say
    sweep: str = ""  # the entry of the config, if that has `vary`
    parameters: Mapping[str, Value] = {}
    sizes: tuple[Sizes, ...] = ()  # its own, in place of the config's
    null_identity: str = ""  # of the baseline's x, if tests of one sample get their null from it

    @property
    def identities(self) -> tuple[str, str, str]:
        """What fixes its samples."""
        return self.x.identity, self.y.identity, self.design.in_words("identity")

    @property
    def has_income_file(self) -> bool:
        return any("resample(" in each for each in (*self.identities, self.null_identity))

    def against_itself(self) -> "Scenario":
        """Its x against itself, where `solve` checks the size of a test that has no baseline."""
        name = f"{self.name}:null"
        y = self.y if self.y is NO_POPULATION else self.x
        return Scenario(name, self.x, y, design=self.design, is_null=True, sizes=self.sizes)

    def resolved(self) -> dict[str, Any]:
        """As a config would spell it out."""
        design = self.design
        entry: dict[str, Any] = {
            "x": self.x.label,
            "y": self.y.label or None,
            "baseline": self.baseline,
            "sizes": [size_entry(sizes) for sizes in self.sizes] or None,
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
    parser = PopulationParser(folder)
    meant = {key: _meant_parameters(entry.vary) for key, entry in entries.items()}
    scenarios: dict[str, Scenario] = {}
    for key, entry in entries.items():
        for scenario in _expand(key, entry, meant[key], parser, document):
            if scenario.name in scenarios:
                problem = f"two scenarios are called {shorten(scenario.name)}. Rename one."
                if scenarios[scenario.name].sweep == key:
                    problem = f"`vary` lists {shorten(scenario.name)} twice. Keep one."
                raise document.error(("scenarios", key), problem)
            scenarios[scenario.name] = scenario
    return [
        s._replace(baseline=_baseline_of(s, entries, meant, scenarios, document))
        for s in scenarios.values()
    ]


def with_null_identities(scenarios: list[Scenario]) -> list[Scenario]:
    """For a study whose tests get their null value from the baseline, and so rest on it."""
    identities = {scenario.name: scenario.x.identity for scenario in scenarios}
    return [
        each._replace(null_identity=identities[each.baseline])
        if each.baseline and identities[each.baseline] != each.x.identity
        else each
        for each in scenarios
    ]


_Meant = dict[str, dict[Value, Value]]  # by parameter, from each typed value to the one meant


def _meant_parameters(vary: Sweep) -> _Meant:
    members = list(combinations(vary))
    return {name: meant_values(each[name] for each in members) for name in swept_names(vary)}


def _expand(
    key: str, entry: ScenarioSettings, meant: _Meant, parser: PopulationParser, document: Document
) -> Iterator[Scenario]:
    """The draws rest on the values as typed. Names and labels show them as they were meant."""
    for typed in combinations(entry.vary):
        shown = {name: meant[name][value] for name, value in typed.items()}
        name, parameters = member_name(key, shown), Parameters(typed)
        reader = _Reader(("scenarios", key), name, parameters, parser, document)
        x = reader.population(entry.x, "x")
        y = NO_POPULATION if entry.y is None else reader.population(entry.y, "y")
        design, sizes = reader.design(entry, x, y), reader.sizes(entry)
        if unused := [name for name in typed if name not in parameters.used]:
            problem = f"nothing uses it. Put it in place of a number, like gamma(2, {unused[0]})."
            raise document.error(("scenarios", key, "vary", unused[0]), problem)
        if shown != typed:
            x, y = (_with_label(p, with_meant_values(p.label, typed, shown)) for p in (x, y))
        sweep = key if typed else ""
        yield Scenario(name, x, y, None, design, entry.is_null, sweep, shown, sizes)


def _with_label(population: Population, label: str) -> Population:
    if label != population.label:
        population = copy.copy(population)  # other scenarios may share it
        population.label = label
    return population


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
            value = read_number(given, self.parameters)
        except ValueError as error:
            raise self.error(str(error), *keys) from None
        if not low <= value <= high:
            raise self.error(f"must lie from {low:,} to {high:,}, got {value:g}.", *keys)
        return value

    def whole_number(self, given: Any, low: int, high: int, *keys: str) -> int:
        if (value := self.number(given, low, high, *keys)) % 1:
            raise self.error(f"expected a whole number, got {value:g}.", *keys)
        return int(value)

    def sizes(self, entry: ScenarioSettings) -> tuple[Sizes, ...]:
        """The scenario's own sizes, which may be formulas in its parameters."""

        def size(given: Any) -> int:
            return self.whole_number(given, 2, MAX_SAMPLE_SIZE, "sizes")

        # Formulas are worked out first, so that [m, 2*m] is seen to be as ambiguous as [20, 40].
        entries = [
            size(each) if isinstance(each, str) and not WRITTEN_PAIR.fullmatch(each) else each
            for each in entry.sizes or ()
        ]
        try:
            if entry.y is None:
                sizes = [(size(single_size(each)), 0) for each in entries]
            else:
                sizes = [(size(n1), size(n2)) for n1, n2 in map(size_pair, list_of_pairs(entries))]
            return tuple(distinct(sizes))
        except InputError:  # it has its place already
            raise
        except ValueError as error:
            raise self.error(str(error), "sizes") from None

    def design(self, entry: ScenarioSettings, x: Population, y: Population) -> Design:
        correlation, weights, clusters = entry.correlation, None, None
        if correlation is not None:
            if y is NO_POPULATION:
                raise self.error("pairs need a `y`. Add it, or remove this key.", "correlation")
            correlation = float(self.number(correlation, -1, 1, "correlation"))
        if entry.weights:
            of_x, of_y = (self.population(getattr(entry.weights, s), "weights") for s in "xy")
            if correlation is not None and of_x.identity != of_y.identity:
                raise self.error("a pair has one weight. Give one distribution.", "weights")
            for each in of_x, of_y:
                if each.can_be_zero_or_less:
                    problem = f"{each.label} can be 0 or less. Use, for example, lognormal(0, 0.7)."
                    raise self.error(problem, "weights")
            weights = of_x, of_y
        if given := entry.clusters:
            size = self.whole_number(given.size, 1, MAX_SAMPLE_SIZE, "clusters", "size")
            within = self.number(given.correlation, 0, 1, "clusters", "correlation")
            clusters = Clusters(size, float(within), given.relabel)
        design = Design(correlation, weights, clusters)
        samplers = [population.label for population in (x, y) if not population.is_known]
        if design.has_copula and samplers:
            raise self.error(
                f"pairs and clusters need the quantiles of {samplers[0]}, which a sampler does "
                "not give. Use a named distribution, or resample(...) from a file of its draws."
            )
        return design


def _baseline_of(
    scenario: Scenario,
    entries: Mapping[str, ScenarioSettings],
    meant: Mapping[str, _Meant],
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
    sweep = sweep or key
    if sweep in entries and (given or sweep != key):
        values, swept = {**scenario.parameters, **given}, meant[sweep]
        if given.keys() <= swept.keys() <= values.keys():
            shown = {name: swept[name].get(values[name], values[name]) for name in swept}
            baseline = member_name(sweep, shown)
    if baseline not in scenarios:
        problem = f"there is no scenario {shorten(baseline)}. {suggest(baseline, scenarios)}"
        raise document.error(("scenarios", key, "baseline"), problem)
    return baseline
