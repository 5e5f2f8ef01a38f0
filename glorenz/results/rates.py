"""Rejection rates as rows, with their uncertainty and what they mean."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Floats
from glorenz.errors import GlorenzWarning, InputError
from glorenz.results.adjustment import adjust
from glorenz.results.entries import Entries, rows_of
from glorenz.results.judgement import judgement
from glorenz.results.selection import Selection
from glorenz.store.performance import denominator, rate_and_error, wilson_interval
from glorenz.store.schema import NullState

_FEW_IN_TAIL = 5
_STATES = np.array([state.name.lower() for state in sorted(NullState)], object)


def rate_rows(selection: Selection, alphas: list[float], *, adjusted: bool = False) -> pd.DataFrame:
    """`query` of the rates, for a checked selection."""
    selection = with_baselines(selection) if adjusted else selection
    return rows_of(selection, "test", lambda entries: _columns(entries, alphas, adjusted), alphas)


def kind_of_rate(state: Any) -> Any:
    """Whether a rate is a size or a power, from its `null_state`."""
    cases = [state == NullState.UNKNOWN, state == NullState.FALSE]
    return np.select(cases, ["unknown", "power"], "size")


def baselines(cube: xr.Dataset) -> np.ndarray:
    """The position of each scenario's baseline, or -1. A baseline that names none is its own."""
    named = cube.indexes["scenario"].get_indexer(cube["baseline"].to_numpy())
    own = np.arange(len(named))
    return np.where((named < 0) & np.isin(own, named), own, named)


def with_baselines(selection: Selection) -> Selection:
    """The selection, less the scenarios that have no baseline."""
    chosen = selection.positions["scenario"]
    has = baselines(selection.cube)[chosen] >= 0
    if not has.any():
        raise InputError(
            "No selected scenario has a baseline. Add `baseline: NAME` to it in the config, "
            "naming a null scenario, and run again; nothing is recomputed."
        )
    if not has.all():
        names = ", ".join(selection.cube["scenario"].data[chosen[~has]][:10])
        warnings.warn(f"Left out, for lack of a baseline: {names}.", GlorenzWarning, stacklevel=2)
    return selection.of_scenarios(chosen[has])


def _columns(entries: Entries, alphas: list[float], adjusted: bool) -> dict[str, Any]:
    done, undefined, state = entries["replications"], entries["undefined"], entries["null_state"]
    levels = entries.selection.cube.indexes["pvalue_edge"].get_indexer(alphas)
    rejections = entries["pvalue_counts"][..., : levels.max() + 1].cumsum(axis=-1)[..., levels]
    rate, error = rate_and_error(rejections, done)
    low, high = wilson_interval(rate, done)
    alpha, kind = entries.along("alpha", alphas), kind_of_rate(state)
    verdict = judgement(
        rejections,
        undefined,
        done,
        alpha,
        is_judged=(kind == "size") & (not adjusted),
        is_exact=state == NullState.BOUNDARY,
    )
    columns = {
        **entries.keys(),
        "method": entries.pick(entries.family.method_dim),
        "alpha": alpha,
        "rejection_rate": rate,
        "mc_se": error,
        "replications": done,
        "wilson_low": low,
        "wilson_high": high,
        "kind": kind,
        "bradley": verdict["bradley"],
        "rejections": rejections,
        "undefined": undefined,
        "infinite": entries["infinite"],
        "true_difference": entries.true_difference,
        **entries.design(),
    }
    if adjusted:
        selection = entries.selection
        of = baselines(selection.cube)[selection.positions["scenario"]]
        base = dataclasses.replace(entries, selection=selection.of_scenarios(of))
        _warn_of_false_nulls(base)
        columns |= {"baseline": base.pick("scenario"), "unadjusted_rate": rate}
        columns |= _adjusted(entries, base, alphas)
        columns["complete"] &= base.design()["complete"]
        del columns["rejections"]
    truth = {"null_state": _STATES[state], "trivial": entries.is_trivial}
    return columns | verdict | truth | entries.oddities()


def _warn_of_false_nulls(base: Entries) -> None:
    names = base.pick("scenario").ravel()
    is_false = (base["null_state"] == NullState.FALSE).reshape(len(names), -1).any(axis=1)
    if is_false.any():
        warnings.warn(
            f"The null is false in the baseline {', '.join(dict.fromkeys(names[is_false][:10]))}, "
            "at some selected t. There the adjusted rate is not a size-adjusted power. Select "
            "other t, or name another baseline.",
            GlorenzWarning,
            stacklevel=2,
        )


def _adjusted(entries: Entries, base: Entries, alphas: list[float]) -> dict[str, Floats]:
    null_done, done = (denominator(each["replications"]) for each in (base, entries))
    null = base["pvalue_counts"].cumsum(axis=-1) / null_done
    own = entries["pvalue_counts"].cumsum(axis=-1) / done
    edges, alpha = entries.selection.cube["pvalue_edge"].to_numpy(), np.array(alphas)
    power, critical, slope = np.stack([adjust(null, own, edges, a) for a in alphas], axis=-1)
    power = power.clip(0, 1)
    is_own = (null == own).all(axis=-1, keepdims=True)
    # How many of the baseline's p-values place the critical one.
    in_tail = np.where(is_own, np.inf, alpha * null_done)
    power = np.where(in_tail >= 1, power, np.nan)
    if (in_tail < _FEW_IN_TAIL).any():
        warnings.warn(
            f"A baseline has too few replications to find the critical value at the level "
            f"{min(alphas):g}. Adjusted rates are rough or empty; "
            f"run {_FEW_IN_TAIL / min(alphas):,.0f} or more.",
            GlorenzWarning,
            stacklevel=2,
        )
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
    }
