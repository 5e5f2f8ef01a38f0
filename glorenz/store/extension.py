"""Extending a cube: keep every result, and never mix unlike ones.

A config stands for a blank cube, so all the steps work on two cubes. They compare what the results
rest on, join the labels, and copy the truth and the results into a cube with the joint labels.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Booleans, Integers
from glorenz.errors import InputError
from glorenz.store.blank import Labels, blank_cube, empty_cube
from glorenz.store.performance import update_all_performance
from glorenz.store.schema import (
    ALIASES,
    FAMILIES,
    Family,
    NullState,
    all_families,
    families,
    family_of,
    grid_label,
    nearest_edges,
)
from glorenz.study.config import check_grid
from glorenz.study.loading import Study
from glorenz.study.parameters import check_names
from glorenz.study.procedures import rests_on_permutations

# For each dimension of a new cube, the position of each label in an old cube, or `ABSENT`.
Positions = dict[str, Integers]
ABSENT = -1

CONFLICTS_SHOWN = 10


def extend(stored: xr.Dataset, study: Study) -> tuple[xr.Dataset, list[str]]:
    """A cube with the labels of both and the stored counts, and notes on any results given up."""
    planned = blank_cube(study)
    _refuse_conflicts(stored, planned, study)
    stored = label_grids(stored, grid_label(study.settings.t))
    stored = freed_from_grids(stored, planned)
    stored, notes = _drop_misjudged(stored, study)
    is_search = study.only is not None  # a round of `solve`, which runs only a few of the cells

    labels = joint_labels(stored, planned)
    if is_search and len(labels["n"]["n"]) > stored.sizes["n"]:
        labels["n"] = _in_order_of_size(labels["n"])
    try:
        check_limits(labels)
    except ValueError as error:
        raise InputError(f"With what {study.output} already holds, {error}") from None
    cube = empty_cube(labels, _extended_attributes(stored, planned))

    positions = positions_in(stored, cube)
    positions["scenario"] = _follow_renamed_scenarios(stored, cube, positions["scenario"])
    copy_truth(stored, cube, positions)
    _forget_outdated_truth(stored, cube, positions)
    copy_truth(planned, cube, positions_in(planned, cube))
    for family in all_families(stored):
        notes += _drop_edited_methods(stored, cube, family, positions)
        copy_results(stored, cube, family, positions)
        if is_search:  # a run sets the targets of its own cells, and these are the others
            _copy_targets(stored, cube, family, positions)
    update_all_performance(cube)
    return cube, notes


def _drop_misjudged(stored: xr.Dataset, study: Study) -> tuple[xr.Dataset, list[str]]:
    """Drop the results at each t of own code whose `measure` now says that it is about one number.

    They were judged against the curves, and would stand beside the new ones under the same name.
    """
    notes = []
    for procedure in study.procedures:
        family = family_of(procedure.kind, is_whole=False)
        dim = family.method_dim
        is_stored_by_t = procedure.name in stored.indexes.get(dim, ())
        if is_stored_by_t and procedure.own and not procedure.measure.is_curve:
            stored = stored.drop_sel({dim: procedure.name})
            if family.prefix and not stored.sizes[dim]:
                stored = stored.drop_dims(dim)
            notes.append(f"{procedure} has another `measure` now, so its results start afresh.")
    return stored, notes


def _extended_attributes(stored: xr.Dataset, planned: xr.Dataset) -> dict[str, Any]:
    """The config's attributes, but for the settings on which only stored results rest."""
    in_use = settings_in_use(planned, is_planned=True)
    kept = ["software", "versions"]
    if "permutations" not in in_use:
        kept.append("permutations")
    if "confidence" not in in_use and families(stored, "interval"):
        kept.append("confidence")
    return planned.attrs | {name: stored.attrs[name] for name in kept}


# What results rest on


class Definition(NamedTuple):
    """A population or a design: as users write it, and by the fingerprint that identifies it."""

    text: str
    fingerprint: str


def settings_in_use(cube: xr.Dataset, *, is_planned: bool = False) -> dict[str, Any]:
    """The settings on which the cube's results rest, or will rest if it is only planned."""
    in_use = {"samples", "curve"}  # the truth rests on them, even before there are results
    for family in all_families(cube):
        dim = family.method_dim
        is_used = is_planned | has_results(cube, family, dim)
        labels = cube[dim].data[is_used]
        fingerprints = cube[f"{dim}_fingerprint"].data[is_used]
        for label, fingerprint in zip(labels, fingerprints, strict=True):
            in_use.add("seed")
            if family.kind == "interval":
                in_use.add("confidence")
            is_two_sample = cube.attrs["samples"] == 2  # no interval for one sample resamples
            if is_two_sample and rests_on_permutations(label.partition("@")[0], fingerprint):
                in_use.add("permutations")
    settings = "samples", "seed", "curve", "permutations", "confidence"
    return {name: cube.attrs[name] for name in settings if name in in_use}


def scenarios_in_use(cube: xr.Dataset, *, is_planned: bool = False) -> dict[str, Definition]:
    """The populations and design of each scenario with results, by keys like `scenarios.null.x`."""
    is_used = np.full(cube.sizes["scenario"], is_planned)
    for family in all_families(cube):
        is_used |= has_results(cube, family, "scenario")
    names = cube["scenario"].data
    texts = {"x": "x_distribution", "y": "y_distribution", "design": "design"}
    parts = {
        key: (_scenario_text(cube, text), _scenario_text(cube, f"{key}_fingerprint"))
        for key, text in texts.items()
    }
    return {
        f"scenarios.{names[i]}.{key}": Definition(text[i], fingerprint[i])
        for i in np.flatnonzero(is_used)
        for key, (text, fingerprint) in parts.items()
    }


def scenario_fingerprints(cube: xr.Dataset) -> list[tuple[str, ...]]:
    """For each scenario, what fixes its samples: the two populations and the design."""
    parts = [_scenario_text(cube, f"{key}_fingerprint") for key in ("x", "y", "design")]
    return list(zip(*parts, strict=True))


def _scenario_text(cube: xr.Dataset, name: str) -> list[str]:
    """A coordinate along `scenario`. A cube leaves out one that would be all blank."""
    return cube[name].data.tolist() if name in cube.coords else [""] * cube.sizes["scenario"]


def has_results(cube: xr.Dataset, family: Family, dim: str) -> Booleans:
    """For each label of `dim`, whether any replication is done."""
    replications = cube.variables[f"{family.prefix}replications"].data
    other_axes = tuple(axis for axis, other in enumerate(family.dims) if other != dim)
    return replications.any(axis=other_axes)


def _refuse_conflicts(stored: xr.Dataset, planned: xr.Dataset, study: Study) -> None:
    conflicts = list(_conflicts(stored, planned))
    if conflicts:
        raise InputError(
            f"The config does not fit the results in {study.output}, which are unchanged:\n"
            + "".join(f"  {conflict}\n" for conflict in conflicts[:CONFLICTS_SHOWN])
            + "Undo the change, choose another --output, or start over with --overwrite."
        )


def _conflicts(stored: xr.Dataset, planned: xr.Dataset) -> Iterator[str]:
    """Each change in the config that would mix unlike results."""
    stored_settings = settings_in_use(stored)
    for name, now in settings_in_use(planned, is_planned=True).items():
        before = stored_settings.get(name, now)
        if before != now:
            yield f"{name}: {before} in the store, {now} now."

    stored_scenarios = scenarios_in_use(stored)
    for key, new in scenarios_in_use(planned, is_planned=True).items():
        old = stored_scenarios.get(key, new)
        if old.fingerprint != new.fingerprint:
            change = "its code or its file has changed" if old.text == new.text else new.text
            yield (
                f"{key}: {old.text or 'none'} in the store, now {change or 'none'}. "
                "Under a new scenario name, it would be added."
            )

    edges = stored["pvalue_edge"].to_numpy()
    for alpha in planned["alpha"].to_numpy():
        if alpha not in edges:
            nearest = nearest_edges(edges, alpha)
            yield f"alpha: the stored p-values are not counted at {alpha:g}. {nearest}"


# Joining the labels


def label_grids(cube: xr.Dataset, grid: str) -> xr.Dataset:
    """Label a result `name` if it rests on this grid of t or on none, and else `name@its grid`."""
    for family in all_families(cube):
        if f"{family.prefix}grid" not in cube.coords:
            continue
        labels = cube[family.method_dim].data.tolist()
        grids = cube[f"{family.prefix}grid"].data
        without_grid = {label for label, own in zip(labels, grids, strict=True) if not own}
        for i, own_grid in enumerate(grids):
            if own_grid:
                name = labels[i].removesuffix(f"@{own_grid}")
                is_plain = own_grid == grid and name not in without_grid
                labels[i] = name if is_plain else f"{name}@{own_grid}"
        cube = cube.assign_coords({family.method_dim: np.array(labels, dtype=object)})
    return cube


def freed_from_grids(cube: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Turn `name@grid` into `name` where the same code rests on no grid in the other cube.

    Format 2 gave a grid to all own code that takes t, even if it never reads it.
    """
    for family in all_families(cube):
        dim, grid_name = family.method_dim, f"{family.prefix}grid"
        if grid_name not in cube.coords or dim not in other.dims:
            continue
        others = _coordinate_table(other, dim)
        without_grid = others.loc[others[grid_name] == "", f"{dim}_fingerprint"]
        labels, grids = cube[dim].data.copy(), cube[grid_name].data.copy()
        for i, fingerprint in enumerate(cube[f"{dim}_fingerprint"].data):
            name = labels[i].removesuffix(f"@{grids[i]}")
            if name not in labels and without_grid.get(name) == fingerprint:
                labels[i], grids[i] = name, ""
        cube = cube.assign_coords({dim: labels, grid_name: (dim, grids)})
    return cube


def joint_labels(old: xr.Dataset, new: xr.Dataset) -> Labels:
    """The labels of two cubes together. A label that both have takes its coordinates from `new`.

    Numbers ascend. Names keep the old order, unless the new cube adds any: then its own come first.
    """
    labels = {}
    for dim in dict.fromkeys(map(str, [*new.indexes, *old.indexes])):
        tables = [_coordinate_table(cube, dim) for cube in (new, old) if dim in cube.indexes]
        table = pd.concat([table for table in tables if len(table)] or tables)
        table = table[~table.index.duplicated()]
        if table.index.dtype.kind == "f" and len(table):
            table = table.sort_index()
        elif len(table) == len(tables[-1]):
            table = table.loc[tables[-1].index]
        labels[dim] = _as_coordinates(table)
    return labels


def _coordinate_table(cube: xr.Dataset, dim: str) -> pd.DataFrame:
    """A row for each label of the dimension, and a column for each coordinate along it."""
    columns = {
        name: variable.to_numpy()
        for name, variable in cube.coords.variables.items()
        if variable.dims == (dim,) and name not in ALIASES
    }
    return pd.DataFrame(columns).set_index(dim, drop=False)


def _as_coordinates(table: pd.DataFrame) -> dict[str, Any]:
    coordinates = {}
    for name, values in table.items():
        if len(values) and values.dtype.kind in "if":
            coordinates[str(name)] = values.to_numpy()
        else:  # text is missing where only one of the cubes has the coordinate
            coordinates[str(name)] = [text if isinstance(text, str) else "" for text in values]
    return coordinates


def _in_order_of_size(sizes: dict[str, Any]) -> dict[str, Any]:
    """The sizes in ascending order, because `solve` adds them in the order of its search."""
    return _as_coordinates(pd.DataFrame(sizes).sort_values(["n1", "n2"]))


def check_limits(labels: Labels) -> None:
    """Raise `ValueError` if one store cannot hold a cube with these labels."""
    sizes = {dim: len(along[dim]) for dim, along in labels.items()}
    results_per_cell = 0
    for family in FAMILIES:
        methods = sizes.get(family.method_dim, 0)
        results_per_cell += methods if family.is_whole else methods * sizes["t"]
    check_grid(sizes["scenario"] * sizes["n"], results_per_cell)
    check_names(labels["scenario"])


# Copying from an old cube into a new one


def positions_in(old: xr.Dataset, new: xr.Dataset) -> Positions:
    """Where the old cube has each of the new cube's labels."""
    return {str(dim): index.get_indexer(new.indexes[dim]) for dim, index in old.indexes.items()}


def _follow_renamed_scenarios(stored: xr.Dataset, cube: xr.Dataset, by_name: Integers) -> Integers:
    """Where each scenario's counts are stored. A renamed one keeps them, as it draws the same."""
    old = scenario_fingerprints(stored)
    by_fingerprint = {fingerprint: position for position, fingerprint in enumerate(old)}
    positions = by_name.copy()
    for i, fingerprint in enumerate(scenario_fingerprints(cube)):
        if by_name[i] == ABSENT or old[by_name[i]] != fingerprint:
            positions[i] = by_fingerprint.get(fingerprint, ABSENT)
    return positions


def _drop_edited_methods(
    stored: xr.Dataset, cube: xr.Dataset, family: Family, positions: Positions
) -> list[str]:
    """Mark as absent each method whose fingerprint has changed, and return a note on each."""
    dim, notes = family.method_dim, []
    old = stored[f"{dim}_fingerprint"].data
    new = cube[f"{dim}_fingerprint"].data
    for i, name in enumerate(cube[dim].data):
        position = positions[dim][i]
        if position == ABSENT or old[position] == new[i]:
            continue
        positions[dim][i] = ABSENT
        if family.kind != "contrast":  # the note on its test says enough
            noun = "method" if family.kind == "test" else family.kind
            notes.append(
                f"The code or the options of {noun} {name!r} have changed, so its results start "
                "afresh."
            )
    return notes


def shared_entries(positions: Positions, dims: Iterable[Any]) -> tuple[Any, Any]:
    """Indices into the old and into the new array, of the entries that both have."""
    along = [positions[dim] for dim in dims]
    in_old = np.ix_(*(position[position != ABSENT] for position in along))
    in_new = np.ix_(*(np.flatnonzero(position != ABSENT) for position in along))
    return in_old, in_new


def copy_truth(old: xr.Dataset, new: xr.Dataset, positions: Positions) -> None:
    """Copy the true values and the states of the nulls. NaN never replaces a known value."""
    for name in old.data_vars:
        source, target = old.variables[name], new.variables.get(name)
        if target is None or "n" in source.dims:
            continue
        in_old, in_new = shared_entries(positions, source.dims)
        values = source.data[in_old]
        target.data[in_new] = np.where(np.isnan(values), target.data[in_new], values)


def _forget_outdated_truth(stored: xr.Dataset, cube: xr.Dataset, positions: Positions) -> None:
    """Make unknown what was true of a method under its earlier `measure` or `hypothesis`.

    The config gives the new truth only for its own scenarios and t, and the store may have others.
    """
    for family in *families(stored, "test"), *families(stored, "interval"):
        dim = family.method_dim
        for new, old in enumerate(positions[dim]):
            if old == ABSENT:
                continue
            has_new_measure = cube[f"{dim}_measure"].data[new] != stored[f"{dim}_measure"].data[old]
            if has_new_measure:
                cube[family.true_difference].data[..., new] = np.nan
            if family.kind == "test":
                has_new_null = cube[f"{dim}_null"].data[new] != stored[f"{dim}_null"].data[old]
                if has_new_measure or has_new_null:
                    cube[f"{family.prefix}null_state"].data[..., new] = NullState.UNKNOWN


def copy_results(old: xr.Dataset, new: xr.Dataset, family: Family, positions: Positions) -> None:
    """Copy each result of which the old cube has more replications than the new one.

    A result holds the first r replications of one fixed sequence, so the longer includes the
    shorter. The targets are left alone, and the rates must be updated afterwards.
    """
    source, target = family.arrays(old), family.arrays(new)
    in_old, in_new = shared_entries(positions, family.dims)
    old_replications = source["replications"][in_old]
    new_replications = target["replications"][in_new]
    is_taken = old_replications > new_replications
    if "first_error" in source:  # an exception that stopped own code is noted without being counted
        has_error = source["first_error"][in_old] != ""
        is_taken |= has_error & (old_replications == new_replications)

    taken_from = tuple(np.broadcast_to(index, is_taken.shape)[is_taken] for index in in_old)
    taken_to = tuple(np.broadcast_to(index, is_taken.shape)[is_taken] for index in in_new)
    for name, values in source.items():
        is_by_level = "alpha" in old.variables[family.prefix + name].dims  # the levels may differ
        if name in target and name != "target_replications" and not is_by_level:
            target[name][taken_to] = values[taken_from]


def _copy_targets(old: xr.Dataset, new: xr.Dataset, family: Family, positions: Positions) -> None:
    name = f"{family.prefix}target_replications"
    in_old, in_new = shared_entries(positions, family.dims)
    new[name].data[in_new] = old[name].data[in_old]
