import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz import open_results, ordinate_test, plot, query
from glorenz.errors import GlorenzWarning, IncompleteWarning, InputError, RunError
from glorenz.results.tables.summary import sizes_in_brief
from glorenz.simulation.streams import Streams
from glorenz.study.populations.families import ChiSquare
from tests.by_hand import cube_of
from tests.support import NAMES, sim


def test_csv_has_a_row_per_entry_and_level_and_json_the_same(store):
    arguments = ["query", store, "--where", "method=ADF,jel", "--where", "scenario=null,shift"]
    rows = pd.read_csv(
        io.StringIO(sim(*arguments, "--format", "csv").stdout), keep_default_na=False
    )
    assert len(rows) == 2 * 2 * 2 * 2 * 3
    cube = open_results(store)
    for row in rows.to_dict("records"):
        at = cube.sel({dim: row[dim] for dim in ("scenario", "n", "t", "alpha")}).sel(
            test=row["method"]
        )
        for name in "rejection_rate", "mc_se", "replications", "undefined":
            assert row[name] == pytest.approx(at[name].item())
    records = json.loads(sim(*arguments, "--format", "json").stdout)
    assert [record["rejections"] for record in records] == rows["rejections"].tolist()


def test_wilson_intervals_agree_with_scipy(store):
    for row in query(store, where={"scenario": ["null", NAMES[1]], "n1": 10}).itertuples():
        expected = stats.binomtest(row.rejections, row.replications).proportion_ci(method="wilson")
        assert_allclose([row.wilson_low, row.wilson_high], expected, atol=1e-12)


def test_sizes_and_powers_are_told_apart_by_the_truth(store):
    rows = query(store, alpha=0.05, where="n=30x30").set_index(["scenario", "method"]).sort_index()
    assert set(rows.loc["null", "kind"]) == {"size"}
    assert rows.loc[(NAMES[3], "adf"), "kind"].tolist() == ["power", "size"]  # they cross at 0.5
    assert rows.loc[[(NAMES[3], "maxt")], "kind"].tolist() == ["power"]
    dominant = rows.loc[[(NAMES[3], "xu")]].iloc[0]
    assert (dominant["kind"], dominant["bradley"]) == ("size", "ok")
    sizes = rows.loc["null"]
    in_range = sizes["rejection_rate"].between(0.025, 0.075)
    assert ((sizes["bradley"] == "ok") == in_range).all()
    assert {"liberal", "conservative"} <= set(sizes["bradley"])


def test_any_edge_equals_a_run_at_that_level(run):
    run("without.zarr", curve_methods="joint")
    run("with.zarr", curve_methods="joint", alpha=0.025)
    later = sim("query", "without.zarr", "--alpha", "0.025", "--format", "csv")
    assert later.stdout == sim("query", "with.zarr", "--format", "csv").stdout
    assert ",0.025," in later.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--alpha", "0.0255"], "nearest stored levels are 0.025 and 0.026"),
        (["--alpha", "5"], "between 0 and 1"),
        (["--where", "scenario=shfit"], "Did you mean 'shift'? Choose from: null, shift"),
        (["--where", "t=0.3"], "Choose from: 0.2, 0.5"),
        (["--where", "method=perm"], "adf, jel, cjel, maxt, xu"),
        (["--where", "n1=10", "--where", "n2=30"], "10x15, 30x30"),
        (["--where", "metod=jel"], "Did you mean 'method'"),
        (["--where", "jel"], "like t=0.1,0.5"),
        (["--adjusted", "--where", "scenario==1+1"], "Add `baseline: NAME`"),
    ],
)
def test_a_selection_that_matches_nothing_lists_what_exists(store, arguments, message):
    result = sim("query", store, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_label_may_hold_a_comma(store):
    assert set(query(store, where=f"scenario=null,{NAMES[3]}")["scenario"]) == {"null", NAMES[3]}


def test_a_scenario_adjusted_against_itself_gives_alpha(store):
    with pytest.warns(GlorenzWarning, match="lack of a baseline"):
        rows = query(store, adjusted=True)
    own = rows[rows["scenario"] == rows["baseline"]]
    assert set(own["scenario"]) == {"null", NAMES[0]}
    assert_allclose(own["rejection_rate"], own["alpha"], rtol=1e-12)


def test_adjusted_power_agrees_with_raw_p_values(run):
    cube = run(replications=40 * 256, sizes=[[20, 30]], t=[0.1, 0.5])
    for method in "adf", "jel":
        raw = []
        for df in 4, 5.5:
            streams = Streams(7, "chi2(4)", f"chi2({df})", 20, 30)
            generators = [streams.generator(block, "samples") for block in range(40)]
            blocks = [
                (ChiSquare(4).draw(g, (256, 20)), ChiSquare(df).draw(g, (256, 30)))
                for g in generators
            ]
            x, y = map(np.concatenate, zip(*blocks, strict=True))
            raw.append(ordinate_test(x, y, [0.1, 0.5], method=method).pvalue)
        for alpha in 0.01, 0.05:
            direct = (raw[1] <= np.quantile(raw[0], alpha, axis=0)).mean(axis=0)
            rows = query(
                cube, where={"scenario": "shift", "method": method}, alpha=alpha, adjusted=True
            )
            assert (abs(rows["rejection_rate"] - direct) <= rows["mc_se"]).all()


def test_the_error_of_adjusted_power_includes_that_of_the_baseline(run):
    shifts = range(60)  # a common shift changes the draws, and not the distribution of adf
    scenarios = {
        f"h0-{i}": {"x": f"shift(chi2(4), {i})", "y": f"shift(chi2(4), {i})"} for i in shifts
    }
    for i in shifts:
        scenarios[f"h1-{i}"] = {
            "x": f"shift(chi2(4), {i})",
            "y": f"shift(chi2(5.5), {i})",
            "baseline": f"h0-{i}",
        }
    cube = run(scenarios=scenarios, replications=1000, sizes=30, t=0.5, methods="adf")
    rows = query(cube, alpha=0.05, adjusted=True).query("kind == 'power'")
    assert 0.75 < rows["rejection_rate"].std() / rows["mc_se"].mean() < 1.3
    assert rows["mc_se"].mean() > 1.5 * np.sqrt(0.25 / 1000)


def test_a_partial_store_says_what_is_missing(run):
    Path("mine.py").write_text("def bad(x, y, t, rng):\n  raise ValueError")
    with pytest.raises(RunError):
        run(methods=["jel", "mine.py:bad"])
    with pytest.warns(IncompleteWarning, match="8 of 16"):
        rows = query("study.zarr")
    assert (rows["rejection_rate"].isna() == (rows["method"] == "bad")).all()
    status = sim("status", "study.zarr").stdout
    assert "50% of the work, 0 of 4 cells" in status
    assert "null, n = 10x15: 0 of 600 replications for bad" in status
    for format in "table", "latex", "markdown":
        assert "incomplete" in sim("query", "study.zarr", "--format", format).stdout
    assert sim("report", "study.zarr", "--out", "r.html").exit_code == 0
    assert "This study is incomplete" in Path("r.html").read_text()


def test_a_sliced_cube_is_refused(store):
    with pytest.raises(InputError, match="whole cube"):
        query(open_results(store).sel(t=0.5))
    with pytest.raises(InputError, match="lacks its variable interval_covered"):
        query(open_results(store).drop_vars("interval_covered"))


def test_a_level_that_the_baseline_cannot_resolve_gives_no_adjusted_power(store):
    with pytest.warns(GlorenzWarning, match="too few replications"):
        rows = query(store, where="scenario=shift", alpha=1e-4, adjusted=True)
    assert rows["rejection_rate"].isna().all()


def test_t_all_selects_the_whole_curve_tests(store):
    assert set(query(store, where="t=all")["method"]) == {"maxt", "xu"}


def test_a_swept_parameter_is_a_column_and_a_key(sweep):
    rows = query(sweep, where=["S=3,7", "scenario=shift", "n1=10", "test=adf"], alpha=0.05)
    assert rows[["s", "kind"]].to_numpy().tolist() == [[3, "size"], [7, "power"]]
    with pytest.raises(InputError, match="no s '9'. Choose from: 3, 3.25"):
        query(sweep, where="s=9")


def test_a_parameter_named_like_a_column_leaves_that_column_alone():
    shift = {"x": "chi2(4)", "y": "chi2(measure)", "vary": {"measure": [4, 5]}}
    cube = cube_of(scenarios={"shift": shift}, curve_methods="gini", replications=5, t=0.5)
    rows = query(cube, where=["measure=5", "n1=10"], alpha=0.05)
    assert rows["measure"].tolist() == ["generalized", "generalized", "gini"]
    assert set(rows["parameter_measure"]) == {5}
    assert plot(cube, x="measure").axes[0].get_xticks().min() >= 3


def test_a_parameter_may_be_named_like_a_column_of_the_quantiles():
    shift = {"x": "chi2(4)", "y": "chi2(reference)", "vary": {"reference": [4, 5]}}
    cube = cube_of(scenarios={"shift": shift}, methods="adf", replications=5, keep=5, t=0.5)
    rows = query(cube, what="quantiles", where="reference=5")
    assert set(rows["reference"]) == {"chi2(1)"}
    assert set(rows["parameter_reference"]) == {5}


def test_a_measure_selects_its_methods(cube):
    assert query(cube, where="measure=generalized").equals(query(cube))
    rows = query(cube_of(curve_methods="gini", replications=5), where="measure=gini")
    assert set(rows["method"]) == {"gini"}


def test_intervals_and_contrasts_agree_with_the_samples(run):
    cube = run(
        replications=256, sizes=[[20, 30]], t=0.5, intervals="adf", contrasts=[["adf", "jel"]]
    )
    generator = Streams(7, "chi2(4)", "chi2(5.5)", 20, 30).generator(0, "samples")
    x, y = ChiSquare(4).draw(generator, (256, 20)), ChiSquare(5.5).draw(generator, (256, 30))
    adf, jel = (ordinate_test(x, y, 0.5, method=method) for method in ("adf", "jel"))
    row = query(cube, what="intervals", where="scenario=shift").iloc[0]
    (low, high), truth = adf.confidence_interval(), row["true_difference"]
    expected = [
        ((low <= truth) & (truth <= high)).mean(),
        (high < truth).mean(),
        (high - low).mean(),
    ]
    assert_allclose(row[["coverage", "miss_low", "mean_length"]].astype(float), expected)
    assert_allclose(row["mean_length_se"], stats.sem(high - low))
    row = query(cube, what="contrasts", where="scenario=shift", alpha=0.02).iloc[0]
    gap = (adf.pvalue <= 0.02).astype(int) - (jel.pvalue <= 0.02)
    assert (row["only_first"], row["only_second"]) == ((gap > 0).sum(), (gap < 0).sum())
    assert_allclose([row["difference"], row["mc_se"]], [gap.mean(), stats.sem(gap, ddof=0)])
    assert_allclose(row["pvalue"], stats.binomtest(row["only_first"], abs(gap).sum()).pvalue)
    assert (row["first"], row["second"], row["kind"]) == ("adf", "jel", "power")


def test_an_own_test_is_judged_by_its_own_null_and_not_where_it_is_often_undefined(run):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def xu(x, y, t, rng):\n"
        "    p, u = rng.random((2, len(x)))\n"
        "    return np.where(u < 0.59, np.nan, p)\n"
    )
    own = {"name": "mine", "function": "mine.py:xu", "hypothesis": "y-dominates"}
    cube = run(methods=[], curve_methods=[own], sizes=10)
    rows = query(cube, alpha=0.05)
    assert rows["null_state"].tolist() == ["boundary", "inside"]
    assert (rows["kind"].tolist(), rows["bradley"].tolist()) == (["size"] * 2, [""] * 2)
    assert rows["undefined_share"].between(0.5, 0.7).all()
    summary = " ".join(sizes_in_brief(cube).split())
    assert f"mine in up to {rows['undefined_share'].max():.0%} of the replications" in summary


def test_a_miss_is_beyond_error_only_if_its_whole_exact_interval_is_outside_the_range(cube):
    rows = query(cube, alpha=0.05).query("bradley in ('liberal', 'conservative')")
    limits = (stats.binomtest(k, 500).proportion_ci() for k in rows["rejections"])
    outside = [low > 0.075 or high < 0.025 for low, high in limits]
    assert rows["beyond_error"].tolist() == outside
    assert set(outside) == {True, False}


def test_a_study_of_intervals_alone_has_every_output(run):
    cube = run(methods=[], intervals="adf", sizes=20, replications=100, curve="lorenz")
    assert "Coverage of 95% intervals" in sim("query", "study.zarr").stdout
    assert "Try --what intervals" in sim("query", "study.zarr", "--what", "rates").stderr
    assert "Coverages of 95% intervals" in sizes_in_brief(cube)
    assert "Intervals:    adf" in sim("status", "study.zarr").stdout
    assert plot(cube).get_supylabel() == "Coverage of 95% intervals"
    assert plot(cube, kind="curves").axes[0].lines[-1].get_ydata()[-1] == pytest.approx(1)
    assert sim("report", "study.zarr", "--out", "r.html").exit_code == 0
