"""What to compare and how: the options of `glorenz compare`, typed or in a YAML recipe."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from glorenz.data.columns import decimal_mark
from glorenz.data.doubts import kind_named
from glorenz.data.filters import Filter, parse_filter
from glorenz.data.names import column_key, label_key
from glorenz.errors import InputError, shorten
from glorenz.inference.arguments import MAX_PERMUTATIONS
from glorenz.inference.batch import RESAMPLINGS, Resampling
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, SamplingDesign
from glorenz.inference.designs.survey import LONELY_RULES
from glorenz.inference.measures import curve_named, index_named
from glorenz.inference.methods import POINTWISE, check_method, method_name
from glorenz.urls import local_path
from glorenz.userinput.settings import (
    Grid,
    Level,
    Number,
    Seed,
    Settings,
    Text,
    WholeNumber,
    as_list,
    comma_list,
    distinct,
    one_of,
    overridden,
    validate,
)
from glorenz.userinput.text import codec_named
from glorenz.userinput.yamlfile import Document, read_yaml

REPLICATE_TYPES = ("fay", "brr", "bootstrap", "jackknife", "sdr")
MAX_REPLICATES = 10_000
MAX_GROUPS = 60  # of a ranking, whose work grows with the fourth power of the groups


def _filter(value: Any) -> Filter:
    if not isinstance(value, str):
        raise ValueError(f"write a filter as one line, like Pay > 0, not {shorten(value)}.")
    return parse_filter(value)


def _label(value: Any) -> Any:
    return str(value) if isinstance(value, bool) else value


def _two(values: Any) -> Any:
    """Check that there is one entry for each group."""
    values = as_list(values)
    if len(values) != 2:
        raise ValueError(
            f"a comparison has two groups, so give 2 entries, not {len(values):,}. For more "
            "groups, use glorenz rank."
        )
    return values


def _curve(name: Any) -> str:
    return curve_named(name).name


def _entries(value: Any) -> Any:
    return [] if value is None else as_list(value)


def _indices(typed: Any) -> list[str]:
    """Their usual names. A comma outside brackets parts two of them."""
    entries = _entries(typed)
    names = [name for entry in entries for name in re.findall(r"(?:\([^()]*\)|[^,])+", str(entry))]
    return list(dict.fromkeys(index_named(name).name for name in names))


Texts = Annotated[list[Annotated[Text, BeforeValidator(_label)]], BeforeValidator(_entries)]
Pair = Annotated[Texts, BeforeValidator(_two)]
Filters = Annotated[
    list[Annotated[Any, BeforeValidator(_filter)]], Field(max_length=100), BeforeValidator(as_list)
]
Methods = Annotated[
    list[Annotated[str, BeforeValidator(lambda name: method_name(name, POINTWISE))]],
    Field(min_length=1),
    BeforeValidator(comma_list),
    AfterValidator(distinct),
]
Kinds = Annotated[list[Annotated[str, BeforeValidator(kind_named)]], BeforeValidator(comma_list)]
Indices = Annotated[list[str], Field(max_length=50), BeforeValidator(_indices)]
Positive = Annotated[Number, Field(gt=0, allow_inf_nan=False)]
Prices = Annotated[list[Positive], BeforeValidator(_two), BeforeValidator(comma_list)]
Patterns = Annotated[
    list[Annotated[Text, Field(max_length=200)]],
    Field(max_length=MAX_REPLICATES),
    BeforeValidator(comma_list),
]
ReplicateFactors = Annotated[
    list[Annotated[Number, Field(ge=0, allow_inf_nan=False)]],
    Field(max_length=MAX_REPLICATES),
    BeforeValidator(comma_list),
]


class DesignOptions(Settings):
    """The options that describe a survey's design."""

    weight: Text | None = None
    strata: Texts = Field(default_factory=list)  # with several columns, their combinations
    psu: Texts = Field(default_factory=list)
    fpc: Text | None = None
    lonely_psu: Annotated[str, BeforeValidator(one_of(*LONELY_RULES))] = "fail"
    replicate_weights: Patterns = Field(default_factory=list)
    replicate_type: Annotated[str, BeforeValidator(one_of(*REPLICATE_TYPES))] | None = None
    fay: Annotated[Number, Field(ge=0, lt=1)] | None = None
    replicate_scale: Positive | None = None
    replicate_factors: ReplicateFactors = Field(default_factory=list)
    replicate_centre: Annotated[str, BeforeValidator(one_of("full", "mean"))] = "full"
    replicate_multipliers: bool = False
    df: Annotated[Number, Field(ge=1, allow_inf_nan=False)] | None = None

    @property
    def has_design(self) -> bool:
        """Whether a survey design is given. Sampling weights alone do not make one."""
        return bool(self.strata or self.psu or self.fpc or self.replicate_weights)

    @model_validator(mode="after")
    def _describes_one_design(self) -> Self:
        if self.df is not None and not self.has_design:
            raise ValueError("--df needs a design. Give --psu, --strata or --replicate-weights.")
        if self.lonely_psu != "fail" and not self.strata:
            raise ValueError("--lonely-psu needs --strata, the column of the strata.")
        if self.replicate_weights:
            self._check_replicates()
            return self
        for key in self.model_dump(exclude_defaults=True):
            if key == "fay" or key.startswith("replicate_"):
                raise ValueError(
                    f"--{key.replace('_', '-')} needs --replicate-weights, a pattern like 'rw*'."
                )
        return self

    def _check_replicates(self) -> None:
        kind = self.replicate_type
        if self.strata or self.psu or self.fpc:
            raise ValueError(
                "replicate weights already hold the strata, the PSUs and any correction. Give "
                "either --replicate-weights, or --strata, --psu and --fpc."
            )
        if not self.weight:
            raise ValueError("--replicate-weights needs --weight, the full sample's weight.")
        if kind is None and self.replicate_scale is None and not self.replicate_factors:
            raise ValueError(
                "say how the replicates were made, as the survey's documentation states it: "
                f"--replicate-type {'|'.join(REPLICATE_TYPES)}, or --replicate-scale."
            )
        if kind == "fay" and self.fay is None and self.replicate_scale is None:
            raise ValueError("--replicate-type fay needs Fay's factor, like --fay 0.5.")
        if self.fay is not None and kind not in ("fay", "brr"):
            raise ValueError("--fay goes with --replicate-type fay. Change one, or drop --fay.")
        if self.replicate_factors and not any(self.replicate_factors):
            raise ValueError("--replicate-factors are all 0, which leaves no variance.")


class Recipe(DesignOptions):
    """The docstring of `compare` describes each key."""

    files: Annotated[Texts, Field(min_length=1, max_length=2)]
    value: Text | None = None
    x_value: Text | None = None
    y_value: Text | None = None
    by: Text | None = None
    groups: Pair | None = None
    names: Pair | None = None
    where: Filters = Field(default_factory=list)
    x_where: Filters = Field(default_factory=list)
    y_where: Filters = Field(default_factory=list)
    price_index: Prices | None = None
    divide_by: Text | None = None
    count: Text | None = None
    curve: Annotated[str, BeforeValidator(_curve)] = "generalized"
    index: Indices = Field(default_factory=list)
    log: bool = False
    subsample: Annotated[WholeNumber, Field(ge=0)] = 0  # 0 keeps every row
    seed: Seed = 0
    t: Grid = Field(default_factory=lambda: [i / 10 for i in range(1, 11)])
    methods: Methods = Field(default_factory=lambda: ["cautious"])
    alpha: Level = 0.05
    permutations: Annotated[WholeNumber, Field(ge=1, le=MAX_PERMUTATIONS)] = 999
    resampling: Annotated[Resampling, BeforeValidator(one_of(*RESAMPLINGS))] = "auto"
    decimal: Annotated[str, AfterValidator(decimal_mark)] | None = None
    missing: Texts = Field(default_factory=list)
    keep_labelled: bool = False
    sheet: Text | None = None
    encoding: Annotated[Text, AfterValidator(codec_named)] | None = None
    as_is: Kinds = Field(default_factory=list)

    @property
    def columns(self) -> tuple[str, str]:
        """The columns that hold x's incomes and y's."""
        return self.x_value or self.value or "", self.y_value or self.value or ""

    @property
    def incomes(self) -> str:
        """The columns that are compared, like "income / size"."""
        divisor = self.divide_by
        if divisor and re.search(r"[+*/]| - ", re.sub(r"\(.*\)", "", divisor)):
            divisor = f"({divisor})"
        divided = f" / {divisor}" if divisor else ""
        return " and ".join(f"{name}{divided}" for name in dict.fromkeys(self.columns))

    @property
    def quantity(self) -> str:
        """What the curves are made of, like "log wage at constant prices"."""
        incomes = f"({self.incomes})" if self.log and self.divide_by else self.incomes
        logged = f"log {incomes}" if self.log else incomes
        return f"{logged} at constant prices" if self.price_index else logged

    @property
    def is_paired(self) -> bool:
        """Whether each row holds both an x and a y."""
        has_groups = len(self.files) == 2 or self.by or self.x_where or self.y_where
        return not has_groups and bool(self.x_value or self.y_value)

    @property
    def sampling(self) -> SamplingDesign:
        """How the rows were drawn, if there is no survey design."""
        return PAIRED if self.is_paired else INDEPENDENT

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        self._check_groups()
        self._check_factors()
        if self.groups and not self.by:
            raise ValueError("--groups needs --by, the column that holds them.")
        labels = self.groups or []
        if len(self.files) == 1 and len(set(map(label_key, labels))) < len(labels):
            raise ValueError("two groups are the same, letter case and spacing aside.")
        if not self.has_design:  # what a design allows is known only once its file is read
            for method in self.methods:
                check_method(method, curve_named(self.curve), self.sampling, bool(self.weight))
        if self.is_paired and not self.has_design and self.resampling == "guarded":
            raise ValueError("the guarded test has no form for pairs. Drop --resampling guarded.")
        if self.log and self.curve == "lorenz":
            raise ValueError(
                "--log with --curve lorenz measures the inequality of the logs, which changes with "
                "the currency and is not the inequality of the incomes. Leave out --log."
            )
        if self.subsample and self.has_design:
            raise ValueError("a subsample of a survey does not have its design. Drop --subsample.")
        if self.subsample == 1:
            raise ValueError("--subsample needs at least 2 rows.")
        if self.t[-1] == 0:
            raise ValueError("all curves are 0 at t = 0. Add a larger value of t.")
        if 1 / (self.permutations + 1) > self.alpha:
            needed = f"{np.ceil(1 / self.alpha) - 1:.15g}"
            raise ValueError(f"the level {self.alpha:g} needs --permutations {needed} or more.")
        return self

    def _check_groups(self) -> None:
        if not all(self.columns):
            raise ValueError(
                "name the column of incomes with --value COLUMN, or a column for each side with "
                "--x-value and --y-value."
            )
        if self.is_paired and column_key(self.columns[0]) == column_key(self.columns[1]):
            raise ValueError("a pair needs two columns, but --x-value and --y-value name the same.")
        has_two_sides = self.is_paired or self.by or (self.x_where and self.y_where)
        if len(self.files) == 1 and not has_two_sides:
            raise ValueError(
                "one file needs two groups. Give --by COLUMN --groups A B, or --x-where and "
                "--y-where, or a second file. For pairs, give --x-value and --y-value, and filter "
                "with --where."
            )

    def _check_factors(self) -> None:
        if self.count and self.weight and column_key(self.count) == column_key(self.weight):
            raise ValueError(
                "--count and --weight name the same column. Keep --count if it counts people who "
                "were sampled, and --weight if it says how many people each of them represents."
            )
        incomes = {column_key(name) for name in self.columns}
        for option, name in ("--divide-by", self.divide_by), ("--count", self.count):
            if name and column_key(name) in incomes:
                raise ValueError(f"{option} names the column of incomes. Name another.")


class RankRecipe(Recipe):
    """Any number of groups: the labels of one column, or one group in each file."""

    files: Annotated[Texts, Field(min_length=1, max_length=MAX_GROUPS)]
    groups: Annotated[Texts, Field(max_length=MAX_GROUPS)] | None = None
    names: Annotated[Texts, AfterValidator(distinct)] | None = None
    price_index: Annotated[list[Positive], BeforeValidator(comma_list)] | None = None

    def _check_groups(self) -> None:
        for key in "x_value", "y_value", "x_where", "y_where", "methods":
            if key in self.model_fields_set:
                raise ValueError(f"{key} is for two groups. Leave it out, or use glorenz compare.")
        if not self.value:
            raise ValueError("name the column of incomes with --value COLUMN.")
        if self.by and len(self.files) > 1:
            raise ValueError(
                "with several files, each is one group. Choose its rows with --where in place of "
                "--by, or stack the files in one."
            )


def load_recipe(
    files: Sequence[str | os.PathLike[str]],
    data: str | os.PathLike[str] | None,
    options: dict[str, Any],
    kind: type[Recipe] = Recipe,
) -> tuple[Recipe, Path]:
    """The recipe, and the folder of its files. Options override a YAML recipe in `files[0]`."""
    given = {key: value for key, value in options.items() if value is not None}
    if not files or Path(files[0]).suffix.lower() not in (".yaml", ".yml"):
        if len(files) > 2 and kind is Recipe:
            raise InputError(
                f"A comparison has two groups, so it takes one or two files, not {len(files)}. "
                "For more, use glorenz rank."
            )
        document = Document(
            {"files": list(files), **given}, "compare" if kind is Recipe else "rank"
        )
        folder = Path()
    else:
        path = local_path(files[0], "A recipe")
        document = read_yaml(path, numbers_as_typed=True)
        folder = path.parent
        if len(files) > 1:
            raise InputError(
                "A recipe names its own files. Use --data FOLDER to say where they are."
            )
        if isinstance(document.data, dict):
            if "scenarios" in document.data:
                raise InputError(f"{files[0]} is a study. Run it with: glorenz-sim run {files[0]}")
            document = overridden(document, given)
    if data is not None:
        folder = local_path(data, "The folder of --data")
    return validate(kind, document), folder
