"""Any history of edits, parts, kills and merges must end as a fresh run of the last config."""

import json
import tempfile
from typing import NamedTuple

import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from glorenz import export, merge, open_results, query
from glorenz.results.status import missing_lines
from glorenz.store.reading import table_of
from tests.by_hand import assert_same_measures, joined, limited_run, run_by_hand, saved
from tests.support import quietly, sim

EQUAL = {"x": "gamma(2, 1)", "y": "gamma(2, 1)"}
RICHER = {"x": "gamma(2, 1)", "y": "gamma(2, 2)"}  # y dominates, and has the Gini index of x
# Each may go by either of two names.
SCENARIOS = {"equal": EQUAL, "h0": EQUAL, "richer": RICHER, "h1": RICHER}
NULLS = {"hypothesis": "equal"}, {"hypothesis": "y-dominates"}, {"measure": "gini"}
MOST = 600  # replications, which are three blocks


def first_value(x, y, t, rng):
    return x[:, 0] % 1


def second_value(x, y, t, rng):
    return x[:, 1] % 1


def some(*choices, least=1):
    return st.lists(st.sampled_from(choices), min_size=least, max_size=2, unique_by=str)


@st.composite
def configs(draw):
    own = {"name": "mine", "function": draw(st.sampled_from([first_value, second_value]))}
    own |= draw(st.sampled_from(NULLS))
    methods = draw(some("adf", "jel", "cjel"))
    has_own = draw(st.integers(0, 3)) > 0
    return {
        "seed": 5,
        "replications": draw(st.sampled_from([100, 300, MOST])),
        "precision": draw(st.sampled_from([None, None, 0.04])),
        "alpha": draw(some(0.05, 0.1)),
        "t": draw(some(0.3, 0.6)),
        "sizes": draw(some([8, 9], [12, 12])),
        "methods": methods,
        "curve_methods": [*draw(some("joint", least=0)), *[own] * has_own],
        "intervals": draw(some("adf", least=0)),
        "contrasts": [["mine", methods[0]]] if has_own and draw(st.booleans()) else [],
        "scenarios": {name: SCENARIOS[name] for name in draw(some(*SCENARIOS))},
    }


class Store(NamedTuple):
    name: str
    cube: xr.Dataset


@st.composite
def runs(draw):
    """The arguments of a run, which may be of a part, or killed."""
    part = draw(st.sampled_from([None, "1/2", "2/2"]))
    return {"config": draw(configs()), "part": part, "pieces": draw(st.none() | st.integers(0, 4))}


def in_memory(stores):
    """As `merge` orders them: the config that asks for most leads, or else the first by name."""

    def demand(store):
        config = json.loads(store.cube.attrs["config"])
        return config["replications"], -(config["precision"] or 0)

    in_order = sorted(sorted(stores, key=lambda store: store.name, reverse=True), key=demand)
    return Store(in_order[-1].name, joined([store.cube for store in in_order]))


def through_files(stores):
    with tempfile.TemporaryDirectory() as folder:
        paths = [saved(cube, f"{folder}/{name}.zarr") for name, cube in stores]
        merge(paths, f"{folder}/all.zarr")
        return Store(in_memory(stores).name, open_results(f"{folder}/all.zarr"))


def regrouped(stores, merged_from, data):
    stores = data.draw(st.permutations(stores))
    while len(stores) > 1:
        count = data.draw(st.integers(2, len(stores)))
        stores = data.draw(st.permutations([merged_from(stores[:count]), *stores[count:]]))
    return stores[0].cube


def by_result(cube, column="replications"):
    """A column of the table where it is not 0, by each result's identity."""
    table = table_of(cube)
    identities = table.labels.identities
    labels = [
        identities["scenario"],
        identities["n"],
        [*identities["t"], None],
        identities["method"],
    ]
    return {
        tuple(each[i] for each, i in zip(labels, key, strict=True)): value
        for *key, value in zip(*table.keys, table.columns[column], strict=True)
        if value
    }


def longest(cubes):
    """By the populations, n, t and method, the most replications that any of the cubes has."""
    most = {}
    for cube in cubes:
        for ((_, *populations), *rest), done in by_result(cube).items():
            key = (*populations, *rest)
            most[key] = max(done, most.get(key, 0))
    return most


def check_truth(cube):
    """`mine` is judged by the null and the measure that the cube gives it, or not at all."""
    if "mine" not in cube.indexes.get("curve_test", ()):
        return
    mine = cube.sel(curve_test="mine")
    if not (mine["curve_replications"].any() or mine["curve_target_replications"].any()):
        return
    holds = mine["curve_method_null"] != "equal" or mine["curve_method_measure"] == "gini"
    for row in query(cube, where="method=mine").itertuples():
        is_size = SCENARIOS[row.scenario] is EQUAL or holds
        assert row.kind in ("unknown", "size" if is_size else "power")


def status_of(cube):
    with tempfile.TemporaryDirectory() as folder:
        return sim("status", saved(cube, f"{folder}/a.zarr")).stdout


def check_history(histories, last, data, merged_from):
    stores = []
    for i, history in enumerate(histories):
        cube = None
        for run in history:
            before, cube = cube, limited_run(stored=cube, **run)
            kept = by_result(cube)
            assert before is None or all(kept[k] >= r for k, r in by_result(before).items())
            check_truth(cube)
        stores.append(Store(str(i), cube))

    at_once, in_groups = merged_from(stores).cube, regrouped(stores, merged_from, data)
    for merged in at_once, in_groups:
        assert longest([merged]) == longest(cube for _, cube in stores)
        check_truth(merged)
    for column in "replications", "target_replications":
        assert by_result(at_once, column) == by_result(in_groups, column)
    if not any(history[-1]["config"]["precision"] for history in histories):
        done = by_result(in_groups)
        asked = [by_result(cube, "target_replications") for _, cube in stores]
        is_complete = all(done.get(key, 0) >= r for each in asked for key, r in each.items())
        assert is_complete == (not missing_lines(table_of(in_groups)))

    last = last | {"replications": MOST, "precision": None}
    fresh, finished = run_by_hand(last), run_by_hand(last, stored=in_groups)
    with tempfile.TemporaryDirectory() as folder:
        current = export(finished, f"{folder}/current.zarr", current=True)
    assert_same_measures(current, fresh)
    for cube in current, fresh:  # own code has been probed in each cell that a history has had
        cube.attrs.pop("behaviour", None)
    xr.testing.assert_identical(current.coords.to_dataset(), fresh.coords.to_dataset())
    assert current.attrs == fresh.attrs
    assert not missing_lines(table_of(finished))
    return current, fresh


HISTORIES = st.lists(st.lists(runs(), min_size=1, max_size=3), min_size=2, max_size=4)


@settings(max_examples=5, phases=[Phase.generate])  # shrinking a failure takes minutes
@given(HISTORIES, configs(), st.data())
def test_any_history_ends_as_a_fresh_run(histories, last, data):
    with quietly():
        check_history(histories, last, data, in_memory)


@pytest.mark.slow
@settings(max_examples=100, phases=[Phase.generate])
@given(HISTORIES, configs(), st.data())
def test_many_more_histories_end_as_a_fresh_run(histories, last, data):
    with quietly():
        check_history(histories, last, data, in_memory)


@pytest.mark.slow
@settings(max_examples=4, phases=[Phase.generate])
@given(HISTORIES, configs(), st.data())
def test_any_history_of_stores_ends_as_a_fresh_run_and_has_its_status(histories, last, data):
    with quietly():
        current, fresh = check_history(histories, last, data, through_files)
    assert status_of(current) == status_of(fresh)
