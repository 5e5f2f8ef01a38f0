"""Writing a store so that it is whole at every instant.

A rate, its counts and its labels must change together, but Zarr makes only single files atomic. So
during a run the store holds two sets of chunk files, named by two standard key encodings of Zarr
(`c.0.0` and `0.0`). A checkpoint writes the changed chunks into the set that is not in use. It then
replaces the root `zarr.json`, whose consolidated metadata names the set in use and lists its files.
That one rename is the commit, and the folders are synced before and after it. A run that is not
killed leaves only the `c.0.0` set.
"""

import contextlib
import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from glorenz.errors import RunError
from glorenz.store.damage import CHUNK_FILES
from glorenz.store.encoding import EncodedCube
from glorenz.store.root import ROOT_FILE, root_metadata

# The two sets of chunk files, by the names of their key encodings.
_USUAL, _SPARE = "default", "v2"
_OTHER = {_USUAL: _SPARE, _SPARE: _USUAL}
_CHUNK_FILES = {_USUAL: re.compile(r"c(\.\d+)+"), _SPARE: re.compile(r"\d+(\.\d+)*")}
_PARTIAL = ".partial"


class StoreWriter:
    """Replaces the store's content with a cube, and then checkpoints the cube's changes.

    The caller holds the store's lock.
    """

    def __init__(self, path: Path, cube: xr.Dataset) -> None:
        self._path = path.resolve()
        self._encoded = EncodedCube(cube)
        # For each set, the chunks that it lacks; no entry if its files are of another cube.
        self._behind: dict[str, set[str]] = {}
        with self._reporting_failure():
            if (old := root_metadata(self._path)) is None:
                self._create()
            else:
                self._replace((old.get("consolidated_metadata") or {}).get("metadata", {}))

    def checkpoint(self, cells: Iterable[tuple[int, int]]) -> None:
        """Save the present counts of these (scenario, n), and any change of attributes."""
        changed = self._encoded.refresh(cells)
        for chunks in self._behind.values():
            chunks |= changed
        with self._reporting_failure():
            self._commit(_OTHER[self._in_use])

    def close(self) -> None:
        """Leave only the usual set of files."""
        with self._reporting_failure():
            if self._in_use != _USUAL:
                self._commit(_USUAL)
            self._clear(_SPARE)

    def _create(self) -> None:
        final, self._path = self._path, self._path.with_name(f".{self._path.name}{_PARTIAL}")
        shutil.rmtree(self._path, ignore_errors=True)  # left by a run that died right here
        try:
            self._commit(_USUAL)
            self._path.rename(final)
            _sync_folder(final.parent)
        finally:
            shutil.rmtree(self._path, ignore_errors=True)
            self._path = final

    def _replace(self, old_arrays: dict[str, Any]) -> None:
        in_use = next((a["chunk_key_encoding"]["name"] for a in old_arrays.values()), _USUAL)
        folders = [folder for folder in self._path.iterdir() if folder.name in old_arrays]
        for folder in folders:  # a killed run may have left these one checkpoint behind
            self._write(folder / ROOT_FILE, json.dumps(old_arrays[folder.name]).encode())
        self._commit(_OTHER[in_use])
        for folder in folders:
            if folder.name not in self._encoded.array_metadata:
                shutil.rmtree(folder)

    def _commit(self, target: str) -> None:
        if target not in self._behind:
            self._clear(target)
            self._behind[target] = self._encoded.chunks
        files = {chunk: self._path / _file_of(chunk, target) for chunk in self._behind[target]}
        for chunk, file in sorted(files.items()):
            if (content := self._encoded.content(chunk)) is None:
                file.unlink(missing_ok=True)
            else:
                self._write(file, content, durable=True)
        for folder in {self._path, *(file.parent for file in files.values())}:
            _sync_folder(folder)  # so that a power cut cannot keep the commit and lose a chunk
        listed: dict[str, list[str]] = {}
        for chunk in sorted(self._encoded.chunks):
            array, name = _file_of(chunk, target).split("/")
            listed.setdefault(array, []).append(name)
        key_encoding = {"name": target, "configuration": {"separator": "."}}
        arrays = {
            name: metadata | {"chunk_key_encoding": key_encoding}
            for name, metadata in self._encoded.array_metadata.items()
        }
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self._encoded.attributes,
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": arrays,
                CHUNK_FILES: listed,
            },
        }
        self._write(self._path / ROOT_FILE, json.dumps(root).encode(), durable=True)
        self._in_use, self._behind[target] = target, set()
        _sync_folder(self._path)  # before the next checkpoint writes over the other set
        for name, metadata in arrays.items():  # for readers that ignore consolidated metadata
            self._write(self._path / name / ROOT_FILE, json.dumps(metadata).encode())

    def _clear(self, target: str) -> None:
        for name in self._encoded.array_metadata:
            (folder := self._path / name).mkdir(parents=True, exist_ok=True)
            for file in folder.iterdir():
                if _CHUNK_FILES[target].fullmatch(file.name):
                    file.unlink()
                elif (file.name, target) == ("c", _USUAL):  # the chunks of a copy made by xarray
                    shutil.rmtree(file)

    def _write(self, file: Path, content: bytes, *, durable: bool = False) -> None:
        partial = self._path / _PARTIAL
        with partial.open("wb") as stream:
            stream.write(content)
            if durable:  # network file systems report a full disk only now
                stream.flush()
                os.fsync(stream.fileno())
        partial.replace(file)

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with contextlib.suppress(OSError):
                (self._path / _PARTIAL).unlink()
            raise RunError(
                f"Cannot write to {self._path}: {error.strerror}. Free some space, or mend the "
                "cause, and run again. The last checkpoint is intact."
            ) from None


def _file_of(chunk: str, target: str) -> str:
    return chunk if target == _USUAL else chunk.replace("/c.", "/")


def _sync_folder(folder: Path) -> None:
    """Put the folder's renames on disk, where the system has a way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)
