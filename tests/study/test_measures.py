"""What own code is about: the whole curve, a measure of ours, or one of its own."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from glorenz import gini, lorenz, query, replay
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from glorenz.study.measures import Distribution
from glorenz.study.populations.parser import PopulationParser
from tests.by_hand import assert_same_measures, run_by_hand
from tests.known import ROOT

# Up to t = 0.9, x's generalized Lorenz curve is the higher. y has the larger mean.
CROSSING = {"x": "lognormal(0, 0.5)", "y": "lognormal(-0.5, 1.3)"}
RICHER = {"x": "gamma(2, 1)", "y": "gamma(2, 3)"}  # with one Lorenz curve


def config(**changes):
    scenarios = {"crossing": CROSSING, "richer": RICHER}
    return {"seed": 1, "replications": 12, "sizes": 15, "scenarios": scenarios} | changes


def one_pair(function, **keys):
    return {"name": "mine", "function": function, "vectorized": False} | keys


def distribution(text):
    return Distribution(PopulationParser(Path()).parse(text))


def theil(population):
    mean = population.mean()
    return population.expect(lambda x: x / mean * np.log(x / mean))


def pareto_theil(a):
    return 1 / (a - 1) - math.log(a / (a - 1))


def test_the_shipped_theil_study_has_the_closed_forms():
    study = load_study(ROOT / "configs/theil.yaml")
    of_gini, of_theil = (study.truth.of(procedure)[:, 0] for procedure in study.procedures)
    s = np.array([0.5, 1, 1.5])
    assert_allclose(of_theil, [*s**2 / 2, special.digamma(3) - math.log(2)], rtol=1e-8)
    assert_allclose(of_gini, [*special.erf(s / 2), 0.375], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lognormal(10, 4)", 8),
        ("gamma(0.2, 1e-5)", special.digamma(1.2) - math.log(0.2)),
        ("pareto(1.1, 5e4)", pareto_theil(1.1)),
        ("scipy.pareto(1.5)", pareto_theil(1.5)),
        ("scale(mixture([exp(1), weibull(1)]), 3)", special.digamma(2)),
        ("double_pareto(1.5, 2)", 1 / 0.5 - 1 / 3 - math.log(2)),
        ("singh_maddala(1, 2, 3)", math.log(2)),
    ],
)
def test_expectations_reach_far_into_the_tails(text, expected):
    with np.errstate(all="ignore"):
        assert_allclose(theil(distribution(text)), expected, rtol=1e-7)


def test_a_population_answers_as_scipys_would():
    ours, theirs = distribution("gamma(2, 3)"), stats.gamma(2, scale=3)
    for ask in (
        lambda p: p.ppf([0.1, 0.9, 2]),
        lambda p: [p.ppf(0.3), p.cdf(4), p.median(), p.mean(), p.std(), p.expect()],
        lambda p: p.expect(math.log),
        lambda p: p.expect(lambda x: 1 if x < 2 else 0),
        lambda p: p.expect(np.sqrt, lb=1, ub=8, conditional=True),
    ):
        assert_allclose(ask(ours), ask(theirs), rtol=1e-7)
    Path("pay.csv").write_text("pay,w\n1,1\n2,1\n6,2\n")
    assert distribution('resample("pay.csv", "pay", weight="w")').expect(np.square) == 19.25
    steps = np.arange(60)
    chances = np.diff(stats.expon.cdf(np.append(0, steps + 0.5)))
    assert_allclose(distribution("round(exp(1))").expect(np.square), chances @ steps**2, rtol=1e-7)


@pytest.mark.parametrize(
    ("x", "measure", "message"),
    [
        ("pareto(2)", lambda p: p.expect(np.square), "is infinite for pareto"),
        ("gamma(2, 2)", lambda p: p.expect(np.exp), "is infinite for gamma"),
        ("pareto(0.9)", theil, r"pareto\(0.9, 1\)"),
        ("pareto(0.9)", "mean", "'mean', which is infinite"),
        ("pareto(0.9)", "gini", "infinite or undefined"),
        ("scipy.norm(-1, 1)", "gini", "whose mean is above 0"),
        ("round(exp(1))", theil, r"as x \* log\(x\) is at 0"),
        ("pareto(1.01)", theil, "cannot be integrated .* too far out in a tail"),
        ("scipy.norm(3, 1)", theil, "cannot be integrated .* NaN"),
        ("scipy.cauchy()", lambda p: p.expect(), "opposite directions"),
        ("gamma(2)", lambda p: p.expect(lambda x: 1 / abs(x - 1.3)), "has a pole"),
        ("gamma(2)", lambda p: p.pdf(1), "AttributeError.*ppf, cdf, mean, .* and expect"),
        ("gamma(2)", lambda p: p.ppf([0.1, 0.2]), "Return one number"),
        ("gamma(2)", lambda p, q: 1, "takes one population"),
        ("gamma(2)", "palma", "Choose from: generalized, lorenz, mean, gini, .* Or name your own"),
    ],
)
def test_a_measure_without_a_true_value_is_explained(x, measure, message):
    interval = one_pair(lambda x: (0, 1), measure=measure)
    with pytest.raises(InputError, match=message):
        run_by_hand(config(scenarios={"s": {"x": x}}, intervals=[interval]))


@pytest.mark.parametrize(
    ("x", "curve", "t", "message"),
    [
        ("pareto(0.5)", "generalized", [0.5, 1], "infinite at t = 1 for pareto"),
        ("pareto(0.5)", "lorenz", 0.5, "undefined for pareto.*lighter tail"),
        ("shift(exp(1), -2)", "lorenz", 0.5, "whose mean is above 0"),
    ],
)
def test_one_samples_curve_needs_a_true_value(x, curve, t, message):
    study = config(scenarios={"s": {"x": x}}, intervals="adf")
    with pytest.raises(InputError, match=message):
        run_by_hand(study | {"curve": curve, "t": t})
    assert np.isfinite(run_by_hand(study | {"t": 0.5})["true_difference"]).all()


def kinds(**changes):
    return query(run_by_hand(config(**changes)), alpha=0.05)["kind"].tolist()


def ignores_t(x, y, t, rng):
    return rng.random(len(x))


def uses_t(x, y, grid, rng, power=1):
    return np.array([rng.random() ** power * grid[0] for _ in x])


@pytest.mark.parametrize(
    ("entry", "kind"),
    [
        ({"function": stats.ttest_ind}, "power"),
        ({"function": ignores_t}, "power"),
        ({"function": lambda x, y: x[:, 0] % 1, "vectorized": True}, "power"),
        ({"function": lambda x, y, t: t[0], "vectorized": False}, "size"),
        ({"function": partial(uses_t, power=2)}, "size"),
    ],
)
def test_a_test_that_does_not_use_t_is_judged_by_the_whole_curve(entry, kind):
    study = {"curve_methods": [entry | {"hypothesis": "x-dominates"}]}
    assert kinds(**study, t=[0.5, 0.9])[0] == kind
    if kind == "power":
        assert kinds(**study)[0] == kind
    else:
        with pytest.raises(InputError, match="t: this is required"):
            kinds(**study)


def test_so_is_one_under_methods():
    entry = {"function": stats.ttest_ind, "hypothesis": "x-dominates"}
    assert kinds(methods=[entry, "adf"], t=0.5)[0] == "power"
    assert kinds(methods=[entry]) == ["power", "power"]


def test_a_tests_hypothesis_speaks_of_its_measure():
    def judged(measure, hypothesis):
        entry = {"function": stats.ttest_ind, "measure": measure, "hypothesis": hypothesis}
        rows = query(run_by_hand(config(methods=[entry], t=0.5)), alpha=0.05)
        return rows["null_state"].tolist(), rows["true_difference"], rows["t"].isna().all()

    states, differences, is_one_number = judged(theil, "equal")
    assert (states, is_one_number) == (["false", "boundary"], True)
    assert_allclose(differences, [0.125 - 0.845, 0], rtol=1e-7)
    assert judged("gini", "y-dominates")[0] == ["inside", "boundary"]
    assert judged("lorenz", "x-dominates")[0] == ["inside", "boundary"]
    states, differences, _ = judged("mean", "y-dominates")
    assert states == ["inside", "inside"]
    assert_allclose(differences, [math.exp(0.125) - math.exp(0.345), -4])


def around(estimate):
    return lambda x, y, t: (
        estimate(x, t) - estimate(y, t) - 0.1,
        estimate(x, t) - estimate(y, t) + 0.1,
        estimate(x, t) - estimate(y, t),
    )


@pytest.mark.parametrize(
    ("measure", "estimate", "truth"),
    [
        ("gini", lambda x, t: gini(x).estimate, special.erf(0.25) - special.erf(0.65)),
        ("mean", lambda x, t: x.mean(), math.exp(0.125) - math.exp(0.345)),
        ("lorenz", lambda x, t: lorenz(x, t).ordinate, special.ndtr(-0.5) - special.ndtr(-1.3)),
    ],
)
def test_an_interval_is_judged_by_its_measure(measure, estimate, truth):
    study = config(intervals=[one_pair(around(estimate), measure=measure)], t=0.5)
    study["scenarios"] = {"crossing": CROSSING}
    row = query(run_by_hand(study), what="intervals").iloc[0]
    pairs = [replay(study, replication=i) for i in range(12)]
    errors = np.ravel([estimate(one.x, 0.5) - estimate(one.y, 0.5) for one in pairs]) - truth
    assert (row["measure"], row["kind"]) == (measure, "interval")
    assert_allclose(row["true_difference"], truth, rtol=1e-6)
    assert row["covered"] == (abs(errors) <= 0.1).sum()
    assert_allclose(row["bias"], errors.mean(), atol=1e-6)


def test_a_new_measure_restarts_an_interval_but_not_a_test():
    Path("mine.py").write_text(
        "def wide(x, y): return -1, 1\n"
        "def half(x, y): return 0.5\n"
        "def median(population): return population.ppf(0.5)\n"
    )

    def study(**keys):
        entries = {"intervals": "mine.py:wide", "curve_methods": "mine.py:half"}
        return config(t=0.5, **{k: [one_pair(f, **keys)] for k, f in entries.items()})

    before, after = run_by_hand(study(measure="generalized")), study(measure="mine.py:median")
    extended, fresh = run_by_hand(after, stored=before), run_by_hand(after)
    assert_same_measures(extended, fresh)
    assert extended["interval_is_superseded"].data.tolist() == [1]
    assert_array_equal(extended["curve_method_fingerprint"], before["curve_method_fingerprint"])
    assert fresh["curve_interval_coverage"].data.ravel().tolist() == [1, 0]
    assert fresh["curve_interval_bias"].isnull().all()  # it returns no estimate
    assert_same_measures(run_by_hand(json.loads(fresh.attrs["config"])), fresh)


@pytest.mark.parametrize(
    ("change", "difference"), [({"measure": "gini"}, np.nan), ({"hypothesis": "y-dominates"}, -4)]
)
def test_a_scenario_that_left_the_config_is_not_judged_by_an_earlier_null(change, difference):
    """In `richer`, the curves differ, but both of the new nulls hold."""
    test = one_pair(lambda x, y: 0.5, hypothesis="equal")
    stored = run_by_hand(config(curve_methods=[test]))

    def richer_after(entry):
        study = config(curve_methods=[entry], scenarios={"crossing": CROSSING})
        return query(run_by_hand(study, stored=stored), where="scenario=richer").iloc[0]

    assert richer_after(test)["kind"] == "power"
    row = richer_after(test | change)
    assert (row["kind"], row["replications"]) == ("unknown", 12)
    assert_allclose(row["true_difference"], difference)


def test_an_unknown_true_value_is_not_taken_from_an_earlier_measure():
    study = config(scenarios={"heavy": {"x": "pareto(0.5)", "y": "exp(1)"}}, t=0.5)
    before, after = (
        study | {"methods": [one_pair(lambda x, y, t: t, measure=measure)]}
        for measure in ("generalized", "lorenz")
    )
    extended = run_by_hand(after, stored=run_by_hand(before))
    assert extended["method_true_difference"].isnull().all()
