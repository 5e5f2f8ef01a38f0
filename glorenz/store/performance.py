"""A study's performance measures, from the stored counts and sums, with Monte Carlo errors.

Rejection rates, coverage, length and bias are means over replications. The RMSE is the root of such
a mean, and its standard error comes from the delta method. A replication in which a test is
undefined stays in the denominator, and so counts as one that did not reject.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from glorenz.arrays import Floats
from glorenz.store.schema import Family, all_families


def denominator(replications: Any) -> Floats:
    """The replications, with NaN for none, so that no rate reads as 0 where no work is done."""
    return np.where(replications > 0, replications, np.nan)


def rate_and_error(rejections: Any, replications: Any) -> tuple[Floats, Floats]:
    """The rejection rate and its Monte Carlo standard error; NaN where no work is done."""
    done = denominator(replications)
    rate = rejections / done
    return rate, np.sqrt(rate * (1 - rate) / done)


def wilson_interval(rate: Any, replications: Any, z: float = 1.959963984540054) -> tuple[Any, Any]:
    """Wilson's score interval for a rate; by default at 95%."""
    shrinkage = z**2 / denominator(replications)
    centre = (rate + shrinkage / 2) / (1 + shrinkage)
    half_width = np.sqrt(shrinkage * (rate * (1 - rate) + shrinkage / 4)) / (1 + shrinkage)
    low = np.where(rate == 0, 0, centre - half_width)  # exactly 0, in spite of rounding
    high = np.where(rate == 1, 1, centre + half_width)
    return low, high


def interval_performance(sums: Mapping[str, Any]) -> dict[str, Floats]:
    """Coverage, length, bias and RMSE, and their standard errors under names that end in `_se`.

    `sums` has an interval family's arrays. NaN stands for what needs a truth that is unknown.
    """
    replications, undefined = sums["replications"], sums["undefined"]
    # If the truth is unknown, an interval counts neither as covering nor as missing.
    accounted_for = sums["covered"] + sums["too_low"] + sums["too_high"] + undefined
    judged = np.where(accounted_for >= replications, replications, 0)
    finite = replications - undefined - sums["infinite"]
    with np.errstate(all="ignore"):  # the powers of huge incomes overflow
        mse, mse_se = _mean(sums["error_squares"], sums["error_fourths"], sums["estimates"])
        rmse = np.sqrt(mse)
        rmse_se = np.where(rmse == 0, 0, mse_se / (2 * rmse))
        with_errors = {
            "coverage": rate_and_error(sums["covered"], judged),
            "miss_low": rate_and_error(sums["too_low"], judged),
            "miss_high": rate_and_error(sums["too_high"], judged),
            "mean_length": _mean(sums["length_sum"], sums["length_squares"], finite),
            "bias": _mean(sums["error_sum"], sums["error_squares"], sums["estimates"]),
            "rmse": (rmse, rmse_se),
        }
    performance = {}
    for name, (value, standard_error) in with_errors.items():
        performance[name] = value
        performance[f"{name}_se"] = standard_error
    return performance


def paired_difference(only_first: Any, only_second: Any, replications: Any) -> tuple[Any, Any]:
    """One rejection rate less another on the same samples, and its standard error."""
    done = denominator(replications)
    difference = (only_first - only_second) / done
    disagreement = (only_first + only_second) / done
    variance = (disagreement - difference**2).clip(0)
    return difference, np.sqrt(variance / done)


def update_performance(family: Family, arrays: dict[str, Any], where: Any, levels: Any) -> None:
    """Compute the stored rates and means anew from the counts, at the index `where`.

    `levels` has the position of each alpha among the edges of the p-value histogram.
    """
    counts = {name: array[where] for name, array in arrays.items()}
    replications = counts["replications"][..., None]
    if family.kind == "interval":
        performance = interval_performance(counts)
    elif family.kind == "contrast":
        only_first = counts["only_first"][..., levels]
        only_second = counts["only_second"][..., levels]
        difference, error = paired_difference(only_first, only_second, replications)
        performance = {"difference": difference, "mc_se": error}
    else:
        rejections = counts["pvalue_counts"].cumsum(axis=-1)[..., levels]
        rate, error = rate_and_error(rejections, replications)
        performance = {"rejections": rejections, "rejection_rate": rate, "mc_se": error}
    for name in performance.keys() & arrays.keys():
        arrays[name][where] = performance[name]


def update_all_performance(cube: xr.Dataset) -> None:
    """`update_performance` for the whole cube, a scenario at a time to spare memory."""
    levels = cube.indexes["pvalue_edge"].get_indexer(cube.indexes["alpha"])
    for family in all_families(cube):
        arrays = family.arrays(cube)
        for scenario in range(cube.sizes["scenario"]):
            update_performance(family, arrays, scenario, levels)


def _mean(total: Any, squares: Any, count: Any) -> tuple[Floats, Floats]:
    """A mean and its standard error, from the sums of the values and of their squares."""
    mean = total / denominator(count)
    variance = (squares / denominator(count) - mean**2).clip(0)
    return mean, np.sqrt(variance / denominator(count - 1))
