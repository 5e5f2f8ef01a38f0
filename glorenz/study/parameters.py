"""The parameters that `vary` sweeps: their names, their values, and the scenarios' labels."""

import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from glorenz.errors import shorten
from glorenz.userinput.settings import as_number, comma_list, distinct

Value: TypeAlias = int | float  # whole numbers stay whole, as a user's sampler may need an int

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
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def _name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("a parameter's name needs up to 40 plain letters, digits and _, like s.")
    if _TAKEN.fullmatch(name) or keyword.iskeyword(name):
        raise ValueError(f"the name {name!r} has another meaning. Choose one like s or effect.")
    return name


def _value(typed: Any) -> Value:
    """A finite number, rounded to 15 digits so that 0.1 * 3 from Python is 0.3."""
    if not abs(value := as_number(typed)) < 1e308:
        raise ValueError(f"expected a finite number, got {shorten(typed)}.")
    return value if isinstance(value, int) else float(f"{value:.15g}") + 0.0


Sweep = dict[
    Annotated[str, AfterValidator(_name)],
    Annotated[
        list[Annotated[Any, AfterValidator(_value)]],
        Field(min_length=1),
        BeforeValidator(comma_list),
        AfterValidator(distinct),
    ],
]


@dataclass(frozen=True)
class Parameters:
    """One scenario's values, and which of them have been asked for."""

    values: Mapping[str, Value] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def __getitem__(self, name: str) -> Value:
        self.used.add(name)
        return self.values[name]

    def number(self, typed: Any) -> Value:
        """A number, or the name of a parameter."""
        is_name = isinstance(typed, str) and typed.strip() in self.values
        return self[typed.strip()] if is_name else _value(typed)


def check_names(names: Iterable[str]) -> None:
    """Refuse both `s` and `S`, as some file systems would store them in one folder."""
    first: dict[str, str] = {}
    for name in names:
        if first.setdefault(name.lower(), name) != name:
            raise ValueError(
                f"the parameters {first[name.lower()]!r} and {name!r} differ only in letter case. "
                "Rename one."
            )


def member_name(sweep: str, values: Mapping[str, Any]) -> str:
    """Like `shift:s=3.5,r=2`, which a shell needs no quotes for."""
    settings = ",".join(f"{name}={_value(value):.15g}" for name, value in values.items())
    return f"{sweep}:{settings}" if settings else sweep


def split_name(name: str) -> tuple[str, dict[str, Value]]:
    """The sweep and the values in such a name. Any other name has no values."""
    sweep, colon, settings = name.rpartition(":")
    try:
        pairs = [part.split("=") for part in settings.split(",")] if colon else []
        return (sweep if colon else name), {key.strip(): _value(value) for key, value in pairs}
    except ValueError:
        return name, {}
