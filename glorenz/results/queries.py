"""`query`: a store's rates, intervals and contrasts as rows, with their Monte Carlo errors."""

import dataclasses
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc

from glorenz.arrays import Floats
from glorenz.errors import GlorenzWarning, InputError
from glorenz.inference.measures import CURVES
from glorenz.output.formats import SUBJECTS, check_choice
from glorenz.results.adjustment import adjust
from glorenz.results.bradley import SIGNIFICANCE, bradley_verdict
from glorenz.results.rows import Entries, rows_of
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.store.performance import (
    denominator,
    interval_performance,
    paired_difference,
    rate_and_error,
    wilson_interval,
)
from glorenz.store.schema import COUNTED, MOST_UNDEFINED, NullState, families

_FEW_IN_TAIL = 5  # with fewer of the baseline's p-values below it, a critical value is rough
_STATES = np.array([state.name.lower() for state in sorted(NullState)], object)

# Why an adjusted rate may be withheld, and what the user can do.
_WITHHELD = {
    "the baseline was not run at these sizes": "Give the baseline those sizes too.",
    "the null is false in the baseline": "Name a baseline in which it holds.",
    "the baseline is not the hardest case of the test's null": (
        "Name a baseline on the null's boundary, or use the unadjusted rates."
    ),
}

_LEADING_COLUMNS = ("coverage", "coverage_se", "mean_length", "bias", "rmse")
_INTERVAL_COUNTS = ("replications", "covered", "too_low", "too_high", "undefined", "infinite")


def query(
    results: Results,
    *,
    what: str | None = None,
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
) -> pd.DataFrame:
    """Return a study's results, with a row for each scenario, n, t, method and level.

    Parameters
    ----------
    results : path or xarray.Dataset
        A store, or the cube from `open_results`.
    what : {"rates", "intervals", "contrasts"}, optional
        The kind of result. The default is the rates, or the intervals if the study has no tests.
    where : dict, optional
        The labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`. The keys are scenario, n,
        n1, n2, t, method, alpha, and the swept parameters and options.
    alpha : float or sequence of floats, optional
        The levels, which may be any edges of the stored histogram. By default, the config's.
    adjusted : bool
        Give size-adjusted power against each scenario's baseline. Where that is not the hardest
        case of a test's null, the rate is NaN, and the column `withheld` has the reason.

    Returns
    -------
    pandas.DataFrame
        Every row has `scenario`, `n`, `t` (NaN for the whole curve), `replications` and each swept
        parameter. Rates add `method`, `alpha`, `rejection_rate`, `mc_se`, `kind` (size or power)
        and `undefined_share`. Intervals add `method`, `coverage`, `miss_low`, `miss_high`,
        `mean_length`, `bias` and `rmse`, each with its error, like `coverage_se`. Contrasts add
        `first`, `second`, `alpha`, `difference`, `mc_se`, `only_first` and `only_second`.
        docs/results.md describes every column.

    Examples
    --------
    ::

        rows = glorenz.query("results/paper.zarr", where={"method": "jel"}, alpha=0.05)
        rows.groupby("kind")["rejection_rate"].mean()
    """
    selection = select(results, where, alpha)
    levels = selection.alphas or selection.labels("alpha")
    return result_rows(selection, kind_of_result(what, selection), levels, adjusted)


def kind_of_result(what: str | None, selection: Selection) -> str:
    """The checked `what`, or its default for this study."""
    if what is not None:
        return check_choice("kind of result", what, SUBJECTS)
    cube = selection.cube
    has_tests = any(cube.sizes[family.method_dim] for family in families(cube, "test"))
    return "rates" if has_tests else "intervals"


def result_rows(
    selection: Selection, what: str, alphas: list[float], adjusted: bool = False
) -> pd.DataFrame:
    """`query` for a checked selection."""
    if what == "rates":
        return rate_rows(selection, alphas, adjusted=adjusted)
    if adjusted:
        raise InputError(f"--adjusted goes with rates, not with {what}.")
    if what == "intervals":
        return rows_of(selection, "interval", _interval_columns)
    return rows_of(selection, "contrast", partial(_contrast_columns, alphas=alphas), alphas)


def rate_rows(selection: Selection, alphas: list[float], *, adjusted: bool = False) -> pd.DataFrame:
    """`query` of the rates, for a checked selection."""
    if adjusted and selection.families("test"):  # without tests, a baseline would not help
        selection = with_baselines(selection)
    columns_of = partial(_rate_columns, alphas=alphas, adjusted=adjusted)
    return rows_of(selection, "test", columns_of, alphas)


def _kind_of_rate(state: Any) -> Any:
    """Whether a rate is a size or a power, from its `null_state`."""
    cases = [state == NullState.UNKNOWN, state == NullState.FALSE]
    return np.select(cases, ["unknown", "power"], "size")


def baselines(cube: xr.Dataset) -> np.ndarray:
    """The position of each scenario's baseline, or -1. A baseline that names none is its own."""
    named = cube.indexes["scenario"].get_indexer(cube["baseline"].to_numpy())
    own = np.arange(len(named))
    return np.where((named < 0) & np.isin(own, named), own, named)


def without_baseline(selection: Selection) -> list[str]:
    """The names of the selected scenarios that have no baseline."""
    chosen = selection.positions["scenario"]
    lacking = chosen[baselines(selection.cube)[chosen] < 0]
    return selection.cube["scenario"].data[lacking].tolist()


def with_baselines(selection: Selection) -> Selection:
    """The selection, less the scenarios that have no baseline."""
    chosen = selection.positions["scenario"]
    has = baselines(selection.cube)[chosen] >= 0
    absent = [name for name in dict.fromkeys(selection.cube["baseline"].data[chosen[~has]]) if name]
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
    return selection.of_scenarios(chosen[has])


def _rate_columns(entries: Entries, alphas: list[float], adjusted: bool) -> dict[str, Any]:
    done, undefined, state = entries["replications"], entries["undefined"], entries["null_state"]
    levels = entries.selection.cube.indexes["pvalue_edge"].get_indexer(alphas)
    histogram = entries["pvalue_counts"][..., : levels.max() + 1]
    rejections = histogram.cumsum(axis=-1)[..., levels]
    rate, error = rate_and_error(rejections, done)
    low, high = wilson_interval(rate, done)
    alpha, kind = entries.along("alpha", alphas), _kind_of_rate(state)
    verdict = bradley_verdict(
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
        **entries.cell_columns(),
    }
    if adjusted:
        selection = entries.selection
        of = baselines(selection.cube)[selection.positions["scenario"]]
        base = dataclasses.replace(entries, selection=selection.of_scenarios(of))
        withheld = _why_withheld(entries, base)
        columns |= {"baseline": base.pick("scenario"), "unadjusted_rate": rate}
        for name, values in _adjusted(entries, base, alphas).items():
            columns[name] = np.where(withheld == "", values, np.nan)
        columns["complete"] &= base.cell_columns()["complete"]
        del columns["rejections"]
    truth = {"null_state": _STATES[state], "trivial": entries.is_trivial}
    columns |= verdict | truth | entries.problem_columns()
    return columns | {"withheld": withheld} if adjusted else columns


def _why_withheld(entries: Entries, base: Entries) -> Any:
    """For each entry, why its baseline cannot set a critical value, or "" if it can.

    Only in the hardest case of a null should a test reject as often as its level. Raising its rate
    to the level anywhere else makes it reject too often there, and inflates its power.
    """
    state = base["null_state"]
    lacks_baseline = (base["replications"] == 0) & (base["target_replications"] == 0)
    cases = np.broadcast_arrays(lacks_baseline, state == NullState.FALSE, state == NullState.INSIDE)
    withheld = np.select(cases, list(_WITHHELD), "").astype(object)
    is_asked = (entries["replications"] > 0) | (entries["target_replications"] > 0)
    methods = np.broadcast_to(entries.pick(entries.family.method_dim), withheld.shape)
    names = np.broadcast_to(base.pick("scenario"), withheld.shape)
    for reason, remedy in _WITHHELD.items():
        if (here := (withheld == reason) & is_asked).any():
            tests, scenarios = (", ".join(pd.unique(each[here])[:10]) for each in (methods, names))
            warnings.warn(
                f"No adjusted rate is given for {tests} against the baseline {scenarios} where "
                f"{reason}. {remedy}",
                GlorenzWarning,
                stacklevel=2,
            )
    return withheld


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


def _interval_columns(entries: Entries) -> dict[str, Any]:
    cube, names = entries.selection.cube, entries.pick(entries.family.method_dim)
    sums = {name: entries[name] for name, about in COUNTED["interval"].items() if not about.extra}
    measures, done = interval_performance(sums), sums["replications"]
    low, high = wilson_interval(measures["coverage"], done)
    # A band is stored both at each t and as a whole. Only the whole should cover at the level.
    is_band = (entries["grid"] != "") & np.isin(entries.measure, list(CURVES))
    kind = np.where(is_band, "whole band" if entries.family.is_whole else "band", "interval")
    is_due = (kind != "band") & ~entries.is_trivial & ~np.isnan(measures["coverage"])
    verdict = bradley_verdict(
        done - sums["covered"],
        sums["undefined"],
        done,
        1 - cube.attrs["confidence"],
        is_judged=is_due & (sums["undefined"] <= MOST_UNDEFINED * done),
    )
    return {
        **entries.keys(),
        "method": names,
        **{name: measures[name] for name in _LEADING_COLUMNS},
        **measures,
        "confidence": cube.attrs["confidence"],
        "wilson_low": low,
        "wilson_high": high,
        "kind": kind,
        **verdict,
        **{name: sums[name] for name in _INTERVAL_COUNTS},
        "true_difference": entries.true_difference,
        **entries.cell_columns(),
        "trivial": entries.is_trivial,
        **entries.problem_columns(),
    }


def _contrast_columns(entries: Entries, alphas: list[float]) -> dict[str, Any]:
    levels = entries.selection.cube.indexes["pvalue_edge"].get_indexer(alphas)
    only = {name: entries[name][..., levels] for name in ("only_first", "only_second")}
    done = entries["replications"]
    difference, error = paired_difference(only["only_first"], only["only_second"], done)
    tests = {
        side: entries.pick(f"{entries.family.method_dim}_{side}") for side in ("first", "second")
    }
    first, second = (_kind_of_rate(_null_states(entries, names)) for names in tests.values())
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
        "beyond_error": pvalue <= SIGNIFICANCE,
        "kind": np.where(first == second, first, "mixed"),
        **entries.cell_columns(),
        "trivial": entries.is_trivial,
    }


def _mcnemar(first: Any, second: Any) -> Any:
    """The exact two-sided p-value for equal rates: each disagreement is the toss of a fair coin."""
    fewer, more = np.minimum(first, second), np.maximum(first, second)
    one_tail = betainc(more.clip(1), fewer + 1, 0.5)
    return np.where(more > 0, np.minimum(2 * one_tail, 1), 1)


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
