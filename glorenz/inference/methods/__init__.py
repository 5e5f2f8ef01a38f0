"""Every built-in test. The library calls and the runner both look them up here by name.

To add a test, write a function from a `Batch` and a `Side` to an `Outcome`, and list it in
`POINTWISE` or `WHOLE_CURVE` with its null. docs/methods.md defines the tests.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.batch import Batch, Setting
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.hypotheses import Null, Side
from glorenz.inference.intervals import Interval, band, likelihood_interval, normal_interval
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.cone import fill_cone_distances
from glorenz.inference.kernels.likelihood.statistics import asymptotic_tests
from glorenz.inference.measures import GENERALIZED, GINI, Measure, curve_named
from glorenz.inference.methods.base import Method, Outcome, Scope
from glorenz.inference.methods.cjel import cjel_kernels, cjel_limits_kernels, cjel_statistic
from glorenz.inference.methods.dominance import lead_kernels, lead_pvalues
from glorenz.inference.resampling.asymptotic import NormalModel
from glorenz.inference.resampling.null_distribution import (
    monte_carlo_pvalue,
    signed_root,
    student_pvalue,
)
from glorenz.inference.samples import scale_of


def adf(batch: Batch, side: Side) -> Outcome:
    statistic = batch.asymptotic["adf"] if batch.setting.is_plain else batch.difference.z**2
    return _asymptotic(batch, side, statistic, lambda: batch.difference.estimate)


def cjel(batch: Batch, side: Side) -> Outcome:
    return _asymptotic(batch, side, cjel_statistic(batch), lambda: batch.difference.estimate)


def paper(name: str, batch: Batch, side: Side) -> Outcome:
    """`jel` or `ajel`. One-sided, they take the sign of the paper's U, which includes ties."""

    def u() -> Floats:
        unit, means = scale_of(batch.x, batch.y), []
        for sample, ranks in zip((batch.x, batch.y), batch.grid.lower, strict=True):
            s = sample.values / unit
            means.append(np.stack([(s * (s <= s[:, [k - 1]])).mean(axis=1) for k in ranks], 1))
        return means[0] - means[1]

    return _asymptotic(batch, side, batch.asymptotic[name], u)


def _asymptotic(
    batch: Batch, side: Side, statistic: Floats, direction: Callable[[], Floats]
) -> Outcome:
    """A statistic whose signed root is normal in the limit, or Student's t under a design."""
    df = batch.design.degrees_of_freedom
    if side is Side.BOTH and df is None:
        return Outcome(statistic)
    return Outcome(
        statistic, student_pvalue(np.copysign(np.sqrt(statistic), direction()), side, df)
    )


def _asymptotic_kernels(setting: Setting) -> list[Kernel]:
    return [asymptotic_tests] if setting.is_plain else []


def perm(batch: Batch, side: Side) -> Outcome:
    return Outcome(
        np.abs(batch.null_distribution.statistic), batch.null_distribution.pointwise(side)
    )


def index(batch: Batch, side: Side) -> Outcome:
    """`perm` for a measure of one point, or `adf` where nothing can be relabelled."""
    outcome = (perm if batch.design.unit else adf)(batch, side)
    return Outcome(outcome.statistic[:, 0], outcome.pvalues()[:, 0])


def index_interval(batch: Batch, confidence_level: float, side: Side) -> Interval:
    return (band if batch.design.unit else normal_interval)(batch, confidence_level, side)


def largest(batch: Batch, side: Side) -> Outcome:
    """`maxt` is the largest z squared, and `supt` the largest z against its null."""
    statistic = np.fmax.reduce(side.orient(batch.null_distribution.statistic), axis=1)
    pvalue = monte_carlo_pvalue(statistic, batch.null_distribution.maxima(side))
    return Outcome(statistic if side is Side.BOTH else signed_root(statistic), pvalue)


def smallest(batch: Batch, side: Side) -> Outcome:
    """`mint` is the smallest z, with the largest of the one-sided p-values.

    A t that cannot be judged leaves the test undefined, as dominance must hold there too.
    """
    if not batch.can_differ.any():
        return largest(batch, side)
    statistic = side.orient(batch.null_distribution.statistic)[:, batch.can_differ].min(axis=1)
    return Outcome(
        signed_root(statistic),
        batch.null_distribution.pointwise(side)[:, batch.can_differ].max(axis=1),
    )


def dominance(batch: Batch, side: Side) -> Outcome:
    """The finding of dominance as a test: a lead at every t, and a band that leaves 0 somewhere."""
    statistic = smallest(batch, side).statistic
    everywhere = lead_pvalues(batch, side)[:, batch.can_differ].max(axis=1, initial=0)
    pvalue = np.maximum(everywhere, largest(batch, Side.BOTH).pvalues())
    return Outcome(statistic, np.where(np.isnan(statistic), np.nan, pvalue))


def joint(batch: Batch, side: Side) -> Outcome:
    return Outcome(*batch.by_normal_model(NormalModel.joint))


def xu(batch: Batch, side: Side) -> Outcome:
    rng, sign = batch.rng("xu"), 1 if side is Side.LESS else -1
    return Outcome(*batch.by_normal_model(lambda model: model.xu(sign, rng, batch.draws)))


def _xu_kernels(setting: Setting) -> list[Kernel]:
    return [fill_cone_distances]


_paper = partial(Method, scope=Scope.PAPER, function_kernels=_asymptotic_kernels)
_relabelling = partial(Method, permutes=True)
_dominance = partial(_relabelling, function_kernels=lead_kernels)
_xu = partial(Method, scope=Scope.UNCLUSTERED, function_kernels=_xu_kernels, draws_normals=True)

POINTWISE = {
    "adf": Method(
        "Xu's asymptotic normal test",
        adf,
        limits=normal_interval,
        function_kernels=_asymptotic_kernels,
    ),
    "jel": _paper("Jackknife empirical likelihood", partial(paper, "jel")),
    "ajel": _paper("Adjusted jackknife empirical likelihood", partial(paper, "ajel")),
    "cjel": Method(
        "Corrected jackknife empirical likelihood",
        cjel,
        scope=Scope.UNCLUSTERED,
        limits=likelihood_interval,
        function_kernels=cjel_kernels,
        limits_kernels=cjel_limits_kernels,
    ),
    "perm": _relabelling("Studentised permutation test", perm, scope=Scope.EXCHANGEABLE),
}

WHOLE_CURVE = {
    "joint": Method("Joint chi-square test", joint),
    "maxt": _relabelling("Largest studentised difference", largest, limits=band),
    "xu": _xu("Xu's test that x dominates y", xu, Null.X_DOMINATES),
    "xu_reverse": _xu("Xu's test that y dominates x", xu, Null.Y_DOMINATES),
    "supt": _relabelling("Largest studentised shortfall of x", largest, Null.X_DOMINATES),
    "supt_reverse": _relabelling("Largest studentised shortfall of y", largest, Null.Y_DOMINATES),
    "mint": _relabelling("Smallest studentised lead of x", smallest, Null.X_DOES_NOT_DOMINATE),
    "mint_reverse": _relabelling(
        "Smallest studentised lead of y", smallest, Null.Y_DOES_NOT_DOMINATE
    ),
    "dominance": _dominance("The finding that x dominates y", dominance, Null.X_DOES_NOT_DOMINATE),
    "dominance_reverse": _dominance(
        "The finding that y dominates x", dominance, Null.Y_DOES_NOT_DOMINATE
    ),
    "gini": _relabelling(
        "Studentised difference of Gini indices", index, measure=GINI, limits=index_interval
    ),
}

METHODS = POINTWISE | WHOLE_CURVE


def check_method(
    name: str,
    curve: Measure | str = GENERALIZED,
    design: SamplingDesign = INDEPENDENT,
    weighted: bool = False,
) -> None:
    """Refuse a method that has no form for such data, and name those of its kind that have."""
    setting = curve_named(curve), design, weighted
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
