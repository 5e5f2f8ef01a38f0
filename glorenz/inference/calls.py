"""What `ordinate_test` and `curve_test` share: from arguments to a batch and its outcome."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.inference.checks import Layout, check_samples
from glorenz.inference.methods import METHODS, Batch, Method
from glorenz.inference.ranks import Grid

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def make_batch(
    x: tuple[ArrayLike, ArrayLike | None],
    y: tuple[ArrayLike, ArrayLike | None],
    t: ArrayLike,
    *,
    method: str,
    among: Mapping[str, Method],
    rng: Seed,
    draws: int,
    progress: Callable[[int], object] | None,
) -> tuple[Layout, Batch]:
    """Check two samples, each with its weights, for one of the methods in `among`."""
    if (x[1] is not None or y[1] is not None) and not among[method].takes_weights:
        others = " or ".join(repr(name) for name, m in among.items() if m.takes_weights)
        raise InputError(f"{method!r} has no form for sampling weights. Use {others}.")
    layout, (a, b) = check_samples(t, ("x", *x), ("y", *y), smallest=2)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed of 0 or more, or a numpy Generator; got {shorten(rng)}."
        ) from None
    threads = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    grid = Grid(layout.t, a.values.shape[1], b.values.shape[1])
    return layout, Batch(a, b, grid, [method], lambda _: generator, draws, progress, threads)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The statistic and p-value of a test. Both are NaN where it is undefined."""

    method: str
    statistic: Any
    pvalue: Any
    _layout: Layout
    _batch: Batch

    @property
    def t(self) -> Floats:
        return self._layout.typed_t()

    @cached_property
    def difference(self) -> Floats:
        """GL_x(t) - GL_y(t), of shape (*batch, T)."""
        d = self._batch.difference
        return self._layout.per_t(d.estimate * d.unit)

    @property
    def hypotheses(self) -> tuple[str, str]:
        """The null and the alternative, in words."""
        return "GL_x(t) = GL_y(t), at each t by itself", "they differ at that t"

    def __repr__(self) -> str:
        null, alternative = self.hypotheses
        lines = [f"{METHODS[self.method].description} ({self.method})"]
        lines += [f"  H0: {null}", f"  H1: {alternative}"]
        for name in ("t", "difference", "statistic", "pvalue"):
            label = f"  {name}:".ljust(14)
            values = np.asarray(getattr(self, name))
            lines.append(label + np.array2string(values, precision=4, prefix=label, threshold=50))
        return "\n".join(lines)
