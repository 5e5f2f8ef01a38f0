"""What `vary` sweeps: a scenario's parameters or a method's options, and the names that result."""

import itertools
import keyword
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter

from glorenz.errors import shorten
from glorenz.userinput.formulas import Value, read_number, rounded
from glorenz.userinput.settings import as_number, comma_list, distinct

# For each name a list of values, of which every combination is run; or several such grids.
Sweep: TypeAlias = dict[str, list[Any]] | list[dict[str, list[Any]]]

# A parameter becomes a coordinate of the cube and a column of every query, beside these.
_TAKEN = re.compile(
    r"""
    scenario|n|n1|n2|t|method|test|alpha|population|baseline|sweep|design|noted|interval|contrast
    |first|second|difference|coverage|bias|rmse|power|size|kind|bradley|complete|exists|cell|note
    |replications|rejections|undefined|infinite|failed|warnings|software|covered|estimates|null
    |confidence|curve|grid|hypothesis|what|judgement|beyond_error|se|ratio|total|none
    |pvalue|trivial|parameter|length|miss_\w+|\w+_(se|low|high|rate|share|pvalue)
    |(x|y|true|curve|method|interval|contrast|design|first|only|pvalue|null|target|mean)_\w+
    """,
    re.VERBOSE | re.IGNORECASE,
)
# These clash in the cube alone, so an option of a method may keep such a name in a query.
_TAKEN_IN_THE_CUBE = re.compile(r"estimator|(estimator|kept)_\w+", re.IGNORECASE)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def has_other_meaning(name: str) -> bool:
    """Whether the cube or a query already has a variable of this name."""
    return bool(_TAKEN.fullmatch(name)) or keyword.iskeyword(name)


def check_names(names: Iterable[str]) -> None:
    """Refuse both `s` and `S`, as some file systems would store them in one folder."""
    first: dict[str, str] = {}
    for name in names:
        if first.setdefault(name.lower(), name) != name:
            raise ValueError(
                f"the parameters {first[name.lower()]!r} and {name!r} differ only in letter case. "
                "Rename one."
            )


def _parameter_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("a parameter's name needs up to 40 plain letters, digits and _, like s.")
    if has_other_meaning(name) or _TAKEN_IN_THE_CUBE.fullmatch(name):
        raise ValueError(f"the name {name!r} has another meaning. Choose one like s or effect.")
    return name


def _option_name(name: str) -> str:
    if not name.isidentifier():
        raise ValueError("name a parameter of the method, like trim or permutations.")
    return name


def _option_value(value: Any) -> Any:
    """NumPy's numbers become Python's. Anything else goes to the method as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def _value_list(typed: Any) -> Any:
    """In text like `0, 0.2`, the parts that read as numbers are numbers."""
    values = comma_list(typed)
    if isinstance(typed, str) and len(values) > 1:
        for i, part in enumerate(values):
            try:
                values[i] = as_number(part)
            except ValueError:
                values[i] = part.strip()
    return values


def _distinct_labels(values: list[Any]) -> list[Any]:
    distinct([value_label(value) for value in values])
    return values


def _sweep_reader(name: Callable[[str], str], value: Callable[[Any], Any]) -> PlainValidator:
    """The check of a `vary` whose names and values pass these checks."""
    Name: Any = Annotated[str, AfterValidator(name)]
    Item: Any = Annotated[Any, AfterValidator(value)]
    Values: Any = Annotated[
        list[Item],
        Field(min_length=1),
        BeforeValidator(_value_list),
        AfterValidator(_distinct_labels),
    ]
    one_grid = TypeAdapter(dict[Name, Values])
    several = TypeAdapter(Annotated[list[dict[Name, Values]], Field(min_length=1)])

    def read(typed: Any) -> Sweep:
        if isinstance(typed, Mapping):
            return one_grid.validate_python(typed)
        if not isinstance(typed, list | tuple) or not all(isinstance(e, Mapping) for e in typed):
            raise ValueError(
                f"expected names with their values, got {shorten(typed)}. Write {{s: [1, 2]}}, or "
                "a list of combinations like [{a: 1, b: 2}, {a: 3, b: 4}]."
            )
        first, *others = grids = several.validate_python(typed)
        if unlike := [grid for grid in others if grid.keys() != first.keys()]:
            raise ValueError(
                f"one combination has the names ({', '.join(first)}), and another has "
                f"({', '.join(unlike[0])}). Give each the same names."
            )
        return grids

    return PlainValidator(read)


ParameterSweep = Annotated[Any, _sweep_reader(_parameter_name, read_number)]
OptionSweep = Annotated[Any, _sweep_reader(_option_name, _option_value)]


def _grids(sweep: Sweep) -> list[dict[str, list[Any]]]:
    return sweep if isinstance(sweep, list) else [sweep]


def swept_names(sweep: Sweep) -> list[str]:
    return list(_grids(sweep)[0])


def count_combinations(sweep: Sweep) -> int:
    """Without listing them, so that a sweep past the limits is refused at once."""
    return sum(math.prod(map(len, grid.values())) for grid in _grids(sweep))


def combinations(sweep: Sweep) -> Iterator[dict[str, Any]]:
    """Each member's values. An empty sweep has one member, with no values."""
    names = swept_names(sweep)
    for grid in _grids(sweep):
        for values in itertools.product(*(grid[name] for name in names)):
            yield dict(zip(names, values, strict=True))


def value_label(value: Any) -> str:
    """A swept value as it stands in a name."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return f"{rounded(value):.15g}"
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(value_label, value))}]"
    return getattr(value, "__name__", None) or " ".join(str(value).split())


def member_name(sweep: str, values: Mapping[str, Any]) -> str:
    """Like `shift:s=3.5,r=2`, which a shell needs no quotes for."""
    settings = ",".join(f"{name}={value_label(value)}" for name, value in values.items())
    return f"{sweep}:{settings}" if settings else sweep


def split_name(name: str) -> tuple[str, dict[str, Value]]:
    """The sweep and the numbers in a scenario's name. Any other name has no numbers."""
    sweep, colon, settings = name.rpartition(":")
    if not colon:
        return name, {}
    try:
        pairs = [part.split("=") for part in settings.split(",")]
        return sweep, {key.strip(): rounded(as_number(value)) for key, value in pairs}
    except ValueError:
        return name, {}


def as_meant(value: Value, largest: float) -> Value:
    """A swept value without the rounding error of the program that listed it.

    `numpy.arange(-0.3, 0.2, 0.1)` has 5.55111512312578e-17 for 0. Such a value has many digits, and
    few once it is rounded to a trillionth of the sweep's `largest` magnitude. 1/3 and 1e-20 do not.
    """
    if isinstance(value, int) or not 0 < largest < math.inf or float(f"{value:.12g}") == value:
        return value
    short = round(value, 12 - math.ceil(math.log10(largest))) + 0.0
    is_short = float(f"{short:.8g}") == short and (short == 0 or abs(short) > 1e-5 * largest)
    return short if is_short and abs(value - short) < 1e-13 * largest else value


def meant_values(values: Iterable[Value]) -> dict[Value, Value]:
    """`as_meant` for each value of one parameter, unless that would make two of them one."""
    typed = set(values)
    largest = max(map(abs, typed), default=0)
    meant = {value: as_meant(value, largest) for value in typed}
    return meant if len(set(meant.values())) == len(typed) else {value: value for value in typed}


def with_meant_values(text: str, typed: Mapping[str, Value], meant: Mapping[str, Value]) -> str:
    """A population's label with each parameter's value as it was meant."""
    for name, value in typed.items():
        if meant[name] != value:
            whole_number = rf"(?<![\w.]){re.escape(repr(value))}(?![\w.])"
            text = re.sub(whole_number, value_label(meant[name]), text)
    return text
