"""Whether an error rate is near its nominal level, and whether a miss is more than chance.

An error rate is a test's size, or the share of intervals that miss the truth.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincc

from glorenz.inference import BRADLEY
from glorenz.store.performance import denominator
from glorenz.store.schema import MOST_UNDEFINED

MISSES = ("liberal", "conservative")
SIGNIFICANCE = 0.05  # the level of our own tests on Monte Carlo counts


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


def error_levels(rows: pd.DataFrame) -> pd.Series:
    """Each row's nominal error rate: a test's level, or 1 less an interval's confidence."""
    return 1 - rows["confidence"] if "coverage" in rows else rows["alpha"]


def miss_words(rows: pd.DataFrame) -> dict[str, str]:
    """What people call each of `MISSES`, for a size or for a coverage."""
    return dict(zip(MISSES, ("too low", "too high") if "coverage" in rows else MISSES, strict=True))


def verdicts(rows: pd.DataFrame) -> np.ndarray:
    """The column `bradley` for people: a miss within Monte Carlo error has a question mark."""
    verdict = rows["bradley"].to_numpy(object)
    unclear = np.isin(verdict, MISSES) & ~rows["beyond_error"].to_numpy()
    return np.where(lacks_verdict(rows), "withheld", np.where(unclear, verdict + "?", verdict))


def lacks_verdict(rows: pd.DataFrame) -> np.ndarray:
    """Where there would be a verdict, but for the undefined results."""
    is_due = rows["kind"].isin(["size", "interval", "whole band"]) & ("baseline" not in rows)
    is_due &= ~rows["trivial"] & (rows["bradley"] == "")
    return (is_due & (rows["undefined_share"] > MOST_UNDEFINED)).to_numpy()


def at_nominal_level(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows whose error rate should equal the nominal one: exact sizes, and coverages."""
    if "coverage" in rows:
        return rows[(rows["kind"] != "band") & ~rows["trivial"] & rows["coverage"].notna()]
    return rows[(rows["null_state"] == "boundary") & ~rows["trivial"]]


def judged(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that speak to whether a method holds its level.

    Rates inside a null do so if they are too high, or if the method has no others.
    """
    exact = at_nominal_level(rows)
    inside = (rows["kind"] == "size") & ~rows["trivial"]
    inside &= (rows["bradley"] == "liberal") | ~rows["method"].isin(exact["method"].unique())
    return rows[(rows.index.isin(exact.index) | inside) & (rows["replications"] > 0)]


def bradley_range(level: float, *, of_coverage: bool = False) -> str:
    low, high = (factor * level for factor in BRADLEY)
    return f"{1 - high:.4g} to {1 - low:.4g}" if of_coverage else f"{low:.3g} to {high:.3g}"
