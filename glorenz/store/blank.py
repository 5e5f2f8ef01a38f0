"""The table of a study before any work is done: its labels, its targets, and the truth."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glorenz.arrays import Integers
from glorenz.store.disclosure import withhold_incomes
from glorenz.store.methods import StoredMethod, grid_label
from glorenz.store.privacy import without_secrets
from glorenz.store.table import ABSENT, Labels, ResultTable
from glorenz.store.truth import record_truth
from glorenz.study.loading import Study
from glorenz.study.measures import OwnMeasure
from glorenz.study.parameters import value_label
from glorenz.study.procedures import Column, Procedure
from glorenz.study.scenarios import Scenario
from glorenz.summaries import SUMMARIES
from glorenz.summaries.bins import PVALUE_EDGES
from glorenz.userinput.formulas import rounded
from glorenz.versions import all_versions


def blank_table(study: Study) -> ResultTable:
    """What the study asks for, with no counts."""
    settings = study.settings
    attributes = {
        "name": study.name,
        "seed": settings.seed,
        "permutations": settings.permutations,
        "samples": settings.samples,
        "curve": settings.curve,
        "confidence": settings.stated_confidence,
        "config": config_text(study),
        "versions": all_versions(),
        "software": [],
    }
    table = ResultTable(_labels(study), attributes)
    rows = rows_of_columns(table, study)

    is_asked = np.zeros((study.cell_count, len(study.columns)), bool)
    for cell in range(study.cell_count):
        is_asked[cell, list(study.columns_of(cell))] = True
    of_cells = np.array([study.replications_of(cell) for cell in range(study.cell_count)])
    for i, column in enumerate(study.columns):
        cells = is_asked[:, i]
        asked, target = rows[i][cells], np.minimum(of_cells[cells, None], column.limit)
        table.columns["target_replications"][asked] = target
        table.columns["target_limit"][asked] = target
        table.columns["target_precision"][asked] = settings.precision or 0

    record_truth(table, study, rows)
    withhold_incomes(table, study)
    return without_secrets(table)


def rows_of_columns(table: ResultTable, study: Study) -> list[Integers]:
    """For each of the study's columns, its rows by cell and t, in a table that has them all."""
    labels = table.labels
    names = [scenario.name for scenario in study.scenarios]
    scenarios = pd.Index(labels.scenarios["scenario"]).get_indexer(names)[:, None, None]
    sizes = pd.Index(labels.sizes["n"]).get_indexer(study.size_labels)[:, None]
    t = labels.t.searchsorted(study.settings.t)

    def key(method: StoredMethod) -> tuple[Any, ...]:
        """A table's fingerprints may be masked, but a name has only one latest version."""
        return replace(method, fingerprint="").identity

    latest = {key(method): i for i, method in enumerate(labels.methods) if not method.is_superseded}
    return [
        table.find(
            scenarios, sizes, np.array([ABSENT]) if method.is_whole else t, latest[key(method)]
        ).reshape(study.cell_count, -1)
        for method in _methods(study)
    ]


def config_text(study: Study) -> str:
    """The study's config as JSON, with its secrets still in it."""
    return json.dumps(study.config, ensure_ascii=False, skipkeys=True, default=_as_json)


def _as_json(value: Any) -> Any:
    """A stand-in for a Python object in a config. It must be the same in every process."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__name__", type(value).__name__)


def _labels(study: Study) -> Labels:
    settings = study.settings
    n1, n2 = np.array(settings.sizes).T
    lengths: dict[str, int] = {}
    for summary in SUMMARIES.values():
        lengths |= summary.lengths(settings)
    return Labels(
        scenarios=pd.DataFrame([_scenario_labels(scenario) for scenario in study.scenarios]),
        sizes=pd.DataFrame({"n": study.size_labels, "n1": n1, "n2": n2}),
        t=np.array(settings.t, float),
        methods=_methods(study),
        alphas=np.array(settings.alpha),
        edges=np.unique([*PVALUE_EDGES, *settings.alpha]),
        lengths=lengths,
    )


def _scenario_labels(scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "x_distribution": scenario.x.label,
        "y_distribution": scenario.y.label,
        "x_fingerprint": scenario.x.identity,
        "y_fingerprint": scenario.y.identity,
        "baseline": scenario.baseline or "",
        "sweep": scenario.sweep,
        "design": scenario.design.in_words(),
        "design_fingerprint": scenario.design.in_words("identity"),
        "null_fingerprint": scenario.null_identity,
        **{name: float(value) for name, value in scenario.parameters.items()},
    }


def _methods(study: Study) -> list[StoredMethod]:
    grid = grid_label(study.settings.t)
    return [_method(column, grid if column.is_tied_to_grid else "") for column in study.columns]


def _method(column: Column, grid: str) -> StoredMethod:
    procedure, *others = column.sources
    about: dict[str, Any]
    if others:
        about = {"first": procedure.name, "second": others[0].name}
    else:
        measure = procedure.measure
        own_measure = measure.function.fingerprint if isinstance(measure, OwnMeasure) else ""
        about = {
            "measure": measure.name,
            "measure_fingerprint": own_measure,
            "null": procedure.null if procedure.kind == "test" else "",
            "confidence": procedure.confidence,
            "reference": procedure.reference,
            "sweep": procedure.sweep,
            "options": _swept_options(procedure),
        }
    method = StoredMethod(
        column.kind, column.name, column.is_whole, grid, column.fingerprint, **about
    )
    return replace(method, revision=method.latest_revision)


def _swept_options(procedure: Procedure) -> str:
    """As JSON. A value that is no finite number stands as the text that it has in the name."""
    values: dict[str, Any] = {}
    for option, value in procedure.swept.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        values[option] = rounded(value) if is_number and abs(value) < 1e308 else value_label(value)
    return json.dumps(values, ensure_ascii=False) if values else ""
