"""What a worker does: draw blocks of samples, test them, and return counts."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.kernels.compiler import COMPILING, Kernel
from glorenz.inference.kernels.studies.gamma import fill_with_gamma
from glorenz.inference.kernels.studies.histogram import count_in_bins
from glorenz.inference.kernels.studies.sorting import sort_in_lanes
from glorenz.inference.measures import curve_named
from glorenz.simulation.blocks import (
    BlockResults,
    CellSimulator,
    DataGeneratingProcess,
    SharedSettings,
)
from glorenz.simulation.memory import keep_freed_memory
from glorenz.simulation.side_effects import GlobalGeneratorCheck
from glorenz.simulation.tally import (
    BandTally,
    Bins,
    ContrastTally,
    Counts,
    CoverageTally,
    RejectionTally,
    Tally,
)
from glorenz.simulation.turns import turn
from glorenz.study.designs import Design
from glorenz.study.procedures import Column
from glorenz.study.usercode import describe_exception

if TYPE_CHECKING:  # workers start sooner without the config's libraries
    from glorenz.study.loading import Study


class Piece(NamedTuple):
    """Replications `start` to `stop - 1` of one cell, for some indices of columns and of t."""

    cell: int
    start: int
    stop: int
    columns: tuple[int, ...]
    t: tuple[int, ...]


class Failure(NamedTuple):
    """What went wrong: in one procedure or, if that is None, in drawing the samples."""

    procedure: str | None  # its name in messages, like "Method 'yuen'"
    message: str
    is_exact: bool = False  # one replication is at fault, and not just its block
    is_avoidable: bool = False  # whether `on_error: undefined` would let the run go on


class PieceResult(NamedTuple):
    """A piece's counts up to `stop`, which is early after a failure or when time ran out."""

    stop: int
    counts: dict[int, Counts]  # by column
    seconds: float
    failure: Failure | None
    drawing_globally: tuple[str, ...] = ()  # own code that used a global generator


@dataclass(frozen=True)
class Experiment:
    """A study as workers see it. It is sent to each worker once, and tasks are calls of `run`."""

    rules: SharedSettings
    sources: list[DataGeneratingProcess]
    sizes: list[tuple[int, int]]
    t: list[float]
    columns: list[Column]
    edges: list[float]
    truths: dict[int, Floats]  # for the columns of intervals, by scenario and t
    _generators: GlobalGeneratorCheck = field(default_factory=GlobalGeneratorCheck)

    @classmethod
    def of(cls, study: "Study", edges: list[float]) -> Self:
        """The part of a study that workers need, to count p-values up to these edges."""
        settings = study.settings
        sources = [DataGeneratingProcess(s.x, s.y, s.design) for s in study.scenarios]
        truths = {
            i: study.truth.of(column.sources[0])
            for i, column in enumerate(study.columns)
            if column.kind == "interval"
        }
        rules = SharedSettings.of(settings)
        return cls(rules, sources, settings.sizes, settings.t, study.columns, edges, truths)

    def delay(self) -> str | None:
        """What to tell the user if `load` will be slow."""
        return None if all(kernel.is_cached() for kernel in self._kernels) else COMPILING

    def load(self) -> None:
        """Make this process ready for `run`."""
        keep_freed_memory()
        for kernel in self._kernels:
            kernel.load()

    def run(self, pieces: Iterable[tuple[Any, ...]], seconds: float) -> list[PieceResult]:
        """Work through the pieces. After `seconds`, stop at the next block or one-pair call."""
        with turn():
            deadline, results = time.perf_counter() + seconds, []
            for piece in pieces:
                results.append(self._run_piece(Piece(*piece), deadline))
                if time.perf_counter() > deadline:
                    break
        return results

    @cached_property
    def _kernels(self) -> list[Kernel]:
        kernels, curve = (
            [fill_with_gamma, sort_in_lanes, count_in_bins],
            curve_named(self.rules.curve),
        )
        designs = {source.design.spelt(): source.design for source in self.sources}.values()
        for procedure in {source for column in self.columns for source in column.sources}:
            is_interval = procedure.kind == "interval"
            for design in [Design()] if procedure.ignores_design else designs:
                if method := procedure.method:
                    sampling, is_weighted = design.sampling(*self.sizes[0]), bool(design.weights)
                    kernels += method.kernels(curve, sampling, is_weighted, interval=is_interval)
        return list(dict.fromkeys(kernels))

    @cached_property
    def _bins(self) -> Bins:
        return Bins(np.array(self.edges))

    def _run_piece(self, piece: Piece, deadline: float) -> PieceResult:
        if not piece.columns:  # every column that needed these replications has failed
            return PieceResult(piece.stop, {}, 0, None)
        began = time.perf_counter()
        scenario, size = divmod(piece.cell, len(self.sizes))
        source, t = self.sources[scenario], np.array(self.t)[list(piece.t)]
        simulator = CellSimulator(self.rules, source, self.sizes[size], t, self._generators)
        tallies = {i: self._tally(i, scenario, piece.t) for i in piece.columns}
        procedures = list(dict.fromkeys(p for i in piece.columns for p in self.columns[i].sources))
        position, failure = piece.start, None
        while position < piece.stop and not failure:
            block, first = divmod(position, simulator.block_length)
            rows = range(first, min(simulator.block_length, first + piece.stop - position))
            try:
                samples = simulator.samples(block)
            except (Exception, SystemExit) as error:
                failure = Failure(None, describe_exception(error))
                break
            evaluated = simulator.evaluate(block, samples, procedures, rows, deadline)
            if evaluated.stop > first:
                self._count(evaluated, tallies, first, position)
            if evaluated.failure:
                procedure, (row, cause, is_avoidable) = evaluated.failure
                message = describe_exception(cause)
                failure = Failure(str(procedure), message, row is not None, is_avoidable)
            position += evaluated.stop - first
            if time.perf_counter() > deadline:
                break
        counts = {i: tally.counts() for i, tally in tallies.items()}
        seconds = time.perf_counter() - began
        return PieceResult(position, counts, seconds, failure, tuple(self._generators.global_users))

    def _tally(self, index: int, scenario: int, t: tuple[int, ...]) -> Tally:
        column = self.columns[index]
        if column.kind != "interval":
            kind = RejectionTally if column.kind == "test" else ContrastTally
            return kind(1 if column.is_whole else len(t), self._bins)
        truth = self.truths[index][scenario]
        if column.is_whole and column.is_tied_to_grid:
            return BandTally(truth, ~curve_named(self.rules.curve).fixed(np.array(self.t)))
        return CoverageTally(truth if column.is_whole else truth[list(t)])

    def _count(self, done: BlockResults, tallies: dict[int, Tally], first: int, start: int) -> None:
        for index, tally in tallies.items():
            sources = self.columns[index].sources
            tally.add([done.results[source] for source in sources], first, start)
            if len(sources) == 1 and (calls := done.calls.get(sources[0])):
                tally.add_incidents(calls, range(first, done.stop), start)
