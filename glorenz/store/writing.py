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
import math
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from glorenz.errors import RunError
from glorenz.output.files import rename_over
from glorenz.store.folder import (
    CHECKSUM,
    CHUNK_FILES,
    COUNTED_BY,
    KEPT_FILES,
    ROOT_FILE,
    checksum_of,
    root_metadata,
)

# The two sets of chunk files, by the names of their key encodings.
_USUAL, _SPARE = "default", "v2"
_OTHER = {_USUAL: _SPARE, _SPARE: _USUAL}
_CHUNK_NAMES = {_USUAL: re.compile(r"c(\.\d+)+"), _SPARE: re.compile(r"\d+(\.\d+)*")}
_PARTIAL = ".partial"


class StoreWriter:
    """Replaces the store's content with a cube, and then checkpoints the cube's changes.

    The caller holds the store's lock. `on_failure` tells the user what a failed write leaves.
    """

    def __init__(
        self, path: Path, cube: xr.Dataset, on_failure: str = "The last checkpoint is intact."
    ) -> None:
        self._path = path.resolve()
        self._on_failure = on_failure
        self._encoded = EncodedCube(cube)
        # For each set of files, the chunks that have changed since it was written. A set has no
        # entry while its files are those of another cube.
        self._outdated: dict[str, set[str]] = {}
        with self._reporting_failure():
            old_root = root_metadata(self._path)
            if old_root is None:
                self._create()
            else:
                consolidated = old_root.get("consolidated_metadata") or {}
                self._replace(consolidated.get("metadata", {}))

    def checkpoint(self, cells: Iterable[tuple[int, int]]) -> None:
        """Save the present counts of these (scenario, n), and any change of attributes."""
        changed = self._encoded.refresh(cells)
        for chunks in self._outdated.values():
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
        """Write a new store under a hidden name, so that it appears whole or not at all."""
        final = self._path
        self._path = final.with_name(f".{final.name}{_PARTIAL}")
        shutil.rmtree(self._path, ignore_errors=True)  # left by a run that died right here
        try:
            self._commit(_USUAL)
            self._path.rename(final)
            _sync_folder(final.parent)
        finally:
            shutil.rmtree(self._path, ignore_errors=True)
            self._path = final

    def _replace(self, old_arrays: dict[str, Any]) -> None:
        """Commit the cube in the set of files that the old store does not use."""
        folders = [folder for folder in self._path.iterdir() if folder.name in old_arrays]
        for folder in folders:  # a killed run may have left these one checkpoint behind
            self._write(folder / ROOT_FILE, json.dumps(old_arrays[folder.name]).encode())
        self._commit(unused_set(old_arrays))
        for folder in folders:
            if folder.name not in self._encoded.array_metadata:
                shutil.rmtree(folder)

    def _commit(self, file_set: str) -> None:
        """Bring one set of chunk files up to date, and make it the set in use."""
        self._write_chunks(file_set)
        root = self._encoded.root(file_set)
        self._write(self._path / ROOT_FILE, json.dumps(root).encode(), durable=True)
        self._in_use = file_set
        self._outdated[file_set] = set()
        _sync_folder(self._path)  # before the next checkpoint writes over the other set
        # These copies serve readers that ignore consolidated metadata.
        for name, metadata in root["consolidated_metadata"]["metadata"].items():
            self._write(self._path / name / ROOT_FILE, json.dumps(metadata).encode())

    def _write_chunks(self, file_set: str) -> None:
        if file_set not in self._outdated:
            self._clear(file_set)
            self._outdated[file_set] = self._encoded.chunks
        folders = {self._path}
        for chunk in sorted(self._outdated[file_set]):
            file = self._path / _file_of(chunk, file_set)
            folders.add(file.parent)
            content = self._encoded.content(chunk)
            if content is None:
                file.unlink(missing_ok=True)
            else:
                self._write(file, content, durable=True)
        for folder in folders:
            _sync_folder(folder)  # so that a power cut cannot keep the commit and lose a chunk

    def _clear(self, file_set: str) -> None:
        """Remove one set of chunk files."""
        for name in self._encoded.array_metadata:
            folder = self._path / name
            folder.mkdir(parents=True, exist_ok=True)
            for file in folder.iterdir():
                if _CHUNK_NAMES[file_set].fullmatch(file.name):
                    file.unlink()
                elif (file.name, file_set) == ("c", _USUAL):  # the chunks of a copy made by xarray
                    shutil.rmtree(file)

    def _write(self, file: Path, content: bytes, *, durable: bool = False) -> None:
        partial = self._path / _PARTIAL
        with partial.open("wb") as stream:
            stream.write(content)
            if durable:  # network file systems report a full disk only now
                stream.flush()
                os.fsync(stream.fileno())
        rename_over(partial, file)

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with contextlib.suppress(OSError):
                (self._path / _PARTIAL).unlink()
            raise RunError(
                f"Cannot write to {self._path}: {error.strerror}. Free some space, or mend the "
                f"cause, and run again. {self._on_failure}"
            ) from None


def unused_set(old_arrays: dict[str, Any]) -> str:
    """The set of chunk files that a store with these arrays does not use."""
    in_use = {array["chunk_key_encoding"]["name"] for array in old_arrays.values()}
    return _SPARE if _USUAL in in_use else _USUAL


def is_in_set(file: str, file_set: str) -> bool:
    """Whether a file like `rejections/c.0.0.0` is a chunk of that set."""
    return bool(_CHUNK_NAMES[file_set].fullmatch(file.partition("/")[2]))


def _file_of(chunk: str, file_set: str) -> str:
    return chunk if file_set == _USUAL else chunk.replace("/c.", "/")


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


MAX_CHUNKS = 20
_CELLS_PER_CHUNK = 32  # at least, so that small studies have few files
_KEPT_BYTES = 1 << 20  # in a chunk of kept values, unless one cell has more
_BLANKS = {"b": False, "i": 0, "u": 0, "f": np.nan}  # by NumPy's kind; the rest is text


class EncodedCube:
    """Follows a cube whose counts change in place. Chunks are named like `rejections/c.0.0.0`."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube
        self._files: dict[str, Any] = {}
        # For each array that changes during a run, how many scenarios and sizes a chunk has.
        self._chunk_shapes = {
            str(name): _cells_per_chunk(variable)
            for name, variable in cube.variables.items()
            if variable.dims[:2] == ("scenario", "n")
        }
        # For each chunk of kept values, how many it has, and the checksum of its file.
        self._kept_counts: dict[str, int] = {}
        self._kept_checksums: dict[str, int] = {}
        store = MemoryStore(self._files)
        self._arrays = {str(name): self._create(store, str(name)) for name in cube.variables}
        self.array_metadata = {
            name: json.loads(self._files.pop(f"{name}/zarr.json").to_bytes())
            for name in self._arrays
        }
        self._files.pop("zarr.json", None)
        every_cell = list(np.ndindex(cube.sizes["scenario"], cube.sizes["n"]))
        self._encode([name for name in self._chunk_shapes if self._counter(name)], every_cell)

    def root(self, file_set: str = _USUAL) -> dict[str, Any]:
        """The content of the root file, for chunks that lie in this set of files."""
        chunk_files: dict[str, list[str]] = {}
        counts = self.chunks - self._kept_checksums.keys()
        for chunk in sorted(counts):
            array, name = _file_of(chunk, file_set).split("/")
            chunk_files.setdefault(array, []).append(name)
        key_encoding = {"name": file_set, "configuration": {"separator": "."}}
        arrays = {
            name: metadata | {"chunk_key_encoding": key_encoding}
            for name, metadata in self.array_metadata.items()
        }
        # xarray learns from the attribute `coordinates` which arrays are labels.
        labels = sorted(str(name) for name in self._cube.coords if name not in self._cube.dims)
        checksum = checksum_of({_file_of(c, file_set): self._files[c].to_bytes() for c in counts})
        kept_files = {_file_of(c, file_set): crc for c, crc in sorted(self._kept_checksums.items())}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {**self._cube.attrs, "coordinates": " ".join(labels)},
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": arrays,
                CHUNK_FILES: chunk_files,
                CHECKSUM: checksum,
                KEPT_FILES: kept_files,
            },
        }

    @property
    def chunks(self) -> set[str]:
        return set(self._files)

    def files(self, file_set: str) -> dict[str, bytes]:
        """The content of each chunk that needs a file, by the file's name in that set."""
        return {_file_of(chunk, file_set): data.to_bytes() for chunk, data in self._files.items()}

    def content(self, chunk: str) -> bytes | None:
        """None for a chunk of nothing but zeros or NaN, which needs no file."""
        return self._files[chunk].to_bytes() if chunk in self._files else None

    def refresh(self, cells: Iterable[tuple[int, int]]) -> set[str]:
        """Encode anew the chunks that hold these (scenario, n), and name those that changed."""
        return self._encode(self._chunk_shapes, list(cells))

    def _encode(self, names: Iterable[str], cells: list[Any]) -> set[str]:
        places = {
            (rows, columns): {(scenario // rows, n // columns) for scenario, n in cells}
            for rows, columns in set(self._chunk_shapes.values())
        }
        changed = set()
        for name in names:
            rows, columns = self._chunk_shapes[name]
            variable, counter = self._cube.variables[name], self._counter(name)
            for i, j in places[rows, columns]:
                region = np.s_[i * rows : (i + 1) * rows, j * columns : (j + 1) * columns]
                chunk = f"{name}/c.{i}.{j}" + ".0" * (variable.ndim - 2)
                if counter:  # kept values never change, and only more of them come
                    count = int(self._cube.variables[counter].data[region].sum())
                    if count == self._kept_counts.get(chunk, 0):
                        continue
                    self._kept_counts[chunk] = count
                before = self.content(chunk)
                self._arrays[name][region] = variable.data[region]
                content = self.content(chunk)
                if content != before:
                    changed.add(chunk)
                if counter and content is not None:
                    self._kept_checksums[chunk] = zlib.crc32(content)
        return changed

    def _counter(self, name: str) -> str | None:
        """For an array of kept values, the name of the one that counts them."""
        return self._cube.variables[name].attrs.get(COUNTED_BY)

    def _create(self, store: MemoryStore, name: str) -> Any:
        variable = self._cube.variables[name]
        values = variable.to_numpy()
        kind = values.dtype.kind
        cells = self._chunk_shapes.get(name)
        chunks = (*cells, *values.shape[2:]) if cells else values.shape
        array = zarr.create_array(
            store,
            name=name,
            shape=values.shape,
            chunks=tuple(max(length, 1) for length in chunks),
            dtype=values.dtype if kind in _BLANKS else str,
            fill_value=_BLANKS.get(kind, ""),
            attributes=variable.attrs,
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=[str(dim) for dim in variable.dims],
            chunk_key_encoding={"name": "default", "separator": "."},
        )
        # Counts of zero need no chunk, and can be large. So can kept values, which follow later.
        if (kind != "i" or values.any()) and not self._counter(name):
            array[...] = values
        return array


def _cells_per_chunk(variable: xr.Variable) -> tuple[int, int]:
    """Kept values are too many to be written again whenever a neighbour changes."""
    scenarios, sizes = variable.shape[:2]
    if COUNTED_BY not in variable.attrs:
        return _chunk_shape(scenarios, sizes)
    cells = max(_KEPT_BYTES * scenarios * sizes // max(variable.nbytes, 1), 1)
    return min(max(cells // sizes, 1), scenarios), min(cells, sizes)


def _chunk_shape(scenarios: int, sizes: int) -> tuple[int, int]:
    """The shape of a chunk: consecutive cells, enough that an array has at most `MAX_CHUNKS`."""
    if scenarios >= MAX_CHUNKS // 2 or sizes <= _CELLS_PER_CHUNK:
        rows = max(math.ceil(scenarios / MAX_CHUNKS), _CELLS_PER_CHUNK // sizes)
        return min(rows, scenarios), sizes
    return 1, max(math.ceil(sizes / (MAX_CHUNKS // scenarios)), _CELLS_PER_CHUNK)
