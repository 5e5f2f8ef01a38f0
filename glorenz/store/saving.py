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
from glorenz.output.files import write_file
from glorenz.output.inputs import is_same_place, lies_in
from glorenz.store.folder import (
    ROOT_FILE,
    UPLOAD_MARK,
    holds_store,
    locked,
    parse_root,
    root_metadata,
)
from glorenz.store.writing import EncodedCube, StoreWriter, is_in_set, unused_set
from glorenz.urls import Remote, partial_name


def check_target(
    target: Path | Remote, sources: Sequence[Path | Remote], action: str, *, overwrite: bool
) -> None:
    """Refuse a place whose content must be kept. `action` is what is done with the sources."""
    is_source = InputError(f"{target} is the store that is being {action}. Choose another name.")
    for source in sources:
        if is_same_place(target, source):
            raise is_source
        if lies_in(target, source):
            raise InputError(
                f"{target} lies within {source}, which is being {action}. Choose another place."
            )
        if lies_in(source, target):
            raise InputError(
                f"{target} holds {source}, which is being {action}. Choose another place."
            )
    root = _store_at(target)
    if root is None:
        return
    if "part" in root["attributes"]:
        # The shell puts the first part there if the name of the new store is left out.
        example = "merge OUT STORE..." if action == "merged" else "export STORE OUT"
        raise InputError(
            f"{target} is one part of a study, and writing there would discard its results. "
            f"Name a new store, as OUT in: glorenz-sim {example}"
        )
    if not overwrite:
        raise InputError(
            f"{target} already holds a store. Choose another name, or add --overwrite."
        )
    if _is_among(target, sources):
        raise is_source


def save_store(target: Path | Remote, cube: xr.Dataset) -> None:
    """Write the cube to a place that `check_target` has passed."""
    if isinstance(target, Remote):
        _upload(target, cube)
        return
    with locked(target):
        writer = StoreWriter(target, cube, on_failure="Any store that was there is intact.")
        with contextlib.suppress(RunError):  # the store is whole now, and closing only tidies it
            writer.close()


def _store_at(target: Path | Remote) -> dict[str, Any] | None:
    """The root metadata of our store, or None where one can be made. Anything else is an error."""
    if isinstance(target, Remote):
        names = target.names()
        root = _root_at(target, names)
        if root or not names or UPLOAD_MARK in names:
            return root
    else:
        with contextlib.suppress(InputError):
            return root_metadata(target) if holds_store(target) else None
    raise InputError(f"{target} exists and is not a glorenz store. Choose another name.")


def _is_among(target: Path | Remote, sources: Sequence[Path | Remote]) -> bool:
    """Whether a source is the target by another way, as when a web server shows its folder.

    The names cannot tell, so a file is put into the target and looked for in each source.
    """
    others = [each for each in sources if isinstance(each, Remote) or isinstance(target, Remote)]
    if not others:
        return False
    name = partial_name()
    mark = name.encode()
    if isinstance(target, Remote):
        target.write(mark, name)
    else:
        write_file(target / name, mark)
    try:
        return any(_content_of(source, name) == mark for source in others)
    finally:
        if isinstance(target, Remote):
            target.remove({name})
        else:
            (target / name).unlink()


def _content_of(store: Path | Remote, name: str) -> bytes | None:
    with contextlib.suppress(InputError, OSError):  # a zip file has no files to be asked for
        return store.read(name) if isinstance(store, Remote) else (store / name).read_bytes()
    return None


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
    _commit(target, json.dumps(root).encode())
    target.write_all(after_commit)
    target.remove(ours - leftovers - copies.keys())
    target.remove(present & {UPLOAD_MARK})


def _commit(target: Remote, root: bytes) -> None:
    """Write the root file and read it back, because some storage keeps the old one in silence.

    Both sets of chunks stay after a failure, as it is not known which root file will last.
    """
    target.write(root, ROOT_FILE)
    if target.read(ROOT_FILE) != root:
        raise RunError(
            f"Cannot write {target}: the storage did not replace its root file. Any store that "
            "was there is intact. Remove it first, or choose another name."
        )
