"""What a finished run has to say about the user's own code."""

from collections.abc import Iterator

import numpy as np

from glorenz.arrays import Integers
from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.runner.behaviour import unchecked
from glorenz.store.blank import rows_of_columns
from glorenz.store.table import ResultTable
from glorenz.study.loading import Study
from glorenz.study.procedures import Procedure


def remarks(table: ResultTable, study: Study, *, has_computed: bool) -> Iterator[str]:
    """Lines for the end of a run."""
    said = set()  # the outputs of one call share their exceptions and warnings
    for procedure, rows in _own_results(table, study):
        lines = tuple(_incidents(table, study, procedure, rows[:, 0]))  # they are alike at every t
        if lines not in said:
            said.add(lines)
            yield from map(printable, lines)
        if procedure.is_undeclared and (line := _why_unknown(procedure, study)) not in said:
            said.add(line)
            yield from map(printable, line)
    if study.has_own_code:
        yield from map(printable, unchecked(table, study, has_computed=has_computed))


def _own_results(table: ResultTable, study: Study) -> Iterator[tuple[Procedure, Integers]]:
    """Each own test and interval, with its rows of the table by cell and t."""
    for column, rows in zip(study.columns, rows_of_columns(table, study), strict=True):
        procedure = column.sources[0]
        if procedure.own and column.kind == procedure.kind:
            yield procedure, rows


def _incidents(
    table: ResultTable, study: Study, procedure: Procedure, rows: Integers
) -> Iterator[str]:
    """How many exceptions and warnings there are, and the first of each, from a row per cell."""
    for count, note, noun, fate in (
        ("failed", "first_error", "exception", ", counted as undefined"),
        ("warnings", "first_warning", "warning", ""),
    ):
        counts = table.read(count, rows)
        if counts.any():
            cell = int(np.flatnonzero(counts)[0])
            scenario, n = study.cell_labels(cell)
            text = table.read(note, rows)[cell]
            yield (
                f"{procedure} raised {counted(counts.sum(), noun)}{fate}. The first was "
                f"in scenario {scenario!r}, n = {n}, {text.rstrip('.')}."
            )
            replication = int(text.split()[1].rstrip(":"))  # it starts like "replication 17:"
            yield f"To replay it: {study.replay_command(scenario, n, replication)}"


def _why_unknown(test: Procedure, study: Study) -> tuple[str, ...]:
    """A line on the first scenario in which it cannot be judged, if there is one."""
    for scenario, measure in zip(study.scenarios, study.truth.shared_measures, strict=True):
        if measure and scenario.is_null is None:
            return (
                f"{test} names no `measure` or `hypothesis`. In scenario {scenario.name!r}, x and "
                f"y differ but agree in {measure}, so its rate may be a size or a power. Say what "
                "it tests, like `measure: mean` or `hypothesis: same-distribution`.",
            )
    return ()
