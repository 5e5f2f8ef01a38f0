"""Fitting a config to a store that exists: keep every result, and never mix unlike ones."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.errors import InputError
from glorenz.inference.methods import METHODS
from glorenz.store.blank import Labels, blank_cube, study_labels
from glorenz.store.schema import Family, families, grid_label, nearest_edges, update_rates
from glorenz.study.config import check_grid
from glorenz.study.design import Study


def extend(stored: xr.Dataset, study: Study) -> tuple[xr.Dataset, list[str]]:
    """A cube with the labels of both and the stored counts, and notes on anything given up."""
    ours = study_labels(study)
    _refuse_conflicts(stored, study)
    stored = _label_curve_grids(stored, grid_label(study.settings.t))
    labels = _union(stored, ours)
    size = {dim: len(along[dim]) for dim, along in labels.items()}
    try:
        columns = size["t"] * size["method"] + size.get("curve_method", 0)
        check_grid(size["scenario"] * size["n"], columns)
    except ValueError as error:
        raise InputError(f"With what {study.output} already holds, {error}") from None

    cube = blank_cube(study, labels)
    cube.attrs["software"] = stored.attrs["software"]
    cube.attrs["versions"] = stored.attrs["versions"]
    if not _resamples([*study.methods, *study.settings.curve_methods]):
        cube.attrs["permutations"] = stored.attrs["permutations"]
    sources = {dim: stored.indexes[dim].get_indexer(cube.indexes[dim]) for dim in stored.indexes}
    sources["scenario"] = _scenario_sources(stored, cube, sources["scenario"])
    notes = _drop_edited_methods(stored, cube, sources["method"])
    for family in families(stored):
        _copy_counts(stored, cube, family, sources)
    for name in "true_difference", "true_curve":  # of scenarios that have left the config
        target, old = _pairing([sources[dim] for dim in cube[name].dims])
        values = cube[name].data
        values[target] = np.where(np.isnan(values[target]), stored[name].data[old], values[target])
    return cube, notes


def _refuse_conflicts(stored: xr.Dataset, study: Study) -> None:
    settings, conflicts = study.settings, []
    used = set(_with_results(stored, "scenario"))
    if used and settings.seed != stored.attrs["seed"]:
        conflicts.append(f"seed: {stored.attrs['seed']} in the store, {settings.seed} now.")
    if (
        settings.permutations != stored.attrs["permutations"]
        and _resamples([*study.methods, *settings.curve_methods])
        and _resamples([*_with_results(stored, "method"), *_with_results(stored, "curve_method")])
    ):
        before = stored.attrs["permutations"]
        conflicts.append(f"permutations: {before} in the store, {settings.permutations} now.")
    table = stored["scenario"].coords.to_dataset().to_dataframe().to_dict("index")
    for scenario in (s for s in study.scenarios if s.name in used):
        for side, population in ("x", scenario.x), ("y", scenario.y):
            if table[scenario.name][f"{side}_fingerprint"] != population.identity:
                before = table[scenario.name][f"{side}_distribution"]
                now = "its file has changed" if before == population.label else population.label
                conflicts.append(
                    f"scenarios.{scenario.name}.{side}: {before} in the store, now {now}. "
                    "Under a new scenario name, it would be added."
                )
    edges = stored["pvalue_edge"].to_numpy()
    conflicts += [
        f"alpha: the stored p-values are not counted at {alpha:g}. {nearest_edges(edges, alpha)}"
        for alpha in settings.alpha
        if alpha not in edges
    ]
    if conflicts:
        raise InputError(
            f"The config does not fit the results in {study.output}, which are unchanged:\n"
            + "".join(f"  {conflict}\n" for conflict in conflicts[:10])
            + "Undo the change, choose another --output, or start over with --overwrite."
        )


def _with_results(cube: xr.Dataset, dim: str) -> list[str]:
    """The labels along `dim` at which some work is done."""
    done = [cube[f"{f.prefix}replications"] for f in families(cube) if dim in f.dims]
    return [
        label
        for counts in done
        for label in cube[dim].to_numpy()[(counts > 0).any(set(counts.dims) - {dim}).to_numpy()]
    ]


def _resamples(labels: list[str]) -> bool:
    methods = (METHODS.get(label.partition("@")[0]) for label in labels)
    return any(method and method.resamples for method in methods)


def _label_curve_grids(stored: xr.Dataset, grid: str) -> xr.Dataset:
    """Whole-curve results on this grid get the plain label, and the others `method@grid`."""
    if "curve_method" not in stored.dims:
        return stored
    labels = [
        label.partition("@")[0] + ("" if own == grid else f"@{own}")
        for label, own in zip(stored["curve_method"].data, stored["curve_grid"].data, strict=True)
    ]
    return stored.assign_coords(curve_method=np.array(labels, dtype=object))


def _union(stored: xr.Dataset, ours: Labels) -> Labels:
    """Numbers ascend. Names keep the store's order, unless the config adds some: then its own."""
    labels = {}
    for dim in {*map(str, stored.dims), *ours}:
        tables = [pd.DataFrame(ours[dim]).set_index(dim, drop=False)] if dim in ours else []
        if dim in stored.dims:
            columns = {name: values.to_numpy() for name, values in stored[dim].coords.items()}
            tables.append(pd.DataFrame(columns).set_index(dim, drop=False))
        table = pd.concat([table for table in tables if len(table)] or tables)
        table = table[~table.index.duplicated()]
        if table.index.dtype.kind == "f" and len(table):
            table = table.sort_index()
        elif len(table) == len(tables[-1]):
            table = table.loc[tables[-1].index]
        labels[dim] = {str(name): _column(table[name]) for name in table}
    return labels


def _column(values: pd.Series) -> Any:
    return values.to_numpy() if len(values) and values.dtype.kind in "if" else values.tolist()


def _scenario_sources(stored: xr.Dataset, cube: xr.Dataset, by_name: np.ndarray) -> np.ndarray:
    """Each scenario's stored twin. A renamed one takes over the counts, which would be the same."""
    old, new = (
        list(zip(c["x_fingerprint"].data, c["y_fingerprint"].data, strict=True))
        for c in (stored, cube)
    )
    twins = {pair: i for i, pair in enumerate(old)}
    return np.array(
        [
            i if i >= 0 and old[i] == pair else twins.get(pair, -1)
            for i, pair in zip(by_name, new, strict=True)
        ]
    )


def _drop_edited_methods(stored: xr.Dataset, cube: xr.Dataset, sources: np.ndarray) -> list[str]:
    old, new, notes = stored["method_fingerprint"].data, cube["method_fingerprint"].data, []
    for i, name in enumerate(cube["method"].data):
        if sources[i] >= 0 and old[sources[i]] != new[i]:
            sources[i] = -1
            notes.append(f"The code of method {name!r} has changed, so its results start afresh.")
    return notes


def _pairing(sources: list[np.ndarray]) -> tuple[Any, Any]:
    """Indices into the new and the old array, from each new label's old position or -1."""
    return np.ix_(*(np.flatnonzero(s >= 0) for s in sources)), np.ix_(*(s[s >= 0] for s in sources))


def _copy_counts(
    stored: xr.Dataset, cube: xr.Dataset, family: Family, sources: dict[Any, np.ndarray]
) -> None:
    target, old = _pairing([sources[dim] for dim in family.dims])
    new = {name: cube[variable].data for name, variable in family.variables.items()}
    for name in "pvalue_counts", "replications", "undefined", "infinite", "software":
        new[name][target] = stored[family.prefix + name].data[old]
    levels = cube.indexes["pvalue_edge"].get_indexer(cube.indexes["alpha"])
    for scenario in range(cube.sizes["scenario"]):
        update_rates(new, scenario, levels)
