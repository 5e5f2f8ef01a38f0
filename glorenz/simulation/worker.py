"""What a worker does: draw blocks of samples, test them, and return counts."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.gamma import fill_with_gamma
from glorenz.inference.kernels.histogram import count_in_bins
from glorenz.inference.kernels.sorting import sort_in_lanes, sort_rows
from glorenz.inference.methods import METHODS, WHOLE_CURVE, Batch, Outcome
from glorenz.inference.ordinates import Sample
from glorenz.inference.ranks import Grid
from glorenz.simulation.streams import Streams, block_length
from glorenz.simulation.tally import Bins, Counts, Tally
from glorenz.study.populations.base import Population
from glorenz.study.usercode import UserFunction, describe_exception

if TYPE_CHECKING:  # workers start sooner without the config's libraries
    from glorenz.study.design import Study


class Piece(NamedTuple):
    """Replications `start` to `stop - 1` of one cell, for some methods and some indices of t."""

    cell: int
    start: int
    stop: int
    methods: tuple[str, ...]
    t: tuple[int, ...]


class Failure(NamedTuple):
    """What went wrong in a block: in one method or, if that is None, in drawing the samples."""

    method: str | None
    message: str


class Done(NamedTuple):
    """A piece's counts up to `stop`, which is early after a failure or when time ran out."""

    stop: int
    counts: dict[str, Counts]
    seconds: float
    failure: Failure | None


@dataclass(frozen=True)
class Experiment:
    """A study as workers see it. It is sent to each worker once, and tasks are calls of `run`."""

    seed: int
    populations: list[tuple[Population, Population]]
    sizes: list[tuple[int, int]]
    t: list[float]
    methods: tuple[str, ...]
    functions: dict[str, UserFunction]
    permutations: int
    edges: list[float]

    @classmethod
    def of(cls, study: "Study", edges: list[float]) -> Self:
        """The part of a study that workers need, to count p-values up to these edges."""
        settings = study.settings
        return cls(
            settings.seed,
            [(scenario.x, scenario.y) for scenario in study.scenarios],
            settings.sizes,
            settings.t,
            (*study.methods, *settings.curve_methods),
            study.functions,
            settings.permutations,
            edges,
        )

    def must_compile(self) -> bool:
        return not all(kernel.is_cached() for kernel in self._kernels)

    def load_kernels(self) -> None:
        for kernel in self._kernels:
            kernel.load()

    def run(self, pieces: Iterable[tuple[Any, ...]], seconds: float) -> list[Done]:
        """Work through the pieces. After `seconds`, stop at the end of a block."""
        deadline, results = time.perf_counter() + seconds, []
        for piece in pieces:
            results.append(self._run_piece(Piece(*piece), deadline))
            if time.perf_counter() > deadline:
                break
        return results

    @property
    def _kernels(self) -> list[Kernel]:
        needed = [METHODS[name].kernel for name in self.methods if name in METHODS]
        return [fill_with_gamma, sort_in_lanes, count_in_bins, *filter(None, needed)]

    @cached_property
    def _bins(self) -> Bins:
        return Bins(np.array(self.edges))

    def _run_piece(self, piece: Piece, deadline: float) -> Done:
        if not piece.methods:  # the only ones that lacked it have failed
            return Done(piece.stop, {}, 0, None)
        began = time.perf_counter()
        scenario, size = divmod(piece.cell, len(self.sizes))
        (x, y), (n1, n2) = self.populations[scenario], self.sizes[size]
        grid = Grid(np.array(self.t)[list(piece.t)], n1, n2)
        streams, length = Streams(self.seed, x.identity, y.identity, n1, n2), block_length(n1, n2)
        tallies = {
            name: Tally(self._bins, 1 if name in WHOLE_CURVE else len(piece.t))
            for name in piece.methods
        }
        position, failure = piece.start, None
        while position < piece.stop:
            block, first = divmod(position, length)
            rows = min(length, piece.stop - block * length)
            outcomes = self._test_block((x, y), grid, streams, block, rows, piece.methods)
            if isinstance(outcomes, Failure):
                failure = outcomes
                break
            for name, outcome in outcomes.items():
                tallies[name].add(outcome, first)
            position = block * length + rows
            if time.perf_counter() > deadline:
                break
        counts = {name: tally.counts() for name, tally in tallies.items()}
        return Done(position, counts, time.perf_counter() - began, failure)

    def _test_block(
        self,
        populations: tuple[Population, Population],
        grid: Grid,
        streams: Streams,
        block: int,
        rows: int,
        methods: tuple[str, ...],
    ) -> dict[str, Outcome] | Failure:
        """The outcomes of a block's first rows. The whole block is drawn, whatever part is used."""
        rng, length = partial(streams.generator, block), block_length(grid.n1, grid.n2)
        outcomes, current = {}, None
        try:
            draws = rng("samples")
            x = _draw(populations[0], draws, (length, grid.n1))
            y = _draw(populations[1], draws, (length, grid.n2))
            for current in methods:
                if current in self.functions:
                    arguments = x.copy(), y.copy(), grid.t.copy(), rng("own method")
                    pvalues = _checked(self.functions[current](*arguments), length, len(grid.t))
                    outcomes[current] = Outcome(np.zeros_like(pvalues[:rows]), pvalues[:rows])
            x, y = x[:rows], y[:rows]
            sort_rows(x)
            sort_rows(y)
            batch = Batch(Sample(x), Sample(y), grid, methods, rng, self.permutations)
            for current in methods:
                if current not in self.functions:
                    outcomes[current] = METHODS[current].compute(batch)
        except InputError as error:
            return Failure(current, str(error))
        except (Exception, SystemExit) as error:
            return Failure(current, describe_exception(error))
        return outcomes


def _draw(population: Population, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
    with np.errstate(all="ignore"):
        incomes = np.ascontiguousarray(population.draw(rng, size), dtype=float)
    if not np.isfinite(incomes).all():
        raise InputError(
            f"{population.label} gave an income that is infinite or NaN. Check its parameters."
        )
    return incomes


def _checked(returned: Any, rows: int, columns: int) -> Floats:
    """A user's p-values. NaN stands for an undefined test."""
    pvalues = np.asarray(returned)
    if pvalues.dtype.kind not in "iuf":
        raise InputError(f"it returned {shorten(returned, 40)}. Return an array of p-values.")
    if pvalues.shape != (rows, columns):
        raise InputError(
            f"it returned the shape {pvalues.shape}. Return p-values of shape {(rows, columns)}: "
            "a row for each replication, a column for each t."
        )
    if (outside := pvalues[(pvalues < 0) | (pvalues > 1)]).size:
        raise InputError(f"it returned the p-value {outside[0].item()!r}, outside [0, 1].")
    return np.array(pvalues, dtype=float)
