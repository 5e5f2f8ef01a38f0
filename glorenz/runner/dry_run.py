"""The plan of a run in words, with its time estimated from a trial on this machine."""

import math
import threading
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from glorenz.cluster.settings import ClusterSettings, LocalSettings, QueueSettings
from glorenz.errors import RunError
from glorenz.output.words import counted
from glorenz.progress import Reporter, duration
from glorenz.runner.cell import Cell
from glorenz.runner.failures import Setback, describe
from glorenz.runner.hold_ups import describe_call, remedy
from glorenz.runner.parts import describe_choice
from glorenz.runner.running import prepare
from glorenz.simulation.experiment import Experiment, OwnCall, Piece, PieceResult
from glorenz.simulation.streams import block_length
from glorenz.study.loading import Study
from glorenz.study.overview import overview

_CELLS_TIMED = 24
_BLOCKS_TIMED = 8  # in each
_SECONDS_FOR_EACH = 0.05
_SECONDS_FOR_ALL = 1.5
_LONG_TRIAL = 9.0  # seconds after which the user is told which own code it waits for


def describe_plan(study: Study, *, overwrite: bool) -> Iterator[str]:
    """Lines for `--dry-run`, each as soon as it is known. Nothing is written or started."""
    ledger, plan, notes, keeps_store, _ = prepare(study, overwrite=overwrite)
    cells = [cell for cell in plan.cells if not cell.is_finished]
    kept = "the results of its other cells are kept" if overwrite else "its results are kept"
    store = f"exists; {kept}" if keeps_store else "starts empty"
    yield f"Study:        {study.name}"
    yield f"Store:        {study.output} ({store})"
    yield from overview(study)
    if study.chosen is not None:
        yield f"Limited to:   {describe_choice(study)}"
    yield from notes
    if not cells:
        yield "To do:        nothing"
        return
    missing = sum(cell.work_before(cell.end) for cell in cells)
    most = "at most " if study.settings.precision else ""
    yield f"To do:        {most}{counted(missing, 'replication')} in {counted(len(cells), 'cell')}"
    seconds = _core_seconds(study, Experiment.of(study, ledger.edges), cells)
    estimate = f"{most}{_roughly(seconds)} on one core like this machine's"
    cores = _cores(study.settings.cluster)
    if seconds >= 1 and cores > 1:
        estimate += f", {_roughly(seconds / cores)} on {cores}"
    yield f"Time:         {estimate}, plus start-up"


def _cores(cluster: ClusterSettings) -> int:
    """The cores that a run would have. Those of someone's own scheduler are unknown."""
    if isinstance(cluster, QueueSettings):
        return cluster.cores * cluster.job_count
    return cluster.cores if isinstance(cluster, LocalSettings) else 1


def _roughly(seconds: float) -> str:
    return f"about {duration(seconds)}" if seconds >= 1 else "under a second"


def _core_seconds(study: Study, experiment: Experiment, cells: list[Cell]) -> float:
    """Time a few replications of some cells, and interpolate by size for the others."""
    if delay := experiment.delay():
        Reporter().say(delay)
    experiment.load()
    by_size = sorted(cells, key=lambda cell: cell.values)
    smallest, largest = by_size[0], by_size[-1]
    evenly_spaced = by_size[:: math.ceil(len(cells) / _CELLS_TIMED)]
    each: dict[Cell, float] = {}  # the seconds of one replication
    deadline = time.monotonic() + _SECONDS_FOR_ALL
    for cell in dict.fromkeys([smallest, largest, *evenly_spaced]):
        stop = min(cell.end, _BLOCKS_TIMED * block_length(cell.values, 0))
        trial = cell.last_piece()._replace(start=0, stop=stop)
        done = _try(study, experiment, trial)
        if done.failure:
            raise RunError(
                describe(study, cell.index, Setback(done.stop, done.stop + 1, done.failure))
            )
        each[cell] = done.seconds / done.stop
        has_largest = any(timed.values == largest.values for timed in each)
        if has_largest and time.monotonic() > deadline:
            break
    means = pd.Series(each.values()).groupby([cell.values for cell in each]).mean()
    guesses = np.interp([cell.values for cell in cells], means.index, means)
    pairs = zip(cells, guesses, strict=True)
    return sum(each.get(cell, guess) * cell.work_before(cell.end) for cell, guess in pairs)


def _try(study: Study, experiment: Experiment, trial: Piece) -> PieceResult:
    """Run a piece in this process, and name any call of own code that holds it up."""
    current: OwnCall | None = None
    began = 0.0

    def announce(call: tuple[int, int, int, int] | None) -> None:
        nonlocal current, began
        current, began = None if call is None else OwnCall(*call), time.monotonic()

    def name_the_call() -> None:
        if call := current:
            what = describe_call(study, experiment.procedures, call, time.monotonic() - began)
            Reporter().say(f"{what}. {remedy(experiment.procedures, call)}")

    alarm = threading.Timer(_LONG_TRIAL, name_the_call)
    alarm.start()
    try:
        (done,) = experiment.run([trial], _SECONDS_FOR_EACH, announce)
    finally:
        alarm.cancel()
    return done
