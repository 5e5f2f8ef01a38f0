"""A worker's task and the library's calls, on one core, beside the peers and the floor."""

import pickle
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.timing import cpu_medians
from glorenz import ordinate_test
from glorenz.arrays import Floats
from glorenz.inference.batch import Batch
from glorenz.inference.kernels.likelihood.statistics import asymptotic_tests
from glorenz.inference.kernels.permutation.curves import curve_differences
from glorenz.inference.methods import METHODS
from glorenz.inference.samples import Grid, Sample
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.simulation.streams import Streams, block_length
from glorenz.study.loading import load_study
from glorenz.summaries.base import Setting
from glorenz.summaries.bins import PVALUE_EDGES, Bins
from glorenz.summaries.rejections import RejectionTally

T = [i / 10 for i in range(1, 10)]
PAPER = ("adf", "jel", "ajel")

# Each population, drawn by NumPy alone.
_DRAWS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "chi2(4)": lambda rng, size: rng.chisquare(4, size),
    "chi2(5.5)": lambda rng, size: rng.chisquare(5.5, size),
    "exponential(4)": lambda rng, size: rng.exponential(4, size),
    "exponential(2)": lambda rng, size: rng.exponential(2, size),
    "halfnormal(1)": lambda rng, size: np.abs(rng.standard_normal(size)),
    "halfnormal(1.5)": lambda rng, size: np.abs(rng.normal(0, 1.5, size)),
}


class Case:
    """One cell, whose very samples both the task and the peers draw."""

    def __init__(self, x: str, y: str, n: int = 100, **settings: object) -> None:
        self.populations, self.n, self.block = (x, y), n, block_length(n, n)
        config = {"seed": 1, "replications": 1, "t": T, "sizes": n, "methods": list(PAPER)}
        config |= {"permutations": 199}
        study = load_study(config | settings | {"scenarios": {"case": {"x": x, "y": y}}})
        self._experiment = Experiment.of(study, list(PVALUE_EDGES))
        self._experiment.load()
        self._streams = Streams(1, x, y, n, n)

    def task(self, replications: int) -> Any:
        """All that a worker does for a task, down to packing the result."""
        columns = tuple(range(len(self._experiment.columns)))
        piece = Piece(0, 0, replications, columns, tuple(range(len(T))))
        pickle.dumps(done := self._experiment.run([piece], np.inf))
        return done[0]

    def samples(self, block: int) -> list[Floats]:
        rng = self._streams.generator(block, "samples")
        samples = [p.draw(rng, (self.block, self.n)) for p in self._experiment.processes[0][:2]]
        for sample in samples:
            sample.sort()
        return samples

    def floor(self, replications: int) -> None:
        """Drawing and sorting, in blocks that fit the cache, from one generator of our kind."""
        rng = self._streams.generator(0, "samples")
        for _ in range(replications // self.block):
            for name in self.populations:
                _DRAWS[name](rng, (self.block, self.n)).sort()

    def batched(self, replications: int) -> None:
        for block in range(replications // self.block):
            x, y = self.samples(block)
            peers.batched_numpy(x, y, T)

    def check(self, looped: int) -> None:
        """The peers' statistics are ours, and the task's counts are those of the peers."""
        x, y = self.samples(0)
        ours = np.stack([ordinate_test(x, y, T, method=m).statistic for m in PAPER], axis=-1)
        np.testing.assert_allclose(batched := peers.batched_numpy(x, y, T), ours, 1e-8, 1e-10)
        np.testing.assert_allclose(
            peers.statsmodels_loop(x[:looped], y[:looped], T), ours[:looped], 1e-6, 1e-8
        )
        edges = PVALUE_EDGES.index(0.05) + 1
        tallies = self.task(self.block).counts.values()
        counts = [tally["pvalue_counts"][:, :edges].sum(axis=1) for tally in tallies]
        np.testing.assert_array_equal(
            np.transpose(counts), (batched > 3.841458820694124).sum(axis=0)
        )


def task() -> Iterator[str]:
    """microseconds per replication at n = (100, 100), 9 values of t, adf + jel + ajel"""
    names = list(_DRAWS)
    for x, y in ((names[i], names[i + shift]) for i in (0, 2, 4) for shift in (0, 1)):
        case, counts = Case(x, y), {"task": 20_480, "floor": 20_480, "numpy": 2048, "loop": 16}
        case.check(counts["loop"])
        few = [sample[: counts["loop"]] for sample in case.samples(0)]
        rivals = {
            "task": partial(case.task, counts["task"]),
            "floor": partial(case.floor, counts["floor"]),
            "numpy": partial(case.batched, counts["numpy"]),
            "loop": partial(peers.statsmodels_loop, few[0], few[1], T),
        }
        us = {name: 1e6 * time / counts[name] for name, time in cpu_medians(rivals, 11).items()}
        yield (
            f"{x} and {y}: task {us['task']:.2f}, floor {us['floor']:.2f} "
            f"({us['task'] / us['floor']:.2f} times); batched NumPy {us['numpy']:.0f} "
            f"({us['numpy'] / us['task']:.1f} times the task); statsmodels {us['loop']:,.0f} "
            f"({us['loop'] / us['task']:.0f} times)"
        )


def library() -> Iterator[str]:
    """microseconds per pair: ordinate_test less its sorting, over the runner's test and tally"""
    rng = np.random.default_rng(1)
    x, y = rng.chisquare(4, (2, 20_480, 100))
    a, b = np.sort(x), np.sort(y)
    grid, bins = Grid(np.array(T), 100, 100), Bins(np.array(PVALUE_EDGES))

    def runner(method: str) -> None:
        tally = RejectionTally(Setting(len(T), bins, np.empty(0)))
        for i in range(0, len(x), 256):
            batch = Batch(
                Sample(a[i : i + 256]), Sample(b[i : i + 256]), grid, [method], lambda _: rng, 0
            )
            tally.add([METHODS[method].compute(batch)], 0)

    for method in "cjel", *PAPER:
        rivals: dict[str, Callable[[], object]] = {
            "call": partial(ordinate_test, x, y, T, method=method),
            "sort": lambda: (np.sort(x), np.sort(y)),
            "runner": partial(runner, method),
        }
        us = {name: 1e6 * time / len(x) for name, time in cpu_medians(rivals, 21).items()}
        own = us["call"] - us["sort"]
        yield f"{method}: {own:.2f} over {us['runner']:.2f} ({own / us['runner']:.2f} times)"


def sample_size() -> Iterator[str]:
    """a task's microseconds per replication as n1 = n2 grows"""
    counts = {n: max(6_400_000 // n, 64) for n in (1000, 10_000, 100_000)}
    rivals = {str(n): partial(Case("chi2(4)", "chi2(4)", n).task, r) for n, r in counts.items()}
    times = [
        time / r for time, r in zip(cpu_medians(rivals, 7).values(), counts.values(), strict=True)
    ]
    for i, n in enumerate(counts):
        yield f"{n:,}: {1e6 * times[i]:,.0f}" + (
            f" ({times[i] / times[i - 1]:.1f} times)" if i else ""
        )


def vectors() -> Iterator[str]:
    """floating-point instructions in the compiled kernels (x86 only)"""
    for name, kernel in ("asymptotic", asymptotic_tests), ("permutation", curve_differences):
        (code,) = kernel.compile(None).inspect_asm().values()
        found = re.findall(r"\sv?(?:f\w*m\w+?|add|sub|mul|div)([ps])d\s.*%([xyz]mm)", code)
        kinds = [register if form == "p" else "scalar" for form, register in found]
        yield f"{name}: " + ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))


BENCHMARKS = {f.__name__: f for f in (task, library, sample_size, vectors)}
