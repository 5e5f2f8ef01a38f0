"""Fitting a config to a store that exists: keep every result, and never mix unlike ones."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.blank import Labels, blank_cube, study_labels
from glorenz.store.conflicts import identities, refuse_conflicts, resamples
from glorenz.store.descriptions import COPIES
from glorenz.store.measures import update_measures
from glorenz.store.schema import FAMILIES, Family, all_families, families, grid_label
from glorenz.study.config import check_grid
from glorenz.study.design import Study
from glorenz.study.parameters import check_names

Sources = dict[Any, np.ndarray]  # by dimension, each new label's position in the store, or -1


def extend(stored: xr.Dataset, study: Study) -> tuple[xr.Dataset, list[str]]:
    """A cube with the labels of both and the stored counts, and notes on anything given up."""
    refuse_conflicts(stored, study)
    stored = _label_grids(stored, grid_label(study.settings.t))
    ours = study_labels(study)
    labels = _union(stored, ours)
    if study.only is not None and len(labels["n"]["n"]) > stored.sizes["n"]:
        labels["n"] = _by_size(labels["n"])
    size = {dim: len(along[dim]) for dim, along in labels.items()}
    try:
        widths = (size.get(f.method_dim, 0) * (1 if f.is_whole else size["t"]) for f in FAMILIES)
        check_grid(size["scenario"] * size["n"], sum(widths))
        check_names(labels["scenario"])
    except ValueError as error:
        raise InputError(f"With what {study.output} already holds, {error}") from None

    cube = blank_cube(study, labels)
    kept = ["software", "versions"]
    kept += ["permutations"] * (not resamples(study))
    kept += ["confidence"] * (not study.settings.intervals and bool(families(stored, "interval")))
    cube.attrs |= {name: stored.attrs[name] for name in kept}
    sources = {dim: stored.indexes[dim].get_indexer(cube.indexes[dim]) for dim in stored.indexes}
    sources["scenario"] = _scenario_sources(stored, cube, sources["scenario"])
    _copy_truth(stored, cube, sources, ours)
    notes = []
    for family in all_families(stored):
        notes += _drop_edited(stored, cube, family, sources[family.method_dim])
        _copy_counts(stored, cube, family, sources, with_targets=study.only is not None)
    return cube, notes


def _label_grids(stored: xr.Dataset, grid: str) -> xr.Dataset:
    """Results that are tied to another grid get the label `name@grid`, and the others `name`."""
    for family in (f for f in all_families(stored) if f"{f.prefix}grid" in stored.coords):
        dim, grids = family.method_dim, stored[f"{family.prefix}grid"].data
        labels = stored[dim].data.tolist()
        untied = {label for label, own in zip(labels, grids, strict=True) if not own}
        for i, own in ((i, own) for i, own in enumerate(grids) if own):
            name = labels[i].removesuffix(f"@{own}")
            labels[i] = name if own == grid and name not in untied else f"{name}@{own}"
        stored = stored.assign_coords({dim: np.array(labels, dtype=object)})
    return stored


def _union(stored: xr.Dataset, ours: Labels) -> Labels:
    """The labels of the store and of the config together.

    Numbers ascend. Names keep the store's order, or take the config's if it adds any.
    """
    labels = {}
    for dim in {*map(str, stored.indexes), *ours}:
        tables = [pd.DataFrame(ours[dim]).set_index(dim, drop=False)] if dim in ours else []
        if dim in stored.indexes:
            columns = {name: values.to_numpy() for name, values in stored[dim].coords.items()}
            tables.append(pd.DataFrame(columns).set_index(dim, drop=False))
        table = pd.concat([table for table in tables if len(table)] or tables)
        table = table[~table.index.duplicated()]
        if table.index.dtype.kind == "f" and len(table):
            table = table.sort_index()
        elif len(table) == len(tables[-1]):
            table = table.loc[tables[-1].index]
        labels[dim] = {str(name): _column(table[name]) for name in table if name not in COPIES}
    return labels


def _by_size(sizes: dict[str, Any]) -> dict[str, Any]:
    """The sizes in ascending order, because `solve` tries them in the order of its search."""
    table = pd.DataFrame(sizes).sort_values(["n1", "n2"])
    return {str(name): _column(table[name]) for name in table}


def _column(values: pd.Series) -> Any:
    """Text is blank where only one of the store and the config has the coordinate."""
    is_number = len(values) and values.dtype.kind in "if"
    return values.to_numpy() if is_number else [v if isinstance(v, str) else "" for v in values]


def _scenario_sources(stored: xr.Dataset, cube: xr.Dataset, by_name: np.ndarray) -> np.ndarray:
    """Where each scenario's counts are stored. A renamed one keeps them, as it draws the same."""
    old, new = identities(stored), identities(cube)
    twins = {pair: i for i, pair in enumerate(old)}
    return np.array(
        [
            i if i >= 0 and old[i] == pair else twins.get(pair, -1)
            for i, pair in zip(by_name, new, strict=True)
        ]
    )


def _drop_edited(
    stored: xr.Dataset, cube: xr.Dataset, family: Family, sources: np.ndarray
) -> list[str]:
    dim, notes = family.method_dim, []
    old, new = stored[f"{dim}_fingerprint"].data, cube[f"{dim}_fingerprint"].data
    for i, name in enumerate(cube[dim].data):
        if sources[i] >= 0 and old[sources[i]] != new[i]:
            sources[i] = -1
            what = "method" if family.kind == "test" else family.kind
            notes.append(
                f"The code or the options of {what} {name!r} have changed, so its results start "
                "afresh."
            )
    return [] if family.kind == "contrast" else notes


def _pairing(sources: list[np.ndarray]) -> tuple[Any, Any]:
    """Indices into the new and the old array, from each new label's old position or -1."""
    return np.ix_(*(np.flatnonzero(s >= 0) for s in sources)), np.ix_(*(s[s >= 0] for s in sources))


def _copy_truth(stored: xr.Dataset, cube: xr.Dataset, sources: Sources, ours: Labels) -> None:
    """Keep the truth of entries that have left the config, or whose truth is now unknown."""
    for name, variable in stored.data_vars.items():
        if "n" in variable.dims:
            continue
        dims, values = [str(dim) for dim in variable.dims], cube[name].data
        is_ours = np.zeros(values.shape, bool)
        own = (cube.indexes[dim].get_indexer(ours.get(dim, {dim: []})[dim]) for dim in dims)
        is_ours[np.ix_(*own)] = True
        target, old = _pairing([sources[dim] for dim in dims])
        is_kept = ~is_ours[target] | np.isnan(values[target])
        values[target] = np.where(is_kept, variable.data[old], values[target])


def _copy_counts(
    stored: xr.Dataset, cube: xr.Dataset, family: Family, sources: Sources, *, with_targets: bool
) -> None:
    target, old = _pairing([sources[dim] for dim in family.dims])
    new = family.arrays(cube)
    for name, values in family.arrays(stored).items():
        is_by_level = "alpha" in stored[family.prefix + name].dims
        if name in new and not is_by_level and (with_targets or name != "target_replications"):
            new[name][target] = values[old]
    levels = cube.indexes["pvalue_edge"].get_indexer(cube.indexes["alpha"])
    for scenario in range(cube.sizes["scenario"]):
        update_measures(family, new, scenario, levels)
