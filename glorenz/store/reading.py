"""Opening a result store, and telling whether it has lost files."""

import contextlib
import json
import os
import zipfile
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.folder import ROOT_FILE, parse_root, root_metadata
from glorenz.store.migration import READABLE_FORMATS, current
from glorenz.store.schema import FORMAT_VERSION, POINTWISE, WHOLE_CURVE, families

StorePath: TypeAlias = str | os.PathLike[str]

_ATTEMPTS = 50
_MOST_UNZIPPED = 4e9  # bytes


def open_results(path: StorePath) -> xr.Dataset:
    """Load a study's cube into memory, as of one checkpoint. This works during a run too.

    Parameters
    ----------
    path : path
        The store's folder, or a zip file of it. A store that has lost a file raises `InputError`.

    Returns
    -------
    xarray.Dataset
        With `rejection_rate`, `mc_se`, `replications` and more, along `scenario`, `n`, `t`,
        `method` and `alpha`. Select a method with `test`. docs/store.md lists every variable.

    Examples
    --------
    ::

        cube = glorenz.open_results("results/paper.zarr")
        cube.rejection_rate.sel(test="jel", alpha=0.05).mean("t")
    """
    store = Path(path).expanduser()
    try:
        files = _unzipped(store) if zipfile.is_zipfile(store) else _snapshot(store)
        problem = missing_file(json.loads(files[ROOT_FILE]), files)
        problem = problem or contradiction(cube := _decode(files))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each layer under xarray has its own errors for a bad file
        problem = f"{type(error).__name__}: {error}"
    if problem:
        raise InputError(
            f"The store {store} is damaged ({problem}). If it is a copy, copy it again while no "
            "run writes to it. Otherwise rerun the study with --overwrite."
        )
    return current(cube)


def _check_root(store: Path, metadata: dict[str, Any] | None) -> dict[str, Any]:
    if metadata is None:
        what = "is not a glorenz result store" if store.exists() else "does not exist"
        raise InputError(
            f"{store} {what}. Give the folder that a run wrote, like results/paper.zarr."
        )
    if (version := metadata["attributes"].get("format_version")) not in READABLE_FORMATS:
        raise InputError(
            f"{store} has format version {version}, and this glorenz reads up to {FORMAT_VERSION}. "
            "Upgrade glorenz."
        )
    return metadata


def _checkpoint_id(store: Path) -> tuple[int, int] | None:
    try:
        with (store / ROOT_FILE).open("rb") as file:  # opening makes NFS refresh its cache
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _snapshot(store: Path) -> dict[str, bytes]:
    """The store's files as of one checkpoint. They are read again if another comes meanwhile."""
    for _ in range(_ATTEMPTS):
        before = _checkpoint_id(store)
        metadata = _check_root(store, root_metadata(store))
        files = {ROOT_FILE: json.dumps(metadata).encode()}
        for name in metadata["consolidated_metadata"]["metadata"]:
            for folder, _, names in os.walk(store / name):  # a copy by xarray nests its chunks
                for file in (Path(folder, each) for each in names):
                    with contextlib.suppress(FileNotFoundError):  # of the set that is not in use
                        files[file.relative_to(store).as_posix()] = file.read_bytes()
        if _checkpoint_id(store) == before:
            return files
    raise InputError(f"{store} changes faster than it can be read. Try again after the run.")


def _unzipped(store: Path) -> dict[str, bytes]:
    """The files of a zipped store. The zip may hold the store's folder, or only its content."""
    with zipfile.ZipFile(store) as archive:
        members = {m.filename.replace("\\", "/"): m for m in archive.infolist() if not m.is_dir()}
        if sum(member.file_size for member in members.values()) > _MOST_UNZIPPED:
            raise InputError(f"{store} unzips to more than 4 GB, which no store does.")
        folders = [n.removesuffix(ROOT_FILE) for n in members if n.split("/")[-1] == ROOT_FILE]
        roots = {
            f: root for f in folders if (root := parse_root(archive.read(members[f + ROOT_FILE])))
        }
        if len(roots) > 1:
            raise InputError(f"{store} holds {len(roots)} stores. Unzip it, and name one of them.")
        folder, metadata = next(iter(roots.items()), ("", None))
        _check_root(store, metadata)
        return {
            name.removeprefix(folder): archive.read(member)
            for name, member in members.items()
            if name.startswith(folder)
        }


def _decode(files: dict[str, bytes]) -> xr.Dataset:
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    memory = MemoryStore(
        {key: Buffer.from_bytes(raw) for key, raw in files.items()}, read_only=True
    )
    cube = xr.open_zarr(memory, chunks=None, consolidated=True, zarr_format=3).load()
    text = {
        name: (variable.dims, variable.to_numpy().astype(object), variable.attrs)
        for name, variable in cube.variables.items()
        if variable.dtype.kind in "OTU"
    }
    return cube.assign(text).drop_encoding()


# Zarr reads a missing chunk as zeros, NaN or blanks, so the rest of this module looks for losses.

# The key of the writer's list of chunk files. The list lies within the consolidated metadata, so a
# program that chunks the arrays anew also drops the list.
CHUNK_FILES = "chunk_files"

_NEVER_BLANK = ("x_distribution", "y_distribution", "x_fingerprint", "y_fingerprint")


def missing_file(root: dict[str, Any], files: Container[str]) -> str | None:
    """The first chunk that the root metadata lists and `files` lacks."""
    listed = root["consolidated_metadata"].get(CHUNK_FILES, {})
    paths = (f"{array}/{name}" for array, names in listed.items() for name in names)
    return next((f"the file {path} is missing" for path in paths if path not in files), None)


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
    for name in _NEVER_BLANK:
        yield name, cube[name].data != ""
    for name in "n1", "n2":
        yield name, cube[name].data > 0


def _check_counts(cube: xr.Dataset) -> Checks:
    levels = cube["pvalue_edge"].to_numpy().searchsorted(cube["alpha"].to_numpy())
    for family in families(cube, "test"):
        prefix = family.prefix
        cumulative = cube[f"{prefix}pvalue_counts"].data.cumsum(axis=-1)
        done = cube[f"{prefix}replications"].data
        yield "the counts", cumulative[..., -1] + cube[f"{prefix}undefined"].data == done
        rejections = cumulative.take(levels, axis=-1, mode="clip")
        yield f"{prefix}rejections", cube[f"{prefix}rejections"].data == rejections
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
    for family, key in (POINTWISE, "methods"), (WHOLE_CURVE, "curve_methods"):
        if config.get(key) and family.method_dim in cube.dims:
            name = f"{family.prefix}target_replications"
            targets = cube[name].isel(cells)
            yield name, targets.data.any(axis=tuple(range(2, targets.ndim)))
