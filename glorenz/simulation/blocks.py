"""One cell's replications, a block at a time: their samples, and each method's results.

A block holds its replications as the rows of arrays. It is always drawn whole, so that a
replication has the same samples however the work is cut into tasks.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.measures import Measure, curve_named
from glorenz.inference.methods.base import Outcome
from glorenz.inference.one_sample import OneSample, OneSampleBatch
from glorenz.inference.samples import Grid, Sample, sort_rows, sorted_sample
from glorenz.simulation.own import OwnCalls, ProcedureFailure, call_own_code
from glorenz.simulation.returned import OwnResults
from glorenz.simulation.side_effects import GlobalGeneratorCheck
from glorenz.simulation.streams import Streams, block_length
from glorenz.study.designs import Design, Samples
from glorenz.study.populations.base import Population
from glorenz.study.procedures import LEVEL_OPTIONS, OwnCode, Procedure
from glorenz.study.references import reference_named, upper_tail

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

    @classmethod
    def of(cls, settings: "StudySettings") -> Self:
        return cls(settings.seed, settings.curve, settings.permutations)


class Limits(NamedTuple):
    """An interval and its estimate, by row and t."""

    low: Floats
    high: Floats
    estimate: Floats


class Estimate(NamedTuple):
    """An estimator's result, by row and t. The error is NaN if it reports none."""

    estimate: Floats
    standard_error: Floats


Result: TypeAlias = Outcome | Limits | Estimate


class BlockResults(NamedTuple):
    """Results by row of the block. They hold from the first row asked for up to `stop`."""

    stop: int
    results: dict[Procedure, Result]
    own: dict[Procedure, OwnResults]  # with the exceptions and warnings of own code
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
    null_values: Mapping[Procedure, Floats] = field(default_factory=dict)  # by point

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
        draw = partial(design.draw, (x, y), self.sizes, self.block_length, self.stream(block))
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
        outputs: dict[OwnCode, list[Procedure]] = {}
        for procedure in procedures:
            if procedure.own:
                outputs.setdefault(procedure.own, []).append(procedure)
        calls = [self._own_calls(of_call, block, samples) for of_call in outputs.values()]
        stop, failure = rows.stop, None
        if calls:
            stop, failure = call_own_code(calls, rows, deadline)
        self.announce(None, 0, 0)
        own = {results.procedure: results for each in calls for results in each.results}
        if stop == rows.start:
            return BlockResults(stop, {}, own, failure)

        # Built-in methods get the rows from 0, as a row's random numbers go by its position.
        batches = self._batches(block, samples, procedures, stop)
        results = {}
        for procedure in procedures:
            try:
                if procedure.own:
                    results[procedure] = _own_result(own[procedure], stop)
                else:
                    batch = batches[procedure.ignores_design]
                    results[procedure] = self._built_in_result(procedure, batch)
            except Exception as error:
                return BlockResults(rows.start, {}, own, ProcedureFailure(procedure, None, error))
        return BlockResults(stop, results, own, failure)

    @cached_property
    def _streams(self) -> Streams:
        x, y, _ = self.process
        return Streams(self.settings.seed, x.identity, y.identity, *self.sizes)

    def stream(self, block: int) -> partial[np.random.Generator]:
        """A function from a purpose to this block's generator for it."""
        return partial(self._streams.generator, block)

    @cached_property
    def _new_batch(self) -> partial[Batch]:
        """`Batch`, with the arguments that are the same for every block."""
        grid = Grid(self.t, *self.sizes)
        measure = curve_named(self.settings.curve)
        return partial(Batch, grid=grid, draws=self.settings.permutations, measure=measure)

    def _own_calls(self, outputs: list[Procedure], block: int, samples: Samples) -> OwnCalls:
        """For the procedures that come from one call."""
        procedure = outputs[0]
        assert procedure.own is not None
        offered: dict[str, Any] = {
            **dict.fromkeys(LEVEL_OPTIONS, procedure.confidence),
            "paired": self.process.design.is_paired and not procedure.ignores_design,
        }
        if procedure.takes_null_value:
            values = self.null_values[procedure]
            offered["null_value"] = values if procedure.measure.is_curve else values.item()
        if procedure.ignores_design:
            samples = Samples(samples.x, samples.y)
        first = block * self.block_length

        def announce(first_row: int, stop_row: int) -> None:
            self.announce(procedure, first + first_row, first + stop_row)

        stream, check = self.stream(block), self.generator_check
        return OwnCalls(procedure.own, outputs, samples, self.t, stream, offered, check, announce)

    def _batches(
        self, block: int, samples: Samples, procedures: Sequence[Procedure], stop: int
    ) -> dict[bool, Batch | OneSampleBatch]:
        """The samples as built-in methods take them, keyed by whether the design is ignored."""
        wanted = {p.ignores_design for p in procedures if p.built_in}
        if not wanted:
            return {}
        design = self.process.design
        methods = [procedure.built_in for procedure in procedures if procedure.built_in]

        def new_batch(sides: list[Sample], sampling: SamplingDesign) -> Batch | OneSampleBatch:
            if len(sides) == 1:
                return OneSampleBatch(sides[0], self.t, sampling)
            rng = self.stream(block)
            return self._new_batch(*sides, methods=methods, rng=rng, design=sampling)

        batches = {}
        if False in wanted and (design.weights or design.has_copula):
            sides = _with_design(samples, stop, design.is_paired)
            batches[False] = new_batch(sides, design.sampling(*self.sizes))
        if remaining := wanted - batches.keys():
            drawn = [values[:stop] for values in (samples.x, samples.y) if values.size]
            for values in drawn:
                sort_rows(values)
            independent = new_batch([Sample(values) for values in drawn], INDEPENDENT)
            batches |= dict.fromkeys(remaining, independent)
        return batches

    def _built_in_result(self, procedure: Procedure, batch: Batch | OneSampleBatch) -> Result:
        method, measure, confidence = procedure.method, procedure.measure, procedure.confidence
        assert method is not None
        assert isinstance(measure, Measure)
        if measure.domain.excluded:  # no check of a population can tell what a sampler draws
            samples = [batch.sample] if isinstance(batch, OneSampleBatch) else [batch.x, batch.y]
            for name, sample in zip("xy", samples, strict=False):
                measure.check_incomes(f"a block of samples of {name}", sample)

        if isinstance(batch, OneSampleBatch):
            return self._one_sample_result(procedure, batch.of(measure))
        if procedure.kind == "estimator":
            two = batch.of(measure)
            error = two.difference.standard_error * two.difference.scale
            return Estimate(two.estimate, np.where(two.is_defined[:, None], error, np.nan))
        if procedure.kind == "test":
            return method.compute(batch)
        assert method.interval is not None
        return Limits(*method.interval(batch, confidence), batch.of(measure).estimate)

    def _one_sample_result(self, procedure: Procedure, one: OneSample) -> Result:
        if procedure.kind == "estimator":
            return Estimate(one.estimate, one.standard_error)
        is_normal = procedure.built_in == "adf"
        if procedure.kind == "test":
            test = one.normal_test if is_normal else one.likelihood_test
            return test(self.null_values[procedure])
        interval = one.normal_interval if is_normal else one.likelihood_interval
        return Limits(*interval(procedure.confidence), one.estimate)


def _own_result(own: OwnResults, stop: int) -> Result:
    procedure, values = own.procedure, own.values[:, :stop]
    if procedure.kind != "test":
        return Limits(*values) if procedure.kind == "interval" else Estimate(*values)
    if procedure.reference:
        return Outcome(values[0], upper_tail(reference_named(procedure.reference), values[0]))
    return Outcome(statistic=values[1], pvalue=values[0])


def _with_design(samples: Samples, stop: int, is_paired: bool) -> list[Sample]:
    """The rows of x and of y, sorted along with their weights and their sampling units."""
    sides = []
    for values, weights, clusters in (
        (samples.x, samples.x_weights, samples.x_clusters),
        (samples.y, samples.y_weights, samples.y_clusters),
    ):
        if not values.size:  # a study of one sample has no y
            continue
        pairs = np.arange(values.shape[1]) if is_paired else None
        units = pairs if clusters is None else clusters[:stop]
        if weights is not None:
            weights = weights[:stop]
        sides.append(sorted_sample(values[:stop], weights, units))
    return sides
