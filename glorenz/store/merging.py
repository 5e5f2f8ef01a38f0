"""Merging stores: of each result, the one with the most replications.

A result holds the first r replications of one fixed sequence, so the longest includes all the
others. The steps are those of extension.py. The stores are read one at a time, and only the merged
cube is kept, so memory does not grow with their number.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.blank import empty_cube
from glorenz.store.extension import (
    CONFLICTS_SHOWN,
    check_limits,
    copy_results,
    copy_truth,
    freed_from_grids,
    has_results,
    joint_labels,
    label_grids,
    positions_in,
    scenario_fingerprints,
    scenarios_in_use,
    settings_in_use,
    shared_entries,
)
from glorenz.store.performance import update_all_performance
from glorenz.store.reading import read_attributes, read_store
from glorenz.store.schema import NullState, all_families, software_bit, with_long_names
from glorenz.urls import Remote


class Demand(NamedTuple):
    """How much a store's config asks for. Of two demands, the greater sorts last."""

    replications: int
    inverse_precision: float  # infinite if no `precision` stops a cell early


def merged_cube(stores: Sequence[Path | Remote]) -> xr.Dataset:
    """The cube of all the stores' results. Raises `InputError` if any two must not be mixed."""
    # The stores are sorted, so that the caller's order has no effect. The last one's config is
    # kept, and its labels come first: that is the most demanding store, or else the first by name.
    by_name = sorted(stores, key=str, reverse=True)
    demands = [(_demand_of(store), store) for store in by_name]
    merger = Merger()
    for demand, store in sorted(demands, key=lambda pair: pair[0]):
        merger.add(read_store(store), str(store), demand)
    return merger.finish()


def _demand_of(store: Path | Remote) -> Demand:
    config = json.loads(read_attributes(store).get("config", "{}"))
    precision = config.get("precision")
    inverse_precision = 1 / precision if precision else math.inf
    return Demand(config.get("replications", 0), inverse_precision)


class Merger:
    """Takes in cubes in ascending order of demand."""

    _cube: xr.Dataset

    def __init__(self) -> None:
        self._definitions = _Definitions()
        self._attributes: dict[str, Any] = {}
        self._software: list[dict[str, str]] = []
        self._grid = ""  # of the whole-curve results that get plain names
        self._demand: Demand | None = None  # of the cube before

    def add(self, cube: xr.Dataset, name: str, demand: Demand) -> None:
        """Take in a cube, which is changed by it. `name` is its store's, for messages."""
        self._definitions.add(cube, name)
        self._grid = _plain_grid(cube) or self._grid
        self._take_attributes(cube)
        cube = _with_grids_named(cube)

        if self._demand is None:
            self._cube = empty_cube(joint_labels(cube, cube), self._attributes)
        elif not self._cube.coords.equals(cube.coords):  # the parts of one config have equal labels
            cube = self._make_room_for(cube, name)
        _copy(cube, self._cube, is_same_demand=demand == self._demand)
        self._demand = demand

    def finish(self) -> xr.Dataset:
        cube = with_long_names(label_grids(self._cube, self._grid))
        update_all_performance(cube)
        joint = {"software": self._software, "parameters": cube.attrs["parameters"]}
        cube.attrs = self._attributes | self._definitions.settings | joint
        return cube

    def _take_attributes(self, cube: xr.Dataset) -> None:
        """Keep the cube's attributes, and renumber its `software` by the joint list of versions."""
        own_software = cube.attrs["software"]
        earlier = self._attributes
        self._attributes = {name: value for name, value in cube.attrs.items() if name != "part"}
        if earlier and not own_software:  # the versions are those that last computed something
            self._attributes["versions"] = earlier["versions"]

        self._software += [versions for versions in own_software if versions not in self._software]
        for family in all_families(cube):
            bits = cube[f"{family.prefix}software"].data
            own_bits = bits.copy()
            bits[...] = 0
            for i, versions in enumerate(own_software):
                has_worked = (own_bits & software_bit(i)) != 0
                bits[has_worked] |= software_bit(self._software.index(versions))

    def _make_room_for(self, cube: xr.Dataset, name: str) -> xr.Dataset:
        """Give the merged cube this one's labels too. Returns what is to be copied of this one."""
        old = freed_from_grids(self._cube, cube)
        cube = freed_from_grids(cube, old)
        old, cube = _without_redefined(old, cube)
        labels = joint_labels(old, cube)
        try:
            check_limits(labels)
        except ValueError as error:
            raise InputError(f"With {name} merged in, {error}") from None
        self._cube = empty_cube(labels, self._attributes)
        _copy(old, self._cube, is_same_demand=False)
        return cube


def _copy(cube: xr.Dataset, merged: xr.Dataset, *, is_same_demand: bool) -> None:
    """Copy the truth, the longer results and the targets into a cube that has room for them."""
    positions = positions_in(cube, merged)
    # As NaN, an unknown state of a null does not replace one that another store knows.
    states = [cube[name] for name in cube.data_vars if str(name).endswith("null_state")]
    known = {state.name: state.where(state != NullState.UNKNOWN) for state in states}
    copy_truth(cube.assign(known), merged, positions)
    for family in all_families(cube):
        copy_results(cube, merged, family, positions)
        in_cube, in_merged = shared_entries(positions, family.dims)
        targets = family.arrays(merged)["target_replications"]
        later = family.arrays(cube)["target_replications"][in_cube]
        targets[in_merged] = _joint_targets(targets[in_merged], later, is_same_demand)


def _joint_targets(earlier: Any, later: Any, is_same_demand: bool) -> Any:
    """What is asked of each result. A target of 0 asks nothing.

    The later demand is no lower, so it counts. But under one demand, a target is lower only where
    `precision` has stopped the cell, and one part does not know where another has stopped.
    """
    if is_same_demand:
        later = np.where(earlier > 0, np.minimum(earlier, later), later)
    return np.where(later > 0, later, earlier)


def _plain_grid(cube: xr.Dataset) -> str:
    """The grid of the results that rest on one and are named without it. It is "" if none are."""
    for family in all_families(cube):
        if f"{family.prefix}grid" in cube.coords:
            grids = cube[f"{family.prefix}grid"].data
            for label, grid in zip(cube[family.method_dim].data, grids, strict=True):
                if grid and not label.endswith(f"@{grid}"):
                    return str(grid)
    return ""


def _with_grids_named(cube: xr.Dataset) -> xr.Dataset:
    """Label each result that rests on a grid `name@grid`, which means the same in every store."""
    return with_long_names(label_grids(cube, ""))


def _without_redefined(old: xr.Dataset, new: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Where one name stands for two things, take it out of the cube that has no results under it.

    `_Definitions` has made sure that at most one has any. If neither has, the new cube keeps it.
    """
    dims = ["scenario", *(family.method_dim for family in all_families(new))]
    for dim in dims:
        if not old.sizes.get(dim):
            continue
        old_fingerprints = _fingerprints(old, dim)
        is_used = np.zeros(old.sizes[dim], bool)
        for family in all_families(old):
            if dim in family.dims:
                is_used |= has_results(old, family, dim)
        redefined = {
            label
            for label, fingerprint in _fingerprints(new, dim).items()
            if old_fingerprints.get(label, fingerprint) != fingerprint
        }
        if redefined:
            used = set(old[dim].data[is_used])
            old = old.drop_sel({dim: list(redefined - used)})
            new = new.drop_sel({dim: list(redefined & used)})
    return old, new


def _fingerprints(cube: xr.Dataset, dim: str) -> dict[str, Any]:
    values = scenario_fingerprints(cube) if dim == "scenario" else cube[f"{dim}_fingerprint"].data
    return dict(zip(cube[dim].data, values, strict=True))


class _Definitions:
    """The settings, scenarios and methods behind the results so far, each with its first store."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, ...], tuple[Any, str]] = {}
        self.settings: dict[str, Any] = {}

    def add(self, cube: xr.Dataset, store: str) -> None:
        """Refuse a cube whose results rest on anything else, as a run would."""
        conflicts = list(dict.fromkeys(self._conflicts(cube, store)))
        if conflicts:
            raise InputError(
                "These stores hold results that must not be mixed, so nothing is written:\n"
                + "".join(f"  {conflict}\n" for conflict in conflicts[:CONFLICTS_SHOWN])
                + "Leave one of them out, or run it again with the other's config and --overwrite."
            )
        self.settings |= settings_in_use(cube)

    def _conflicts(self, cube: xr.Dataset, store: str) -> Iterator[str]:
        def first(key: tuple[str, ...], value: Any) -> tuple[Any, str]:
            return self._first.setdefault(key, (value, store))

        for name, value in settings_in_use(cube).items():
            before, other = first(("setting", name), value)
            if before != value:
                yield f"{name}: {value} in {store}, {before} in {other}."

        for key, new in scenarios_in_use(cube).items():
            old, other = first(("scenario", key), new)
            if old.fingerprint != new.fingerprint and old.text == new.text:
                yield f"{key}: the code or the file of {new.text} differs in {store} and {other}."
            elif old.fingerprint != new.fingerprint:
                yield f"{key}: {new.text or 'none'} in {store}, {old.text or 'none'} in {other}."

        for (kind, name, place), fingerprints in _methods_in_use(cube).items():
            before, other = first((kind, name, place), fingerprints)
            if before.isdisjoint(fingerprints):
                yield (
                    f"{kind} {name!r}: {store} and {other} hold two versions of it, whose code or "
                    "options differ."
                )

        edges = set(cube["pvalue_edge"].data.tolist())
        old_edges, other = first(("edges",), edges)
        for edge in sorted(edges ^ old_edges):
            has, lacks = (store, other) if edge in edges else (other, store)
            yield f"alpha: the p-values are counted at {edge:g} in {has}, and not in {lacks}."


def _methods_in_use(cube: xr.Dataset) -> dict[tuple[str, str, str], set[str]]:
    """The fingerprints of the methods with results, by their kind, their name and a place.

    A method must agree with the results that it would join, which are those of its family and grid.
    Unless it is left from an earlier grid, it must also agree with its namesakes anywhere.
    """
    fingerprints = defaultdict(set)
    for family in all_families(cube):
        dim = family.method_dim
        grids = cube.coords.get(f"{family.prefix}grid")
        for i in np.flatnonzero(has_results(cube, family, dim)):
            label = cube[dim].data[i]
            grid = "" if grids is None else grids.data[i]
            name = label.removesuffix(f"@{grid}") if grid else label
            fingerprint = cube[f"{dim}_fingerprint"].data[i]
            fingerprints[family.kind, name, f"{dim} on {grid}"].add(fingerprint)
            if name == label:
                fingerprints[family.kind, name, "anywhere"].add(fingerprint)
    return fingerprints
