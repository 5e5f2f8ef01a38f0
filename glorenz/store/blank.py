"""The cube of a study before any work is done: its labels, and the truth about its populations."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Integers
from glorenz.inference.hypotheses import Null
from glorenz.store.schema import (
    FAMILIES,
    FORMAT_VERSION,
    POINTWISE,
    PVALUE_EDGES,
    Family,
    NullState,
    describe,
    family_of,
    grid_label,
)
from glorenz.store.truth import largest, null_state
from glorenz.study.loading import Study
from glorenz.study.procedures import SAME_DISTRIBUTION, UNKNOWN, Column, Procedure, built_in_of
from glorenz.study.scenarios import Scenario
from glorenz.study.truth import TRUE_T
from glorenz.versions import all_versions

Labels = dict[str, dict[str, Any]]  # by dimension, the coordinates along it; text is in lists


def study_labels(study: Study) -> Labels:
    """The coordinates of the study's cube."""
    settings = study.settings
    n1, n2 = np.array(settings.sizes).T
    labels: Labels = {
        "scenario": _scenario_labels(study.scenarios),
        "n": {"n": study.size_labels, "n1": n1, "n2": n2},
        "t": {"t": np.array(settings.t)},
        "alpha": {"alpha": np.array(settings.alpha)},
        "pvalue_edge": {"pvalue_edge": np.unique([*PVALUE_EDGES, *settings.alpha])},
        "population": {"population": ["x", "y"]},
        "true_t": {"true_t": np.array(TRUE_T)},
    }
    for family in FAMILIES:
        if (columns := _columns_in(family, study)) or family is POINTWISE:
            labels[family.method_dim] = _column_labels(family, columns, grid_label(settings.t))
    return labels


def blank_cube(study: Study, labels: Labels) -> xr.Dataset:
    """A cube with these labels, which include the study's own. The rest have no truth yet."""
    coordinates = {
        name: (dim, np.array(values, dtype=object) if isinstance(values, list) else values)
        for dim, along in labels.items()
        for name, values in along.items()
    }
    sizes = {dim: len(along[dim]) for dim, along in labels.items()}
    variables: dict[str, xr.Variable] = {}
    for family in (f for f in FAMILIES if f.method_dim in sizes):
        marks = labels[family.method_dim][f"{family.method_dim}_fingerprint"]
        is_own = any(mark and not built_in_of("", mark) for mark in marks)
        variables |= family.empty(sizes, has_own_code=is_own and family.kind != "contrast")
    variables |= _truth(study, labels, sizes)
    settings = study.settings
    attributes = {
        "glorenz_store": True,
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": settings.seed,
        "permutations": settings.permutations,
        "curve": settings.curve,
        "confidence": settings.confidence,
        "parameters": [
            n for n, values in labels["scenario"].items() if not isinstance(values, list)
        ],
        "config": json.dumps(study.config, ensure_ascii=False, skipkeys=True, default=_as_json),
        "versions": all_versions(),
        "software": [],
    }
    return describe(xr.Dataset(variables, coordinates, attributes))


def _as_json(value: Any) -> Any:
    """A stand-in for a Python object in a config. It must be the same in every process."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__name__", type(value).__name__)


def _columns_in(family: Family, study: Study) -> list[Column]:
    return [c for c in study.columns if family_of(c.kind, c.is_whole) is family]


def _scenario_labels(scenarios: list[Scenario]) -> dict[str, Any]:
    labels: dict[str, Any] = {
        "scenario": [s.name for s in scenarios],
        "x_distribution": [s.x.label for s in scenarios],
        "y_distribution": [s.y.label for s in scenarios],
        "x_fingerprint": [s.x.identity for s in scenarios],
        "y_fingerprint": [s.y.identity for s in scenarios],
        "baseline": [s.baseline or "" for s in scenarios],
    }
    optional = {
        "sweep": [s.sweep for s in scenarios],
        "design": [s.design.in_words() for s in scenarios],
        "design_fingerprint": [s.design.in_words("identity") for s in scenarios],
    }
    labels |= {name: values for name, values in optional.items() if any(values)}
    for name in dict.fromkeys(name for s in scenarios for name in s.parameters):
        labels[name] = np.array([s.parameters.get(name, np.nan) for s in scenarios], float)
    return labels


def _column_labels(family: Family, columns: list[Column], grid: str) -> dict[str, Any]:
    dim, prefix = family.method_dim, family.prefix
    labels = {
        dim: [column.name for column in columns],
        f"{dim}_fingerprint": [column.fingerprint for column in columns],
    }
    if family is not POINTWISE:
        labels[f"{prefix}grid"] = [grid if column.is_tied_to_grid else "" for column in columns]
    if family.kind == "test":
        labels[f"{dim}_null"] = [column.sources[0].null for column in columns]
    if family.kind == "contrast":
        for i, side in enumerate(("first", "second")):
            labels[prefix + side] = [column.sources[i].name for column in columns]
    return labels


def _truth(study: Study, labels: Labels, sizes: dict[str, int]) -> dict[str, xr.Variable]:
    ours, variables = study_labels(study), {}
    for name, dims, values in _own_truth(study, [f for f in FAMILIES if f.method_dim in sizes]):
        blank = NullState.UNKNOWN.value if values.dtype.kind == "i" else np.nan
        whole = np.full([sizes[dim] for dim in dims], blank)
        at = (pd.Index(labels[dim][dim]).get_indexer(ours.get(dim, {dim: []})[dim]) for dim in dims)
        whole[np.ix_(*at)] = values
        variables[name] = xr.Variable(dims, whole)
    return variables


def _own_truth(
    study: Study, families: list[Family]
) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
    """The variables' names, dimensions and values, on the study's own labels."""
    truth = study.truth
    yield "true_difference", ("scenario", "t"), truth.difference
    yield "true_curve", ("scenario", "population", "true_t"), truth.curves
    for family in (f for f in families if f.kind != "contrast"):
        procedures = [column.sources[0] for column in _columns_in(family, study)]
        dims = tuple(dim for dim in family.dims if dim != "n")
        if family.is_whole:
            values = np.reshape([largest(truth.of(p)) for p in procedures], (-1, len(truth.pairs)))
            yield f"{family.prefix}true_difference", dims, values.T
        if family.kind == "test":
            states = np.zeros((*truth.difference.shape, len(procedures)), np.int64)
            for j, procedure in enumerate(procedures):
                states[..., j] = null_states(study, procedure)
            yield f"{family.prefix}null_state", dims, states[:, 0] if family.is_whole else states


def null_states(study: Study, test: Procedure) -> Integers:
    """By scenario and t. The second axis has length 1 if t makes no difference."""
    truth = study.truth
    if test.null == UNKNOWN:
        states = np.full((len(study.scenarios), 1), NullState.UNKNOWN.value)
    elif test.null == SAME_DISTRIBUTION:
        states = null_state(Null.EQUAL, truth.distance[:, None, None])
    elif not test.is_whole:
        states = null_state(Null(test.null), truth.difference[..., None])
    else:
        is_free = [True] if test.is_gini else ~truth.measure.fixed(truth.t)
        states = null_state(Null(test.null), truth.of(test)[:, None, is_free])
    for i, scenario in enumerate(study.scenarios):
        if test.own and scenario.is_null is not None:
            states[i] = NullState.BOUNDARY if scenario.is_null else NullState.FALSE
    return states
