"""Reading older formats. The files stay as they are until a run commits its next checkpoint."""

import numpy as np
import xarray as xr

from glorenz.inference.hypotheses import Null
from glorenz.store.schema import FORMAT_VERSION, describe, families
from glorenz.store.truth import largest, null_state
from glorenz.study import NOTED

READABLE_FORMATS = (1, FORMAT_VERSION)

_NULLS = {"xu": Null.X_DOMINATES, "xu_reverse": Null.Y_DOMINATES}  # the other tests had equality


def current(cube: xr.Dataset) -> xr.Dataset:
    """The cube in today's format."""
    return describe(_from_format_1(cube) if cube.attrs["format_version"] == 1 else cube)


def _from_format_1(cube: xr.Dataset) -> xr.Dataset:
    """Format 1 had only generalized curves, independent samples, and own tests of equality."""
    cube = cube.assign_attrs(format_version=2, curve="generalized", confidence=0.95, parameters=[])
    differences, methods = cube["true_difference"].to_numpy(), cube.sizes["method"]
    states = null_state(Null.EQUAL, differences[..., None])[..., None].repeat(methods, axis=-1)
    cube["null_state"] = ("scenario", "t", "method"), states
    cube.coords["method_null"] = "method", np.full(methods, Null.EQUAL.value, object)
    if "curve_method" in cube.dims:
        _add_whole_curve_truth(cube)
    for family in families(cube):
        shape = *cube[f"{family.prefix}replications"].shape, NOTED
        for name in "first_undefined", "first_infinite":
            cube[family.prefix + name] = (*family.dims, "noted"), np.full(shape, np.nan)
    return cube


def _add_whole_curve_truth(cube: xr.Dataset) -> None:
    nulls = [_NULLS.get(label.partition("@")[0], Null.EQUAL) for label in cube["curve_method"].data]
    grids = [[float(t) for t in grid.split(",")] for grid in cube["curve_grid"].data]
    on_grids = [cube["true_difference"].sel(t=grid).to_numpy() for grid in grids]
    dims = "scenario", "curve_method"
    cube["curve_null_state"] = dims, np.stack(list(map(null_state, nulls, on_grids)), axis=1)
    cube["curve_true_difference"] = dims, np.stack(list(map(largest, on_grids)), axis=1)
    cube.coords["curve_method_null"] = dims[1], np.array([null.value for null in nulls], object)
    cube.coords["curve_method_fingerprint"] = dims[1], np.full(len(nulls), "", object)
