"""Own code that cannot be right is stopped before it is counted, and sound code is not."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from glorenz import query, replay
from glorenz.errors import RunError
from tests.by_hand import run_by_hand
from tests.support import small_config

NULL = {"same": {"x": "chi2(4)", "y": "chi2(4)"}}
FAR = {"far": {"x": "lognormal(0, 0.1)", "y": "lognormal(3, 0.1)"}}


def config_of(entry, **changes):
    usual = {"methods": [], "replications": 8, "sizes": 30, "scenarios": NULL}
    return small_config(**usual | {"curve_methods": [entry]} | changes)


def refusals(config):
    """The failures, none of which may have left a count of own code."""
    failures = []
    cube = run_by_hand(config, failures=failures)
    assert not any(cube[name].any() for name in cube if name.endswith("curve_replications"))
    assert failures
    return failures


def test_a_function_for_one_pair_is_refused_blocks(case):
    config = case("for_one_pair")
    small, large = refusals(config)
    assert "`vectorized: false`" in small
    assert "`vectorized: false`" in large
    error = replay(config, n=(30, 30), replication=0).errors["for_one_pair"]
    assert "depends on the other rows" in str(error)
    config["curve_methods"][0]["vectorized"] = False
    rows = query(run_by_hand(config | {"sizes": 30}), alpha=0.05)
    assert abs(rows["rejection_rate"].item() - 0.055) < 0.025


def pooled_variance(x, y, t, rng):
    return special.ndtr((x.mean(1) - y.mean(1)) / x.std())


def wrong_axis(x, y, t, rng):
    return stats.ttest_ind(x, y).pvalue


def wrong_axis_with_draws(x, y, t, rng):
    return stats.ttest_ind(x + rng.random(x.shape), y).pvalue


def lost_keepdims(x, y, t, rng):
    return special.ndtr((x - x.mean(1))[:, 0])


@pytest.mark.parametrize("on_error", ["stop", "undefined"])
@pytest.mark.parametrize(
    ("function", "n"),
    [(pooled_variance, 30), (wrong_axis, 128), (wrong_axis_with_draws, 128), (lost_keepdims, 128)],
)
def test_a_wrong_axis_is_found_even_if_a_block_is_as_long_as_a_sample(function, n, on_error):
    (failure,) = refusals(config_of({"function": function, "on_error": on_error}, sizes=n))
    assert "check its axes" in failure


def test_an_interval_is_checked_too():
    def interval(x):
        return x.mean(-1) - 1 / len(x), x.mean(-1) + 1 / len(x)

    config = {"seed": 1, "replications": 8, "sizes": 30, "scenarios": {"a": {"x": "exp(1)"}}}
    (failure,) = refusals(config | {"intervals": [{"function": interval, "measure": "mean"}]})
    assert "Interval 'interval' failed" in failure


def bootstrap(x, y, t, rng):
    differences = x - y
    drawn = rng.choice(differences, (19, x.shape[1]), axis=1).mean(-1)
    observed = differences.mean(-1, keepdims=True)
    return (abs(drawn - observed) >= abs(observed)).mean(-1)


def with_spawned_generator(x, y, t, rng):
    return rng.spawn(1)[0].random(len(x))


def with_fresh_generator(x, y, t, rng):
    return np.random.default_rng().random(len(x))


@pytest.mark.parametrize("n", [30, 128])
@pytest.mark.parametrize("function", [bootstrap, with_spawned_generator, with_fresh_generator])
def test_a_test_that_draws_random_numbers_may_depend_on_its_block(function, n):
    cube = run_by_hand(config_of(function, sizes=n, scenarios=NULL | FAR))
    assert (cube["curve_replications"] == 8).all()


@pytest.mark.parametrize(
    "name",
    [
        *("ttest_ind", "mannwhitneyu", "ks_2samp", "ranksums", "cramervonmises_2samp"),
        *("epps_singleton_2samp", "mood", "ansari", "ttest_rel", "wilcoxon", "levene", "kruskal"),
    ],
)
def test_scipys_tests_pass(name):
    cube = run_by_hand(config_of(f"scipy.stats:{name}", scenarios=FAR | NULL, replications=2))
    assert (cube["curve_replications"] == 2).all()


def test_scipys_tests_pass_on_whole_blocks():
    entry = {"function": lambda x, y: stats.mannwhitneyu(x, y, axis=1), "vectorized": True}
    assert run_by_hand(config_of(entry, sizes=128))["curve_replications"] == 8


def test_a_decision_is_a_failure(case):
    (failure,) = refusals(case("decision"))
    assert "Return the p-value, and not whether the test rejects" in failure


def z(x, y):
    return (x.mean(-1) - y.mean(-1)) / np.sqrt((x.var(-1) + y.var(-1)) / x.shape[-1])


@pytest.mark.parametrize("scenarios", [NULL, FAR])
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    "decide", [lambda x, y: 1 * (z(x, y) > 5), lambda x, y: 1.0 * (abs(z(x, y)) < 2)]
)
def test_so_is_one_that_never_changes_in_the_study(decide, vectorized, scenarios):
    entry = {"function": decide, "vectorized": vectorized, "on_error": "undefined"}
    (failure,) = refusals(config_of(entry, scenarios=scenarios))
    assert "only 0 and 1" in failure


@pytest.mark.parametrize(
    "pvalue",
    [
        lambda x, y: 0,
        lambda x, y: 1,
        lambda x, y: round(special.ndtr(z(x, y)), 2),
        lambda x, y: round(special.ndtr(3 - z(x, y)), 2) if z(x, y) > 3 else 1,
    ],
)
def test_pvalues_of_0_and_1_alone_are_no_decision(pvalue):
    scenarios = FAR | {"reversed": {"x": FAR["far"]["y"], "y": FAR["far"]["x"]}}
    cube = run_by_hand(config_of({"function": pvalue, "vectorized": False}, scenarios=scenarios))
    assert (cube["curve_replications"] == 8).all()


def test_a_sampler_that_seeds_itself_is_refused(case):
    config, failures = case("seeds_itself"), []
    sampler = config["scenarios"]["a"]["x"]
    config["scenarios"] |= {
        "within": {"x": "exp(1)", "y": f"mixture([exp(1), scale({sampler}, 2)], weights=[1, 1])"},
        "weights": {"x": "exp(1)", "y": "exp(1)", "weights": sampler},
        "one-row": {
            "x": lambda rng, size: np.tile(rng.random(size[1]), (size[0], 1)),
            "y": "exp(1)",
        },
        "constant": {"x": lambda rng, size: np.ones(size), "y": "exp(1)"},
    }
    cube = run_by_hand(config, failures=failures)
    assert cube["replications"].data.ravel().tolist() == [0, 0, 0, 0, 500]
    assert ["ignores rng" in failure for failure in failures] == [True, True, True, False]
    assert "the same sample in every row" in failures[-1]


@pytest.mark.parametrize(("seed", "done"), [("0", 0), ("", 8)])
def test_so_is_one_whose_file_seeds_a_generator_as_each_worker_would_repeat_it(seed, done):
    Path("code.py").write_text(
        f"import numpy as np\nRNG = np.random.default_rng({seed})\n"
        "def draw(rng, size):\n  return RNG.random(size)"
    )
    scenarios = {"a": {"x": 'sampler("code.py:draw")', "y": "exp(1)"}}
    cube = run_by_hand(config_of("joint", scenarios=scenarios), failures=[])
    assert cube["curve_replications"] == done


def test_a_run_ends_by_naming_each_function_that_failed(run):
    def first(x, y):
        raise KeyError("one bug")

    def forgets_the_axis(x, y, t, rng):
        return stats.ttest_ind(x, y).pvalue

    entries = [{"function": first, "vectorized": False}, forgets_the_axis]
    with pytest.raises(RunError) as raised:
        run(curve_methods=entries, sizes=[20], replications=10)
    message = str(raised.value)
    assert message.count("one bug") == message.count("axis=-1") == 1
    assert "There were 2 more failures." in message  # in the other scenario
