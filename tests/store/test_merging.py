"""Any way of dividing a study must merge to the counts of one run."""

import functools
import itertools
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from glorenz import merge, open_results, query
from glorenz.errors import GlorenzWarning, IncompleteWarning, InputError, VersionWarning
from glorenz.runner.ledger import Ledger
from glorenz.runner.parts import limited, part_attribute
from glorenz.runner.plan import Plan
from glorenz.simulation.experiment import Experiment
from glorenz.store.blank import blank_cube
from glorenz.store.extension import extend
from glorenz.store.merging import Demand, Merger
from glorenz.store.schema import all_families
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, cube_of, run_by_hand
from tests.known import ROOT
from tests.support import quietly, sim, small_config

NULL = {"x": "chi2(4)", "y": "chi2(4)"}
EVERY_KIND = small_config(
    replications=600,
    permutations=19,
    sizes=[[6, 8], [12, 9]],
    curve_methods=["maxt"],
    intervals=["adf", "gini"],
    contrasts=[["adf", "jel"]],
    scenarios={
        "null": NULL,
        "shift": {"x": "chi2(4)", "y": "chi2(k)", "vary": {"k": [6, 30]}},
        "own sizes": {"x": "gamma(2)", "y": "gamma(3)", "sizes": [[5, 5]]},
    },
)


def part_of(config, *, part=None, where=None, pieces=None):
    """The cube of a limited run, which is killed after that many pieces."""
    study = limited(load_study(config), where, part, keeps_output=True)
    ledger = Ledger(blank_cube(study), study)
    plan, experiment = Plan(study, ledger), Experiment.of(study, ledger.edges)
    for _ in itertools.count() if pieces is None else range(pieces):
        if plan.is_finished:
            break
        task = plan.next_task(1, is_idle=True)
        plan.finish(task, experiment.run(task.pieces, 0))  # with no time, it does one block
    return ledger.cube


def in_memory(cubes, *demands):
    merger = Merger()
    for i, cube in enumerate(cubes):
        demand = Demand(demands[i] if demands else 1, 1)
        merger.add(cube.copy(deep=True), f"store {i}", demand)
    return merger.finish()


def saved(cube, name):
    StoreWriter(Path(name), cube).close()
    return name


def through_stores(cubes):
    with tempfile.TemporaryDirectory() as folder, quietly():
        stores = [saved(cube, f"{folder}/{i}.zarr") for i, cube in enumerate(cubes)]
        merge(stores, f"{folder}/all.zarr")
        return open_results(f"{folder}/all.zarr")


@functools.cache
def one_run(precision):
    return run_by_hand(EVERY_KIND | {"precision": precision})


@st.composite
def divisions(draw):
    """All parts of one division and some other runs, in any order, any of them killed."""
    count = draw(st.integers(1, 4))
    runs = [{"part": (number, count)} for number in range(1, count + 1)]
    others = [{"part": (1, 2)}, {"part": (9, 9)}, {"where": "n1=6"}, {"where": "k=30"}, {}]
    runs += draw(st.lists(st.sampled_from(others), max_size=2))
    kills = st.none() | st.none() | st.integers(0, 8)
    return draw(st.permutations([run | {"pieces": draw(kills)} for run in runs]))


def check_division(merged_from, runs, precision):
    config, whole = EVERY_KIND | {"precision": precision}, one_run(precision)
    cubes = [part_of(config, **run) for run in runs]
    merged = merged_from(cubes)
    for family in all_families(whole):
        done, target = f"{family.prefix}replications", f"{family.prefix}target_replications"
        assert (merged[done] == np.max([cube[done] for cube in cubes], axis=0)).all()
        is_missing = merged[done] < whole[done]
        assert ((merged[done] < merged[target]) == is_missing).all()
    is_complete = merged["replications"].equals(whole["replications"])
    assert is_complete or any(run["pieces"] is not None for run in runs)
    assert_same_measures(merged if is_complete else run_by_hand(config, stored=merged), whole)


PRECISIONS = st.sampled_from([None, 0.036])


@settings(max_examples=3, phases=[Phase.generate])  # shrinking a failure takes minutes
@given(divisions(), PRECISIONS)
def test_any_division_merges_to_the_counts_of_one_run(runs, precision):
    check_division(in_memory, runs, precision)


@pytest.mark.slow
@settings(max_examples=60)
@given(divisions(), PRECISIONS)
def test_any_division_into_stores_merges_to_the_counts_of_one_run(runs, precision):
    check_division(through_stores, runs, precision)


def test_that_precision_stops_those_cells_at_different_points():
    assert np.unique(one_run(0.036)["replications"]).tolist() == [0, 256, 512, 600]


def contents(store):
    return {file: file.read_bytes() for file in Path(store).rglob("*") if file.is_file()}


def test_the_command_takes_any_order_changes_no_input_and_says_what_is_missing():
    saved(cube_of(replications=50, methods="adf", t=[0.2, 0.7]), "a.zarr")
    saved(part_of(small_config(replications=80), where="scenario=null"), "b.zarr")
    zipped, before = shutil.make_archive("b", "zip", "b.zarr"), contents(".")
    done = sim("merge", "out/all.zarr", "a.zarr", zipped)
    assert done.exit_code == 0
    assert "shift, n = 10x15: 0 to 50 of 80 replications for adf, jel" in done.stdout
    assert "null, n" not in done.stdout
    with pytest.warns(IncompleteWarning, match="shift, n = 30x30"):
        cube = merge([zipped, "a.zarr"], "out/again.zarr")
    assert cube.identical(open_results("out/all.zarr"))
    assert before.items() <= contents(".").items()
    done = cube["replications"].sel(scenario="null", n="10x15")
    assert done.sel(test="adf").data.tolist() == [80, 80, 50]
    assert done.sel(test="jel").data.tolist() == [80, 80, 0]
    assert json.loads(cube.attrs["config"])["replications"] == 80

    for out, stores, message in (
        ("a.zarr", ["a.zarr", "b.zarr", "--overwrite"], "the store that is being merged"),
        ("a.zarr/all.zarr", ["a.zarr"], "lies within a.zarr"),
        ("a.zarr", ["b.zarr"], "add --overwrite"),
        ("out", ["b.zarr", "--overwrite"], "not a glorenz store"),
        ("all.nc", ["b.zarr"], "End the name in .zarr"),
        ("new.zarr", ["a.zarr", "c.zarr"], "c.zarr does not exist"),
    ):
        refused = sim("merge", out, *stores)
        assert (refused.exit_code, message in refused.stderr) == (2, True), refused.stderr
    assert before.items() <= contents(".").items()
    assert not Path("new.zarr").exists()


def test_a_part_is_not_replaced_when_the_new_stores_name_is_left_out():
    config = small_config(replications=5)
    for number in 1, 2:
        study = limited(load_study(config), None, (number, 2), keeps_output=True)
        cube = part_of(config, part=(number, 2)).assign_attrs(part_attribute(study))
        saved(cube, f"part-{number}.zarr")
    before = contents(".")
    for options in [], ["--overwrite"]:
        refused = sim("merge", "part-1.zarr", "part-2.zarr", *options)
        assert refused.exit_code == 2
        assert "part-1.zarr is one part of a study" in refused.stderr
    assert contents(".") == before


def halves(x, y):
    return 0.5


def quarters(x, y):
    return 0.25


def mine(function):
    return {"curve_methods": [{"name": "mine", "function": function, "vectorized": False}]}


def tiny(**changes):
    return small_config(**{"replications": 3, "sizes": 8, "methods": "adf"} | changes)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"seed": 8}, "seed: 8 in store 1, 7 in store 0"),
        ({}, {"curve": "lorenz"}, "curve: lorenz in store 1, generalized in store 0"),
        ({"methods": "perm"}, {"curve_methods": "maxt", "permutations": 19}, "permutations: 19"),
        ({"intervals": "adf"}, {"intervals": "gini", "confidence": 0.9}, "confidence: 0.9 in"),
        ({}, {"scenarios": {"null": NULL | {"y": "chi2(5)"}}}, r"null.y: chi2\(5\) in store 1"),
        ({"alpha": 0.0123}, {}, "counted at 0.0123 in store 0, and not in store 1"),
        (mine(halves), mine(quarters), "test 'mine': store 1 and store 0 hold two versions"),
    ],
)
def test_what_a_run_would_not_mix_is_refused(first, second, message):
    with pytest.raises(InputError, match=message):
        in_memory([run_by_hand(tiny(**first)), run_by_hand(tiny(**second))])


def test_a_conflict_names_the_store_that_it_is_with():
    plain, few, many = (
        run_by_hand(tiny(**changes))
        for changes in ({}, {"methods": "perm", "permutations": 19}, {"methods": "perm"})
    )
    assert in_memory([few, plain]).attrs["permutations"] == 19
    with pytest.raises(InputError, match="in store 2, 19 in store 1"):
        in_memory([plain, few, many])


def test_a_definition_without_results_gives_way_in_either_order():
    edited = tiny(scenarios={"null": NULL | {"y": "chi2(9)"}}, **mine(quarters))
    done, unstarted = run_by_hand(tiny(**mine(halves))), part_of(edited, pieces=0)
    for cubes in itertools.permutations([done, unstarted]):
        merged = in_memory(cubes)
        assert_same_measures(merged, done)
        assert merged["curve_method_fingerprint"].equals(done["curve_method_fingerprint"])
        assert merged["y_distribution"].sel(scenario="null") == "chi2(4)"


def test_whole_curve_tests_on_two_grids_are_kept_apart():
    coarse, fine = (tiny(curve_methods="joint", t=t, sizes=30) for t in ([0.5], [0.25, 0.5]))
    merged = in_memory([run_by_hand(coarse), run_by_hand(fine)])
    assert sorted(merged["curve_test"].data) == ["joint", "joint@0.5"]
    assert_same_measures(merged, run_by_hand(fine))
    finished = run_by_hand(coarse, stored=merged)
    assert finished["curve_replications"].sum() == merged["curve_replications"].sum()
    assert_same_measures(finished, run_by_hand(coarse))


def test_own_code_that_format_2_tied_to_a_grid_joins_its_results_without_one():
    old, new = run_by_hand(tiny(**mine(halves))), run_by_hand(tiny(sizes=9, **mine(halves)))
    old.coords["curve_grid"] = "curve_method", np.array(["0.2,0.5"], object)
    for cubes in itertools.permutations([old, new]):
        merged = in_memory(cubes)
        assert merged["curve_test"].data.tolist() == ["mine"]
        assert (merged["curve_replications"] == 3).all()


def test_such_code_also_keeps_its_results_when_a_run_changes_t():
    old = run_by_hand(tiny(**mine(halves)))
    old.coords["curve_grid"] = "curve_method", np.array(["0.2,0.5"], object)
    extended, _ = extend(old, load_study(tiny(t=0.8, **mine(halves))))
    assert extended["curve_test"].data.tolist() == ["mine"]
    assert (extended["curve_replications"] == 3).all()


def trimmed(x, y, trim):
    return {"low": float(x.min() < trim), "high": float(y.max() > 20 * trim)}


def mean_interval(x):
    return x.mean() - 1, x.mean() + 1


def swept(*values):
    own = {"function": trimmed, "vectorized": False, "outputs": ["low", "high"]}
    return [
        own | {"vary": {"trim": list(values)}},
        {"method": "gini", "vary": {"permutations": [9, 19]}},
    ]


@pytest.mark.slow
def test_stores_without_t_and_with_swept_options_merge_with_others():
    first = tiny(methods=[], curve_methods=swept(0.25, 0.5))
    del first["t"]
    configs = first, tiny(curve_methods=swept(0.5, 0.75), replications=4), tiny(methods="jel")
    cubes = [run_by_hand(config) for config in configs]
    whole = tiny(methods=["adf", "jel"], curve_methods=swept(0.25, 0.5, 0.75), replications=5)
    for merged in in_memory(cubes), in_memory(cubes[::-1]):
        assert_same_measures(merged, cubes[1])
        assert set(query(merged, where="trim=0.25")["replications"]) == {3}
        assert_same_measures(run_by_hand(whole, stored=merged), run_by_hand(whole))


@pytest.mark.slow
def test_the_parts_of_a_study_of_one_sample_merge_but_not_with_two_samples():
    own = {"function": mean_interval, "vectorized": False, "measure": "mean"}
    scenarios = {"null": {"x": "gamma(2)"}, "wide": {"x": "lognormal(0, 1)"}}
    config = tiny(methods=[], intervals=["cjel", "gini", own], scenarios=scenarios, sizes=[8, 9])
    parts = [part_of(config, part="1/2"), part_of(config, part="2/2"), part_of(config, where="n=9")]
    merged = in_memory(parts)
    assert merged.identical(run_by_hand(config))
    with pytest.raises(InputError, match="samples: 2 in store 1, 1 in store 0"):
        in_memory([merged, run_by_hand(tiny())])
    of_gini = run_by_hand(config | {"intervals": [own | {"measure": "gini"}]})
    with pytest.raises(InputError, match="interval 'mean_interval'.*two versions"):
        in_memory([merged, of_gini])


def test_a_merged_store_merges_again_and_keeps_what_is_known_of_each_null():
    a = run_by_hand(tiny(scenarios={"a": NULL}))
    b = run_by_hand(tiny(scenarios={"b": NULL}, methods="jel"))
    crossed = run_by_hand(tiny(scenarios={"a": NULL}, methods="jel"))
    assert_same_measures(in_memory([crossed, in_memory([a, b])]), crossed)


def test_a_larger_demand_is_still_missing_where_a_smaller_one_was_met():
    small, large = cube_of(replications=5), part_of(small_config(replications=9), part="1/2")
    merged = in_memory([small, large], 5, 9)
    assert np.unique(merged["replications"]).tolist() == [5, 9]
    assert (merged["target_replications"] == 9).all()


@pytest.mark.parametrize(
    "name", [pytest.param("format-1-killed", marks=pytest.mark.slow), "format-2"]
)
def test_a_released_format_merges_with_todays_and_each_result_keeps_its_versions(name):
    old = open_results(fixture := ROOT / f"tests/store/{name}.zarr.zip")
    config = json.loads(old.attrs["config"])
    new = run_by_hand(
        tiny(**{key: config[key] for key in ("seed", "alpha")}, scenarios={"z": NULL})
    )
    new.attrs["curve"] = old.attrs["curve"]
    with pytest.warns(GlorenzWarning) as caught:
        merged = merge([fixture, saved(new, "new.zarr")], "all.zarr")
    assert "different versions" in str(caught.pop(VersionWarning).message)
    assert_same_measures(merged, old)
    assert len(merged.attrs["software"]) == 2
    for cube in old, new:
        bit = 1 << merged.attrs["software"].index(cube.attrs["software"][0])
        assert (merged["software"] == bit).sum() == (cube["replications"] > 0).sum()
