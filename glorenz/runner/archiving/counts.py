"""The study that gives exactly the stored counts, whatever runs have made them.

A run's `--replications` is in no config. And where `precision` has stopped a cell depends on the
methods and levels of that run. So the archived config spells out each cell's replications.
"""

import shlex
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from glorenz.arrays import Booleans
from glorenz.errors import GlorenzWarning, InputError
from glorenz.runner.behaviour import Probes, verify
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.simulation.probes import Observations, Probe
from glorenz.store.behaviour import record_of
from glorenz.store.blank import blank_table, rows_of_columns
from glorenz.store.extension import extend
from glorenz.store.joining import part_of
from glorenz.store.table import ResultTable
from glorenz.study.loading import Study
from glorenz.summaries.bins import PVALUE_EDGES
from glorenz.summaries.kept import KEPT_KINDS


def verified(study: Study, stored: ResultTable) -> ResultTable:
    """The table, without those results that own code would no longer give.

    A data file or a library may have changed since the run. Each function is called in this
    process, even if the store has no record of it, so that the files that it opens can be seen.
    """
    if not study.has_own_code:
        return stored
    experiment = Experiment.of(study)

    def observe(probes: list[Probe]) -> Observations:
        without_columns = Piece(0, 0, 0, (), (), tuple(probes))
        return experiment.observe(without_columns, announce=lambda _: None)

    if not record_of(stored):
        probes = Probes(study, blank_table(study))
        observe(list({probes.subject(probe): probe for probe in probes}.values()))
    say = partial(warnings.warn, category=GlorenzWarning, stacklevel=1)
    return verify(stored, study, observe, say).table


def exact_results(study: Study, stored: ResultTable) -> tuple[Study, ResultTable]:
    """The study as it must be written to give the stored results, and just those results."""
    _refuse(study, stored, ~stored.is_complete, "its last run has not finished")
    joined, _ = extend(stored, study)
    is_lacking = joined.is_asked & ~joined.is_started
    _refuse(study, joined, is_lacking, "the config asks for results that it lacks")

    exact = _as_it_was_run(study, joined)
    joined, _ = extend(joined, exact)
    is_short, is_kept = ~joined.is_complete, joined.has_kept_values
    options = ["--replications", str(exact.settings.replications)]
    problem = "some results have fewer replications than others of their cell"
    _refuse(study, joined, is_short & ~is_kept, problem, options)
    problem = f"it needs `keep: {exact.settings.keep}` in the config, for results that keep fewer"
    _refuse(study, joined, is_short, problem, options)
    labels = replace(blank_table(exact).labels, lengths=joined.labels.lengths)
    return exact, part_of(joined, labels, joined.is_asked)


def _as_it_was_run(study: Study, table: ResultTable) -> Study:
    rows = np.hstack(rows_of_columns(table, study))  # by cell
    lengths = np.where(table.is_asked, table.columns["replications"], 0)
    done = lengths[rows].max(axis=1)
    keep = int(lengths[table.has_kept_values].max(initial=0))
    by_cell = {study.cell_labels(cell): int(done[cell]) for cell in np.flatnonzero(done).tolist()}
    most = max(by_cell.values())
    others: dict[str, dict[str, int]] = {}
    for (scenario, n), replications in by_cell.items():
        if replications < most:
            others.setdefault(scenario, {})[n] = replications

    # An unusual level of an earlier config is still an edge of the histogram of p-values.
    unusual_levels = np.setdiff1d(table.labels.edges, PVALUE_EDGES)
    changes = {
        "replications": most,
        "cell_replications": others,
        "precision": None,
        "keep": keep,
        "alpha": np.union1d(study.settings.alpha, unusual_levels).tolist(),
    }
    settings = study.settings.model_copy(update=changes)
    config = {k: v for k, v in (study.config | changes).items() if v or k not in changes}
    columns = [replace(c, limit=keep) if c.kind in KEPT_KINDS else c for c in study.columns]
    return replace(study, settings=settings, config=config, columns=columns)


def _refuse(
    study: Study,
    table: ResultTable,
    is_wrong: Booleans,
    problem: str,
    options: list[str] | None = None,
) -> None:
    if not is_wrong.any():
        return
    scenario, n, _, method = (key[is_wrong.argmax()] for key in table.keys)
    labels = table.labels
    example = (
        f"{labels.methods[method].name!r} in scenario {labels.scenarios['scenario'][scenario]!r} "
        f"at n = {labels.sizes['n'][n]}"
    )
    run = ["glorenz-sim", "run", str(study.source), "--output", str(study.output), *(options or ())]
    raise InputError(
        f"Cannot archive {study.output}, as {problem}, such as {example}. First run: "
        f"{shlex.join(run)}"
    )
