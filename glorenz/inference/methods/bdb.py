"""The bootstrap tests of dominance of Barrett, Donald and Bhattacharya (2014).

For the null that x dominates, let phi(t) be the curve of y minus that of x. `bdb_sup` is the
largest phi on the grid, and `bdb_integral` the area under its positive part. Each resample gives
the same statistic of phi* - phi. Neither is studentised, so the top of the curve counts most.
"""

from typing import Literal

import numpy as np

from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import PAIRED
from glorenz.inference.difference import ROUNDING
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome
from glorenz.inference.random_streams import random_states
from glorenz.inference.resampling.bootstrap import BootstrapErrors, Excess, bootstrap_errors
from glorenz.inference.resampling.null_distribution import averaged_over, monte_carlo_pvalue
from glorenz.inference.samples import with_ties_in_order


def bdb_sup(batch: Batch, side: Side) -> Outcome:
    return _bootstrap_test(batch, side, "supremum")


def bdb_integral(batch: Batch, side: Side) -> Outcome:
    return _bootstrap_test(batch, side, "integral")


def _bootstrap_test(batch: Batch, side: Side, kind: Literal["supremum", "integral"]) -> Outcome:
    if not batch.can_differ.any():
        undefined = np.full(len(batch.x.values), np.nan)
        return Outcome(undefined, undefined)
    d = batch.difference
    phi = side.orient(d.estimate)[:, batch.can_differ]
    statistic = getattr(Excess.of(phi, batch.grid.t[batch.can_differ]), kind)
    statistic = np.where(batch.is_defined, statistic, np.nan)
    resampled = getattr(batch.once(_errors).against(side), kind)

    # A resample that ties with the statistic counts, though rounding may leave it a little short.
    noise = ROUNDING * np.maximum(d.x.magnitude, d.y.magnitude).max(axis=1)
    pvalue = monte_carlo_pvalue(statistic - noise, resampled)
    return Outcome(statistic * d.scale[:, 0], pvalue)


def _errors(batch: Batch) -> BootstrapErrors:
    """One set of resamples serves both statistics and both directions."""
    x, y = batch.samples
    rows = len(x.values)
    return bootstrap_errors(
        with_ties_in_order(x),
        with_ties_in_order(y),
        batch.grid.t[batch.can_differ],
        batch.difference.scale,
        random_states(batch.rng("bootstrap"), rows),
        measure=batch.measure,
        is_paired=batch.design == PAIRED,
        draws=batch.draws,
        advance=averaged_over(rows, batch.progress),
    )
