"""Telling whether a store has lost files. Zarr reads a missing chunk as zeros, NaN or blanks."""

import json
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import xarray as xr

from glorenz.store.schema import POINTWISE, WHOLE_CURVE

# The writer's list of each array's chunk files. It lies within the consolidated metadata, so a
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
    of_format_1 = [_methods, _truth, _config] if cube.attrs["format_version"] == 1 else []
    for check in _labels, _counts, *of_format_1:
        for what, holds in check(cube):
            if not np.all(holds):
                return f"part of {what} is missing"
    return None


Checks = Iterator[tuple[str, Any]]


def _labels(cube: xr.Dataset) -> Checks:
    for name, index in cube.indexes.items():
        yield str(name), index.is_unique and not index.hasnans and "" not in index
    for name in _NEVER_BLANK:
        yield name, cube[name].data != ""
    for name in "n1", "n2":
        yield name, cube[name].data > 0


def _counts(cube: xr.Dataset) -> Checks:
    levels = cube["pvalue_edge"].to_numpy().searchsorted(cube["alpha"].to_numpy())
    for prefix in (f.prefix for f in (POINTWISE, WHOLE_CURVE) if f.method_dim in cube.dims):
        cumulative = cube[f"{prefix}pvalue_counts"].data.cumsum(axis=-1)
        done = cube[f"{prefix}replications"].data
        yield "the counts", cumulative[..., -1] + cube[f"{prefix}undefined"].data == done
        rejections = cumulative.take(levels, axis=-1, mode="clip")
        yield f"{prefix}rejections", cube[f"{prefix}rejections"].data == rejections
        for name in f"{prefix}rejection_rate", f"{prefix}mc_se":
            yield name, np.isnan(cube[name].data).any(axis=-1) == (done == 0)
        yield f"{prefix}software", cube[f"{prefix}software"].data[done > 0] != 0


def _methods(cube: xr.Dataset) -> Checks:
    """Format 1 has a fingerprint for each own test, and a grid for each whole-curve test."""
    is_own = ~cube["method"].isin(["adf", "jel", "ajel", "cjel", "perm"]).data
    yield "method_fingerprint", cube["method_fingerprint"].data[is_own] != ""
    if "curve_grid" in cube.coords:
        yield "curve_grid", cube["curve_grid"].data != ""


def _truth(cube: xr.Dataset) -> Checks:
    """Format 1 knows the curve of every population but a sampler's, at every t of the config."""
    named = cube["scenario"].isin(list(json.loads(cube.attrs["config"])["scenarios"])).data
    labels = np.stack([cube[f"{side}_distribution"].data for side in "xy"], axis=1).astype(str)
    curves = cube["true_curve"].data
    yield "true_curve", curves[named[:, None] & (np.char.find(labels, "sampler(") < 0), 0] == 0
    same = cube["x_fingerprint"].data == cube["y_fingerprint"].data
    known = same | (named & np.isfinite(curves).all(axis=(1, 2)))
    yield "true_difference", ~np.isnan(cube["true_difference"].data[known])


def _config(cube: xr.Dataset) -> Checks:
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
            targets = cube[name := f"{family.prefix}target_replications"].isel(cells)
            yield name, targets.data.any(axis=tuple(range(2, targets.ndim)))
