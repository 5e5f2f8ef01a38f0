"""Words for each variable of the cube, which xarray shows in its listings and on its plots."""

import xarray as xr

from glorenz.store.schema import COUNTED, FAMILIES, OF_OWN_CODE, NullState

COPIES = {"test": "method", "curve_test": "curve_method"}
_LONG_NAMES = {
    "scenario": "scenario",
    "n": "sample sizes",
    "n1": "size of the sample x",
    "n2": "size of the sample y",
    "t": "population share t",
    "method": "pointwise test",
    "test": "pointwise test",
    "curve_method": "whole-curve test",
    "curve_test": "whole-curve test",
    "interval": "interval at each t",
    "curve_interval": "interval for the whole curve",
    "contrast": "contrast at each t",
    "curve_contrast": "contrast of whole-curve tests",
    "alpha": "nominal level",
    "pvalue_edge": "p-value",
    "population": "population",
    "true_t": "population share t",
    "baseline": "null scenario for size-adjusted power",
    "sweep": "scenario of the config that was varied",
    "design": "sampling design",
    "true_curve": "true curve",
    **{f"{side}_distribution": f"population {side}" for side in "xy"},
    **{f"{name}_fingerprint": f"identity of {name}" for name in ("x", "y", "design")},
}
for _family in FAMILIES:
    _LONG_NAMES |= {
        _family.prefix + name: counted.description
        for name, counted in (COUNTED[_family.kind] | OF_OWN_CODE).items()
    }
    _LONG_NAMES |= {
        f"{_family.method_dim}_fingerprint": "identity of own code",
        f"{_family.method_dim}_null": "null hypothesis",
        f"{_family.prefix}null_state": "truth of the null hypothesis",
        f"{_family.prefix}true_difference": "true difference, x less y",
        f"{_family.prefix}grid": "grid of t",
        f"{_family.prefix}first": "first test",
        f"{_family.prefix}second": "second test",
    }


def describe(cube: xr.Dataset) -> xr.Dataset:
    """The cube, with a `long_name` on each variable, and with the coordinate `test`.

    xarray takes the `method` of `.sel(method="jel")` for an option of its own, so `test` copies it.
    """
    cube = cube.assign_coords(
        {name: (dim, cube[dim].to_numpy()) for name, dim in COPIES.items() if dim in cube.dims}
    )
    for name, variable in cube.variables.items():
        variable.attrs["long_name"] = _LONG_NAMES.get(str(name), f"parameter {name}")
        if str(name).endswith("null_state"):
            variable.attrs["flag_values"] = [state.value for state in NullState]
            variable.attrs["flag_meanings"] = " ".join(state.name.lower() for state in NullState)
    return cube
