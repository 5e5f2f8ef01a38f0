import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from glorenz import open_results, query, run_study
from glorenz.errors import InputError, VersionWarning
from glorenz.simulation.experiment import Experiment
from glorenz.study.loading import load_study
from tests.by_hand import cube_of, extended, limited_run
from tests.support import assert_same_counts, open_plainly, small_config

SCENARIOS = small_config()["scenarios"]


@pytest.fixture
def pieces(monkeypatch):
    """The pieces that the in-process worker runs."""
    seen, original = [], Experiment._run_piece

    def spy(self, piece, *rest):
        seen.append(piece)
        return original(self, piece, *rest)

    monkeypatch.setattr(Experiment, "_run_piece", spy)
    return seen


def snapshot(folder="study.zarr"):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes())
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def test_an_extended_study_equals_a_fresh_one(run):
    run(replications=1000, curve_methods=["joint"])
    larger = {
        "replications": 5000,
        "methods": ["perm", "adf", "jel"],
        "curve_methods": ["maxt", "joint"],
        "permutations": 19,
        "sizes": [[10, 15], [20, 20], [30, 30]],
        "t": [0.2, 0.35, 0.5],
        "alpha": [0.01, 0.025, 0.05, 0.1],
        "scenarios": {"new": {"x": "exp(1)", "y": "exp(2)"}, **SCENARIOS},
    }
    longer, fresh = run(**larger), run("fresh.zarr", **larger)
    xr.testing.assert_identical(
        longer.sel(curve_test=["maxt", "joint"]).drop_vars("curve_method_name"), fresh
    )
    xr.testing.assert_identical(open_results("study.zarr"), longer)
    open_plainly("study.zarr")


def test_only_what_is_missing_is_computed(run, pieces):
    run(sizes=10)
    pieces.clear()
    run(sizes=10, methods=["adf", "jel", "cjel"], replications=700)
    assert {piece.columns for piece in pieces if piece.start < 600} == {(2,)}
    assert sum(piece.stop - piece.start for piece in pieces) == 2 * 700


def test_rerunning_a_finished_study_computes_and_writes_nothing(run, pieces):
    first = run(curve_methods=["maxt"])
    before, _ = snapshot(), pieces.clear()
    xr.testing.assert_identical(run(curve_methods=["maxt"]), first)
    assert not pieces
    assert snapshot() == before


def test_a_smaller_config_drops_nothing(run, pieces):
    full = run(methods=["adf", "perm"], curve_methods=["maxt"], permutations=19)
    pieces.clear()
    smaller = run(
        methods="adf",
        t=0.5,
        sizes=30,
        alpha=0.05,
        replications=9,
        scenarios={"null": SCENARIOS["null"]},
    )
    assert not pieces
    assert smaller.attrs["permutations"] == 19
    assert_same_counts(smaller.assign_coords(curve_test=["maxt"]), full)
    assert_same_counts(run(methods=["adf", "perm"], curve_methods=["maxt"], permutations=19), full)
    assert not pieces


def test_whole_curve_results_are_kept_apart_by_grid(run, pieces):
    first = run(methods=[], curve_methods="joint")
    second = run(methods=[], curve_methods="joint", t=[0.5, 0.9])
    assert list(second["curve_test"].data) == ["joint", "joint@0.2,0.5"]
    np.testing.assert_array_equal(
        second["curve_pvalue_counts"][:, :, 1:], first["curve_pvalue_counts"]
    )
    pieces.clear()
    assert_same_counts(run(methods=[], curve_methods="joint"), first)
    assert not pieces


def test_a_renamed_scenario_is_not_computed_again(run, pieces):
    first = run()
    pieces.clear()
    renamed = run(scenarios={"h0": SCENARIOS["null"]})
    assert not pieces
    np.testing.assert_array_equal(renamed["rejections"].sel(scenario="h0"), first["rejections"][0])


def test_nor_is_one_that_is_renamed_again_or_gets_its_first_name_back(pieces):
    cube = cube_of(scenarios={"a": SCENARIOS["null"]}, replications=10)
    cube = cube_of(cube, scenarios={"b": SCENARIOS["null"]}, replications=20)
    pieces.clear()
    for name in "c", "a":
        cube = cube_of(cube, scenarios={name: SCENARIOS["null"]}, replications=20)
        assert (cube["replications"].sel(scenario=name) == 20).all()
    assert not pieces


def test_overwrite_discards_only_the_chosen_cells(run, client, pieces):
    def overwrite(where, **changes):
        config = small_config(replications=30, **changes)
        options = {"output": "study.zarr", "client": client, "progress": False}
        return run_study(config, where=where, overwrite=True, **options)

    run(replications=50, scenarios={"null": SCENARIOS["null"], "old": SCENARIOS["shift"]})
    run(replications=50)
    cube = overwrite({"scenario": "shift", "n": "10x15"})
    done = cube["replications"].max(["t", "test"]).sel(scenario=["null", "shift", "old"])
    assert done.data.tolist() == [[50, 50], [30, 50], [0, 50]]  # `old` is its former name
    assert cube.identical(open_results("study.zarr"))

    other = SCENARIOS | {"shift": {"x": "chi2(4)", "y": "chi2(9)"}}
    before = snapshot()
    with pytest.raises(InputError, match="(?s)unchanged.*shift.y.*--overwrite, for all cells"):
        overwrite("n=10x15", scenarios=other)
    assert snapshot() == before
    cube = overwrite("scenario=shift", scenarios=other)
    assert (cube["replications"].sel(scenario="null") == 50).all()
    assert_same_counts(cube, cube_of(replications=30, scenarios={"shift": other["shift"]}))


def test_overwrite_is_not_undone_by_a_scenario_with_the_same_populations(run, client, pieces):
    config = {"replications": 30, "scenarios": dict.fromkeys("ab", SCENARIOS["null"])}
    run(**config)
    pieces.clear()
    options = {"output": "study.zarr", "client": client, "progress": False, "overwrite": True}
    run_study(small_config(**config), where="scenario=a", **options)
    assert {piece.cell for piece in pieces} == {0, 1}


def test_an_own_test_may_be_named_like_a_result_on_an_earlier_grid():
    own = {"name": "joint@0.5", "function": "scipy.stats:ttest_ind"}
    config = {"methods": [], "curve_methods": ["joint", own], "replications": 5, "sizes": 30}
    cube = cube_of(cube_of(**config, t=0.5), **config, t=0.7)
    assert_same_counts(cube, cube_of(**config, t=0.7))
    earlier = query(cube, alpha=0.05, where="scenario=null")["method"][1]
    assert earlier.startswith("joint@0.5#")
    assert_same_counts(cube_of(cube, **config, t=0.5), cube_of(**config, t=0.5))


def test_code_that_is_edited_before_it_has_results_leaves_no_trace():
    def config(trim):
        own = {"name": "mine", "function": "scipy.stats:ttest_ind", "options": {"trim": trim}}
        return small_config(curve_methods=[own])

    table, notes = extended(limited_run(config(0), pieces=0), load_study(config(0.1)))
    assert [standing.label for standing in table.standings] == ["adf", "jel", "mine"]
    assert not notes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 8}, "seed: 7 in the store, 8 now"),
        ({"permutations": 99}, "permutations: 19 in the store, 99 now"),
        ({"alpha": 0.0125}, "nearest stored levels are 0.012 and 0.013"),
        (
            {"scenarios": {"null": {"x": "chi2(3)", "y": "chi2(4)"}}},
            r"null.x: chi2\(4\) in the store, now chi2\(3\)",
        ),
    ],
)
def test_unlike_results_are_never_mixed(run, change, message):
    base = {"methods": "perm", "permutations": 19, "replications": 50}
    run(**base)
    before = snapshot()
    with pytest.raises(InputError, match=f"(?s){message}.*--output.*--overwrite"):
        run(**base | change)
    assert snapshot() == before
    replaced = run(**base | change, overwrite=True)
    xr.testing.assert_identical(replaced, cube_of(**base | change))
    xr.testing.assert_identical(replaced, open_results("study.zarr"))


def test_versions_are_recorded_by_result_and_a_change_is_warned_of(run):
    run(methods="adf")
    root = json.loads(Path("study.zarr/zarr.json").read_text())
    root["attributes"]["software"][0]["numpy"] = "1.0"
    Path("study.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.warns(VersionWarning, match="numpy 1.0"):
        cube = run()
    assert [versions["numpy"] for versions in cube.attrs["software"]] == ["1.0", np.__version__]
    assert (cube["software"] == xr.DataArray([1, 2], dims="test")).all()


def test_precision_stops_each_cell_by_itself():
    cube = cube_of(precision=0.01, replications=100_000, alpha=0.05)
    done = cube["replications"].max(["t", "test"])
    assert (cube["mc_se"] <= 0.01).all()
    assert (cube["mc_se"].max(["t", "test"]) > 0.007).all()
    assert (cube["replications"] == done).all()
    assert (cube["target_replications"] == done).all()
    assert done.sel(scenario="null").max() < done.sel(scenario="shift").min()


def test_a_rate_of_0_or_1_does_not_stop_a_cell_at_once():
    scenarios = {"far": {"x": "chi2(4)", "y": "shift(chi2(4), 1000)"}}
    cube = cube_of(
        precision=0.001, replications=10**6, scenarios=scenarios, methods="adf", sizes=30
    )
    assert (cube["rejection_rate"] == 1).all()
    assert 2500 < cube["replications"].max() < 4000
    assert (cube_of(precision=0.001, replications=700)["replications"] == 700).all()


def test_the_stopping_point_survives_extension():
    final = {"precision": 0.008, "replications": 10**5, "methods": ["jel", "adf"]}
    cube = cube_of(replications=300, methods="jel")
    cube = cube_of(cube, precision=0.02, replications=10**5, methods="jel")
    assert_same_counts(cube_of(cube, **final), cube_of(**final))


def test_a_new_method_stops_at_its_precision_beside_far_finer_results():
    finer = cube_of(methods="adf", replications=20_000, sizes=10)
    config = {"methods": ["adf", "cjel"], "replications": 20_000, "sizes": 10, "precision": 0.02}
    done = cube_of(finer, **config)["replications"]
    assert (done.sel(test="adf") == 20_000).all()
    assert (done.sel(test="cjel") <= 1024).all()
