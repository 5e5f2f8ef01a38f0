"""Saving a finished cube as a store, in a folder or at a URL, whole or not at all.

An upload works as writing.py describes: the chunks go first, into the set of files that no store
there uses, and the root file commits them. So an interrupted upload leaves the old store, or none.
"""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from glorenz.errors import InputError, RunError
from glorenz.store.folder import ROOT_FILE, UPLOAD_MARK, holds_store, locked, parse_root
from glorenz.store.writing import EncodedCube, StoreWriter, is_in_set, unused_set
from glorenz.urls import Remote


def check_target(
    target: Path | Remote, sources: Sequence[Path | Remote], action: str, *, overwrite: bool
) -> None:
    """Refuse a place whose content must be kept. `action` is what is done with the sources."""
    for source in sources:
        if _lies_in(target, source) and _lies_in(source, target):
            raise InputError(f"{target} is the store that is being {action}. Choose another name.")
        if _lies_in(target, source):
            raise InputError(
                f"{target} lies within {source}, which is being {action}. Choose another place."
            )
    if _holds_store(target) and not overwrite:
        raise InputError(
            f"{target} already holds a store. Choose another name, or add --overwrite."
        )


def save_store(target: Path | Remote, cube: xr.Dataset) -> None:
    """Write the cube to a place that `check_target` has passed."""
    if isinstance(target, Remote):
        _upload(target, cube)
        return
    with locked(target):
        writer = StoreWriter(target, cube, on_failure="Any store that was there is intact.")
        with contextlib.suppress(RunError):  # the store is whole now, and closing only tidies it
            writer.close()


def _lies_in(inner: Path | Remote, outer: Path | Remote) -> bool:
    """Whether the one is the other, or lies within it."""
    if isinstance(inner, Remote) or isinstance(outer, Remote):
        return isinstance(inner, Remote) and isinstance(outer, Remote) and outer.contains(inner)
    if not outer.exists():
        return False
    inner = inner.resolve()
    return any(path.exists() and path.samefile(outer) for path in (inner, *inner.parents))


def _holds_store(target: Path | Remote) -> bool:
    """True for our store, False where one can be made. Anything else there is an error."""
    if isinstance(target, Remote):
        names = target.names()
        if _root_at(target, names) is not None:
            return True
        if not names or UPLOAD_MARK in names:
            return False
    else:
        with contextlib.suppress(InputError):
            return holds_store(target)
    raise InputError(f"{target} exists and is not a glorenz store. Choose another name.")


def _root_at(target: Remote, names: set[str]) -> dict[str, Any] | None:
    return parse_root(target.read(ROOT_FILE) or b"") if ROOT_FILE in names else None


def _upload(target: Remote, cube: xr.Dataset) -> None:
    present = target.names()
    old_root = _root_at(target, present) or {}
    old_arrays = (old_root.get("consolidated_metadata") or {}).get("metadata", {})
    file_set = unused_set(old_arrays)
    encoded = EncodedCube(cube)
    root = encoded.root(file_set)
    arrays = root["consolidated_metadata"]["metadata"]
    chunks = encoded.files(file_set)
    # These copies serve readers that ignore consolidated metadata.
    copies = {f"{name}/{ROOT_FILE}": json.dumps(array).encode() for name, array in arrays.items()}

    if old_root:  # a user's own files beside the arrays are kept
        ours = {name for name in present if name.partition("/")[0] in old_arrays | arrays}
        leftovers = {name for name in ours if is_in_set(name, file_set)}
        before_commit, after_commit = chunks, copies
    else:
        ours = leftovers = present - {UPLOAD_MARK}
        before_commit, after_commit = chunks | copies, {}
        target.write(b"", UPLOAD_MARK)
        present.add(UPLOAD_MARK)

    try:
        target.remove(leftovers)  # or Zarr would read one where a blank chunk has no file
        target.write_all(before_commit)
    except BaseException:
        with contextlib.suppress(InputError, RunError):  # the connection may be gone
            uploaded = target.names()
            target.remove(uploaded & before_commit.keys())
            target.remove(uploaded & {UPLOAD_MARK})  # last, in case the other removals fail
        raise
    target.write(json.dumps(root).encode(), ROOT_FILE)  # the commit
    target.write_all(after_commit)
    target.remove(ours - leftovers - copies.keys())
    target.remove(present & {UPLOAD_MARK})
