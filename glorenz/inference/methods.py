"""Every built-in test, by name. The library calls and the runner both go through this table.

To add a test, write a function from a `Batch` to an `Outcome` and list it in `POINTWISE` or
`WHOLE_CURVE`.
"""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.kernels.asymptotic import STATISTICS, AsymptoticTests, asymptotic_tests
from glorenz.inference.kernels.bits import random_states
from glorenz.inference.kernels.compiler import Kernel
from glorenz.inference.kernels.cone import cone_distances
from glorenz.inference.kernels.relabelling import Relabelled, relabel, relabelling_tests
from glorenz.inference.normal_theory import NormalModel, monte_carlo_pvalue
from glorenz.inference.ordinates import Difference, Sample
from glorenz.inference.ranks import Grid
from glorenz.inference.weighted import weighted_adf, weighted_cjel

_MATRIX_ENTRIES = 1 << 20
_STEPS_PER_CALL = 1 << 27  # values relabelled in one pair of samples between reports of progress


class Outcome(NamedTuple):
    """By row, and by t for a pointwise test. No p-value means chi-square with 1 df."""

    statistic: Floats
    pvalue: Floats | None = None


def chi_square_pvalue(statistic: Floats) -> Floats:
    """P(chi-square with 1 df > statistic)."""
    root = np.multiply(statistic, 0.5)
    return erfc(np.sqrt(root, out=root), out=root)


@dataclass(eq=False)
class Batch:
    """Pairs of sorted samples, and the work on them that several of `methods` can share."""

    x: Sample
    y: Sample
    grid: Grid
    methods: Collection[str]
    rng: Callable[[str], np.random.Generator]  # a generator for each named purpose
    draws: int  # relabellings, or normal draws
    progress: Callable[[int], object] | None = None  # told how many more relabellings are done
    threads: int = 1  # for relabelling large samples; the result is the same for any number

    @property
    def is_weighted(self) -> bool:
        return self.x.weights is not None or self.y.weights is not None

    @cached_property
    def asymptotic(self) -> dict[str, Floats]:
        names = [name for name in STATISTICS if name in self.methods]
        statistics = AsymptoticTests(self.grid, names)(self.x.values, self.y.values)
        return {name: statistics[..., i] for i, name in enumerate(names)}

    @cached_property
    def difference(self) -> Difference:
        return Difference.of(self.x, self.y, self.grid.t)

    @cached_property
    def studentised(self) -> Difference:
        return Difference.of(self.x, self.y, self.grid.t, studentised=True)

    def by_normal_model(
        self, compute: Callable[[NormalModel], tuple[Floats, ...]], *, studentised: bool = False
    ) -> list[Floats]:
        """Arrays by row, computed on so few rows at a time that their matrices stay small."""
        step, parts = max(_MATRIX_ENTRIES // len(self.grid.t) ** 2, 1), []
        for start in range(0, len(self.x.values), step):
            x, y = (sample.rows(slice(start, start + step)) for sample in (self.x, self.y))
            parts.append(
                compute(NormalModel(Difference.of(x, y, self.grid.t, studentised=studentised)))
            )
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    @cached_property
    def relabelled(self) -> Relabelled:
        step = max(_STEPS_PER_CALL // (self.grid.n1 + self.grid.n2) // 8, 1) * 8
        counts = [min(step, self.draws - done) for done in range(0, self.draws, step)]
        states = random_states(self.rng("relabelling"), len(self.x.values), len(counts))
        work, parts = partial(relabel, self.x.values, self.y.values, self.grid), []
        with ThreadPoolExecutor(self.threads) as pool:
            each = pool.map if min(self.threads, len(counts)) > 1 else map
            for part in each(work, states.swapaxes(0, 1).copy(), counts):
                parts.append(part)
                if self.progress:
                    self.progress(part.maxima.shape[1])
        at_least = np.sum([part.at_least for part in parts], axis=0)
        return Relabelled(parts[0].statistic, at_least, np.hstack([part.maxima for part in parts]))

    @cached_property
    def maxt(self) -> tuple[Floats, Floats]:
        """The studentised statistic at each t, and draws of its maximum under the null."""
        if not self.is_weighted:
            return self.relabelled.statistic, self.relabelled.maxima
        rng = self.rng("maxt")
        (maxima,) = self.by_normal_model(
            lambda model: (model.simulate(lambda _, z: (z**2).max(axis=2), rng, self.draws),),
            studentised=True,
        )
        # Normal draws cannot judge a difference at a t where nothing varies.
        d = self.studentised
        return np.where(d.estimate == 0, 0, weighted_adf(d)), maxima


@dataclass(frozen=True)
class Method:
    """A test: how to compute it, what that needs, and roughly what it costs."""

    description: str
    compute: Callable[[Batch], Outcome]
    kernel: Kernel | None = None
    takes_weights: bool = False
    resamples: bool = False  # its cost grows with `Batch.draws`


def _asymptotic(name: str, batch: Batch) -> Outcome:
    return Outcome(batch.asymptotic[name])


def _adf(batch: Batch) -> Outcome:
    return Outcome(weighted_adf(batch.difference) if batch.is_weighted else batch.asymptotic["adf"])


def cjel_statistic(batch: Batch, null: Floats | None = None) -> Floats:
    """`cjel` for H0: GL_x - GL_y = `null`, by row and t."""
    if batch.is_weighted:
        return weighted_cjel(batch.x, batch.y, batch.grid.t, null)
    if null is None:
        return batch.asymptotic["cjel"]
    return AsymptoticTests(batch.grid, ["cjel"])(batch.x.values, batch.y.values, null)[..., 0]


def _perm(batch: Batch) -> Outcome:
    defined = np.where(batch.grid.t > 0, 1, np.nan)
    statistic, at_least, _ = batch.relabelled
    return Outcome(statistic * defined, (1 + at_least) / (batch.draws + 1) * defined)


def _maxt(batch: Batch) -> Outcome:
    statistic, maxima = batch.maxt
    largest = (
        np.fmax.reduce(statistic, axis=1)
        if batch.grid.t[-1] > 0
        else np.full(len(statistic), np.nan)
    )
    return Outcome(largest, monte_carlo_pvalue(largest, maxima))


def _xu(sign: int, batch: Batch) -> Outcome:
    rng = batch.rng("xu")
    return Outcome(*batch.by_normal_model(lambda model: model.xu(sign, rng, batch.draws)))


POINTWISE = {
    "adf": Method("Xu's asymptotic normal test", _adf, asymptotic_tests, takes_weights=True),
    "jel": Method("Jackknife empirical likelihood", partial(_asymptotic, "jel"), asymptotic_tests),
    "ajel": Method(
        "Adjusted jackknife empirical likelihood", partial(_asymptotic, "ajel"), asymptotic_tests
    ),
    "cjel": Method(
        "Corrected jackknife empirical likelihood",
        lambda batch: Outcome(cjel_statistic(batch)),
        asymptotic_tests,
        takes_weights=True,
    ),
    "perm": Method("Studentised permutation test", _perm, relabelling_tests, resamples=True),
}

WHOLE_CURVE = {
    "joint": Method(
        "Joint chi-square test",
        lambda batch: Outcome(*batch.by_normal_model(NormalModel.joint)),
        takes_weights=True,
    ),
    "maxt": Method(
        "Largest studentised difference",
        _maxt,
        relabelling_tests,
        takes_weights=True,
        resamples=True,
    ),
    "xu": Method(
        "Xu's test that x dominates y",
        partial(_xu, 1),
        cone_distances,
        takes_weights=True,
        resamples=True,
    ),
    "xu_reverse": Method(
        "Xu's test that y dominates x",
        partial(_xu, -1),
        cone_distances,
        takes_weights=True,
        resamples=True,
    ),
}

METHODS = POINTWISE | WHOLE_CURVE


def method_name(typed: object, among: Mapping[str, Method]) -> str:
    """The name of a method in `among`, typed in any letter case."""
    name = str(typed).strip().lower().replace("-", "_")
    if name in among:
        return name
    if name in METHODS:
        kind = "pointwise" if name in POINTWISE else "whole-curve"
        home = (
            "ordinate_test or `methods`" if name in POINTWISE else "curve_test or `curve_methods`"
        )
        raise InputError(
            f"{name!r} is a {kind} test, for {home}. Here, choose from: {', '.join(among)}."
        )
    raise InputError(f"Unknown method {shorten(typed)}. {suggest(name, among)}")
