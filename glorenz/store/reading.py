"""Opening a result store, and telling whether it has lost files."""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.cube import from_cube, to_cube, without_kept
from glorenz.store.fetching import Files, fetch_files, fetch_root
from glorenz.store.folder import CHECKSUM, CHUNK_FILES, KEPT_FILES, ROOT_FILE, checksum_of
from glorenz.store.migration import current
from glorenz.store.privacy import without_secrets
from glorenz.store.table import ResultTable
from glorenz.summaries.bins import counts_up_to
from glorenz.summaries.kept import AXIS
from glorenz.urls import Remote, locate

StorePath: TypeAlias = str | os.PathLike[str]


def open_results(path: StorePath, *, kept: bool = False) -> xr.Dataset:
    """Load a study's cube into memory, as of one checkpoint. This works during a run too.

    Parameters
    ----------
    path : path or URL
        The store's folder, or a zip file of it. A URL, like "https://..." or "s3://...", needs the
        extra `remote`. A store with a lost or stale file raises `InputError`.
    kept : bool
        Also load the values that the config's `keep` has stored, which may be many.

    Returns
    -------
    xarray.Dataset
        With `rejection_rate`, `mc_se`, `replications` and more, along `scenario`, `n`, `t`,
        `test` and `alpha`. docs/store.md lists every variable.

    Examples
    --------
    ::

        cube = glorenz.open_results("results/paper.zarr")
        cube.rejection_rate.sel(test="jel", alpha=0.05).mean("t")
    """
    cube = to_cube(table_of(path, kept=kept))
    return cube if kept else without_kept(cube)


def table_of(results: StorePath | xr.Dataset | ResultTable, *, kept: bool = True) -> ResultTable:
    """Of a store, or of the cube that a user has opened. `kept` is as for `read_table`."""
    if isinstance(results, ResultTable):
        return results
    if isinstance(results, xr.Dataset):
        if "pvalue_counts" not in results or results["pvalue_counts"].ndim != 5:
            raise InputError("Pass the whole cube from open_results, and choose with `where=`.")
        return from_cube(current(_with_plain_text(results.compute())))
    if isinstance(results, list | tuple | set):
        raise InputError(
            "Give one store, not a list. To read several as one, join them first with "
            "glorenz.merge(stores, out)."
        )
    return read_table(locate(results), kept=kept)


def read_table(store: Path | Remote, *, kept: bool = True) -> ResultTable:
    """Of a store that has been located.

    Without `kept`, it says how many values are kept but has none, so it must not be written out.
    """
    with _reporting_damage(store):
        files = fetch_files(store, kept=kept)
        cube = _decode(_verified(files, store, kept), kept)
        if problem := contradiction(cube):
            raise _damaged(store, problem)
    return without_secrets(from_cube(current(cube)))


def read_attributes(store: Path | Remote) -> dict[str, Any]:
    """The cube's attributes, as its format has them. No array is decoded."""
    with _reporting_damage(store):
        return fetch_root(store)["attributes"]


@contextlib.contextmanager
def _reporting_damage(store: Path | Remote) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each layer under xarray has its own errors for a bad file
        raise _damaged(store, f"{type(error).__name__}: {error}") from None


def _damaged(store: Path | Remote, problem: str) -> InputError:
    return InputError(
        f"The store {store} is damaged ({problem}). If it is a copy, copy it again while no "
        "run writes to it, and clear any cache that serves it. Otherwise rerun the study with "
        "--overwrite."
    )


def _decode(files: Files, kept: bool) -> xr.Dataset:
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    memory = MemoryStore(
        {key: Buffer.from_bytes(raw) for key, raw in files.items()}, read_only=True
    )
    cube = xr.open_zarr(memory, chunks=None, consolidated=True, zarr_format=3)
    if not kept:
        cube = cube.isel({AXIS: slice(0)}, missing_dims="ignore")
    return _with_plain_text(cube.load()).drop_encoding()


def _with_plain_text(cube: xr.Dataset) -> xr.Dataset:
    text = {
        name: (variable.dims, variable.to_numpy().astype(object), variable.attrs)
        for name, variable in cube.variables.items()
        if variable.dtype.kind in "TU"
    }
    return cube.assign(text)


# Zarr reads a missing chunk as zeros, NaN or blanks, so the rest of this module looks for losses.


def _verified(files: Files, store: Path | Remote, kept: bool) -> Files:
    """Just the files that the root file lists, which must all be there and have its checksum."""
    consolidated = json.loads(files[ROOT_FILE])["consolidated_metadata"]
    if CHUNK_FILES not in consolidated:
        return files
    listed = consolidated[CHUNK_FILES]
    paths = [f"{array}/{name}" for array, names in listed.items() for name in names]
    kept_files = consolidated.get(KEPT_FILES, {}) if kept else {}
    if missing := [path for path in (*paths, *kept_files) if path not in files]:
        raise _damaged(store, f"the file {missing[0]} is missing")
    chunks = {path: files[path] for path in paths}
    is_changed = CHECKSUM in consolidated and consolidated[CHECKSUM] != checksum_of(chunks)
    if is_changed or any(zlib.crc32(files[path]) != crc for path, crc in kept_files.items()):
        raise _damaged(store, "its checksum is wrong, so a file is changed or out of date")
    return {path: files[path] for path in (ROOT_FILE, *paths, *kept_files)}


def contradiction(cube: xr.Dataset) -> str | None:
    """A loss that shows because the variables disagree. This needs no list of the files."""
    checks = [_check_labels, _check_counts]
    if cube.attrs["format_version"] == 1:  # it has no list of its files, so more must be checked
        checks += [_check_methods, _check_truth, _check_config]
    for check in checks:
        for what, holds in check(cube):
            if not np.all(holds):
                return f"part of {what} is missing"
    return None


# What each check is about, and truth values that must all hold.
Checks = Iterator[tuple[str, Any]]


def _check_labels(cube: xr.Dataset) -> Checks:
    for name, index in cube.indexes.items():
        yield str(name), index.is_unique and not index.hasnans and "" not in index
    samples = [("x", "n1"), ("y", "n2")][: cube.attrs.get("samples", 2)]
    for side, size in samples:
        for name in f"{side}_distribution", f"{side}_fingerprint":
            yield name, cube[name].data != ""
        yield size, cube[size].data > 0


def _check_counts(cube: xr.Dataset) -> Checks:
    levels = cube["pvalue_edge"].to_numpy().searchsorted(cube["alpha"].to_numpy())
    for prefix in (prefix for prefix in ("", "curve_") if f"{prefix}replications" in cube):
        counts, done = cube[f"{prefix}pvalue_counts"].data, cube[f"{prefix}replications"].data
        yield "the counts", counts.sum(axis=-1) + cube[f"{prefix}undefined"].data == done
        rejections = cube[f"{prefix}rejections"].data
        yield f"{prefix}rejections", rejections == counts_up_to(counts, levels)
        for name in f"{prefix}rejection_rate", f"{prefix}mc_se":
            yield name, np.isnan(cube[name].data).any(axis=-1) == (done == 0)
        yield f"{prefix}software", cube[f"{prefix}software"].data[done > 0] != 0


def _check_methods(cube: xr.Dataset) -> Checks:
    """Format 1 has a fingerprint for each own test, and a grid for each whole-curve test."""
    is_own = ~cube["method"].isin(["adf", "jel", "ajel", "cjel", "perm"]).data
    yield "method_fingerprint", cube["method_fingerprint"].data[is_own] != ""
    if "curve_grid" in cube.coords:
        yield "curve_grid", cube["curve_grid"].data != ""


def _check_truth(cube: xr.Dataset) -> Checks:
    """Format 1 knows the curve of every population but a sampler's, at every t of the config."""
    config = json.loads(cube.attrs["config"])
    is_in_config = cube["scenario"].isin(list(config["scenarios"])).data
    populations = np.stack([cube["x_distribution"], cube["y_distribution"]], axis=1).astype(str)
    is_sampler = np.char.find(populations, "sampler(") >= 0
    curves = cube["true_curve"].data
    has_curve = is_in_config[:, None] & ~is_sampler
    yield "true_curve", curves[has_curve, 0] == 0  # a curve starts at 0, and a lost one at NaN

    are_same = cube["x_fingerprint"].data == cube["y_fingerprint"].data
    has_both_curves = is_in_config & np.isfinite(curves).all(axis=(1, 2))
    yield "true_difference", ~np.isnan(cube["true_difference"].data[are_same | has_both_curves])


def _check_config(cube: xr.Dataset) -> Checks:
    """Format 1 has a target for each entry of its config, and that config's labels."""
    config = json.loads(cube.attrs["config"])
    scenarios = config["scenarios"]
    baselines = dict(zip(cube["scenario"].data, cube["baseline"].data, strict=True))
    yield "baseline", [baselines.get(s, "?") != "" for s in scenarios if "baseline" in scenarios[s]]
    cells = {
        "scenario": cube["scenario"].isin(list(scenarios)).data,
        "n": cube["n"].isin([f"{n1}x{n2}" for n1, n2 in config["sizes"]]).data,
    }
    for prefix in "", "curve_":
        if config.get(f"{prefix}methods") and f"{prefix}method" in cube.dims:
            name = f"{prefix}target_replications"
            targets = cube[name].isel(cells)
            yield name, targets.data.any(axis=tuple(range(2, targets.ndim)))
