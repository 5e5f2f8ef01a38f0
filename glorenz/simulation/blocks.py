"""One cell's replications, a block at a time: their samples, p-values and intervals."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.kernels.studies.sorting import sort_rows
from glorenz.inference.measures import curve_named
from glorenz.inference.methods.base import Outcome
from glorenz.inference.samples import Grid, Sample, sorted_sample
from glorenz.simulation.own import OwnCalls, ProcedureFailure
from glorenz.simulation.side_effects import GlobalGeneratorCheck
from glorenz.simulation.streams import Streams, block_length
from glorenz.study.designs import Design, Samples
from glorenz.study.populations.base import Population
from glorenz.study.procedures import Procedure

if TYPE_CHECKING:  # workers start sooner without the config's libraries
    from glorenz.study.config import StudySettings


class DataGeneratingProcess(NamedTuple):
    """Where a scenario's samples come from."""

    x: Population
    y: Population
    design: Design


class SharedSettings(NamedTuple):
    """What all of a study's cells share."""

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
    calls: dict[Procedure, OwnCalls]
    failure: tuple[Procedure, ProcedureFailure] | None


@dataclass
class CellSimulator:
    rules: SharedSettings
    source: DataGeneratingProcess
    sizes: tuple[int, int]
    t: Floats
    generators: GlobalGeneratorCheck = field(default_factory=GlobalGeneratorCheck)

    @cached_property
    def block_length(self) -> int:
        """How many replications a block has."""
        return block_length(*self.sizes)

    def samples(self, block: int) -> Samples:
        """The whole block is drawn, whatever part of it is used."""
        x, y, design = self.source
        draw = partial(design.draw, (x, y), self.sizes, self.block_length, self._stream(block))
        own = [p.label for p in (x, y, *(design.weights or ())) if not p.is_known]
        return self.generators.call(" or ".join(dict.fromkeys(own)), draw) if own else draw()

    def evaluate(
        self,
        block: int,
        samples: Samples,
        procedures: Sequence[Procedure],
        rows: range,
        deadline: float = math.inf,
    ) -> BlockResults:
        """Stop early at a failure, or when one-pair code passes the deadline. Sorts `samples`."""
        calls = {p: self._calls(p, block, samples) for p in procedures if p.own}
        stop, failure = _call_own_code(calls, rows, deadline) if calls else (rows.stop, None)
        results: dict[Procedure, Outcome | Limits] = {}
        if stop == rows.start:
            return BlockResults(stop, results, calls, failure)
        # Built-in methods get the rows from 0, as a row's random numbers go by its position.
        batches = self._batches(block, samples, procedures, stop)
        for procedure in procedures:
            batch = batches.get(procedure.ignores_design)
            try:
                results[procedure] = self._result(procedure, batch, calls.get(procedure), stop)
            except Exception as error:
                return BlockResults(
                    rows.start, {}, calls, (procedure, ProcedureFailure(None, error))
                )
        return BlockResults(stop, results, calls, failure)

    @cached_property
    def _streams(self) -> Streams:
        return Streams(self.rules.seed, self.source.x.identity, self.source.y.identity, *self.sizes)

    def _stream(self, block: int) -> partial[np.random.Generator]:
        return partial(self._streams.generator, block)

    @cached_property
    def _batch(self) -> partial[Batch]:
        grid, measure = Grid(self.t, *self.sizes), curve_named(self.rules.curve)
        return partial(Batch, grid=grid, draws=self.rules.permutations, measure=measure)

    def _calls(self, procedure: Procedure, block: int, samples: Samples) -> OwnCalls:
        assert procedure.own is not None
        offers = dict.fromkeys(("confidence", "confidence_level"), self.rules.confidence)
        offers["paired"] = self.source.design.is_paired and not procedure.ignores_design
        seen = Samples(samples.x, samples.y) if procedure.ignores_design else samples
        return OwnCalls(
            procedure, procedure.own, seen, self.t, self._stream(block), offers, self.generators
        )

    def _batches(
        self, block: int, samples: Samples, procedures: Sequence[Procedure], stop: int
    ) -> dict[bool, Batch]:
        """The samples as built-in methods take them, keyed by whether the design is ignored."""
        wanted = {p.ignores_design for p in procedures if p.built_in or p.kind == "interval"}
        if not wanted:
            return {}
        design, names = self.source.design, [p.built_in for p in procedures if p.built_in]
        make = partial(self._batch, methods=names, rng=self._stream(block))
        batches = {}
        if False in wanted and (design.weights or design.has_copula):
            sides = _with_design(samples, stop, design.is_paired)
            batches[False] = make(*sides, design=design.sampling(*self.sizes))
        if wanted := wanted - batches.keys():
            x, y = samples.x[:stop], samples.y[:stop]
            sort_rows(x)
            sort_rows(y)
            batches |= dict.fromkeys(wanted, make(Sample(x), Sample(y), design=INDEPENDENT))
        return batches

    def _result(
        self, procedure: Procedure, batch: Batch | None, calls: OwnCalls | None, stop: int
    ) -> Outcome | Limits:
        if calls and procedure.kind == "test":
            return Outcome(np.zeros((pvalues := calls.values[0, :stop]).shape), pvalues)
        assert batch is not None
        if calls:
            low, high, own = calls.values[:, :stop]
            return Limits(low, high, np.where(calls.has_estimate[:stop, None], own, batch.estimate))
        method = procedure.method
        assert method is not None
        if procedure.kind == "test" or method.interval is None:
            return method.compute(batch)
        low, high = method.interval(batch, self.rules.confidence)
        return Limits(low, high, batch.of(method.measure).estimate)


def _call_own_code(
    calls: dict[Procedure, OwnCalls], rows: range, deadline: float
) -> tuple[int, tuple[Procedure, ProcedureFailure] | None]:
    """The row reached, and the earliest failure."""
    stop, failure = rows.stop, None
    for procedure, made in calls.items():
        end = made.whole_block(rows.start, stop) if made.own.vectorized else None
        if end and (row := rows.start if end.row is None else end.row) < stop:
            stop, failure = row, (procedure, end)
    if singles := {p: made for p, made in calls.items() if not made.own.vectorized}:
        for row in range(rows.start, stop):
            for procedure, made in singles.items():
                if end := made.one_row(row):
                    return row, (procedure, end)
            if time.perf_counter() > deadline and row + 1 < stop:
                return row + 1, None
    return stop, failure


def _with_design(samples: Samples, stop: int, is_paired: bool) -> list[Sample]:
    sides = []
    for values, weights, clusters in samples[0::2], samples[1::2]:
        assert values is not None
        pairs = np.arange(values.shape[1]) if is_paired else None
        units = pairs if clusters is None else clusters[:stop]
        sides.append(
            sorted_sample(values[:stop], None if weights is None else weights[:stop], units)
        )
    return sides
