"""Sweeps, designs, and populations from Python."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import gini_test, ordinate_test, query, replay
from glorenz.errors import InputError
from glorenz.simulation.streams import Streams
from glorenz.study.loading import load_study
from glorenz.summaries.base import NullState
from tests.by_hand import assert_same_measures, run_by_hand
from tests.known import ROOT
from tests.support import small_config

PLAIN = {"x": "lognormal(0, 1)", "y": "lognormal(1, 0.5)"}
CLUSTERS = {"size": 4, "correlation": 0.3}


def config(scenario, **changes):
    base = {"scenarios": {"s": scenario}, "sizes": 20, "methods": "adf", "replications": 30}
    return small_config(**base | changes)


def drawn(scenario, n=40):
    """A block of 2,000 replications."""
    (s,) = load_study(config(scenario)).scenarios
    streams = Streams(1, "x", "y", n, n)
    return s.design.draw((s.x, s.y), (n, n), 2000, lambda purpose: streams.generator(0, purpose))


def test_a_sweep_is_a_grid_that_draws_what_the_spelt_out_scenarios_would():
    sweep = {"x": "lognormal(-m, 1/k)", "y": "chi2(k)", "correlation": "r"}
    cube = run_by_hand(
        config(sweep | {"vary": {"m": [0.1 * 3, 2], "k": 3, "r": np.array([0, 0.5])}})
    )
    assert list(cube["scenario"].data) == [f"s:m={m},k=3,r={r}" for m in (0.3, 2) for r in (0, 0.5)]
    assert (cube.attrs["parameters"], set(cube["sweep"].data)) == (["m", "k", "r"], {"s"})
    assert cube["m"].data.tolist() == [0.3, 0.3, 2, 2]
    spelt = run_by_hand(config({"x": "lognormal(-0.3, 1/3)", "y": "chi2(3)", "correlation": 0.5}))
    assert_array_equal(cube["pvalue_counts"][1], spelt["pvalue_counts"][0])
    assert (cube["pvalue_counts"][0] != cube["pvalue_counts"][1]).any()
    again = load_study(json.loads(cube.attrs["config"]))
    assert [s.name for s in again.scenarios] == list(cube["scenario"].data)


def test_a_list_of_combinations_with_formulas_and_sizes_of_their_own():
    scenarios = {
        "usual": PLAIN,
        "local": {
            "x": "double_pareto(a, 2)",
            "y": "double_pareto(a + 1/sqrt(m), 2)",
            "vary": [{"a": 3, "m": 4}, {"m": [16, 25], "a": "5/2"}],
            "sizes": [["m", "2*m"], "20x20"],
            "baseline": {"a": 3, "m": 4},
        },
    }
    study = config(None, scenarios=scenarios)
    cube = run_by_hand(study)
    assert set(map(tuple, query(cube)[["scenario", "n"]].to_numpy())) == {
        ("usual", "20x20"),
        *(("local:a=3,m=4", n) for n in ("4x8", "20x20")),
        *(("local:a=2.5,m=16", n) for n in ("16x32", "20x20")),
        *(("local:a=2.5,m=25", n) for n in ("25x50", "20x20")),
    }
    assert set(cube["baseline"].data[1:]) == {"local:a=3,m=4"}
    spelt = {"x": "double_pareto(2.5, 2)", "y": "double_pareto(2.75, 2)"}
    alone = run_by_hand(config(spelt, sizes="16x32"))["pvalue_counts"][0, 0]
    assert_array_equal(cube["pvalue_counts"].sel(scenario="local:a=2.5,m=16", n="16x32"), alone)
    assert_same_measures(run_by_hand(json.loads(cube.attrs["config"])), cube)
    assert replay(study, scenario="usual", replication=0).y.shape == (20,)


def test_values_from_arange_are_shown_as_meant_and_draw_as_typed():
    values = np.arange(-0.3, 0.15, 0.1)
    sweep = {"x": "chi2(4)", "y": "lognormal(m, 1)", "vary": {"m": values}}
    for baseline in 0, values[3]:
        study = config(sweep | {"baseline": {"m": baseline}})
        assert load_study(study).scenarios[0].baseline == "s:m=0"
    cube = run_by_hand(study)
    rows = query(cube, where="m=0")
    assert set(map(tuple, rows[["scenario", "m", "y_distribution"]].to_numpy())) == {
        ("s:m=0", 0, "lognormal(0, 1)")
    }
    assert cube["y_fingerprint"].data[3] == "lognormal(5.55111512312578e-17, 1)"
    assert replay(study, scenario="s:m=5.55111512312578e-17", replication=0).scenario == "s:m=0"
    for kept in [1e-20, 1], [1 / 3, 1], [0, values[3], 1], [1.23456789012345e-9, 1]:
        scenarios = load_study(config(sweep | {"vary": {"m": kept}})).scenarios
        assert_allclose([s.parameters["m"] for s in scenarios], kept, rtol=1e-14)


def test_a_store_gains_sweeps_and_designs_and_keeps_them():
    plain = run_by_hand(config(PLAIN))
    more = {"a": {"x": "lognormal(0, 1)", "y": "lognormal(1, v)", "vary": {"v": [0.5, 2]}}}
    more |= {"w": PLAIN | {"weights": "chi2(9)"}}
    cube = run_by_hand(config(PLAIN, scenarios=more, replications=1), stored=plain)
    assert cube["replications"][:, 0, 0, 0].data.tolist() == [30, 1, 1, 30]  # a twin's counts
    cube = run_by_hand(config(PLAIN), stored=cube)
    assert_array_equal(cube["v"], [0.5, 2, np.nan, np.nan])
    assert list(cube["design"].data) == ["", "", "weights chi2(9)", ""]
    assert (cube["null_state"] == NullState.FALSE).all()
    for changes, message in (
        ({"scenarios": {"w": PLAIN}}, r"w.design: weights chi2\(9\) in the store, now none"),
        ({"curve": "lorenz"}, "curve: generalized in the store, lorenz now"),
    ):
        with pytest.raises(InputError, match=message):
            run_by_hand(config(PLAIN, **changes), stored=cube)


def test_baselines_in_sweeps():
    scenarios = {
        "null": {"x": "chi2(k)", "y": "chi2(k)", "vary": {"k": [2, 3]}},
        "a": {"x": "chi2(k)", "y": "chi2(9)", "vary": {"k": [2, 3]}, "baseline": "null"},
        "b": {
            "x": "chi2(k)",
            "y": "shift(chi2(k), d)",
            "vary": {"k": 3, "d": [0, 1]},
            "baseline": {"d": 0},
        },
        "c": PLAIN | {"baseline": "null:k=2.0"},
    }
    assert [s.baseline for s in load_study(small_config(scenarios=scenarios)).scenarios[2:]] == [
        *("null:k=2", "null:k=3", "b:k=3,d=0", "b:k=3,d=0", "null:k=2")
    ]


def test_pairs_and_clusters_have_their_correlations_and_margins():
    samples = drawn(PLAIN | {"correlation": 0.8, "clusters": CLUSTERS, "weights": "chi2(9)"})
    x, y = np.log(samples.x), (np.log(samples.y) - 1) / 0.5
    found = np.corrcoef(
        [x[:, 0::8].ravel(), y[:, 0::8].ravel(), x[:, 3::8].ravel(), x[:, 4::8].ravel()]
    )
    assert_allclose(found[0, 1:], [0.8, 0.3, 0], atol=0.03)
    assert min(stats.kstest(z[:, ::4].ravel(), "norm").pvalue for z in (x, y)) > 0.001
    assert_array_equal(samples.x_weights, samples.y_weights)
    assert_array_equal(samples.x_clusters, samples.y_clusters)
    apart = drawn(PLAIN | {"clusters": CLUSTERS}, n=10)
    assert apart.y_clusters[0].tolist() == [3, 3, 3, 3, 4, 4, 4, 4, 5, 5]
    assert abs(np.corrcoef(np.log([apart.x[:, 0], apart.y[:, 0]]))[0, 1]) < 0.07


def test_weights_leave_the_incomes_as_they_were():
    plain, weighted = drawn(PLAIN), drawn(PLAIN | {"weights": {"x": "chi2(9)", "y": "exp(1)"}})
    assert_array_equal(weighted[:2], plain[:2])
    assert_allclose([weighted.x_weights.mean(), weighted.y_weights.mean()], [9, 1], rtol=0.02)


@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
def test_a_design_is_tested_as_the_library_would(curve):
    naive = {"name": "naive", "method": "adf", "ignore_design": True}
    scenario = PLAIN | {"correlation": 0.5, "weights": "chi2(3)"}
    study = config(scenario, curve=curve, methods=["cjel", naive], curve_methods=["joint", "gini"])
    one = replay(study, replication=300)
    design = {"paired": True, "x_weights": one.x_weights, "y_weights": one.y_weights}
    expected = {
        "cjel": ordinate_test(one.x, one.y, one.t, method="cjel", curve=curve, **design),
        "naive": ordinate_test(one.x, one.y, one.t, curve=curve, method="adf"),
        "gini": gini_test(one.x, one.y, method="perm", **design, permutations=1),
    }
    for name, result in expected.items():
        assert_allclose(one.statistics[name], result.statistic, 1e-10)


def test_clusters_are_tested_by_the_survey_code():
    """At t = 1 that is a t test on the clusters' means."""
    study = config(PLAIN | {"clusters": CLUSTERS | {"relabel": False}}, t=1)
    one = replay(study, replication=5)
    means = (sample.reshape(-1, 4).mean(axis=1) for sample in (one.x, one.y))
    assert_allclose(one.pvalues["adf"], stats.ttest_ind(*means).pvalue)
    assert list(one.samples()) == ["sample", "income", "cluster"]


@pytest.mark.parametrize("curve", ["generalized", "lorenz"])
def test_designs_do_not_depend_on_chunking_or_on_the_other_t(curve):
    scenarios = {
        "pairs": PLAIN | {"correlation": 0.5, "weights": "chi2(3)"},
        "clusters": PLAIN | {"clusters": CLUSTERS},
        "strata": PLAIN | {"clusters": CLUSTERS | {"relabel": False}, "weights": "chi2(3)"},
        "both": PLAIN | {"clusters": CLUSTERS, "correlation": 0.5},
    }
    tests = {"curve_methods": ["maxt", "mint", "joint", "gini"], "intervals": ["adf", "maxt"]}
    study = config(PLAIN, scenarios=scenarios, curve=curve, permutations=19, **tests)
    cube = run_by_hand(study | {"replications": 13, "t": 0.5})
    cube = run_by_hand(study | {"replications": 21}, stored=cube)
    assert_same_measures(run_by_hand(study, stored=cube), run_by_hand(study))


def test_own_code_gets_the_design_that_it_names():
    def mine(x, y, x_weights, y_weights=None, x_clusters=None, paired=None):
        assert (x_weights == y_weights).all()
        assert (x_clusters, paired) == (None, True)
        return x_weights[0] % 1

    entry = {"function": mine, "vectorized": False}
    study = config(PLAIN | {"correlation": 0, "weights": "chi2(3)"}, curve_methods=[entry])
    one = replay(study, replication=1)
    assert one.pvalues["mine"] == one.x_weights[0] % 1


def test_the_truth_of_each_null():
    scenarios = {
        "scaled": {"x": "lognormal(0, 0.7)", "y": "lognormal(1, 0.7)"},
        "more-equal": {"x": "lognormal(0, 0.5)", "y": "exponential(1)"},
        "no-mean": {"x": "pareto(0.9)", "y": "chi2(4)"},
    }
    tests = ["maxt", "supt", "supt_reverse", "mint", "mint_reverse", "gini"]
    study = config(PLAIN, scenarios=scenarios, curve="Lorenz", t=[0, 0.5, 1], curve_methods=tests)
    cube = run_by_hand(study | {"replications": 1})
    assert cube["curve_null_state"].data.tolist() == [[3] * 6, [1, 2, 1, 1, 2, 1], [0] * 6]
    gap = stats.norm.cdf(-0.5) - (0.5 + 0.5 * np.log(0.5))
    assert_allclose(cube["true_difference"][1], [0, gap, 0], 1e-12)
    gini = 2 * stats.norm.cdf(0.5 / np.sqrt(2)) - 1 - 0.5
    assert_allclose(cube["curve_true_difference"].sel(curve_test="gini"), [0, gini, np.nan], 1e-7)
    touching = {"x": "lognormal(0, 0.5)", "y": "lognormal(-0.28, 0.9)"}
    for scenario, state in (touching, 3), (touching | {"y": "lognormal(0, 0.5)"}, 2):
        cube = run_by_hand(config(scenario, t=[0, 0.5, 1], curve_methods="mint", replications=1))
        assert cube["curve_null_state"] == state


def test_populations_from_python():
    def draw(rng, size, k):
        return rng.gamma(k, size=size)

    scenarios = {
        "frozen": {"x": stats.gamma(2, scale=3), "y": "scipy.gamma(2, 0, 3)"},
        "other": {"x": stats.poisson(3), "y": stats.Normal(mu=4, sigma=1)},
        "drawn": {"x": draw, "y": "chi2(k)", "vary": {"k": [50]}},
    }
    study = config(PLAIN, scenarios=scenarios, sizes=2000, t=1, replications=1)
    cube = run_by_hand(study)
    assert cube["x_fingerprint"][0] == cube["y_fingerprint"][0]
    assert cube["x_distribution"][1] == "poisson(3)"
    assert_allclose(cube["true_difference"][:, 0], [0, -1, np.nan])
    other, own = (replay(study, scenario=name, replication=0) for name in ("other", "drawn:k=50"))
    assert_allclose(
        [other.x.mean(), other.x.var(), other.y.mean(), own.x.mean()], [3, 3, 4, 50], 0.1
    )
    assert run_by_hand(study | {"scenarios": scenarios}, stored=cube).identical(cube)


def test_the_true_curve_of_a_distribution_with_many_steps():
    counts, k = stats.nbinom(5, 0.01), np.arange(5000)
    study = load_study(config({"x": counts, "y": "chi2(4)"}))
    exact = np.interp(np.linspace(0, 1, 101), counts.cdf(k), (k * counts.pmf(k)).cumsum())
    assert_allclose(study.truth.curves[0, 0], exact, rtol=0, atol=1e-6 * counts.mean())


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ({"vary": {"s": [1, 2]}}, {}, "vary.s: nothing uses it"),
        ({"x": "chi2(s)"}, {}, "listed under the scenario's `vary`"),
        ({"x": "chi2(s)", "vary": {"s": [1, 0]}}, {}, "in s:s=0, chi2: df must be above 0"),
        ({"x": "chi2(s)", "vary": {"s": [1, 1.0]}}, {}, "listed twice"),
        ({"x": "chi2(s)", "vary": {"s": ["a"]}}, {}, "expected a number"),
        ({"x": "chi2(alpha)", "vary": {"alpha": 1}}, {}, "has another meaning"),
        ({"x": "gamma(s, S)", "vary": {"s": 1, "S": 2}}, {}, "only in letter case"),
        ({"vary": dict.fromkeys("abcdefghij", range(100))}, {}, "limit of 20,000 cells"),
        ({"x": "chi2(s)", "vary": {"s": [1, 2]}, "baseline": {"s": 3}}, {}, "no scenario 's:s=3'"),
        ({"x": "chi2(a)", "vary": [{"a": 1}, {"b": 2}]}, {}, "Give each the same names"),
        ({"x": "chi2(a)", "vary": [{"a": 1}, {"a": 1}]}, {}, "lists 's:a=1' twice"),
        ({"x": "chi2(a)", "vary": [1, 2]}, {}, "a list of combinations like"),
        ({"sizes": ["m", "2*m"], "vary": {"m": 5}}, {}, r"sizes: in s:m=5, \[5, 10\] is ambiguous"),
        ({"sizes": [[5, 1]]}, {}, "s.sizes: must lie from 2"),
        ({"correlation": 0.5, "sizes": "20x30"}, {}, "two equal sizes"),
        ({"correlation": 1.5}, {}, "from -1 to 1"),
        ({"correlation": 0.5}, {"sizes": [[20, 30]]}, "two equal sizes"),
        ({"correlation": 0.5}, {"methods": "jel"}, "'jel' has no form for paired.*ignore_design"),
        ({"correlation": 0.5, "x": lambda rng, size: 1}, {}, "need the quantiles"),
        ({"weights": "scipy.norm(3, 1)"}, {}, "can be 0 or less"),
        ({"weights": "chi2(3)"}, {"methods": [stats.ks_2samp]}, "x_weights and y_weights"),
        ({"clusters": CLUSTERS}, {"intervals": "cjel"}, r"intervals\[0\].*no form"),
        ({"clusters": CLUSTERS}, {"sizes": 4}, "only one cluster"),
        ({"clusters": {"size": 4}}, {}, "clusters.correlation: this is required"),
        ({"x": stats.gamma}, {}, "with its parameters"),
        ({}, {"curve": "lorenz", "methods": "jel"}, "no form for the Lorenz curve"),
        ({}, {"intervals": "perm"}, "'perm' has no interval"),
        ({}, {"contrasts": ["adf", "cjel"]}, "'cjel' is not under `methods`"),
        ({}, {"contrasts": [["adf", "ADF"]]}, "two different tests"),
    ],
)
def test_mistakes_are_refused_before_any_work(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        load_study(config(PLAIN | scenario, **changes))


def test_every_shipped_study_loads():
    texts = {path: path.read_text() for path in (ROOT / "configs").glob("*.yaml")}
    assert len([load_study(path) for path, text in texts.items() if "\nscenarios:" in text]) > 10
