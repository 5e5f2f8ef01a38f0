"""Differences between two tests' rejection rates on the same samples, as rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from glorenz.results.entries import Entries, rows_of
from glorenz.results.judgement import CHANCE
from glorenz.results.rates import kind_of_rate
from glorenz.results.selection import Selection
from glorenz.store.performance import paired_difference
from glorenz.store.schema import NullState, families


def contrast_rows(selection: Selection, alphas: list[float]) -> pd.DataFrame:
    """`query` of the contrasts, for a checked selection."""
    return rows_of(selection, "contrast", lambda entries: _columns(entries, alphas), alphas)


def _columns(entries: Entries, alphas: list[float]) -> dict[str, Any]:
    levels = entries.selection.cube.indexes["pvalue_edge"].get_indexer(alphas)
    only = {name: entries[name][..., levels] for name in ("only_first", "only_second")}
    done = entries["replications"]
    difference, error = paired_difference(only["only_first"], only["only_second"], done)
    tests = {
        side: entries.pick(f"{entries.family.method_dim}_{side}") for side in ("first", "second")
    }
    first, second = (kind_of_rate(_null_states(entries, names)) for names in tests.values())
    pvalue = np.where(done > 0, _mcnemar(*only.values()), np.nan)
    return {
        **entries.keys(),
        "alpha": entries.along("alpha", alphas),
        **tests,
        "difference": difference,
        "mc_se": error,
        **only,
        "replications": done,
        "pvalue": pvalue,
        "beyond_error": pvalue <= CHANCE,
        "kind": np.where(first == second, first, "mixed"),
        **entries.design(),
        "trivial": entries.is_trivial,
    }


def _mcnemar(first: Any, second: Any) -> Any:
    """The exact two-sided p-value for equal rates: each disagreement is the toss of a fair coin."""
    fewer, more = np.minimum(first, second), np.maximum(first, second)
    return np.where(more > 0, np.minimum(2 * betainc(more.clip(1), fewer + 1, 0.5), 1), 1)


def _null_states(entries: Entries, tests: Any) -> Any:
    """Of one test in each contrast, by scenario, t and contrast."""
    selection = entries.selection
    states = np.full(entries["replications"][:, :1].shape, NullState.UNKNOWN)
    for family in families(selection.cube):
        stored = selection.cube[f"{family.prefix}null_state"].data[selection.positions["scenario"]]
        found = selection.cube.indexes[family.method_dim].get_indexer(tests.ravel())
        for column in np.flatnonzero(found >= 0):
            own = stored[..., found[column]]
            own = own if family.is_whole else own[:, selection.positions["t"]]
            target = states[:, 0, ..., column, 0]
            target[...] = own.reshape(own.shape + (1,) * (target.ndim - own.ndim))
    return states
