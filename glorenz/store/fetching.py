"""Getting the files of a store, as of one checkpoint, from a folder, a zip file or a URL."""

import contextlib
import io
import itertools
import json
import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from glorenz.errors import InputError
from glorenz.store.cube import FORMAT_VERSION
from glorenz.store.folder import (
    CHUNK_FILES,
    COUNTED_BY,
    KEPT_FILES,
    ROOT_FILE,
    UPLOAD_MARK,
    parse_root,
    root_metadata,
)
from glorenz.store.migration import READABLE_FORMATS
from glorenz.urls import MOST_BYTES, Remote

Files: TypeAlias = dict[str, bytes]  # by their names within the store, like `rejections/c.0.0.0`
Root: TypeAlias = dict[str, Any]  # the content of the root file

_FOLDER_ATTEMPTS, _URL_ATTEMPTS = 50, 10
_MOST_FILES = 100_000  # at a URL


def fetch_files(store: Path | Remote, *, kept: bool = True) -> Files:
    """The root file and the chunk files. A chunk that the store has lost is left out.

    Without `kept`, so are the chunks of the kept values.
    """
    if isinstance(store, Remote):
        return _from_url(store, kept)
    if zipfile.is_zipfile(store):
        return _from_zip(store, store, kept)
    return _from_folder(store, kept)


def _skipped_arrays(root: Root, kept: bool) -> set[str]:
    arrays = {} if kept else root["consolidated_metadata"]["metadata"]
    return {name for name, array in arrays.items() if COUNTED_BY in array.get("attributes", {})}


def fetch_root(store: Path | Remote) -> Root:
    """Only the root file, where it can be had without the others."""
    if isinstance(store, Remote):
        root = parse_root(store.read_if_there(ROOT_FILE) or b"")
    else:
        root = root_metadata(store) if store.is_dir() else None
    if root:
        return _checked(root, store)
    # It is a zip file, or else this says what is wrong.
    return json.loads(fetch_files(store, kept=False)[ROOT_FILE])


def _checked(root: Root | None, store: Path | Remote, *, exists: bool = True) -> Root:
    if root is None:
        what = "is not a glorenz result store" if exists else "does not exist"
        raise InputError(
            f"{store} {what}. Give the folder that a run wrote, like results/paper.zarr."
        )
    version = root["attributes"].get("format_version")
    if version not in READABLE_FORMATS:
        raise InputError(
            f"{store} has format version {version}, and this glorenz reads up to {FORMAT_VERSION}. "
            "Upgrade glorenz."
        )
    return root


def _changes_too_fast(store: Path | Remote) -> InputError:
    return InputError(f"{store} changes faster than it can be read. Try again after the run.")


def _from_folder(store: Path, kept: bool) -> Files:
    """The files are read again if a checkpoint comes meanwhile."""
    for _ in range(_FOLDER_ATTEMPTS):
        before = _checkpoint_id(store)
        root = _checked(root_metadata(store), store, exists=store.exists())
        files = {ROOT_FILE: json.dumps(root).encode()}
        for array in root["consolidated_metadata"]["metadata"].keys() - _skipped_arrays(root, kept):
            for folder, _, names in os.walk(store / array):  # a copy by xarray nests its chunks
                for file in (Path(folder, name) for name in names):
                    with contextlib.suppress(FileNotFoundError):  # of the set that is not in use
                        files[file.relative_to(store).as_posix()] = file.read_bytes()
        if _checkpoint_id(store) == before:
            return files
    raise _changes_too_fast(store)


def _checkpoint_id(store: Path) -> tuple[int, int] | None:
    try:
        with (store / ROOT_FILE).open("rb") as file:  # opening makes NFS refresh its cache
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _from_zip(zipped: Path | io.BytesIO, store: Path | Remote, kept: bool) -> Files:
    """The zip may hold the store's folder, or only its content."""
    with zipfile.ZipFile(zipped) as archive:
        members = {m.filename.replace("\\", "/"): m for m in archive.infolist() if not m.is_dir()}
        if sum(member.file_size for member in members.values()) > MOST_BYTES:
            raise InputError(f"{store} unzips to more than 4 GB, which no store does.")
        roots = {}
        for name, member in members.items():
            if name.split("/")[-1] == ROOT_FILE and (root := parse_root(archive.read(member))):
                roots[name.removesuffix(ROOT_FILE)] = root
        if len(roots) > 1:
            raise InputError(f"{store} holds {len(roots)} stores. Unzip it, and name one of them.")
        folder, root = next(iter(roots.items()), ("", None))
        skipped = tuple(f"{folder}{name}/" for name in _skipped_arrays(_checked(root, store), kept))
        return {
            name.removeprefix(folder): archive.read(member)
            for name, member in members.items()
            if name.startswith(folder) and not name.startswith(skipped)
        }


def _from_url(store: Remote, kept: bool) -> Files:
    """The files are read again if a run or an upload changes the root file meanwhile."""
    if store.suffix == ".zip":  # a link that is signed for this one file is refused for any other
        return _from_file_at(store, kept)
    content = store.read_if_there(ROOT_FILE)
    for _ in range(_URL_ATTEMPTS):
        root = parse_root(content or b"")
        if content is None or root is None:
            if store.read_if_there(UPLOAD_MARK) == b"":
                raise InputError(
                    f"{store} is an upload that was interrupted, or is still going on. Wait for "
                    "it, or write it again."
                )
            return _from_file_at(store, kept)
        names = list(itertools.islice(_chunk_files(_checked(root, store), kept), _MOST_FILES + 1))
        if len(names) > _MOST_FILES:
            raise InputError(f"{store} has more than {_MOST_FILES:,} files, which no store does.")
        files = {ROOT_FILE: content} | store.read_all(names)
        # A refusal is an error here, or a link that has expired meanwhile would give blank chunks.
        content = store.read(ROOT_FILE)
        if content == files[ROOT_FILE]:
            missing = [name for name in names if name not in files]
            if missing and CHUNK_FILES in root["consolidated_metadata"]:
                store.read(missing[0])  # it must be there, so say if it is refused
            return files
    raise _changes_too_fast(store)


def _from_file_at(store: Remote, kept: bool) -> Files:
    """A URL that is no store's folder may be a zip file, whatever its name."""
    content = store.read()
    zipped = io.BytesIO(content or b"")
    if not zipfile.is_zipfile(zipped):
        if store.suffix != ".zip":
            store.read(ROOT_FILE)  # if this is refused, there may be a store after all
        _checked(None, store, exists=content is not None or store.is_folder())
    return _from_zip(zipped, store, kept)


def _chunk_files(root: Root, kept: bool) -> Iterator[str]:
    """The names to ask for. They come from the root file, as a web server lists no folder."""
    consolidated = root["consolidated_metadata"]
    if CHUNK_FILES in consolidated:
        for array, names in consolidated[CHUNK_FILES].items():
            yield from (f"{array}/{name}" for name in names)
        if kept:
            yield from consolidated.get(KEPT_FILES, ())
        return

    # Format 1 and copies by xarray have no list, so every chunk that could exist is asked for.
    for array, metadata in consolidated["metadata"].items():
        chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        lengths = zip(metadata["shape"], chunk_shape, strict=True)
        counts = [min(math.ceil(whole / max(chunk, 1)), _MOST_FILES) for whole, chunk in lengths]
        encoding = metadata["chunk_key_encoding"]
        is_default = encoding["name"] == "default"
        separator = encoding.get("configuration", {}).get("separator", "/" if is_default else ".")
        for position in itertools.product(*map(range, counts)):
            steps = ["c", *position] if is_default else position or [0]
            yield f"{array}/{separator.join(map(str, steps))}"
