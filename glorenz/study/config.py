"""The keys of a study's config, and the limits on them."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from glorenz.cluster.settings import ClusterSettings, LocalSettings, settings_class
from glorenz.errors import shorten
from glorenz.inference.measures import GENERALIZED, curve_named
from glorenz.study.methods import (
    MAX_PERMUTATIONS,
    CurveMethodSettings,
    EstimatorSettings,
    IntervalSettings,
    MethodSettings,
)
from glorenz.study.parameters import check_names, swept_names
from glorenz.study.scenarios import ScenarioSettings
from glorenz.study.sizes import SingleSize, SizePair, list_of_pairs
from glorenz.summaries.kept import KEPT_KINDS, check_kept
from glorenz.userinput.formulas import read_number
from glorenz.userinput.settings import (
    MAX_T,
    Grid,
    Label,
    Level,
    Number,
    Seed,
    Settings,
    Text,
    WholeNumber,
    as_list,
    ascending,
    comma_list,
    distinct,
    plain_key,
)

MAX_REPLICATIONS = 10**12
METHOD_LISTS = "methods", "curve_methods", "intervals", "estimators"
MAX_METHODS = 100  # in each of those
MAX_CELLS = 20_000
MAX_RESULTS = 500_000  # cells times values of t times methods


Replications = Annotated[WholeNumber, Field(ge=1, le=MAX_REPLICATIONS)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(read_number)]


class RangeSettings(Settings):
    """Evenly spaced values of t."""

    step: Annotated[Share, Field(gt=0)]
    start: Share | None = Field(None, alias="from")
    to: Share | None = None

    def values(self) -> list[float]:
        """By default from `step` to 1."""
        start = self.step if self.start is None else self.start
        end = 1 if self.to is None else self.to
        if start > end:
            raise ValueError(f"no t lies from {start:g} to {end:g}. Change `from`, `to` or `step`.")
        steps = (end - start) / self.step + 1e-9  # 0.3 / 0.1 is 2.9999999999999996
        if steps >= MAX_T:
            raise ValueError(
                f"a step of {self.step:g} gives more than the limit of {MAX_T:,} values of t. "
                "Make it larger."
            )
        values = [_without_noise(start + i * self.step) for i in range(math.floor(steps) + 1)]
        return [min(t, end) for t in values]  # three steps of 0.3333333334 end just past 1


def _without_noise(t: float) -> float:
    """Two steps of 1/3 make 2/3 to the last digit, and three make 1."""
    fraction = float(Fraction(t).limit_denominator(10_000))
    return fraction if abs(t - fraction) < 1e-13 else t


def _pair_list(value: Any) -> Any:
    """One pair of names stands for a list of one."""
    pairs = [] if value is None else as_list(value)
    is_one = len(pairs) == 2 and all(isinstance(p, str) and "," not in p for p in pairs)
    return [pairs] if is_one else pairs


def _two_names(value: Any) -> Any:
    if len(names := comma_list(value)) != 2:
        raise ValueError(f"expected two tests' names, like [adf, cjel], got {shorten(value)}.")
    return names


Entry = TypeVar("Entry")
Entries = Annotated[list[Entry], Field(max_length=MAX_METHODS), BeforeValidator(comma_list)]


class StudySettings(Settings):
    """A study of two samples."""

    samples: ClassVar[int] = 2

    name: Label | None = None
    output: Annotated[Text, Field(min_length=1)] | None = None
    seed: Seed
    replications: Replications
    # By scenario and n, for the cells that take fewer.
    cell_replications: dict[Text, dict[Text, Replications]] = Field(default_factory=dict)
    alpha: Annotated[
        list[Level],
        Field(min_length=1, max_length=50),
        BeforeValidator(as_list),
        AfterValidator(ascending),
    ] = Field(default_factory=lambda: [0.01, 0.05, 0.1])
    t: Grid = Field(default_factory=list)
    sizes: Annotated[
        list[SizePair],
        Field(min_length=1, max_length=MAX_CELLS),
        BeforeValidator(list_of_pairs),
        AfterValidator(distinct),
    ] = Field(default_factory=list)
    curve: Annotated[str, BeforeValidator(lambda name: curve_named(name).name)] = GENERALIZED.name
    methods: Entries[MethodSettings] = Field(default_factory=list)
    curve_methods: Entries[CurveMethodSettings] = Field(default_factory=list)
    intervals: Entries[IntervalSettings] = Field(default_factory=list)
    confidence: Annotated[
        list[Level],
        Field(min_length=1, max_length=10),
        BeforeValidator(as_list),
        AfterValidator(ascending),
    ] = Field(default_factory=lambda: [0.95])
    estimators: Entries[EstimatorSettings] = Field(default_factory=list)
    keep: Annotated[WholeNumber, Field(ge=0, le=MAX_REPLICATIONS)] = 0
    contrasts: Annotated[
        list[Annotated[tuple[Text, Text], BeforeValidator(_two_names)]],
        Field(max_length=100),
        BeforeValidator(_pair_list),
    ] = Field(default_factory=list)
    scenarios: Annotated[dict[Label, ScenarioSettings], Field(min_length=1, max_length=MAX_CELLS)]
    permutations: Annotated[WholeNumber, Field(ge=1, le=MAX_PERMUTATIONS)] = 199
    precision: Annotated[Number, Field(gt=0, lt=0.5)] | None = None
    cluster: ClusterSettings = LocalSettings()

    @field_validator("t", mode="before")
    @classmethod
    def _t_may_be_a_range(cls, value: Any) -> Any:
        return RangeSettings.model_validate(value).values() if isinstance(value, Mapping) else value

    @field_validator(*METHOD_LISTS)
    @classmethod
    def _methods_are_few(cls, methods: list[MethodSettings]) -> list[MethodSettings]:
        if (count := sum(method.count for method in methods)) > MAX_METHODS:
            raise ValueError(
                f"with `vary` and `outputs` expanded it has {count:,} entries, past the limit of "
                f"{MAX_METHODS}. Split the study."
            )
        return methods

    @field_validator("scenarios", mode="before")
    @classmethod
    def _scenarios_are_named(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise ValueError(
                "expected lines like `my-name: {x: chi2(4), y: chi2(5)}`, with no dashes."
            )
        return value

    @field_validator("cluster", mode="plain")
    @classmethod
    def _cluster(cls, value: Any) -> ClusterSettings:
        if isinstance(value, str):
            value = {"address": value} if ":" in value else {"type": value}
        block = {} if value is None else value
        kind = settings_class(block) if isinstance(block, Mapping) else LocalSettings
        return kind.model_validate(block)

    @model_validator(mode="after")
    def _grid_fits(self) -> Self:
        has_rates = bool(self.methods or self.curve_methods or self.intervals)
        if not has_rates and not self.estimators:
            raise ValueError(
                "`methods` is required, unless the study has `intervals` or `estimators`. Add, for "
                "example, `methods: [cjel, gini]`."
            )
        if self.precision and not has_rates:
            raise ValueError("`precision` is that of rates, and estimators have none. Remove it.")
        check_names(
            name for scenario in self.scenarios.values() for name in swept_names(scenario.vary)
        )
        results = [1 if entry.is_known_to_be_whole else len(self.t) for entry in self.methods]
        _check_grid(self.cells, sum(results) + len(self.curve_methods))
        return self

    @property
    def stated_confidence(self) -> float | list[float]:
        """As a config has it."""
        return self.confidence if len(self.confidence) > 1 else self.confidence[0]

    @property
    def cells(self) -> int:
        """Of the cube, which has a place for every scenario at each of `sizes`."""
        return sum(scenario.count for scenario in self.scenarios.values()) * max(len(self.sizes), 1)


class OneSampleSettings(StudySettings):
    """A study in which no scenario has a `y`."""

    samples: ClassVar[int] = 1

    sizes: Annotated[
        list[SingleSize],
        Field(min_length=1, max_length=MAX_CELLS),
        BeforeValidator(as_list),
        AfterValidator(distinct),
    ] = Field(default_factory=list)


def settings_for(data: Any) -> type[StudySettings]:
    """The kind of study that a config describes, told from its scenarios before any check."""
    blocks = data.items() if isinstance(data, Mapping) else ()
    scenarios = next((block for key, block in blocks if plain_key(key) == "scenarios"), None)
    if not isinstance(scenarios, Mapping) or not scenarios:
        return StudySettings
    for entry in scenarios.values():
        if not isinstance(entry, Mapping) or "y" in map(plain_key, entry):
            return StudySettings
    return OneSampleSettings


def check_limits(cells: int, points: int, columns: Iterable[Any], keep: int) -> None:
    """Refuse a store past the limits. A column, or a stored method, has a `kind` and `is_whole`."""
    widths = [(column.kind, 1 if column.is_whole else points) for column in columns]
    _check_grid(cells, sum(width for _, width in widths))
    check_kept(keep, cells * sum(width for kind, width in widths if kind in KEPT_KINDS))


def _check_grid(cells: int, results_per_cell: int) -> None:
    if cells > MAX_CELLS or cells * results_per_cell > MAX_RESULTS:
        raise ValueError(
            f"{cells:,} cells (scenarios, with `vary` expanded, times sizes) with "
            f"{results_per_cell:,} results each (t times methods of all kinds) "
            f"pass the limit of {MAX_CELLS:,} cells or {MAX_RESULTS:,} results in one store. "
            "Split the study."
        )
