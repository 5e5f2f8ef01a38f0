"""What a worker does: draw blocks of samples, test them, and return counts."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from weakref import WeakSet

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference import backend
from glorenz.inference.measures import CURVES, curve_named
from glorenz.inference.methods.base import Outcome
from glorenz.inference.rehearsal import rehearse_method, rehearse_sampling_and_counting
from glorenz.simulation.blocks import (
    BlockResults,
    CellSimulator,
    DataGeneratingProcess,
    SharedSettings,
)
from glorenz.simulation.checks import Checks
from glorenz.simulation.own import ProcedureFailure, is_out_of_memory
from glorenz.simulation.probes import SAMPLER, Observations, Observer, Probe
from glorenz.simulation.returned import OwnResults
from glorenz.simulation.side_effects import GlobalGeneratorCheck
from glorenz.simulation.timeouts import CallTimeout
from glorenz.study.designs import Design
from glorenz.study.measures import OwnMeasure
from glorenz.study.procedures import Column, Procedure, procedures_of
from glorenz.study.usercode import describe_exception
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Arrays, Setting, Tally
from glorenz.summaries.bins import PVALUE_EDGES, Bins

if TYPE_CHECKING:  # workers start sooner without the config's libraries
    from glorenz.study.loading import Study


class Piece(NamedTuple):
    """Replications `start` to `stop - 1` of one cell, for some indices of columns and of t."""

    cell: int
    start: int
    stop: int
    columns: tuple[int, ...]
    t: tuple[int, ...]
    probes: tuple[Probe, ...] = ()  # to be made afterwards


class OwnCall(NamedTuple):
    """A call of own code for the replications `start` to `stop - 1` of one cell."""

    cell: int
    procedure: int  # its index in `Experiment.procedures`, or SAMPLER
    start: int
    stop: int


# Is told the fields of an `OwnCall` before each one, and None when our own code takes over again.
Announce = Callable[[tuple[int, int, int, int] | None], None]


class Failure(NamedTuple):
    """What went wrong: in one procedure or, if that is None, in drawing the samples."""

    procedure: str | None  # its name in messages, like "Method 'yuen'"
    message: str
    is_exact: bool = False  # one replication is at fault, and not just its block
    is_avoidable: bool = False  # whether `on_error: undefined` would let the run go on
    is_timeout: bool = False
    is_out_of_memory: bool = False
    # A crash loses the piece's counts. So it lies not where the piece has stopped, but in the call
    # from the replication `start` on. If that was for a block, `culprit` crashes it by itself.
    is_crash: bool = False
    start: int | None = None
    culprit: int | None = None

    @classmethod
    def of(cls, failure: ProcedureFailure) -> Self:
        """The failure in words, as a user's exception may not survive the trip to the driver."""
        return cls(
            str(failure.procedure),
            describe_exception(failure.error),
            is_exact=failure.row is not None,
            is_avoidable=failure.is_avoidable,
            is_timeout=isinstance(failure.error, CallTimeout),
            is_out_of_memory=is_out_of_memory(failure.error),
        )


class PieceResult(NamedTuple):
    """A piece's counts up to `stop`, which is early after a failure or when time ran out."""

    stop: int
    counts: dict[int, Arrays]  # by column
    seconds: float
    failure: Failure | None
    drawing_globally: tuple[str, ...] = ()  # own code that used a global generator
    observed: Observations | None = None  # by the piece's probes, if it has got to them


_loaded: "WeakSet[Experiment]" = WeakSet()  # those whose kernels this process has


@dataclass(frozen=True, eq=False)
class Experiment:
    """A study as workers see it. It is sent to each worker once, and tasks are calls of `run`."""

    settings: SharedSettings
    processes: list[DataGeneratingProcess]  # by scenario
    sizes: list[tuple[int, int]]
    t: list[float]
    columns: list[Column]
    edges: Sequence[float]  # of the histogram of p-values
    truths: dict[int, Floats]  # for the columns that need it, by scenario and t
    null_values: dict[Procedure, Floats]  # likewise, for the tests of one sample
    private: list[bool]  # by scenario, whether it draws the incomes of real people
    _generator_check: GlobalGeneratorCheck = field(default_factory=GlobalGeneratorCheck)
    _checks: Checks = field(default_factory=Checks)

    @classmethod
    def of(cls, study: "Study", edges: Sequence[float] = PVALUE_EDGES) -> Self:
        """The part of a study that workers need, to count p-values up to these edges."""
        backend.warn_if_kernels_are_missing()
        settings = study.settings
        processes = [DataGeneratingProcess(s.x, s.y, s.design) for s in study.scenarios]
        truths = {
            i: study.truth.of(column.sources[0])
            for i, column in enumerate(study.columns)
            if SUMMARIES[column.kind].needs_truth
        }
        shared = SharedSettings.of(settings)
        private = [scenario.has_income_file for scenario in study.scenarios]
        return cls(
            shared,
            processes,
            settings.sizes,
            settings.t,
            study.columns,
            edges,
            truths,
            study.null_values,
            private,
        )

    def delay(self) -> str | None:
        """What to tell the user if `load` will be slow."""
        return None if backend.is_ready(self._rehearse) else backend.COMPILING

    def load(self) -> None:
        """Make this process ready for `run`."""
        if self not in _loaded:
            with backend.choose(backend.Choice.KERNELS):
                self._rehearse()
            _loaded.add(self)

    def run(
        self,
        pieces: Iterable[tuple[Any, ...]],
        seconds: float,
        announce: Announce = lambda call: None,
    ) -> list[PieceResult]:
        """Work through the pieces. After `seconds`, stop at the next block or one-pair call.

        Own code may never return, so each call of it is announced first.
        """
        deadline, results = time.perf_counter() + seconds, []
        with backend.choose(backend.Choice.KERNELS):
            for fields in pieces:
                piece = Piece(*fields)
                done = self._run_piece(piece, deadline, announce)
                if done.stop > piece.start or not piece.columns:
                    done = done._replace(observed=self.observe(piece, announce))
                results.append(done)
                if time.perf_counter() > deadline:
                    break
        return results

    def observe(self, piece: Piece, announce: Announce) -> Observations:
        """Make the piece's probes. Their calls are announced as calls for its first replication."""

        def announce_call(culprit: int) -> None:
            announce((piece.cell, culprit, piece.start, piece.start + 1))

        observed: Observations = {}
        for group in self.observer.by_call(piece.probes):
            scenario, _, sizes, t = group[0]
            null_values = {test: values[scenario] for test, values in self.null_values.items()}
            process, check = self.processes[scenario], self._generator_check
            simulator = CellSimulator(
                self.settings, process, sizes, np.array(t), check, null_values=null_values
            )
            with backend.choose(backend.Choice.KERNELS):
                observed |= self.observer.observe(group, simulator, announce_call)
            announce(None)
        return observed

    def simulator(self, cell: int, t: Iterable[int]) -> CellSimulator:
        """For these indices of t."""
        scenario, size = divmod(cell, len(self.sizes))
        t = list(t)
        null_values = {
            test: values[scenario, t if test.measure.is_curve else [0]]
            for test, values in self.null_values.items()
        }
        process, sizes, points = self.processes[scenario], self.sizes[size], np.array(self.t)[t]
        return CellSimulator(
            self.settings, process, sizes, points, self._generator_check, null_values=null_values
        )

    @cached_property
    def observer(self) -> Observer:
        truths = {self.columns[i].sources[0]: truth for i, truth in self.truths.items()}
        own = {p: truth for p, truth in truths.items() if isinstance(p.measure, OwnMeasure)}
        return Observer(self.processes, self.procedures, own)

    @cached_property
    def procedures(self) -> list[Procedure]:
        """Each procedure once, in an order that the driver and its workers share."""
        return procedures_of(self.columns)

    def _rehearse(self) -> None:
        """Run each built-in step of this study on a tiny sample, which fetches its kernels."""
        rehearse_sampling_and_counting()
        _, n2 = self.sizes[0]
        if n2 == 0:  # the methods for one sample have no kernels
            return
        curve = curve_named(self.settings.curve)
        designs = {process.design.in_words(): process.design for process in self.processes}.values()
        for procedure in self.procedures:
            method = procedure.method
            if method is None:
                continue
            is_interval = procedure.kind == "interval"
            for design in [Design()] if procedure.ignores_design else designs:
                sampling = design.sampling(*self.sizes[0])
                is_weighted = bool(design.weights)
                rehearse_method(method, curve, sampling, weighted=is_weighted, interval=is_interval)

    @cached_property
    def _bins(self) -> Bins:
        return Bins(np.array(self.edges))

    def _run_piece(self, piece: Piece, deadline: float, announce: Announce) -> PieceResult:
        if not piece.columns:  # every column that needed these replications has failed
            return PieceResult(piece.stop, {}, 0, None)
        began = time.perf_counter()
        scenario = piece.cell // len(self.sizes)
        indices = {procedure: i for i, procedure in enumerate(self.procedures)}

        def announce_call(procedure: Procedure | None, start: int, stop: int) -> None:
            announce(None if procedure is None else (piece.cell, indices[procedure], start, stop))

        simulator = self.simulator(piece.cell, piece.t)
        simulator.announce = announce_call
        tallies = {column: self._new_tally(column, scenario, piece.t) for column in piece.columns}
        procedures = procedures_of(self.columns[column] for column in piece.columns)

        replication, failure = piece.start, None
        while replication < piece.stop and not failure:
            block, first_row = divmod(replication, simulator.block_length)
            stop_row = min(simulator.block_length, first_row + piece.stop - replication)
            if simulator.own_samplers:
                announce((piece.cell, SAMPLER, replication, replication + stop_row - first_row))
            try:
                samples = self._checks.samples(simulator, block)
            except (Exception, SystemExit) as error:
                failure = Failure(None, describe_exception(error))
                break
            rows = range(first_row, stop_row)
            evaluated = self._checks.evaluate(simulator, block, samples, procedures, rows, deadline)
            if evaluated.stop > first_row:
                self._count(evaluated, tallies, first_row, replication)
            if evaluated.failure:
                failure = Failure.of(evaluated.failure)
            replication += evaluated.stop - first_row
            if time.perf_counter() > deadline:
                break

        counts = {column: tally.sums() for column, tally in tallies.items()}
        seconds = time.perf_counter() - began
        drawing_globally = tuple(self._generator_check.global_users)
        return PieceResult(replication, counts, seconds, failure, drawing_globally)

    def _new_tally(self, index: int, scenario: int, t: tuple[int, ...]) -> Tally:
        column = self.columns[index]
        truth, band_points = np.empty(0), None
        if index in self.truths:
            truth = self.truths[index][scenario]
            if not (column.is_whole or column.sources[0].is_about_whole_curve):
                truth = truth[list(t)]
        if column.is_whole and column.sources[0].is_band:
            band_points = ~CURVES[column.sources[0].measure.name].fixed(np.array(self.t))
        width = 1 if column.is_whole else len(t)
        is_private = self.private[scenario] and column.sources[0].may_show_incomes
        return SUMMARIES[column.kind].tally(
            Setting(width, self._bins, truth, band_points, is_private)
        )

    def _count(
        self, evaluated: BlockResults, tallies: dict[int, Tally], first_row: int, replication: int
    ) -> None:
        """Add a block's results from `first_row` on, which is the cell's `replication`."""
        results = dict(evaluated.results)
        for procedure in evaluated.own:
            outcome = results[procedure]
            if isinstance(outcome, Outcome) and outcome.pvalue is not None:
                pvalues = self._bins.without_rounding(outcome.pvalue)
                results[procedure] = outcome._replace(pvalue=pvalues)
        if first_row:
            results = {procedure: _from_row(each, first_row) for procedure, each in results.items()}
        for index, tally in tallies.items():
            column = self.columns[index]
            tally.add([results[procedure] for procedure in column.sources], replication)
            own = evaluated.own.get(column.sources[0])
            if own and "failed" in SUMMARIES[column.kind].sums:
                _count_incidents(tally, own, range(first_row, evaluated.stop), replication)


def _from_row(results: Any, row: int) -> Any:
    """A procedure's results, less the rows before this one."""
    return results._make(None if part is None else part[row:] for part in results)


def _count_incidents(tally: Tally, own: OwnResults, rows: range, start: int) -> None:
    """Own code's exceptions and warnings in these rows, whose first is replication `start`."""
    offset = start - rows.start
    for row in sorted(row for row in own.errors if row in rows):
        replication = offset + row
        error = describe_exception(own.errors[row])
        tally.keep_first("first_error", f"replication {replication}: {error}")
        tally.mark("failed", np.ones((1, tally.width), bool), replication)
    # The warnings of a vectorised call are counted with its first row.
    for row in sorted(row for row in own.warnings if row in rows):
        length, texts = own.warnings[row]
        first, last = offset + row, offset + row + length - 1
        which = f"replications {first} to {last}" if length > 1 else f"replication {first}"
        tally.keep_first("first_warning", f"{which}: {texts[0]}")
        tally.sum("warnings", np.full((1, tally.width), len(texts)))
