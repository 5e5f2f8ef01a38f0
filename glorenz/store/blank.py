"""The cube of a study before any work is done: its labels, and the truth about its populations."""

import json
from typing import Any

import numpy as np
import xarray as xr

from glorenz.store.schema import (
    FORMAT_VERSION,
    POINTWISE,
    PVALUE_EDGES,
    TRUE_T,
    WHOLE_CURVE,
    grid_label,
)
from glorenz.study.design import Study
from glorenz.study.populations.base import true_curve
from glorenz.versions import all_versions

# Ordinates closer than this share are equal. Parameters typed to make two curves cross, and
# integration over rounded incomes, are not more exact.
_EQUAL = 1e-6


Labels = dict[str, dict[str, Any]]  # by dimension, the coordinates along it; text is in lists


def study_labels(study: Study) -> Labels:
    """The coordinates of the study's cube."""
    settings, scenarios, functions = study.settings, study.scenarios, study.functions
    n1, n2 = np.array(settings.sizes).T
    labels: Labels = {
        "scenario": {
            "scenario": [s.name for s in scenarios],
            "x_distribution": [s.x.label for s in scenarios],
            "y_distribution": [s.y.label for s in scenarios],
            "x_fingerprint": [s.x.identity for s in scenarios],
            "y_fingerprint": [s.y.identity for s in scenarios],
            "baseline": [s.baseline or "" for s in scenarios],
        },
        "n": {"n": study.size_labels, "n1": n1, "n2": n2},
        "t": {"t": np.array(settings.t)},
        "method": {
            "method": study.methods,
            "method_fingerprint": [
                functions[name].fingerprint if name in functions else "" for name in study.methods
            ],
        },
        "alpha": {"alpha": np.array(settings.alpha)},
        "pvalue_edge": {"pvalue_edge": np.unique([*PVALUE_EDGES, *settings.alpha])},
        "population": {"population": ["x", "y"]},
        "true_t": {"true_t": np.array(TRUE_T)},
    }
    if settings.curve_methods:
        grids = [grid_label(settings.t)] * len(settings.curve_methods)
        labels["curve_method"] = {"curve_method": settings.curve_methods, "curve_grid": grids}
    return labels


def blank_cube(study: Study, labels: Labels) -> xr.Dataset:
    """A cube with these labels, which include the study's own."""
    coordinates = {
        name: (dim, np.array(values, dtype=object) if isinstance(values, list) else values)
        for dim, along in labels.items()
        for name, values in along.items()
    }
    sizes = {dim: len(along[dim]) for dim, along in labels.items()}
    variables = POINTWISE.empty(sizes) | _truth(study, labels)
    if "curve_method" in sizes:
        variables |= WHOLE_CURVE.empty(sizes)
    attributes = {
        "glorenz_store": True,
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.settings.seed,
        "permutations": study.settings.permutations,
        "config": json.dumps(study.resolved_config(), ensure_ascii=False),
        "versions": all_versions(),
        "software": [],
    }
    return xr.Dataset(variables, coordinates, attributes)


def _truth(study: Study, labels: Labels) -> dict[str, xr.Variable]:
    """NaN for populations that are not the study's."""
    t = labels["t"]["t"]
    grid = np.concatenate([t, TRUE_T])
    populations = {p.identity: p for s in study.scenarios for p in (s.x, s.y)}
    known = {identity: true_curve(p, grid) for identity, p in populations.items()}
    pairs = np.array([labels["scenario"][f"{side}_fingerprint"] for side in "xy"], object).T
    curves = np.array([[known.get(p, grid * np.nan) for p in pair] for pair in pairs])
    x, y = curves[:, 0, : len(t)], curves[:, 1, : len(t)]
    with np.errstate(invalid="ignore"):  # infinite means
        difference = x - y
    # With debts an ordinate can be 0, so the scale is the largest ordinate so far.
    so_far = np.maximum.accumulate(np.abs(curves[:, :, len(t) :]).max(axis=1), axis=1)
    scale = np.maximum(so_far[:, np.searchsorted(TRUE_T, t, "right") - 1], np.abs(x))
    difference[(np.abs(difference) < _EQUAL * scale) & np.isfinite(difference)] = 0
    difference[pairs[:, 0] == pairs[:, 1]] = 0
    return {
        "true_difference": xr.Variable(("scenario", "t"), difference),
        "true_curve": xr.Variable(("scenario", "population", "true_t"), curves[:, :, len(t) :]),
    }
