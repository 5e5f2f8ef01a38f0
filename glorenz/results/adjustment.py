"""Size-adjusted power, from the p-value histograms of a scenario and its baseline.

The adjusted test rejects up to the p-value at which the baseline's rejection rate is alpha. In the
bin where that happens it rejects at random, with the chance that makes the size exactly alpha.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Floats, Integers
from glorenz.errors import GlorenzWarning, InputError
from glorenz.results.selection import Selection
from glorenz.store.table import ABSENT, ResultTable
from glorenz.summaries.base import Arrays, NullState
from glorenz.summaries.monte_carlo import denominator, wilson_interval

_FEW_IN_TAIL = 5  # with fewer of the baseline's p-values below it, a critical value is rough

# Why an adjusted rate may be withheld, and what the user can do.
_WITHHELD = {
    "the baseline was not run at these sizes": "Give the baseline those sizes too.",
    "the null is false in the baseline": "Name a baseline in which it holds.",
    "the baseline is not the hardest case of the test's null": (
        "Name a baseline on the null's boundary, or use the unadjusted rates."
    ),
}


class Adjusted(NamedTuple):
    power: Floats
    critical_pvalue: Floats
    slope: Floats  # of power against size, which carries the baseline's Monte Carlo error


def adjust(null: Floats, alternative: Floats, edges: Floats, alpha: float) -> Adjusted:
    """From rejection rates at every edge, on the last axis. NaN if the size cannot reach alpha."""
    step = min(alpha, 1 - alpha) / 2
    low, high = (_at_size(null, alternative, alpha + sign * step) for sign in (-1, 1))
    power = _at_size(null, alternative, alpha)
    slope = np.where(np.isnan(high), (power - low) / step, (high - low) / (2 * step))
    return Adjusted(power, _at_size(null, np.broadcast_to(edges, null.shape), alpha), slope)


def _at_size(null: Floats, values: Floats, size: float) -> Floats:
    """`values`, interpolated to where `null` reaches `size`. Both start from 0."""
    reached = null >= size
    bin_ = reached.argmax(axis=-1)[..., None]

    def ends(curve: Floats) -> tuple[Floats, Floats]:
        before = np.where(bin_ > 0, np.take_along_axis(curve, bin_ - 1, -1), 0)
        return before[..., 0], np.take_along_axis(curve, bin_, -1)[..., 0]

    (null_left, null_right), (left, right) = ends(null), ends(values)
    width = np.where(reached.any(axis=-1), null_right - null_left, np.nan)
    slope = (right - left) / width
    return size * slope + (left - null_left * slope)


def baselines(table: ResultTable) -> Integers:
    """Each scenario's baseline, by position, or `ABSENT`. One that names none is its own."""
    scenarios = table.labels.scenarios
    named = pd.Index(scenarios["scenario"]).get_indexer(scenarios["baseline"])
    own = np.arange(len(named))
    return np.where((named == ABSENT) & np.isin(own, named), own, named)


def baseline_rows(table: ResultTable, rows: Any) -> Integers:
    """The same results in the baselines of their scenarios."""
    scenario, *others = (key[rows] for key in table.keys)
    return table.find(baselines(table)[scenario], *others)


def without_baseline(selection: Selection) -> list[str]:
    """The names of the selected scenarios that have no baseline."""
    chosen = selection.positions["scenario"]
    lacking = chosen[baselines(selection.table)[chosen] == ABSENT]
    return selection.narrowed(scenario=lacking).labels("scenario")


def with_baselines(selection: Selection) -> Selection:
    """The selection, less the scenarios that have no baseline."""
    chosen = selection.positions["scenario"]
    has = baselines(selection.table)[chosen] != ABSENT
    absent = [name for name in dict.fromkeys(selection.labels("baseline")) if name]
    if absent and not has.any():
        raise InputError(
            f"This store lacks the baseline {', '.join(absent[:10])}, which an export or a part "
            "may have left out. Use the whole store, or export the baseline too."
        )
    if not has.any():
        raise InputError(
            "No selected scenario has a baseline. Add `baseline: NAME` to it in the config, "
            "naming a null scenario, and run again; nothing is recomputed."
        )
    if not has.all():
        names = ", ".join(without_baseline(selection)[:10])
        warnings.warn(f"Left out, for lack of a baseline: {names}.", GlorenzWarning, stacklevel=2)
    return selection.narrowed(scenario=chosen[has])


def adjusted_rows(table: ResultTable, rates: pd.DataFrame, alphas: list[float]) -> pd.DataFrame:
    """A query's rates, with the size-adjusted ones in their place."""
    base = baseline_rows(table, rates.index)
    own, null = rates.index.to_numpy()[:: len(alphas)], base[:: len(alphas)]
    adjusted: Arrays = {}
    for _, among, _ in table.by_block(own):
        for name, values in _adjusted(table, own[among], null[among], alphas).items():
            adjusted.setdefault(name, np.empty((len(own), len(alphas))))[among] = values
    if (adjusted.pop("in_tail") < _FEW_IN_TAIL).any():
        warnings.warn(
            f"A baseline has too few replications to find the critical value at the level "
            f"{min(alphas):g}. Adjusted rates are rough or empty; "
            f"run {_FEW_IN_TAIL / min(alphas):,.0f} or more.",
            GlorenzWarning,
            stacklevel=2,
        )
    rows = rates.drop(columns="rejections").assign(
        baseline=table.labels.scenarios["scenario"].array[table.keys.scenario[base]],
        unadjusted_rate=rates["rejection_rate"],
        withheld=_why_withheld(table, base),
        complete=rates["complete"] & table.is_complete[base],
        bradley="",
        beyond_error=False,
    )
    _warn_of_withheld(rows)
    is_given = (rows["withheld"] == "").to_numpy()
    return rows.assign(**{n: np.where(is_given, v.ravel(), np.nan) for n, v in adjusted.items()})


def _why_withheld(table: ResultTable, base: Integers) -> Any:
    """For each of these results of a baseline, why it cannot set a critical value, or "".

    Only in the hardest case of a null should a test reject as often as its level. Raising its rate
    to the level anywhere else makes it reject too often there, and inflates its power.
    """
    state = table.columns["null_state"][base]
    is_lacking = ~(table.is_started | table.is_asked)[base]
    cases = [is_lacking, state == NullState.FALSE, state == NullState.INSIDE]
    return np.array(["", *_WITHHELD], object)[np.select(cases, [1, 2, 3])]


def _warn_of_withheld(rows: pd.DataFrame) -> None:
    for reason, remedy in _WITHHELD.items():
        if len(here := rows.loc[rows["withheld"] == reason, ["method", "baseline"]]):
            tests, scenarios = (", ".join(names.unique()[:10]) for _, names in here.items())
            warnings.warn(
                f"No adjusted rate is given for {tests} against the baseline {scenarios} where "
                f"{reason}. {remedy}",
                GlorenzWarning,
                stacklevel=2,
            )


def _adjusted(table: ResultTable, rows: Integers, base: Integers, alphas: list[float]) -> Arrays:
    """By row and level."""
    null_done, done = (denominator(table.read("replications", r))[:, None] for r in (base, rows))
    null = table.read("pvalue_counts", base).cumsum(axis=-1) / null_done
    own = table.read("pvalue_counts", rows).cumsum(axis=-1) / done
    edges, alpha = table.labels.edges, np.array(alphas)
    power, critical, slope = np.stack([adjust(null, own, edges, a) for a in alphas], axis=-1)
    power = power.clip(0, 1)
    is_own = (null == own).all(axis=-1, keepdims=True)
    # How many of the baseline's p-values place the critical one.
    in_tail = np.where(is_own, np.inf, alpha * null_done)
    power = np.where(in_tail >= 1, power, np.nan)
    binomial = power * (1 - power) / done
    variance = binomial + np.where(is_own, 0, slope**2 * alpha * (1 - alpha) / null_done)
    share = np.divide(binomial, variance, out=np.ones_like(variance), where=binomial > 0)
    low, high = wilson_interval(power, done * share)  # on the replications that give this variance
    return {
        "rejection_rate": power,
        "mc_se": np.sqrt(variance),
        "wilson_low": low,
        "wilson_high": high,
        "critical_pvalue": critical,
        "in_tail": in_tail,
    }
