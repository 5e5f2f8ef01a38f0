"""Checking typed settings against a pydantic model, with errors in plain words."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from glorenz.errors import InputError, shorten, suggest
from glorenz.userinput.yamlfile import Document

MAX_T = 1_000
_MOST_ERRORS = 10


class Settings(BaseModel):
    """A block of settings. Keys may be in any letter case, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return data if isinstance(data, cls) else cls.keys_of(data)

    @classmethod
    def keys_of(cls, data: Any) -> dict[str, Any]:
        """The settings with each key in its plain spelling. An unknown key is an error."""
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(data, Mapping):
            raise ValueError(
                f"expected 'key: value' pairs, got {shorten(data)}. "
                f"The keys are {', '.join(known)}."
            )
        entries = {}
        for typed, value in data.items():
            key = plain_key(typed)
            if key not in known and cls.model_config["extra"] == "forbid":
                raise _KeyProblem(str(typed), f"unknown key. {suggest(key, known)}")
            if key in entries:
                raise _KeyProblem(str(typed), "duplicate key. Keep one.")
            entries[key] = value
        return entries


class _KeyProblem(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def plain_key(typed: object) -> str:
    """`Curve Methods` and `curve-methods` are `curve_methods`."""
    return re.sub(r"[-\s]+", "_", str(typed).strip().lower())


def overridden(document: Document, options: Mapping[str, Any]) -> Document:
    """The document with some keys replaced by options. An error in an option names no line."""
    kept = {key: value for key, value in document.data.items() if plain_key(key) not in options}
    lines = {at: line for at, line in document.lines.items() if not at or at[0] in kept}
    return Document({**kept, **options}, document.source, lines)


def distinct(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{shorten(value)} is listed twice. Keep one.")
        seen.add(value)
    return values


def ascending(values: list[float]) -> list[float]:
    """Sort the values, rounded to 15 digits so that Python's 0.1 * 3 becomes 0.3."""
    rounded = [float(f"{value:.15g}") + 0.0 for value in values]  # adding 0 turns -0 into 0
    return sorted(distinct(rounded))


def comma_list(value: Any) -> Any:
    """As `as_list`, and text is split at its commas."""
    if value is None:
        return []
    return value.split(",") if isinstance(value, str) else as_list(value)


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one, and an array or tuple for a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_number(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        try:
            return int(value) if value.strip().isdecimal() else float(value)
        except ValueError:
            pass
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(
            f"expected a number, got {shorten(value)}. Write it like 0.05, 1000 or 1e6."
        )
    return value


def _whole_number(value: Any) -> Any:
    number = as_number(value)
    if isinstance(number, float) and not number.is_integer():
        raise ValueError(f"expected a whole number, got {number}.")
    return int(number)


def _text(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number or hasattr(value, "__fspath__") else value


def _label(text: str) -> str:
    if not 0 < len(text) <= 200 or text.isspace():
        raise ValueError("a name needs 1 to 200 characters.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"the name {shorten(text)} has a control character. Remove it.")
    return text


def one_of(*choices: str) -> Callable[[Any], str]:
    """A check that a word is one of these, in any letter case and with `_` or a space for `-`."""

    def check(typed: Any) -> str:
        if (word := plain_key(typed).replace("_", "-")) not in choices:
            raise ValueError(f"unknown value {shorten(typed)}. {suggest(word, choices)}")
        return word

    return check


Number = Annotated[float, BeforeValidator(as_number)]
WholeNumber = Annotated[int, BeforeValidator(_whole_number)]
Text = Annotated[str, BeforeValidator(_text)]
Label = Annotated[Text, AfterValidator(_label)]

Seed = Annotated[WholeNumber, Field(ge=0, lt=2**63)]
Level = Annotated[Number, Field(gt=0, lt=1)]
Grid = Annotated[
    list[Annotated[Number, Field(ge=0, le=1)]],
    Field(min_length=1, max_length=MAX_T),
    BeforeValidator(comma_list),
    AfterValidator(ascending),
]

S = TypeVar("S", bound=Settings)


def validate(model: type[S], document: Document) -> S:
    """The document as settings, or an `InputError` with a line for each mistake."""
    if document.data is None:
        raise document.error((), "the file is empty. Start from one of the shipped examples.")
    try:
        return model.model_validate(document.data)
    except ValidationError as failure:
        problems = [_explain(document, error) for error in failure.errors()[:_MOST_ERRORS]]
        raise InputError("\n".join(map(str, problems))) from None


def _explain(document: Document, error: Mapping[str, Any]) -> InputError:
    location = error["loc"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, _KeyProblem):
        return document.error((*location, cause.key), str(cause))
    if cause is not None:
        return document.error(location, str(cause))
    if error["type"] == "missing":
        return document.error(location, "this is required. Add it.")
    if error["type"] == "too_long":
        limit, count = error["ctx"]["max_length"], len(error["input"])
        return document.error(location, f"has {count:,} entries, past the limit of {limit:,}.")
    if error["type"] == "too_short":
        return document.error(location, f"needs {error['ctx']['min_length']} or more entries.")
    wanted = re.sub(r"^(Input|String) ", "", error["msg"])
    return document.error(location, f"{wanted}, got {shorten(error['input'])}.")
