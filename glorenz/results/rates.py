"""Rejection rates as rows, with their uncertainty and what they mean."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Floats
from glorenz.errors import GlorenzWarning, InputError
from glorenz.inference import BRADLEY
from glorenz.results.adjustment import adjust
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.results.status import warn_if_incomplete
from glorenz.store.schema import POINTWISE, Family, denominator, rate_and_error, wilson_interval

_FEW_IN_TAIL = 5
_FIRST = ["scenario", "n", "t", "method", "alpha", "rejection_rate", "mc_se", "replications"]


def query(
    results: Results,
    *,
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
) -> pd.DataFrame:
    """A row for each scenario, n, t, method and alpha. A whole-curve test has NaN for t.

    results: a store's path, or the cube from `open_results`.
    where: labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`.
    alpha: any edges of the stored histogram. By default, the config's levels.
    adjusted: give size-adjusted power against each scenario's baseline.

    docs/results.md describes the columns.
    """
    selection = select(results, where, alpha)
    return rate_rows(selection, selection.alphas or selection.labels("alpha"), adjusted=adjusted)


def rate_rows(selection: Selection, alphas: list[float], *, adjusted: bool = False) -> pd.DataFrame:
    """`query` for a checked selection."""
    if adjusted:
        selection = with_baselines(selection)
    frame = pd.concat([_rows(selection, f, alphas, adjusted) for f in selection.families])
    frame = frame.sort_values("cell", kind="stable").reset_index(drop=True)
    warn_if_incomplete(frame.loc[frame["alpha"] == alphas[0], "complete"])
    frame = frame[frame.pop("exists")].drop(columns="cell").reset_index(drop=True)
    if frame.empty:
        raise InputError(
            "No config has asked for that combination of labels. See `glorenz-sim status`."
        )
    return frame[[*_FIRST, *(name for name in frame if name not in _FIRST)]]


def true_sizes(rows: pd.DataFrame) -> pd.DataFrame:
    """The rates that should equal alpha: not those at t = 0, or inside a null of dominance."""
    return rows[(rows["true_difference"] == 0) & (rows["t"] != 0)]


def baselines(cube: xr.Dataset) -> np.ndarray:
    """The position of each scenario's baseline, or -1. A baseline without one is its own."""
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
    return dataclasses.replace(selection, positions=selection.positions | {"scenario": chosen[has]})


def take(selection: Selection, family: Family, name: str, *, of_baseline: bool = False) -> Any:
    """The selected entries of a variable, or those of the selected scenarios' baselines."""
    index = [selection.positions[dim] for dim in family.dims]
    index[0] = baselines(selection.cube)[index[0]] if of_baseline else index[0]
    return selection.cube[family.prefix + name].to_numpy()[np.ix_(*index)]


def rates_at_edges(selection: Selection, family: Family, *, of_baseline: bool = False) -> Floats:
    """The rejection rate of each selected entry at every edge of the histogram."""
    counts, done = (
        take(selection, family, name, of_baseline=of_baseline)
        for name in ("pvalue_counts", "replications")
    )
    return counts.cumsum(axis=-1) / denominator(done)[..., None]


def _rows(
    selection: Selection, family: Family, alphas: list[float], adjusted: bool
) -> pd.DataFrame:
    """Each column is first an array that broadcasts to the family's dimensions and alpha."""
    cube, dims = selection.cube, (*family.dims, "alpha")

    def along(dim: str, values: Any) -> Any:
        array = np.array(values, dtype=object if isinstance(values[0], str) else None)
        return array.reshape([-1 if d == dim else 1 for d in dims])

    def label(name: str) -> Any:
        return along(str(cube[name].dims[0]), selection.labels(name))

    done, undefined, infinite, target = (
        take(selection, family, name)[..., None]
        for name in ("replications", "undefined", "infinite", "target_replications")
    )
    levels = cube.indexes["pvalue_edge"].get_indexer(alphas)
    rejections = take(selection, family, "pvalue_counts").cumsum(axis=-1)[..., levels]
    rate, error = rate_and_error(rejections, done)
    low, high = wilson_interval(rate, done)
    difference, kind = _truth(selection, family, selection.positions["scenario"])
    alpha = along("alpha", alphas)
    columns = {
        "scenario": label("scenario"),
        "n": label("n"),
        "t": label("t") if family is POINTWISE else np.nan,
        "method": label(family.method_dim),
        "alpha": alpha,
        "rejection_rate": rate,
        "mc_se": error,
        "replications": done,
        "wilson_low": low,
        "wilson_high": high,
        "kind": kind,
        "bradley": _bradley(rate / alpha, (kind == "size") & (undefined < done), difference == 0),
        "rejections": rejections,
        "undefined": undefined,
        "infinite": infinite,
        "true_difference": difference,
        **{name: label(name) for name in ("n1", "n2", "x_distribution", "y_distribution")},
        "complete": done >= target,
        "exists": (done > 0) | (target > 0),
        "cell": along("scenario", selection.positions["scenario"]) * cube.sizes["n"]
        + along("n", selection.positions["n"]),
    }
    if adjusted:
        of = baselines(cube)[selection.positions["scenario"]]
        _warn_of_false_nulls(selection, family, of)
        columns |= {"bradley": "", "baseline": along("scenario", cube["scenario"].data[of])}
        columns |= {"unadjusted_rate": rate, **_adjusted(selection, family, alphas)}
        base = [
            take(selection, family, n, of_baseline=True)
            for n in ("replications", "target_replications")
        ]
        columns["complete"] = (done >= target) & (base[0] >= base[1])[..., None]
        del columns["rejections"]
    return pd.DataFrame({k: np.broadcast_to(v, rate.shape).ravel() for k, v in columns.items()})


def _truth(selection: Selection, family: Family, scenarios: np.ndarray) -> tuple[Any, Any]:
    """The true difference, or the largest on a test's grid, and the kind of rate."""
    cube = selection.cube
    differences = cube["true_difference"].to_numpy()[scenarios]
    if family is POINTWISE:
        d = differences[:, None, selection.positions["t"], None, None]
        return d, np.select([d == 0, np.isnan(d)], ["size", "unknown"], "power")
    kinds, largest = [], []
    for label, grid in zip(*map(selection.labels, ("curve_method", "curve_grid")), strict=True):
        d = differences[:, cube.indexes["t"].get_indexer([float(t) for t in grid.split(",")])]
        false = {"xu": d < 0, "xu_reverse": d > 0}.get(label.partition("@")[0], np.abs(d) > 0)
        kinds.append(np.select([false.any(1), np.isnan(d).any(1)], ["power", "unknown"], "size"))
        largest.append(d[np.arange(len(d)), np.abs(d).argmax(axis=1)])
    difference, kind = (np.stack(parts, axis=1)[:, None, :, None] for parts in (largest, kinds))
    return difference, kind


def _bradley(ratio: Floats, is_size: Any, is_boundary: Any) -> Any:
    """Strictly inside a null of dominance, a test is right to reject less often than alpha."""
    ratio = ratio.round(12)
    cases = [~is_size, ratio > BRADLEY[1], (ratio < BRADLEY[0]) & is_boundary]
    return np.select(cases, ["", "liberal", "conservative"], "ok")


def _warn_of_false_nulls(selection: Selection, family: Family, of: np.ndarray) -> None:
    is_false = (_truth(selection, family, of)[1] == "power").reshape(len(of), -1).any(axis=1)
    if is_false.any():
        names = ", ".join(dict.fromkeys(selection.cube["scenario"].data[of[is_false]][:10]))
        warnings.warn(
            f"The null is false in the baseline {names}, at some selected t. There the adjusted "
            "rate is not a size-adjusted power. Select other t, or name another baseline.",
            GlorenzWarning,
            stacklevel=2,
        )


def _adjusted(selection: Selection, family: Family, alphas: list[float]) -> dict[str, Floats]:
    null, own = (rates_at_edges(selection, family, of_baseline=flag) for flag in (True, False))
    edges, alpha = selection.cube["pvalue_edge"].to_numpy(), np.array(alphas)
    power, critical, slope = np.stack([adjust(null, own, edges, a) for a in alphas], axis=-1)
    power = power.clip(0, 1)
    null_done, done = (
        denominator(take(selection, family, "replications", of_baseline=flag))[..., None]
        for flag in (True, False)
    )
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
