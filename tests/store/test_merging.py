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
from glorenz.errors import GlorenzWarning, IncompleteWarning, VersionWarning
from glorenz.results.status import missing_lines
from glorenz.store.joining import Conflict
from glorenz.store.reading import table_of
from tests.by_hand import (
    assert_same_measures,
    cube_of,
    joined,
    limited_run,
    run_by_hand,
    saved,
)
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
    cubes = [limited_run(config, **run) for run in runs]
    merged = merged_from(cubes)
    for target in (name for name in whole if name.endswith("target_replications")):
        done = target.replace("target_", "")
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
    check_division(joined, runs, precision)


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
    saved(limited_run(small_config(replications=80), where="scenario=null"), "b.zarr")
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
        saved(limited_run(config, part=(number, 2)), f"part-{number}.zarr")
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
        ({}, {"seed": 8}, "seed: 7 in store 0, 8 in store 1"),
        ({}, {"curve": "lorenz"}, "curve: generalized in store 0, lorenz in store 1"),
        (
            {"methods": "perm"},
            {"curve_methods": "maxt", "permutations": 19},
            "permutations: 199 in",
        ),
        ({}, {"scenarios": {"null": NULL | {"y": "chi2(5)"}}}, r"null.y: chi2\(4\) in store 0"),
        ({"alpha": 0.0123}, {}, "0.0123 in store 0, but the p-values in store 1 are not counted"),
    ],
)
def test_what_a_run_would_not_mix_is_refused(first, second, message):
    with pytest.raises(Conflict, match=message):
        joined([run_by_hand(tiny(**first)), run_by_hand(tiny(**second))])


def test_a_conflict_names_the_store_that_it_is_with():
    plain, few, many = (
        run_by_hand(tiny(**changes))
        for changes in ({}, {"methods": "perm", "permutations": 19}, {"methods": "perm"})
    )
    assert joined([few, plain]).attrs["permutations"] == 19
    with pytest.raises(Conflict, match="19 in store 1, 199 in store 2"):
        joined([plain, few, many])


def test_a_definition_without_results_gives_way_in_either_order():
    edited = tiny(scenarios={"null": NULL | {"y": "chi2(9)"}})
    done, unstarted = run_by_hand(tiny()), limited_run(edited, pieces=0)
    for cubes in itertools.permutations([done, unstarted]):
        merged = joined(cubes)
        assert_same_measures(merged, done)
        assert merged["y_distribution"].sel(scenario="null") == "chi2(4)"


def test_whole_curve_tests_on_two_grids_are_kept_apart():
    coarse, fine = (tiny(curve_methods="joint", t=t, sizes=30) for t in ([0.5], [0.25, 0.5]))
    merged = joined([run_by_hand(coarse), run_by_hand(fine)])
    assert sorted(merged["curve_test"].data) == ["joint", "joint@0.5"]
    assert_same_measures(merged, run_by_hand(fine))
    finished = run_by_hand(coarse, stored=merged)
    assert finished["curve_replications"].sum() == merged["curve_replications"].sum()
    assert_same_measures(finished, run_by_hand(coarse))


def test_own_code_that_format_2_tied_to_a_grid_joins_its_results_without_one():
    old, new = run_by_hand(tiny(**mine(halves))), run_by_hand(tiny(sizes=9, **mine(halves)))
    old.coords["curve_grid"] = "curve_test", np.array(["0.2,0.5"], object)
    for cubes in itertools.permutations([old, new]):
        merged = joined(cubes)
        assert merged["curve_test"].data.tolist() == ["mine"]
        assert (merged["curve_replications"] == 3).all()


def test_such_code_also_keeps_its_results_when_a_run_changes_t():
    old = run_by_hand(tiny(**mine(halves)))
    old.coords["curve_grid"] = "curve_test", np.array(["0.2,0.5"], object)
    cube = limited_run(tiny(t=0.8, **mine(halves)), stored=old, pieces=0)
    assert cube["curve_test"].data.tolist() == ["mine"]
    assert (cube["curve_replications"] == 3).all()


def test_two_versions_of_a_test_are_kept_apart_and_the_merge_says_which_is_shown():
    saved(run_by_hand(tiny(**mine(halves))), "a.zarr")
    saved(run_by_hand(tiny(**mine(quarters))), "b.zarr")
    with pytest.warns(GlorenzWarning, match=r"superseded: mine#\w+. To choose"):
        merged = merge(["b.zarr", "a.zarr"], "all.zarr")
    counts = merged["curve_pvalue_counts"].sel(scenario="null", pvalue_edge=[0.5, 0.25]).squeeze()
    assert counts["curve_test"].data[0] == "mine"
    assert counts.data.tolist() == [[3, 0], [0, 3]]


@pytest.mark.parametrize("change", [{"hypothesis": "y-dominates"}, {"measure": "gini"}])
def test_a_size_is_never_called_a_power_when_two_stores_judge_a_test_differently(change):
    """In `richer` the curves differ, but y dominates, and the Gini indices are equal."""
    entry = mine(halves)["curve_methods"][0] | {"hypothesis": "equal"}
    richer = {"richer": {"x": "gamma(2, 1)", "y": "gamma(2, 2)"}}
    a = run_by_hand(tiny(curve_methods=[entry | {"hypothesis": "equal"}], scenarios=richer))
    b = run_by_hand(tiny(curve_methods=[entry | change], scenarios={"null": NULL}))
    both = run_by_hand(tiny(curve_methods=[entry | change], scenarios=richer))

    def kind(*cubes):
        return query(joined(cubes), where=["scenario=richer", "method=mine"]).loc[0, "kind"]

    assert [kind(a, b), kind(b, a), kind(a, both), kind(a, both, b)] == [
        "unknown",
        "power",
        "size",
        "size",
    ]


def test_what_a_config_still_asks_for_comes_before_what_has_left_the_leading_one():
    (entry,) = mine(halves)["curve_methods"]
    asking = run_by_hand(tiny(curve_methods=[entry]))
    for earlier in mine(quarters), {"curve_methods": [entry | {"hypothesis": "unknown"}]}:
        leading = run_by_hand(tiny(), stored=run_by_hand(tiny(**earlier)))
        assert_same_measures(joined([asking, leading]), asking)


@pytest.mark.parametrize("precision", [None, 0.001])
def test_an_incomplete_store_is_never_called_complete(precision):
    def config(methods, replications):
        return tiny(methods=methods, replications=replications, precision=precision)

    old, y = run_by_hand(config("adf", 100)), run_by_hand(config("jel", 200))
    new = limited_run(config(["adf", "jel"], 200), stored=y, pieces=0)
    for a, b, c in itertools.permutations([old, y, new]):
        for merged in joined([a, b, c]), joined([a, joined([b, c])]):
            assert missing_lines(table_of(merged))[1].endswith("100 of 200 replications for adf")


def trimmed(x, y, trim):
    return {"low": x.min() * trim % 1, "high": y.max() * trim % 1}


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
    for merged in joined(cubes), joined(cubes[::-1]):
        assert_same_measures(merged, cubes[1])
        assert set(query(merged, where="trim=0.25")["replications"]) == {3}
        assert_same_measures(run_by_hand(whole, stored=merged), run_by_hand(whole))


@pytest.mark.slow
def test_the_parts_of_a_study_of_one_sample_merge_but_not_with_two_samples():
    own = {"function": mean_interval, "vectorized": False, "measure": "mean"}
    scenarios = {"null": {"x": "gamma(2)"}, "wide": {"x": "lognormal(0, 1)"}}
    config = tiny(methods=[], intervals=["cjel", "gini", own], scenarios=scenarios, sizes=[8, 9])
    parts = [
        limited_run(config, part="1/2"),
        limited_run(config, part="2/2"),
        limited_run(config, where="n=9"),
    ]
    merged = joined(parts)
    assert merged.identical(run_by_hand(config))
    with pytest.raises(Conflict, match="samples: 1 in store 0, 2 in store 1"):
        joined([merged, run_by_hand(tiny())])
    of_gini = run_by_hand(config | {"intervals": [own | {"measure": "gini"}]})
    with pytest.warns(GlorenzWarning, match="edited since: mean_interval#"):
        rows = query(joined([merged, of_gini]), where="method=mean_interval")
    assert set(rows["measure"]) == {"gini"}


def test_a_merged_store_merges_again_and_keeps_what_is_known_of_each_null():
    a = run_by_hand(tiny(scenarios={"a": NULL}))
    b = run_by_hand(tiny(scenarios={"b": NULL}, methods="jel"))
    crossed = run_by_hand(tiny(scenarios={"a": NULL}, methods="jel"))
    assert_same_measures(joined([crossed, joined([a, b])]), crossed)


def test_a_larger_demand_is_still_missing_where_a_smaller_one_was_met():
    small, large = cube_of(replications=5), limited_run(small_config(replications=9), part="1/2")
    merged = joined([small, large])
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
