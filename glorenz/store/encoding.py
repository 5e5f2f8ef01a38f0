"""A cube as the bytes of Zarr's files, kept in memory and refreshed chunk by chunk."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

MAX_CHUNKS = 20
_CELLS_PER_CHUNK = 32  # at least, so that small studies have few files
_BLANKS = {"b": False, "i": 0, "u": 0, "f": np.nan}  # by NumPy's kind; the rest is text


class EncodedCube:
    """Follows a cube whose counts change in place. Chunks are named like `rejections/c.0.0.0`."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube
        self._files: dict[str, Any] = {}
        self._counted = [str(name) for name in cube if cube[name].dims[:2] == ("scenario", "n")]
        self._chunk = _cells_chunk(cube.sizes["scenario"], cube.sizes["n"])
        store = MemoryStore(self._files)
        self._arrays = {str(name): self._create(store, str(name)) for name in cube.variables}
        self.array_metadata = {
            name: json.loads(self._files.pop(f"{name}/zarr.json").to_bytes())
            for name in self._arrays
        }
        self._files.pop("zarr.json", None)

    @property
    def attributes(self) -> dict[str, Any]:
        """The root's attributes. xarray learns from `coordinates` which arrays are labels."""
        labels = sorted(str(name) for name in self._cube.coords if name not in self._cube.dims)
        return {**self._cube.attrs, "coordinates": " ".join(labels)}

    @property
    def chunks(self) -> set[str]:
        return set(self._files)

    def content(self, chunk: str) -> bytes | None:
        """None for a chunk of nothing but zeros or NaN, which needs no file."""
        return self._files[chunk].to_bytes() if chunk in self._files else None

    def refresh(self, cells: Iterable[tuple[int, int]]) -> set[str]:
        """Encode anew the chunks that hold these (scenario, n), and name those that changed."""
        (rows, columns), changed = self._chunk, set()
        for i, j in {(scenario // rows, n // columns) for scenario, n in cells}:
            region = np.s_[i * rows : (i + 1) * rows, j * columns : (j + 1) * columns]
            for name in self._counted:
                values = self._cube.variables[name].data[region]
                chunk = f"{name}/c.{i}.{j}" + ".0" * (values.ndim - 2)
                before = self.content(chunk)
                self._arrays[name][region] = values
                if self.content(chunk) != before:
                    changed.add(chunk)
        return changed

    def _create(self, store: MemoryStore, name: str) -> Any:
        variable = self._cube.variables[name]
        values = variable.to_numpy()
        kind = values.dtype.kind
        chunks = (*self._chunk, *values.shape[2:]) if name in self._counted else values.shape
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
        if kind != "i" or values.any():
            array[...] = values
        return array


def _cells_chunk(scenarios: int, sizes: int) -> tuple[int, int]:
    """The shape of a chunk: consecutive cells, enough that an array has at most `MAX_CHUNKS`."""
    if scenarios >= MAX_CHUNKS // 2 or sizes <= _CELLS_PER_CHUNK:
        rows = max(math.ceil(scenarios / MAX_CHUNKS), _CELLS_PER_CHUNK // sizes)
        return min(rows, scenarios), sizes
    return 1, max(math.ceil(sizes / (MAX_CHUNKS // scenarios)), _CELLS_PER_CHUNK)
