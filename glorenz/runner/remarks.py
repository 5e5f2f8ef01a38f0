"""What a finished run has to say about the user's own code."""

import warnings
from collections.abc import Iterator

import numpy as np

from glorenz.arrays import Integers
from glorenz.errors import GlorenzWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted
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
    if not has_computed and _has_own_code(study):
        yield (
            "Your own code has not changed. If you have edited a data file that it reads, or a "
            "library that it calls, these results are out of date: run again with --overwrite."
        )


def warn_of_decisions(table: ResultTable, study: Study) -> None:
    """Warn of each own test that seems to return whether it rejects, and not a p-value."""
    for test, rows in _own_results(table, study):
        if test.kind != "test":
            continue
        batches = table.by_block(rows.ravel())
        counts = [block.sums["pvalue_counts"][within].sum(axis=0) for block, _, within in batches]
        zeros, *between, ones = np.sum(counts, axis=0)
        if zeros and ones and not any(between):
            warnings.warn(
                printable(
                    f'Method {test.name!r} returned only 0 and 1. If 1 means "reject", its rates '
                    "are the wrong way round, because a test rejects when its p-value is small. "
                    "Return the p-value."
                ),
                GlorenzWarning,
                stacklevel=1,
            )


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


def _has_own_code(study: Study) -> bool:
    populations = [p for s in study.scenarios for p in (s.x, s.y, *(s.design.weights or ()))]
    has_sampler = any(not population.is_known for population in populations)
    return has_sampler or any(procedure.own for procedure in study.procedures)
