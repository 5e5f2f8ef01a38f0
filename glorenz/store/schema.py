"""The names and shapes of the result cube, as docs/store.md describes them."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glorenz.arrays import Floats
from glorenz.study import NOTED

FORMAT_VERSION = 3

MOST_UNDEFINED = 0.05  # past this share, a rate says little of the method where it is defined

# The upper edges of the bins in which p-values are counted. Each can serve as a level.
PVALUE_EDGES = (
    *(float(f"1e-{power}") for power in (200, 100, 70, 50, 40, 30, 25, 20, 17, 14)),
    *(float(f"{digit}e{power}") for power in range(-12, -3) for digit in (1, 2, 3, 5)),
    *(i / 1000 for i in range(1, 100)),
    *(i / 100 for i in range(10, 101)),
)


class NullState(IntEnum):
    """The values of `null_state`: what is true of a test's null in a scenario."""

    UNKNOWN = 0
    FALSE = 1  # the rate is a power
    INSIDE = 2  # true, and a sound test may reject less often than its level
    BOUNDARY = 3  # true, and the rate should equal the level


class Counted(NamedTuple):
    """A variable with a value for each result of a family, which is one method in one cell."""

    description: str
    blank: Any = 0  # before any work is done; it also sets the type
    extra: tuple[str, ...] = ()  # dimensions after those of the family


_PROGRESS = {
    "replications": Counted("replications done"),
    "target_replications": Counted("replications asked for"),
    "software": Counted("versions that computed it, as bits"),
}
_NOT_FINITE = {
    "undefined": Counted("undefined results"),
    "infinite": Counted("infinite results"),
    "first_undefined": Counted("first replications with an undefined result", np.nan, ("noted",)),
    "first_infinite": Counted("first replications with an infinite result", np.nan, ("noted",)),
}
OF_OWN_CODE = {
    "failed": Counted("exceptions counted as undefined"),
    "first_failed": Counted("first replications with an exception", np.nan, ("noted",)),
    "first_error": Counted("first exception", ""),
    "warnings": Counted("warnings raised"),
    "first_warning": Counted("first warning", ""),
}
COUNTED = {
    "test": {
        "rejection_rate": Counted("rejection rate", np.nan, ("alpha",)),
        "mc_se": Counted("Monte Carlo standard error of the rate", np.nan, ("alpha",)),
        "rejections": Counted("rejections", 0, ("alpha",)),
        "pvalue_counts": Counted("p-values in the bin", 0, ("pvalue_edge",)),
        **_PROGRESS,
        **_NOT_FINITE,
    },
    "interval": {
        "coverage": Counted("coverage", np.nan),
        "coverage_se": Counted("Monte Carlo standard error of the coverage", np.nan),
        "mean_length": Counted("mean length of the finite intervals", np.nan),
        "bias": Counted("bias of the estimate", np.nan),
        "rmse": Counted("root mean squared error of the estimate", np.nan),
        "covered": Counted("intervals that cover the truth"),
        "too_low": Counted("intervals below the truth"),
        "too_high": Counted("intervals above the truth"),
        "length_sum": Counted("sum of the finite lengths", 0.0),
        "length_squares": Counted("sum of their squares", 0.0),
        "estimates": Counted("estimates with a finite error"),
        "error_sum": Counted("sum of the estimates' errors", 0.0),
        "error_squares": Counted("sum of their squares", 0.0),
        "error_fourths": Counted("sum of their fourth powers", 0.0),
        **_PROGRESS,
        **_NOT_FINITE,
    },
    "contrast": {
        "difference": Counted("first rejection rate less the second", np.nan, ("alpha",)),
        "mc_se": Counted("Monte Carlo standard error of the difference", np.nan, ("alpha",)),
        "only_first": Counted("replications where only the first rejects", 0, ("pvalue_edge",)),
        "only_second": Counted("replications where only the second rejects", 0, ("pvalue_edge",)),
        **_PROGRESS,
    },
}


class Family(NamedTuple):
    """The variables of one kind of result, either at each t or for the whole curve."""

    prefix: str
    dims: tuple[str, ...]
    kind: str = "test"

    @property
    def method_dim(self) -> str:
        return self.dims[-1]

    @property
    def is_whole(self) -> bool:
        return "t" not in self.dims

    @property
    def true_difference(self) -> str:
        """The variable with the truth that its methods are about. Contrasts have none.

        The name without a prefix is taken by the difference of the study's curves.
        """
        return f"{self.prefix or 'method_'}true_difference"

    @property
    def variables(self) -> dict[str, str]:
        """From each plain name to the name in the cube, less those that only own code has."""
        return {name: self.prefix + name for name in COUNTED[self.kind]}

    def arrays(self, cube: xr.Dataset) -> dict[str, Any]:
        """The cube's own arrays, by their plain names."""
        names = (name for name in COUNTED[self.kind] | OF_OWN_CODE if self.prefix + name in cube)
        return {name: cube.variables[self.prefix + name].data for name in names}

    def empty(self, sizes: dict[str, int], *, has_own_code: bool) -> dict[str, xr.Variable]:
        """The variables before any work is done."""
        sizes = sizes | {"noted": NOTED}
        wanted = COUNTED[self.kind] | OF_OWN_CODE if has_own_code else COUNTED[self.kind]
        variables = {}
        for name, counted in wanted.items():
            dims = (*self.dims, *counted.extra)
            shape = [sizes[dim] for dim in dims]
            dtype = {int: np.int64, float: np.float64, str: object}[type(counted.blank)]
            if counted.blank == 0:  # np.zeros takes no memory until it is written to
                values = np.zeros(shape, dtype)
            else:
                values = np.full(shape, counted.blank, dtype)
            variables[self.prefix + name] = xr.Variable(dims, values)
        return variables


POINTWISE = Family("", ("scenario", "n", "t", "method"))
WHOLE_CURVE = Family("curve_", ("scenario", "n", "curve_method"))
INTERVALS = Family("interval_", ("scenario", "n", "t", "interval"), "interval")
CURVE_INTERVALS = Family("curve_interval_", ("scenario", "n", "curve_interval"), "interval")
CONTRASTS = Family("contrast_", ("scenario", "n", "t", "contrast"), "contrast")
CURVE_CONTRASTS = Family("curve_contrast_", ("scenario", "n", "curve_contrast"), "contrast")
FAMILIES = POINTWISE, WHOLE_CURVE, INTERVALS, CURVE_INTERVALS, CONTRASTS, CURVE_CONTRASTS


def all_families(cube: xr.Dataset) -> list[Family]:
    """The families that the cube has."""
    return [family for family in FAMILIES if f"{family.prefix}replications" in cube]


def families(cube: xr.Dataset, kind: str = "test") -> list[Family]:
    """The families of one kind that the cube has: "test", "interval" or "contrast"."""
    return [family for family in all_families(cube) if family.kind == kind]


def family_of(kind: str, is_whole: bool) -> Family:
    return next(f for f in FAMILIES if (f.kind, f.is_whole) == (kind, is_whole))


def software_bit(index: int) -> int:
    """The bit of `software` for that entry of `attrs["software"]`. Later ones share the last."""
    return 1 << min(index, 62)


def nearest_edges(edges: Floats, alpha: float) -> str:
    """A sentence for a level that is not an edge of the histogram."""
    above = int(edges.searchsorted(alpha))
    nearest = [f"{edge:g}" for edge in edges[max(above - 1, 0) : above + 1]]
    if len(nearest) == 1:
        return f"The nearest stored level is {nearest[0]}."
    return f"The nearest stored levels are {nearest[0]} and {nearest[1]}."


def grid_label(t: Any) -> str:
    """A grid of t as the label in `curve_grid` and its like."""
    return ",".join(f"{value:.15g}" for value in t)


# Second names for two coordinates. xarray takes the `method` of `.sel(method="jel")` for an option
# of its own, so users select with `test`.
ALIASES = {"test": "method", "curve_test": "curve_method"}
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
    "true_difference": "true difference, x less y",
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
        f"{_family.method_dim}_measure": "what the method is about",
        f"{_family.method_dim}_sweep": "method of the config whose options were varied",
        f"{_family.method_dim}_options": "values of the varied options, as JSON",
        _family.true_difference: "true difference, x less y",
        f"{_family.prefix}grid": "grid of t",
        f"{_family.prefix}first": "first test",
        f"{_family.prefix}second": "second test",
    }


def with_long_names(cube: xr.Dataset) -> xr.Dataset:
    """The cube with its `ALIASES`, and with a description of each variable for xarray to show."""
    for alias, dim in ALIASES.items():
        if dim in cube.dims:
            cube = cube.assign_coords({alias: (dim, cube[dim].to_numpy())})
    for name, variable in cube.variables.items():
        variable.attrs["long_name"] = _LONG_NAMES.get(str(name), f"parameter {name}")
        if str(name).endswith("true_difference") and cube.attrs["samples"] == 1:
            variable.attrs["long_name"] = "true value in x"
        if str(name).endswith("null_state"):
            variable.attrs["flag_values"] = [state.value for state in NullState]
            variable.attrs["flag_meanings"] = " ".join(state.name.lower() for state in NullState)
    return cube
