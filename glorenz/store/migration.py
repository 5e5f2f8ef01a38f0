"""Reading older formats. The files stay as they are until a run commits its next checkpoint."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glorenz.arrays import Booleans, Floats
from glorenz.inference.hypotheses import Null
from glorenz.inference.measures import curve_named
from glorenz.store.cube import FORMAT_VERSION
from glorenz.store.truth import largest, null_state
from glorenz.study.parameters import meant_values, member_name, split_name, with_meant_values
from glorenz.study.procedures import LEVEL_OPTIONS, built_in_of
from glorenz.study.truth import curve_gaps
from glorenz.summaries.base import NOTED, NullState

READABLE_FORMATS = (1, 2, 3, FORMAT_VERSION)

_NULLS = {"xu": Null.X_DOMINATES, "xu_reverse": Null.Y_DOMINATES}  # the other tests had equality


class Family(NamedTuple):
    """The variables of one kind of result, as formats 1 to 3 had them."""

    prefix: str
    method_dim: str

    @property
    def is_whole(self) -> bool:
        return self.prefix.startswith("curve_")

    @property
    def true_difference(self) -> str:
        return f"{self.prefix or 'method_'}true_difference"


POINTWISE, WHOLE_CURVE = _TESTS = Family("", "method"), Family("curve_", "curve_method")
_INTERVALS = Family("interval_", "interval"), Family("curve_interval_", "curve_interval")
_CONTRASTS = Family("contrast_", "contrast"), Family("curve_contrast_", "curve_contrast")


def _present(cube: xr.Dataset, *families: Family) -> list[Family]:
    return [family for family in families if family.method_dim in cube.dims]


def current(cube: xr.Dataset) -> xr.Dataset:
    """The cube in today's format."""
    if cube.attrs["format_version"] == 1:
        cube = _from_format_1(cube)
    if cube.attrs["format_version"] == 2:
        cube = _from_format_2(cube)
    if cube.attrs["format_version"] == 3:
        cube = _from_format_3(cube)
    return _with_levels(cube)


def _from_format_1(cube: xr.Dataset) -> xr.Dataset:
    """Format 1 had only generalized curves, independent samples, and own tests of equality."""
    cube = cube.assign_attrs(format_version=2, curve="generalized", confidence=0.95, parameters=[])
    methods = cube.sizes["method"]
    differences = cube["true_difference"].to_numpy()
    states = null_state(Null.EQUAL, differences[..., None])  # each t is a grid of one point
    cube["null_state"] = ("scenario", "t", "method"), states[..., None].repeat(methods, axis=-1)
    cube.coords["method_null"] = "method", np.full(methods, Null.EQUAL.value, object)
    if "curve_method" in cube.dims:
        _add_whole_curve_truth(cube)
    for family in _present(cube, *_TESTS):
        done = cube[f"{family.prefix}replications"]
        for name in "first_undefined", "first_infinite":
            unknown = np.full((*done.shape, NOTED), np.nan)
            cube[family.prefix + name] = (*done.dims, "noted"), unknown
    return cube


def _add_whole_curve_truth(cube: xr.Dataset) -> None:
    nulls, states, largest_differences = [], [], []
    for label, grid in zip(cube["curve_method"].data, cube["curve_grid"].data, strict=True):
        null = _NULLS.get(label.partition("@")[0], Null.EQUAL)
        t = [float(value) for value in grid.split(",")]
        differences = cube["true_difference"].sel(t=t).to_numpy()
        nulls.append(null.value)
        states.append(null_state(null, differences))
        largest_differences.append(largest(differences))
    dims = "scenario", "curve_method"
    cube["curve_null_state"] = dims, np.stack(states, axis=1)
    cube["curve_true_difference"] = dims, np.stack(largest_differences, axis=1)
    cube.coords["curve_method_null"] = "curve_method", np.array(nulls, object)
    cube.coords["curve_method_fingerprint"] = "curve_method", np.full(len(nulls), "", object)


def _from_format_2(cube: xr.Dataset) -> xr.Dataset:
    """Format 2 had two samples, and took all own code to be about the curves at the config's t."""
    cube = cube.assign_attrs(format_version=3, samples=2)
    for family in _present(cube, *_TESTS, *_INTERVALS):
        dim = family.method_dim
        measures = []
        for label, fingerprint in zip(cube[dim].data, cube[f"{dim}_fingerprint"].data, strict=True):
            method = built_in_of(label.partition("@")[0], fingerprint)
            measures.append(
                method.measure.name if method and method.measure else cube.attrs["curve"]
            )
        cube.coords[f"{dim}_measure"] = dim, np.array(measures, object)
        if not family.is_whole:
            differences = cube["true_difference"].data[..., None].repeat(len(measures), axis=-1)
            cube[family.true_difference] = ("scenario", "t", dim), differences
    for family in _present(cube, *_TESTS):
        _judge_by_whole_curves(cube, family)
    return _with_values_as_meant(cube)


def _judge_by_whole_curves(cube: xr.Dataset, family: Family) -> None:
    """Judge each own test that takes no t by the stored curves, where those are known."""
    dim = family.method_dim
    config = json.loads(cube.attrs["config"])
    tests = [i for i in range(cube.sizes[dim]) if _takes_no_t(cube, config, family, i)]
    if not tests:
        return
    t, gaps = _stored_gaps(cube)
    is_free = ~curve_named(cube.attrs["curve"]).fixed(t)
    is_known = ~np.isnan(gaps).all(axis=1, where=is_free)
    states = cube[f"{family.prefix}null_state"].data.copy()
    differences = cube[family.true_difference].data.copy()
    for i in tests:
        # Transposed, a pointwise test's scenarios come last, and one value stands for every t.
        differences[..., i].T[..., is_known] = largest(gaps[is_known])
        if cube[f"{dim}_null"].data[i] not in list(Null):  # its null is not about the curves
            continue
        null = Null(cube[f"{dim}_null"].data[i])
        is_judged = is_known & ~_is_declared(cube, config, family, null, states[..., i])
        states[..., i].T[..., is_judged] = null_state(null, gaps[is_judged][:, is_free])
    dims = cube[family.true_difference].dims
    cube[f"{family.prefix}null_state"] = dims, states
    cube[family.true_difference] = dims, differences


def _takes_no_t(cube: xr.Dataset, config: dict[str, Any], family: Family, i: int) -> bool:
    fingerprint = cube[f"{family.method_dim}_fingerprint"].data[i]
    if not fingerprint or built_in_of("", fingerprint):
        return False
    if family is WHOLE_CURVE:
        return bool(cube["curve_grid"].data[i] == "")

    # Under `methods`, only the config and the counts can tell.
    entries = {entry["name"]: entry for entry in config["methods"] if isinstance(entry, dict)}
    entry = entries.get(cube["method"].data[i], {})
    if entry.get("function", "").startswith("scipy.stats"):
        return True
    if entry.get("vectorized") is not False:
        return False
    # A function of one pair that takes no t has one p-value for all t, so its histograms agree at
    # every t. No other test's do, unless its p-values hardly vary.
    counts = cube["pvalue_counts"].data[..., i, :]
    counts = counts[:, :, counts.any(axis=(0, 1, 3))]  # at the t that have any
    is_varied = np.count_nonzero(counts.sum(axis=(0, 1, 2))) >= 10
    return bool(counts.shape[2] > 1 and is_varied and (counts == counts[:, :, :1]).all())


def _stored_gaps(cube: xr.Dataset) -> tuple[Floats, Floats]:
    """The points of the stored curves and the stored t together, and x less y there."""
    t = np.union1d(cube["true_t"].data, cube["t"].data)
    gaps = np.full((cube.sizes["scenario"], len(t)), np.nan)
    gaps[:, t.searchsorted(cube["true_t"].data)] = curve_gaps(cube["true_curve"].data)
    at_t = t.searchsorted(cube["t"].data)
    differences = cube["true_difference"].data
    gaps[:, at_t] = np.where(np.isnan(differences), gaps[:, at_t], differences)
    gaps[cube["x_fingerprint"].data == cube["y_fingerprint"].data] = 0
    return t, gaps


def _is_declared(
    cube: xr.Dataset, config: dict[str, Any], family: Family, null: Null, states: Any
) -> Booleans:
    """By scenario, whether `is_null` gave a test its states, so that they must stay.

    The store has only the latest config. For a scenario that has left it, the sign is a state
    that the curves at that config's t would not have given.
    """
    differences = cube["true_difference"].data
    if family is POINTWISE:
        by_curves = null_state(null, differences[..., None])
        disagrees = ((states != by_curves) & (states != NullState.UNKNOWN)).any(axis=1)
    else:
        t = cube["t"].data
        on_grid = np.isin(t, config["t"]) & ~curve_named(cube.attrs["curve"]).fixed(t)
        disagrees = states != null_state(null, differences[:, on_grid])
    sweeps = cube["sweep"].data if "sweep" in cube.coords else [""] * len(states)
    declared = []
    for name, sweep, is_odd in zip(cube["scenario"].data, sweeps, disagrees, strict=True):
        entry = config["scenarios"].get(sweep or name)
        declared.append(is_odd if entry is None else entry.get("is_null") is not None)
    return np.array(declared)


def _with_values_as_meant(cube: xr.Dataset) -> xr.Dataset:
    """Format 2 showed a swept value with its rounding error, like 5.55111512312578e-17 for 0."""
    if "sweep" not in cube.coords:
        return cube
    names = cube["scenario"].data
    coordinates = ["x_distribution", "y_distribution", *cube.attrs["parameters"]]
    labels = {name: cube[name].data.copy() for name in coordinates}
    new_names: dict[str, str] = {}
    sweeps: dict[str, dict[int, Any]] = {}  # each member's values, by its position
    for i in np.flatnonzero(cube["sweep"].data != "").tolist():
        sweep, values = split_name(names[i])
        sweeps.setdefault(sweep, {})[i] = values
    for sweep, members in sweeps.items():
        meant = {
            name: meant_values(values[name] for values in members.values() if name in values)
            for name in cube.attrs["parameters"]
        }
        for i, typed in members.items():
            shown = {name: meant[name][value] for name, value in typed.items()}
            if shown == typed or member_name(sweep, shown) in names:
                continue
            new_names[names[i]] = member_name(sweep, shown)
            for name in "x_distribution", "y_distribution":
                labels[name][i] = with_meant_values(labels[name][i], typed, shown)
            for name, value in shown.items():
                labels[name][i] = value
    if not new_names:
        return cube
    for name in "scenario", "baseline":
        labels[name] = np.array([new_names.get(old, old) for old in cube[name].data], object)
    return cube.assign_coords({name: ("scenario", values) for name, values in labels.items()})


def _from_format_3(cube: xr.Dataset) -> xr.Dataset:
    """Format 3 had a method's name only in its label, and no revisions.

    Its dimensions `method` and `curve_method` had copies, named as the dimensions are now.
    """
    cube = cube.drop_vars(["test", "curve_test"], errors="ignore").assign_attrs(format_version=4)
    for prefix, dim in _present(cube, *_TESTS, *_INTERVALS, *_CONTRASTS):
        names = cube[dim].data.tolist()
        if f"{prefix}grid" in cube.coords:
            grids = cube[f"{prefix}grid"].data
            names = [n.removesuffix(f"@{g}") if g else n for n, g in zip(names, grids, strict=True)]
        cube.coords[f"{dim}_name"] = dim, np.array(names, object)
        cube.coords[f"{dim}_revision"] = dim, np.ones(len(names), np.int64)
    renamed = {"method": "test", "curve_method": "curve_test"}
    return cube.rename({old: new for old, new in renamed.items() if old in cube.dims})


def _with_levels(cube: xr.Dataset) -> xr.Dataset:
    """An older store has one confidence level, though an own interval's options may set another."""
    for _, dim in _present(cube, *_INTERVALS):
        if f"{dim}_confidence" in cube.coords:
            continue
        entries = json.loads(cube.attrs["config"]).get("intervals", ())
        fixed = {
            each["name"]: each.get("options", {}) for each in entries if isinstance(each, dict)
        }
        blanks = [""] * cube.sizes[dim]
        levels = []
        for label, sweep, swept in zip(
            *(
                cube[name].data if name in cube.coords else blanks
                for name in (dim, f"{dim}_sweep", f"{dim}_options")
            ),
            strict=True,
        ):
            options = fixed.get(sweep or label, {}) | json.loads(swept or "{}")
            stated = (options.get(name) for name in LEVEL_OPTIONS)
            usable = (level for level in stated if isinstance(level, float) and 0 < level < 1)
            levels.append(next(usable, cube.attrs["confidence"]))
        cube = cube.assign_coords({f"{dim}_confidence": (dim, np.array(levels, float))})
    return cube
