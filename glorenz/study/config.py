"""The keys of a study's config, and the limits on them."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from glorenz.cluster.settings import ClusterSettings, LocalSettings, settings_class
from glorenz.errors import shorten
from glorenz.inference.methods import METHODS, POINTWISE, WHOLE_CURVE, method_name
from glorenz.userinput.settings import (
    Grid,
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
)

MAX_SAMPLE_SIZE = 1_000_000
MAX_REPLICATIONS = 10**12
MAX_PERMUTATIONS = 99_999
MAX_CELLS = 20_000
MAX_ENTRIES = 500_000  # cells times values of t times methods


def _label(text: str) -> str:
    if not 0 < len(text) <= 200 or text.isspace():
        raise ValueError("a name needs 1 to 200 characters.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"the name {shorten(text)} has a control character. Remove it.")
    return text


def _size_list(value: Any) -> Any:
    sizes = as_list(value)
    if len(sizes) == 2 and all(isinstance(size, int | float) for size in sizes):
        a, b = sizes
        if a == b:
            return [a]
        raise ValueError(
            f"[{a}, {b}] is ambiguous. Write [[{a}, {b}]] for one pair of sizes, or "
            f"[[{a}, {a}], [{b}, {b}]] for two."
        )
    return sizes


def _size_pair(value: Any) -> Any:
    pair = re.split(r"\s*[xX×]\s*", value.strip()) if isinstance(value, str) else as_list(value)
    if len(pair) not in (1, 2):
        raise ValueError(f"expected a pair of sample sizes, like [20, 30], got {shorten(value)}.")
    return pair if len(pair) == 2 else pair * 2


def _distribution(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError(f"expected a distribution, like chi2(4), got {shorten(value)}.")
    return value


Label = Annotated[Text, AfterValidator(_label)]
Distribution = Annotated[str, BeforeValidator(_distribution)]
SampleSize = Annotated[WholeNumber, Field(ge=2, le=MAX_SAMPLE_SIZE)]
SizePair = Annotated[tuple[SampleSize, SampleSize], BeforeValidator(_size_pair)]
CurveMethod = Annotated[str, BeforeValidator(lambda name: method_name(name, WHOLE_CURVE))]


class MethodSettings(Settings):
    """A built-in method's name, or a user's function and what to call it."""

    name: Label
    function: Any = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and len(value) == 1:
            ((key, function),) = value.items()
            if key not in cls.model_fields:
                return {"name": key, "function": function}
            value = function
        if callable(value):
            return {"name": getattr(value, "__name__", "own"), "function": value}
        if isinstance(value, str) and ":" in value:
            return {"name": value.rpartition(":")[2].strip(), "function": value.strip()}
        if isinstance(value, str) and "." in value:
            raise ValueError("name your own method as file.py:function or module:function.")
        return value if isinstance(value, Mapping) else {"name": method_name(value, POINTWISE)}

    @model_validator(mode="after")
    def _is_built_in_or_own(self) -> Self:
        if self.function is None and self.name not in POINTWISE:
            raise ValueError(f"{self.name!r} is not built in. Add `function: file.py:function`.")
        if not (isinstance(self.function, str | None) or callable(self.function)):
            raise ValueError("write `function` as file.py:function or module:function.")
        if self.function is not None and self.name.lower() in METHODS:
            raise ValueError(
                f"{self.name!r} is a built-in method. Name yours with {{name: ..., function: ...}}."
            )
        return self


class ScenarioSettings(Settings):
    x: Distribution
    y: Distribution
    baseline: Text | None = None


class StudySettings(Settings):
    name: Label | None = None
    output: Annotated[Text, Field(min_length=1)] | None = None
    seed: Seed
    replications: Annotated[WholeNumber, Field(ge=1, le=MAX_REPLICATIONS)]
    alpha: Annotated[
        list[Level],
        Field(min_length=1, max_length=50),
        BeforeValidator(as_list),
        AfterValidator(ascending),
    ] = Field(default_factory=lambda: [0.01, 0.05, 0.1])
    t: Grid
    sizes: Annotated[
        list[SizePair],
        Field(min_length=1, max_length=MAX_CELLS),
        BeforeValidator(_size_list),
        AfterValidator(distinct),
    ]
    methods: Annotated[list[MethodSettings], Field(max_length=100), BeforeValidator(comma_list)] = (
        Field(default_factory=list)
    )
    curve_methods: Annotated[
        list[CurveMethod], BeforeValidator(comma_list), AfterValidator(distinct)
    ] = Field(default_factory=list)
    scenarios: Annotated[dict[Label, ScenarioSettings], Field(min_length=1, max_length=MAX_CELLS)]
    permutations: Annotated[WholeNumber, Field(ge=1, le=MAX_PERMUTATIONS)] = 199
    precision: Annotated[Number, Field(gt=0, lt=0.5)] | None = None
    cluster: ClusterSettings = LocalSettings()

    @field_validator("methods")
    @classmethod
    def _methods_are_distinct(cls, methods: list[MethodSettings]) -> list[MethodSettings]:
        distinct([method.name for method in methods])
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
        if not self.methods and not self.curve_methods:
            raise ValueError("`methods` is required. Add, for example, `methods: [cjel, perm]`.")
        columns = len(self.t) * len(self.methods) + len(self.curve_methods)
        check_grid(len(self.scenarios) * len(self.sizes), columns)
        return self


def check_grid(cells: int, entries_per_cell: int) -> None:
    """Refuse a cube past the limits."""
    if cells > MAX_CELLS or cells * entries_per_cell > MAX_ENTRIES:
        raise ValueError(
            f"{cells:,} cells (scenarios times sizes) with {entries_per_cell:,} tests each "
            f"(t times methods) pass the limit of {MAX_CELLS:,} cells or {MAX_ENTRIES:,} tests in "
            "one store. Split the study."
        )
