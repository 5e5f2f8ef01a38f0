import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from glorenz import open_results, solve
from glorenz.errors import InputError
from glorenz.runner.size_search import Rate, ladder, search
from glorenz.simulation.experiment import Experiment
from tests.support import sim, small_config, write_config


def searched(power_at, replications, rng, start=50):
    """What the search finds when its rates are binomial draws, and the sizes that it tried."""
    steps, rates, answer = search(ladder(start, 5, 10_000, 1), start, 0.8, 0.05, 1), {}, None
    try:
        while True:
            sizes = steps.send(answer)
            for n in sizes:
                rates.setdefault(n, Rate(rng.binomial(replications, power_at(n)), replications))
            answer = [rates[n] for n in sizes]
    except StopIteration as end:
        return end.value, rates


@pytest.mark.parametrize(
    ("power_at", "replications"),
    [
        (lambda n: special.ndtr(0.18 * n**0.5 - 1.96), 200),
        (lambda n: special.ndtr(0.04 * n**0.5 - 1.96), 10_000),
        (
            lambda n: special.nctdtr(2 * n - 2, -(n**0.5) / 2, special.stdtrit(2 * n - 2, 0.025)),
            2000,
        ),
        (lambda n: 1 - special.chndtr(16.92, 9, n / 40), 2000),
    ],
    ids=["rough", "large", "t", "chi-square"],
)
def test_the_interval_covers_the_true_size_from_a_dozen_tries(power_at, replications):
    rng, truth = (
        np.random.default_rng(1),
        np.ceil(optimize.brentq(lambda n: power_at(n) - 0.8, 5, 1e4)),
    )
    found, tried = zip(*(searched(power_at, replications, rng) for _ in range(300)), strict=True)
    n, low, high, _ = np.array(found).T
    print(truth, np.mean(~(low > truth) & ~(high < truth)), max(map(len, tried)))
    assert np.mean((low <= truth) & (truth <= np.nan_to_num(high, nan=np.inf))) > 0.92
    assert abs(np.median(n) / truth - 1) < 0.02
    assert np.nanmedian(high / low) < 1 + 5 / replications**0.5
    assert max(map(len, tried)) < 12


def z_test(x, y, t, rng, inflation=1):
    z = (x.mean(axis=1) - y.mean(axis=1)) / np.sqrt(1 / x.shape[1] + 1 / y.shape[1])
    return 2 * special.ndtr(-inflation * abs(z))


NORMAL = {
    "sizes": [[20, 40]],
    "replications": 1500,
    "t": 1,
    "methods": [],
    "curve_methods": [z_test, {"name": "bold", "function": z_test, "options": {"inflation": 1.5}}],
    "scenarios": {
        "a": {
            "x": "log(lognormal(0, 1))",
            "y": "log(lognormal(d, 1))",
            "vary": {"d": [0, 0.01, 0.5]},
        }
    },
}


def test_solve_finds_a_known_size_says_what_is_wrong_and_resumes(client, run, monkeypatch):
    before = run("s.zarr", **NORMAL | {"replications": 10})
    options = {"client": client, "output": "s.zarr", "progress": False, "max_n": 200}
    rows = solve(small_config(**NORMAL), power=0.9, **options)
    found = rows.set_index(["d", "method"]).loc[0.5, "z_test"]
    exact = 1.5 * ((stats.norm.ppf(0.975) + stats.norm.ppf(0.9)) / 0.5) ** 2
    assert found["n1_low"] <= np.ceil(exact) <= found["n1_high"] < 1.25 * found["n1_low"]
    assert (found["n2"], found["note"]) == (2 * found["n1"], "")
    assert abs(found["power"] - 0.9) < 4 * found["mc_se"]
    words = ["null is true"] * 2 + ["No size up to 100x200"] * 2 + ["", "liberal"]
    assert all(map(str.__contains__, rows["note"], words))
    assert rows["n1"].isna().tolist() == [True] * 4 + [False] * 2

    cube = open_results("s.zarr")
    assert list(cube["scenario"].data) == list(before["scenario"].data)
    assert cube.indexes["n"].tolist() == [f"{n}x{2 * n}" for n in sorted(cube["n1"].data)]
    assert (cube["curve_target_replications"].sel(scenario="a:d=0", n="20x40") == 10).all()
    monkeypatch.setattr(Experiment, "_count", None)  # nothing more is to be computed
    pd.testing.assert_frame_equal(solve(small_config(**NORMAL), power=0.9, **options), rows)


def test_a_test_that_is_often_undefined_is_not_called_conservative(client):
    def gappy(x, y, t, rng):  # defined only where the evidence is overwhelming
        return np.where((p := z_test(x, y, t, rng)) < 1e-6, p, np.nan)

    scenarios = {"a": {"x": "log(lognormal(0, 1))", "y": "log(lognormal(9, 1))"}}
    changes = {"curve_methods": [gappy], "scenarios": scenarios, "sizes": 5, "replications": 300}
    (note,) = solve(small_config(**NORMAL | changes), client=client, progress=False)["note"]
    assert "undefined in 100% of replications" in note
    assert "conservative" not in note


@pytest.mark.slow
def test_the_command_gives_about_235_for_cjel(client):
    scenarios = {"scale": {"x": "gamma(2, 1)", "y": "gamma(2, 1.3)"}}
    write_config(scenarios=scenarios, methods="cjel", t=0.5, sizes=50, replications=2000)
    command = "solve", "study.yaml", "--power", 0.8, "--scheduler", client.scheduler.address
    (row,) = pd.read_csv(io.StringIO(sim(*command, "--format", "csv").stdout)).itertuples()
    assert row.n1_low <= 235 <= row.n1_high
    assert abs(row.size - 0.05) < 0.015
    cube = open_results("results/study.zarr")
    assert cube.sizes["n"] <= 12
    assert list(cube["scenario"].data) == ["scale", "scale:null"]
    assert f"[{row.n1_low}, {row.n1_high}]" in sim(*command).stdout
    assert "State:        complete" in sim("status", "results/study.zarr").stdout


def test_clusters_stay_whole():
    assert ladder(100, 30, 200, 15) == [30, 45, 60, 75, 105, 120, 165, 195]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "power: should be less than 1"),
        ({"power": 0.01}, "above the level"),
        ({"min_n": 50, "max_n": 60}, "within the limits"),
    ],
)
def test_an_impossible_goal_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(small_config(), **options)
