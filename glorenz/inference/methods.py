"""Every built-in test, by name. The library calls and the runner both go through this table.

To add a test, write a function from a `Batch` and a `Side` to an `Outcome` in `statistics`, and
list it in `POINTWISE` or `WHOLE_CURVE` with its null.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference import statistics
from glorenz.inference.batch import Batch
from glorenz.inference.intervals import (
    Interval,
    band,
    index_interval,
    likelihood_interval,
    normal_interval,
)
from glorenz.inference.kernels.asymptotic import asymptotic_tests
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.cone import cone_distances
from glorenz.inference.kernels.limits import cjel_limits
from glorenz.inference.kernels.weighted import weighted_tests
from glorenz.inference.measures import GENERALIZED, GINI, Measure, curve_named
from glorenz.inference.nulls import Null, Side
from glorenz.inference.relabelling import relabelling_kernels
from glorenz.inference.sampling import INDEPENDENT, Sampling
from glorenz.inference.statistics import Outcome


class Scope(IntEnum):
    """The data for which a test has a sound form. Each scope includes those before it."""

    PAPER = 0  # generalized Lorenz curves of independent, unweighted samples
    UNCLUSTERED = 1  # any measure, with weights or pairs
    EXCHANGEABLE = 2  # clusters that can be relabelled
    ANY = 3


@dataclass(frozen=True)
class Method:
    """A test: its null, how to compute it, what that needs, and roughly what it costs."""

    description: str
    function: Callable[[Batch, Side], Outcome]
    null: Null = Null.EQUAL
    scope: Scope = Scope.ANY
    measure: Measure | None = None  # its own, in place of the curve that is being compared
    limits: Callable[[Batch, float, Side], Interval] | None = None
    kernel: Kernel | None = None  # besides those of relabelling
    weighted_kernel: Kernel | None = None  # in its place, for independent generalized curves
    relabels: bool = False  # it rests on `Batch.law`
    draws_normals: bool = False

    @property
    def resamples(self) -> bool:
        """Whether its cost grows with `Batch.draws`."""
        return self.relabels or self.draws_normals

    def compute(self, batch: Batch) -> Outcome:
        return self.function(batch.of(self.measure), self.null.side)

    @property
    def interval(self) -> Callable[[Batch, float], Interval] | None:
        """From a batch and a confidence level to limits by row and t, if the test has any."""
        if (limits := self.limits) is None:
            return None
        return lambda batch, level: limits(batch.of(self.measure), level, self.null.side)

    def kernels(
        self,
        curve: Measure = GENERALIZED,
        sampling: Sampling = INDEPENDENT,
        weighted: bool = False,
        *,
        interval: bool = False,
    ) -> list[Kernel]:
        """The compiled code that it runs on such data, for the test and if asked its `interval`."""
        own, measure = [self.kernel] if self.kernel else [], self.measure or curve_named(curve)
        if self.weighted_kernel and weighted and (measure, sampling) == (GENERALIZED, INDEPENDENT):
            own = [self.weighted_kernel]
        if interval and self.limits is likelihood_interval:
            own.append(cjel_limits)
        if self.relabels and sampling.unit:
            return [*own, *relabelling_kernels(measure.name, sampling.unit, weighted)]
        return own

    def obstacle(self, curve: Measure, sampling: Sampling, weighted: bool) -> str | None:
        """What in such data it has no form for."""
        obstacles = (
            (Scope.EXCHANGEABLE, sampling.is_survey, sampling.noun),
            (Scope.ANY, sampling.unit is None, "a survey whose PSUs cannot be relabelled"),
            (Scope.UNCLUSTERED, sampling != INDEPENDENT, sampling.noun),
            (Scope.UNCLUSTERED, weighted, "sampling weights"),
            (Scope.UNCLUSTERED, curve != GENERALIZED, f"the {curve.noun}"),
        )
        return next((what for need, is_so, what in obstacles if is_so and self.scope < need), None)


_paper = partial(Method, scope=Scope.PAPER, kernel=asymptotic_tests)
_relabelling = partial(Method, relabels=True)
_dominance = partial(
    _relabelling,
    function=statistics.dominance,
    kernel=asymptotic_tests,
    weighted_kernel=weighted_tests,
)
_xu = partial(Method, scope=Scope.UNCLUSTERED, kernel=cone_distances, draws_normals=True)

POINTWISE = {
    "adf": Method(
        "Xu's asymptotic normal test",
        statistics.adf,
        limits=normal_interval,
        kernel=asymptotic_tests,
    ),
    "jel": _paper("Jackknife empirical likelihood", partial(statistics.paper, "jel")),
    "ajel": _paper("Adjusted jackknife empirical likelihood", partial(statistics.paper, "ajel")),
    "cjel": Method(
        "Corrected jackknife empirical likelihood",
        statistics.cjel,
        scope=Scope.UNCLUSTERED,
        limits=likelihood_interval,
        kernel=asymptotic_tests,
        weighted_kernel=weighted_tests,
    ),
    "perm": _relabelling("Studentised permutation test", statistics.perm, scope=Scope.EXCHANGEABLE),
}

WHOLE_CURVE = {
    "joint": Method("Joint chi-square test", statistics.joint),
    "maxt": _relabelling("Largest studentised difference", statistics.largest, limits=band),
    "xu": _xu("Xu's test that x dominates y", statistics.xu, Null.X_DOMINATES),
    "xu_reverse": _xu("Xu's test that y dominates x", statistics.xu, Null.Y_DOMINATES),
    "supt": _relabelling(
        "Largest studentised shortfall of x", statistics.largest, Null.X_DOMINATES
    ),
    "supt_reverse": _relabelling(
        "Largest studentised shortfall of y", statistics.largest, Null.Y_DOMINATES
    ),
    "mint": _relabelling(
        "Smallest studentised lead of x", statistics.smallest, Null.X_DOES_NOT_DOMINATE
    ),
    "mint_reverse": _relabelling(
        "Smallest studentised lead of y", statistics.smallest, Null.Y_DOES_NOT_DOMINATE
    ),
    "dominance": _dominance("The finding that x dominates y", null=Null.X_DOES_NOT_DOMINATE),
    "dominance_reverse": _dominance(
        "The finding that y dominates x", null=Null.Y_DOES_NOT_DOMINATE
    ),
    "gini": _relabelling(
        "Studentised difference of Gini indices",
        statistics.index,
        measure=GINI,
        limits=index_interval,
    ),
}

METHODS = POINTWISE | WHOLE_CURVE


def check_method(
    name: str,
    curve: Measure | str = GENERALIZED,
    sampling: Sampling = INDEPENDENT,
    weighted: bool = False,
) -> None:
    """Refuse a method that has no form for such data, and name those of its kind that have."""
    setting = curve_named(curve), sampling, weighted
    if obstacle := METHODS[name].obstacle(*setting):
        others = [
            repr(other)
            for other, method in (POINTWISE if name in POINTWISE else WHOLE_CURVE).items()
            if method.null is METHODS[name].null and not method.obstacle(*setting)
        ]
        raise InputError(f"{name!r} has no form for {obstacle}. Use {' or '.join(others)}.")


def method_name(typed: object, among: Mapping[str, Method]) -> str:
    """The name of a method in `among`, typed in any letter case."""
    name = str(typed).strip().lower().replace("-", "_")
    if name in among:
        return name
    if name in METHODS:
        kind = "pointwise" if name in POINTWISE else "whole-curve"
        home = (
            "ordinate_test or `methods`" if name in POINTWISE else "curve_test or `curve_methods`"
        )
        raise InputError(
            f"{name!r} is a {kind} test, for {home}. Here, choose from: {', '.join(among)}."
        )
    raise InputError(f"Unknown method {shorten(typed)}. {suggest(name, among)}")
