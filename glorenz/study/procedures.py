"""What a study measures in each cell, in the form that workers get.

A `Procedure` turns samples into p-values or into limits. A `Column` is one thing that is tallied
from procedures: a test's rejections, an interval's coverage, or the contrast of two tests.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from glorenz.inference.hypotheses import Null
from glorenz.inference.methods import METHODS
from glorenz.inference.methods.base import Method
from glorenz.study.usercode import UserFunction

SAME_DISTRIBUTION, UNKNOWN = "same-distribution", "unknown"  # nulls that only own tests have
IGNORING = ", ignoring the design"  # in a fingerprint, after the name of the built-in method


@dataclass(frozen=True)
class OwnCode:
    """A user's function, and how to call it."""

    function: UserFunction
    vectorized: bool
    options: Mapping[str, Any]
    stops_on_error: bool
    timeout: float | None = None  # seconds for each call

    @property
    def takes_t(self) -> bool:
        return self.vectorized or "t" in self.function.named


@dataclass(frozen=True, eq=False)
class Procedure:
    """A test or an interval: either a built-in method or own code."""

    name: str
    kind: Literal["test", "interval"]
    is_whole: bool  # it gives one result for a replication, and not one for each t
    null: str
    fingerprint: str  # changes when its results would
    is_tied_to_grid: bool  # its result at one t depends on the others
    ignores_design: bool
    built_in: str | None = None
    own: OwnCode | None = None

    @property
    def method(self) -> Method | None:
        return None if self.built_in is None else METHODS[self.built_in]

    @property
    def is_gini(self) -> bool:
        """Whether it compares one index of each curve, in place of the study's curves."""
        return self.method is not None and self.method.measure is not None

    @property
    def is_one_pair(self) -> bool:
        return self.own is not None and not self.own.vectorized

    @property
    def has_exact_size(self) -> bool:
        """Whether it should reject at its level, and not less often, when x and y are alike."""
        return self.null not in (Null.X_DOES_NOT_DOMINATE, Null.Y_DOES_NOT_DOMINATE)

    @property
    def needs_every_t(self) -> bool:
        return self.is_tied_to_grid or self.own is not None

    def __str__(self) -> str:
        return f"{'Method' if self.kind == 'test' else 'Interval'} {self.name!r}"


@dataclass(frozen=True, eq=False)
class Column:
    kind: Literal["test", "interval", "contrast"]
    name: str
    is_whole: bool
    sources: tuple[Procedure, ...]

    @property
    def is_tied_to_grid(self) -> bool:
        return any(source.is_tied_to_grid for source in self.sources)

    @property
    def fingerprint(self) -> str:
        parts = [source.fingerprint for source in self.sources]
        return " - ".join(parts) if any(parts) else ""


def built_in_of(name: str, fingerprint: str) -> Method | None:
    """The built-in method behind a stored column, or None for own code."""
    return METHODS.get(fingerprint.removesuffix(IGNORING) or name)
