"""What the public tests share: from arguments to a batch, and the common part of their results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.cores import usable_cores
from glorenz.errors import InputError, shorten
from glorenz.inference.arguments import Layout, check_level, check_mean, check_samples
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import Measure
from glorenz.inference.methods import METHODS, check_method
from glorenz.inference.methods.base import Method
from glorenz.inference.samples import Grid

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def make_batch(
    x: tuple[ArrayLike, ArrayLike | None],
    y: tuple[ArrayLike, ArrayLike | None],
    t: ArrayLike,
    *,
    method: str,
    measure: Measure,
    paired: bool,
    rng: Seed,
    draws: int,
    progress: Callable[[int], object] | None,
) -> tuple[Layout, Batch]:
    """Check the arguments of a test, and sort its samples. x and y are (values, weights)."""
    if not isinstance(paired, bool | np.bool_):
        raise InputError(f"paired must be True or False; got {shorten(paired)}.")
    if progress and not callable(progress) and METHODS[method].permutes:
        raise InputError(f"progress must be a function, or None; got {shorten(progress)}.")
    design = PAIRED if paired else INDEPENDENT
    check_method(method, measure, design, x[1] is not None or y[1] is not None)
    layout, (a, b) = check_samples(t, ("x", *x), ("y", *y), smallest=2, paired=paired)
    check_mean("x", a, measure)
    check_mean("y", b, measure)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed of 0 or more, or a numpy Generator; got {shorten(rng)}."
        ) from None
    grid, threads = Grid(layout.t, a.values.shape[1], b.values.shape[1]), usable_cores()
    streams = partial(_for_any_purpose, generator)
    return layout, Batch(a, b, grid, [method], streams, draws, progress, threads, measure, design)


def _for_any_purpose(generator: np.random.Generator, purpose: str) -> np.random.Generator:
    return generator


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The statistic and p-value of a test. Both are NaN where it is undefined."""

    method: str
    statistic: Any
    pvalue: Any
    _layout: Layout
    _batch: Batch
    _test: Method

    @property
    def t(self) -> Floats:
        """The population shares, in the order in which they were given."""
        return self._layout.typed_t()

    @cached_property
    def difference(self) -> Floats:
        """The ordinates of x less those of y, or the difference of their Gini indices."""
        return self._layout.per_t(self._batch.estimate)

    @cached_property
    def standard_error(self) -> Floats:
        """The standard error of the difference, as `adf` estimates it."""
        d = self._batch.difference
        return self._layout.per_t(d.standard_error * d.scale)

    @property
    def hypotheses(self) -> tuple[str, str]:
        """The null and the alternative, in words."""
        null, alternative = self._at_one_point
        return f"{null}, at each t by itself", f"{alternative} at that t"

    @property
    def _at_one_point(self) -> tuple[str, str]:
        measure = self._batch.measure
        at = "(t)" if measure.is_curve else ""
        return self._test.null.in_words(f"{measure.symbol}_x{at}", f"{measure.symbol}_y{at}")

    def _interval(self, limits: Any, confidence_level: float) -> Interval:
        level = check_level("confidence_level", confidence_level)
        return Interval(*map(self._layout.per_t, limits(self._batch, level)))

    def __repr__(self) -> str:
        null, alternative = self.hypotheses
        pairs = ", on pairs" if self._batch.design == PAIRED else ""
        lines = [f"{self._test.description} ({self.method}){pairs}"]
        lines += [f"  H0: {null}", f"  H1: {alternative}"]
        grid = ["t"] if self._batch.measure.is_curve else []
        for name in *grid, "difference", "statistic", "pvalue":
            label = f"  {name}:".ljust(14)
            values = np.asarray(getattr(self, name))
            lines.append(label + np.array2string(values, precision=4, prefix=label, threshold=50))
        return "\n".join(lines)
