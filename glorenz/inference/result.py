"""What the public tests share: from arguments to a batch, and the common part of their results."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.cores import usable_cores
from glorenz.errors import InputError, shorten
from glorenz.inference.arguments import ResultShape, check_level, check_samples
from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import INDEPENDENT, PAIRED
from glorenz.inference.intervals import Interval
from glorenz.inference.measures import Measure
from glorenz.inference.methods import METHODS, check_method, resampling_named
from glorenz.inference.methods.base import Method
from glorenz.inference.resampling.null_distribution import Progress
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
    progress: Progress | None,
    resampling: str = "standard",
) -> tuple[ResultShape, Batch]:
    """Check the arguments of a test, and sort its samples. x and y are (values, weights)."""
    if not isinstance(paired, bool | np.bool_):
        raise InputError(f"paired must be True or False; got {shorten(paired)}.")
    reports_progress = METHODS[method].rests_on in ("permutations", "resamples")
    if progress and reports_progress and not callable(progress):
        raise InputError(f"progress must be a function, or None; got {shorten(progress)}.")
    design = PAIRED if paired else INDEPENDENT
    is_weighted = x[1] is not None or y[1] is not None
    known_resampling = resampling_named(resampling, method)
    check_method(method, measure, design, is_weighted, known_resampling)

    shape, (x_sample, y_sample) = check_samples(t, ("x", *x), ("y", *y), smallest=2, paired=paired)
    measure.check("x", x_sample)
    measure.check("y", y_sample)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed of 0 or more, or a numpy Generator; got {shorten(rng)}."
        ) from None
    return shape, Batch(
        x_sample,
        y_sample,
        Grid(shape.t, x_sample.values.shape[1], y_sample.values.shape[1]),
        methods=[method],
        rng=partial(_for_any_purpose, generator),
        draws=draws,
        progress=progress,
        threads=usable_cores(),
        measure=measure,
        design=design,
        resampling=known_resampling,
    )


def _for_any_purpose(generator: np.random.Generator, purpose: str) -> np.random.Generator:
    return generator


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The statistic and p-value of a test. Both are NaN where it is undefined."""

    method: str
    statistic: Any
    pvalue: Any
    _shape: ResultShape
    _batch: Batch
    _test: Method

    @property
    def t(self) -> Floats:
        """The population shares, in the order in which they were given."""
        return self._shape.typed_t()

    @cached_property
    def difference(self) -> Floats:
        """The ordinates of x less those of y, or the difference of their indices."""
        return self._shape.per_t(self._batch.estimate)

    @cached_property
    def standard_error(self) -> Floats:
        """The standard error of the difference, as `adf` estimates it.

        The standard permutation tests divide by a slightly different one, with the upper quantile
        and m - 1. In small samples, their statistic can be far from (difference / this)^2.
        """
        d = self._batch.difference
        return self._shape.per_t(d.standard_error * d.scale)

    @property
    def resampling(self) -> Any:
        """Which test was used, "standard" or "guarded", or an array of them for a batch."""
        return self._shape.per_sample(np.where(self._batch.is_guarded, "guarded", "standard"))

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
        return Interval(*map(self._shape.per_t, limits(self._batch, level)))

    def __repr__(self) -> str:
        null, alternative = self.hypotheses
        title = f"{self._test.description} ({self.method})"
        if not self._batch.measure.is_curve:
            title += f" of the {self._batch.measure.noun}"
        if self._batch.design == PAIRED:
            title += ", on pairs"
        if (is_guarded := self._batch.is_guarded).any():
            rows = "" if is_guarded.all() else f" in {is_guarded.sum():,} of the samples"
            title += f", by the guarded test{rows}, which is glorenz's own and rests on simulation"
        lines = [title, f"  H0: {null}", f"  H1: {alternative}"]
        grid = ["t"] if self._batch.measure.is_curve else []
        for name in *grid, "difference", "statistic", "pvalue":
            label = f"  {name}:".ljust(14)
            values = np.asarray(getattr(self, name))
            lines.append(label + np.array2string(values, precision=4, prefix=label, threshold=50))
        return "\n".join(lines)
