"""The entries of `methods`, `curve_methods` and `intervals`, and the procedures that they name."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.hypotheses import Null
from glorenz.inference.measures import Measure
from glorenz.inference.methods import METHODS, POINTWISE, WHOLE_CURVE, check_method, method_name
from glorenz.inference.methods.base import Method
from glorenz.study.designs import Design, Samples
from glorenz.study.procedures import IGNORING, SAME_DISTRIBUTION, UNKNOWN, OwnCode, Procedure
from glorenz.study.usercode import user_function
from glorenz.study.usercode.fingerprints import with_options
from glorenz.userinput.settings import Label, Number, Settings, one_of

_HYPOTHESES = *(null.value for null in Null), SAME_DISTRIBUTION, UNKNOWN
_OF_OWN_CODE = "vectorized", "options", "hypothesis", "on_error", "timeout"
_OF_DESIGN = *Samples._fields[2:], "paired"
_FORMS = (
    "Write it as f(x, y, t, rng) for a block of replications. For one pair of samples, write "
    "f(x, y), with t and rng if you need them, and add `vectorized: false` to its entry."
)


class MethodSettings(Settings):
    """A built-in test at each t, or a user's function and how to call it."""

    kind: ClassVar[Literal["test", "interval"]] = "test"
    built_ins: ClassVar[Mapping[str, Method]] = POINTWISE

    name: Label
    function: Any = None
    method: str | None = None  # the built-in method, which may go by another name
    vectorized: bool | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    hypothesis: Annotated[str, BeforeValidator(one_of(*_HYPOTHESES))] = Null.EQUAL.value
    on_error: Annotated[str, BeforeValidator(one_of("stop", "undefined"))] = "stop"
    timeout: Annotated[Number, Field(gt=0, allow_inf_nan=False)] | None = None
    ignore_design: bool = False

    @classmethod
    def built_in(cls, typed: object) -> str:
        return method_name(typed, cls.built_ins)

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and len(value) == 1:
            ((key, inner),) = value.items()
            if key not in ("name", "function"):
                is_entry = isinstance(inner, Mapping)
                value = {"name": key, **inner} if is_entry else {"name": key, "function": inner}
            else:
                value = inner
        if callable(value) or (isinstance(value, str) and ":" in value):
            value = {"function": value}
        elif isinstance(value, str) and "." in value:
            raise ValueError("name your own method as file.py:function or module:function.")
        elif not isinstance(value, Mapping):
            value = {"name": value}
        return cls._with_names(cls.keys_of(value))

    @classmethod
    def _with_names(cls, entry: dict[str, Any]) -> dict[str, Any]:
        function, name = entry.get("function"), entry.get("name")
        if isinstance(function, str):
            return {"name": function.rpartition(":")[2].strip(), **entry}
        if function is not None:
            return {"name": getattr(function, "__name__", "own"), **entry}
        if "method" in entry:
            return {"name": (method := cls.built_in(entry["method"])), **entry, "method": method}
        if name is None or entry.keys() & set(_OF_OWN_CODE):
            raise ValueError("add `function: file.py:function`. Built-in methods take no options.")
        return entry | dict.fromkeys(("name", "method"), cls.built_in(name))

    @model_validator(mode="after")
    def _is_built_in_or_own(self) -> Self:
        if not (isinstance(self.function, str | None) or callable(self.function)):
            raise ValueError("write `function` as file.py:function or module:function.")
        if self.method and (keys := self.model_fields_set & {"function", *_OF_OWN_CODE}):
            raise ValueError(f"a built-in method takes no `{min(keys)}`. Remove it.")
        if self.name != self.method and self.name.lower() in self.built_ins:
            raise ValueError(
                f"{self.name!r} is a built-in method. Name yours with {{name: ..., function: ...}}."
            )
        return self

    def procedure(self, folder: Path) -> Procedure:
        """This loads own code, with files in `folder`."""
        if self.method is None:
            return self._own(folder)
        method = METHODS[self.method]
        is_whole = self.method in WHOLE_CURVE
        is_tied = is_whole and method.measure is None
        is_band = is_tied and self.kind == "interval"
        mark = self.method + IGNORING * self.ignore_design
        return Procedure(
            self.name,
            self.kind,
            is_whole and not is_band,
            method.null.value,
            "" if mark == self.name else mark,
            is_tied,
            self.ignore_design,
            built_in=self.method,
        )

    def resolved(self, procedure: Procedure) -> str | dict[str, Any]:
        """As a config would have it."""
        entry = self.model_dump(exclude_defaults=True, exclude={"function"})
        if procedure.own:
            return entry | {"function": procedure.own.function.reference}
        return entry if procedure.fingerprint else self.name

    def _own(self, folder: Path) -> Procedure:
        reference = self.function
        inner = reference.func if isinstance(reference, partial) else reference
        home = inner if isinstance(inner, str) else getattr(inner, "__module__", "")
        is_scipys = str(home).strip().startswith("scipy.stats")  # whose tests take one pair
        vectorized = not is_scipys if self.vectorized is None else self.vectorized
        arguments = ("x", "y", "t", "rng") if vectorized else ("x", "y")
        offered = {"t", "rng", *_OF_DESIGN} - set(arguments)
        offered |= {"confidence", "confidence_level"} if self.kind == "interval" else set()
        function = user_function(
            reference, folder, arguments, self.options, offered=offered, advice=_FORMS
        )
        own = OwnCode(function, vectorized, self.options, self.on_error == "stop", self.timeout)
        is_blind = self.ignore_design and bool(function.named.keys() & set(_OF_DESIGN))
        ways = ["one pair"] * (not vectorized) + [IGNORING] * is_blind
        is_whole = self.built_ins is WHOLE_CURVE
        return Procedure(
            self.name,
            self.kind,
            is_whole,
            self.hypothesis,
            with_options(function.fingerprint, ways, self.options),
            is_whole and own.takes_t,
            self.ignore_design,
            own=own,
        )


class CurveMethodSettings(MethodSettings):
    built_ins = WHOLE_CURVE


class IntervalSettings(MethodSettings):
    kind = "interval"
    built_ins: ClassVar = {name: method for name, method in METHODS.items() if method.interval}

    @classmethod
    def built_in(cls, typed: object) -> str:
        if (name := str(typed).strip().lower()) not in cls.built_ins:
            raise ValueError(f"{shorten(typed)} has no interval. {suggest(name, cls.built_ins)}")
        return name


def check_fit(procedure: Procedure, curve: Measure, design: Design, sizes: tuple[int, int]) -> None:
    """Refuse a procedure that cannot use the curve or the design."""
    if procedure.built_in:
        check_method(procedure.built_in, curve)
    if procedure.ignores_design:
        return
    try:
        if procedure.built_in:
            check_method(procedure.built_in, curve, design.sampling(*sizes), bool(design.weights))
        for what in ["weights"] * bool(design.weights) + ["clusters"] * bool(design.clusters):
            if procedure.own and f"x_{what}" not in procedure.own.function.named:
                raise InputError(
                    f"{procedure.name!r} takes no {what}. Give your function the parameters "
                    f"x_{what} and y_{what}."
                )
    except InputError as error:
        entry = "its entry" if procedure.own else f"it, as in {{name: {procedure.name}, ...}}"
        raise InputError(
            f"{error} To see the harm of ignoring the design, add `ignore_design: true` to {entry}."
        ) from None
