"""Joining a store's results with what a config asks for, at the start of a run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glorenz.arrays import Booleans, Integers
from glorenz.errors import InputError
from glorenz.store.blank import blank_table
from glorenz.store.disclosure import without_older_incomes
from glorenz.store.joining import Conflict, Source, join, part_of
from glorenz.store.privacy import with_fingerprints, without_secrets
from glorenz.store.table import FINGERPRINTS, TARGETS, ResultTable
from glorenz.study.loading import Study
from glorenz.study.procedures import KINDS


def extend(
    stored: ResultTable, study: Study, *, overwrite: bool = False
) -> tuple[ResultTable, list[str]]:
    """The stored results with the study's targets, and notes on any that it supersedes.

    With `overwrite`, the results of the study's chosen cells are discarded.
    The new table may share its sums with `stored`.
    """
    planned = blank_table(study)
    # An older store has not masked the fingerprint of a method that its latest config lacked.
    pairs = zip(study.columns, planned.labels.methods, strict=True)
    masked = {column.fingerprint: method.fingerprint for column, method in pairs}
    stored = with_fingerprints(without_older_incomes(without_secrets(stored)), masked)
    is_search = study.only is not None  # a round of `solve`, which asks for only a few of the cells
    if not is_search:
        _clear_targets(stored, stored.is_asked)
    if overwrite:  # before the join, as a chosen scenario may then be given other populations
        stored.discard(_chosen_rows(stored, planned, study))
    try:
        table = join([Source(stored, "in the store"), Source(planned, "now", is_planned=True)])
    except Conflict as conflict:
        remedy = "start over with --overwrite" + (", for all cells" if overwrite else "")
        raise InputError(
            f"The config does not fit the results in {study.output}, which are unchanged:\n"
            f"{conflict}Undo the change, choose another --output, or {remedy}."
        ) from None
    if overwrite:  # again, as the join gives a scenario the results of its namesakes
        table.discard(_chosen_rows(table, planned, study))

    if is_search:
        is_replaced = [s.is_superseded or s.is_outdated for s in table.standings]
        _clear_targets(table, np.array(is_replaced)[table.keys.method])
        if len(table.labels.sizes) > len(stored.labels.sizes):  # it adds them in no order
            sizes = table.labels.sizes.sort_values(["n1", "n2"], ignore_index=True)
            table = part_of(table, replace(table.labels, sizes=sizes))
    return table, list(dict.fromkeys(_notes(stored, table)))


def _clear_targets(table: ResultTable, is_cleared: Booleans) -> None:
    for name in TARGETS:
        table.columns[name][is_cleared] = 0


def _chosen_rows(table: ResultTable, planned: ResultTable, study: Study) -> Integers:
    """Those of the chosen cells, also under any names that their scenarios had before."""
    ours, stored = planned.labels.scenarios, table.labels.scenarios
    former = stored[~stored["scenario"].isin(ours["scenario"])]
    renamed = ours.merge(former, on=FINGERPRINTS, suffixes=("", "_before"))
    former_names = renamed.groupby("scenario")["scenario_before"].agg(list).to_dict()
    cells = [
        (name, n)
        for scenario, n in map(study.cell_labels, study.chosen or ())
        for name in (scenario, *former_names.get(scenario, ()))
    ]
    return np.flatnonzero(table.is_in_cells(cells) & (table.extents > 0))


def _notes(stored: ResultTable, table: ResultTable) -> Iterator[str]:
    """On each method that the config has just replaced. Its further summaries go with it."""
    before = dict(zip(stored.labels.identities["method"], stored.standings, strict=True))
    with_results = set(table.keys.method[table.is_started].tolist())
    for i, (method, standing) in enumerate(zip(table.labels.methods, table.standings, strict=True)):
        was_latest = method.identity in before and before[method.identity].label == method.name
        if method.kind not in KINDS or not was_latest or i not in with_results:
            continue
        subject = f"{'method' if method.kind == 'test' else method.kind} {method.name!r}"
        if standing.is_superseded:
            yield (
                f"The code or the options of {subject} have changed. Its earlier results stay in "
                f"the store as {standing.label}, and come back if you undo the change."
            )
        elif standing.label != standing.shown_as:
            yield (
                f"glorenz has revised the definition of {subject}, so it is computed again. Its "
                f"earlier results stay in the store as {standing.label}."
            )
