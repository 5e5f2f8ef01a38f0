"""Tests of one sample against the value under the null."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.emplike.descriptive import DescStatUV

from glorenz import query, replay, solve
from glorenz.errors import InputError
from tests.by_hand import assert_same_measures, joined, limited_run, run_by_hand


def student(x, null_value):
    return stats.ttest_1samp(x, null_value, axis=1)


STUDENT = {"function": student, "measure": "mean"}
SWEEP = {"x": "scipy.norm(m, 1)", "vary": {"m": [10, 10.5]}, "baseline": {"m": 10}}


def config(*methods, scenario=SWEEP, **changes):
    study = {"seed": 4, "replications": 300, "t": [0.3, 1], "sizes": 16}
    return study | {"methods": methods, "scenarios": {"s": scenario}} | changes


def test_students_test_has_its_exact_size_and_power():
    cube = run_by_hand(config(STUDENT, replications=4000))
    rows = query(cube, alpha=0.05)
    critical = stats.t.isf(0.025, 15)
    exact = [0.05, stats.nct.sf(critical, 15, 2) + stats.nct.cdf(-critical, 15, 2)]
    assert rows["kind"].tolist() == ["size", "power"]
    assert (abs(rows["rejection_rate"] - exact) < 3 * rows["mc_se"]).all()
    adjusted = query(cube, alpha=0.05, adjusted=True).iloc[-1]
    assert abs(adjusted["rejection_rate"] - exact[1]) < 3 * adjusted["mc_se"]


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of the form of statsmodels' result
def test_at_the_mean_ours_are_the_z_test_and_owens():
    one = replay(config("adf", "cjel", STUDENT), scenario="s:m=10.5", replication=7)
    z = (one.x.mean() - 10) / (one.x.std() / 4)
    assert_allclose(
        [one.statistics["adf"][1], one.pvalues["adf"][1]], [z**2, stats.chi2.sf(z**2, 1)], 1e-5
    )
    owens = DescStatUV(one.x).test_mean(10)
    assert_allclose([one.statistics["cjel"][1], one.pvalues["cjel"][1]], [owens[0], owens[1]], 1e-4)
    assert_allclose(one.pvalues["student"], stats.ttest_1samp(one.x, 10).pvalue, 1e-5)


@pytest.mark.parametrize(
    ("methods", "design"),
    [
        (["adf", "cjel", "gini", {"method": "cjel", "measure": "theil"}], {}),
        (["adf", "cjel"], {"weights": "lognormal(0, 0.5)"}),
        (["adf", "gini"], {"clusters": {"size": 4, "correlation": 0.5}}),
    ],
)
def test_a_test_rejects_just_where_its_interval_misses(methods, design):
    study = config(*methods, scenario={"x": "lognormal(0, 1)", **design}, intervals=methods)
    cube = run_by_hand(study)
    rates, intervals = query(cube, alpha=0.05), query(cube, what="intervals")
    assert set(rates["kind"]) == {"size"}
    assert_array_equal(rates["rejections"], intervals["too_low"] + intervals["too_high"])
    assert rates["rejections"].min() > 0


def test_counts_are_the_same_however_the_work_is_cut_or_extended():
    study, rng = config("adf", "gini", STUDENT, keep=50), np.random.default_rng(0)
    cube = run_by_hand(study)
    begun = run_by_hand(study | {"t": 1, "replications": 100})
    assert_same_measures(
        run_by_hand(study, lambda a, b: int(rng.integers(a, b + 1)), stored=begun), cube
    )
    assert_same_measures(joined([limited_run(study, part=(i, 2)) for i in (1, 2)]), cube)


def test_each_null_is_judged_in_its_own_measure():
    def no_null(x):
        return stats.ttest_1samp(x, 1, axis=1)

    scenario = {"x": "exponential(s)", "vary": {"s": [1, 2]}, "baseline": {"s": 1}}
    above = STUDENT | {"name": "above", "hypothesis": "x-dominates"}
    methods = "gini", STUDENT, above, {"function": no_null, "measure": "mean"}
    rows = query(run_by_hand(config(*methods, scenario=scenario, replications=5)), alpha=0.05)
    assert rows["null_state"].tolist()[4:] == ["boundary", "false", "inside", "unknown"]
    assert_allclose(rows["true_value"][4:], [0.5, 2, 2, 2])


def test_counts_against_another_null_value_are_never_mixed():
    cube = run_by_hand(config("adf", replications=5))
    with pytest.raises(
        InputError, match=r"s:m=10.5.baseline: scipy.norm\(.* in the store, now none"
    ):
        run_by_hand(config("adf", scenario=SWEEP | {"baseline": None}), stored=cube)
    # The same population without a baseline draws the same samples, and still shares no counts.
    scenarios = {"s": SWEEP, "itself": {"x": "scipy.norm(10.5, 1)"}}
    study = config("adf", replications=5, scenarios=scenarios)
    assert_same_measures(run_by_hand(study, stored=cube), run_by_hand(study))


@pytest.mark.slow
def test_solve_finds_the_size_of_students_test(client):
    """At half a standard deviation, its power is 0.795 with 33 values and 0.808 with 34."""
    study = config(STUDENT, replications=2000, sizes=30)
    null, shifted = solve(study, client=client, progress=False).to_dict("records")
    assert "null is true" in null["note"]
    assert shifted["n1_low"] <= 34 <= shifted["n1_high"] + 1 < 40
    assert abs(shifted["size"] - 0.05) < 0.015


def test_an_unknown_null_value_is_refused():
    def draw(rng, size):
        return rng.normal(10, 1, size)

    with pytest.raises(InputError, match="needs the value under the null.*`baseline`"):
        run_by_hand(config("adf", scenario={"x": draw}))
    scenarios = {"null": {"x": "scipy.norm(10, 1)"}, "mine": {"x": draw, "baseline": "null"}}
    rows = query(run_by_hand(config("gini", scenarios=scenarios, replications=5)), alpha=0.05)
    assert rows["kind"].tolist() == ["size", "unknown"]
