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

from glorenz import open_results
from glorenz.store.extension import extend
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, run_by_hand
from tests.known import ROOT

NOTES = [f"{prefix}first_{kind}" for prefix in ("", "curve_") for kind in ("undefined", "infinite")]


class Killed(BaseException):
    pass


def unpacked(name):
    """Writes study.zarr, and returns it as xarray alone reads it, with its config."""
    shutil.rmtree("study.zarr", ignore_errors=True)
    with zipfile.ZipFile(ROOT / f"tests/store/{name}.zarr.zip") as archive:
        archive.extractall("study.zarr")
    plain = xr.open_zarr("study.zarr").load()
    return plain, json.loads(plain.attrs["config"])


@pytest.mark.parametrize("name", ["format-1", "format-1-killed"])
def test_format_1_opens_whole_and_extends_to_a_fresh_run(name):
    plain, config = unpacked(name)
    stored = open_results("study.zarr")
    assert (plain.attrs["format_version"], stored.attrs["format_version"]) == (1, 3)
    for key, variable in plain.variables.items():
        assert stored[key].dims == variable.dims
        assert_array_equal(stored[key], variable.to_numpy().tolist(), key)
    assert stored["rejections"].sel(test="jel").ndim == 4
    assert extend(stored, load_study(config))[0].attrs["config"] == stored.attrs["config"]
    larger = config | {"replications": 400, "intervals": "adf", "contrasts": ["jel", "maxt"]}
    fresh, extended = run_by_hand(larger), run_by_hand(larger, stored=stored)
    assert_same_measures(extended, fresh.drop_vars(NOTES))
    assert_same_measures(stored, fresh[["null_state", "curve_null_state", "curve_true_difference"]])
    for note in NOTES:  # format 1 kept none
        known = extended[note].notnull().data
        assert_array_equal(extended[note].data[known], fresh[note].data[known])


def test_a_migration_that_is_killed_at_any_point_loses_nothing(monkeypatch):
    """It starts from a store that an earlier kill left on its spare set of chunks."""
    _, config = unpacked("format-1-killed")
    assert '"v2"' in Path("study.zarr/zarr.json").read_text()
    old, formats, replace = open_results("study.zarr"), [], Path.replace
    new = run_by_hand(config | {"replications": 300}, stored=old)
    for fatal in itertools.count(0, 37):
        unpacked("format-1-killed")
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
        assert open_results("study.zarr").equals(old if formats[-1] == 1 else new)
    assert formats == sorted(formats)
    assert set(formats) == {1, 3}
    assert open_results("study.zarr").identical(new)


def test_format_2_keeps_opening_and_its_designs_keep_their_counts():
    plain, config = unpacked("format-2")
    shutil.copy("study.zarr/own.py", ".")
    stored = open_results("study.zarr")
    assert plain.attrs["format_version"] == 2
    assert_same_measures(stored, run_by_hand(config), 1e-7)  # processors round differently
    larger = config | {"replications": 320}
    assert_same_measures(run_by_hand(larger, stored=stored), run_by_hand(larger), 1e-7)
    assert all(variable.attrs["long_name"] for variable in plain.variables.values())
    assert np.all(stored["curve_failed"].sel(curve_method="picky") > 0)
