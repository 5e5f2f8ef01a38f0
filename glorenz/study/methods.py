"""The entries of a config's lists of tests, intervals and estimators, and their procedures."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.batch import RESAMPLINGS
from glorenz.inference.hypotheses import Null
from glorenz.inference.measures import (
    INDICES,
    Measure,
    family_of,
    forms,
    index_named,
    measure_named,
)
from glorenz.inference.methods import (
    METHODS,
    POINTWISE,
    WHOLE_CURVE,
    check_method,
    method_for,
    method_name,
    resampling_named,
)
from glorenz.inference.methods.base import Method
from glorenz.study.designs import Design, Samples
from glorenz.study.measures import QUANTILES, OwnMeasure, StudyMeasure, load_measure
from glorenz.study.parameters import (
    OptionSweep,
    combinations,
    count_combinations,
    member_name,
    swept_names,
)
from glorenz.study.procedures import (
    IGNORING,
    LEVEL_OPTIONS,
    SAME_DISTRIBUTION,
    UNKNOWN,
    Kind,
    OwnCode,
    Procedure,
    built_in_fingerprint,
)
from glorenz.study.references import reference_named
from glorenz.study.secrets import Masker, refuse_masks
from glorenz.study.sizes import Sizes
from glorenz.study.usercode import WrongSignature, user_function
from glorenz.study.usercode.fingerprints import with_options
from glorenz.userinput.formulas import read_number
from glorenz.userinput.settings import (
    Label,
    Number,
    Settings,
    Text,
    comma_list,
    distinct,
    one_of,
    plain_key,
)

MAX_PERMUTATIONS = 99_999

ONE_SAMPLE_METHODS = "adf", "cjel"

_HYPOTHESES = *(null.value for null in Null), SAME_DISTRIBUTION, UNKNOWN
_OF_OWN_CODE = "function", "vectorized", "hypothesis", "on_error", "timeout", "outputs", "reference"
_OF_DESIGN = *Samples._fields[2:], "paired"
_WITH_INTERVALS = {name: method for name, method in METHODS.items() if method.interval}
_resampling = one_of(*RESAMPLINGS)

_FORMS = (
    "Write it as f(x, y, t, rng) for a block of replications. For one pair of samples, write "
    "f(x, y), with t and rng if you need them, and add `vectorized: false` to its entry."
)
_ONE_SAMPLE_FORMS = (
    "No scenario has a `y`, so write it as f(x), with t, rng, and a test's null_value or an "
    "interval's confidence if you need them. If it takes one sample at a time, add "
    "`vectorized: false` to its entry."
)


class Context(NamedTuple):
    """What an entry needs to know of its study."""

    folder: Path  # where its files are found
    curve: Measure
    has_t: bool
    is_one_sample: bool
    confidence: Sequence[float]  # the levels of intervals that name none themselves


class MethodSettings(Settings):
    """Any built-in test, or a user's function that tests at each t, and how to call it."""

    kind: ClassVar[Kind] = "test"
    built_ins: ClassVar[Mapping[str, Method]] = METHODS
    of_its_shape: ClassVar[Mapping[str, Method]] = POINTWISE  # own code may not take their names

    name: Label
    function: Any = None
    method: str | None = None  # the built-in method or index, which may go by another name
    vectorized: bool | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    vary: OptionSweep = Field(default_factory=dict)
    resampling: Annotated[str, BeforeValidator(_resampling)] = "standard"
    measure: Any = None
    outputs: Annotated[list[Label], BeforeValidator(comma_list), AfterValidator(distinct)] = Field(
        default_factory=list
    )
    hypothesis: Annotated[str, BeforeValidator(one_of(*_HYPOTHESES))] | None = None
    reference: Text | None = None
    on_error: Annotated[str, BeforeValidator(one_of("stop", "undefined"))] = "stop"
    timeout: Annotated[Number, Field(gt=0, allow_inf_nan=False)] | None = None
    ignore_design: bool = False

    @classmethod
    def built_in(cls, typed: object) -> str:
        name = plain_key(typed)
        if name not in METHODS:
            choices = suggest(name, [*cls.built_ins, *forms(INDICES)])
            raise ValueError(f"Unknown method {shorten(typed)}. {choices}")
        return method_name(name, cls.built_ins)

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and len(value) == 1:
            ((key, inner),) = value.items()
            if key in ("name", "function") or (key == "method" and _may_be_built_in(inner)):
                value = inner
            elif isinstance(inner, Mapping):
                value = {"name": key, **inner}
            else:
                value = {"name": key, "function": inner}
        if callable(value) or (isinstance(value, str) and ":" in value):
            value = {"function": value}
        elif isinstance(value, str) and "." in value and not _is_index(value):
            raise ValueError("name your own method as file.py:function or module:function.")
        elif not isinstance(value, Mapping):
            value = {"name": value}
        if "permutations" in map(plain_key, value):
            raise ValueError(
                "`permutations` is an option here. Write `options: {permutations: 99}`, or "
                "`vary: {permutations: [99, 999]}`."
            )
        return cls._with_names(cls.keys_of(value))

    @classmethod
    def _with_names(cls, entry: dict[str, Any]) -> dict[str, Any]:
        function, name = entry.get("function"), entry.get("name")
        if isinstance(function, str):
            return {"name": function.rpartition(":")[2].strip(), **entry}
        if function is not None:
            return {"name": getattr(function, "__name__", "own"), **entry}
        if "method" in entry:
            keys = cls._built_in_keys(entry["method"], entry.get("measure"))
            return entry | keys | {"name": entry.get("name", keys["name"])}
        if name is None or entry.keys() & set(_OF_OWN_CODE):
            raise ValueError("add `function: file.py:function`, or name a built-in `method`.")
        return entry | cls._built_in_keys(name, entry.get("measure"))

    @classmethod
    def _built_in_keys(cls, method: object, measure: object) -> dict[str, str]:
        """The usual spellings of a built-in's `method` and `measure`, and its default `name`."""
        if measure is None:
            name = index_named(method).name if _is_index(method) else cls.built_in(method)
            return {"name": name, "method": name}
        if _is_index(method):
            raise ValueError(
                f"{shorten(method)} is a measure already. Remove `measure`, or use `method: perm`."
            )
        if family_of(measure) == QUANTILES.name:
            raise ValueError("no built-in method is about quantiles. Name your own `function`.")
        if callable(measure) or ":" in str(measure):
            raise ValueError(
                "a built-in method takes only a built-in `measure`. Your own measure needs your "
                "own `function`."
            )
        name, measure_name = method_name(method, METHODS), measure_named(measure).name
        return {"name": f"{name}:{measure_name}", "method": name, "measure": measure_name}

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if not (isinstance(self.function, str | None) or callable(self.function)):
            raise ValueError("write `function` as file.py:function or module:function.")
        if self.method and (keys := self.model_fields_set & set(_OF_OWN_CODE)):
            raise ValueError(f"a built-in method takes no `{min(keys)}`. Remove it.")
        if not self.method and "resampling" in self.model_fields_set:
            raise ValueError("`resampling` is for built-in methods. Put yours under `options`.")
        if self.reference is not None and self.kind != "test":
            raise ValueError("only a test has a `reference`. Remove it.")
        fixed, swept = set(self.options), set(swept_names(self.vary))
        if self.method:
            fixed, swept = set(map(str.lower, fixed)), set(map(str.lower, swept))
        if both := fixed & swept:
            raise ValueError(f"{min(both)!r} is under both `options` and `vary`. Keep one.")
        if "resampling" in self.model_fields_set and "resampling" in fixed | swept:
            raise ValueError("`resampling` is given both as a key and as an option. Keep one.")
        if self.name != self.method and self.name.lower() in self.of_its_shape:
            raise ValueError(
                f"{self.name!r} is a built-in method. Name yours with {{name: ..., function: ...}}."
            )
        return self

    @property
    def count(self) -> int:
        """How many procedures it stands for."""
        return count_combinations(self.vary) * max(len(self.outputs), 1)

    @property
    def is_known_to_be_whole(self) -> bool:
        """Whether the entry alone shows that it has one result for all t."""
        return self.method is not None and (self.method not in POINTWISE or _is_index(self.measure))

    def procedures(self, context: Context) -> list[Procedure]:
        """One for each combination of `vary` and each of `outputs`. This loads own code."""
        if self.method:
            return [
                self._built_in(self.method, swept, context) for swept in combinations(self.vary)
            ]
        measure: StudyMeasure = context.curve
        if self.measure is not None:
            measure = load_measure(self.measure, context.folder)
        return [
            procedure
            for swept in combinations(self.vary)
            for procedure in self._own(swept, measure, context)
        ]

    def resolved(self, procedure: Procedure) -> str | dict[str, Any]:
        """As a config would have it, given any one of its procedures."""
        entry = self.model_dump(exclude_defaults=True, exclude={"function", "measure"})
        if procedure.own:
            entry["function"] = procedure.own.function.reference
        if isinstance(procedure.measure, OwnMeasure):
            entry["measure"] = procedure.measure.function.reference
        elif self.measure is not None:
            entry["measure"] = procedure.measure.name
        return entry if procedure.fingerprint or self.vary or self.options else self.name

    def _what_is_built_in(self, typed: str, context: Context) -> tuple[str, Measure]:
        """The method and its measure. An index by itself stands for its usual method."""
        if _is_index(typed):
            return "adf" if context.is_one_sample else "perm", index_named(typed)
        if context.is_one_sample and typed not in ONE_SAMPLE_METHODS:
            raise InputError(
                f"{typed!r} needs two samples, and no scenario has a `y`. Choose from: "
                f"{', '.join([*ONE_SAMPLE_METHODS, *forms(INDICES)])}."
            )
        return typed, measure_named(self.measure or context.curve)

    def _built_in(self, typed: str, swept: Mapping[str, Any], context: Context) -> Procedure:
        built_in, measure = self._what_is_built_in(typed, context)
        check_method(built_in, measure)
        method = method_for(built_in, measure)
        if self.kind == "interval" and method.interval is None:
            raise InputError(
                f"{typed!r} has no interval for the {measure.noun}. Choose from: "
                f"{', '.join(_WITH_INTERVALS)}."
            )
        swept = _built_in_options(swept)
        options = {"resampling": self.resampling} | _built_in_options(self.options) | swept
        if options.pop("confidence", None) is not None and self.kind != "interval":
            raise InputError("only an interval has a `confidence`. A test's levels are `alpha`.")
        if options["resampling"] == "standard":
            del options["resampling"]
        elif not context.is_one_sample:  # this refuses a method that has no guarded form
            resampling_named(options["resampling"], built_in)
        if options and (context.is_one_sample or not method.is_random):
            raise InputError(f"{typed!r} does not resample here, so it takes no `{min(options)}`.")

        name = member_name(self.name, swept)
        about = {"measure": measure.name} if self.measure else {}
        fingerprint = built_in_fingerprint(typed, about | options, self.ignore_design)
        is_tied_to_grid = built_in in WHOLE_CURVE
        is_band = is_tied_to_grid and self.kind == "interval"
        fields = {"permutations": "draws", "resampling": "resampling"}
        return Procedure(
            name,
            self.kind,
            measure,
            method.null.value,
            "" if fingerprint == name else fingerprint,
            is_whole=not measure.is_curve or (is_tied_to_grid and not is_band),
            is_tied_to_grid=is_tied_to_grid,
            ignores_design=self.ignore_design,
            takes_null_value=context.is_one_sample and self.kind == "test",
            built_in=built_in,
            choices={fields[option]: value for option, value in options.items()},
            sweep=self.name if swept else "",
            swept=swept,
        )

    def _own(
        self, swept: Mapping[str, Any], measure: StudyMeasure, context: Context
    ) -> Iterator[Procedure]:
        options = {**self.options, **swept}
        refuse_masks(options)
        swept = Masker().sweep(swept)  # as names show them
        own = self._own_code(member_name(self.name, swept), options, context)
        is_test = self.kind == "test"
        is_whole = self.of_its_shape is WHOLE_CURVE or not measure.is_curve
        takes_null_value = "null_value" in own.function.named
        if is_test and not (own.takes_t or takes_null_value or context.has_t):
            is_whole = True
        # A block's function must take t whether or not it needs it, so its code has to tell.
        uses_t = own.takes_t and (not is_whole or own.function.reads("t", own.positional))
        uses_t |= takes_null_value and measure.is_curve  # it gets the curve at each t
        ignores_t = "t" in own.positional and not own.function.reads("t", own.positional)
        is_undeclared = self.measure is None and (ignores_t or not uses_t)
        if is_undeclared and not is_test:
            raise InputError(
                f"{own.name!r} uses no t, so nothing says what it is about. Add a `measure` to "
                "its entry, like `measure: mean` or `measure: gini`."
            )

        # All that changes its results, beside its code and its options:
        ways = [] if own.vectorized else ["one pair"]
        if self.ignore_design and own.function.named.keys() & set(_OF_DESIGN):
            ways.append(IGNORING)
        # Coverage and bias are counted against the measure, and the null value comes from it.
        if (takes_null_value or not is_test) and measure != context.curve:
            ways.append(_identity(measure))
        reference = "" if self.reference is None else reference_named(self.reference).label
        if reference:
            ways.append(f"against {reference}")

        whole_call = Procedure(
            own.name,
            self.kind,
            measure,
            self.hypothesis or Null.EQUAL.value,
            with_options(own.function.fingerprint, ways, own.options),
            is_whole=is_whole,
            is_tied_to_grid=is_whole and uses_t,
            ignores_design=self.ignore_design,
            is_about_whole_curve=is_test and measure.is_curve and not uses_t,
            is_undeclared=is_undeclared and self.hypothesis is None,
            takes_null_value=takes_null_value,
            reference=reference,
            own=own,
            sweep=self.name if swept else "",
            swept=swept,
        )
        if not self.outputs:
            yield whole_call
        for output in map(str.strip, self.outputs):
            name = f"{self.name}.{output}"
            yield dataclasses.replace(
                whole_call,
                name=member_name(name, swept),
                fingerprint=with_options(whole_call.fingerprint, [output], {}),
                output=output,
                sweep=name if swept else "",
            )

    def _own_code(self, name: str, options: dict[str, Any], context: Context) -> OwnCode:
        vectorized = not _is_scipys(self.function) if self.vectorized is None else self.vectorized
        samples = ("x",) if context.is_one_sample else ("x", "y")
        offered = {"t", "rng", *_OF_DESIGN}
        if self.kind == "interval":
            offered.update(LEVEL_OPTIONS)
        if self.kind == "test" and context.is_one_sample:
            offered.add("null_value")

        def called_with(*positional: str) -> OwnCode:
            function = user_function(
                self.function,
                context.folder,
                positional,
                options,
                offered=offered - set(positional),
                advice=_ONE_SAMPLE_FORMS if context.is_one_sample else _FORMS,
            )
            stops_on_error = self.on_error == "stop"
            return OwnCode(
                name, function, positional, vectorized, options, stops_on_error, self.timeout
            )

        if context.is_one_sample or not vectorized:
            return called_with(*samples)
        try:
            return called_with(*samples, "t", "rng")
        except WrongSignature:
            if self.vectorized is None:  # f(x, y) is more likely meant for one pair
                raise
            return called_with(*samples)


class CurveMethodSettings(MethodSettings):
    built_ins = of_its_shape = WHOLE_CURVE


class IntervalSettings(MethodSettings):
    kind = "interval"
    built_ins = of_its_shape = _WITH_INTERVALS

    @classmethod
    def built_in(cls, typed: object) -> str:
        if (name := str(typed).strip().lower()) not in cls.built_ins:
            choices = suggest(name, [*cls.built_ins, *forms(INDICES)])
            raise ValueError(f"{shorten(typed)} has no interval. {choices}")
        return name

    def procedures(self, context: Context) -> list[Procedure]:
        """At the level that the entry's own options give, or else at each of the study's."""
        names = (*self.options, *swept_names(self.vary))
        option = next((name for name in map(str.lower, names) if name in LEVEL_OPTIONS), None)
        if option is None:
            has_other_levels = len(context.confidence) > 1
            return [
                dataclasses.replace(procedure, confidence=level, has_other_levels=has_other_levels)
                for level in context.confidence
                # They are made anew for each level, so that each has its own calls of own code.
                for procedure in MethodSettings.procedures(self, context)
            ]
        procedures = []
        for procedure in super().procedures(context):
            values = {
                name.lower(): value for name, value in {**self.options, **procedure.swept}.items()
            }
            procedures.append(dataclasses.replace(procedure, confidence=_level(values[option])))
        return procedures


class EstimatorSettings(MethodSettings):
    """Our estimate of any built-in measure, or a user's function."""

    kind = "estimator"
    built_ins = of_its_shape = MappingProxyType({})

    @classmethod
    def _built_in_keys(cls, method: object, measure: object) -> dict[str, str]:
        if measure is not None:
            raise ValueError(
                "our estimator goes by the name of its measure, like gini. Remove `measure`, or "
                "add your own `function`."
            )
        name = measure_named(method).name
        return {"name": name, "method": name}

    def _built_in(self, typed: str, swept: Mapping[str, Any], context: Context) -> Procedure:
        """It has the estimate and the standard error of `adf`."""
        if self.options or swept or "resampling" in self.model_fields_set:
            raise InputError(f"our estimator {typed!r} has no options. Remove them.")
        measure = measure_named(typed)
        return Procedure(
            self.name,
            self.kind,
            measure,
            Null.EQUAL.value,
            built_in_fingerprint("adf", {"measure": measure.name}, self.ignore_design),
            is_whole=not measure.is_curve,
            is_tied_to_grid=False,
            ignores_design=self.ignore_design,
            built_in="adf",
        )


def _level(typed: Any) -> float:
    """An interval is judged at this level, so it cannot be a percentage or anything else."""
    if not isinstance(typed, float) or not 0 < typed < 1:
        raise InputError(
            f"a confidence level lies between 0 and 1, like 0.9; got {shorten(typed)}."
        )
    return float(typed)


def _is_index(typed: object) -> bool:
    return family_of(typed) in INDICES


def _may_be_built_in(typed: object) -> bool:
    return str(typed).isidentifier() or _is_index(typed)


def _identity(measure: StudyMeasure) -> str:
    return measure.function.fingerprint if isinstance(measure, OwnMeasure) else measure.name


def _is_scipys(function: Any) -> bool:
    """SciPy's tests take one pair of samples."""
    inner = function.func if isinstance(function, partial) else function
    home = inner if isinstance(inner, str) else getattr(inner, "__module__", "")
    return str(home).strip().startswith("scipy.stats")


def _built_in_options(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Their names may be in any letter case, like the config's keys."""
    return {name.lower(): _built_in_option(name.lower(), value) for name, value in typed.items()}


def _built_in_option(name: str, typed: Any) -> Any:
    try:
        if name == "resampling":
            return _resampling(typed)
        if name == "confidence":
            return read_number(typed)
        if name == "permutations":
            count = read_number(typed)
            if count % 1 or not 1 <= count <= MAX_PERMUTATIONS:
                raise ValueError(f"give a whole number from 1 to {MAX_PERMUTATIONS:,}.")
            return int(count)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    raise InputError(
        f"built-in methods have no option {shorten(name)}. "
        f"{suggest(name, ['permutations', 'resampling'])}"
    )


def check_fit(procedure: Procedure, design: Design, sizes: Sizes) -> None:
    """Refuse a procedure that cannot use the design."""
    if procedure.ignores_design:
        return
    try:
        if procedure.built_in:
            resampling = procedure.choices.get("resampling", "standard")
            sampling, is_weighted = design.sampling(*sizes), bool(design.weights)
            assert isinstance(procedure.measure, Measure)
            check_method(procedure.built_in, procedure.measure, sampling, is_weighted, resampling)
        for part, is_used in ("weights", design.weights), ("clusters", design.clusters):
            if is_used and procedure.own and f"x_{part}" not in procedure.own.function.named:
                wanted = f"parameters x_{part} and y_{part}" if sizes[1] else f"parameter x_{part}"
                raise InputError(
                    f"{procedure.own.name!r} takes no {part}. Give your function the {wanted}."
                )
    except InputError as error:
        entry = "its entry" if procedure.own else f"it, as in {{method: {procedure.built_in}, ...}}"
        raise InputError(
            f"{error} To see the harm of ignoring the design, add `ignore_design: true` to {entry}."
        ) from None
