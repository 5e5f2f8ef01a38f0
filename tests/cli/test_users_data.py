"""No command destroys data, puts it in the wrong place, or reads a stale file as a result."""

import functools
import http.server
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import glorenz
from glorenz.errors import InputError, RunError
from tests.support import sim, small_config, write_config

TINY = {"replications": 20, "sizes": [[10, 15]], "methods": ["adf"]}
OWN_CODE = """
import numpy as np
import helper

def draw(rng, size):
    return rng.gamma(float(np.loadtxt("shape.csv")), size=size)
"""


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def replay(*options):
    return sim("replay", "study.yaml", "--replication", 0, "--out", *options)


@pytest.fixture
def url(tmp_path):
    yield f"memory://{tmp_path.name}"
    memory = MemoryFileSystem()
    for name in memory.find(tmp_path.name):
        memory.rm_file(name)


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    output = tmp_path_factory.mktemp("finished") / "study.zarr"
    glorenz.run_study(small_config(**TINY), client=client, output=output, progress=False)
    return output


@pytest.fixture
def store(finished):
    return shutil.copytree(finished, "study.zarr")


@pytest.fixture
def study_with_inputs():
    incomes = pd.DataFrame({"wage": np.arange(1.0, 61)})
    incomes.to_csv("pay.csv", index=False)
    incomes.to_parquet("pay.parquet")
    Path("mine.py").write_text(OWN_CODE)
    Path("helper.py").write_text("# It is only imported.\n")
    Path("shape.csv").write_text("2\n")
    both = 'mixture([resample("pay.csv", "wage"), resample("pay.parquet", "wage")])'
    write_config(**TINY, scenarios={"s": {"x": both, "y": 'sampler("mine.py:draw")'}})


def test_replay_replaces_a_file_only_when_asked_to():
    write_config(**TINY, scenarios={"s": {"x": "chi2(4)", "y": "chi2(4)"}})
    Path("out.csv").write_text("mine")
    refused = replay("out.csv")
    assert refused.exit_code == 2
    assert "--overwrite" in refused.stderr
    assert Path("out.csv").read_text() == "mine"
    assert replay("out.csv", "--overwrite").exit_code == 0
    assert len(pd.read_csv("out.csv")) == 25


@pytest.mark.usefixtures("study_with_inputs")
def test_replay_never_replaces_an_input():
    Path("folder").mkdir()
    Path("here").symlink_to(".")
    names = ["pay.csv", "folder/../pay.csv", "here/pay.csv", Path("pay.csv").resolve().as_uri()]
    names.append("shape.csv")  # which only the own code names
    for i, name in enumerate(["pay.csv", "pay.parquet", "study.yaml", "mine.py", "helper.py"]):
        Path(f"soft{i}.csv").symlink_to(name)
        os.link(name, f"hard{i}.csv")
        names += [f"soft{i}.csv", f"hard{i}.csv"]
    before = files_in(".")
    for name in names:
        refused = replay(name, "--overwrite")
        assert refused.exit_code == 2, name
        assert "one of this command's inputs" in refused.stderr
    assert files_in(".") == before


@pytest.mark.parametrize("is_remote", [False, True])
def test_export_replaces_a_netcdf_file_only_when_asked_to(store, url, is_remote):
    out = f"{url}/x.nc" if is_remote else "x.nc"

    def scenarios():
        content = MemoryFileSystem().cat(out) if is_remote else Path(out).read_bytes()
        return xr.load_dataset(content, engine="scipy").sizes["scenario"]

    glorenz.export(store, out)
    with pytest.raises(InputError, match="exists already"):
        glorenz.export(store, out, where={"scenario": "null"})
    assert scenarios() == 2
    assert sim("export", store, out, "--where", "scenario=null", "--overwrite").exit_code == 0
    assert scenarios() == 1


def test_no_file_replaces_the_store_that_it_is_made_from(store):
    zipped = Path(shutil.make_archive("copy", "zip", store))
    for name in "zipped.nc", "zipped.html", "zipped.pdf":
        shutil.copy(zipped, name)
    for name in "root.nc", "root.html", "root.png":
        Path(name).symlink_to(f"{store}/zarr.json")
    before = files_in(".")
    for command in [
        ("export", "zipped.nc", "./zipped.nc", "--overwrite"),
        ("report", "zipped.html", "--out", "zipped.html"),
        ("plot", "zipped.pdf", "--out", "zipped.pdf"),
        ("export", store, "root.nc", "--overwrite"),
        ("report", store, "--out", "root.html"),
        ("plot", store, "--out", "root.png"),
    ]:
        refused = sim(*command)
        assert refused.exit_code == 2, command
        assert "left alone" in refused.stderr
    assert files_in(".") == before


def test_a_store_is_not_replaced_by_way_of_a_web_server(store):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path.cwd())
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        served = f"http://127.0.0.1:{server.server_port}/{store}"
        shutil.copytree(store, "copy.zarr")
        before = files_in(store)
        try:
            with pytest.raises(InputError, match="is the store that is being exported"):
                glorenz.export(served, store, where={"scenario": "null"}, overwrite=True)
            glorenz.export(served, "copy.zarr", where={"scenario": "null"}, overwrite=True)
        finally:
            server.shutdown()
    assert files_in(store) == before
    assert glorenz.open_results("copy.zarr").sizes["scenario"] == 1


def test_a_store_does_not_take_the_place_of_the_folder_around_its_source(store):
    shutil.copytree(store, "outer.zarr")
    shutil.copytree(store, "outer.zarr/rejections/inner.zarr")
    with pytest.raises(InputError, match="which is being merged"):
        glorenz.merge(["outer.zarr/rejections/inner.zarr"], "outer.zarr", overwrite=True)


def test_a_lock_does_not_take_a_users_file(store):
    Path("uv.lock").write_text("version = 1\n")
    with pytest.raises(InputError, match="glorenz did not write it"):
        glorenz.merge([store], "uv")
    assert Path("uv.lock").read_text() == "version = 1\n"


def test_a_part_is_never_replaced(store, url, client):
    config = small_config(**TINY)
    part = glorenz.run_study(config, client=client, part="1/2", output="p.zarr", progress=False)
    MemoryFileSystem().put("p.zarr", f"{url}/p.zarr", recursive=True)
    for target in "p.zarr", f"{url}/p.zarr":
        for command in ("merge", target, store), ("export", store, target):
            refused = sim(*command, "--overwrite")
            assert refused.exit_code == 2
            assert "is one part of a study" in refused.stderr
        xr.testing.assert_identical(glorenz.open_results(target), part)


def test_storage_whose_mv_does_not_replace_keeps_its_store(store, url, monkeypatch):
    move = MemoryFileSystem.mv

    def move_as_webhdfs_does(self, source, target):
        if not self.exists(target):
            move(self, source, target)

    monkeypatch.setattr(MemoryFileSystem, "mv", move_as_webhdfs_does)
    target = f"{url}/x.zarr"
    whole = glorenz.export(store, target)
    for command in ("export", store, target, "--where", "scenario=null"), ("merge", target, store):
        failed = sim(*command, "--overwrite")
        assert failed.exit_code == 1
        assert "replace" in failed.stderr
        xr.testing.assert_identical(glorenz.open_results(target), whole)

    glorenz.export(store, f"{url}/x.nc")
    with pytest.raises(RunError, match="replace"):
        glorenz.export(store, f"{url}/x.nc", where={"scenario": "null"}, overwrite=True)


def test_a_mount_whose_rename_does_not_replace_keeps_its_files(store, monkeypatch):
    whole = glorenz.export(store, "x.zarr")
    glorenz.export(store, "x.nc")
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda old, new: new.exists() or replace(old, new))
    for target in "x.zarr", "x.nc":
        with pytest.raises((InputError, RunError), match="does not replace a file"):
            glorenz.export(store, target, where={"scenario": "null"}, overwrite=True)
    xr.testing.assert_identical(glorenz.open_results("x.zarr"), whole)


MOVING_CODE = """
import os, pathlib
os.chdir(pathlib.Path(__file__).parent)

def draw(rng, size):
    return rng.gamma(float(pathlib.Path("shape.txt").read_text()), size=size)

def middle(population):
    return population.mean() + 0 * float(pathlib.Path("shape.txt").read_text())

def limits(x, y):
    return -1.0, float(pathlib.Path("shape.txt").read_text())
"""


def test_own_code_that_changes_the_working_folder_moves_no_output(client, tmp_path):
    Path("configs/code").mkdir(parents=True)
    Path("configs/code/mine.py").write_text(MOVING_CODE)
    Path("configs/code/shape.txt").write_text("2")
    Path("configs/pay.csv").write_text("wage\n1\n2\n4\n")
    own = {"function": "code/mine.py:limits", "measure": "code/mine.py:middle", "vectorized": False}
    scenarios = {"s": {"x": 'sampler("code/mine.py:draw")', "y": 'resample("pay.csv", "wage")'}}
    config = write_config("configs/study.yaml", **TINY, scenarios=scenarios, intervals=[own])
    before = files_in("configs")

    glorenz.run_study(config, client=client, progress=False)
    replayed = sim("replay", config, "--replication", 0, "--out", "one.csv")

    assert Path.cwd() == tmp_path
    assert files_in("configs") == before
    assert (glorenz.open_results("results/study.zarr")["replications"] == 20).all()
    assert replayed.stderr == "Wrote one.csv\n"
    assert Path("one.csv").is_file()


def test_a_stale_chunk_is_never_read_as_a_result(run, url):
    study = TINY | {"intervals": ["adf"]}
    run("old.zarr", **study)
    run("new.zarr", **study | {"replications": 40})
    (chunk,) = Path("old.zarr/interval_covered").glob("c.*")
    shutil.copy(chunk, "new.zarr/interval_covered")
    MemoryFileSystem().put("new.zarr", f"{url}/new.zarr", recursive=True)
    zipped = shutil.make_archive("new", "zip", "new.zarr")
    for place in "new.zarr", zipped, f"{url}/new.zarr":
        with pytest.raises(InputError, match="checksum is wrong"):
            glorenz.open_results(place)


def test_a_stale_file_where_a_chunk_is_blank_is_not_read(run):
    cube = run(**TINY, intervals=["adf"])
    assert not cube["interval_infinite"].any()
    (chunk,) = Path("study.zarr/interval_covered").glob("c.*")
    shutil.copy(chunk, "study.zarr/interval_infinite")
    xr.testing.assert_identical(glorenz.open_results("study.zarr"), cube)
