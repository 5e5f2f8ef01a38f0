"""Bradley's verdicts in a query's rows: which rows they are about, and how people read them."""

import numpy as np
import pandas as pd

from glorenz.inference import BRADLEY
from glorenz.summaries.monte_carlo import MISSES, MOST_UNDEFINED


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
    if "bradley" not in rows:
        return np.zeros(len(rows), bool)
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
