"""Rates and means over replications, their Monte Carlo errors, and Bradley's criterion.

That criterion judges an error rate: a test's size, or the share of intervals that miss the truth.
"""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincc

from glorenz.arrays import Floats
from glorenz.inference import BRADLEY

MOST_UNDEFINED = 0.05  # past this share, a rate says little of the method where it is defined
MISSES = ("liberal", "conservative")
SIGNIFICANCE = 0.05  # the level of our own tests on Monte Carlo counts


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


def mean_and_error(total: Any, squares: Any, count: Any) -> tuple[Floats, Floats]:
    """A mean and its standard error, from the sums of the values and of their squares."""
    mean = total / denominator(count)
    variance = (squares / denominator(count) - mean**2).clip(0)
    return mean, np.sqrt(variance / denominator(count - 1))


def root_and_error(mean: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The square root of a mean, and its standard error by the delta method."""
    root = np.sqrt(mean)
    return root, np.where(root == 0, 0, error / (2 * np.where(root == 0, 1, root)))


def with_errors(**figures: tuple[Floats, Floats]) -> dict[str, Floats]:
    """Each figure under its name, and its standard error under that name with `_se`."""
    named = {}
    for name, (value, standard_error) in figures.items():
        named[name] = value
        named[f"{name}_se"] = standard_error
    return named


def worst_binomial_variance(events: Any, replications: Any) -> float:
    """The largest p (1 - p) within Wilson's interval at three standard errors, for any rate p.

    So an early rate of 0 or 1 is not mistaken for a precise one.
    """
    low, high = wilson_interval(events / replications, replications, z=3)
    p = np.clip(0.5, low, high)
    return float((p * (1 - p)).max())


def bradley_verdict(
    errors: Any, undefined: Any, done: Any, level: Any, *, is_judged: Any, is_exact: Any = True
) -> dict[str, Any]:
    """Bradley's verdict on `errors` in `done` replications, and whether a miss is beyond chance.

    A miss is beyond chance if the exact binomial test of `miss_pvalue` shows it. Where many results
    are undefined, the only verdict is "liberal", because an undefined test cannot reject.
    `is_exact` is False where the rate may rightly be lower, as inside a null of dominance.
    """
    ratio = np.round(errors / denominator(done) / level, 12)
    is_judged = is_judged & (done > 0)
    liberal = is_judged & (ratio > BRADLEY[1])
    is_judged = is_judged & (undefined <= MOST_UNDEFINED * done)
    conservative = is_judged & is_exact & (ratio < BRADLEY[0])
    cases = np.broadcast_arrays(liberal, conservative, is_judged)
    is_miss, *counts = np.broadcast_arrays(liberal | conservative, errors, done, level)
    is_beyond = np.zeros(is_miss.shape, bool)
    is_beyond[is_miss] = miss_pvalue(*(each[is_miss] for each in counts)) <= SIGNIFICANCE
    return {"bradley": np.select(cases, [*MISSES, "ok"], ""), "beyond_error": is_beyond}


def miss_pvalue(errors: Any, done: Any, level: Any) -> Any:
    """Twice the binomial chance of a count as far out, at the nearer end of Bradley's range.

    The tails are written as incomplete beta functions, because SciPy's `bdtr` fails past 2^31.
    """
    above = betainc(errors, done - errors + 1, np.minimum(BRADLEY[1] * level, 1))
    below = betaincc(errors + 1, done - errors, BRADLEY[0] * level)
    return 2 * np.where(errors > level * done, above, below)
