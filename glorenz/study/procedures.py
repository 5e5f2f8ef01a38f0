"""What a study measures in each cell, in the form that workers get.

A `Procedure` turns samples into p-values, limits or estimates. A `Column` is one thing that is
tallied from procedures, such as a test's rejections or the contrast of two tests.
"""

import dataclasses
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

from glorenz.inference.hypotheses import Null
from glorenz.inference.measures import INDICES, Measure, family_of, index_named
from glorenz.inference.methods import METHODS, method_for
from glorenz.inference.methods.base import Method
from glorenz.study.measures import StudyMeasure
from glorenz.study.usercode import UserFunction

Kind: TypeAlias = Literal["test", "interval", "estimator"]
KINDS: tuple[str, ...] = get_args(Kind)
LEVEL_OPTIONS = "confidence", "confidence_level"  # the second is SciPy's name

SAME_DISTRIBUTION, UNKNOWN = "same-distribution", "unknown"  # nulls that only own tests have
IGNORING = ", ignoring the design"  # in a fingerprint, after the name of the built-in method
BETWEEN_TWO = " - "  # in the name and in the fingerprint of a contrast


@dataclass(frozen=True, eq=False)
class OwnCode:
    """A user's function, and how to call it. The outputs of one call share it."""

    name: str
    function: UserFunction
    positional: tuple[str, ...]  # of x, y, t and rng; it gets the others that it names by keyword
    vectorized: bool
    options: Mapping[str, Any]
    stops_on_error: bool
    timeout: float | None = None  # seconds for each call

    @property
    def takes_t(self) -> bool:
        return "t" in self.positional or "t" in self.function.named


@dataclass(frozen=True, eq=False)
class Procedure:
    """A test, an interval or an estimator: either a built-in method or own code."""

    name: str
    kind: Kind
    measure: StudyMeasure  # what it is about
    null: str
    fingerprint: str  # changes when its results would
    is_whole: bool  # it gives one result for a replication, and not one for each t
    is_tied_to_grid: bool  # its result at one t depends on the others
    ignores_design: bool
    is_about_whole_curve: bool = False  # it does not use t, so its null is not confined to them
    # It takes no t, and its entry names no measure or hypothesis. So it may be about anything.
    is_undeclared: bool = False
    takes_null_value: bool = False  # it tests one sample against the measure's value under the null
    reference: str = ""  # the distribution of its statistic, if own code returns only that
    confidence: float = 0.0  # of an interval
    has_other_levels: bool = False  # the config lists several, which share its name
    built_in: str | None = None
    choices: Mapping[str, Any] = field(default_factory=dict)  # fields of the built-in `Method`
    own: OwnCode | None = None
    output: str | None = None  # which result it is, if own code returns several
    sweep: str = ""  # its name without the options, if `vary` sweeps any
    swept: Mapping[str, Any] = field(default_factory=dict)  # its values of those options

    @cached_property
    def method(self) -> Method | None:
        if self.built_in is None:
            return None
        assert isinstance(self.measure, Measure)
        method = method_for(self.built_in, self.measure)
        return dataclasses.replace(method, **self.choices) if self.choices else method

    @property
    def is_band(self) -> bool:
        return self.kind == "interval" and self.is_tied_to_grid and not self.is_whole

    @property
    def is_one_pair(self) -> bool:
        return self.own is not None and not self.own.vectorized

    @property
    def has_exact_size(self) -> bool:
        """Whether it should reject at its level, and not less often, when x and y are alike."""
        return self.null not in (Null.X_DOES_NOT_DOMINATE, Null.Y_DOES_NOT_DOMINATE)

    @property
    def needs_t(self) -> bool:
        return self.is_tied_to_grid or not self.is_whole

    @property
    def needs_every_t(self) -> bool:
        return self.is_tied_to_grid or self.own is not None

    @property
    def may_show_incomes(self) -> bool:
        """Whether its statistic, estimate or limits in one replication could be a person's income.

        An ordinate at a small t is the least income over n, and own code may return anything.
        """
        if not isinstance(self.measure, Measure) or self.own:
            return True
        return self.kind != "test" and (self.measure.is_curve or not self.measure.is_relative)

    def __str__(self) -> str:
        """The outputs of one call go by one name here, because they fail together."""
        name = self.own.name if self.own else self.name
        return f"{'Method' if self.kind == 'test' else self.kind.title()} {name!r}"


@dataclass(frozen=True, eq=False)
class Column:
    kind: str  # of its summary
    name: str
    is_whole: bool
    sources: tuple[Procedure, ...]
    limit: int = sys.maxsize  # the replications at which it ends, if the study has more

    @property
    def is_tied_to_grid(self) -> bool:
        return any(source.is_tied_to_grid for source in self.sources)

    @property
    def fingerprint(self) -> str:
        parts = [source.fingerprint for source in self.sources]
        return BETWEEN_TWO.join(parts) if any(parts) else ""


def at_level(name: str, confidence: float) -> str:
    """An interval's name, where it must tell one of its levels from the others."""
    return f"{name}:confidence={confidence:.15g}"


def procedures_of(columns: Iterable[Column]) -> list[Procedure]:
    """Each procedure once, even if it enters several columns, as in a contrast."""
    return list(dict.fromkeys(source for column in columns for source in column.sources))


# Own code has a digest for its fingerprint. A built-in method has none if it is just what its name
# says, and otherwise a description like "adf, measure=theil" or "gini, permutations=99".


def built_in_fingerprint(method: str, options: Mapping[str, Any], ignores_design: bool) -> str:
    parts = [method, *(f"{name}={value}" for name, value in sorted(options.items()))]
    return ", ".join(parts) + (IGNORING if ignores_design else "")


def built_in_of(name: str, fingerprint: str) -> Method | None:
    """The built-in method behind a stored test or interval, or None for own code."""
    as_typed = fingerprint.partition(", ")[0] or name
    if family_of(as_typed) in INDICES:
        return method_for("perm", index_named(as_typed))
    return METHODS.get(as_typed)


def rests_on_permutations(name: str, fingerprint: str) -> bool:
    """Whether a stored test or interval takes its number of draws from the study's key."""
    method = built_in_of(name, fingerprint)
    return method is not None and method.is_random and "permutations=" not in fingerprint
