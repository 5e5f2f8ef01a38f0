"""The names and shapes of the result cube, as docs/store.md describes them."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glorenz.arrays import Floats

FORMAT_VERSION = 1

PVALUE_EDGES = (
    *(float(f"1e-{power}") for power in (200, 100, 70, 50, 40, 30, 25, 20, 17, 14)),
    *(float(f"{digit}e{power}") for power in range(-12, -3) for digit in (1, 2, 3, 5)),
    *(i / 1000 for i in range(1, 100)),
    *(i / 100 for i in range(10, 101)),
)
TRUE_T = tuple(i / 100 for i in range(101))

# For each entry: the extra dimension, if any, and the value before any work is done.
_VARIABLES: dict[str, tuple[tuple[str, ...], Any]] = {
    "rejection_rate": (("alpha",), np.nan),
    "mc_se": (("alpha",), np.nan),
    "rejections": (("alpha",), 0),
    "replications": ((), 0),
    "undefined": ((), 0),
    "infinite": ((), 0),
    "pvalue_counts": (("pvalue_edge",), 0),
    "target_replications": ((), 0),
    "software": ((), 0),
}


class Family(NamedTuple):
    """The variables of the pointwise tests, or their twins for the whole-curve tests."""

    prefix: str
    dims: tuple[str, ...]

    @property
    def method_dim(self) -> str:
        return self.dims[-1]

    @property
    def variables(self) -> dict[str, str]:
        """From each plain name to the name in the cube."""
        return {name: self.prefix + name for name in _VARIABLES}

    def empty(self, sizes: dict[str, int]) -> dict[str, xr.Variable]:
        """The variables before any work is done."""
        variables = {}
        for name, (extra, blank) in _VARIABLES.items():
            dims = (*self.dims, *extra)
            shape = [sizes[dim] for dim in dims]
            values = np.zeros(shape, np.int64) if blank == 0 else np.full(shape, blank)
            variables[self.prefix + name] = xr.Variable(dims, values)
        return variables


POINTWISE = Family("", ("scenario", "n", "t", "method"))
WHOLE_CURVE = Family("curve_", ("scenario", "n", "curve_method"))


def families(cube: xr.Dataset) -> list[Family]:
    """Those that the cube has."""
    return [family for family in (POINTWISE, WHOLE_CURVE) if f"{family.prefix}replications" in cube]


def software_bit(index: int) -> int:
    """The bit of `software` for that entry of `attrs["software"]`. Later ones share the last."""
    return 1 << min(index, 62)


def denominator(replications: Any) -> Floats:
    """NaN where no work is done, so that no rate reads as 0 there."""
    return np.where(replications > 0, replications, np.nan)


def rate_and_error(rejections: Any, replications: Any) -> tuple[Floats, Floats]:
    """The rejection rate and its Monte Carlo standard error; NaN where no work is done."""
    done = denominator(replications)
    rate = rejections / done
    return rate, np.sqrt(rate * (1 - rate) / done)


def update_rates(arrays: dict[str, Any], where: Any, levels: Any) -> None:
    """Bring a family's rates in line with its histogram. `levels` are the edges that are alphas."""
    rejections = arrays["pvalue_counts"][where].cumsum(axis=-1)[..., levels]
    rate, error = rate_and_error(rejections, arrays["replications"][where][..., None])
    arrays["rejections"][where] = rejections
    arrays["rejection_rate"][where], arrays["mc_se"][where] = rate, error


def nearest_edges(edges: Floats, alpha: float) -> str:
    """A sentence for a level that is not an edge of the histogram."""
    at = int(edges.searchsorted(alpha))
    nearest = [f"{edge:g}" for edge in edges[max(at - 1, 0) : at + 1]]
    return (
        f"The nearest stored level{'s are' if len(nearest) > 1 else ' is'} {' and '.join(nearest)}."
    )


def wilson_interval(rate: Any, replications: Any, z: float = 1.959963984540054) -> tuple[Any, Any]:
    """Wilson's score interval for a rate; by default at 95%."""
    pull = z**2 / denominator(replications)
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * (rate * (1 - rate) + pull / 4)) / (1 + pull)
    return np.where(rate == 0, 0, centre - half), np.where(rate == 1, 1, centre + half)


def grid_label(t: Any) -> str:
    """A `curve_grid` label."""
    return ",".join(f"{value:.15g}" for value in t)
