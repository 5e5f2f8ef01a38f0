"""The distribution against which an own test's statistic is judged, like `chi2(1)`."""

from functools import cache
from pathlib import Path

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.study.populations.base import Population

CHI_SQUARE = "chi2(1)"


@cache
def reference_named(text: str) -> Population:
    """It is written like a population. A store holds the text, so it may name no file or code."""
    # Late, because workers start sooner without the config's libraries.
    from glorenz.study.populations.parser import PopulationParser

    if set(text) & set("'\""):
        raise InputError(
            f"the `reference` {shorten(text)} rests on a file. Name a distribution, like chi2(1), "
            "scipy.norm() or scipy.t(20)."
        )
    try:
        return PopulationParser(Path()).parse(text)
    except InputError as error:
        raise InputError(f"`reference`: {error}") from None


def upper_tail(reference: Population, statistic: Floats) -> Floats:
    """The p-values: the chance of a value at least as large."""
    pvalues = np.where(np.isnan(statistic), np.nan, statistic < 0)  # for the infinite ones
    is_finite = np.isfinite(statistic)
    just_below = np.nextafter(statistic[is_finite], -np.inf)  # so that a point mass counts
    with np.errstate(all="ignore"):
        pvalues[is_finite] = 1 - reference.cdf(just_below)
    return pvalues.clip(0, 1)
