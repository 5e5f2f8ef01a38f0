"""Stores of each format keep opening. The fixtures hold their configs; never regenerate them."""

import contextlib
import itertools
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from glorenz import open_results, query
from glorenz.errors import GlorenzWarning, IncompleteWarning
from glorenz.inference.methods import METHODS, WHOLE_CURVE
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, extended, joined, limited_run, run_by_hand
from tests.known import ROOT

pytestmark = pytest.mark.usefixtures("first_revisions")

NOTES = [f"{prefix}first_{kind}" for prefix in ("", "curve_") for kind in ("undefined", "infinite")]


class Killed(BaseException):
    pass


def as_before(fresh, older):
    """Up to format 3, an own interval that returned no estimate was given the errors of ours."""
    fresh = fresh.copy()
    for prefix in ("interval_", "curve_interval_"):
        if f"{prefix}estimates" in fresh:
            has_own = fresh[f"{prefix}estimates"] > 0
            for name in "bias", "rmse", "estimates", "error_sum", "error_squares", "error_fourths":
                fresh[prefix + name] = fresh[prefix + name].where(has_own, older[prefix + name])
    return fresh


def unpacked(name):
    """Writes study.zarr, and returns it as xarray alone reads it, with its config."""
    shutil.rmtree("study.zarr", ignore_errors=True)
    with zipfile.ZipFile(ROOT / f"tests/store/{name}.zarr.zip") as archive:
        archive.extractall("study.zarr")
    if Path("study.zarr/own.py").exists():
        shutil.copy("study.zarr/own.py", ".")
    plain = xr.open_zarr("study.zarr").load()
    return plain, json.loads(plain.attrs["config"])


def without_maxt(cube):
    """Format 1's fixtures have points with too few values or no variance, where it was revised."""
    return cube.drop_sel(curve_test="maxt")


def assert_has_all_of(stored, plain):
    """Every variable of an older store, along the dimensions as they are named now."""
    now = {"method": "test", "curve_method": "curve_test"}
    for key, variable in plain.variables.items():
        ours = stored[now.get(key, key)]
        assert ours.dims == tuple(now.get(dim, dim) for dim in variable.dims)
        assert_array_equal(ours, np.reshape(variable.to_numpy().tolist(), ours.shape), key)


@pytest.mark.parametrize("name", ["format-1", "format-1-killed"])
def test_format_1_opens_whole_and_extends_to_a_fresh_run(name):
    plain, config = unpacked(name)
    stored = open_results("study.zarr")
    assert (plain.attrs["format_version"], stored.attrs["format_version"]) == (1, 4)
    assert_has_all_of(stored, plain)
    assert extended(stored, load_study(config))[0].attrs["config"] == stored.attrs["config"]
    larger = config | {"replications": 400, "intervals": "adf", "contrasts": ["jel", "maxt"]}
    fresh, longer = run_by_hand(larger), run_by_hand(larger, stored=stored)
    assert_same_measures(without_maxt(longer), without_maxt(fresh).drop_vars(NOTES))
    assert_same_measures(stored, fresh[["null_state", "curve_null_state", "curve_true_difference"]])
    longer, fresh = without_maxt(longer), without_maxt(fresh)
    for note in NOTES:  # format 1 kept none
        known = longer[note].notnull().data
        assert_array_equal(longer[note].data[known], fresh[note].data[known])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.faults
def test_a_migration_that_is_killed_at_any_point_loses_nothing(monkeypatch, version):
    """It starts from a store that an earlier kill left on its spare set of chunks."""
    _, config = unpacked(f"format-{version}-killed")
    assert '"v2"' in Path("study.zarr/zarr.json").read_text()
    old, formats, replace = open_results("study.zarr"), [], Path.replace
    new = run_by_hand(config | {"replications": 300}, stored=old)
    for fatal in itertools.count(0, 37):
        unpacked(f"format-{version}-killed")
        calls = itertools.count()

        def dying(self, target, fatal=fatal, calls=calls):
            if next(calls) == fatal:
                raise Killed
            return replace(self, target)

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            patch.setattr(Path, "replace", dying)
            StoreWriter(Path("study.zarr"), new).close()
            break
        formats.append(
            json.loads(Path("study.zarr/zarr.json").read_text())["attributes"]["format_version"]
        )
        assert open_results("study.zarr").equals(old if formats[-1] == version else new)
    assert formats == sorted(formats)
    assert set(formats) == {version, 4}
    assert open_results("study.zarr").identical(new)


def test_a_released_stores_maxt_is_outdated_and_a_run_replaces_it(monkeypatch):
    monkeypatch.setitem(METHODS, "maxt", WHOLE_CURVE["maxt"])
    _, config = unpacked("format-1")
    stored = open_results("study.zarr")
    with pytest.warns(GlorenzWarning, match="Outdated.*results of maxt"):
        query(stored)
    again, fresh = run_by_hand(config, stored=stored), run_by_hand(config)
    assert_array_equal(
        *(cube["curve_rejections"].sel(curve_test="maxt") for cube in (again, fresh))
    )


def test_an_own_test_of_format_1_has_no_exceptions_counted():
    plain, _ = unpacked("format-1")
    plain["method_fingerprint"].data[0] = "0123456789abcdef"
    assert set(query(plain)["failed"]) == {0}


def test_a_result_that_format_3_had_on_an_earlier_grid_keeps_its_label_and_comes_back():
    plain, config = unpacked("format-3")
    label = next(
        f"{m}@{g}"
        for m, g in zip(plain["curve_method"].data, plain["curve_grid"].data, strict=True)
        if g
    )
    name = label.partition("@")[0]
    labels = [label if each == name else each for each in plain["curve_method"].data]
    later = plain.assign_coords(curve_method=labels).assign_attrs(
        config=json.dumps(config | {"t": [0.99]})
    )
    assert label in set(query(later)["method"])
    back = limited_run(config, stored=later, pieces=0)["curve_replications"].sel(curve_test=name)
    assert_array_equal(back, plain["curve_replications"].sel(curve_method=name))


def test_format_2_keeps_opening_and_its_designs_keep_their_counts():
    plain, config = unpacked("format-2")
    stored = open_results("study.zarr")
    assert plain.attrs["format_version"] == 2
    assert_has_all_of(stored, plain.drop_vars("curve_true_difference"))  # one is judged anew
    assert_same_measures(stored, run_by_hand(config), 1e-7)  # processors round differently
    larger = config | {"replications": 320}
    assert_same_measures(run_by_hand(larger, stored=stored), run_by_hand(larger), 1e-7)
    assert all(variable.attrs["long_name"] for variable in plain.variables.values())
    assert np.all(stored["curve_failed"].sel(curve_test="picky") > 0)


def test_a_killed_store_of_format_2_is_judged_anew_and_extends_to_a_fresh_run():
    """Its own test `means` takes no t, and one of its swept values is 0 but for rounding."""
    plain, config = unpacked("format-2-killed")
    stored, fresh = open_results("study.zarr"), run_by_hand(config)
    judged_anew = {"null_state", "curve_null_state", "curve_true_difference"}
    assert_has_all_of(stored, plain.drop_vars(judged_anew).drop_vars(list(plain.coords)))
    assert_same_measures(run_by_hand(config, stored=stored), fresh, 1e-7)
    assert_same_measures(stored, fresh[[*judged_anew, "method_true_difference"]], 1e-7)
    for label in "scenario", "baseline", "m", "y_distribution", "y_fingerprint":
        assert_array_equal(stored[label], fresh[label], label)

    with pytest.warns(IncompleteWarning):
        rows = query(stored, alpha=0.05).drop_duplicates(["scenario", "method"])
    kinds = rows.pivot(index="scenario", columns="method", values="kind")
    tests = ["means", "at-each-t", "on_grid", "supt"]
    assert kinds.loc["crossing", tests].tolist() == ["power", "power", "size", "size"]
    assert set(kinds.loc["declared", tests]) == set(kinds.loc["s:m=0"]) == {"size"}


@pytest.mark.parametrize("name", ["format-3", "format-3-one-sample"])
def test_format_3_keeps_opening_and_keeps_its_counts(name):
    plain, config = unpacked(name)
    assert plain.attrs["format_version"] == 3
    stored = open_results("study.zarr")
    assert_has_all_of(stored, plain)
    assert_same_measures(stored, as_before(run_by_hand(config), stored), 1e-7)
    assert extended(stored, load_study(config))[1] == []  # no fingerprint has changed


@pytest.mark.parametrize("name", ["format-1-killed", "format-2-killed", "format-3"])
def test_an_older_format_merges_and_extends_to_a_fresh_run(name):
    _, config = unpacked(name)
    stored = open_results("study.zarr")
    larger = config | {"replications": int(stored["replications"].max()) + 20}
    merged = joined([stored, limited_run(larger, part="1/2")])
    assert (merged["replications"].data >= stored["replications"].data).all()
    fresh = run_by_hand(larger).drop_vars(NOTES, errors="ignore")
    extension = run_by_hand(larger, stored=merged)
    if name == "format-1-killed":
        extension, fresh = without_maxt(extension), without_maxt(fresh)
    assert_same_measures(extension, as_before(fresh, extension), 1e-7)


def test_format_4_keeps_opening_and_keeps_its_counts():
    """It is a merge of two configs. `mine` has been edited, and `maxt` has been on another grid."""
    plain, config = unpacked("format-4")
    stored = open_results("study.zarr")
    assert plain.attrs["format_version"] == 4
    assert_has_all_of(stored, plain)
    assert {"target_precision", "curve_method_name", "curve_method_is_superseded"} < set(
        plain.variables
    )
    assert extended(stored, load_study(config))[1] == []
    assert_same_measures(stored, run_by_hand(config), 1e-7)


def test_format_4_keeps_its_estimates_levels_and_kept_values():
    _, config = unpacked("format-4-kept")
    assert extended(open_results("study.zarr", kept=True), load_study(config))[1] == []
    fresh = run_by_hand(config)
    for what in "estimates", "intervals", "replications":
        stored = query("study.zarr", what=what)
        assert len(stored)
        assert_frame_equal(stored, query(fresh, what=what))
