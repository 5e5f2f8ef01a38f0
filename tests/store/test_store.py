import errno
import itertools
import json
import os
import re
import shutil
import stat
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from glorenz import open_results, query
from glorenz.errors import InputError, RunError, VersionWarning
from glorenz.store.folder import lock_holder, locked
from glorenz.store.reading import _with_plain_text, contradiction
from glorenz.store.writing import MAX_CHUNKS, StoreWriter, _chunk_shape
from tests.known import ROOT
from tests.support import assert_same_counts, open_plainly

FIXTURE = ROOT / "tests/store/format-1.zarr.zip"


class Killed(BaseException):
    pass


def test_xarray_alone_opens_the_cube(run):
    cube = run(t=[0.1, 0.3], alpha=[0.0125, 0.05], curve_methods="maxt")
    plain = open_plainly("study.zarr")
    assert plain["rejection_rate"].dims == ("scenario", "n", "t", "test", "alpha")
    at = {"scenario": "shift", "n": "10x15", "t": 0.3, "test": "jel", "alpha": 0.0125}
    assert plain["rejections"].sel(at).item() == cube["rejections"].sel(at).item()
    assert plain["rejections"].dtype == plain["pvalue_counts"].dtype == np.int64
    assert (plain.sel(at)["n2"].item(), plain.sel(at)["y_distribution"].item()) == (15, "chi2(5.5)")
    assert json.loads(plain.attrs["config"])["seed"] == plain.attrs["seed"] == 7
    assert_same_counts(xr.open_zarr("study.zarr", consolidated=False).load(), cube)


def test_the_store_has_what_own_code_said(run):
    def picky(x, y):
        raise ValueError("no")

    own = {"function": picky, "vectorized": False, "on_error": "undefined"}
    cube = run(curve_methods=[own], replications=3)
    assert "ValueError: no" in cube["curve_first_error"].data[0, 0, 0]
    assert open_results("study.zarr").identical(cube)


@pytest.mark.faults
def test_a_crash_at_any_file_operation_leaves_one_whole_checkpoint(run, monkeypatch):
    """Through a change of shape, a checkpoint and the closing of the store."""
    old = run("old.zarr", sizes=10, replications=100)
    middle, last = (run(f"{n}.zarr", replications=n, t=[0.2, 0.3, 0.5]) for n in (200, 300))
    states, seen, replace = [old, middle, last], [], Path.replace
    for fatal in itertools.count(0, 7):
        shutil.rmtree("study.zarr", ignore_errors=True)
        shutil.copytree("old.zarr", "study.zarr")
        cube, calls = middle.copy(deep=True), itertools.count()

        def dying(self, target, fatal=fatal, calls=calls):
            if next(calls) == fatal:
                raise Killed
            return replace(self, target)

        try:
            with monkeypatch.context() as patch:
                patch.setattr(Path, "replace", dying)
                writer = StoreWriter(Path("study.zarr"), cube)
                for name in cube:
                    cube[name].data[...] = last[name].data
                writer.checkpoint(itertools.product(range(2), range(2)))
                writer.close()
            break
        except Killed:
            found = open_results("study.zarr")
            seen.append([found.equals(state) for state in states].index(True))
    assert seen == sorted(seen)
    assert set(seen) == {0, 1, 2}
    assert open_results("study.zarr").equals(last)
    assert {f.name[0] for f in Path("study.zarr/rejections").iterdir()} == {"c", "z"}


@pytest.mark.parametrize("room", [0, 30, 45])
def test_a_full_disk_is_explained_and_loses_no_checkpoint(run, monkeypatch, room):
    first, calls, fsync = run(), itertools.count(), os.fsync

    def filling(descriptor):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(RunError, match="No space left on device. Free some space"):
            run(replications=900)
    assert (open_plainly("study.zarr")["replications"] >= first["replications"]).all()
    assert_same_counts(run(replications=900), run("fresh.zarr", replications=900))


@pytest.mark.parametrize("overwrite", [False, True])
def test_what_is_not_our_store_is_never_touched(run, overwrite):
    Path("folder").mkdir()
    Path("folder/thesis.tex").write_text("precious")
    xr.Dataset({"a": ("x", [1])}).to_zarr("other.zarr", consolidated=False)
    before = sorted(Path().rglob("*"))
    for output in "folder", "folder/thesis.tex", "other.zarr", ".":
        with pytest.raises(InputError, match="not a glorenz result store"):
            run(output, overwrite)
    assert sorted(Path().rglob("*")) == before


def test_overwriting_keeps_a_users_own_files_and_an_empty_folder_will_do(run):
    Path("study.zarr").mkdir()
    run(curve_methods="joint")
    Path("study.zarr/notes.txt").write_text("mine")
    assert "curve_test" not in run(overwrite=True, seed=1).dims
    assert Path("study.zarr/notes.txt").read_text() == "mine"
    assert not Path("study.zarr/curve_rejections").exists()


@pytest.mark.parametrize("name", ["replications", "rejection_rate", "pvalue_counts", "scenario"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(b"junk")])
def test_a_damaged_store_is_refused(run, name, harm):
    run(replications=50)
    harm(next(Path("study.zarr", name).glob("c.*")))
    with pytest.raises(InputError, match="damaged.*--overwrite"):
        open_results("study.zarr")


def refused_without_each_chunk(store):
    """The arrays whose loss of a chunk is noticed, and those whose loss is not."""
    outcomes = {True: set(), False: set()}
    for file in sorted(store.glob("*/c.*")):
        content = file.read_bytes()
        file.unlink()
        try:
            open_results(store)
            outcomes[False].add(file.parent.name)
        except InputError as error:
            outcomes["damaged" in str(error)].add(file.parent.name)
        file.write_bytes(content)
    return outcomes[True], outcomes[False]


def test_the_loss_of_any_chunk_is_noticed(run):
    apart = {"x": "chi2(4)", "y": "shift(chi2(4), 30)", "baseline": "null"}
    scenarios = {"null": {"x": "chi2(4)", "y": "chi2(4)"}, "apart": apart}
    run(replications=50, methods="cjel", curve_methods="joint", scenarios=scenarios)
    noticed, missed = refused_without_each_chunk(Path("study.zarr"))
    assert {"true_difference", "n1", "baseline", "infinite", "target_replications"} <= noticed
    assert not missed


def test_format_1_has_no_list_of_chunks_and_its_losses_are_noticed_all_the_same():
    """Nothing else in the cube tells how many statistics were infinite."""
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall("study.zarr")
    noticed, missed = refused_without_each_chunk(Path("study.zarr"))
    assert (len(noticed), missed) == (33, {"infinite"})


def test_format_1_needs_the_fingerprint_of_an_own_test_that_has_left_its_config():
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall("study.zarr")
    cube = _with_plain_text(xr.open_zarr("study.zarr").load())
    assert contradiction(cube) is None
    cube.coords["method"] = ["earlier", *cube["method"].data[1:]]  # with a blank fingerprint
    assert contradiction(cube) == "part of method_fingerprint is missing"


def test_folders_are_synced_before_and_after_the_commit(run, monkeypatch):
    cube, events, fsync, replace = run(replications=50), [], os.fsync, Path.replace
    store = Path("study.zarr").resolve()
    writer = StoreWriter(store, cube)
    folders = {folder.stat().st_ino: folder for folder in (store, *store.iterdir())}

    def syncing(descriptor):
        events.append(folders.get(os.fstat(descriptor).st_ino) if is_folder(descriptor) else None)
        fsync(descriptor)

    def is_folder(descriptor):
        return stat.S_ISDIR(os.fstat(descriptor).st_mode)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", lambda a, b: (events.append(b), replace(a, b)))
    writer.checkpoint([(0, 0)])
    commit = events.index(store / "zarr.json")
    chunks = [(i, e) for i, e in enumerate(events[:commit]) if e and e.name.startswith("c.")]
    assert chunks
    assert all(chunk.parent in events[i:commit] for i, chunk in chunks)
    assert events[commit + 1] == store


@pytest.mark.parametrize("base", [".", "study.zarr"])
def test_a_zipped_store_opens_with_or_without_its_folder(run, base):
    cube = run(replications=50)
    archive = shutil.make_archive("zipped", "zip", "." if base != "." else "study.zarr", base)
    assert open_results(archive).identical(open_results("study.zarr"))
    assert query(archive).equals(query(cube))


def test_a_zip_of_something_else_or_of_two_stores_is_explained(run):
    run("many/a.zarr", replications=50)
    shutil.copytree("many/a.zarr", "many/b.zarr")
    with pytest.raises(InputError, match="holds 2 stores. Unzip it"):
        open_results(shutil.make_archive("two", "zip", "many"))
    with pytest.raises(InputError, match="not a glorenz result store"):
        open_results(shutil.make_archive("other", "zip", "many/a.zarr/t"))


def test_a_missing_or_newer_store_is_explained(run):
    with pytest.raises(InputError, match="does not exist"):
        open_results("study.zarr")
    run()
    root = Path("study.zarr/zarr.json")
    root.write_text(re.sub(r'"format_version": \d', '"format_version": 99', root.read_text()))
    with pytest.raises(InputError, match="Upgrade glorenz"):
        run()


def test_the_lock_is_one_for_every_path_to_a_store():
    Path("real").mkdir()
    Path("link").symlink_to("real")
    with locked(Path("real")):
        assert str(os.getpid()) in lock_holder(Path("link"))
        with pytest.raises(InputError, match="in use"), locked(Path("link")):
            pass
    assert lock_holder(Path("real")) is None


@pytest.mark.parametrize("scenarios", [1, 2, 7, 9, 10, 21, 500, 20_000])
@pytest.mark.parametrize("sizes", [1, 4, 33, 100, 2000])
def test_the_number_of_chunks_is_bounded(scenarios, sizes):
    rows, columns = _chunk_shape(scenarios, sizes)
    assert -(-scenarios // rows) * -(-sizes // columns) <= MAX_CHUNKS


def test_a_store_of_many_chunks_is_written_and_extended(run):
    config = {"sizes": list(range(2, 72)), "replications": 10}
    cube = run(**config)
    assert_same_counts(open_plainly("study.zarr"), cube)
    assert len(list(Path("study.zarr/replications").glob("c.*"))) == 6
    assert run(**config | {"replications": 20}).equals(open_results("study.zarr"))


@pytest.mark.filterwarnings("ignore:Outdated")
def test_format_1_keeps_opening_and_the_random_number_rule_keeps_its_counts(run):
    """The fixture was made by the config inside it, at format version 1. Never regenerate it."""
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall("study.zarr")
    config = json.loads(open_plainly("study.zarr").attrs["config"])
    stored = open_results("study.zarr")
    assert stored.attrs["format_version"] == 4
    assert len(query(stored)) == 2 * 2 * (2 * 5 + 3) * 3
    noted = ["first_undefined", "first_infinite"]  # which format 1 did not keep
    unrevised = stored.drop_vars(noted).drop_sel(curve_test="maxt")
    assert_same_counts(run("fresh.zarr", **config), unrevised)
    with warnings.catch_warnings(action="ignore", category=VersionWarning):
        extended = run(**config | {"replications": 400})
    fresh = run("fresh.zarr", **config | {"replications": 400})
    assert_same_counts(extended, fresh.drop_vars(noted))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_written_by_xarray_opens_and_resumes(run):
    (cube := run()).to_zarr("copy.zarr")
    assert_same_counts(open_results("copy.zarr"), cube)
    assert run("copy.zarr", replications=700).equals(open_results("copy.zarr"))
