"""Where a run begins: the store as it is, fitted to the config, and the plan of the rest."""

import warnings
from typing import NamedTuple

import xarray as xr

from glorenz.errors import VersionWarning
from glorenz.runner.ledger import Ledger
from glorenz.runner.plan import Plan
from glorenz.store.blank import blank_cube, study_labels
from glorenz.store.extension import extend
from glorenz.store.reading import open_results
from glorenz.store.root import holds_store
from glorenz.study.design import Study
from glorenz.versions import computing_versions, differences


class Start(NamedTuple):
    stored: xr.Dataset | None
    ledger: Ledger
    plan: Plan
    notes: list[str]


def prepare(study: Study, *, overwrite: bool) -> Start:
    """Read any store, check that the config fits it, and plan the rest. Nothing is written."""
    stored = open_results(study.output) if holds_store(study.output) and not overwrite else None
    if stored is None:
        cube, notes = blank_cube(study, study_labels(study)), list[str]()
    else:
        cube, notes = extend(stored, study)
    ledger = Ledger(cube, study)
    plan = Plan(study, ledger)
    changes = (differences(computing_versions(), old) for old in cube.attrs["software"])
    if not plan.is_finished and (change := "; ".join(filter(None, changes))):
        warnings.warn(
            f"{study.output} holds results from other versions: {change}. The store records which "
            "made which, but a fresh run may give other counts. Use --overwrite for one version.",
            VersionWarning,
            stacklevel=5,
        )
    return Start(stored, ledger, plan, notes)
