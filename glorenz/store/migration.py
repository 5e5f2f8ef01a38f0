"""Reading older formats. The files stay as they are until a run commits its next checkpoint."""

import numpy as np
import xarray as xr

from glorenz.inference.hypotheses import Null
from glorenz.store.schema import FORMAT_VERSION, families, with_long_names
from glorenz.store.truth import largest, null_state
from glorenz.study import NOTED

READABLE_FORMATS = (1, FORMAT_VERSION)

_NULLS = {"xu": Null.X_DOMINATES, "xu_reverse": Null.Y_DOMINATES}  # the other tests had equality


def current(cube: xr.Dataset) -> xr.Dataset:
    """The cube in today's format."""
    if cube.attrs["format_version"] == 1:
        cube = _from_format_1(cube)
    return with_long_names(cube)


def _from_format_1(cube: xr.Dataset) -> xr.Dataset:
    """Format 1 had only generalized curves, independent samples, and own tests of equality."""
    cube = cube.assign_attrs(format_version=2, curve="generalized", confidence=0.95, parameters=[])
    methods = cube.sizes["method"]
    differences = cube["true_difference"].to_numpy()
    states = null_state(Null.EQUAL, differences[..., None])  # each t is a grid of one point
    cube["null_state"] = ("scenario", "t", "method"), states[..., None].repeat(methods, axis=-1)
    cube.coords["method_null"] = "method", np.full(methods, Null.EQUAL.value, object)
    if "curve_method" in cube.dims:
        _add_whole_curve_truth(cube)
    for family in families(cube):
        shape = *cube[f"{family.prefix}replications"].shape, NOTED
        for name in "first_undefined", "first_infinite":
            cube[family.prefix + name] = (*family.dims, "noted"), np.full(shape, np.nan)
    return cube


def _add_whole_curve_truth(cube: xr.Dataset) -> None:
    nulls, states, largest_differences = [], [], []
    for label, grid in zip(cube["curve_method"].data, cube["curve_grid"].data, strict=True):
        null = _NULLS.get(label.partition("@")[0], Null.EQUAL)
        t = [float(value) for value in grid.split(",")]
        differences = cube["true_difference"].sel(t=t).to_numpy()
        nulls.append(null.value)
        states.append(null_state(null, differences))
        largest_differences.append(largest(differences))
    dims = "scenario", "curve_method"
    cube["curve_null_state"] = dims, np.stack(states, axis=1)
    cube["curve_true_difference"] = dims, np.stack(largest_differences, axis=1)
    cube.coords["curve_method_null"] = "curve_method", np.array(nulls, object)
    cube.coords["curve_method_fingerprint"] = "curve_method", np.full(len(nulls), "", object)
