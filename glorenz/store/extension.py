"""Fitting a config to a store that exists: keep every result, and never mix unlike ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.blank import Labels, blank_cube, study_labels
from glorenz.store.performance import update_performance
from glorenz.store.schema import (
    COPIES,
    FAMILIES,
    Family,
    all_families,
    families,
    grid_label,
    nearest_edges,
)
from glorenz.study.config import check_grid
from glorenz.study.loading import Study
from glorenz.study.parameters import check_names
from glorenz.study.procedures import built_in_of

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
        update_performance(family, new, scenario, levels)


def refuse_conflicts(stored: xr.Dataset, study: Study) -> None:
    edges = stored["pvalue_edge"].to_numpy()
    conflicts = [*_changed_settings(stored, study), *_changed_scenarios(stored, study)]
    conflicts += [
        f"alpha: the stored p-values are not counted at {alpha:g}. {nearest_edges(edges, alpha)}"
        for alpha in study.settings.alpha
        if alpha not in edges
    ]
    if conflicts:
        raise InputError(
            f"The config does not fit the results in {study.output}, which are unchanged:\n"
            + "".join(f"  {conflict}\n" for conflict in conflicts[:10])
            + "Undo the change, choose another --output, or start over with --overwrite."
        )


def resamples(study: Study) -> bool:
    """Whether its results rest on `permutations`."""
    return any(p.method and p.method.resamples for p in study.procedures)


def identities(cube: xr.Dataset) -> list[tuple[str, ...]]:
    """For each scenario, what fixes its samples: the two populations and the design."""
    names, blank = [f"{part}_fingerprint" for part in ("x", "y", "design")], cube["baseline"]
    columns = (cube[name].data if name in cube.coords else [""] * len(blank) for name in names)
    return list(zip(*columns, strict=True))


def _changed_settings(stored: xr.Dataset, study: Study) -> Iterator[str]:
    used = [family for family in all_families(stored) if _has_results(stored, family, "n").any()]
    matters = {
        "seed": bool(used),
        "curve": True,
        "permutations": resamples(study) and any(_resampled(stored, family) for family in used),
        "confidence": bool(study.settings.intervals) and any(f.kind == "interval" for f in used),
    }
    for key in filter(matters.get, matters):
        if (now := getattr(study.settings, key)) != stored.attrs[key]:
            yield f"{key}: {stored.attrs[key]} in the store, {now} now."


def _changed_scenarios(stored: xr.Dataset, study: Study) -> Iterator[str]:
    used = sum(_has_results(stored, family, "scenario") for family in all_families(stored))
    table = stored["scenario"].coords.to_dataset().to_dataframe()[used > 0].to_dict("index")
    for scenario in (s for s in study.scenarios if s.name in table):
        row, design = table[scenario.name], scenario.design
        parts = {
            "x": (row["x_distribution"], scenario.x.label, scenario.x.identity),
            "y": (row["y_distribution"], scenario.y.label, scenario.y.identity),
            "design": (row.get("design", ""), design.in_words(), design.in_words("identity")),
        }
        for part, (before, label, identity) in parts.items():
            if row.get(f"{part}_fingerprint", "") != identity:
                now = "its code or its file has changed" if before == label else label
                yield (
                    f"scenarios.{scenario.name}.{part}: {before or 'none'} in the store, now "
                    f"{now or 'none'}. Under a new scenario name, it would be added."
                )


def _has_results(cube: xr.Dataset, family: Family, dim: str) -> np.ndarray:
    """Along `dim`, whether some work is done."""
    done = cube[f"{family.prefix}replications"]
    return (done > 0).any(set(done.dims) - {dim}).to_numpy()


def _resampled(cube: xr.Dataset, family: Family) -> bool:
    dim = family.method_dim
    is_used = _has_results(cube, family, dim)
    columns = zip(cube[dim].data[is_used], cube[f"{dim}_fingerprint"].data[is_used], strict=True)
    methods = (built_in_of(label.partition("@")[0], mark) for label, mark in columns)
    return any(method and method.resamples for method in methods)
