"""How well confidence intervals do, as rows."""

from typing import Any

import numpy as np
import pandas as pd

from glorenz.results.entries import Entries, rows_of
from glorenz.results.judgement import judgement
from glorenz.results.selection import Selection
from glorenz.store.performance import interval_performance, wilson_interval
from glorenz.store.schema import COUNTED, MOST_UNDEFINED

_FIRST = ("coverage", "coverage_se", "mean_length", "bias", "rmse")


def interval_rows(selection: Selection) -> pd.DataFrame:
    """`query` of the intervals, for a checked selection."""
    return rows_of(selection, "interval", _columns)


def _columns(entries: Entries) -> dict[str, Any]:
    cube, names = entries.selection.cube, entries.pick(entries.family.method_dim)
    sums = {name: entries[name] for name, about in COUNTED["interval"].items() if not about.extra}
    measures, done = interval_performance(sums), sums["replications"]
    low, high = wilson_interval(measures["coverage"], done)
    # A band is stored both at each t and as a whole. Only the whole should cover at the level.
    is_band = entries["grid"] != ""
    kind = np.where(is_band, "whole band" if entries.family.is_whole else "band", "interval")
    is_due = (kind != "band") & ~entries.is_trivial & ~np.isnan(measures["coverage"])
    verdict = judgement(
        done - sums["covered"],
        sums["undefined"],
        done,
        1 - cube.attrs["confidence"],
        is_judged=is_due & (sums["undefined"] <= MOST_UNDEFINED * done),
    )
    return {
        **entries.keys(),
        "method": names,
        **{name: measures[name] for name in _FIRST},
        **measures,
        "confidence": cube.attrs["confidence"],
        "wilson_low": low,
        "wilson_high": high,
        "kind": kind,
        **verdict,
        **{
            n: sums[n]
            for n in ("replications", "covered", "too_low", "too_high", "undefined", "infinite")
        },
        "true_difference": entries.true_difference,
        **entries.design(),
        "trivial": entries.is_trivial,
        **entries.oddities(),
    }
