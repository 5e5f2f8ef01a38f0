import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from glorenz import export, open_results, query
from tests.known import ROOT
from tests.support import NAMES, SUBJECTS, sim


def test_netcdf_has_every_variable_with_its_labels_and_description(cube):
    export(cube, "all.nc")
    with xr.open_dataset("all.nc") as read:
        assert read.equals(cube)
        assert read["rejection_rate"].sel(test="jel").attrs["long_name"] == "rejection rate"
        assert json.loads(read.attrs["software"]) == cube.attrs["software"]


def test_netcdf_keeps_counts_beyond_32_bits(cube):
    large = cube.assign(target_replications=cube["target_replications"] + 10**12)
    export(large, "large.nc", where="scenario=null")
    with xr.open_dataset("large.nc") as read:
        assert (read["target_replications"] == 10**12 + 500).all()


@pytest.mark.parametrize(
    "where",
    [
        ["scenario=shift", "n1=30", "t=0.5"],
        ["method=maxt"],
        ["t=all"],
        ["method=adf", "alpha=0.02"],
    ],
)
def test_a_smaller_store_answers_as_the_selection_does(store, cube, where):
    assert sim("export", store, "part.zarr", *(f"--where={w}" for w in where)).exit_code == 0
    part = open_results("part.zarr")
    for what in SUBJECTS if where != ["t=all"] else ["rates", "intervals"]:
        ours, theirs = query(part, what=what), query(cube, what=what, where=where)
        columns = [name for name in theirs if name != "kind" or what == "rates"]
        assert ours[columns].equals(theirs[columns])
    assert sim("status", "part.zarr").exit_code == 0
    assert sim("export", "part.zarr", "part.nc").exit_code == 0


def test_an_export_replaces_no_store_unasked(store):
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.tex").touch()
    assert sim("export", store, "a.zarr", "--where", "scenario=null").exit_code == 0
    for arguments, message in (
        (["a.zarr"], "add --overwrite"),
        ([store, "--overwrite"], "the store that is being exported"),
        (["mine.zarr", "--overwrite"], "not a glorenz store"),
        (["a.csv"], "in .nc or .zarr"),
    ):
        assert message in sim("export", store, *arguments).stderr
    assert sim("export", store, "a.zarr", "--where", "scenario=shift", "--overwrite").exit_code == 0
    assert open_results("a.zarr")["scenario"].data.tolist() == ["shift"]


def test_a_format_1_store_selects_by_test_and_exports():
    cube = open_results(ROOT / "tests/store/format-1.zarr.zip")
    assert cube["rejection_rate"].sel(test="jel").dims == ("scenario", "n", "t", "alpha")
    assert all(variable.attrs["long_name"] for variable in cube.variables.values())
    assert export(cube, "new.zarr").equals(open_results("new.zarr"))


def has_ncdf4():
    command = ["Rscript", "-e", "library(ncdf4)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def test_r_reads_an_export_with_its_labels(cube, monkeypatch):
    if not has_ncdf4():
        pytest.skip("no R with ncdf4")
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    export(cube, "a.nc", where={"method": "jel", "t": 0.5, "n1": 30}, alpha=0.05)
    script = (
        'f <- ncdf4::nc_open("a.nc"); writeLines(f$dim$scenario$vals);'
        'writeLines(as.character(ncdf4::ncvar_get(f, "rejection_rate")))'
    )
    lines = subprocess.check_output(["Rscript", "-e", script], encoding="utf-8").splitlines()
    assert lines[:6] == ["null", "shift", *NAMES]
    expected = cube["rejection_rate"].sel(test="jel", t=0.5, n="30x30", alpha=0.05)
    np.testing.assert_allclose(list(map(float, lines[6:])), expected)
