"""Finding own code that cannot be right, before its results are counted.

A check costs a few further calls. A process makes it once for each function and scenario, unless
the results so far were too alike to show anything.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError
from glorenz.simulation.blocks import BlockResults, CellSimulator
from glorenz.simulation.own import ProcedureFailure, depends_on_machine
from glorenz.simulation.returned import RETURN_THE_PVALUE
from glorenz.study.designs import Samples
from glorenz.study.populations.base import Population
from glorenz.study.populations.supplied import Sampler
from glorenz.study.procedures import OwnCode, Procedure
from glorenz.study.usercode import imported_again

_SHORT_BLOCKS = 7, 6, 5, 4  # one of these lengths differs from n1, n2 and the number of t
# Rows differ beyond this share. A solver that steps a whole block at once leaves smaller gaps.
_TOLERANCE = 1e-3
# The logs of the factors by which a suspect test gets x's incomes moved away from y's.
_EFFECTS = np.append(np.zeros(60), np.geomspace(0.003, 5, 30)[:, None] * [1, -1])

_FOR_ONE_PAIR = (
    "x and y hold one replication in each row. If it is written for one pair of samples, add "
    "`vectorized: false` to its entry. If not, check its axes, take n from x.shape[1], and draw "
    "any random numbers from rng."
)


@dataclass
class Checks:
    """`samples` and `evaluate` of a `CellSimulator`, with the checks that are still due."""

    _passed: set[Any] = field(default_factory=set)
    _only_returned: dict[Procedure, set[float]] = field(default_factory=dict)  # 0, 1 or both

    def samples(self, simulator: CellSimulator, block: int) -> Samples:
        """A sampler that ignores its generator raises `InputError`."""
        samples = simulator.samples(block)
        if simulator.own_samplers:
            x, y, design = simulator.process
            sizes = simulator.sizes * 2  # the weights have those of their samples
            for population, n in zip([x, y, *(design.weights or ())], sizes, strict=False):
                for sampler in _samplers_in(population):
                    if n and sampler.identity not in self._passed:
                        _check_sampler(sampler, (simulator.block_length, n))
                        self._passed.add(sampler.identity)
        return samples

    def evaluate(
        self,
        simulator: CellSimulator,
        block: int,
        samples: Samples,
        procedures: Sequence[Procedure],
        rows: range,
        deadline: float = math.inf,
    ) -> BlockResults:
        """A function that fails a check has no results, and fails at the first of the rows."""
        due = [
            procedure
            for procedure in procedures
            if self._may_mix_rows(simulator, procedure) or self._may_decide(procedure)
        ]
        unsorted = rows_of(samples, np.arange(len(samples.x))) if due else samples
        done = simulator.evaluate(block, samples, procedures, rows, deadline)
        if done.stop == rows.start:
            return done
        for procedure in due:
            trial = _Trial(simulator, block, rows.start, procedure, unsorted)
            values = done.own[procedure].values
            problem = self._check_rows(trial, values) or self._check_decision(trial, values[0])
            simulator.announce(None, 0, 0)
            if problem:
                failure = ProcedureFailure(procedure, None, InputError(problem))
                return BlockResults(rows.start, {}, done.own, failure)
        return done

    def _may_mix_rows(self, simulator: CellSimulator, procedure: Procedure) -> bool:
        is_vectorized = procedure.own is not None and procedure.own.vectorized
        return is_vectorized and _setting(simulator, procedure) not in self._passed

    def _may_decide(self, procedure: Procedure) -> bool:
        is_own_test = procedure.own is not None and procedure.kind == "test"
        return is_own_test and not procedure.reference and procedure not in self._passed

    def _check_rows(self, trial: "_Trial", values: Floats) -> str | None:
        """Some rows are given again, in another order and in a block of another length."""
        simulator, procedure = trial.simulator, trial.procedure
        if not self._may_mix_rows(simulator, procedure):
            return None
        rows = _unlike_rows(values)
        if not len(rows):
            return None
        length = next(n for n in _SHORT_BLOCKS if n not in (*simulator.sizes, len(simulator.t)))
        problem = _mixing_of_rows(trial, values, np.resize(rows[::-1], length))
        if not problem and len(rows) >= length:
            self._passed.add(_setting(simulator, procedure))
        return problem

    def _check_decision(self, trial: "_Trial", pvalues: Floats) -> str | None:
        """A p-value may be 0 or 1 in a whole cell, but not also near the border of its null."""
        test = trial.procedure
        found = _distinct(pvalues) if self._may_decide(test) else set()
        if not found:
            return None
        if found <= {0, 1} and test not in self._only_returned:
            for more in _pvalues_at_all_effects(trial):
                found |= _distinct(more)
                if not found <= {0, 1}:
                    break
        if not found <= {0, 1}:
            self._passed.add(test)
            return None
        returned = self._only_returned.setdefault(test, set())
        returned |= found
        if returned != {0, 1}:
            return None
        return f"it returns only 0 and 1, even where x and y are alike. {RETURN_THE_PVALUE}"


def rows_of(samples: Samples, rows: Integers) -> Samples:
    """A copy of these replications."""
    parts: list[Any] = [None if part is None else part[rows] for part in samples]
    return Samples(*parts)


def with_own_code(
    simulator: CellSimulator, outputs: Sequence[Procedure], own: OwnCode
) -> tuple[CellSimulator, list[Procedure]]:
    """Copies of the procedures of one call that call `own` instead, and a simulator for them."""
    copies = {procedure: replace(procedure, own=own) for procedure in outputs}
    null_values = {copies[p]: values for p, values in simulator.null_values.items() if p in copies}
    return replace(simulator, null_values=null_values), list(copies.values())


def _setting(simulator: CellSimulator, procedure: Procedure) -> tuple[Any, ...]:
    x, y, _ = simulator.process
    return procedure, x.identity, y.identity, _can_confuse_axes(simulator)


def _can_confuse_axes(simulator: CellSimulator) -> bool:
    return simulator.block_length in (*simulator.sizes, len(simulator.t))


# Samplers


def _samplers_in(population: Population) -> list[Sampler]:
    return [each for each in (population, *population.ingredients) if isinstance(each, Sampler)]


def _check_sampler(sampler: Population, size: tuple[int, int]) -> None:
    def draw(seed: int, source: Population = sampler) -> Floats:
        with np.errstate(all="ignore"):
            return source.draw(np.random.default_rng(seed), size)

    first = draw(1)
    if (first == first.flat[0]).all():  # a population may have only one income
        return
    if np.array_equal(draw(1), first):
        repeats = all(np.array_equal(draw(seed), first) for seed in (2, 3))
    else:  # a generator that is seeded on import gives each worker the same samples
        try:
            one, other = (draw(seed, imported_again(sampler)) for seed in (2, 3))
            repeats = np.array_equal(one, other)
        except Exception:  # it cannot be imported again
            repeats = False
    if repeats:
        raise InputError(
            f"{sampler.label} ignores rng, and returns the same samples again. Draw from the "
            "generator that it is given, as in rng.lognormal(size=size), and set no seed."
        )
    if (first == first[0]).all():
        raise InputError(
            f"{sampler.label} returns the same sample in every row. Each row is a replication, so "
            "draw each anew from rng, as in rng.lognormal(size=size)."
        )


# Tests, and the other functions of samples


@dataclass
class _Trial:
    """Further calls of one function. They are announced as calls for the row `first` of `block`."""

    simulator: CellSimulator
    block: int
    first: int
    procedure: Procedure
    samples: Samples  # of the block, in the order drawn
    has_drawn: bool = False  # from a generator that it was given

    def call(
        self, samples: Samples, rows: range, *, stops_on_error: bool, stream: int = 0
    ) -> tuple[Floats, BaseException | None]:
        """What it returned, by part, row and t, and any exception that stopped it."""
        given: list[tuple[np.random.Generator, str]] = []

        def generator(block: int, purpose: str) -> np.random.Generator:
            rng = self.simulator.stream(block)(purpose)
            given.append((rng, _state(rng)))
            return rng

        def announce(*_: Any) -> None:
            start = self.block * self.simulator.block_length + self.first
            self.simulator.announce(self.procedure, start, start + 1)

        assert self.procedure.own
        own = replace(self.procedure.own, stops_on_error=stops_on_error)
        watched, (procedure,) = with_own_code(self.simulator, [self.procedure], own)
        watched.stream = lambda block: partial(generator, block)  # type: ignore[method-assign]
        watched.announce = announce
        done = watched.evaluate(self.block + stream, samples, [procedure], rows)
        self.has_drawn |= any(_state(rng) != before for rng, before in given)
        return done.own[procedure].values, done.failure and done.failure.error


def _state(rng: np.random.Generator) -> str:
    """It changes with each draw, and with each generator that is spawned."""
    return repr((rng.bit_generator.state, rng.bit_generator.seed_seq))


def _unlike_rows(values: Floats) -> Integers:
    """The rows that have results, less those whose results repeat an earlier row's."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=(0, 2)))
    totals = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0).mean(axis=1)
    _, firsts = np.unique(totals[rows], return_index=True)
    return rows[np.sort(firsts)]


def _mixing_of_rows(trial: _Trial, values: Floats, rows: Integers) -> str | None:
    """What is wrong, if these rows do not have the same results in a block of their own."""

    def call(chosen: Integers, stream: int = 0) -> tuple[Floats, BaseException | None]:
        samples = rows_of(trial.samples, chosen)
        return trial.call(samples, range(len(chosen)), stops_on_error=True, stream=stream)

    alone, error = call(rows)
    if error:
        # Random draws may make a sound function fail now and then, but not each time.
        is_due_to_length = isinstance(error, InputError) or _can_confuse_axes(trial.simulator)
        if not is_due_to_length or depends_on_machine(error):
            return None
        if not all(call(rows, stream)[1] for stream in (1, 2)):
            return None
        whole = len(trial.samples.x)
        return f"it takes a block of {whole} rows, but not one of {len(rows)}. {_FOR_ONE_PAIR}"

    # One row may differ by chance, where rounding has broken a tie among resamples.
    if trial.has_drawn or _count_differing(alone, values[:, rows]) < 2:
        return None
    for chosen in rows, np.arange(len(trial.samples.x)):
        first, second = (call(chosen)[0] for _ in range(2))
        if not np.array_equal(first, second, equal_nan=True):
            return None  # it has random numbers from elsewhere
    if trial.has_drawn:
        return None
    return (
        "a replication's result depends on the other rows of its block, or on how many there are. "
        f"{_FOR_ONE_PAIR}"
    )


def _count_differing(ours: Floats, theirs: Floats) -> int:
    """How many rows differ."""
    is_close = np.isclose(ours, theirs, rtol=_TOLERANCE, atol=1e-12, equal_nan=True)
    return int((~is_close).any(axis=(0, 2)).sum())


def _distinct(values: Floats) -> set[float]:
    return set(np.unique(values[~np.isnan(values)]).tolist())


def _pvalues_at_all_effects(trial: _Trial) -> Iterator[Floats]:
    """From one call at a time: first with x and y alike, and then ever further apart.

    Each replication's incomes are divided anew between x and y, so that both have one distribution.
    """
    rng = np.random.default_rng(0)
    length, n1 = trial.samples.x.shape
    step = 1 if trial.procedure.is_one_pair else length
    for start in range(0, len(_EFFECTS), step):
        places = np.arange(start, start + step)
        samples = rows_of(trial.samples, places % length)
        pooled = rng.permuted(np.hstack([samples.x, samples.y]), axis=1)
        factors = np.exp(_EFFECTS[places % len(_EFFECTS), None])
        samples = samples._replace(x=pooled[:, :n1] * factors, y=pooled[:, n1:].copy())
        values, error = trial.call(samples, range(step), stops_on_error=False, stream=start)
        if error:  # such as a timeout, which each further call might meet too
            return
        yield values[0]
