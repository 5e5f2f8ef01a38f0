"""The registry of built-in tests. The library calls and the runner both look them up here by name.

To add a test, write a function from a `Batch` and a `Side` to an `Outcome`, and list it in
`POINTWISE` or `WHOLE_CURVE` with its null. docs/methods.md defines the tests.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference import cautious as cautious_limits
from glorenz.inference.batch import RESAMPLINGS, Resampling
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, SamplingDesign
from glorenz.inference.hypotheses import Null
from glorenz.inference.intervals import band, normal_interval, studentised_interval, with_open_gaps
from glorenz.inference.measures import GENERALIZED, INDICES, Measure, family_of
from glorenz.inference.methods import bdb, cautious, cjel, jel, normal_theory, studentised
from glorenz.inference.methods.base import Method, Scope

_by_permutation = partial(Method, rests_on="permutations")
_by_bootstrap = partial(Method, rests_on="resamples", scope=Scope.UNCLUSTERED)
_by_normals = partial(Method, rests_on="normals", scope=Scope.UNCLUSTERED)

POINTWISE = {
    "adf": Method("Xu's asymptotic normal test", normal_theory.adf, limits=normal_interval),
    "jel": Method("Jackknife empirical likelihood", jel.jel, scope=Scope.PAPER),
    "ajel": Method("Adjusted jackknife empirical likelihood", jel.ajel, scope=Scope.PAPER),
    "cjel": Method(
        "Corrected jackknife empirical likelihood",
        cjel.cjel,
        scope=Scope.UNCLUSTERED,
        limits=cjel.likelihood_interval,
    ),
    "perm": _by_permutation(
        "Studentised permutation test", studentised.perm, scope=Scope.EXCHANGEABLE
    ),
    "cautious": _by_permutation(
        "Cautious permutation test", cautious.cautious, limits=cautious_limits.interval
    ),
}

WHOLE_CURVE = {
    "joint": Method("Joint chi-square test", normal_theory.joint),
    "maxt": _by_permutation(
        "Largest studentised difference",
        studentised.largest_z,
        limits=partial(with_open_gaps, band),
        revision=2,
    ),
    "cautious_band": _by_permutation(
        "Whether the cautious band excludes 0",
        cautious.cautious_band,
        limits=partial(with_open_gaps, cautious_limits.band),
    ),
    "xu": _by_normals("Xu's test that x dominates y", normal_theory.xu, Null.X_DOMINATES),
    "xu_reverse": _by_normals("Xu's test that y dominates x", normal_theory.xu, Null.Y_DOMINATES),
    "supt": _by_permutation(
        "Largest studentised shortfall of x", studentised.largest_z, Null.X_DOMINATES, revision=2
    ),
    "supt_reverse": _by_permutation(
        "Largest studentised shortfall of y", studentised.largest_z, Null.Y_DOMINATES, revision=2
    ),
    "mint": _by_permutation(
        "Smallest studentised lead of x", studentised.smallest_z, Null.X_DOES_NOT_DOMINATE
    ),
    "mint_reverse": _by_permutation(
        "Smallest studentised lead of y", studentised.smallest_z, Null.Y_DOES_NOT_DOMINATE
    ),
    "dominance": _by_permutation(
        "The finding that x dominates y", cautious.dominance, Null.X_DOES_NOT_DOMINATE, revision=2
    ),
    "dominance_reverse": _by_permutation(
        "The finding that y dominates x", cautious.dominance, Null.Y_DOES_NOT_DOMINATE, revision=2
    ),
    "bdb_sup": _by_bootstrap(
        "Bootstrap test on the largest shortfall of x", bdb.bdb_sup, Null.X_DOMINATES
    ),
    "bdb_sup_reverse": _by_bootstrap(
        "Bootstrap test on the largest shortfall of y", bdb.bdb_sup, Null.Y_DOMINATES
    ),
    "bdb_integral": _by_bootstrap(
        "Bootstrap test on the integrated shortfall of x", bdb.bdb_integral, Null.X_DOMINATES
    ),
    "bdb_integral_reverse": _by_bootstrap(
        "Bootstrap test on the integrated shortfall of y", bdb.bdb_integral, Null.Y_DOMINATES
    ),
}

METHODS = POINTWISE | WHOLE_CURVE

# A test at one t also tests an index, unless it is made for the paper's curves alone. There `perm`
# has an interval too, and uses Student's t in a survey that cannot be permuted, as `maxt` does.
OF_AN_INDEX = {name: test for name, test in POINTWISE.items() if test.scope is not Scope.PAPER}
OF_AN_INDEX["perm"] = replace(POINTWISE["perm"], limits=studentised_interval, scope=Scope.ANY)


def method_for(name: str, measure: Measure) -> Method:
    """The built-in method with this name, applied to a measure."""
    if measure.is_curve:
        return replace(METHODS[name], measure=measure)
    if name not in OF_AN_INDEX:
        raise InputError(
            f"{name!r} compares curves, so it has no form for the {measure.noun}. Choose from: "
            f"{', '.join(OF_AN_INDEX)}."
        )
    return replace(OF_AN_INDEX[name], measure=measure)


def check_method(
    name: str,
    measure: Measure = GENERALIZED,
    design: SamplingDesign = INDEPENDENT,
    weighted: bool = False,
    resampling: Resampling = "standard",
) -> None:
    """Refuse a method that has no form for such data, and name those of its kind that have.

    `resampling` concerns only the methods that permute.
    """
    data = measure, design, weighted
    method = replace(method_for(name, measure), resampling=resampling)
    obstacle = method.obstacle(*data)
    if obstacle is None:
        return
    if method.permutes and resampling == "guarded" and design == PAIRED:
        raise InputError("The guarded test has no form for pairs. Use the standard resampling.")

    of_curves = POINTWISE if name in POINTWISE else WHOLE_CURVE
    of_its_kind = of_curves if measure.is_curve else OF_AN_INDEX
    others = [
        repr(other_name)
        for other_name, other in of_its_kind.items()
        if other.null is method.null and not other.obstacle(*data)
    ]
    remedy = " or ".join(others) + (", or the guarded resampling" if method.permutes else "")
    raise InputError(f"{name!r} has no form for {obstacle}. Use {remedy}.")


def resampling_named(typed: object, method: str) -> Resampling:
    """The resampling with this name, in any letter case, if the method has it."""
    name = str(typed).strip().lower()
    if name == "standard":
        return "standard"
    if name == "auto":
        return "auto" if METHODS[method].permutes else "standard"
    if name != "guarded":
        choices = suggest(name, RESAMPLINGS)
        raise InputError(f"Unknown resampling {shorten(typed)}. {choices}")
    if not METHODS[method].permutes:
        of_its_kind = POINTWISE if method in POINTWISE else WHOLE_CURVE
        guarded = [other for other, test in of_its_kind.items() if test.permutes]
        raise InputError(
            f"{method!r} does not permute, so it has no guarded form. Leave out the resampling, or "
            f"choose from: {', '.join(guarded)}."
        )
    return "guarded"


def method_name(typed: object, among: Mapping[str, Method]) -> str:
    """The name of a method in `among`, typed in any letter case."""
    name = str(typed).strip().lower().replace("-", "_")
    if name in among:
        return name
    if name in POINTWISE:
        kind = "a pointwise test of curves, for ordinate_test or `methods`"
    elif name in WHOLE_CURVE:
        kind = "a whole-curve test, for curve_test or a study"
    elif family_of(typed) in INDICES:
        kind = "an index, for index_test or --index"
    else:
        raise InputError(f"Unknown method {shorten(typed)}. {suggest(name, among)}")
    raise InputError(f"{shorten(typed)} is {kind}. Here, choose from: {', '.join(among)}.")
