"""The cube of a study before any work is done: its labels, and the truth about its populations."""

import json
from typing import Any

import numpy as np
import xarray as xr

from glorenz.store.disclosure import withhold_incomes
from glorenz.store.privacy import without_secrets
from glorenz.store.schema import (
    FAMILIES,
    FORMAT_VERSION,
    POINTWISE,
    PVALUE_EDGES,
    Family,
    family_of,
    grid_label,
    with_long_names,
)
from glorenz.store.truth import record_truth, unknown_truth
from glorenz.study.formulas import rounded
from glorenz.study.loading import Study
from glorenz.study.parameters import value_label
from glorenz.study.procedures import Column, Procedure, built_in_of
from glorenz.study.scenarios import Scenario
from glorenz.study.truth import TRUE_T
from glorenz.versions import all_versions

# For each dimension, the coordinates along it. Numbers are in arrays, and text is in lists.
Labels = dict[str, dict[str, Any]]


def blank_cube(study: Study) -> xr.Dataset:
    """The study's cube, with its truth and with no counts."""
    settings = study.settings
    attributes = {
        "name": study.name,
        "seed": settings.seed,
        "permutations": settings.permutations,
        "samples": settings.samples,
        "curve": settings.curve,
        "confidence": settings.confidence,
        "config": config_text(study),
        "versions": all_versions(),
        "software": [],
    }
    cube = empty_cube(_study_labels(study), attributes)
    record_truth(cube, study)
    withhold_incomes(cube, study)
    return without_secrets(cube)


def empty_cube(labels: Labels, attributes: dict[str, Any]) -> xr.Dataset:
    """A cube with these labels and attributes, and with neither truth nor counts."""
    coordinates = {}
    for dim, along in labels.items():
        for name, values in along.items():
            is_text = isinstance(values, list)
            coordinates[name] = dim, np.array(values, dtype=object) if is_text else values

    sizes = {dim: len(along[dim]) for dim, along in labels.items()}
    families = [family for family in FAMILIES if family.method_dim in labels]
    variables: dict[str, xr.Variable] = {}
    for family in families:
        variables |= family.empty(sizes, has_own_code=_has_own_code(family, labels))
    variables |= unknown_truth(families, sizes)

    # The swept parameters are the scenarios' only numeric coordinates.
    parameters = [
        name for name, values in labels["scenario"].items() if not isinstance(values, list)
    ]
    attributes = {"glorenz_store": True, "format_version": FORMAT_VERSION} | attributes
    attributes["parameters"] = parameters
    return with_long_names(xr.Dataset(variables, coordinates, attributes))


def _has_own_code(family: Family, labels: Labels) -> bool:
    """Whether the family needs the variables that count exceptions and warnings."""
    if family.kind == "contrast":
        return False
    fingerprints = labels[family.method_dim][f"{family.method_dim}_fingerprint"]
    return any(fingerprint and not built_in_of("", fingerprint) for fingerprint in fingerprints)


def config_text(study: Study) -> str:
    """The study's config as JSON, with its secrets still in it."""
    return json.dumps(study.config, ensure_ascii=False, skipkeys=True, default=_as_json)


def _as_json(value: Any) -> Any:
    """A stand-in for a Python object in a config. It must be the same in every process."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__name__", type(value).__name__)


def _study_labels(study: Study) -> Labels:
    """The coordinates of the study's cube."""
    settings = study.settings
    n1, n2 = np.array(settings.sizes).T
    labels: Labels = {
        "scenario": _scenario_labels(study.scenarios),
        "n": {"n": study.size_labels, "n1": n1, "n2": n2},
        "t": {"t": np.array(settings.t, float)},
        "alpha": {"alpha": np.array(settings.alpha)},
        "pvalue_edge": {"pvalue_edge": np.unique([*PVALUE_EDGES, *settings.alpha])},
        "population": {"population": ["x", "y"]},
        "true_t": {"true_t": np.array(TRUE_T)},
    }
    for family in FAMILIES:
        columns = [c for c in study.columns if family_of(c.kind, c.is_whole) is family]
        if columns or family is POINTWISE:  # every cube has the pointwise family
            labels[family.method_dim] = _column_labels(family, columns, grid_label(settings.t))
    return labels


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
    parameters = dict.fromkeys(name for s in scenarios for name in s.parameters)
    for name in parameters:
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
        labels[f"{prefix}first"] = [column.sources[0].name for column in columns]
        labels[f"{prefix}second"] = [column.sources[1].name for column in columns]
        return labels
    procedures = [column.sources[0] for column in columns]
    labels[f"{dim}_measure"] = [procedure.measure.name for procedure in procedures]
    if any(procedure.swept for procedure in procedures):
        labels[f"{dim}_sweep"] = [procedure.sweep for procedure in procedures]
        labels[f"{dim}_options"] = [_swept_options(procedure) for procedure in procedures]
    return labels


def _swept_options(procedure: Procedure) -> str:
    """As JSON. A value that is no finite number stands as the text that it has in the name."""
    values: dict[str, Any] = {}
    for option, value in procedure.swept.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        values[option] = rounded(value) if is_number and abs(value) < 1e308 else value_label(value)
    return json.dumps(values, ensure_ascii=False) if values else ""
