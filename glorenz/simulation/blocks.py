"""One cell's replications, a block at a time: their samples, p-values and intervals.

A block holds its replications as the rows of arrays. It is always drawn whole, so that a
replication has the same samples however the work is cut into tasks.
"""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.measures import curve_named
from glorenz.inference.methods.base import Outcome
from glorenz.inference.samples import Grid, Sample, sort_rows, sorted_sample
from glorenz.simulation.own import OwnCalls, ProcedureFailure
from glorenz.simulation.side_effects import GlobalGeneratorCheck
from glorenz.simulation.streams import Streams, block_length
from glorenz.study.designs import Design, Samples
from glorenz.study.populations.base import Population
from glorenz.study.procedures import Procedure

if TYPE_CHECKING:  # workers start sooner without the config's libraries
    from glorenz.study.config import StudySettings


class DataGeneratingProcess(NamedTuple):
    """A scenario's two populations, and the design by which they are sampled."""

    x: Population
    y: Population
    design: Design


class SharedSettings(NamedTuple):
    """The settings that hold in all of a study's cells."""

    seed: int
    curve: str
    permutations: int
    confidence: float

    @classmethod
    def of(cls, settings: "StudySettings") -> Self:
        return cls(settings.seed, settings.curve, settings.permutations, settings.confidence)


class Limits(NamedTuple):
    """An interval and its estimate, by row and t."""

    low: Floats
    high: Floats
    estimate: Floats


class BlockResults(NamedTuple):
    """Results by row of the block. They hold from the first row asked for up to `stop`."""

    stop: int
    results: dict[Procedure, Outcome | Limits]
    calls: dict[Procedure, OwnCalls]  # with the exceptions and warnings of own code
    failure: ProcedureFailure | None


@dataclass
class CellSimulator:
    """Draws the blocks of one scenario at one pair of sample sizes, and runs procedures on them."""

    settings: SharedSettings
    process: DataGeneratingProcess
    sizes: tuple[int, int]
    t: Floats
    generator_check: GlobalGeneratorCheck = field(default_factory=GlobalGeneratorCheck)
    # Before each call of own code, it is told the procedure and the range of replications. Once
    # a block's calls are over, it is told None.
    announce: Callable[[Procedure | None, int, int], None] = lambda procedure, start, stop: None

    @cached_property
    def block_length(self) -> int:
        """How many replications a block has."""
        return block_length(*self.sizes)

    @cached_property
    def own_samplers(self) -> list[str]:
        """The labels of the populations that own code draws."""
        x, y, design = self.process
        populations = [x, y, *(design.weights or ())]
        return list(dict.fromkeys(p.label for p in populations if not p.is_known))

    def samples(self, block: int) -> Samples:
        """The whole block is drawn, whatever part of it is used."""
        x, y, design = self.process
        draw = partial(design.draw, (x, y), self.sizes, self.block_length, self._stream(block))
        if not self.own_samplers:
            return draw()
        return self.generator_check.call(" or ".join(self.own_samplers), draw)

    def evaluate(
        self,
        block: int,
        samples: Samples,
        procedures: Sequence[Procedure],
        rows: range,
        deadline: float = math.inf,
    ) -> BlockResults:
        """Run the procedures on these rows of a block. This sorts `samples` in place.

        It stops early at a failure, or when code that takes one pair at a time passes the deadline.
        """
        # Own code goes first, as it is promised the samples in the order drawn.
        calls = {p: self._own_calls(p, block, samples) for p in procedures if p.own}
        stop, failure = _call_own_code(calls.values(), rows, deadline)
        self.announce(None, 0, 0)
        if stop == rows.start:
            return BlockResults(stop, {}, calls, failure)

        # Built-in methods get the rows from 0, as a row's random numbers go by its position.
        batches = self._batches(block, samples, procedures, stop)
        results = {}
        for procedure in procedures:
            batch = batches.get(procedure.ignores_design)
            try:
                results[procedure] = self._result(procedure, batch, calls.get(procedure), stop)
            except Exception as error:
                return BlockResults(rows.start, {}, calls, ProcedureFailure(procedure, None, error))
        return BlockResults(stop, results, calls, failure)

    @cached_property
    def _streams(self) -> Streams:
        x, y, _ = self.process
        return Streams(self.settings.seed, x.identity, y.identity, *self.sizes)

    def _stream(self, block: int) -> partial[np.random.Generator]:
        """A function from a purpose to this block's generator for it."""
        return partial(self._streams.generator, block)

    @cached_property
    def _new_batch(self) -> partial[Batch]:
        """`Batch`, with the arguments that are the same for every block."""
        grid = Grid(self.t, *self.sizes)
        measure = curve_named(self.settings.curve)
        return partial(Batch, grid=grid, draws=self.settings.permutations, measure=measure)

    def _own_calls(self, procedure: Procedure, block: int, samples: Samples) -> OwnCalls:
        assert procedure.own is not None
        offered = {
            "confidence": self.settings.confidence,
            "confidence_level": self.settings.confidence,  # SciPy's name for it
            "paired": self.process.design.is_paired and not procedure.ignores_design,
        }
        if procedure.ignores_design:
            samples = Samples(samples.x, samples.y)
        first = block * self.block_length

        def announce(first_row: int, stop_row: int) -> None:
            self.announce(procedure, first + first_row, first + stop_row)

        stream, check = self._stream(block), self.generator_check
        return OwnCalls(procedure, procedure.own, samples, self.t, stream, offered, check, announce)

    def _batches(
        self, block: int, samples: Samples, procedures: Sequence[Procedure], stop: int
    ) -> dict[bool, Batch]:
        """The samples as built-in methods take them, keyed by whether the design is ignored."""
        # An own interval needs a batch too, for the estimate whose bias is measured.
        wanted = {p.ignores_design for p in procedures if p.built_in or p.kind == "interval"}
        if not wanted:
            return {}
        design = self.process.design
        methods = [procedure.built_in for procedure in procedures if procedure.built_in]
        new_batch = partial(self._new_batch, methods=methods, rng=self._stream(block))
        batches = {}
        if False in wanted and (design.weights or design.has_copula):
            x, y = _with_design(samples, stop, design.is_paired)
            batches[False] = new_batch(x, y, design=design.sampling(*self.sizes))
        if remaining := wanted - batches.keys():
            x_values, y_values = samples.x[:stop], samples.y[:stop]
            sort_rows(x_values)
            sort_rows(y_values)
            independent = new_batch(Sample(x_values), Sample(y_values), design=INDEPENDENT)
            batches |= dict.fromkeys(remaining, independent)
        return batches

    def _result(
        self, procedure: Procedure, batch: Batch | None, calls: OwnCalls | None, stop: int
    ) -> Outcome | Limits:
        if calls and procedure.kind == "test":
            pvalues = calls.values[0, :stop]
            return Outcome(np.zeros(pvalues.shape), pvalues)  # an own test gives no statistic
        assert batch is not None
        if calls:
            low, high, own_estimate = calls.values[:, :stop]
            estimate = np.where(calls.has_estimate[:stop, None], own_estimate, batch.estimate)
            return Limits(low, high, estimate)
        method = procedure.method
        assert method is not None
        if procedure.kind == "test" or method.interval is None:
            return method.compute(batch)
        low, high = method.interval(batch, self.settings.confidence)
        return Limits(low, high, batch.of(method.measure).estimate)


def _call_own_code(
    calls: Collection[OwnCalls], rows: range, deadline: float
) -> tuple[int, ProcedureFailure | None]:
    """Returns the row up to which every function has results, and any failure in that row."""
    for each in calls:
        if failure := each.load(rows.start):
            return rows.start, failure

    stop, earliest = rows.stop, None
    for vectorized in (each for each in calls if each.own.vectorized):
        if failure := vectorized.whole_block(rows.start, stop):
            row = rows.start if failure.row is None else failure.row
            if row < stop:
                stop, earliest = row, failure

    # The other functions advance together, so that the work can stop after any row.
    one_pair = [each for each in calls if not each.own.vectorized]
    if one_pair:
        for row in range(rows.start, stop):
            for each in one_pair:
                if failure := each.one_row(row):
                    return row, failure
            if time.perf_counter() > deadline and row + 1 < stop:
                return row + 1, None
    return stop, earliest


def _with_design(samples: Samples, stop: int, is_paired: bool) -> list[Sample]:
    """The rows of x and of y, sorted along with their weights and their sampling units."""
    sides = []
    for values, weights, clusters in (
        (samples.x, samples.x_weights, samples.x_clusters),
        (samples.y, samples.y_weights, samples.y_clusters),
    ):
        pairs = np.arange(values.shape[1]) if is_paired else None
        units = pairs if clusters is None else clusters[:stop]
        if weights is not None:
            weights = weights[:stop]
        sides.append(sorted_sample(values[:stop], weights, units))
    return sides
