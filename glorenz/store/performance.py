"""From the stored counts and sums to what people read, with its Monte Carlo error.

Each measure is a mean over replications, but for the RMSE. Its error follows from that of the mean
square by the delta method.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.store.schema import Family


def denominator(replications: Any) -> Floats:
    """NaN where no work is done, so that no rate reads as 0 there."""
    return np.where(replications > 0, replications, np.nan)


def rate_and_error(rejections: Any, replications: Any) -> tuple[Floats, Floats]:
    """The rejection rate and its Monte Carlo standard error; NaN where no work is done."""
    done = denominator(replications)
    rate = rejections / done
    return rate, np.sqrt(rate * (1 - rate) / done)


def wilson_interval(rate: Any, replications: Any, z: float = 1.959963984540054) -> tuple[Any, Any]:
    """Wilson's score interval for a rate; by default at 95%."""
    pull = z**2 / denominator(replications)
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * (rate * (1 - rate) + pull / 4)) / (1 + pull)
    return np.where(rate == 0, 0, centre - half), np.where(rate == 1, 1, centre + half)


def interval_performance(sums: Mapping[str, Any]) -> dict[str, Floats]:
    """From an interval family's arrays, by their plain names. NaN stands for what is unknown."""
    done, undefined = sums["replications"], sums["undefined"]
    is_judged = sums["covered"] + sums["too_low"] + sums["too_high"] + undefined >= done
    judged, finite = np.where(is_judged, done, 0), done - undefined - sums["infinite"]
    with np.errstate(all="ignore"):  # the powers of huge incomes overflow
        square, square_se = _mean(sums["error_squares"], sums["error_fourths"], sums["estimates"])
        rmse = np.sqrt(square)
        pairs = {
            "coverage": rate_and_error(sums["covered"], judged),
            "miss_low": rate_and_error(sums["too_low"], judged),
            "miss_high": rate_and_error(sums["too_high"], judged),
            "mean_length": _mean(sums["length_sum"], sums["length_squares"], finite),
            "bias": _mean(sums["error_sum"], sums["error_squares"], sums["estimates"]),
            "rmse": (rmse, np.where(rmse == 0, 0, square_se / (2 * rmse))),
        }
    return {
        name + end: pair[i] for name, pair in pairs.items() for i, end in enumerate(("", "_se"))
    }


def paired_difference(only_first: Any, only_second: Any, replications: Any) -> tuple[Any, Any]:
    """One rejection rate less another on the same samples, and its standard error."""
    done = denominator(replications)
    difference = (only_first - only_second) / done
    return difference, np.sqrt(((only_first + only_second) / done - difference**2).clip(0) / done)


def update_performance(family: Family, arrays: dict[str, Any], where: Any, levels: Any) -> None:
    """Bring the stored measures in line with the counts. `levels` are the edges that are alphas."""
    part = {name: array[where] for name, array in arrays.items()}
    done = part["replications"][..., None]
    if family.kind == "interval":
        measures = interval_performance(part)
    elif family.kind == "contrast":
        only = part["only_first"][..., levels], part["only_second"][..., levels]
        measures = dict(zip(("difference", "mc_se"), paired_difference(*only, done), strict=True))
    else:
        rejections = part["pvalue_counts"].cumsum(axis=-1)[..., levels]
        rate, error = rate_and_error(rejections, done)
        measures = {"rejections": rejections, "rejection_rate": rate, "mc_se": error}
    for name in measures.keys() & arrays.keys():
        arrays[name][where] = measures[name]


def _mean(total: Any, squares: Any, count: Any) -> tuple[Floats, Floats]:
    """A mean and its standard error, from the sums of the values and of their squares."""
    mean = total / denominator(count)
    return mean, np.sqrt((squares / denominator(count) - mean**2).clip(0) / denominator(count - 1))
