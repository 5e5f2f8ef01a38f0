"""Opening a result store."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.schema import FORMAT_VERSION, families

StorePath: TypeAlias = str | os.PathLike[str]

ROOT_FILE = "zarr.json"
_ATTEMPTS = 50


def open_results(path: StorePath) -> xr.Dataset:
    """Load a study's cube into memory, as of one checkpoint. This works during a run too.

    docs/store.md lists the dimensions and variables.
    """
    store = Path(path).expanduser()
    try:
        cube = _decode(_snapshot(store))
        problem = _inconsistency(cube)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each layer under xarray has its own errors for a bad file
        problem = f"{type(error).__name__}: {error}"
    if problem:
        raise InputError(
            f"The store {store} is damaged ({problem}). If it is a copy, copy it again while no "
            "run writes to it. Otherwise rerun the study with --overwrite."
        )
    return cube


def root_metadata(store: Path) -> dict[str, Any] | None:
    """The content of the root `zarr.json` if the folder is a glorenz store, or else None."""
    try:
        metadata = json.loads((store / ROOT_FILE).read_bytes())
        return metadata if metadata["attributes"]["glorenz_store"] is True else None
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        return None
    except OSError as error:
        raise InputError(f"Cannot read {store}: {error.strerror}.") from None


def _checked_metadata(store: Path) -> dict[str, Any]:
    if (metadata := root_metadata(store)) is None:
        what = "is not a glorenz result store" if store.exists() else "does not exist"
        raise InputError(
            f"{store} {what}. Give the folder that a run wrote, like results/paper.zarr."
        )
    if (version := metadata["attributes"].get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{store} has format version {version}, and this glorenz reads {FORMAT_VERSION}. "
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
    """The store's files, read between two checkpoints. They are compressed, so that is quick."""
    for _ in range(_ATTEMPTS):
        before, metadata = _checkpoint_id(store), _checked_metadata(store)
        files = {ROOT_FILE: json.dumps(metadata).encode()}
        for name in metadata["consolidated_metadata"]["metadata"]:
            for folder, _, names in os.walk(store / name):  # a copy by xarray nests its chunks
                for file in (Path(folder, each) for each in names):
                    with contextlib.suppress(FileNotFoundError):  # of the set that is not in use
                        files[file.relative_to(store).as_posix()] = file.read_bytes()
        if _checkpoint_id(store) == before:
            return files
    raise InputError(f"{store} changes faster than it can be read. Try again after the run.")


def _decode(files: dict[str, bytes]) -> xr.Dataset:
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    memory = MemoryStore(
        {key: Buffer.from_bytes(raw) for key, raw in files.items()}, read_only=True
    )
    cube = xr.open_zarr(memory, chunks=None, consolidated=True, zarr_format=3).load()
    text = {
        name: (coordinate.dims, coordinate.to_numpy().astype(object))
        for name, coordinate in cube.coords.items()
        if coordinate.dtype.kind in "OTU"
    }
    return cube.assign_coords(text).drop_encoding()


def _inconsistency(cube: xr.Dataset) -> str | None:
    """Zarr reads a missing file as zeros, so check that the counts still add up."""
    if not all(index.is_unique and "" not in index for index in cube.indexes.values()):
        return "some labels are missing"
    for family in families(cube):
        part = {name: cube[stored].to_numpy() for name, stored in family.variables.items()}
        cumulative, done = part["pvalue_counts"].cumsum(axis=-1), part["replications"]
        levels = cube["pvalue_edge"].to_numpy().searchsorted(cube["alpha"].to_numpy())
        if not (
            np.array_equal(cumulative[..., -1] + part["undefined"], done)
            and np.array_equal(cumulative.take(levels, axis=-1, mode="clip"), part["rejections"])
            and np.array_equal(
                np.isnan(part["rejection_rate"] + part["mc_se"]).any(axis=-1), done == 0
            )
        ):
            return "its counts do not add up"
    return None
